"""Test whether groups that a regression takes to be alike have the same residuals.

The statistic is the sum of squares between the groups, of residuals that have been made
uncorrelated. Its mean and variance come from the residuals themselves, and so hold for groups of
any size and any covariates. It is referred to the chi-square with the same two moments.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from capturerecap.base.checks import is_rejected
from capturerecap.exceptions import AssumptionWarning
from capturerecap.messages import listing
from capturerecap.notes import Kind, Note
from capturerecap.numerics.arrays import Array, ignore_float_errors
from capturerecap.numerics.tolerances import EQUAL

if TYPE_CHECKING:
    from capturerecap.models.regression.analysis import RegressionAnalysis

# Beyond this many lists, the residual is that of the number of times seen, on which N rests.
_MOST_RESPONSES = 6


def _uncorrelated(residuals: Array, weights: Array) -> Array:
    """Return residuals, (responses, rows), with a mean of 0 and the identity as covariance."""
    if len(residuals) > _MOST_RESPONSES:
        residuals = residuals.sum(0, keepdims=True)
    shares = weights / weights.sum()
    centred = residuals - (residuals @ shares)[:, None]
    values, vectors = np.linalg.eigh((centred * shares) @ centred.T)
    kept = values > EQUAL
    return (vectors[:, kept] / np.sqrt(values[kept])).T @ centred


def _of_individuals(residuals: Array, members: sparse.csr_array) -> tuple[float, float]:
    """Return the chi-square and its degrees of freedom, for independent individuals."""
    seen = members @ np.ones(members.shape[1])
    squares = np.square(residuals).sum(0)
    between = np.square(members @ residuals.T).sum(1) @ (1 / seen)
    mean = (members @ squares) @ (1 / seen - 1 / seen.sum())
    products = sum(np.square(members @ (own * residuals).T).sum(1) for own in residuals)
    variance = 2 * (products - members @ squares**2) @ (1 / seen**2) * (1 - 1 / len(seen))
    return 2 * mean * between / variance, 2 * mean**2 / variance


def _under_design(
    analysis: "RegressionAnalysis", residuals: Array, groups: Array
) -> tuple[float, float]:
    """Return the same with Rao and Scott's correction, from the design's replicates."""
    weights = analysis.model.individuals.weights
    of_each = analysis.model.individuals.for_each(residuals)
    scale = 1 / np.sqrt(np.bincount(groups, weights))

    def sums(batch: Array) -> Array:
        found = []
        for own in batch:
            centred = of_each - (of_each @ own / own.sum())[:, None]
            found.append(np.ravel([np.bincount(groups, own * row) * scale for row in centred]))
        return np.array(found)

    deviations = analysis.sampling.deviations(sums, weights)
    mean = sum(np.square(chunk).sum() for chunk in deviations)
    df = len(residuals) * (len(scale) - 1)
    return df * np.square(sums(weights[None])).sum() / mean, df


@ignore_float_errors
def unlike_groups(analysis: "RegressionAnalysis", columns: Sequence[str]) -> Note | None:
    """Warn if the groups of some columns, which the model does not use, differ in their data."""
    groups, strata = analysis.groups(list(columns))
    residuals = _uncorrelated(analysis.residuals, analysis.model.sample.weights)
    if len(strata.levels) < 2 or not len(residuals) or not analysis.fit.converged.all():
        return None
    if analysis.fit.survey is None:
        statistic, df = _of_individuals(residuals, analysis.members(groups))
    else:
        statistic, df = _under_design(analysis, residuals, groups)
    if not is_rejected(statistic, df, analysis):
        return None
    return Note(
        Kind.REJECTED,
        f"The formula does not have {listing(columns)}, so these sums assume that the groups are "
        "alike, given the covariates. Their data say otherwise (chi-square "
        f"{statistic:,.1f} on about {df:,.0f} degrees of freedom), so the groups' estimates are "
        "too similar in completeness, and their intervals too short.",
        f"Add {listing(columns)} to the formula. For many areas, Huggins takes a term such as "
        "(1 | area).",
        AssumptionWarning,
    )
