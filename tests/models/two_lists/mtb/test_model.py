import warnings

import mpmath
import numpy as np
import pytest
from scipy import integrate, special

import capturerecap as cr
from tests.helpers import (
    CHILD_DEATHS,
    limits,
    numerical_jacobian,
    quietly,
)

LILONGWE, URBAN = cr.Table(192, 132, 24), cr.Table(1645, 315, 805)
CENSUS = cr.Table(164500000, 31500000, 80500000)


class TestAdjusted:
    @pytest.mark.parametrize(
        ("table", "settings", "size", "phi"),
        [
            (LILONGWE, {}, 378.173, 1.338),
            (URBAN, {}, 3428.088, 1.531),
            ([30, 153, 8], {}, 199.759, 0.343),
            ([30, 153, 8], {"k": 1.25}, 208.816, 0.529),
            ([30, 153, 8], {"delta": 0.99}, 203.404, 0.418),
        ],
    )
    def test_checked_values(self, table, settings, size, phi):
        results = quietly(cr.Mtb(table), **settings)
        assert results.params[["N", "phi"]].tolist() == pytest.approx([size, phi], abs=5e-4)
        assert (
            results.adjusted_profile_likelihood(size + np.array([-0.01, 0, 0.01])).idxmax() == size
        )

    def test_census_size(self):
        results = quietly(cr.Mtb(CENSUS))
        assert results.params["N"] == pytest.approx(342808831.6, abs=0.05)
        assert results.params["phi"] == pytest.approx(1.531, abs=5e-4)
        grid = 342808832 + np.array([-10_000, 0, 10_000])
        assert results.adjusted_profile_likelihood(grid).idxmax() == grid[1]

    def test_victoria(self):
        assert quietly(cr.Mtb([19, 234, 231])).params[["N", "phi"]].tolist() == pytest.approx(
            [530.5, 0.090], rel=3e-3
        )

    def test_the_default_adjustment_warns_and_a_chosen_one_does_not(self):
        with pytest.warns(cr.AssumptionWarning, match="default adjustment is usually far too low"):
            results = cr.Mtb(LILONGWE).fit()
        assert "for phi from 0.5 to 4" in str(results.summary())
        for chosen in ({"k": 1.6}, {"delta": 0.99}):
            assert not any("far too low" in note for note in cr.Mtb(LILONGWE).fit(**chosen).notes)

    def test_the_curve_is_the_papers_less_a_constant(self):
        def printed(n):
            delta = mpmath.mpf("0.99")
            factorials = mpmath.loggamma(n + 1) - mpmath.loggamma(n - 190)
            logs = (delta - n - 1.5) * mpmath.log(n) + (delta - 1) * mpmath.log(n - 183)
            return float(factorials + logs + (n - 190.5) * mpmath.log(n - 191) + 191)

        bbm = cr.BBM(CHILD_DEATHS, independent="Female").fit()
        curve = bbm.adjusted_profile_likelihood([192, 203, 500], "Male", delta=0.99)
        with mpmath.workdps(40):
            np.testing.assert_allclose(curve, [printed(n) for n in (192, 203, 500)], rtol=1e-10)

    def test_the_profile_falls_and_the_modified_curve_rises(self):
        results = quietly(cr.Mtb(LILONGWE))
        assert (results.profile().diff().iloc[1:] < 0).all()
        assert (results.profile(kind="modified").diff().iloc[1:] > 0).all()
        assert results.adjusted_profile_likelihood().idxmax() == 378
        assert results.profile([300]).item() == -np.inf

    @pytest.mark.parametrize("settings", [{}, {"k": 2}, {"delta": 0.999}])
    def test_the_error_is_the_delta_method(self, settings):
        model, cells = cr.Mtb(URBAN), URBAN.counts[0]
        results = quietly(model, **settings)
        slope = numerical_jacobian(
            lambda x: results.analysis.estimator.sizes(x[None, None]).item(), cells
        )
        variance = slope**2 @ cells - (slope @ cells) ** 2 / results.params["N"]
        assert results.bse["N"] == pytest.approx(np.sqrt(variance), rel=1e-5)

    def test_the_summary_says_what_the_estimate_is(self):
        text = " ".join(str(quietly(cr.Mtb([30, 153, 8])).summary()).split())
        assert "a convention, not evidence about phi" in text
        assert "phi = 0.5 phi = 1 phi = 2" in text and "Total 207.4 231.8 280.6" in text

    def test_its_own_likelihood_sets_no_upper_limit(self):
        with pytest.warns(cr.IdentifiabilityWarning, match="no upper limit"):
            assert limits(cr.Mtb(LILONGWE).fit(k=1.6), method="profile")[1] == np.inf

    @pytest.mark.parametrize(
        ("cells", "settings"), [((20, 0, 5), {}), ((30, 153, 8), {"delta": 1})]
    )
    def test_no_maximum(self, cells, settings):
        with (
            pytest.warns(cr.IdentifiabilityWarning, match="only if delta < 1"),
            warnings.catch_warnings(),
        ):
            warnings.simplefilter("ignore", cr.AssumptionWarning)
            assert cr.Mtb(cells).fit(**settings).params["N"] == np.inf


