"""Likelihood curves in N, on a given or a default grid."""

from typing import Any

import numpy as np
import pandas as pd

from capturerecap.numerics.arrays import Array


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
