import pickle
from unittest import mock

import numpy as np
import pandas as pd
import patsy
import pytest
from scipy import special, stats

import capturerecap as cr
import capturerecap.formula.api as crf
from capturerecap.models.regression.checks import dominance
from capturerecap.models.regression.histories.bootstrap import redraw
from capturerecap.models.regression.histories.maximum import maximize
from tests.helpers import quietly
from tests.models.regression.huggins.test_model import PEOPLE

RESULTS = crf.huggins("~ age + C(site) + sex", PEOPLE).fit()


def test_exog_is_the_design():
    np.testing.assert_array_equal(RESULTS.model.exog, patsy.dmatrix("age + C(site) + sex", PEOPLE))
    with pytest.raises(AttributeError, match="follows from the formula"):
        RESULTS.model.exog = np.ones(3)


@pytest.mark.parametrize("slopes", ["common", "list"])
def test_terms_are_tested_in_every_list(slopes):
    results = crf.huggins(
        "~ age + C(site) + sex", PEOPLE, slopes=slopes, behavior=slopes == "common"
    ).fit()
    table = results.wald_test_terms(
        combine_terms=["s"], extra_constraints=[("own", np.eye(len(results.params))[:1])]
    ).table
    for term, pattern in {
        "C(site)": "site",
        "age": "age",
        "s": "site|sex",
        "own": r"Intercept\[list1",
    }.items():
        values = results.params.filter(regex=pattern)
        statistic = values @ np.linalg.solve(
            results.cov_params().loc[values.index, values.index], values
        )
        expected = [statistic, stats.chi2.sf(statistic, len(values)), len(values)]
        assert table.loc[term].tolist() == pytest.approx(expected)
    assert ("age" in results.wald_test_terms(skip_single=True).table.index) == (slopes == "list")


def test_a_separated_term_has_no_test():
    data = PEOPLE[(PEOPLE["site"] < 3) | (PEOPLE.iloc[:, :3].sum(axis=1) == 1)]
    results = quietly(crf.huggins("~ age + C(site)", data))
    assert results.wald_test_terms().table["pvalue"].isna().to_dict() == {
        "Intercept": False,
        "C(site)": True,
        "age": False,
    }
    errors = results.get_prediction({"age": [40, 40], "site": [1, 3]}, "any").se
    assert np.isnan(errors).tolist() == [False, True]


@pytest.mark.parametrize("term", ["C(site)", "C(site, Sum)"])
def test_pairs_of_levels(term):
    frame = (
        crf.huggins(f"~ age + {term} + sex", PEOPLE)
        .fit()
        .t_test_pairwise(term, "bonferroni")
        .result_frame
    )
    expected = RESULTS.t_test("C(site)[T.3] = C(site)[T.2]")
    assert list(frame.index) == ["2-1", "3-1", "3-2"]
    assert frame.loc["3-2", ["coef", "std err"]].tolist() == pytest.approx(
        [expected.effect.item(), expected.sd.item()], rel=1e-6
    )
    np.testing.assert_allclose(frame["pvalue-bonferroni"], np.minimum(3 * frame["P>|z|"], 1))
    by_list = crf.huggins("~ sex", PEOPLE, slopes="list").fit()
    found = by_list.t_test_pairwise("sex", factor_labels=["F", "M"]).result_frame
    assert found.loc["M-F[list2]", "coef"] == by_list.params["sex[T.m][list2]"]


