"""The terms of a log-linear model, and its multinomial likelihood.

The log probability of a history is, up to a constant, its row of the model matrix times the
coefficients. The history of no list has a row of zeros.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from capturerecap.numerics.arrays import Array
from capturerecap.numerics.loss import (
    multinomial_loglike,
    size_derivatives,
)

# A coefficient this far below zero empties its cells, as -inf does.
_EMPTIES = 1e4
#: Above this many lists a model has no list effects, and is fitted to the capture frequencies.
MOST_LISTS = 15
Term = tuple[int, ...]


HETEROGENEITY = ("chao", "poisson", "darroch", "gamma")


@dataclass(frozen=True)
class Terms:
    """The terms of a log-linear model; an interaction is a tuple of list positions."""

    lists: int
    interactions: tuple[Term, ...] = ()
    time: bool = True
    heterogeneity: str | None = None

    def _heterogeneity(self, captures: Array) -> list[Array]:
        """Return the columns of Rivest and Baillargeon, with their default constants."""
        if self.heterogeneity is None:
            return []
        return {
            "chao": [np.maximum(captures - k + 1, 0) for k in range(3, self.lists + 1)],
            "poisson": [2**captures - 1],
            "darroch": [captures**2 / 2],
            # The negative of their column, so that no entry of the model matrix is below zero.
            "gamma": [np.log1p(captures / 3.5)],
        }[self.heterogeneity]

    @property
    def by_frequency(self) -> bool:
        """Tell whether a cell holds all the histories with one number of captures."""
        return self.lists > MOST_LISTS

    @cached_property
    def offset(self) -> Array:
        """The log of the number of histories in each cell."""
        if not self.by_frequency:
            return np.zeros(2**self.lists)
        captures = np.arange(self.lists + 1)
        return -special.betaln(captures + 1, self.lists - captures + 1) - np.log(self.lists + 1)

    @cached_property
    def model_matrix(self) -> Array:
        """A row for each history, the unobserved one last, and the intercept first."""
        if self.by_frequency:
            captures = np.arange(self.lists, -1.0, -1)
            return np.column_stack(
                [np.ones(len(captures)), captures, *self._heterogeneity(captures)]
            )
        codes = np.arange(2**self.lists - 1, -1, -1)
        flags = 1.0 * ((codes[:, None] >> np.arange(self.lists - 1, -1, -1)) & 1)
        captures = flags.sum(1)
        mains = list(flags.T) if self.time else [captures]
        joint = [flags[:, term].prod(1) for term in self.interactions]
        return np.column_stack(
            [np.ones(len(codes)), *mains, *joint, *self._heterogeneity(captures)]
        )

    @property
    def first_interaction(self) -> int:
        """Return the column of the first interaction."""
        return 1 + (self.lists if self.time else 1)

    def bounded(self, width: int) -> Array:
        """Mark Chao's terms, which cannot be negative."""
        after = self.first_interaction + len(self.interactions)
        return (np.arange(width) >= after) & (self.heterogeneity == "chao")

    def signs(self, width: int) -> Array:
        """Return the factors that turn fitted coefficients into reported ones."""
        signs = np.ones(width)
        signs[-1] = -1 if self.heterogeneity == "gamma" else 1
        return signs


def log_probabilities_of(terms: Terms, theta: Array) -> tuple[Array, Array]:
    """Return the model matrix without intercept, and each history's log probability."""
    model_matrix = (terms.model_matrix * terms.signs(theta.shape[-1]))[:, 1:]
    # A coefficient of -inf empties its cells, and must leave the others alone.
    return model_matrix, special.log_softmax(
        np.clip(theta[:, 1:], -_EMPTIES, _EMPTIES) @ model_matrix.T + terms.offset, axis=-1
    )


def shared_log_probabilities(model_matrix: Array, coefficients: Array) -> Array:
    """Return each stratum's log probabilities, from its rows for the observable histories."""
    eta = model_matrix @ np.clip(coefficients, -_EMPTIES, _EMPTIES)
    return special.log_softmax(np.pad(eta, ((0, 0), (0, 1))), axis=-1)


def shared_derivatives(counts: Array, model_matrix: Array, params: Array) -> tuple[Array, Array]:
    """Return the score and Hessian in the strata's sizes and their shared coefficients."""
    size, log_probabilities = (
        params[: len(counts)],
        shared_log_probabilities(model_matrix, params[len(counts) :]),
    )
    unseen, probabilities = size - counts.sum(-1), np.exp(log_probabilities[:, :-1])
    mean = np.einsum("kh,khp->kp", probabilities, model_matrix)
    second = np.einsum(
        "kh,khp,khq->pq", size[:, None] * probabilities, model_matrix, model_matrix, optimize=True
    )
    score = [
        np.log(size / unseen) + log_probabilities[:, -1],
        np.tensordot(counts, model_matrix) - size @ mean,
    ]
    hessian = [[np.diag(1 / size - 1 / unseen), -mean], [-mean.T, mean.T * size @ mean - second]]
    return np.concatenate(score), np.block(hessian)


def loglike(counts: Array, size: Array, log_probabilities: Array, form: str) -> float:
    """Return the multinomial log likelihood, from each stratum's N and log probabilities."""
    return float(multinomial_loglike(counts, size, np.exp(log_probabilities), form).sum())


def derivatives(counts: Array, theta: Array, terms: Terms, form: str) -> tuple[Array, Array]:
    """Return each stratum's score and Hessian in (N, coefficients)."""
    model_matrix, log_probabilities = log_probabilities_of(terms, theta)
    size, probabilities = theta[:, 0], np.exp(log_probabilities)
    mean = probabilities @ model_matrix
    first, second = size_derivatives(counts.sum(-1), size, log_probabilities[:, -1], form)
    hessian = np.empty((*theta.shape, theta.shape[1]))
    spread = (model_matrix.T * probabilities[:, None, :]) @ model_matrix - mean[:, :, None] * mean[
        :, None, :
    ]
    hessian[:, 0, 0], hessian[:, 1:, 1:] = second, -size[:, None, None] * spread
    hessian[:, 0, 1:] = hessian[:, 1:, 0] = -mean
    return np.column_stack([first, counts @ model_matrix[:-1] - size[:, None] * mean]), hessian
