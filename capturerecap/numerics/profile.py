"""Profile likelihood curves and limits for the size of a stratum or a sum of strata."""

import numpy as np

from capturerecap.numerics.arrays import Array, ignore_float_errors, slices
from capturerecap.numerics.loss import infinite_size, stands_for_infinity
from capturerecap.numerics.roots import find_root
from capturerecap.numerics.surface import Point, Surface
from capturerecap.numerics.surface_search import (
    descend,
    improve,
    minimize,
    multiplier,
    with_group_total,
)
from capturerecap.numerics.tolerances import LEAST_EXCESS, ROUNDING

#: How many standard errors either side of the estimate a curve is drawn by default.
CURVE_REACH = 3.5
# The signed root of the likelihood ratio is matched to z this closely.
_ROOT_TOLERANCE = 1e-5
# Keeps that root, a divisor, off zero at the maximum itself.
_LEAST_DROP = 1e-20
# A minimum this far inside the cut-off is another one, to be followed outwards.
_WELL_INSIDE = 1e-3
# How many times a limit may move on to another local minimum.
_MOST_ROUNDS = 8
# Lets a stratum with no excess share in a growing total.
_SHARE_OF_FLOOR = 1e-3
# Where to look for a second maximum: shares of the way, in logs, from a limit to f0 = x0.
_PROBES = np.array([0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 1.0])


def _moved(point: Point, floor: Array, group: Array, total: Array) -> Point:
    """Guess the minimum at a new total: every stratum grows or shrinks with the group."""
    excess = point.excess
    old = (excess * group).sum(0)
    weight = excess + _SHARE_OF_FLOOR * floor + 0.3
    grown = excess + weight * (total - old) / (weight * group).sum(0)
    shrunk = excess * np.maximum(total / old, np.where(group, 0, 0.05))
    excess = np.maximum(np.where(total > old, grown, shrunk), LEAST_EXCESS)
    return point._replace(excess=with_group_total(excess, group, total))


def _within_reach(best: Point, floor: Array) -> Point:
    """Bring infinite strata back to a size from which Newton's method can start."""
    infinite = stands_for_infinity(best.excess, floor.sum(0))
    return best._replace(excess=np.where(infinite, 3 * floor + 1, best.excess))


def _loss_at(surface: Surface, tables: Array, best: Point, group: Array, size: Array) -> Array:
    """Return the least loss at which each row's `group` has the given size."""
    floor = surface.floor[:, tables]
    total = np.maximum(size - (floor * group).sum(0), LEAST_EXCESS * group.sum(0))
    start = _moved(_within_reach(best, floor), floor, group, total)
    return minimize(surface, tables, start, group).loss


@ignore_float_errors
def profile_loss(surface: Surface, best: Point, group: Array, sizes: Array) -> Array:
    """Return the first table's profile loss at each size of `group`; inf below the least."""
    loss = np.empty(len(sizes))
    for piece in slices(len(sizes), len(group), 2**13):
        tables = np.zeros(len(sizes[piece]), dtype=int)
        in_group = np.repeat(group[:, None], len(tables), axis=1)
        loss[piece] = _loss_at(surface, tables, best.take(tables), in_group, sizes[piece])
    return np.where(sizes < surface.floor[group].sum() * (1 - ROUNDING), np.inf, loss)


def _crossing(
    surface: Surface,
    tables: Array,
    point: Point,
    group: Array,
    least: Array,
    side: Array,
    z: Array,
    inside: Array,
    start: Array,
) -> Array:
    """Follow `point`, in place, from the log total `inside` out to the cut-off."""
    floor = surface.floor[:, tables]
    end = np.log(np.where(side > 0, infinite_size(floor.sum(0)), LEAST_EXCESS * group.sum(0)))

    def signed_root(rows: Array, log_total: Array) -> tuple[Array, Array]:
        in_group, total = group[:, rows], np.exp(log_total)
        found = descend(
            surface,
            tables[rows],
            _moved(point.take(rows), floor[:, rows], in_group, total),
            in_group,
        )
        point.put(rows, found)
        slope = multiplier(found.excess, found.slope, in_group)
        root = np.sqrt(2 * np.maximum(found.loss - least[rows], _LEAST_DROP))
        return side[rows] * (root - z[rows]), side[rows] * slope * total / root

    low, high = np.minimum(inside, end), np.maximum(inside, end)
    return find_root(signed_root, np.clip(start, low, high), low, high, _ROOT_TOLERANCE)


