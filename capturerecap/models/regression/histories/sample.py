"""The rows of a regression of histories, and its linear predictors.

Predictor j of an individual with covariates x is ``x @ maps[j] @ theta``. The columns of several
model matrices stand one under another in x. Arrays have the rows on their last axis, and history h
has list j in bit j, so that history 0 is that of being missed.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from capturerecap.data.individuals import Individuals
from capturerecap.models.regression.maximum import Derivatives, first_dependent, triangle_of
from capturerecap.numerics.arrays import Array, ignore_float_errors, slices

H = TypeVar("H", bound="HistorySample")

# The step of a central difference in a predictor: about the cube root of rounding error.
_STEP = 1e-5
# That of a one-sided difference: about its square root.
_SHORT_STEP = 1e-8


class Bounds(NamedTuple):
    """The range of each coefficient. If a finite one spans 0, the likelihood has a kink there."""

    low: Array
    high: Array


class Missed(NamedTuple):
    """The odds of being missed, and the gradient of log(1 + odds) in the predictors."""

    odds: Array
    slopes: Array


def lists_in_histories(lists: int) -> Array:
    """Mark the lists in each history, as (lists, histories)."""
    return (np.arange(2**lists) >> np.arange(lists)[:, None]) % 2 == 1


@dataclass(frozen=True)
class HistorySample(ABC):
    """The individuals seen, and the model's structure. The likelihood is given being seen."""

    #: (columns, rows).
    covariates: Array
    #: (lists, rows).
    caught: Array
    weights: Array
    #: (predictors, columns, coefficients).
    maps: Array
    #: A bounded coefficient has columns and predictors that no unbounded one has.
    bounds: Bounds | None = field(default=None, kw_only=True)

    @abstractmethod
    def evaluate(self, theta: Array, derivatives: bool = True) -> Derivatives:
        """Return the log likelihood, and unless told otherwise the score and the information."""

    @abstractmethod
    def missed(self, eta: Array) -> Missed:
        """Return the odds of being missed at these predictors."""

    @abstractmethod
    def curvature_of_odds(self, theta: Array, cov_factor: Array) -> Array:
        """Return tr(H V), for the Hessian H of each row's odds and the covariance V of theta."""

    @abstractmethod
    def given_seen(self, eta: Array, lists: int) -> Array:
        """Return the probability of each history in the first `lists`, given being seen in any."""

    @abstractmethod
    def listed_given_seen(self, eta: Array) -> Array:
        """Return the probability of being in each list, given being in at least one."""

    @abstractmethod
    def log_odds_of_lists(self, eta: Array, which: str) -> Array:
        """Return each list's log odds for `which` of "capture", "recapture" and "mean"."""

    @abstractmethod
    def draw_histories(
        self, eta: Array, count: Array, rng: np.random.Generator
    ) -> tuple[Array, Array, Array]:
        """Observe `count` people like each row. Return the rows, lists and numbers of the seen."""

    @abstractmethod
    def starting_predictors(self) -> list[Array]:
        """Return one or more values of the predictors, the same for everyone, to search from."""

    def information_under(self, theta: Array, truth: Array) -> Array:
        """Return the information at `theta`, averaged over the histories that `truth` gives.

        In an exponential family, as here unless overridden, it does not depend on the histories.
        """
        return self.evaluate(theta).information

    @property
    def ranges(self) -> Bounds:
        """The bounds, which are infinite if there are none."""
        unbounded = np.full(self.maps.shape[2], np.inf)
        return self.bounds or Bounds(-unbounded, unbounded)

    def take(self: H, rows: Array, weights: Array) -> H:
        """Return some of the rows, with new weights."""
        return replace(
            self, covariates=self.covariates[:, rows], caught=self.caught[:, rows], weights=weights
        )

    def as_individuals(self) -> Individuals:
        """Return the rows as individuals, with no other columns."""
        return Individuals(self.caught, self.weights, self.covariates, pd.DataFrame())

    def first_dependent(self) -> int | None:
        """Return the first coefficient whose effect is a combination of those before it, if any."""
        effects = triangle_of(self.covariates) @ self.maps
        return first_dependent(effects.reshape(-1, self.maps.shape[2]).T)

    def blocks(self) -> Iterator[slice]:
        """Cut the rows into blocks that stay in the cache, or that keep wide products fast."""
        width = self.maps[..., 0].size
        return slices(self.covariates.shape[1], width, max(2**16, 512 * width))

    def predictors(self, theta: Array, rows: slice = slice(None)) -> Array:
        """Return the linear predictors."""
        return (self.maps @ theta) @ self.covariates[:, rows]

    def carry(self, slopes: Array, rows: slice = slice(None)) -> Array:
        """Turn derivatives in the first predictors into each individual's in theta."""
        covariates = self.covariates[:, rows]
        flat = (slopes[:, None, :] * covariates).reshape(-1, covariates.shape[1])
        return self.maps[: len(slopes)].reshape(len(flat), -1).T @ flat

    def residuals(self, theta: Array) -> Array:
        """Return each list's indicator less its mean given being seen."""
        return self.caught - self.listed_given_seen(self.predictors(theta))

    def with_gradient(
        self, function: Callable[[Array], Array], theta: Array, rows: slice
    ) -> tuple[Array, Array]:
        """Return a function of the predictors, (values, rows), and its gradient in theta.

        The gradient is (values, coefficients, rows).
        """
        eta = self.predictors(theta, rows)
        gradient = [self.carry(own, rows) for own in self.slopes_of(function, eta)]
        return function(eta), np.array(gradient)

    @ignore_float_errors
    def slopes_of(self, function: Callable[[Array], Array], eta: Array) -> Array:
        """Return a function's derivatives in the predictors, (values, predictors, rows)."""
        has_bounds = np.abs(self.maps).sum(1) @ np.isfinite(self.ranges.low) > 0
        zero_side = 1 if (self.ranges.high[np.isfinite(self.ranges.low)] > 0).any() else -1
        slopes = []
        for j, unit in enumerate(np.eye(len(eta))[..., None]):
            ahead = _STEP * unit
            behind = -_STEP * unit
            if has_bounds[j]:
                # A one-sided difference stays off the kink at 0, and inside the range.
                outwards = np.where(eta[j] == 0, zero_side, np.sign(eta[j]))
                ahead = np.where(np.abs(eta[j]) < 0.5, outwards, -outwards) * _SHORT_STEP * unit
                behind = np.zeros(ahead.shape)
            rise = function(eta + ahead) - function(eta + behind)
            slopes.append(rise / (ahead[j] - behind[j]))
        return np.nan_to_num(np.stack(slopes, axis=1), posinf=0, neginf=0)
