import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

import capturerecap as cr
from capturerecap.models.two_lists.adjusted_mt import AdjustedMt
from capturerecap.models.two_lists.adjustment import Adjustment
from capturerecap.models.two_lists.one_stratum import OneStratum
from tests.helpers import limits


class TestMt:
    def test_checked_values(self):
        row = cr.Mt.from_formula("~ 1", cr.datasets.porto_alegre()).fit().population.loc["Total"]
        assert row.iloc[1:5].tolist() == pytest.approx([320.294, 58.77, 234.66, 484.95], abs=5e-3)
        with pytest.warns(cr.IdentifiabilityWarning, match="nobody was in both"):
            results = cr.Mt([0, 20, 30]).fit()
        assert results.params["N"] == np.inf
        assert limits(results) == pytest.approx([337.7, np.inf], abs=0.05)

    def test_llf_and_aic_are_the_poisson_fit(self):
        glm = sm.GLM([17, 38, 82], [[1, 1, 1], [1, 1, 0], [1, 0, 1]], sm.families.Poisson())
        results = cr.Mt([17, 38, 82]).fit()
        llf = glm.family.loglike(glm.endog, glm.endog * 1.0)
        assert (results.llf, results.aic) == pytest.approx((llf, 6 - 2 * llf))

    @pytest.mark.parametrize(
        ("cells", "method", "kind", "peak"),
        [
            ((15, 173, 7), "profile", "profile", 269),
            ((15, 173, 7), "modified", "modified", 275),
            ((39, 290, 39), "modified", "modified", 658),
        ],
    )
    def test_curves_peak_where_checked(self, cells, method, kind, peak):
        results = cr.Mt(cells).fit(method)
        assert results.profile(np.arange(sum(cells), 900), kind=kind).idxmax() == peak
        assert round(results.params["N"]) == peak

    @pytest.mark.parametrize("adjustment", [{"delta": 0.5}, {"delta": 1.0}, {"k": 40}, {}])
    def test_the_adjusted_curve_is_the_papers(self, adjustment):
        results = cr.Mt([15, 173, 7]).fit("adpl", **adjustment)
        size = results.params["N"]
        delta = adjustment.get("delta", 1 - adjustment.get("k", 4 * 173 / 188) / size)
        grid = size + np.array([-40, -0.01, 0, 0.01, 60])
        printed = (
            special.gammaln(grid + 1)
            - special.gammaln(grid - 194)
            + (2 * delta - 3 - 2 * grid) * np.log(grid)
        )
        printed += sum((grid - n + 0.5) * np.log(grid - n) for n in (188, 22))
        curve = results.adjusted_profile_likelihood(grid).to_numpy()
        np.testing.assert_allclose(np.diff(curve), np.diff(printed), atol=1e-9)
        assert curve.argmax() == 2

    @given(
        st.tuples(*[st.integers(1, 3000)] * 3),
        st.sampled_from([{}, {"k": 9}, {"delta": 0.2}, {"delta": 1.5}]),
    )
    def test_the_quick_adjusted_estimate_is_the_general_searchs(self, cells, adjustment):
        estimator, counts = (
            AdjustedMt(adjustment=Adjustment(**adjustment)),
            np.array([[cells]], dtype=float),
        )
        with np.errstate(all="ignore"):
            searched = counts.sum() + OneStratum._unseen(estimator, counts)[0]
        np.testing.assert_allclose(estimator.sizes(counts), searched, rtol=1e-6)

    @pytest.mark.parametrize("model", [cr.Mt, cr.Petersen])
    def test_many_small_strata_warn_of_their_summed_bias(self, model):
        table = cr.simulation.mt([100] * 1000, 0.5, 0.5).table(0)
        with pytest.warns(cr.AssumptionWarning, match="too high by about 1,[01]"):
            total = model(table).fit().population["estimate"].iloc[-1]
        assert total - cr.Chapman(table).fit().params.sum() == pytest.approx(1050, rel=0.05)

    def test_nobody_missed_still_has_an_interval(self):
        results = cr.Mt([10, 20, 0]).fit()
        assert results.params.tolist() == pytest.approx([30, 1, 1 / 3])
        for method in ("log", "wald"):
            assert limits(results, method=method) == limits(results, method="profile")
        assert "replaced by likelihood intervals" in " ".join(
            str(results.summary(method="log")).split()
        )

    @pytest.mark.slow
    @given(st.tuples(*[st.integers(1, 10**10)] * 3))
    def test_swapping_the_lists_changes_nothing(self, cells):
        first, second = (
            cr.Mt([cells[0], *order]).fit().population for order in (cells[1:], cells[:0:-1])
        )
        np.testing.assert_allclose(first, second, rtol=1e-4)
        assert first["estimate"].item() == pytest.approx(
            sum(cells) + cells[1] * cells[2] / cells[0]
        )
