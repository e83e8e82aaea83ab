"""The checks that the regressions of histories share."""

from collections.abc import Iterator

import numpy as np

from capturerecap.base.checks import biased_total, no_finite_estimate
from capturerecap.exceptions import IdentifiabilityWarning
from capturerecap.messages import listing
from capturerecap.models.regression.analysis import RegressionAnalysis
from capturerecap.notes import Kind, Note
from capturerecap.numerics.arrays import Array


def separation(analysis: RegressionAnalysis) -> Iterator[Note]:
    """Report the coefficients with no finite estimate, and what follows for N."""
    diverges = analysis.fit.maximum.divergence != 0
    if not diverges.any():
        if analysis.fit.total.infinite[0]:
            yield no_finite_estimate("the total", "the likelihood still rises as N grows")
        return
    names = np.array(analysis.parameters.names)[diverges]
    terms = listing([name for name in names if not name.startswith("Intercept")] or names)
    unbounded = analysis.model.sample.weights @ np.isinf(analysis.missed_odds)
    if unbounded:
        consequence = (
            f"nothing keeps the probability of being seen above 0 for {unbounded:.15g} of those "
            "observed (as when none of a group is in two lists), so N has a lower limit only"
        )
    else:
        consequence = "some capture probabilities are 0 or 1, but N is finite"
    yield Note(
        Kind.UNBOUNDED,
        f"There is no finite estimate of {terms} (separation, or a term the lists cannot "
        f"identify): {consequence}.",
        "Drop or coarsen the term.",
        IdentifiabilityWarning,
    )


def bias_of_many_terms(analysis: RegressionAnalysis) -> Iterator[Note]:
    """Report a total that the coefficients' small biases, added up, make too high."""
    total, unbiased = analysis.fit.total, analysis.fit.unbiased_total
    if unbiased is not None and not total.infinite[0]:
        bias = total.unseen[0] - unbiased.unseen[0]
        yield from biased_total(bias, np.sqrt(total.variance[0]), "Use fewer terms")


def counts_by_history(history: Array, cells: int, weights: Array) -> Array:
    """Count the histories under each of a batch of weights, as (batch, 1, cells)."""
    return np.array([np.bincount(history, row, cells) for row in weights])[:, None]
