"""The conditional likelihood of Huggins and Alho.

The log odds of list j for an individual with covariates x are ``x @ maps[j] @ theta``,
plus a last parameter if the individual was in an earlier list and the model has a
behavioural effect. Arrays over lists and individuals are (lists, individuals).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from capturerecap.data.individuals import Individuals
from capturerecap.models.regression.maximum import Derivatives
from capturerecap.numerics import arrays
from capturerecap.numerics.arrays import Array, ignore_float_errors, slices

_LOWEST_LOG_ODDS = -40
# A probability this close to 0 or 1 has been driven there by separation.
_AT_LIMIT = 1e-10


def logistic(eta: Array) -> tuple[Array, Array]:
    """Return the probability, and minus the log of its complement."""
    return special.expit(eta), arrays.softplus(eta)


def lift_for(eta: Array) -> Array:
    """Return what to add to log odds so low that they would underflow.

    That low, only their differences affect a probability given being seen.
    """
    return np.maximum(_LOWEST_LOG_ODDS - eta.max(0), 0)


@dataclass(frozen=True)
class Sample:
    """The individuals seen, and the model's structure."""

    covariates: Array
    caught: Array
    weights: Array
    maps: Array
    behavior: bool

    @cached_property
    def before(self) -> Array:
        """Mark, for each list, who was in an earlier one."""
        earlier = np.zeros(self.caught.shape, dtype=bool)
        earlier[1:] = np.logical_or.accumulate(self.caught[:-1], axis=0)
        return earlier

    def take(self, rows: Array, weights: Array) -> "Sample":
        """Return some of the rows, with new weights."""
        covariates, caught = self.covariates[:, rows], self.caught[:, rows]
        return Sample(covariates, caught, weights, self.maps, self.behavior)

    def as_individuals(self) -> Individuals:
        """Return the rows as individuals, with no other columns."""
        return Individuals(self.caught, self.weights, self.covariates, pd.DataFrame(), 0, 0)

    def blocks(self) -> Iterator[slice]:
        """Cut the rows into blocks that stay in the cache, or that keep wide products fast."""
        width = self.maps[..., 0].size
        return slices(len(self.weights), width, max(2**16, 512 * width))

    def log_odds(self, theta: Array, rows: slice = slice(None)) -> Array:
        """Return the log odds of a first capture."""
        return (self.maps @ theta[: self.maps.shape[2]]) @ self.covariates[:, rows]

    def carry(self, by_list: Array, rows: slice = slice(None)) -> Array:
        """Turn derivatives in each list's log odds into each individual's in theta."""
        covariates = self.covariates[:, rows]
        flat = (by_list[:, None, :] * covariates).reshape(-1, covariates.shape[1])
        return self.maps.reshape(len(flat), -1).T @ flat

    def evaluate(self, theta: Array, shift: float = 1.0, derivatives: bool = True) -> Derivatives:
        """Return the log likelihood, score and information; behaviour is ``shift * theta[-1]``."""
        lists, width, slopes = self.maps.shape
        loglike, score = 0.0, np.zeros(len(theta))
        information = np.zeros((len(theta),) * 2)
        by_list, squares = np.zeros((2, lists, width)), np.zeros((lists, width, width))
        for rows in self.blocks():
            x, y, w = self.covariates[:, rows], self.caught[:, rows], self.weights[rows]
            eta = self.log_odds(theta, rows)
            lift = lift_for(eta)
            actual, actual_softplus = first, softplus = logistic(eta + lift)
            total = softplus.sum(0)
            seen = -np.expm1(-total)
            missed_odds = np.exp(-total) / seen
            if self.behavior:
                before = self.before[:, rows] * shift
                eta = eta + theta[-1] * before
                actual, actual_softplus = logistic(eta)
            loglike += w @ ((y * eta - actual_softplus).sum(0) - np.log(seen) + lift)
            if not derivatives:
                continue
            residual, spread = w * (y - actual), w * actual * (1 - actual)
            hidden = first * (w * missed_odds)
            by_list[0] += (residual - hidden) @ x.T
            squares += ((spread + hidden * (1 - first))[:, None, :] * x) @ x.T
            joint = self.carry(first * np.sqrt(w * missed_odds / seen), rows)
            information[:slopes, :slopes] -= joint @ joint.T
            if self.behavior:
                score[-1] += (residual * before).sum()
                by_list[1] += (spread * before) @ x.T
                information[-1, -1] += shift * (spread * before).sum()
        score[:slopes], cross = by_list.reshape(2, -1) @ self.maps.reshape(-1, slopes)
        information[:slopes, :slopes] += (np.swapaxes(self.maps, 1, 2) @ squares @ self.maps).sum(0)
        if self.behavior:
            information[-1, :-1] = information[:-1, -1] = cross
        return Derivatives(float(loglike), score, information)


@ignore_float_errors
def capture_probabilities(log_odds: Array, behaviour: float = 0.0) -> Array:
    """Return capture probabilities, those at a limit exactly 0 or 1."""
    first = special.expit(log_odds + behaviour)
    return np.where(np.abs(first - 0.5) > 0.5 - _AT_LIMIT, np.round(first), first)


@ignore_float_errors
def expected_given_seen(sample: Sample, theta: Array) -> Array:
    """Return the probability of being in each list, given being in at least one."""
    eta = sample.log_odds(theta)
    first, softplus = logistic(eta + lift_for(eta))
    again = special.expit(eta + theta[-1]) if sample.behavior else first
    earlier = -np.expm1(-(np.cumsum(softplus, axis=0) - softplus))
    return (earlier * again + (1 - earlier) * first) / -np.expm1(-softplus.sum(0))


@ignore_float_errors
def expected_histories(sample: Sample, theta: Array, lists: int) -> Array:
    """Return how many of those seen are expected to have each history in the first `lists`.

    History h has list j in bit j. In history 0 are those who were seen only in later lists.
    """
    expected = np.zeros(2**lists)
    for rows in slices(len(sample.weights), len(expected), 2**18):
        eta = sample.log_odds(theta, rows)
        first, softplus = logistic(eta + lift_for(eta))
        again = special.expit(eta + theta[-1]) if sample.behavior else first
        cells = (sample.weights[rows] / -np.expm1(-softplus.sum(0)))[None]
        for j in range(lists):
            caught = cells * again[j]
            caught[0] = cells[0] * first[j]
            cells = np.concatenate([cells - caught, caught])
        cells[0] *= -np.expm1(-softplus[lists:].sum(0))
        expected += cells.sum(1)
    return expected


@ignore_float_errors
def predicted_log_odds(sample: Sample, theta: Array, which: str) -> tuple[Array, Array]:
    """Return the log odds of "capture", "recapture" or "any", and their gradients in theta.

    They are (rows, lists) or (rows,), and the gradients have the coefficients on a last axis.
    """
    eta = sample.log_odds(theta).T
    gradient = np.zeros((*eta.shape, len(theta)))
    gradient[..., : sample.maps.shape[2]] = np.einsum("cr,lcp->rlp", sample.covariates, sample.maps)
    if which == "recapture" and sample.behavior:
        eta, gradient[..., -1] = eta + theta[-1], 1
    if which != "any":
        return eta, gradient
    first, softplus = logistic(eta)
    seen = -np.expm1(-softplus.sum(1))
    return np.log(seen) + softplus.sum(1), np.einsum("rl,rlp->rp", first, gradient) / seen[:, None]
