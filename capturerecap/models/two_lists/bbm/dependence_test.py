"""The likelihood ratio test of alpha = 0 in BBM-DRS, a hypothesis on the boundary."""

import dataclasses
from collections.abc import Sequence

import numpy as np
from scipy import special

from capturerecap.fitting.fit import Fit
from capturerecap.models.two_lists.bbm.calibration import homogeneity_deviance
from capturerecap.models.two_lists.bbm.maximum_likelihood import BBMLikelihood, covariance_at
from capturerecap.models.two_lists.bbm.structure import Structure
from capturerecap.models.two_lists.boundary_test import ZERO_STATISTIC
from capturerecap.numerics.arrays import Array, ignore_float_errors, slices
from capturerecap.numerics.covariance import unpack

# The simulated draws for the mixture's weights, which then have a standard error under 0.0015.
_DRAWS = 2**17
# With many alphas there are fewer draws, of about this many numbers in all.
_MOST_NUMBERS = 2**23
# The level of the test that the strata differ.
_ALIKE_LEVEL = 0.01


def _shared_noise(null: Fit, structure: Structure) -> Array:
    """Return, for each free alpha, its error through the shared parameters over its own.

    These come from the expected information under independence.
    """
    assert structure.independent is not None
    theta = unpack(null.params[0], null.covariance.param_index)[None]
    free = np.ones(theta.shape, dtype=bool)
    covariance = covariance_at(
        null.expected, theta, free, dataclasses.replace(structure, form="stirling")
    )[0]
    own = covariance.blocks[0, ~structure.independent, 3, 3]
    whole = covariance.variances()[0, -len(own) :]
    return np.nan_to_num(np.sqrt(np.maximum(whole / own - 1, 0)), posinf=0)


def _cone_weights(loading: Array, draws_wanted: int) -> Array:
    """Return the probability that 0, 1, ... of the alphas are estimated off zero.

    In the limit each is its own standard normal noise plus `loading` times a shared
    one. The projection onto alpha >= 0 is simulated, from a fixed seed.
    """
    rng = np.random.default_rng(0)
    tally = np.zeros(len(loading) + 1)
    for piece in slices(
        max(min(draws_wanted, _MOST_NUMBERS // len(loading)), 500), len(loading), 2**18
    ):
        draws = rng.standard_normal((piece.stop - piece.start, len(loading)))
        shift = shared = rng.standard_normal((len(draws), 1))
        on_bound = np.ones(draws.shape, dtype=bool)
        for step in range(len(loading) + 2):
            now = draws < loading * shift
            if step and (now == on_bound).all():
                break
            on_bound = now
            shift = (shared + (on_bound * draws) @ loading[:, None]) / (
                1 + on_bound @ loading[:, None] ** 2
            )
        tally += np.bincount((~on_bound).sum(-1), minlength=len(tally))
    return tally / tally.sum()


@ignore_float_errors
def likelihood_ratio(counts: Array, structure: Structure) -> tuple[Array, Fit]:
    """Return the statistic for each table, and the fit under independence."""
    if structure.independent is not None and structure.independent.all():
        raise ValueError("Every stratum is assumed independent, so there is no alpha to test.")
    everyone = np.ones(counts.shape[1], dtype=bool)
    null = BBMLikelihood(dataclasses.replace(structure, independent=everyone)).fit(counts)
    statistic = 2 * (BBMLikelihood(structure).fit(counts).loglike - null.loglike)
    return np.where(statistic > ZERO_STATISTIC, statistic, 0.0), null


@ignore_float_errors
def mixture_weights(null: Fit, structure: Structure, draws: int = _DRAWS) -> Array:
    """Return the weights of chi-square with 0, 1, ... degrees of freedom under the null."""
    tested = 1 if structure.independent is None else int((~structure.independent).sum())
    if structure.direction == "either":
        return 1.0 * (np.arange(tested + 1) == tested)
    if tested == 1:
        return np.array([0.5, 0.5])
    return _cone_weights(_shared_noise(null, structure), draws)


@ignore_float_errors
def strata_alike(counts: Array) -> Array:
    """Tell where the strata's shares of the three cells differ by no more than chance, at 1%.

    Model II then fits its line to noise, and the usual asymptotics fail.
    """
    df = 2 * np.maximum(counts.any(-1).sum(-1) - 1, 1)
    return special.chdtrc(df, homogeneity_deviance(counts)) > _ALIKE_LEVEL


def null_weights(counts: Array, structure: Structure, usual: Array) -> Array:
    """Return the mixture weights for each table, from the `usual` ones of `mixture_weights`.

    Where Model II is not identified, the statistic is still at most the deviance
    under independence, which is chi-square with one degree fewer than the strata.
    """
    if structure.independent is not None:
        return np.tile(usual, (len(counts), 1))
    strata = counts.shape[1]
    bound, usual = np.arange(strata) == strata - 1, np.pad(usual, (0, strata - 2))
    return np.where(strata_alike(counts)[:, None], bound, usual)


def summed_test(groups: Sequence[tuple[Array, Structure]]) -> tuple[float, int, Array]:
    """Add the tests of separately fitted groups, given as batches with their structure.

    Returns the statistic, the number of alphas, and the mixture's weights, which convolve.
    """
    free = [(c, s) for c, s in groups if s.independent is None or not s.independent.all()]
    total, tested, weights = 0.0, 0, np.ones(1)
    draws = _DRAWS // sum(len(counts) for counts, _ in groups)
    for counts, structure in free or groups:
        statistic, null = likelihood_ratio(counts, structure)
        total += statistic.sum()
        for table in np.arange(len(counts))[:, None]:
            usual = mixture_weights(null.take(table), structure, draws)
            tested += len(usual) - 1
            weights = np.convolve(weights, null_weights(counts[table], structure, usual)[0])
    return float(total), tested, weights
