"""The estimator of a regression: from weighted rows to coefficients, and from those to N."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np

from capturerecap.data.individuals import Individuals
from capturerecap.models.regression.horvitz_thompson import Inclusion
from capturerecap.models.regression.maximum import Derivatives, RegressionMaximum
from capturerecap.numerics.arrays import Array
from capturerecap.numerics.tolerances import MAXITER

S = TypeVar("S", bound="WeightedRows")


class WeightedRows(Protocol):
    """The distinct rows of a regression, as its likelihood takes them."""

    @property
    def covariates(self) -> Array:
        """The model matrix, (columns, rows)."""

    @property
    def weights(self) -> Array:
        """How many individuals each row stands for."""

    def evaluate(self, theta: Array) -> Derivatives:
        """Return the log likelihood, the score and the information."""

    def residuals(self, theta: Array) -> Array:
        """Return each response less its mean given being seen, (responses, rows)."""

    def take(self: S, rows: Array, weights: Array) -> S:
        """Return some of the rows, with new weights."""

    def first_dependent(self) -> int | None:
        """Return the first coefficient whose effect is a combination of those before it, if any."""

    def as_individuals(self) -> Individuals:
        """Return the rows as individuals."""


@dataclass(frozen=True)
class RegressionEstimator(Generic[S]):
    """What a family of regressions supplies."""

    #: ``maximize(sample, maxiter)`` finds the maximum of the likelihood.
    maximize: Callable[[S, int], RegressionMaximum]
    #: Each row's odds of being missed, at a maximum.
    inclusion: Callable[[S, RegressionMaximum], Inclusion]
    #: ``redraw(sample, maximum, missed_odds, rng)`` observes the estimated population afresh. It
    #: returns the new sample, and the old row that each new one comes from.
    redraw: Callable[[S, RegressionMaximum, Array, np.random.Generator], tuple[S, Array]]
    #: The odds without the leading bias of N, for a model in which that bias can matter.
    without_bias: Callable[[S, RegressionMaximum, Inclusion], Inclusion] | None = None
    #: ``least_unseen(sample, maximum, members, z)`` is the likelihood's lower limit of f0, for a
    #: group with `members` in each row. It serves where the estimate is infinite.
    least_unseen: Callable[[S, RegressionMaximum, Array, float], float] | None = None

    def refit(self, sample: S) -> tuple[RegressionMaximum, Array] | None:
        """Return a replicate's maximum and odds of being missed, unless it has lost a term."""
        if not len(sample.weights) or sample.first_dependent() is not None:
            return None
        maximum = self.maximize(sample, MAXITER)
        return maximum, self.inclusion(sample, maximum).missed_odds
