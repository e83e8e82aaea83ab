"""BBM's regression: its estimates, its options and its errors."""

import pickle

import numpy as np
import pandas as pd
import patsy
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import optimize, stats
from scipy.special import expit
from statsmodels.base.model import GenericLikelihoodModel

import capturerecap as cr
import capturerecap.formula.api as crf
from capturerecap import simulation as sim
from capturerecap.models.regression.bbm import profile
from tests import regressions
from tests.helpers import (
    CHILD_DEATHS,
    assert_derivatives_match,
    limits,
    ours_allowed,
    quietly,
    text_of,
)
from tests.models.regression.examples import example
from tests.oracles import bbm_regression_loglike

ONE, TWO = example("model_one"), example("model_two")
FEMALE = {"independent": {"sex": "Female"}}


def model_one(formula="age + sex", data=ONE, **options):
    options = {"p1": "~ age", **FEMALE, "freq_weights": "count"} | options
    return crf.bbm_regression(f"a + b ~ {formula}", data, **options)


def model_two(formula="age + sex + km", data=TWO, **options):
    return model_one(formula, data, independent=None, dependence="common", **options)


FIRST, SECOND = model_one().fit(), model_two().fit()


@pytest.mark.parametrize(
    ("results", "size", "loglikes", "alpha", "age", "men"),
    [
        (FIRST, [2834.97, 70.06], [-2260.4409, -2266.1998], [0.21128, 0.05188], 0.037524, 1386.96),
        (
            SECOND,
            [4048.67, 182.47],
            [-2829.4407, -2839.2526],
            [0.28948, 0.03948],
            0.035762,
            2000.82,
        ),
    ],
)
def test_the_checked_values(results, size, loglikes, alpha, age, men):
    assert isinstance(results.model, GenericLikelihoodModel)
    assert results.population.iloc[0][["estimate", "std_err"]].round(2).tolist() == size
    assert results.llf == pytest.approx(loglikes[0], abs=5e-5)
    assert [results.params["alpha"], results.bse["alpha"]] == pytest.approx(alpha, abs=5e-6)
    assert results.params["age[p1]"] == pytest.approx(age, abs=5e-7)
    assert results.get_population(by="sex").loc["Male", "estimate"].round(2) == men
    test = results.test_dependence()
    assert test.statistic == pytest.approx(2 * (loglikes[0] - loglikes[1]), abs=2e-4)
    assert test.pvalue == pytest.approx(stats.chi2.sf(test.statistic, 1) / 2)


def test_the_child_deaths():
    results = cr.BBMRegression(CHILD_DEATHS, independent="Female").fit()
    assert results.population.iloc[0][["estimate", "std_err"]].round(3).tolist() == [
        544.133,
        77.631,
    ]
    assert results.params["alpha"].round(5) == 0.07026


@pytest.mark.slow
@settings(max_examples=20)
@given(
    st.lists(st.tuples(*[st.integers(1, 400)] * 3), min_size=2, max_size=4),
    st.sampled_from(["positive", "negative", "either"]),
    st.booleans(),
)
def test_with_the_papers_structure_it_is_bbm(rows, direction, is_model_one):
    table = cr.Table(*np.transpose(rows), list("ABCD")[: len(rows)])
    options = {"independent": "A"} if is_model_one else {"dependence": "common"}
    expected = quietly(cr.BBM(table, direction=direction, **options)).population
    # Where any size fits as well, the estimate is arbitrary.
    assume(is_model_one or np.isfinite(expected["upper"].iloc[-1]))
    alpha = "~ stratum" if is_model_one else "~ 1"
    results = quietly(cr.BBMRegression(table, direction=direction, alpha=alpha, **options))
    with ours_allowed():
        found = results.get_population(by="stratum")
    np.testing.assert_allclose(found["estimate"], expected["estimate"], rtol=1e-5)


def test_its_limits_are_near_bbms_own_profile():
    ours = cr.BBMRegression(CHILD_DEATHS, independent="Female").fit()
    theirs = cr.BBM(CHILD_DEATHS, independent="Female").fit()
    for alpha in (0.2, 0.05, 0.01):
        found = ours.get_population(alpha, by="stratum")[["lower", "upper"]]
        expected = theirs.get_population(alpha, "profile").loc[found.index, ["lower", "upper"]]
        np.testing.assert_allclose(found, expected, rtol=0.015)


