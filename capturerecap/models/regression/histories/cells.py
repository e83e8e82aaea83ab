"""The conditional likelihood of any family that gives the probabilities of its cells."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from capturerecap.models.regression.histories.sample import (
    HistorySample,
    Missed,
    lists_in_histories,
)
from capturerecap.models.regression.maximum import Derivatives
from capturerecap.numerics.arrays import Array, ignore_float_errors, slices


class Smooth(NamedTuple):
    """A function of each row's predictors, with its derivatives in them."""

    #: (rows,).
    value: Array
    #: (predictors, rows).
    gradient: Array
    #: (predictors, predictors, rows); or 0, if it is that or was not asked for.
    hessian: Array | float = 0.0

    def log(self) -> "Smooth":
        """Return the logarithm of this function."""
        gradient = self.gradient / self.value
        hessian = self.hessian
        if np.ndim(hessian):
            hessian = hessian / self.value - gradient[:, None] * gradient
        return Smooth(np.log(self.value), gradient, hessian)

    def minus(self, other: "Smooth") -> "Smooth":
        """Return this function less another."""
        return Smooth(
            self.value - other.value, self.gradient - other.gradient, self.hessian - other.hessian
        )


class Cells(Protocol):
    """What a family supplies. A row's probabilities may all lack one common factor."""

    @property
    def is_exponential_family(self) -> bool:
        """Whether the log of each cell's probability is linear in the predictors."""

    def log_probabilities(self, eta: Array) -> Array:
        """Return the log probability of every history, (histories, rows)."""

    def log_cell(self, eta: Array, caught: Array, with_hessian: bool) -> Smooth:
        """Return the log probability of each row's history, which may be that of being missed."""

    def log_seen(self, eta: Array, with_hessian: bool) -> Smooth:
        """Return the log probability of being in any list."""

    def starting_predictors(self, caught: Array, weights: Array) -> list[Array]:
        """Return values of the predictors, the same for everyone, to search from."""


def _normalised(log_probabilities: Array) -> Array:
    relative = np.exp(log_probabilities - log_probabilities.max(0))
    return relative / relative.sum(0)


