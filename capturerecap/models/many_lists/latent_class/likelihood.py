"""Manrique-Vallier's (2016) latent-class posterior, with the classes and f0 summed out.

In class k the lists are independent, with probabilities lambda_jk ~ Beta(1, 1). The class weights
break a stick at V_k ~ Beta(1, alpha), with alpha ~ Gamma(0.25, 0.25). Under the prior 1/N the
likelihood is that of the histories given being seen.

A position is (the log odds of each lambda, list by list; the log odds of each V), with the chains
on the last axis.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from capturerecap.numerics.arrays import Array

ALPHA_SHAPE = ALPHA_RATE = 0.25
# At these log odds a probability is 1 for the gradient, and its odds still fit in single precision.
_CERTAIN = 30


@dataclass(frozen=True)
class LogPosterior:
    """The histories that were seen, (histories, lists), their counts, and the number of classes.

    The counts are (histories, chains), so that the chains of several strata can move together. One
    column stands for all.
    """

    flags: Array
    counts: Array
    classes: int

    @cached_property
    def single(self) -> "LogPosterior":
        """Return this in single precision, which is twice as fast.

        A trajectory may use any gradient, as long as it is accepted by the exact density.
        """
        return LogPosterior(
            self.flags.astype(np.float32), self.counts.astype(np.float32), self.classes
        )

    def of_chains(self, chains: Array) -> "LogPosterior":
        """Return the posterior of some of the chains."""
        if self.counts.shape[1] == 1:
            return self
        return LogPosterior(self.flags, self.counts[:, chains], self.classes)

    def split(self, position: Array) -> tuple[Array, Array]:
        """Return the log odds of the probabilities, (lists, classes, chains), and of the breaks."""
        probabilities = self.classes * self.flags.shape[1]
        return position[:probabilities].reshape(-1, self.classes, position.shape[1]), position[
            probabilities:
        ]

    def terms(self, position: Array) -> tuple[Array, Array, Array]:
        """Return each class's terms in the histories' probabilities and in P0; and 1 - P0."""
        log_odds, breaks = self.split(position)
        missed, kept = 1 / (1 + np.exp(log_odds)), 1 / (1 + np.exp(breaks))
        weights = np.ones((self.classes, position.shape[1]), dtype=position.dtype)
        np.cumprod(kept, axis=0, out=weights[1:])
        weights[:-1] *= 1 - kept
        unseen = weights * missed.prod(0)
        seen = np.exp(self.flags @ np.swapaxes(log_odds, 0, 1))
        seen *= unseen[:, None]
        return seen, unseen, (weights - unseen).sum(0)

    def log_density(self, position: Array, alpha: Array) -> Array:
        """Return the log posterior given alpha, up to a constant."""
        (log_odds, breaks), (seen, _, any_list) = self.split(position), self.terms(position)
        prior = (special.log_expit(log_odds) + special.log_expit(-log_odds)).sum((0, 1))
        prior += (special.log_expit(breaks) + alpha * special.log_expit(-breaks)).sum(0)
        return (self.counts * np.log(seen.sum(0) / any_list)).sum(0) + prior

    @cached_property
    def _matrices(self) -> tuple[Array, Array, Array]:
        """Return the model matrix and counts, the unseen history last, and each break's classes."""
        flags = np.pad(self.flags, ((0, 1), (0, 0)))
        matrix = np.pad(flags, ((0, 0), (0, 1)), constant_values=1)
        counts = np.vstack([self.counts, self.counts.sum(0)])
        return matrix, counts, np.tri(self.classes, self.classes - 1, dtype=matrix.dtype)

    def gradient(self, position: Array, alpha: Array) -> Array:
        """Return the gradient of `log_density`, from the classes' expected sizes and captures.

        A run spends its time here, on small arrays, so every sum is one product of matrices and
        most steps are done in place.
        """
        matrix, counts, reaches = self._matrices
        lists, chains = self.flags.shape[1], position.shape[1]
        breaks = slice(lists * self.classes, None)
        # In a class the histories are log-linear: the lists' log odds, and an intercept.
        coefficients = np.zeros((len(position) + 1, chains), position.dtype)
        probabilities = np.exp(np.minimum(position, _CERTAIN, out=coefficients[:-1]))
        one_plus_odds = probabilities + 1
        probabilities /= one_plus_odds
        surprise = np.log(one_plus_odds, out=one_plus_odds)
        coefficients[breaks] -= reaches @ surprise[breaks]
        coefficients[breaks] -= surprise[: breaks.start].reshape(lists, -1, chains).sum(0)
        members = matrix @ coefficients.reshape(lists + 1, -1)
        by_class = np.exp(members, out=members).reshape(len(matrix), self.classes, chains)
        totals = np.ones(self.classes, matrix.dtype) @ by_class
        totals[-1] = 1 - totals[-1]
        by_class *= (counts / totals)[:, None]
        # Each probability has a beta prior, and so a gradient of hits - trials x probability.
        hits = (matrix.T @ members).reshape(-1, chains)
        probabilities[: breaks.start].reshape(lists, -1, chains)[:] *= hits[breaks] + 2
        probabilities[breaks] *= reaches.T @ hits[breaks] + (1 + alpha)
        gradient = np.subtract(hits[:-1], probabilities, out=probabilities)
        gradient += 1
        return gradient
