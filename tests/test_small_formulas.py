"""Details that no larger test would notice, each against a value worked out another way."""

from unittest import mock

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import capturerecap as cr
import capturerecap.formula.api as crf
from capturerecap import planning
from capturerecap.base.bootstrap import finite_spread
from capturerecap.base.summary.text import spreadsheet_text
from capturerecap.models.regression.checks import dominance
from capturerecap.models.two_lists.bbm.dependence_test import strata_alike
from tests.helpers import histories, ours_allowed, quietly


def test_the_spread_of_the_finite_draws():
    draws = np.array([[1.0], [np.inf], [4], [9]])
    assert finite_spread(draws) == pytest.approx([np.std([1, 4, 9], ddof=1)])


def test_wald_limits_stop_at_a_bound():
    assert quietly(cr.Mt([2, 1, 60])).conf_int().loc["p1", 0] == 0


def test_completeness_and_predicted_shares():
    results = cr.Mt([20, 30, 60]).fit()
    assert results.population["completeness"].item() == pytest.approx(110 / 200)
    assert results.predict(which="probability").iloc[0].tolist() == pytest.approx([0.1, 0.15, 0.3])


def test_a_ratio_with_no_standard_error_combines_the_two_intervals():
    results = quietly(cr.Mt(cr.Table([20, 30], [0, 25], [9, 40], ["a", "b"])))
    (a, a_low, a_up), (b, b_low, b_up) = np.log(
        results.population[["estimate", "lower", "upper"]].to_numpy()[:2]
    )
    expected = a - b + np.array([-np.hypot(a - a_low, b_up - b), np.hypot(a_up - a, b - b_low)])
    assert results.get_ratio("a", "b")[["lower", "upper"]].tolist() == pytest.approx(
        np.exp(expected)
    )


@pytest.mark.parametrize("text", ["=A1", "+A1", "-A1", "@A1"])
def test_no_label_starts_a_spreadsheet_formula(text):
    assert spreadsheet_text(text) == "'" + text


def test_nours_condition_is_tested_at_its_edge():
    cr.Nour([31, 30, 30]).fit()
    with pytest.warns(cr.AssumptionWarning, match="Nour"):
        cr.Nour([30, 30, 30]).fit()


def test_wolter_scales_by_all_the_independent_strata():
    table = cr.Table([20, 10, 30], [20, 30, 10], [20, 20, 10], ["a", "b", "c"])
    model = cr.Wolter(table, ratio={"a": 1, "b": 2, "c": 6}, independent=["a", "b"])
    assert model.fit().params["N[c]"] == pytest.approx((80 + 120) / 3 * 6)


@pytest.mark.parametrize("shift", [20, 35, 50])
def test_strata_are_alike_unless_a_g_test_rejects_at_one_percent(shift):
    counts = np.array([[200.0, 100, 100], [200, 100 + shift, 100 - shift], [200, 100, 100]])
    pvalue = stats.chi2_contingency(counts, lambda_="log-likelihood")[1]
    assert strata_alike(counts) == (pvalue > 0.01)


def test_moments_recover_p2_under_negative_dependence():
    # N = 1000 and p1 = 0.6 in both; p2 = 0.5; alpha = 0 and -0.2.
    table = cr.Table([300, 240], [300, 360], [200, 240], ["a", "b"])
    params = cr.BBM(table, independent="a", direction="negative").fit("mme").params
    assert params[["p2[b]", "alpha[b]"]].tolist() == pytest.approx([0.5, -0.2])


def test_p1_has_binomial_noise_once_a_posterior_fixes_n():
    results = cr.Mtb([192, 132, 24]).fit("bayes", phi_range=(1, 2))
    (size, p1), cov = results.params[["N", "p1"]], results.cov_params()
    given_size = cov.loc["p1", "p1"] - cov.loc["p1", "N"] ** 2 / cov.loc["N", "N"]
    assert given_size == pytest.approx(p1 * (1 - p1) / size)


def test_an_average_is_unbounded_once_infinite_models_hold_half_of_alpha():
    with ours_allowed():
        selection = cr.LogLinear(histories([1, 0, 3, 20, 3, 25, 40])).select()
        lost = selection["weight"][np.isinf(selection["estimate"])].sum()
        assert 0 < lost < 0.45
        assert np.isinf(selection.average(1.9 * lost)["upper"].item())
        assert np.isfinite(selection.average(2.1 * lost)["upper"].item())


@pytest.mark.parametrize(("odds", "warned"), [(60, False), (70, True)])
def test_one_individual_may_make_up_to_a_quarter_of_huggins_estimate(odds, warned):
    # A hundred who stand for two each, and one who stands for 1 + odds.
    individuals = mock.Mock(weights=np.array([100.0, 1]), for_each=lambda values: values)
    analysis = mock.Mock(missed_odds=np.array([1.0, odds]), mean_sampling_weight=1)
    analysis.model.individuals, analysis.fit.total.infinite = individuals, [False]
    assert bool(list(dominance(analysis))) == warned


def test_a_size_on_its_bound_has_no_standard_error():
    assert np.isnan(quietly(cr.Mt([20, 0, 9])).population["std_err"].item())


def test_added_tables_add_what_they_dropped():
    frame = pd.DataFrame({"a": [1, 1, 0, None], "b": [1, 0, 1, 1]})
    with ours_allowed():
        table = crf.petersen("a + b ~ 1", frame, missing="drop").table
    assert (table + table).dropped == 2


def test_planning_warns_below_an_overlap_of_ten():
    planning.precision(1000, 100, 101)
    with pytest.warns(cr.AssumptionWarning, match="in both lists"):
        planning.precision(1000, 100, 90)
