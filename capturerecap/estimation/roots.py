"""Roots of many increasing functions at once.

SciPy's elementwise solver needs a bracket and takes no derivative, and costs
several times as much on both a single fit and a large batch.
"""

from collections.abc import Callable

import numpy as np

from capturerecap.estimation.arrays import Array

_LONGEST_STEP = 3.0
_MAX_STEPS = 200


def find_root(
    function: Callable[[Array, Array], tuple[Array, Array]],
    start: Array,
    low: Array,
    high: Array,
    tolerance: float,
) -> Array:
    """Solve `function` = 0 by Newton steps kept inside a shrinking bracket.

    `function(rows, x)` returns values and slopes for the problems in `rows`, and
    x is on a log scale. A row stops when its value is within `tolerance` of zero,
    after one last step. Without a sign change the result is `low` or `high`.
    """
    root = np.array(start, dtype=float)
    rows = np.arange(len(root))
    x, last_step = root.copy(), np.full(len(root), np.inf)
    for _ in range(_MAX_STEPS):
        if not len(rows):
            break
        value, slope = function(rows, x)
        above = ~(value <= 0)
        low, high = np.where(above, low, x), np.where(above, x, high)
        step = np.fmin(np.abs(value) / np.fmax(slope, 1e-300), _LONGEST_STEP)
        trial = np.where(above, x - step, x + step)
        inside = (trial >= low) & (trial <= high)
        close = np.abs(value) < tolerance
        bisect = ~inside | ((step > 0.7 * last_step) & (high - low < 2 * _LONGEST_STEP))
        trial = np.where(bisect, np.where(close, x, (low + high) / 2), trial)
        last_step, x = np.abs(trial - x), trial
        done = close | (high - low < 1e-13)
        if done.any():
            root[rows[done]] = x[done]
            keep = np.flatnonzero(~done)
            rows, x, low, high, last_step = (a[keep] for a in (rows, x, low, high, last_step))
    root[rows] = x
    return root