@pytest.mark.parametrize(
    ("direction", "alphas"),
    [("positive", [0.3, 0, 0.1]), ("negative", [-0.3, 0, -0.1]), ("either", [0.3, -0.3, 0])],
)
def test_it_reaches_a_general_optimisers_maximum(direction, alphas):
    rng = np.random.default_rng(3)
    people = regressions.population(rng, 3000).assign(region=rng.choice(list("ABC"), 3000))
    own = people["region"].map(dict(zip("ABC", alphas, strict=True))) * (people["sex"] == "m")
    seen = sim.bbm_regression(
        people, lambda d: expit(d.age / 30 - 1), lambda d: expit(np.cos(d.age / 20)), own
    ).individuals(rng)
    right = "bs(age, df=3) + sex"
    model = crf.bbm_regression(
        f"~ {right}", seen, p1="age", alpha="region", independent="f", direction=direction
    )
    results = quietly(model)
    x1, x2 = (np.asarray(patsy.dmatrix(side, seen)) for side in ("I(age / 50)", right))
    groups = np.asarray(patsy.dmatrix("0 + region", seen)) * (seen[["sex"]] == "m").to_numpy()

    def loss(theta):
        return -bbm_regression_loglike(theta, seen["list1"], seen["list2"], x1, x2, groups)

    span = (-0.9 * (direction != "positive"), 0.9 * (direction != "negative"))
    bounds = [(None, None)] * 7 + [span] * 3
    best = optimize.minimize(loss, [0] * 7 + alphas, bounds=bounds, options={"ftol": 1e-14})
    assert list(results.params.index[-3:]) == ["alpha[A]", "alpha[B]", "alpha[C]"]
    assert -best.fun - 1e-7 <= results.llf <= -best.fun + 1e-3
    np.testing.assert_allclose(results.params.iloc[-3:], best.x[-3:], atol=5e-3)
    inside = results.params.to_numpy() + np.append(
        np.zeros(7), 0.02 * np.sign(np.add(alphas, sum(span) + 0.01))
    )
    assert_derivatives_match(model, inside)
    assert model.loglike(np.append(inside[:-1], 1.1)) == -np.inf


def test_many_rows_reach_the_maximum_of_their_table():
    rows = TWO.loc[TWO.index.repeat(3 * TWO["count"])].drop(columns="count")
    results = quietly(model_two(data=rows, freq_weights=None))
    np.testing.assert_allclose(results.params, SECOND.params, rtol=1e-6)


def test_a_precise_fit_needs_no_profile(monkeypatch):
    with ours_allowed():
        model = model_two(data=TWO.assign(count=8 * TWO["count"]))
    precise = quietly(model)
    monkeypatch.setattr(profile, "_PRECISE", 0)
    profiled = quietly(model)
    assert profiled.analysis.fit.profile and not precise.analysis.fit.profile
    np.testing.assert_allclose(limits(precise), limits(profiled), rtol=0.002)


def test_the_scale_of_a_covariate_does_not_matter():
    results = model_one("I(1e6 * age + 2e9) + sex", p1="~ I(age / 1e6)").fit()
    pd.testing.assert_frame_equal(results.population, FIRST.population, rtol=1e-6)


def test_an_alpha_on_its_bound_stays_in_the_variance():
    results = model_one(direction="negative").fit()
    assert results.params["alpha"] == 0 and np.isnan(results.bse["alpha"])
    assert "the sizes' errors allow for its uncertainty" in text_of(results.summary())
    fixed = crf.huggins(
        "a + b ~ age", ONE, freq_weights="count", slopes="list", interactions="b:sex"
    )
    known = fixed.fit().population.iloc[0]
    assert results.population["estimate"].item() == pytest.approx(known["estimate"])
    assert results.population["std_err"].item() > 1.3 * known["std_err"]
    assert results.test_dependence().pvalue == 1


@pytest.mark.parametrize(
    "independent", ["Female", ["Female"], "sex=Female", {"sex": ["Female"]}, iter(["Female"])]
)
def test_the_ways_to_name_the_reference_group(independent):
    results = model_one(independent=independent).fit()
    assert results.model.independent == {"sex": ["Female"]}
    assert results.llf == pytest.approx(FIRST.llf)


def test_the_reference_group_may_be_of_a_column_outside_the_formula():
    data = ONE.assign(code=1 * (ONE["sex"] == "Male"))
    results = model_one(data=data, independent={"code": 0}).fit()
    assert results.llf == pytest.approx(FIRST.llf)
    assert results.predict({"age": 30, "sex": "Male", "code": 1}, "linear")["alpha"].item() > 0.2
    with pytest.raises(cr.DataError, match="not fitted to, so it has no alpha"):
        results.predict({"age": 30, "sex": "Male", "code": 2})