@pytest.mark.parametrize("which", ["capture", "recapture", "any"])
def test_predictions_have_the_delta_methods_errors(which):
    results, new = (
        crf.huggins("~ age", PEOPLE, behavior=True).fit(),
        pd.DataFrame({"age": [30, 60]}),
    )

    def chances(theta):
        each = special.expit(
            theta[:3] + new[["age"]].to_numpy() * theta[3] + theta[4] * (which == "recapture")
        )
        return 1 - (1 - each).prod(1) if which == "any" else each.ravel()

    prediction, expected = results.get_prediction(new, which), results.get_nlfun(chances)
    frame = prediction.summary_frame(0.1)
    np.testing.assert_allclose(prediction.predicted, results.predict(new, which))
    np.testing.assert_allclose(
        frame[["predicted", "se"]], expected[["estimate", "std_err"]], rtol=1e-6
    )
    width = np.diff(special.logit(frame[["ci_lower", "ci_upper"]])).ravel()
    np.testing.assert_allclose(
        width, 2 * 1.644854 * frame["se"] / frame.eval("predicted * (1 - predicted)"), rtol=1e-6
    )
    assert len(results.get_prediction(which=which).predicted_mean) == len(PEOPLE)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: RESULTS.t_test_pairwise("age"), "not a categorical main effect"),
        (lambda: RESULTS.t_test_pairwise("sex", factor_labels=["F"]), "factor_labels must have"),
        (lambda: RESULTS.wald_test_terms(combine_terms=["weight"]), "combine_terms names 'weight'"),
    ],
)
def test_errors(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_small_habits():
    assert RESULTS.get_population(by=[]).equals(RESULTS.population)
    assert (
        RESULTS.predict(PEOPLE.head(0)).shape == (0, 3)
        and RESULTS.get_prediction(PEOPLE.head(0)).summary_frame().empty
    )
    assert (
        crf.huggins("~ 1", PEOPLE, time=np.True_).time
        is cr.LogLinear([5, 6, 7], time=np.True_).time
        is True
    )


def test_the_bootstrap_keeps_the_behavioural_effect():
    # Without it, the recaptures drawn would be too few, and N would not change: look at them.
    rng = np.random.default_rng(0)
    caught = np.zeros((1500, 4), dtype=int)
    for position in range(4):
        caught[:, position] = rng.random(1500) < np.where(caught.any(1), 0.7, 0.3)
    people = pd.DataFrame(caught[caught.any(1)], columns=list("abcd"))
    results = crf.huggins("a + b + c + d ~ 1", people, behavior=True, time=False).fit()
    drawn = redraw(
        results.model.sample, results.analysis.fit.maximum, results.analysis.missed_odds, rng
    )[0]
    np.testing.assert_allclose(maximize(drawn).theta, results.params, atol=0.25)
    np.testing.assert_allclose(drawn.caught @ drawn.weights, people.sum(), rtol=0.1)


@pytest.mark.slow
def test_the_bootstrap_by_groups():
    boot = RESULTS.bootstrap(150, rng=0, by=["sex", "site"])
    expected = RESULTS.get_population(by="sex")
    np.testing.assert_allclose(
        boot.get_population(by="sex")["std_err"], expected["std_err"], rtol=0.2
    )
    np.testing.assert_allclose(boot.get_draws("sex").mean(), expected["estimate"], rtol=0.02)


def test_a_wide_design_is_kept_for_its_distinct_rows_only(monkeypatch):
    people = PEOPLE.assign(area=np.arange(len(PEOPLE)) % 25)
    narrow = quietly(crf.huggins("~ C(area) + sex", people))
    monkeypatch.setattr("capturerecap.data.individuals._WIDE", 500)
    full = quietly(crf.huggins("~ C(area) + sex", people))
    assert len(narrow.model.sample.weights) <= 350 < len(full.model.sample.weights)
    narrow = pickle.loads(pickle.dumps(narrow))
    for view in (
        lambda r: r.get_population(by="site"),
        lambda r: r.get_ratio(1, 2, by="site"),
        lambda r: r.resid_pearson,
        lambda r: r.get_prediction().se,
        lambda r: r.predict(),
        lambda r: r.model.exog,
    ):
        np.testing.assert_allclose(view(narrow), view(full), rtol=1e-6)


@pytest.mark.parametrize(("odds", "warned"), [(60, False), (70, True)])
def test_one_individual_may_make_up_to_a_quarter_of_huggins_estimate(odds, warned):
    # A hundred who stand for two each, and one who stands for 1 + odds.
    individuals = mock.Mock(weights=np.array([100.0, 1]), for_each=lambda values: values)
    analysis = mock.Mock(missed_odds=np.array([1.0, odds]), mean_sampling_weight=1)
    analysis.model.individuals, analysis.fit.total.infinite = individuals, [False]
    assert bool(list(dominance(analysis))) == warned
