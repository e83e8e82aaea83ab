"""Roots of many increasing functions at once.

SciPy's elementwise solver needs a bracket and takes no derivative, and costs
several times as much on both a single fit and a large batch.
"""

from collections.abc import Callable

import numpy as np

from capturerecap.numerics.arrays import Array
from capturerecap.numerics.tolerances import GUARD

# On the log scale, so that one step multiplies by at most 20.
_LONGEST_STEP = 3.0
# Bisection alone would need about 50.
_MAX_STEPS = 200
# A narrower bracket is a point, but for rounding.
_NARROWEST_BRACKET = 1e-13
# A step that shrinks by less than this is making no headway, and gives way to bisection.
_SLOW_SHRINKING = 0.7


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
        step = np.fmin(np.abs(value) / np.fmax(slope, GUARD), _LONGEST_STEP)
        trial = np.where(above, x - step, x + step)
        inside = (trial >= low) & (trial <= high)
        close = np.abs(value) < tolerance
        bisect = ~inside | ((step > _SLOW_SHRINKING * last_step) & (high - low < 2 * _LONGEST_STEP))
        trial = np.where(bisect, np.where(close, x, (low + high) / 2), trial)
        last_step, x = np.abs(trial - x), trial
        done = close | (high - low < _NARROWEST_BRACKET)
        if done.any():
            root[rows[done]] = x[done]
            keep = np.flatnonzero(~done)
            rows, x, low, high, last_step = (a[keep] for a in (rows, x, low, high, last_step))
    root[rows] = x
    return root
