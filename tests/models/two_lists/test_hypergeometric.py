import numpy as np
import pytest
from scipy import stats

import capturerecap as cr
from capturerecap.models.two_lists import hypergeometric
from tests.helpers import limits, quietly


@pytest.mark.parametrize(
    "cells", [(57, 52, 120), (1, 19, 14), (45, 5, 3), (10, 20, 0), (0, 20, 15), (3, 0, 0)]
)
def test_limits_are_the_last_sizes_not_rejected(cells):
    overlap, n1, n2 = cells[0], cells[0] + cells[1], cells[0] + cells[2]
    lower, upper = limits(quietly(cr.Petersen(cr.Table(*cells))), method="hypergeometric")
    assert stats.hypergeom.cdf(overlap, lower, n1, n2) > 0.025
    assert lower == sum(cells) or stats.hypergeom.cdf(overlap, lower - 1, n1, n2) <= 0.025
    if overlap:
        tails = stats.hypergeom.sf(overlap - 1, [upper, upper + 1], n1, n2)
        assert tails[0] > 0.025 >= tails[1]
    else:
        assert upper == np.inf


def test_the_normal_tail_takes_over_smoothly():
    size, n1, n2 = (np.array([x], dtype=float) for x in (5e6, 4e5, 7e5))
    values, weights = hypergeometric.overlap_law(size, n1, n2)
    for overlap in (55_580.0, 56_000.0, 56_420.0):
        found = hypergeometric._at_most(np.array([overlap]), size, n1, n2)
        assert found[0] == pytest.approx(weights[values <= overlap].sum(), abs=1e-6)


def test_census_counts_agree_with_the_likelihood_interval():
    results = cr.Petersen(cr.Table(3e9, 2e9, 4e9)).fit()
    assert limits(results, method="hypergeometric") == pytest.approx(
        limits(results, method="profile"), abs=20
    )


def test_fractional_counts_are_refused():
    with pytest.warns(cr.DataWarning, match="fractional"):
        table = cr.Table(10.5, 20, 30)
    with pytest.raises(cr.DataError, match="whole counts"):
        cr.Petersen(table).fit().get_population(method="hypergeometric")