class TestKnownDependence:
    def test_closed_forms(self):
        assert cr.Mtb([30, 153, 8], phi=2).fit().params["N"] == pytest.approx(
            183 + 2 * 8 * 183 / 30
        )
        assert cr.Mtb([30, 153, 8], phi=0.1).fit().params["N"] == 191
        assert cr.Mtb([30, 153, 8], odds_ratio=2).fit().params["N"] == pytest.approx(
            191 + 2 * 153 * 8 / 30
        )

    @pytest.mark.parametrize("known", [{"phi": 1}, {"odds_ratio": 1}])
    def test_no_dependence_is_mt(self, known):
        np.testing.assert_allclose(
            cr.Mtb(CHILD_DEATHS, **known).fit().population, cr.Mt(CHILD_DEATHS).fit().population
        )

    @pytest.mark.parametrize("known", [{"phi": 2}, {"odds_ratio": 3}])
    def test_errors_are_the_delta_method(self, known):
        cells = np.array([300.0, 500, 200])
        results = cr.Mtb(cells, **known).fit()
        slope = numerical_jacobian(
            lambda x: results.analysis.estimator.fit(x[None, None]).params[0], cells
        ).T
        expected = (slope * cells) @ slope.T - np.outer(
            slope @ cells, slope @ cells
        ) / results.params["N"]
        free = slice(3 if "phi" in known else 4)
        np.testing.assert_allclose(
            results.cov_params().iloc[free, free], expected[free, free], rtol=1e-5
        )

    def test_a_known_phi_is_not_tested(self):
        with pytest.raises(ValueError, match="given, not estimated"):
            cr.Mtb(LILONGWE, phi=2).fit().t_test("phi = 1")


def posterior_by_brute_force(cells, low, high, most):
    """Integrate the likelihood over p and phi on a grid, for every N."""
    x11, x10, x01 = cells
    sizes, n1 = np.arange(sum(cells), most), x11 + x10
    p = np.linspace(0, 1, 4001)[1:]
    phi = low + (np.clip(1 / p, low, high) - low) * np.linspace(0, 1, 401)[:, None]
    inner = integrate.simpson((phi * p) ** x11 * np.maximum(1 - phi * p, 0) ** x10, axis=0) * (
        phi[1] - phi[0]
    )
    outer = [
        np.sum(inner * p**x01 * (1 - p) ** f0 * np.where(p < 1, 1, 0.5))
        for f0 in sizes - sum(cells)
    ]
    logs = (
        special.gammaln(sizes + 1)
        - special.gammaln(sizes - sum(cells) + 1)
        + special.betaln(n1 + 1, sizes - n1 + 1)
    )
    weights = np.exp(logs - logs.max()) * outer / sizes
    return sizes, weights / weights.sum()


