import numpy as np
import pytest

import capturerecap as cr
from tests.helpers import VOLES


def test_wolter_without_a_solution_or_floored():
    with pytest.warns(cr.AssumptionWarning, match="Q = r"):
        results = cr.Wolter(
            [(10, 20, 10), (20, 20, 10)], ratio={0: 2, 1: 1}, dependence="common"
        ).fit()
    assert np.isinf(results.params).all()
    for options in ({"dependence": "common"}, {"independent": "Female"}):
        with pytest.warns((cr.AssumptionWarning, cr.IdentifiabilityWarning)) as caught:
            results = cr.Wolter(VOLES, ratio={"Male": 0.9, "Female": 1}, **options).fit()
        assert "raised to that number" in str(caught[0].message)
        assert results.params["N[Male]"] == 77


def test_wolter_needs_its_ratio_and_two_strata():
    with pytest.raises(ValueError, match="relative size"):
        cr.Wolter(VOLES, independent="Female")
    with pytest.raises(cr.DataError, match="exactly two strata"):
        cr.Wolter([(1, 2, 3)] * 3, ratio=dict.fromkeys(range(3), 1), dependence="common")


def test_wolter_scales_by_all_the_independent_strata():
    table = cr.Table([20, 10, 30], [20, 30, 10], [20, 20, 10], ["a", "b", "c"])
    model = cr.Wolter(table, ratio={"a": 1, "b": 2, "c": 6}, independent=["a", "b"])
    assert model.fit().params["N[c]"] == pytest.approx((80 + 120) / 3 * 6)