def _past_a_valley(
    surface: Surface,
    tables: Array,
    point: Point,
    group: Array,
    cutoff: Array,
    side: Array,
    log_total: Array,
) -> Array:
    """Look past an upper limit, which may be only the valley between two maxima.

    Moves `point` and `log_total`, in place, to the farthest probe within the
    cut-off, and returns which rows moved.
    """
    floor = (surface.floor[:, tables] * group).sum(0)
    near = np.flatnonzero((side > 0) & (np.exp(log_total) < floor / 2))
    moved = np.zeros(len(tables), dtype=bool)
    if len(near):
        rows = np.tile(near, len(_PROBES))
        share = np.repeat(_PROBES, len(near))
        probe = (1 - share) * np.log1p(np.exp(log_total[rows])) + share * np.log1p(floor[rows])
        in_group = group[:, rows]
        start = _moved(point.take(rows), surface.floor[:, tables[rows]], in_group, np.expm1(probe))
        found = minimize(surface, tables[rows], start, in_group)
        for indices in np.split(np.arange(len(rows)), len(_PROBES)):
            good = indices[found.loss[indices] < cutoff[near]]
            point.put(rows[good], found.take(good))
            log_total[rows[good]], moved[rows[good]] = np.log(np.expm1(probe[good])), True
    return moved


@ignore_float_errors
def profile_limits(
    surface: Surface, tables: Array, best: Point, group: Array, z: float | Array
) -> tuple[Array, Array]:
    """Return the smallest and largest size of each row's `group` with loss within z²/2.

    `best` is the global minimum. Where the sizes within the cut-off do not form
    one interval, the limits span them.
    """
    count, z = len(tables), z + np.zeros(len(tables))
    twice = np.tile(np.arange(count), 2)
    cutoff = (best.loss + z * z / 2)[twice]
    floor = surface.floor[:, tables]
    base = (floor * group).sum(0)
    fitted = (best.excess * group).sum(0)
    end_loss = np.concatenate(
        [
            _loss_at(surface, tables, best, group, base),
            surface.at_infinity(tables, best, group).loss,
        ]
    )
    end_loss[count:][stands_for_infinity(fitted, floor.sum(0))] = -np.inf
    total = np.repeat([0.0, np.inf], count)

    pending = np.flatnonzero(~(end_loss <= cutoff))
    rows = twice[pending]
    side: Array = np.where(pending < count, -1.0, 1.0)
    point = _within_reach(best, floor).take(rows)
    inside: Array = np.log(fitted[rows])
    guess = (point.excess * group[:, rows]).sum(0)
    start: Array = np.log(guess + (side > 0)) + side * z[rows] * 2 / np.sqrt(guess + 4)
    for _ in range(_MOST_ROUNDS):
        if not len(rows):
            break
        in_group = group[:, rows]
        inside = _crossing(
            surface, tables[rows], point, in_group, best.loss[rows], side, z[rows], inside, start
        )
        total[pending] = np.exp(inside)
        # Another local minimum may still be within the cut-off here: follow it outwards.
        improve(surface, tables[rows], point, in_group)
        within = point.loss < cutoff[pending] - _WELL_INSIDE
        if surface.can_peak_at_zero:
            within |= _past_a_valley(
                surface, tables[rows], point, in_group, cutoff[pending], side, inside
            )
        again = np.flatnonzero(within)
        pending, rows, side = pending[again], rows[again], side[again]
        point, start, inside = point.take(again), inside[again], inside[again]
    return base + total[:count], base + total[count:]