class TestBayes:
    def fit(self, table, phi_range=(0.1, 2)):
        return cr.Mtb(table).fit("bayes", phi_range=phi_range)

    def test_checked_values(self):
        lilongwe, urban = self.fit(LILONGWE), self.fit(URBAN)
        sizes, chances = posterior_by_brute_force((192, 132, 24), 0.1, 2, 600)
        assert lilongwe.params["N"] == pytest.approx(376.0, abs=0.05)
        assert lilongwe.bse["N"] == pytest.approx(
            np.sqrt(chances @ (sizes - chances @ sizes) ** 2), rel=1e-5
        )
        assert lilongwe.bse["N"] == pytest.approx(19.06, abs=0.005)
        assert lilongwe.quantiles().loc["Total"].tolist() == [349, 374, 417]
        every = urban.posterior(np.arange(2765, 6000))
        assert urban.params["N"] == pytest.approx(every @ every.index / every.sum(), abs=0.005)
        assert urban.params["N"] == pytest.approx(3259.65, abs=0.005)
        assert urban.quantiles().loc["Total"].tolist() == [2784, 3228, 3850]
        assert limits(urban) == [2784, 3850]

    @pytest.mark.sweep
    @pytest.mark.parametrize("cells", [(12, 9, 7), (8, 3, 0), (6, 0, 4), (5, 30, 60)])
    def test_the_curve_is_the_integral_of_the_likelihood(self, cells):
        results = quietly(cr.Mtb(cells), method="bayes", phi_range=(0.5, 2))
        sizes, expected = posterior_by_brute_force(cells, 0.5, 2, 4000)
        np.testing.assert_allclose(
            results.posterior(sizes[:500]), expected[:500], atol=1e-3 * expected.max()
        )
        assert results.params["N"] == pytest.approx(sizes @ expected, rel=1e-3)
        assert results.quantiles(0.5).iloc[0, 0] == sizes[np.searchsorted(expected.cumsum(), 0.5)]

    def test_census_size_reaches_the_limit(self):
        # With no sampling noise left, N = n1 + phi x01/c and the density falls as 1/N².
        least, most = 276_500_000, 196_000_000 + 2 * 80_500_000 * 1960 / 1645
        results = self.fit(CENSUS)
        assert results.params["N"] == pytest.approx(
            np.log(most / least) / (1 / least - 1 / most), rel=1e-5
        )
        assert results.quantiles(0.5).iloc[0, 0] == pytest.approx(
            2 / (1 / least + 1 / most), rel=1e-5
        )
        assert len(results.posterior()) == 5000

    def test_the_total_is_the_convolution(self):
        results = self.fit(CHILD_DEATHS + cr.Table(192, 132, 24, ["Other"]))
        curves = [
            results.posterior(np.arange(3000), label).to_numpy()
            for label in results.population.index[:3]
        ]
        cumulative = np.convolve(np.convolve(*curves[:2]), curves[2]).cumsum()
        assert limits(results) == np.searchsorted(cumulative, [0.025, 0.975]).tolist()

    def test_a_range_that_the_data_rule_out(self):
        with pytest.raises(cr.DataError, match="contradicts"):
            self.fit(URBAN, (0.1, 0.5))

    def test_no_overlap_has_no_variance(self):
        with pytest.warns(cr.IdentifiabilityWarning, match="no standard error"):
            assert self.fit([0, 20, 15]).bse["N"] == np.inf


@pytest.mark.parametrize(
    ("options", "settings", "message"),
    [
        ({"phi": 2, "odds_ratio": 2}, {}, "not both"),
        ({"phi": -1}, {}, "phi must be a number above 0"),
        ({}, {"method": "mle"}, "no maximum likelihood"),
        ({"phi": 2}, {"method": "adpl"}, "method must be one of 'mle'"),
        ({}, {"k": 1, "delta": 0.9}, "not both"),
        ({}, {"k": 0}, "k must be"),
        ({"phi": 2}, {"k": 1}, "belong to method='adpl'"),
        ({}, {"method": "bayes"}, "needs phi_range"),
        ({}, {"method": "bayes", "phi_range": (2, 1)}, "high end"),
        ({}, {"phi_range": (1, 2)}, "belongs to method='bayes'"),
    ],
)
def test_bad_mtb_options(options, settings, message):
    with pytest.raises(ValueError, match=message):
        cr.Mtb(LILONGWE, **options).fit(**settings)


def test_p1_has_binomial_noise_once_a_posterior_fixes_n():
    results = cr.Mtb([192, 132, 24]).fit("bayes", phi_range=(1, 2))
    (size, p1), cov = results.params[["N", "p1"]], results.cov_params()
    given_size = cov.loc["p1", "p1"] - cov.loc["p1", "N"] ** 2 / cov.loc["N", "N"]
    assert given_size == pytest.approx(p1 * (1 - p1) / size)
