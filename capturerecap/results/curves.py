"""Likelihood curves in N, on a grid that the user may leave to us."""

from typing import Any

import numpy as np
import pandas as pd

from capturerecap.checks import check_number
from capturerecap.estimation import adjusted
from capturerecap.estimation.arrays import Array, quiet
from capturerecap.estimation.one_stratum import Independent


def size_grid(sizes: Any, observed: float, lower: float, upper: float, most: int = 500) -> Array:
    """Return the user's sizes, or at most `most` whole ones that span `lower` to `upper`."""
    if sizes is None:
        if not np.isfinite(upper):
            upper = lower + max(20 * (lower - observed), 3 * observed, 10)
        first, last = max(np.floor(lower), np.ceil(observed)), np.ceil(upper) + 1
        return np.unique(np.round(np.linspace(first, last, most)))
    grid = np.atleast_1d(np.asarray(sizes, dtype=float))
    if grid.ndim > 1 or not len(grid) or not np.isfinite(grid).all():
        raise ValueError("N must be a finite number or a flat sequence of them.")
    return grid


def as_curve(values: Array, grid: Array, name: str) -> pd.Series:
    """Index a curve by N."""
    return pd.Series(values, pd.Index(grid, name="N"), name=name)


def read_adjustment(k: Any, delta: Any, for_mtb: bool) -> adjusted.Adjustment:
    """Check the user's k or delta."""
    if k is not None and delta is not None:
        raise ValueError("Give k or delta, not both: delta = 1 - k/N.")
    if k is not None:
        return adjusted.Adjustment(k=check_number("k", k, 0, closed=not for_mtb))
    if delta is not None:
        delta = check_number("delta", delta, -np.inf)
    return adjusted.Adjustment(delta=delta)


@quiet
def stratum_curve(
    cells: Array, sizes: Any, kind: str, adjustment: adjusted.Adjustment, for_mtb: bool
) -> pd.Series:
    """Return one stratum's curve as Chatterjee and Mukherjee define it, for Mt or Mtb."""
    counts, observed = cells[None, None], cells.sum()
    if for_mtb:
        size = adjusted.AdjustedMtb(adjustment).sizes(counts)
        span = np.floor(observed) + 1, observed + 4 * (size[0, 0] - observed) + 10
    else:
        size = adjusted.AdjustedMt(adjustment=adjustment).sizes(counts)
        plain = Independent()
        lower, upper = plain.limits(counts, plain.fit(counts), [np.array([0])], 3.5)
        span = lower[0, 0], upper[0, 0]
    grid = size_grid(sizes, observed, *span)
    unseen = grid - observed
    gap = float(adjustment.gap(counts, size)[0, 0]) if kind == "adjusted" else 0.0
    if kind == "profile":
        repeated = np.tile(cells, (len(grid), 1))
        values = np.where(
            unseen >= 0, adjusted.saturated_loglike(repeated, unseen, "exact"), -np.inf
        )
    else:
        values = (adjusted.mtb_curve if for_mtb else adjusted.mt_curve)(cells, unseen, gap)
    return as_curve(values, grid, kind)
