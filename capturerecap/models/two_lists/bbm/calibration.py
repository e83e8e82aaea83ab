"""What keeps BBM's intervals covering on more than two strata.

In Model I each free stratum's bound on alpha can pull p1 one way only, so their number
biases N. But strata that share p1 add up to a stratum of the same model: pooled, they leave
one bound. In Model II, fitting a line through noisy points is the problem of weak instruments,
and the cut-off of Moreira's (2003) conditional test takes the place of z² (Mikusheva 2010).
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import special

from capturerecap.fitting.fit import UnbiasedSizes, index_by_parameter
from capturerecap.intervals.thresholds import NEGLIGIBLE_NONCENTRALITY, NONCENTRALITY
from capturerecap.models.two_lists.bbm.structure import Structure
from capturerecap.numerics.arrays import Array, cells, ignore_float_errors, ratio, sum_over
from capturerecap.numerics.covariance import Covariance
from capturerecap.numerics.loss import cell_loss

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(96)
# A standard normal is negligible beyond this.
_NORMAL_REACH = 9.0
# Enough to find a cut-off to twelve digits of its range.
_BISECTIONS = 40


@ignore_float_errors
def conditional_cutoff(strata: Array, signal: Array, z: float) -> Array:
    """Return the m at which P(Q1/m + Q/M <= 1) is the level of z; inf if no m <= M has that.

    M is the `signal`. Q1 and Q are chi-square on 1 and on `strata` - 2 degrees of freedom.
    """
    level, df = 1 - 2 * special.ndtr(-z), np.maximum(strata - 2, 1)[:, None]

    def probability(cutoff: Array) -> Array:
        # Integrate over the root of Q1, as sqrt(m) sin(angle) so that the end is smooth.
        root = np.sqrt(cutoff)[:, None]
        last = np.arcsin(np.minimum(_NORMAL_REACH / root, 1))
        angle = last * (_NODES + 1) / 2
        density = np.exp(-((root * np.sin(angle)) ** 2) / 2) / np.sqrt(2 * np.pi)
        rest = special.chdtr(df, signal[:, None] * np.cos(angle) ** 2)
        return (density * rest * root * np.cos(angle) * last) @ _WEIGHTS

    low, high = np.full(len(signal), z * z), np.maximum(signal, z * z)
    for _ in range(_BISECTIONS):
        middle = np.sqrt(low * high)
        enough = probability(middle) >= level
        low, high = np.where(enough, low, middle), np.where(enough, middle, high)
    solved = special.chdtr(df[:, 0] + 1, np.maximum(signal, 0)) >= level
    return np.where(strata <= 2, z * z, np.where(solved, high, np.inf))


def pooled_tables(
    counts: Array, structure: Structure, groups: list[Array]
) -> Iterator[tuple[Array, Array, Structure, Array]]:
    """Pool Model I's strata for each group's interval.

    The pools are the references inside the group and outside it, and the free strata inside it
    or, if it has none, outside. Yields the groups that have the same pools, their tables
    (batch x groups, pools, 3), the structure of those, and the pools that make up the group.
    """
    reference = structure.independent
    assert reference is not None
    pools, present = [], []
    for kind in (reference, ~reference):
        own = np.moveaxis(counts * kind[:, None], 1, -1)
        inside, number = sum_over(own, groups), sum_over(1 * kind, groups)
        pools += [inside, np.maximum(own.sum(-1, keepdims=True) - inside, 0)]
        present += [number > 0, number < kind.sum()]
    present[3] &= ~present[2]
    tables, patterns = np.array(pools).transpose(1, 3, 0, 2), np.array(present).T
    for pattern in np.unique(patterns, axis=0):
        chosen, used = np.flatnonzero((patterns == pattern).all(1)), np.flatnonzero(pattern)
        yield (
            chosen,
            tables[:, chosen][:, :, used].reshape(-1, len(used), 3),
            replace(structure, independent=used < 2),
            np.flatnonzero(used % 2 == 0),
        )


def model_one_terms(counts: Array, reference: Array) -> tuple[Array, Array]:
    """Return each stratum's a and b in N = a + b x (odds of missing list 1), alpha being free."""
    x11, x10, x01 = cells(counts)
    return x11 + x10 + x01 * reference, x10 + x11 * ~reference


def model_one_unbiased(counts: Array, reference: Array) -> UnbiasedSizes:
    """Return Chapman's form of Model I, which for the total is his on one collapsed table."""
    hits, _, misses = cells(counts[:, reference].sum(1, keepdims=True))
    base, slope = model_one_terms(counts, reference)
    of_odds = (hits + misses + 1) * misses / ((hits + 1) ** 2 * (hits + 2))
    own = slope * of_odds * (hits + 1)
    index = index_by_parameter(counts.shape[1], 1)
    covariance = Covariance(index, own[..., None, None], slope[..., None], of_odds[..., None])
    return UnbiasedSizes(base + slope * misses / (hits + 1), covariance)


@ignore_float_errors
def homogeneity_deviance(counts: Array) -> Array:
    """Return the G² of the hypothesis that all strata have the same shares of the three cells."""
    observed = counts.sum(-1, keepdims=True)
    pooled = observed * counts.sum(-2, keepdims=True) / observed.sum(-2, keepdims=True)
    return 2 * cell_loss(counts, pooled).sum((-2, -1))


@ignore_float_errors
def allowance_for_small_strata(counts: Array, z: float) -> Array:
    """Return the factor on Model II's cut-off that allows for the bias of many small strata.

    Each has its own N and p2, so p1 is biased by an order of 1/n while its standard error is of
    the order 1/sqrt(K n). The likelihood ratio is then noncentral, by a multiple of the sum of 1/n.
    """
    observed = counts.sum(-1)
    noncentrality = NONCENTRALITY * ratio(1.0 * (observed > 0), np.maximum(observed, 1)).sum(-1)
    noncentrality = np.maximum(noncentrality - NEGLIGIBLE_NONCENTRALITY, 0)
    return special.chndtrix(1 - 2 * special.ndtr(-z), 1, noncentrality) / (z * z)
