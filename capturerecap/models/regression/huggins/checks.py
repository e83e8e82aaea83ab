"""The checks of a fit of Huggins' model."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from capturerecap.base.checks import biased_total, misfit, rejection
from capturerecap.exceptions import IdentifiabilityWarning
from capturerecap.messages import listing
from capturerecap.models.regression.analysis import RegressionAnalysis
from capturerecap.models.regression.huggins.likelihood import expected_histories
from capturerecap.notes import Kind, Note
from capturerecap.numerics.arrays import Array
from capturerecap.uncertainty.replication import design_effect

# The test of fit compares the histories in up to this many lists, since their number doubles.
_MOST_LISTS_TESTED = 6


def separation(analysis: RegressionAnalysis) -> Iterator[Note]:
    """Report the coefficients with no finite estimate, and what follows for N."""
    if not analysis.explained.any():
        return
    names = np.array(analysis.parameters.names)[analysis.explained]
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


def _counts_by_history(history: Array, cells: int, weights: Array) -> Array:
    return np.array([np.bincount(history, row, cells) for row in weights])[:, None]


def rejected_histories(analysis: RegressionAnalysis) -> Iterator[Note]:
    """Compare the numbers with each history, over all individuals, with those expected."""
    model, individuals = analysis.model, analysis.model.individuals
    lists = min(len(model.lists), _MOST_LISTS_TESTED)
    cells = 2**lists if lists < len(model.lists) else 2**lists - 1
    # The covariates' coefficients are not charged, and later lists may share the others.
    df = cells - 1
    if lists == len(model.lists):
        df -= (lists if model.time else 1) + model.behavior
    # Short of the maximum, a poor fit says nothing of the model.
    if df <= 0 or not analysis.fit.converged.all():
        return
    history = 2 ** np.arange(lists) @ individuals.caught[:lists]
    by_history = partial(_counts_by_history, history, 2**lists)
    expected = expected_histories(model.sample, analysis.fit.maximum.theta, lists)
    effect = design_effect(analysis.sources, individuals.weights, by_history)
    found = misfit(by_history(individuals.weights[None])[0, 0], expected, df, effect, analysis)
    yield from rejection(found, "The lists are dependent given these covariates: try LogLinear.")
