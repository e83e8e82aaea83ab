"""Any log likelihood as a function of unbounded coordinates, with derivatives and covariance."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from capturerecap.numerics.arrays import Array, ignore_float_errors
from capturerecap.numerics.space import ParameterSpace
from capturerecap.numerics.status import BOUND, FREE, KNOWN, UNDETERMINED

# The step of a central difference in a log or logit: about the cube root of rounding error.
_GRADIENT_STEP = 1e-5
# A difference of such gradients needs a longer step.
_HESSIAN_STEP = 1e-3
# A direction with less curvature has a standard error of over 30 on such a scale.
_FLAT = 1e-3
# A parameter that turns this much with a flat direction is not determined.
_INVOLVED = 1e-2
# A bound that lowers the log likelihood by less than this is as good as the point found.
_AS_GOOD = 1e-7


class Errors(NamedTuple):
    """The parameters' status, a square root of their covariance, and their flat directions."""

    status: Array
    cov_factor: Array
    flat: Array


@dataclass(frozen=True)
class Objective:
    """A log likelihood of the parameters, with its `score` if that is known."""

    loglike: Callable[[Array], float]
    space: ParameterSpace
    score: Callable[[Array], Array] | None = None

    @ignore_float_errors
    def value(self, point: Array) -> float:
        """Return the log likelihood at these coordinates; -inf where there is none."""
        value = float(self.loglike(self.space.params_at(point)))
        return -np.inf if np.isnan(value) else value

    @ignore_float_errors
    def gradient(self, point: Array) -> Array:
        """Return the gradient in the coordinates."""
        if self.score is None:
            return central_differences(self.value, point)
        return np.nan_to_num(self.score(self.space.params_at(point)) @ self.space.slopes(point))

    @ignore_float_errors
    def information(self, point: Array) -> Array:
        """Return minus the Hessian in the coordinates; zero for those on a bound."""
        steps = _HESSIAN_STEP * np.eye(len(point))
        if self.score is not None:
            hessian = np.array([self.gradient(point + h) - self.gradient(point - h) for h in steps])
            hessian = (hessian + hessian.T) / (4 * _HESSIAN_STEP)
        else:
            hessian = np.empty(steps.shape)
            for i, j in zip(*np.triu_indices(len(point)), strict=True):
                along, across = steps[i] + steps[j], steps[i] - steps[j]
                rise = self.value(point + along) + self.value(point - along)
                rise -= self.value(point + across) + self.value(point - across)
                hessian[i, j] = hessian[j, i] = rise / (4 * _HESSIAN_STEP**2)
        inside = np.isfinite(point)
        return np.where(np.outer(inside, inside) & np.isfinite(hessian), -hessian, 0.0)

    def _moved_in_turn(self, point: Array, targets: Array, wanted: Array, gain: float) -> Array:
        """Move each `wanted` coordinate to its target, if that gains at least `gain`."""
        point, best = point.copy(), self.value(point)
        for index in np.flatnonzero(wanted):
            trial = np.where(np.arange(len(point)) == index, targets, point)
            if (value := self.value(trial)) >= best + gain:
                point, best = trial, value
        return point

    def onto_bounds(self, point: Array, movable: Array | None = None) -> Array:
        """Put on its bound each coordinate that does as well there."""
        bounds = self.space.nearest_bounds(point)
        wanted = ~np.isnan(bounds) if movable is None else ~np.isnan(bounds) & movable
        return self._moved_in_turn(point, bounds, wanted, -_AS_GOOD)

    def off_plateaus(self, point: Array) -> Array:
        """Bring back each coordinate that is next to its bound and does better inside.

        So far out a log or logit has no slope, and an optimiser that strays there stays.
        """
        inside = self.space.off_bounds(self.space.nearest_bounds(point))
        return self._moved_in_turn(point, inside, np.abs(point) > np.abs(inside), _AS_GOOD)

    def errors(self, point: Array) -> Errors:
        """Invert the observed information at a maximum, those on a bound held fixed."""
        inside = np.isfinite(point)
        values, vectors = np.linalg.eigh(self.information(point)[np.ix_(inside, inside)])
        slopes, flat = self.space.slopes(point)[:, inside], values < _FLAT
        reach = np.linalg.norm(slopes, axis=1)
        loose = slopes @ vectors[:, flat]
        status = np.where(reach > 0, FREE, BOUND)
        status[np.linalg.norm(loose, axis=1) > _INVOLVED * reach] = UNDETERMINED
        status[list(self.space.known)] = KNOWN
        return Errors(status, slopes @ vectors[:, ~flat] / np.sqrt(values[~flat]), loose)


@ignore_float_errors
def central_differences(function: Callable[[Array], float], point: Array) -> Array:
    """Return the gradient of a function of coordinates; zero where it has none."""
    steps = _GRADIENT_STEP * np.eye(len(point))
    rises = np.array([function(point + step) - function(point - step) for step in steps])
    return np.where(np.isfinite(rises), rises, 0.0) / (2 * _GRADIENT_STEP)


def standard_steps(information: Array) -> Array:
    """Return, as columns, uncorrelated steps of one standard error, or of 1 if that is less."""
    values, vectors = np.linalg.eigh(information)
    return vectors / np.sqrt(np.maximum(np.abs(values), 1))