@dataclass(frozen=True)
class CellSample(HistorySample):
    """A regression whose likelihood, sums and draws all follow from its `cells`."""

    cells: Cells

    def _pieces(self, rows: int) -> Iterator[slice]:
        """Cut the rows so that an array over all the histories stays small."""
        return slices(rows, 2 ** len(self.caught), 2**18)

    def blocks(self) -> Iterator[slice]:
        predictors, columns, _ = self.maps.shape
        width = max(predictors * (predictors + 1) // 2 * columns, 2 ** len(self.caught))
        return slices(self.covariates.shape[1], width, max(2**17, 128 * width))

    def _over_seen(self, eta: Array, caught: Array, with_hessian: bool) -> Smooth:
        """Return the log of each row's cell over its probability of being seen."""
        own = self.cells.log_cell(eta, caught, with_hessian)
        return own.minus(self.cells.log_seen(eta, with_hessian))

    @ignore_float_errors
    def evaluate(self, theta: Array, derivatives: bool = True) -> Derivatives:
        predictors, columns, _ = self.maps.shape
        first, second = np.triu_indices(predictors)
        loglike = 0.0
        by_predictor = np.zeros((predictors, columns))
        squares = np.zeros((len(first) * columns, columns))
        for rows in self.blocks():
            x = self.covariates[:, rows]
            weights = self.weights[rows]
            eta = self.predictors(theta, rows)
            own = self._over_seen(eta, self.caught[:, rows], derivatives)
            loglike += weights @ own.value
            if derivatives:
                weighted = weights * x
                by_predictor += own.gradient @ weighted.T
                curvature = np.asarray(own.hessian)[first, second]
                squares -= (curvature[:, None, :] * x).reshape(len(squares), -1) @ weighted.T
        score = by_predictor.ravel() @ self.maps.reshape(by_predictor.size, -1)
        # Each pair of predictors stands once, and adding the transpose doubles the diagonal.
        halved = np.where(first == second, 0.5, 1)[:, None, None]
        right = (halved * squares.reshape(-1, columns, columns)) @ self.maps[second]
        upper = self.maps[first].reshape(len(squares), -1).T @ right.reshape(len(squares), -1)
        return Derivatives(float(loglike), score, upper + upper.T)

    def information_under(self, theta: Array, truth: Array) -> Array:
        if self.cells.is_exponential_family:
            return super().information_under(theta, truth)
        lists = len(self.caught)
        expected = self.weights * self.given_seen(self.predictors(truth), lists)
        information = np.zeros((len(theta), len(theta)))
        for history, weights in zip(lists_in_histories(lists).T[1:], expected[1:], strict=True):
            caught = np.broadcast_to(history[:, None], self.caught.shape)
            information += replace(self, caught=caught, weights=weights).evaluate(theta).information
        return information

    def _log_missed_odds(self, eta: Array, with_hessian: bool) -> Smooth:
        nowhere = np.zeros((len(self.caught), eta.shape[1]), dtype=bool)
        return self._over_seen(eta, nowhere, with_hessian)

    def missed(self, eta: Array) -> Missed:
        log_odds = self._log_missed_odds(eta, False)
        odds = np.exp(log_odds.value)
        return Missed(odds, log_odds.gradient / (1 + 1 / odds))

    def curvature_of_odds(self, theta: Array, cov_factor: Array) -> Array:
        spread = np.swapaxes(self.maps @ cov_factor, 1, 2)
        curvature = np.empty(len(self.weights))
        for rows in self.blocks():
            # (rows, predictors, rank): a square root of the covariance of each row's predictors.
            errors = np.moveaxis(spread @ self.covariates[:, rows], 2, 0)
            value, gradient, hessian = self._log_missed_odds(self.predictors(theta, rows), True)
            second = np.exp(value) * (hessian + gradient[:, None] * gradient)
            curvature[rows] = np.einsum("jkr,rjk->r", second, errors @ np.swapaxes(errors, 1, 2))
        return curvature

    def given_seen(self, eta: Array, lists: int) -> Array:
        seen = _normalised(self.cells.log_probabilities(eta)[1:])
        every = np.vstack([np.zeros(eta.shape[1]), seen])
        return every.reshape(-1, 2**lists, eta.shape[1]).sum(0)

    def listed_given_seen(self, eta: Array) -> Array:
        lists = len(self.caught)
        parts = (self.given_seen(eta[:, rows], lists) for rows in self._pieces(eta.shape[1]))
        return np.hstack([lists_in_histories(lists) @ part for part in parts])

    def log_odds_of_lists(self, eta: Array, which: str) -> Array:
        is_in = lists_in_histories(len(self.caught))
        among = np.ones(is_in.shape, dtype=bool)
        if which == "recapture":
            # The first list has no earlier one, and so is of everyone.
            among[1:] = np.logical_or.accumulate(is_in[:-1], axis=0)
        log_odds = np.empty((len(is_in), eta.shape[1]))
        for rows in self._pieces(eta.shape[1]):
            probabilities = _normalised(self.cells.log_probabilities(eta[:, rows]))
            listed = (among & is_in) @ probabilities
            log_odds[:, rows] = np.log(listed / ((among & ~is_in) @ probabilities))
        return log_odds

    def draw_histories(
        self, eta: Array, count: Array, rng: np.random.Generator
    ) -> tuple[Array, Array, Array]:
        parts = []
        for piece in self._pieces(len(count)):
            probabilities = _normalised(self.cells.log_probabilities(eta[:, piece]))
            drawn = rng.multinomial(count[piece], probabilities.T)[:, 1:]
            rows, history = np.nonzero(drawn)
            parts.append((piece.start + rows, history + 1, drawn[rows, history]))
        rows, history, numbers = map(np.concatenate, zip(*parts, strict=True))
        return rows, lists_in_histories(len(self.caught))[:, history], numbers

    def starting_predictors(self) -> list[Array]:
        return self.cells.starting_predictors(self.caught, self.weights)
