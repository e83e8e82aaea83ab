"""Manrique-Vallier's (2016) latent-class posterior, with the classes and f0 summed out.

In class k the lists are independent, with chances lambda_jk ~ Beta(1, 1). The class weights break
a stick at V_k ~ Beta(1, alpha), with alpha ~ Gamma(0.25, 0.25). Under the prior 1/N the likelihood
is that of the histories given being seen.

A position is (the log odds of each lambda, class by class; the log odds of each V), with the chains
on the last axis.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from capturerecap.numerics.arrays import Array

ALPHA_SHAPE = ALPHA_RATE = 0.25


@dataclass(frozen=True)
class Target:
    """The histories that were seen, (histories, lists), their counts, and the number of classes."""

    flags: Array
    counts: Array
    classes: int

    @cached_property
    def single(self) -> "Target":
        """Return this in single precision, which is twice as fast.

        A trajectory may use any gradient, as long as it is accepted by the exact density.
        """
        return Target(self.flags.astype(np.float32), self.counts.astype(np.float32), self.classes)

    def split(self, position: Array) -> tuple[Array, Array]:
        """Return the log odds of the chances, (classes, lists, chains), and of the breaks."""
        chances = self.classes * self.flags.shape[1]
        return position[:chances].reshape(self.classes, -1, position.shape[1]), position[chances:]

    def terms(self, position: Array) -> tuple[Array, Array, Array, Array, Array]:
        """Return each class's terms in the histories' chances and in P0; 1 - P0; lambda; and V."""
        log_odds, breaks = self.split(position)
        missed, kept = 1 / (1 + np.exp(log_odds)), 1 / (1 + np.exp(breaks))
        weights = np.ones((self.classes, position.shape[1]), dtype=position.dtype)
        np.cumprod(kept, axis=0, out=weights[1:])
        weights[:-1] *= 1 - kept
        unseen = weights * missed.prod(1)
        seen = np.exp(self.flags @ log_odds)
        seen *= unseen[:, None]
        return seen, unseen, (weights - unseen).sum(0), 1 - missed, 1 - kept

    def log_density(self, position: Array, alpha: Array) -> Array:
        """Return the log posterior given alpha, up to a constant."""
        (log_odds, breaks), (seen, _, any_list, _, _) = self.split(position), self.terms(position)
        prior = (special.log_expit(log_odds) + special.log_expit(-log_odds)).sum((0, 1))
        prior += (special.log_expit(breaks) + alpha * special.log_expit(-breaks)).sum(0)
        return self.counts @ np.log(seen.sum(0)) - self.counts.sum() * np.log(any_list) + prior

    def gradient(self, position: Array, alpha: Array) -> Array:
        """Return the gradient of `log_density`, from the classes' expected sizes and captures."""
        seen, unseen, any_list, chances, breaks = self.terms(position)
        seen *= self.counts[:, None] / seen.sum(0)
        sizes = seen.sum(1) + unseen * (self.counts.sum() / any_list)
        from_here_on = np.cumsum(sizes[::-1], axis=0)[:0:-1]
        by_chance = self.flags.T @ seen + 1 - (sizes[:, None] + 2) * chances
        by_break = sizes[:-1] + 1 - (from_here_on + 1 + alpha) * breaks
        return np.concatenate([by_chance.reshape(-1, position.shape[1]), by_break])
