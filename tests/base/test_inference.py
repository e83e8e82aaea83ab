import numpy as np
import pytest
from scipy import stats
from statsmodels.iolib.summary2 import summary_col
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import capturerecap as cr
from tests.cases import CASES
from tests.fits import FITS
from tests.helpers import CHILD_DEATHS, VOLES, histories, ours_allowed, quietly


class TestInference:
    results = cr.BBM(CHILD_DEATHS, independent="Female").fit()

    def test_wald_tests(self):
        params, cov = self.results.params, self.results.cov_params()
        contrast = np.array([[1, -1, 0, 0, 0, 0], [0, 0, 1, 0, 0, 0]])
        z = contrast[0] @ params / np.sqrt(contrast[0] @ cov @ contrast[0])
        for hypothesis in ("N[Male] = N[Female]", contrast[0]):
            assert self.results.t_test(hypothesis).tvalue.item() == pytest.approx(z)
        gap = contrast @ params - [0, 0.5]
        joint = self.results.wald_test("N[Male] = N[Female], p1 = 0.5")
        assert joint.statistic == pytest.approx(
            gap @ np.linalg.solve(self.results.cov_params(contrast), gap)
        )
        assert (
            self.results.cov_params(column=2)
            == self.results.cov_params(column="p1")
            == pytest.approx(cov.iloc[2, 2])
        )
        assert self.results.conf_int(cols=["p1"]).equals(self.results.conf_int(cols=[2]))

    def test_a_joint_test_keeps_both_parts_at_census_size(self):
        assert cr.Mt([3e9, 2e9, 4e9]).fit().wald_test("N = 1e10, p1 = 0.4").df_denom == 2

    def test_summary_col(self):
        text = str(
            summary_col([self.results, cr.Mt(CHILD_DEATHS).fit(), cr.Chapman(CHILD_DEATHS).fit()])
        )
        assert (
            "268.4000" in text and "(40.6613)" in text and "231.8000" in text and "Chapman" in text
        )

    def test_bic_counts_individuals_in_any_layout(self):
        assert self.results.bic == pytest.approx(-2 * self.results.llf + 6 * np.log(386))

    @pytest.mark.parametrize(
        "name",
        [
            "f_test",
            "wald_test_terms",
            "t_test_pairwise",
            "get_prediction",
            "bsejac",
            "bsejhj",
            "covjac",
            "score_obsv",
        ],
    )
    def test_what_is_inherited_and_wrong_raises(self, name):
        with pytest.raises(NotImplementedError, match=f"{name} .*Use"):
            getattr(self.results, name)()

    def test_the_model_refuses_rows_too(self):
        model, params = self.results.model, self.results.params
        with pytest.raises(NotImplementedError, match="no per-row terms"):
            model.score_obs(params)
        with pytest.raises(NotImplementedError, match="on the results"):
            model.predict(params)
        assert model.nloglike(params) == pytest.approx(-self.results.llf)

    @pytest.mark.parametrize(
        ("other", "message"),
        [
            (lambda: cr.Petersen(CHILD_DEATHS).fit(), "two maximum likelihood"),
            (lambda: cr.Mt(CHILD_DEATHS, log_factorial="exact").fit(), "different kinds"),
            (lambda: cr.Mt(VOLES).fit(), "different data"),
            (lambda: cr.Mt(CHILD_DEATHS).fit(), "not a special case"),
        ],
    )
    def test_invalid_likelihood_ratios(self, other, message):
        with pytest.raises(ValueError, match=message):
            self.results.compare_lr_test(other())


def test_zero_is_tested_only_where_it_is_a_hypothesis():
    for name in ("mtb bayes", "mt", "mb", "mtb odds"):
        assert FITS[name]().pvalues.isna().all()
    with pytest.warns(cr.IdentifiabilityWarning, match="The prior range settles"):
        assert "*" not in summary_col([FITS["mtb bayes"]()], stars=True).tables[0].to_string()
    assert FITS["bbm I"]().pvalues.dropna().index.tolist() == ["alpha[Male]"]
    regression = FITS["loglinear"]()
    expected = 2 * stats.norm.sf(abs(regression.params / regression.bse))
    np.testing.assert_allclose(regression.pvalues.iloc[2:], expected[2:])


def test_t_and_f_take_the_individuals_as_their_sample():
    results, hypothesis = FITS["bbm I"](), "N[Male] = N[Female]"
    expected = 2 * stats.t.sf(abs(results.t_test(hypothesis).tvalue.item()), 386 - 6)
    assert results.t_test(hypothesis, use_t=True).pvalue == pytest.approx(expected)
    assert results.wald_test(hypothesis, use_f=True).pvalue == pytest.approx(expected)


