"""The likelihood of Mtb, as in Chatterjee and Mukherjee, *On the Population Size Estimation
from Dual-record System: Profile-Likelihood Approaches*.

Their adjusted profile likelihood is in `two_lists/adjusted_mtb.py`, since the results of every
model for two lists can draw it.
"""

import numpy as np

from capturerecap.models.two_lists.saturated import saturated_loglike
from capturerecap.numerics.arrays import Array
from capturerecap.numerics.loss import multinomial_loglike


def cell_probabilities(p1: Array, p: Array, phi: Array) -> Array:
    """Return p11, p10, p01 and p00, on a new last axis (their section 2.2)."""
    c = phi * p  # The probability of recapture.
    return np.stack([p1 * c, p1 * (1 - c), (1 - p1) * p, (1 - p1) * (1 - p)], axis=-1)


def loglike(counts: Array, N: Array, p1: Array, p: Array, phi: Array, form: str) -> Array:
    """Return the logarithm of their equation (2), with its constant, summed over strata."""
    return multinomial_loglike(counts, N, cell_probabilities(p1, p, phi), form).sum(-1)


def loglike_at_estimate(counts: Array, theta: Array, unseen: Array, form: str) -> Array:
    """Return `loglike` at the (N, p1, p, phi) that reproduce the counts, for a batch of tables.

    Where N or phi is infinite, or N is below the least that `form` allows, this is its limit.
    """
    N, p1, p, phi = np.moveaxis(theta, -1, 0)
    value = loglike(counts, N, p1, p, phi, form)
    at_limit = ~np.isfinite(value)
    if at_limit.any():
        value[at_limit] = saturated_loglike(counts[at_limit], unseen[at_limit], form).sum(-1)
    return value
