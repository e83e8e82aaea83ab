"""Minimise many `Surface` losses at once by Newton's method, within their bounds.

The Hessian is diagonal but for two rows, so a step costs O(strata).
"""

import numpy as np

from capturerecap.numerics.arrays import Array
from capturerecap.numerics.surface import Point, Slopes, Surface
from capturerecap.numerics.tolerances import (
    EQUAL,
    LEAST_EXCESS,
    MAXITER,
    MOST_ALPHA,
    NEARLY_INFINITE,
    NEARLY_ZERO,
    ROUNDING,
    SAME_LOSS,
    SQUARE_GUARD,
    WIDE_GUARD,
)

# A search ends when a step is predicted to lower the loss by less than this,
_LEAST_GAIN = 1e-11
# or has been shortened to this share of its length.
_LEAST_STEP_SCALE = 1e-9
# The relative rounding error of a loss.
_LOSS_NOISE = 1e-13
# Armijo's rule: the share of its promised gain that a step must deliver.
_SUFFICIENT_GAIN = 1e-4
# One step leaves at least this share of the distance to a bound.
_DISTANCE_KEPT = 1e-3
# Where the loss is not convex, a curvature is raised to this share of its size.
_LEAST_CURVATURE_SHARE = 1e-8
# A last step is taken untested if it moves each excess by less than this share of it
_SAFE_RELATIVE_STEP = 1e-3
# plus this,
_SAFE_ABSOLUTE_STEP = 1e-6
# and alpha by less than this share of 1 - alpha.
_SAFE_ALPHA_STEP = 1e-4
# How many times a better minimum may prompt a new round of starts.
_MOST_ROUNDS = 10


def with_group_total(excess: Array, group: Array, total: Array) -> Array:
    """Rescale the strata in `group` so that their excesses sum to `total`."""
    return np.where(group, excess * (total / (excess * group).sum(0)), excess)


def multiplier(excess: Array, slope: Array, group: Array) -> Array:
    """Return the slope of the loss in the group's total."""
    weight = excess * group
    return (weight * slope).sum(0) / weight.sum(0)


def _direction(
    excess: Array, alpha: Array, sign: Array, at: Slopes, group: Array | None, pivot: Array | None
) -> tuple[Array, Array, Array]:
    """Return a descent step in the excesses and alpha, and the gain it promises."""
    slope, curvature = at.slope, at.curvature
    if group is not None:
        slope = slope - group * multiplier(excess, slope, group)
    if pivot is not None:
        curvature = curvature + 2 * slope / (excess + pivot)
    # Coleman and Li's scaling: a variable pushed at its bound slows as it gets there.
    room = np.maximum(excess - LEAST_EXCESS, WIDE_GUARD)
    # The second term keeps a step on a flat stretch to twenty times the excess.
    least = _LEAST_CURVATURE_SHARE * np.abs(curvature) + np.abs(slope) / (20 * (excess + 1))
    least += SQUARE_GUARD
    inverse = 1 / (np.maximum(curvature, least) + np.maximum(slope, 0) / room)
    share = None if group is None else group * inverse / (group * inverse).sum(0)

    def solve(vector: Array) -> Array:
        if share is not None:
            vector = vector - group * (share * vector).sum(0)
        return vector * inverse

    alpha_room = np.maximum(np.where(at.alpha_slope > 0, alpha, MOST_ALPHA - alpha), WIDE_GUARD)
    stiffness = at.alpha_curvature + np.abs(at.alpha_slope) / alpha_room + NEARLY_ZERO
    alpha_unit = np.abs(sign) / np.sqrt(stiffness)
    root = np.sqrt(at.coupling)
    cross = at.cross * alpha_unit
    by_slope, by_one, by_cross = solve(slope), solve(np.ones_like(slope)), solve(cross)

    # The 2 x 2 Schur complement, shifted where it is not positive definite.
    m11 = 1 - at.coupling * by_one.sum(0)
    m12 = root * by_cross.sum(0)
    m22 = 1 - (cross * by_cross).sum(0)
    half = (m11 - m22) / 2
    smallest = (m11 + m22) / 2 - np.sqrt(half * half + m12 * m12)
    shift = np.maximum(-2 * smallest, 0) + ROUNDING
    m11, m22 = m11 + shift, m22 + shift
    r1 = -root * by_slope.sum(0)
    r2 = (cross * by_slope).sum(0) - at.alpha_slope * alpha_unit
    determinant = m11 * m22 - m12 * m12
    u, v = (m22 * r1 - m12 * r2) / determinant, (m11 * r2 - m12 * r1) / determinant
    step = by_one * (u * root) - by_slope - by_cross * v
    alpha_step = v * alpha_unit
    return step, alpha_step, -(slope * step).sum(0) - at.alpha_slope * alpha_step


def _advance(excess: Array, step: Array, pivot: Array | None) -> Array:
    if pivot is not None:
        step = step / (1 - step / (excess + pivot))
    return np.maximum(np.maximum(excess + step, _DISTANCE_KEPT * excess), LEAST_EXCESS)


