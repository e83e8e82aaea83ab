"""A model's free parameters, and unbounded coordinates in which any optimiser can move them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from capturerecap.numerics.arrays import Array, ignore_float_errors
from capturerecap.numerics.covariance import jacobian

# A start is placed this share of its range inside a bound,
_INSIDE_RANGE = 0.01
# or for a size, this many individuals above the least.
_INSIDE_SIZE = 0.5
# Beyond this a coordinate's exponential overflows.
_LARGEST_COORDINATE = 300.0


def _unchanged(values: Array) -> Array:
    return values


@dataclass(frozen=True)
class ParameterSpace:
    """The free parameters, which lie between `low` and `high`.

    `expand` gives all the parameters from the free ones, by arithmetic alone, and `reduce`
    undoes it. `known` lists the positions of any that were given. A parameter's coordinate
    is a logit if it has two bounds, a log if it has a lower one, and otherwise itself.
    """

    low: Array
    high: Array
    expand: Callable[[Array], Array] = _unchanged
    reduce: Callable[[Array], Array] = _unchanged
    known: tuple[int, ...] = ()

    @cached_property
    def _kinds(self) -> tuple[Array, Array]:
        ranged = np.isfinite(self.high)
        return ranged, np.isfinite(self.low) & ~ranged

    @ignore_float_errors
    def free_at(self, point: Array) -> Array:
        """Return the free parameters at these coordinates; an infinite one is on its bound."""
        ranged, floored = self._kinds
        above = self.low + np.exp(np.minimum(point, _LARGEST_COORDINATE))
        between = self.low + (self.high - self.low) * special.expit(point)
        return np.where(ranged, between, np.where(floored, above, point))

    def params_at(self, point: Array) -> Array:
        """Return all the parameters at these coordinates."""
        return self.expand(self.free_at(point))

    @ignore_float_errors
    def point_of(self, params: Array) -> Array:
        """Return the coordinates of parameters; NaN for one that is out of bounds."""
        ranged, floored = self._kinds
        free = self.reduce(params)
        share = (free - self.low) / (self.high - self.low)
        return np.where(
            ranged, special.logit(share), np.where(floored, np.log(free - self.low), free)
        )

    def off_bounds(self, point: Array) -> Array:
        """Move the coordinates that are on a bound just inside it."""
        ranged = self._kinds[0]
        inside = np.where(ranged, special.logit(_INSIDE_RANGE), np.log(_INSIDE_SIZE))
        return np.where(np.isinf(point), -np.sign(point) * inside, point)

    def nearest_bounds(self, point: Array) -> Array:
        """Return the coordinate of each one's nearer bound; NaN if none is near."""
        ranged, floored = self._kinds
        return np.where(ranged | (floored & (point < 0)), np.copysign(np.inf, point), np.nan)

    def expansion(self, free: Array) -> Array:
        """Return the derivatives of all the parameters in the free ones."""
        return np.eye(len(free)) if self.expand is _unchanged else jacobian(self.expand, free)

    @ignore_float_errors
    def slopes(self, point: Array) -> Array:
        """Return the derivatives of all the parameters in the coordinates."""
        ranged, floored = self._kinds
        free = self.free_at(point)
        logistic = (self.high - self.low) * special.expit(point) * special.expit(-point)
        own = np.where(ranged, logistic, np.where(floored, free - self.low, 1.0))
        return self.expansion(free) * own