def test_a_missing_value_in_any_formula_is_not_dropped_unasked():
    data = TWO.assign(age=TWO["age"].mask(TWO.index < 3))
    with pytest.raises(cr.DataError, match="'age' is missing in 3 rows"):
        model_two("sex + km", data)
    dropped = quietly(model_two("sex + km", data, missing="drop"))
    assert dropped.llf == pytest.approx(quietly(model_two("sex + km", TWO.iloc[3:])).llf)
    assert "Dropped 3 rows" in text_of(dropped.summary())


def test_tests_of_terms():
    without = quietly(model_two("age + km"))
    statistic, _, df = SECOND.compare_lr_test(without)
    wald = SECOND.wald_test_terms().table
    assert df == 1 and statistic == pytest.approx(wald.loc["sex[p2]", "statistic"], rel=0.03)
    assert wald.loc["age[p1]", "statistic"] == pytest.approx(SECOND.tvalues["age[p1]"] ** 2)
    pairs = SECOND.t_test_pairwise("sex").result_frame
    assert pairs.loc["Male-Female[p2]", "coef"] == pytest.approx(SECOND.params["sex[T.Male][p2]"])
    for other in (
        quietly(model_two("age + km", direction="either")),
        quietly(model_two("km", p1="sex")),
    ):
        with pytest.raises(ValueError, match="not a special case"):
            SECOND.compare_lr_test(other)


def test_predictions_follow_the_papers_cells():
    b = FIRST.params
    p1 = expit(b["Intercept[p1]"] + 30 * b["age[p1]"])
    p2 = expit(b["Intercept[p2]"] + b["sex[T.Male][p2]"] + 30 * b["age[p2]"])
    alpha, man = b["alpha"], {"age": 30, "sex": "Male"}
    assert FIRST.predict(man).iloc[0].tolist() == pytest.approx([p1, alpha * p1 + (1 - alpha) * p2])
    assert FIRST.predict(man, "recapture")["b"].item() == pytest.approx(alpha + (1 - alpha) * p2)
    assert FIRST.predict(man, "any").item() == pytest.approx(p1 + (1 - p1) * (1 - alpha) * p2)
    total = ONE["count"] @ (1 / FIRST.predict(which="any"))
    assert total == pytest.approx(FIRST.population["estimate"].item())

    def second_list(b):
        first = expit(b[0] + 30 * b[1])
        return b[5] * first + (1 - b[5]) * expit(b[2] + b[3] + 30 * b[4])

    expected = FIRST.get_nlfun(second_list)["std_err"].item()
    assert FIRST.get_prediction(man).se[0, 1] == pytest.approx(expected, rel=1e-5)


@pytest.mark.sweep
def test_the_bootstrap_and_a_design_agree_with_the_likelihood():
    std_err = FIRST.population["std_err"].item()
    assert FIRST.bootstrap(200, rng=0).population["std_err"].item() == pytest.approx(
        std_err, rel=0.2
    )
    rows = ONE.loc[ONE.index.repeat(ONE["count"])].drop(columns="count")
    rows = rows.assign(w=5.0, cluster=np.random.default_rng(0).integers(0, 40, len(rows)))
    survey = model_one(
        data=rows, freq_weights=None, design=cr.Design("w", clusters="cluster")
    ).fit()
    np.testing.assert_allclose(survey.params, FIRST.params, rtol=1e-6)
    np.testing.assert_allclose(survey.bse, FIRST.bse, rtol=0.3)
    man = {"age": 30, "sex": "Male"}
    np.testing.assert_allclose(
        survey.get_prediction(man).se, FIRST.get_prediction(man).se, rtol=0.3
    )
    with pytest.raises(NotImplementedError, match="rests on a likelihood"):
        survey.test_dependence()


def test_derived_quantities_and_the_empirical_interval():
    by_sex = FIRST.get_population(by="sex")
    shares = FIRST.get_completeness("a", by="sex")
    listed = ONE["count"] @ ONE["a"]
    assert shares["lower"].iloc[-1] == pytest.approx(listed / by_sex["upper"].iloc[-1])
    trend = FIRST.fit_rates("~ sex", {"Female": 1e5, "Male": 1e5})
    assert np.exp(trend.params.iloc[1]) == pytest.approx(
        FIRST.get_ratio("Male", "Female", "sex")["estimate"]
    )
    empirical = FIRST.get_population(method="empirical").iloc[0]
    assert (
        empirical["lower"]
        < by_sex["lower"].iloc[-1]
        < by_sex["upper"].iloc[-1]
        < empirical["upper"]
    )


