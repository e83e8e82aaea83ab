"""The true dependence of a pair of lists, and whether it is as BBM-DRS assumes.

Counts here are complete: (..., 4), in the order x11, x10, x01, x00.
"""

import numpy as np
import pandas as pd
from scipy import special

from capturerecap.backtesting.cases import Case
from capturerecap.numerics.arrays import Array, ignore_float_errors

#: What BBM-DRS takes to be equal across the strata: the first in both models, alpha in Model II.
ASSUMPTIONS = ("equal_coverage", "equal_alpha", "equal_odds_ratio")


@ignore_float_errors
def true_dependence(counts: Array) -> dict[str, Array]:
    """Return list 1's coverage, and the three measures of dependence."""
    x11, x10, x01, x00 = np.moveaxis(counts, -1, 0)
    c, p = x11 / (x11 + x10), x01 / (x01 + x00)
    return {
        "p1": (x11 + x10) / counts.sum(-1),
        "alpha": c - p,
        "odds_ratio": x11 * x00 / (x10 * x01),
        "phi": c / p,
    }


def _pvalue(statistic: float, strata: int) -> float:
    return float(special.chdtrc(strata - 1, statistic)) if strata > 1 else np.nan


def _test_of_equality(values: Array, variances: Array) -> float:
    """Return the p-value of Cochran's Q."""
    if len(values) < 2:
        return np.nan
    mean = np.average(values, weights=1 / variances)
    return _pvalue(((values - mean) ** 2 / variances).sum(), len(values))


@ignore_float_errors
def pvalues_of_assumptions(counts: Array) -> dict[str, float]:
    """Return a p-value for each of `ASSUMPTIONS`, from the counts of the strata."""
    counts = counts[counts.any(-1)]
    size, n1 = counts.sum(-1), counts[:, :2].sum(-1)
    p1 = n1.sum() / size.sum()
    coverage = _pvalue(((n1 - size * p1) ** 2 / (size * p1 * (1 - p1))).sum(), len(counts))
    # Dependence is undefined where list 1 has everyone or nobody. A half keeps each cell positive.
    filled = counts[(n1 > 0) & (n1 < size)] + 0.5
    x11, x10, x01, x00 = filled.T
    c, p = x11 / (x11 + x10), x01 / (x01 + x00)
    alpha = _test_of_equality(c - p, c * (1 - c) / (x11 + x10) + p * (1 - p) / (x01 + x00))
    odds_ratio = _test_of_equality(np.log(x11 * x00 / (x10 * x01)), (1 / filled).sum(-1))
    return dict(zip(ASSUMPTIONS, (coverage, alpha, odds_ratio), strict=True))


def by_stratum(cases: list[Case]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the truth in each stratum of each pair, and the tests. Each list is list 1 in turn."""
    values, tests = [], []
    for case in cases:
        for order, columns in ((1, [0, 1, 2, 3]), (-1, [0, 2, 1, 3])):
            counts = case.complete_counts[:, columns]
            names = {"reference": case.reference, "lists": " + ".join(case.table.lists[::order])}
            sizes = {"stratum": case.table.strata, "truth": case.truth}
            values.append(pd.DataFrame(names | sizes | true_dependence(counts)))
            tests.append(names | pvalues_of_assumptions(counts))
    return pd.concat(values, ignore_index=True), pd.DataFrame(tests)
