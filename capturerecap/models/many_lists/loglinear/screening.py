"""Bound a model's deviance on many bootstrap tables, to find the models that could win on each.

Any fitted means m give an upper bound. If a Newton step would change them by the shares u, then
m (1 + u) has the table's margins, and by duality the maximum is better than m by at most the sum
of m [(1 + u) log(1 + u) - u]. The steps start from the fit to the observed table, and a table is
left as soon as the model cannot win on it, which mostly takes one or two.
"""

import numpy as np

from capturerecap.models.many_lists.loglinear.poisson import CrossProducts
from capturerecap.numerics.arrays import Array, Limits
from capturerecap.numerics.tolerances import GUARD

# Bounds this close are left to the exact fit to tell apart.
_CLOSE = 0.05
# The allowance for each person of negative mean. On sparse tables the bound needed up to 23 of
# them, and never as much as itself again.
_PER_NEGATIVE = 30
# This is for the ridge, which can stall the last small steps.
_SLACK = 0.005
# After this many steps, so is any table that is still undecided.
_MOST_STEPS = 12
# No step multiplies a mean by more than e to this power.
_LONGEST_STEP = 2.0
# This share is added to the information's diagonal, which is singular if a term has no estimate.
_RIDGE = 1e-9


def _newton_step(products: CrossProducts, counts: Array, means: Array) -> Array:
    """Return the step in the log means, with each stratum's intercept profiled out.

    The arrays are (parts, tables, strata, cells), where parts have no coefficient in common.
    `means` may have one table that stands for all.
    """
    (parts, tables, strata, cells), matrix = means.shape, products.matrix
    totals, observed = means.sum(-1, keepdims=True) + GUARD, counts.sum(-1, keepdims=True)
    flat = means.reshape(-1, strata, cells)
    sums = np.swapaxes(np.swapaxes(flat, 0, 1) @ matrix.reshape(strata, cells, -1), 0, 1)
    information = products.whole_gram(flat.reshape(len(flat), -1))
    np.einsum("bii->bi", information)[:] *= 1 + _RIDGE
    information -= np.swapaxes(sums, 1, 2) @ (sums / totals.reshape(-1, strata, 1))
    np.einsum("bii->bi", information)[:] += _RIDGE
    score = (counts - means * (observed / totals)).reshape(parts, counts.shape[1], -1) @ matrix
    if tables == 1:
        step = score @ np.linalg.inv(information)
    else:
        step = np.linalg.solve(information, score.reshape(len(flat), -1, 1))
    change = (step.reshape(-1, matrix.shape[1]) @ matrix.T).reshape(counts.shape)
    change += (observed - totals - (means * change).sum(-1, keepdims=True)) / totals
    return change * (means > 0)


def _most_gain(means: Array, change: Array) -> Array:
    """Return each table's bound on what further steps can gain.

    It is a proof only if no mean would become negative. If some would, an allowance is added.
    """
    ratio = np.maximum(1 + change, GUARD)
    gain = (means * (ratio * np.log(ratio) - change)).sum((0, 2, 3))
    negative = (means * (ratio - 1 - change)).sum((0, 2, 3))
    return gain + np.minimum(_PER_NEGATIVE * negative, gain) + _SLACK


def loss_bounds(products: CrossProducts, counts: Array, start: Array, to_beat: Array) -> Limits:
    """Return bounds on half the deviance of each table, which are close unless above `to_beat`.

    `counts` is (parts, tables, strata, cells), and `start` has the observed fit as its one table.
    """
    lower, upper = np.full(len(to_beat), -np.inf), np.full(len(to_beat), np.inf)
    perfect = (counts * np.log(np.maximum(counts, GUARD)) - counts).sum((0, 2, 3))
    rows, means = np.arange(len(to_beat)), start
    for _ in range(_MOST_STEPS):
        change = _newton_step(products, counts, means)
        loss = perfect[rows] + (means - counts * np.log(means + GUARD)).sum((0, 2, 3))
        lower[rows] = np.fmax(lower[rows], loss - _most_gain(means, change))
        upper[rows] = np.fmin(upper[rows], loss)
        going = (lower[rows] <= to_beat[rows]) & (upper[rows] - lower[rows] > _CLOSE)
        if not going.any():
            break
        rows, counts, change = rows[going], counts[:, going], change[:, going]
        longest = np.maximum(change.max((2, 3), keepdims=True), _LONGEST_STEP)
        means = means if means is start else means[:, going]
        means = means * np.exp(change * (_LONGEST_STEP / longest))
    return np.minimum(lower, upper), upper