def test_without_its_individuals_it_keeps_its_summary_and_predicts():
    results = pickle.loads(pickle.dumps(SECOND))
    pd.testing.assert_frame_equal(
        results.get_population(0.01, by="sex"), SECOND.get_population(0.01, by="sex")
    )
    results.remove_data()
    results = pickle.loads(pickle.dumps(results))
    assert str(results.summary(0.1)) == str(SECOND.summary(0.1))
    pd.testing.assert_frame_equal(results.predict(TWO), SECOND.predict())
    with pytest.warns(cr.IdentifiabilityWarning, match="known only as far as the 95% limits"):
        assert limits(results, alpha=0.001) == [3044, np.inf]


def test_an_optimiser_and_a_subclass():
    assert model_one().fit("bfgs").llf == pytest.approx(FIRST.llf, abs=1e-6)
    assert model_one(direction="negative").fit("bfgs").params["alpha"] == 0

    class Shrunk(cr.BBMRegression):
        def loglike(self, params):
            return super().loglike(params) - 200 * params[-1] ** 2

    model = Shrunk.from_formula("a + b ~ age + sex", ONE, p1="age", freq_weights="count", **FEMALE)
    results = model.fit()
    assert 0 < results.params["alpha"] < 0.6 * FIRST.params["alpha"]
    for name in ("test_dependence", "llnull"):
        with pytest.raises(NotImplementedError, match="your own loglike"):
            getattr(results, name)()


def test_a_model_that_the_data_reject():
    with pytest.warns(cr.AssumptionWarning, match="The data reject this model.*try p1="):
        model_one(p1="~ 1").fit()


def test_separation_is_named():
    data = ONE[(ONE["sex"] == "Female") | (ONE["b"] == 1)]
    with ours_allowed():
        results = model_one(data=data, direction="negative").fit()
    assert "no finite estimate of 'sex[T.Male][p2]'" in text_of(results.summary())
    assert np.isfinite(results.population["upper"].item())


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: model_one(independent=None), "exactly one assumption"),
        (lambda: model_one(dependence="common"), "exactly one assumption"),
        (lambda: model_one(direction="up"), "direction must be one of"),
        (lambda: model_one(p1="a ~ age"), "p1= has no left side"),
        (lambda: model_one(p1=0.5), "p1= must be a formula"),
        (lambda: model_one(p1="~ b"), "'b' says who is in a list"),
        (
            lambda: model_one(p1="~ age + I(2 * age)"),
            r"'I\(2 \* age\)\[p1\]' is constant or a comb",
        ),
        (lambda: model_one("age + I(age + 1)"), r"'I\(age \+ 1\)' is constant or a combination"),
        (lambda: model_one(independent={"sex": "Woman"}), "names the level 'Woman'"),
        (lambda: model_one(independent={"sexe": "Female"}), "sexe"),
        (lambda: model_one("age", independent="Female"), "names no factor"),
        (lambda: model_two(alpha="~ age + km"), "over the limit of 200"),
        (lambda: model_one(linkage=cr.Linkage(recall=0.9)), "BBMRegression takes no linkage"),
        (
            lambda: crf.bbm_regression(
                "a + b + c ~ age", example("three_lists"), freq_weights="count", dependence="common"
            ),
            "is for two lists",
        ),
        (
            lambda: quietly(model_one(independent=["Female", "Male"])).test_dependence(),
            "no alpha to test",
        ),
    ],
)
def test_errors(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.sweep
@pytest.mark.simulation
def test_the_test_of_dependence_keeps_its_level():
    rng = np.random.default_rng(0)
    people = regressions.population(rng, 1500).assign(region=rng.choice(list("ABC"), 1500))
    scenario = sim.bbm_regression(people, lambda d: expit(d.age / 30 - 1), 0.5, 0)
    options = {"p1": "age", "alpha": "region", "independent": "f"}
    fits = (
        quietly(crf.bbm_regression("~ sex", scenario.individuals(rng), **options))
        for _ in range(120)
    )
    pvalues = np.array([fit.test_dependence().pvalue for fit in fits])
    assert 0.12 < np.mean(pvalues < 0.2) < 0.29
