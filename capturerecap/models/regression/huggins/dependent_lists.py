"""The cells of lists that depend on each other (Zwane and van der Heijden 2005).

The probability of a history is proportional to exp(eta), summed over the log-linear terms whose
lists are all in that history. So the history of being missed has eta = 0. Each list is a term, and
so is each interaction; every term has a linear predictor of its own.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from capturerecap.models.regression.histories.cells import Smooth
from capturerecap.models.regression.histories.sample import lists_in_histories
from capturerecap.models.regression.huggins.likelihood import rough_log_odds
from capturerecap.numerics.arrays import Array


@dataclass(frozen=True)
class LogLinearCells:
    """A log-linear model for one person's history."""

    #: The positions of the lists in each term: each list alone, and then the interactions.
    terms: tuple[tuple[int, ...], ...]
    is_exponential_family = True

    def _indicators(self, caught: Array) -> Array:
        """Mark the terms that each history has, as (terms, histories)."""
        return np.array([caught[list(term)].all(0) for term in self.terms], dtype=float)

    @cached_property
    def of_histories(self) -> Array:
        """The indicators of every history."""
        return self._indicators(lists_in_histories(sum(len(term) == 1 for term in self.terms)))

    @cached_property
    def _products(self) -> tuple[Array, Array]:
        """Return the distinct products of two terms' indicators, and each pair's place in them."""
        seen = self.of_histories[:, 1:]
        pairs = (seen[:, None] * seen).reshape(-1, seen.shape[1])
        distinct, places = np.unique(pairs, axis=0, return_inverse=True)
        return distinct, places.reshape(len(seen), len(seen))

    def log_probabilities(self, eta: Array) -> Array:
        return self.of_histories.T @ eta

    def log_cell(self, eta: Array, caught: Array, with_hessian: bool) -> Smooth:
        indicators = self._indicators(caught)
        return Smooth((indicators * eta).sum(0), indicators)

    def log_seen(self, eta: Array, with_hessian: bool) -> Smooth:
        """Its derivatives are the mean and covariance of the indicators, given being seen."""
        logs = self.of_histories[:, 1:].T @ eta
        largest = logs.max(0)
        relative = np.exp(logs - largest)
        total = relative.sum(0)
        value = largest + np.log(total)
        if not with_hessian:
            return Smooth(value, self.of_histories[:, 1:] @ relative / total)
        products, places = self._products
        moments = products @ relative / total
        mean = moments[np.diagonal(places)]
        return Smooth(value, mean, moments[places] - mean[:, None] * mean)

    def starting_predictors(self, caught: Array, weights: Array) -> list[Array]:
        start = np.zeros(len(self.terms))
        start[: len(caught)] = rough_log_odds(caught, weights)
        return [start]
