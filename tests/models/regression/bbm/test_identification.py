"""BBM's regression says what N rests on, and claims no upper limit if that is nothing."""

import pickle

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

import capturerecap as cr
import capturerecap.formula.api as crf
from capturerecap import simulation as sim
from tests import regressions
from tests.helpers import limits, ours_allowed, quietly, text_of
from tests.models.regression.bbm.test_model import FIRST, ONE, SECOND, TWO, model_one, model_two

RNG = np.random.default_rng(0)
PEOPLE = regressions.population(RNG, 20_000).assign(region=RNG.choice(["A", "B"], 20_000))
PEOPLE["age"] += RNG.random(len(PEOPLE))


def seen_if(of_km):
    p2 = expit((45 - PEOPLE["age"]) / 12 - of_km * (PEOPLE["km"] - 12) / 7)
    return sim.bbm_regression(PEOPLE, expit(PEOPLE["age"] / 15 - 3), p2, 0.3).individuals(1)


def test_the_summary_says_what_n_rests_on():
    assert "N rests on the reference group (where sex is 'Female')" in text_of(FIRST.summary())
    assert "N rests on 'sex', 'km', taken to move list 2" in text_of(SECOND.summary())


def assert_only_a_lower_limit(model, message):
    with pytest.warns(cr.IdentifiabilityWarning) as given:
        results = model.fit()
    assert any(message in str(warning.message) for warning in given)
    results = pickle.loads(pickle.dumps(results))
    assert message in text_of(results.summary())
    for method in (None, "log", "wald", "empirical"):
        table = results.get_population(0.5, method, by="sex")
        assert np.isinf(table["upper"]).all() and (table["lower"] >= table["observed"]).all()
    return results


@pytest.mark.parametrize(
    "make",
    [
        lambda: model_two("age", p1="~ age"),
        lambda: model_two("age + km", p1="~ km + age"),
        lambda: model_two("bs(age, df=4)"),
        lambda: model_two("age + sex", alpha="~ sex"),
        lambda: model_two("age * sex", alpha="~ sex"),
        lambda: model_two("months", TWO.assign(months=12 * TWO["age"])),
        lambda: model_two("1", p1="~ 1"),
        lambda: model_one(p1="~ age + sex"),
    ],
)
def test_curvature_alone_gives_no_upper_limit(make):
    with ours_allowed():
        assert_only_a_lower_limit(make(), "only the curvature of the logit")


@pytest.mark.slow
def test_a_sharp_maximum_from_curvature_is_not_trusted_anywhere():
    model = crf.bbm_regression("~ age + km", seen_if(0), p1="~ age", dependence="common")
    results = assert_only_a_lower_limit(model, "N rests on 'km', whose effect on list 2's")
    assert results.analysis.fit.total.variance[0] ** 0.5 < 0.05 * len(PEOPLE)
    independent = quietly(crf.huggins("~ age", seen_if(0), slopes="list", interactions="list2:km"))
    assert limits(results)[0] == pytest.approx(limits(independent)[0])
    assert "No limits are shown" in text_of(results.summary())
    assert results.get_completeness()["lower"].max() == 0
    for call in (
        results.test_dependence,
        results.get_prediction,
        lambda: results.t_test("alpha = 0"),
    ):
        with pytest.warns(cr.IdentifiabilityWarning):
            call()
    with pytest.raises(cr.DataError, match="replicates around this one estimate would claim one"):
        results.bootstrap(5)
    results.remove_data()
    assert limits(results) == pytest.approx([limits(independent)[0], np.inf])


def test_without_a_sign_the_lower_limit_is_the_number_observed():
    model = model_two("age", direction="either")
    with ours_allowed():
        assert limits(assert_only_a_lower_limit(model, "curvature"))[0] == 3044


@pytest.mark.slow
def test_a_function_of_p1s_covariate_under_another_name_is_weak():
    data = seen_if(0).assign(log_age=lambda d: np.log(d["age"]))
    model = crf.bbm_regression("~ log_age", data, p1="~ age", dependence="common")
    with ours_allowed():
        assert_only_a_lower_limit(model, "too weak to identify it")


@pytest.mark.slow
def test_groups_that_share_nothing_must_each_be_identified():
    data = seen_if(1.0 * (PEOPLE["region"] == "A"))
    options = {"alpha": "~ region", "dependence": "common"}
    apart = crf.bbm_regression("~ age + region * km", data, p1="~ age + region", **options)
    assert_only_a_lower_limit(apart, "too weak to identify it")
    sharing = crf.bbm_regression("~ age + region * km", data, p1="~ age", **options).fit()
    lower, upper = limits(sharing)
    assert lower < len(PEOPLE) < upper < 1.1 * len(PEOPLE)


def test_a_reference_group_with_no_overlap():
    data = ONE[(ONE["sex"] == "Male") | (ONE["a"] + ONE["b"] == 1)]
    with ours_allowed():
        assert_only_a_lower_limit(model_one(data=data), "Nobody in the reference group was in both")


@pytest.mark.slow
def test_a_covariate_can_stand_in_for_the_reference_group():
    p2 = expit(1 - PEOPLE["km"] / 7)
    data = sim.bbm_regression(PEOPLE, 0.5, p2, 0.3 * (PEOPLE["sex"] == "m")).individuals(0)
    with pytest.warns(cr.IdentifiabilityWarning, match="do not determine p1.*N rests on 'km'"):
        results = crf.bbm_regression("~ sex + km", data, p1="~ sex", independent="f").fit()
    assert np.isfinite(limits(results)[1])


@pytest.mark.filterwarnings("ignore:The search had not converged")
def test_a_search_that_halts_on_its_way_to_infinity_gives_infinity():
    table = cr.Table([0, 0, 2, 1, 2], [1, 4, 0, 0, 4], [1, 2, 0, 1, 3], list("ABCDE"))
    results = quietly(cr.BBMRegression(table, independent="A", alpha="~ stratum"))
    assert results.population["estimate"].item() == np.inf
    assert "There is no finite estimate" in text_of(results.summary())


def test_on_strata_the_test_of_strength_is_pearsons():
    counts = np.array([[40, 30, 25], [50, 20, 30], [35, 33, 20]])
    results = quietly(cr.BBMRegression(cr.Table(*counts.T, list("ABC")), dependence="common"))
    found = results.analysis.fit.identification
    assert found.basis == "weak"
    assert found.pvalue == pytest.approx(stats.chi2_contingency(counts).pvalue)


@pytest.mark.sweep
def test_under_a_design_strength_is_of_the_sample_and_not_of_its_weights():
    data = seen_if(0).head(1500).assign(w=1000.0, cluster=np.arange(1500) % 30)
    options = {"p1": "~ age", "dependence": "common", "design": cr.Design("w", clusters="cluster")}
    results = quietly(crf.bbm_regression("~ age + km", data, **options))
    assert limits(results)[1] == np.inf and "too weak" in text_of(results.summary())
    data = seen_if(1).head(1500).assign(w=1000.0, cluster=np.arange(1500) % 30)
    with pytest.warns(cr.IdentifiabilityWarning, match="only a symmetric interval"):
        crf.bbm_regression("~ age + km", data, **options).fit()


@pytest.mark.sweep
@pytest.mark.simulation
@pytest.mark.parametrize("name", ["Model I", "Model II", "Model II, a weak covariate"])
def test_it_covers_or_warns(name):
    found = regressions.coverage(regressions.DESIGNS[name], 60, 5)
    assert (found["total"] | found["warned"]).mean() >= 0.9
    assert (found["warned"] >= found["unbounded"]).all()
