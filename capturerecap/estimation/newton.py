"""Minimise many profile losses at once, within their bounds.

The variables are each stratum's *excess* (f0 above its least value) and at most
one shared dependence parameter; the capture probabilities are already profiled
out. The Hessian is diagonal but for two rows, so a step costs O(strata). Arrays
here are (strata, rows), a row being one problem, which keeps sums fast.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from capturerecap.estimation.arrays import Array

# The stand-in for an excess of zero, where log f0 would be infinite.
TINY = 1e-12
MAXITER = 200
_MOST_ALPHA = 1 - 1e-14
_GAIN = 1e-11


class Point(NamedTuple):
    """A value of the variables for each row. The dependence is ``sign * alpha``."""

    excess: Array
    alpha: Array
    sign: Array
    loss: Array
    slope: Array
    converged: Array

    @classmethod
    def at(cls, excess: Array, alpha: Array | float = 0.0, sign: Array | float = 0.0) -> "Point":
        """Make a point whose loss is not yet known."""
        zeros = np.zeros(excess.shape[-1])
        unknown = zeros + np.inf, np.zeros(excess.shape), zeros == 0
        return cls(np.maximum(excess, TINY), zeros + alpha, zeros + sign, *unknown)

    def take(self, rows: Array) -> "Point":
        """Copy the rows at the given positions."""
        return Point(*(part.take(rows, axis=-1) for part in self))

    def put(self, rows: Array, other: "Point") -> None:
        """Overwrite the rows at the given positions."""
        for part, new in zip(self, other, strict=True):
            part[..., rows] = new


class Slopes(NamedTuple):
    """A loss and its derivatives.

    The Hessian in the excesses is ``diag(curvature) - coupling``.
    """

    loss: Array
    slope: Array
    curvature: Array
    coupling: Array
    cross: Array
    alpha_slope: Array
    alpha_curvature: Array


Start = tuple[Array, Point]


class Surface(ABC):
    """The profile loss of a batch of tables."""

    #: N at zero excess, (strata, tables).
    floor: Array
    #: If set, free steps are straight in 1/(excess + pivot), as the model's ridge is.
    pivot: Array | None = None
    #: Whether log N! is taken in a form that can give a second maximum at f0 = 0.
    tilted: bool

    @abstractmethod
    def evaluate(self, tables: Array, excess: Array, alpha: Array, sign: Array) -> Slopes:
        """Evaluate the loss of the given tables, one for each row."""

    @abstractmethod
    def other_starts(
        self, tables: Array, point: Point, group: Array | None, first: bool
    ) -> list[Start]:
        """List starts that may lead to a lower minimum, each with the rows it is for."""

    @abstractmethod
    def at_horizon(self, tables: Array, best: Point, group: Array) -> Point:
        """Minimise the loss as the strata in `group` become infinite."""


def hold(excess: Array, group: Array, total: Array) -> Array:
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
    room = np.maximum(excess - TINY, 1e-200)
    least = 1e-8 * np.abs(curvature) + np.abs(slope) / (20 * (excess + 1)) + 1e-150
    inverse = 1 / (np.maximum(curvature, least) + np.maximum(slope, 0) / room)
    share = None if group is None else group * inverse / (group * inverse).sum(0)

    def solve(vector: Array) -> Array:
        if share is not None:
            vector = vector - group * (share * vector).sum(0)
        return vector * inverse

    alpha_room = np.maximum(np.where(at.alpha_slope > 0, alpha, _MOST_ALPHA - alpha), 1e-200)
    stiffness = at.alpha_curvature + np.abs(at.alpha_slope) / alpha_room + 1e-100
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
    shift = np.maximum(-2 * smallest, 0) + 1e-14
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
    return np.maximum(np.maximum(excess + step, 1e-3 * excess), TINY)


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
            at = at._replace(curvature=np.where(excess <= 2 * TINY, 1e100, at.curvature))
        step, alpha_step, gain = _direction(excess, alpha, sign, at, group, pivot)
        length = scale
        if pivot is not None:
            length = scale / np.maximum((step / (excess + pivot)).max(0) / 0.9, 1)
        new_excess = _advance(excess, length * step, pivot)
        if group is not None and total is not None:
            new_excess = hold(new_excess, group, total)
        new_alpha = np.clip(alpha + length * alpha_step, 0, _MOST_ALPHA - 1e-3 * (1 - alpha))
        new_alpha = np.where(alpha_step > 0, np.maximum(new_alpha, alpha), new_alpha)
        noise, promise = 1e-13 * np.abs(at.loss), length * gain
        settled = ~(gain > _GAIN + noise) | (scale < 1e-9)
        done = settled | (iteration == maxiter)
        if done.any():
            # So close to the minimum a short step is safe untested, and doubles the digits.
            safe = (np.abs(new_excess - excess) <= 1e-3 * excess + 1e-6).all(0) & (gain < 1e-9)
            safe &= np.abs(new_alpha - alpha) < 1e-4 * (1 - alpha)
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
        enough = trial.loss < at.loss - 1e-4 * promise
        scale = np.where(enough, np.minimum(4 * scale, 1), scale / 4)
        worse = np.flatnonzero(~(trial.loss < at.loss + noise))
        if len(worse):
            for new, old in zip((new_excess, new_alpha, *trial), (excess, alpha, *at), strict=True):
                new[..., worse] = old[..., worse]
        excess, alpha, at = new_excess, new_alpha, trial
    return result


def with_margin(loss: Array) -> Array:
    """Add what two searches for the same minimum may differ by."""
    return loss + 1e-9 + 1e-12 * np.abs(loss)


def improve(
    surface: Surface, tables: Array, best: Point, group: Array | None, maxiter: int = MAXITER
) -> None:
    """Replace `best`, in place, by any lower minimum the surface's other starts lead to."""
    pending = np.arange(len(tables))
    for attempt in range(10):
        held = None if group is None else group[:, pending]
        starts = surface.other_starts(tables[pending], best.take(pending), held, attempt == 0)
        chosen = [np.flatnonzero(wanted) for wanted, _ in starts]
        if not any(len(rows) for rows in chosen):
            break
        rows = pending[np.concatenate(chosen)]
        parts = [point.take(index) for (_, point), index in zip(starts, chosen, strict=True)]
        start = Point(*(np.concatenate(part, axis=-1) for part in zip(*parts, strict=True)))
        if group is not None:
            held = group[:, rows]
            total = (best.excess * group).sum(0)[rows]
            start = start._replace(excess=hold(start.excess, held, total))
        elif surface.tilted:
            # A minimum on the bound can be so shallow that the first step would leave it.
            bound = np.flatnonzero((start.excess <= TINY).any(0) & (start.sign != 0))
            if len(bound):
                start.put(
                    bound,
                    descend(surface, tables[rows[bound]], start.take(bound), None, 3, pinned=True),
                )
        found = descend(surface, tables[rows], start, held, maxiter)
        order = np.lexsort((found.loss, rows))
        lowest = order[np.diff(rows[order], prepend=-1) > 0]
        lowest = lowest[with_margin(found.loss[lowest]) < best.loss[rows[lowest]]]
        pending = rows[lowest]
        if not len(pending):
            break
        best.put(pending, found.take(lowest))


def minimise(
    surface: Surface, tables: Array, start: Point, group: Array | None, maxiter: int = MAXITER
) -> Point:
    """Find the lowest minimum that `start` or the surface's other starts lead to."""
    best = descend(surface, tables, start, group, maxiter)
    improve(surface, tables, best, group, maxiter)
    return best


def minimise_globally(surface: Surface, start: Point, maxiter: int = MAXITER) -> Point:
    """Minimise every table's loss, infinity included. A tie goes to infinity."""
    tables = np.arange(len(start.loss))
    best = minimise(surface, tables, start, None, maxiter)
    far = surface.at_horizon(tables, best, np.ones(best.excess.shape, dtype=bool))
    infinite = np.flatnonzero(far.loss <= with_margin(best.loss))
    best.put(infinite, far.take(infinite))
    return best
