import re
from typing import get_args

import numpy as np
import pytest
from scipy import stats
from statsmodels.base.model import GenericLikelihoodModel

import capturerecap as cr
import capturerecap.formula.api as crf
from capturerecap.base.registry import MODELS
from capturerecap.base.results import IntervalName
from tests.helpers import limits, ours_allowed, quietly

WITHOUT_FITTED_HISTORIES = (cr.PES, cr.Graphical, cr.LatentClass, cr.Schnabel, cr.ZeroTruncated)


def test_the_common_interface(results):
    population, names = results.population, list(results.params.index)
    assert list(population.columns) == [
        "observed",
        "estimate",
        "std_err",
        "lower",
        "upper",
        "completeness",
    ]
    assert population.index[-1] == "Total" and (
        results.use_t or population["observed"].iloc[-1] == results.nobs
    )
    with ours_allowed():
        intervals = results.conf_int()
    assert list(results.bse.index) == list(intervals.index) == list(results.cov_params()) == names
    np.testing.assert_allclose(np.sqrt(np.diagonal(results.cov_params())), results.bse)
    sizes = [name for name in names if re.match(r"N\b", name)]
    np.testing.assert_array_equal(
        intervals.loc[sizes], population[["lower", "upper"]][: len(sizes)]
    )
    assert results.pvalues[sizes].isna().all()
    assert "summary" in repr(results)
    if isinstance(results.model, WITHOUT_FITTED_HISTORIES):
        with pytest.raises(NotImplementedError, match="deviance .* (Use|Compare) "):
            results.deviance  # noqa: B018
    else:
        assert results.fittedvalues.shape == results.resid_pearson.shape == results.predict().shape
        assert results.deviance >= 0
    narrow, wide = limits(results, alpha=0.2), limits(results)
    assert wide[0] <= narrow[0] < narrow[1] < wide[1]
    for summary in (results.summary(), results.summary2()):
        for text in (summary.as_text(), summary.as_html(), summary.as_latex()):
            assert f"{wide[1]:.1f}" in text and "Assumes" in text
        assert len(summary.tables) >= 2
    has_likelihood = (
        isinstance(results.model, (GenericLikelihoodModel, cr.Darroch))
        and results.method != "corrected"
    )
    assert np.isfinite(getattr(results, "llf", np.nan)) == has_likelihood
    if has_likelihood and results.method != "profile" and not isinstance(results.model, cr.Darroch):
        assert results.model.loglike(results.params) == pytest.approx(results.llf)
    for name in dir(results):
        hasattr(results, name)


class TestIntervals:
    results = crf.mt("~ year + C(sex)", cr.datasets.taiwan_drug_users()).fit()

    def test_log_and_wald(self):
        observed, size, error = self.results.population.iloc[-1, :3]
        factor = np.exp(1.644854 * np.sqrt(np.log(1 + (error / (size - observed)) ** 2)))
        expected = observed + (size - observed) * factor ** np.array([-1, 1])
        assert limits(self.results, alpha=0.1, method="log") == pytest.approx(expected)
        assert limits(self.results, method="wald") == pytest.approx(
            stats.norm.interval(0.95, size, error)
        )

    def test_by_a_factor_equals_a_fit_to_those_strata(self):
        alone = crf.mt("~ year", cr.datasets.taiwan_drug_users(), subset="sex == 'Male'").fit()
        by_sex = self.results.get_population(by="sex")
        assert list(by_sex.index) == ["Female", "Male", "Total"]
        np.testing.assert_allclose(by_sex.loc["Male"], alone.population.loc["Total"])
        assert self.results.get_population(by=["sex", "year"]).index[1] == "Female:2000"

    def test_the_profile_curve_crosses_at_the_limits(self):
        for label in ("1999:Male", "Total"):
            drop = self.results.llf - self.results.profile(
                limits(self.results, label, method="profile"), label
            )
            assert drop.tolist() == pytest.approx([1.920729] * 2, abs=1e-5)
        curve = self.results.profile(stratum=(2000, "Male"))
        assert curve.index.name == "N" and curve.max() == pytest.approx(self.results.llf, abs=1e-3)

    @pytest.mark.parametrize(
        ("call", "message"),
        [
            (lambda r: r.get_population(by="age"), "not a factor"),
            (lambda r: r.get_population(method="bca"), "method must be one of"),
            (lambda r: r.get_population(alpha=95), "strictly between 0 and 1"),
            (lambda r: r.profile(stratum="1999"), "not in the data"),
            (lambda r: r.profile(N=[np.inf]), "finite number"),
            (lambda r: r.profile(kind="marginal"), "kind must be"),
            (lambda r: r.adjusted_profile_likelihood(), "one stratum at a time"),
            (lambda r: r.predict(cr.datasets.porto_alegre()), "cannot predict"),
            (lambda r: r.t_test("N[1999] = 0"), "Cannot read the hypothesis"),
            (lambda r: r.cov_params(other=[1]), "Give column alone"),
        ],
    )
    def test_errors(self, call, message):
        with pytest.raises(ValueError, match=message):
            call(self.results)


def test_the_type_of_method_names_every_interval():
    methods = [method for model in MODELS.values() for method in model.methods.values()]
    declared = {interval.name for method in methods for interval in method.intervals}
    assert declared | {"t", "wilson", "empirical"} == set(get_args(IntervalName))


def test_wald_limits_stop_at_a_bound():
    assert quietly(cr.Mt([2, 1, 60])).conf_int().loc["p1", 0] == 0


def test_completeness_and_predicted_shares():
    results = cr.Mt([20, 30, 60]).fit()
    assert results.population["completeness"].item() == pytest.approx(110 / 200)
    assert results.predict(which="probability").iloc[0].tolist() == pytest.approx([0.1, 0.15, 0.3])


def test_a_size_on_its_bound_has_no_standard_error():
    assert np.isnan(quietly(cr.Mt([20, 0, 9])).population["std_err"].item())