def test_degrees_of_freedom_and_single_columns(results):
    model = results.model
    # Darroch's model reports its sizes, and not its other parameters.
    most = model.matrix.cells.size if isinstance(model, cr.Darroch) else len(results.params)
    assert 0 < results.df_model <= most and results.converged
    assert model.df_model == results.df_model or getattr(model, "heterogeneity", None) == "chao"
    assert model.df_resid >= 0
    name = results.params.index[-1]
    with ours_allowed():
        assert results.conf_int(cols=name).equals(results.conf_int(cols=[name]))


class TestListsNamedByNumbers:
    results = quietly(
        cr.LogLinear(histories([12, 40, 18, 134, 20, 95, 110], ["2019", "2020", "c"]))
    )

    @pytest.mark.parametrize(
        ("hypothesis", "row", "value"),
        [
            ("N = 2020", [1, 0, 0, 0], 2020),
            ("N = 20200", [1, 0, 0, 0], 20200),
            ("2020 = 0", [0, 0, 1, 0], 0),
            ("2019 = 2020", [0, 1, -1, 0], 0),
            ("c = Q('2020')", [0, 0, -1, 1], 0),
            ("c = 2020.0", [0, 0, 0, 1], 2020),
            ({"2020": 1}, [0, 0, 1, 0], 1),
        ],
    )
    def test_a_number_is_read_as_meant(self, hypothesis, row, value):
        assert self.results.t_test(hypothesis).tvalue == self.results.t_test((row, value)).tvalue

    def test_or_refused(self):
        assert list(self.results.params.index) == ["N", "2019", "2020", "c"]
        with pytest.raises(ValueError, match="2020 is both a number and the name"):
            self.results.t_test("c = 2020")


class TestNonlinearFunctions:
    results = cr.BBM(CHILD_DEATHS, independent="Male").fit()

    @pytest.mark.parametrize(
        "fun", [lambda p: p[[1]] / p[[0]], lambda p: abs(p["N[Female]"] / p["N[Male]"])]
    )
    def test_an_unrelated_parameter_may_be_on_its_bound(self, fun):
        male, female = self.results.params.iloc[:2]
        slope = np.array([-female / male**2, 1 / male])
        error = np.sqrt(slope @ self.results.cov_params().iloc[:2, :2] @ slope)
        assert np.isnan(self.results.bse["alpha[Female]"])
        expected = [female / male, error, *stats.norm.interval(0.9, female / male, error)]
        assert self.results.get_nlfun(fun, 0.1).iloc[0].tolist() == pytest.approx(expected)
        assert self.results.get_ratio("Female", "Male")["std_err"] == pytest.approx(error)

    def test_a_related_one_may_not(self):
        with pytest.raises(ValueError, match="on its bound"):
            self.results.get_nlfun(lambda p: p[0] + p[-1])

    def test_a_given_parameter_is_a_constant(self):
        results = cr.Mtb([30, 153, 8], phi=2).fit()
        assert results.get_nlfun(lambda p: p["p"] * p["phi"])["std_err"].item() == pytest.approx(
            2 * results.bse["p"]
        )


@pytest.mark.slow
def test_a_covariance_too_large_to_build_is_refused():
    results = quietly(cr.Chapman(np.tile([20, 30, 40], (60_000, 1))))
    with pytest.raises(ValueError, match="Ask for some of them with column="):
        results.cov_params()
    assert results.cov_params(column=7) == pytest.approx(results.bse.iloc[7] ** 2)


def test_use_t_reaches_every_test_and_interval():
    results = CASES["huggins"].fit()
    normal, results.use_t = results.conf_int().loc["income"], True
    test = results.t_test("income = 0")
    np.testing.assert_allclose(results.conf_int().loc["income"], test.conf_int()[0])
    assert results.pvalues["income"] == pytest.approx(test.pvalue) and test.dist is stats.t
    assert results.conf_int().loc["income", 0] < normal[0]


def test_a_misspelt_keyword_is_refused_even_if_none():
    with pytest.raises(TypeError, match="metod"):
        cr.Mt([20, 10, 10]).fit(metod=None)


def test_an_optimiser_that_stops_short_has_not_converged():
    with pytest.warns(ConvergenceWarning, match="below the highest"):
        results = cr.Mt([20, 10, 10]).fit(method="nm", maxfun=5)
    assert not results.converged and not results.mle_retvals["converged"]


def test_completion_offers_only_the_data_sets():
    assert dir(cr.datasets) == cr.datasets.__all__
