"""The population as a sum, over those seen, of one over the probability of being seen."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from capturerecap.numerics.arrays import Array, ignore_float_errors, slices
from capturerecap.numerics.factored import FactoredCovariance, Term

#: A log odds has no estimate if it moves this much along a direction that the data leave free.
MOVES = 1e-4


class Inclusion(NamedTuple):
    """Each individual's odds of being missed (inf if unbounded), and their gradient in theta."""

    missed_odds: Array
    gradient: Array


class Sums(NamedTuple):
    """Horvitz-Thompson sums, each with a value for each group of individuals."""

    observed: Array
    #: The estimate of f0, leaving out the individuals who make it infinite.
    unseen: Array
    #: The variance of N, with the same individuals left out.
    variance: Array
    #: Whether there are any such individuals.
    infinite: Array


def with_total(groups: Sums, total: Sums) -> Sums:
    """Put the total's sums after those of some groups."""
    return Sums(*map(np.append, groups, total))


def _summed_gradient(gradient: Array, members: Array | sparse.csr_array) -> Array:
    # A few coefficients at a time, since a sparse product copies its other factor.
    parts = slices(len(gradient), gradient.shape[1], 2**22)
    return np.hstack([members @ gradient[some].T for some in parts])


@ignore_float_errors
def horvitz_thompson(
    included: Inclusion, cov_factor: Array, members: Array | sparse.csr_array
) -> Sums:
    """Return, for each group: observed, unseen, their variance, and if it is unbounded.

    `members`, (groups, rows) and perhaps sparse, says how many of each row are in each group.
    `cov_factor` is a square root of the coefficients' covariance. The unseen and the variance leave
    out the individuals who make it unbounded.
    """
    odds, gradient = included
    infinite = np.isinf(odds)
    odds = np.where(infinite, 0, odds)
    observed, unseen, own, unbounded = (
        members @ values for values in (np.ones(len(odds)), odds, odds * (1 + odds), 1.0 * infinite)
    )
    from_theta = np.square(_summed_gradient(gradient, members) @ cov_factor).sum(1)
    return Sums(observed, unseen, own + from_theta, unbounded > 0)


def covariance_of_sums(
    included: Inclusion, cov_factor: Array, members: sparse.csr_array
) -> FactoredCovariance:
    """Return the covariance of the sums of groups that have nobody in common."""
    odds = np.where(np.isinf(included.missed_odds), 0, included.missed_odds)
    from_theta = _summed_gradient(included.gradient, members) @ cov_factor
    return FactoredCovariance(members @ (odds * (1 + odds)), (Term(from_theta),))
