"""Maxima and profile limits for models in which the strata share no parameter."""

from abc import ABC, abstractmethod

import numpy as np

from capturerecap.numerics.arrays import Array, Limits, ignore_float_errors, slices
from capturerecap.numerics.factorial import least_unseen
from capturerecap.numerics.loss import infinite_size, stands_for_infinity
from capturerecap.numerics.profile import profile_limits, profile_loss
from capturerecap.numerics.surface import Point, Slopes, Start, Surface
from capturerecap.numerics.surface_search import minimize_globally
from capturerecap.numerics.tolerances import LEAST_EXCESS, MAXITER, ZERO_EXCESS

# A curvature is a difference of slopes, over this share of f0
_RELATIVE_STEP = 1e-4
# plus this, so that the step is positive at f0 = 0.
_ABSOLUTE_STEP = 1e-7


class Curves(ABC):
    """The profile loss of many *units*, a unit being one stratum of one table."""

    observed: Array
    form: str

    @abstractmethod
    def loss(self, units: Array, unseen: Array) -> tuple[Array, Array]:
        """Return the loss at the given f0, and its slope."""

    def derivatives(self, units: Array, unseen: Array) -> tuple[Array, Array, Array]:
        """Return the loss, its slope and its curvature. Only speed depends on the last."""
        step = _RELATIVE_STEP * unseen + _ABSOLUTE_STEP
        loss, slope = self.loss(np.stack([units, units]), np.stack([unseen, unseen + step]))
        return loss[0], slope[0], (slope[1] - slope[0]) / step

    def loss_at_infinity(self, units: Array) -> Array:
        """Return the limit of the loss."""
        return self.loss(units, infinite_size(self.observed[units]))[0]

    def loss_anywhere(self, units: Array, unseen: Array) -> Array:
        """Return the loss at an f0 that may be zero or infinite."""
        infinite = np.isinf(unseen)
        loss = self.loss(units, np.where(infinite, 1.0, np.maximum(unseen, LEAST_EXCESS)))[0]
        if infinite.any():
            loss[infinite] = self.loss_at_infinity(units[infinite])
        return loss


class _SumSurface(Surface):
    """The summed loss of the units in each column of `members`, whose own best f0 is `peak`."""

    def __init__(self, curves: Curves, members: Array, peak: Array) -> None:
        self.curves, self.members = curves, members
        self.least = least_unseen(curves.form)
        self.floor = curves.observed[members] + self.least
        self.can_peak_at_zero = curves.form != "stirling"
        self.peak = peak[members]

    def best(self) -> Point:
        """Return the point at which every unit is at its peak."""
        point = Point.at(np.minimum(self.peak - self.least, infinite_size(self.floor.sum(0))))
        return point._replace(loss=self.curves.loss_anywhere(self.members, self.peak).sum(0))

    def evaluate(self, tables: Array, excess: Array, alpha: Array, sign: Array) -> Slopes:
        units = self.members.take(tables, axis=-1)
        loss, slope, curvature = self.curves.derivatives(units, excess + self.least)
        none = np.zeros((3, len(tables)))
        return Slopes(loss.sum(0), slope, curvature, none[0], 0 * excess, none[1], none[2])

    def other_starts(
        self, tables: Array, point: Point, group: Array | None, first: bool
    ) -> list[Start]:
        if group is None:
            return [(np.full(len(tables), first), Point.at(np.zeros(point.excess.shape)))]
        if len(group) == 1 or not first:
            return []
        # A loss flattens towards large N, so one stratum may take most of a large total.
        units, peak = self.members[:, tables], self.peak[:, tables]
        spare = ((point.excess + self.least - peak) * group).sum(0)
        wanted = spare > 0
        if not wanted.any():
            return []
        spare, peak = np.where(wanted, spare, 0), np.where(wanted, peak, 1) + LEAST_EXCESS
        cost = self.curves.loss(units, peak + spare)[0] - self.curves.loss(units, peak)[0]
        rank = np.argsort(np.argsort(np.where(group, cost, np.inf), axis=0), axis=0)
        return [
            (wanted, Point.at(peak - self.least + spare * (group & (rank == place))))
            for place in range(min(3, len(group)))
        ]

    def at_infinity(self, tables: Array, best: Point, group: Array) -> Point:
        units = self.members[:, tables]
        far = self.curves.loss_at_infinity(units)
        if len(units) > 1:
            near = self.curves.loss_anywhere(units, self.peak[:, tables])
            far = np.where(group, far - near, np.inf) + near.sum(0)
        return Point.at(infinite_size(self.floor[:, tables]))._replace(loss=far.min(0))


def search(curves: Curves, guess: Array, maxiter: int = MAXITER) -> tuple[Array, Array]:
    """Return each unit's best f0, searching from `guess`, and whether the search converged."""
    unseen, converged = np.empty(len(guess)), np.empty(len(guess), dtype=bool)
    for piece in slices(len(guess), 1, 2**13):
        surface = _SumSurface(curves, np.arange(piece.start, piece.stop)[None], guess)
        start = np.where(np.isinf(surface.peak), 3 * surface.floor, surface.peak) + 1
        best = minimize_globally(surface, Point.at(start), maxiter)
        found = np.where(best.excess < ZERO_EXCESS, 0, best.excess) + surface.least
        unseen[piece] = np.where(stands_for_infinity(found, surface.floor), np.inf, found)[0]
        converged[piece] = best.converged
    return np.where(curves.observed > 0, unseen, least_unseen(curves.form)), converged


def _counted(curves: Curves, members: Array) -> Array:
    """Leave empty strata out of a sum, which they would otherwise leave unbounded."""
    seen = curves.observed[members] > 0
    return seen | ~seen.any(0)


@ignore_float_errors
def limits(curves: Curves, unseen: Array, groups: list[Array], z: float) -> Limits:
    """Return profile limits, (batch, groups), around the best f0, (batch, strata)."""
    batch, strata = unseen.shape
    bounds = np.empty((2, batch, len(groups)))
    lengths = np.array([len(group) for group in groups])
    for length in np.unique(lengths):
        chosen = np.flatnonzero(lengths == length)
        within = np.array([groups[index] for index in chosen]).T
        members = (within[:, None, :] + strata * np.arange(batch)[:, None]).reshape(length, -1)
        found = np.empty((2, members.shape[1]))
        for piece in slices(members.shape[1], length, 2**13):
            surface = _SumSurface(curves, members[:, piece], unseen.ravel())
            in_group = _counted(curves, surface.members)
            found[:, piece] = profile_limits(
                surface, np.arange(in_group.shape[1]), surface.best(), in_group, z
            ) + (surface.floor * ~in_group).sum(0)
        bounds[:, :, chosen] = found.reshape(2, batch, -1)
    return bounds[0], bounds[1]


@ignore_float_errors
def loss_curve(curves: Curves, unseen: Array, group: Array, sizes: Array) -> Array:
    """Return the profile loss of one table at each summed size of the strata in `group`."""
    others = np.setdiff1d(np.arange(len(unseen)), group)
    rest = curves.loss_anywhere(others, unseen[others]).sum() if len(others) else 0.0
    surface = _SumSurface(curves, group[:, None], unseen)
    return rest + profile_loss(surface, surface.best(), _counted(curves, group), sizes)
