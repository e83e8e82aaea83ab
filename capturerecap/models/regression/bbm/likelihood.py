"""The cells of BBM-DRS for one person, as in Chatterjee and Bhuyan, *On the estimation of
population size from a post-stratified two sample capture-recapture data under dependence*.

The three predictors are logit p1, logit p2 and alpha. The likelihood of the histories, given being
seen, follows from these cells in `CellSample`. Regressing p1 and p2 on covariates is this package's
extension of the paper.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from capturerecap.models.regression.histories.cells import Smooth
from capturerecap.numerics.arrays import Array

# Beyond this a product of two probabilities would underflow.
_LARGEST_LOGIT = 300.0
# The searches start with alpha at these shares of the largest value that the pooled counts allow.
_STARTING_SHARES = (0.05, 0.5, 0.85)


class Probabilities(NamedTuple):
    """One person's parameters. Each complement is computed apart, to keep its digits."""

    p1: Array
    not_p1: Array
    p2: Array
    not_p2: Array
    #: The share |alpha| whose status in list 2 follows from that in list 1.
    dependent: Array
    #: Whether they reverse that status (Remark 1), and do not repeat it.
    reverses: Array


def cell_probabilities(own: Probabilities) -> tuple[Array, Array, Array, Array]:
    """Return p11, p10, p01 and p00: equation (5), and for a negative alpha Remark 1."""
    p1, not_p1, p2, not_p2, dependent, reverses = own
    repeat = np.where(reverses, 0, dependent)
    reverse = np.where(reverses, dependent, 0)
    independent = 1 - dependent
    p11 = repeat * p1 + independent * p1 * p2
    p10 = reverse * p1 + independent * p1 * not_p2
    p01 = reverse * not_p1 + independent * not_p1 * p2
    p00 = repeat * not_p1 + independent * not_p1 * not_p2
    return p11, p10, p01, p00


def _second_given_first(
    own: Probabilities, first: Array | bool, second: Array | bool, with_hessian: bool
) -> Smooth:
    """Return the probability of a status in list 2, given that in list 1, with its derivatives.

    Each cell above is p1 or its complement, times this.
    """
    follows = np.equal(first, second) != own.reverses
    is_in = np.asarray(second, dtype=float)
    by_chance = is_in * own.p2 + (1 - is_in) * own.not_p2
    slope = (2 * is_in - 1) * own.p2 * own.not_p2
    sign_of_alpha = 1.0 - 2 * own.reverses
    independent = 1 - own.dependent
    value = own.dependent * follows + independent * by_chance
    gradient = np.zeros((3, len(value)))
    gradient[1] = independent * slope
    gradient[2] = sign_of_alpha * (follows - by_chance)
    if not with_hessian:
        return Smooth(value, gradient)
    hessian = np.zeros((3, *gradient.shape))
    hessian[1, 1] = gradient[1] * (own.not_p2 - own.p2)
    hessian[1, 2] = -sign_of_alpha * slope
    hessian[2, 1] = hessian[1, 2]
    return Smooth(value, gradient, hessian)


@dataclass(frozen=True)
class BBMCells:
    """The four cells, for a `direction` of "positive", "negative" or "either"."""

    direction: str
    is_exponential_family = False

    def parameters(self, eta: Array) -> Probabilities:
        """Turn the predictors into probabilities."""
        odds = np.exp(np.clip(eta[:2], -_LARGEST_LOGIT, _LARGEST_LOGIT))
        not_p1, not_p2 = 1 / (1 + odds)
        reverses = (eta[2] < 0) | (self.direction == "negative")
        return Probabilities(
            odds[0] * not_p1, not_p1, odds[1] * not_p2, not_p2, np.abs(eta[2]), reverses
        )

    def log_probabilities(self, eta: Array) -> Array:
        p11, p10, p01, p00 = cell_probabilities(self.parameters(eta))
        return np.log([p00, p10, p01, p11])

    def log_cell(self, eta: Array, caught: Array, with_hessian: bool) -> Smooth:
        own = self.parameters(eta)
        first, second = caught
        value, gradient, hessian = _second_given_first(own, first, second, with_hessian).log()
        gradient[0] = first - own.p1
        if with_hessian:
            np.asarray(hessian)[0, 0] = -own.p1 * own.not_p1
        return Smooth(value + np.log(first * own.p1 + ~first * own.not_p1), gradient, hessian)

    def log_seen(self, eta: Array, with_hessian: bool) -> Smooth:
        """Someone is seen in list 1, or else in list 2 alone: p1 + (1 - p1) p."""
        own = self.parameters(eta)
        p, p_gradient, p_hessian = _second_given_first(own, False, True, with_hessian)
        value = own.p1 + own.not_p1 * p
        spread = own.p1 * own.not_p1
        gradient = own.not_p1 * p_gradient
        gradient[0] = spread * (1 - p)
        if not with_hessian:
            return Smooth(value, gradient).log()
        hessian = own.not_p1 * p_hessian
        hessian[0] = -spread * p_gradient
        hessian[:, 0] = hessian[0]
        hessian[0, 0] = gradient[0] * (own.not_p1 - own.p1)
        return Smooth(value, gradient, hessian).log()

    def starting_predictors(self, caught: Array, weights: Array) -> list[Array]:
        """Fit the pooled counts exactly at several values of alpha, since maxima can be several."""
        first, second = caught
        cells = first & second, first & ~second, ~first & second
        x11, x10, x01 = (weights @ cell + 0.5 * weights.mean() for cell in cells)
        found_again = x11 / (x11 + x10)
        positive = [share * found_again for share in _STARTING_SHARES]
        negative = [-share * (1 - found_again) for share in _STARTING_SHARES]
        alphas = {"positive": positive, "negative": negative, "either": positive + negative}
        starts = []
        for alpha in alphas[self.direction]:
            # The probability of list 2 for those who are not in list 1.
            p = found_again - alpha
            p2 = (found_again - max(alpha, 0)) / (1 - abs(alpha))
            starts.append(np.array([np.log(p * (x11 + x10) / x01), special.logit(p2), alpha]))
        return starts