def descend(
    surface: Surface,
    tables: Array,
    start: Point,
    group: Array | None,
    maxiter: int = MAXITER,
    pinned: bool = False,
) -> Point:
    """Find the nearest minimum, holding the total excess of each row's `group` fixed.

    If `pinned`, strata with no excess stay so.
    """
    rows: Array = np.arange(len(tables))
    result = start.take(rows)
    excess, alpha, sign = start[:3]
    pivot = None if group is not None or surface.pivot is None else surface.pivot[:, tables]
    total = None if group is None else (excess * group).sum(0)
    at = surface.evaluate(tables, excess, alpha, sign)
    scale: Array = np.ones(len(rows))
    for iteration in range(maxiter + 1):
        if pinned:
            at = at._replace(
                curvature=np.where(excess <= 2 * LEAST_EXCESS, NEARLY_INFINITE, at.curvature)
            )
        step, alpha_step, gain = _direction(excess, alpha, sign, at, group, pivot)
        length = scale
        if pivot is not None:
            length = scale / np.maximum((step / (excess + pivot)).max(0) / 0.9, 1)
        new_excess = _advance(excess, length * step, pivot)
        if group is not None and total is not None:
            new_excess = with_group_total(new_excess, group, total)
        new_alpha = np.clip(
            alpha + length * alpha_step, 0, MOST_ALPHA - _DISTANCE_KEPT * (1 - alpha)
        )
        new_alpha = np.where(alpha_step > 0, np.maximum(new_alpha, alpha), new_alpha)
        noise, promise = _LOSS_NOISE * np.abs(at.loss), length * gain
        settled = ~(gain > _LEAST_GAIN + noise) | (scale < _LEAST_STEP_SCALE)
        done = settled | (iteration == maxiter)
        if done.any():
            # So close to the minimum a short step is safe untested, and doubles the digits.
            short = _SAFE_RELATIVE_STEP * excess + _SAFE_ABSOLUTE_STEP
            safe = (np.abs(new_excess - excess) <= short).all(0) & (gain < SAME_LOSS)
            safe &= np.abs(new_alpha - alpha) < _SAFE_ALPHA_STEP * (1 - alpha)
            ended = np.flatnonzero(done)
            final = np.where(safe, new_excess, excess), np.where(safe, new_alpha, alpha)
            result.put(rows[ended], Point(*final, sign, at.loss, at.slope, settled).take(ended))
            keep = np.flatnonzero(~done)
            if not len(keep):
                break
            rows, tables, sign, scale, noise, promise = (
                a[keep] for a in (rows, tables, sign, scale, noise, promise)
            )
            excess, alpha, new_excess, new_alpha = (
                a.take(keep, axis=-1) for a in (excess, alpha, new_excess, new_alpha)
            )
            pivot, group, total = (
                None if a is None else a.take(keep, axis=-1) for a in (pivot, group, total)
            )
            at = Slopes(*(part.take(keep, axis=-1) for part in at))
        trial = surface.evaluate(tables, new_excess, new_alpha, sign)
        # A step that gains next to nothing of its promise is tried shorter next time.
        enough = trial.loss < at.loss - _SUFFICIENT_GAIN * promise
        scale = np.where(enough, np.minimum(4 * scale, 1), scale / 4)
        worse = np.flatnonzero(~(trial.loss < at.loss + noise))
        if len(worse):
            for new, old in zip((new_excess, new_alpha, *trial), (excess, alpha, *at), strict=True):
                new[..., worse] = old[..., worse]
        excess, alpha, at = new_excess, new_alpha, trial
    return result


def with_margin(loss: Array) -> Array:
    """Add what two searches for the same minimum may differ by."""
    return loss + SAME_LOSS + EQUAL * np.abs(loss)


def improve(
    surface: Surface, tables: Array, best: Point, group: Array | None, maxiter: int = MAXITER
) -> None:
    """Replace `best`, in place, by any lower minimum the surface's other starts lead to."""
    pending = np.arange(len(tables))
    for attempt in range(_MOST_ROUNDS):
        in_group = None if group is None else group[:, pending]
        starts = surface.other_starts(tables[pending], best.take(pending), in_group, attempt == 0)
        chosen = [np.flatnonzero(wanted) for wanted, _ in starts]
        if not any(len(rows) for rows in chosen):
            break
        rows = pending[np.concatenate(chosen)]
        parts = [point.take(index) for (_, point), index in zip(starts, chosen, strict=True)]
        start = Point(*(np.concatenate(part, axis=-1) for part in zip(*parts, strict=True)))
        if group is not None:
            in_group = group[:, rows]
            total = (best.excess * group).sum(0)[rows]
            start = start._replace(excess=with_group_total(start.excess, in_group, total))
        elif surface.can_peak_at_zero:
            # A minimum on the bound can be so shallow that the first step would leave it.
            bound = np.flatnonzero((start.excess <= LEAST_EXCESS).any(0) & (start.sign != 0))
            if len(bound):
                start.put(
                    bound,
                    descend(surface, tables[rows[bound]], start.take(bound), None, 3, pinned=True),
                )
        found = descend(surface, tables[rows], start, in_group, maxiter)
        order = np.lexsort((found.loss, rows))
        lowest = order[np.diff(rows[order], prepend=-1) > 0]
        lowest = lowest[with_margin(found.loss[lowest]) < best.loss[rows[lowest]]]
        pending = rows[lowest]
        if not len(pending):
            break
        best.put(pending, found.take(lowest))


def minimize(
    surface: Surface, tables: Array, start: Point, group: Array | None, maxiter: int = MAXITER
) -> Point:
    """Find the lowest minimum that `start` or the surface's other starts lead to."""
    best = descend(surface, tables, start, group, maxiter)
    improve(surface, tables, best, group, maxiter)
    return best


def minimize_globally(surface: Surface, start: Point, maxiter: int = MAXITER) -> Point:
    """Minimise every table's loss, infinity included. A tie goes to infinity."""
    tables = np.arange(len(start.loss))
    best = minimize(surface, tables, start, None, maxiter)
    far = surface.at_infinity(tables, best, np.ones(best.excess.shape, dtype=bool))
    infinite = np.flatnonzero(far.loss <= with_margin(best.loss))
    best.put(infinite, far.take(infinite))
    return best
