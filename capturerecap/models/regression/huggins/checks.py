"""The checks of a fit of Huggins' model."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, cast

import numpy as np

from capturerecap.base.checks import misfit, rejection
from capturerecap.models.regression.histories.analysis import HistoryAnalysis
from capturerecap.models.regression.histories.checks import counts_by_history
from capturerecap.notes import Note
from capturerecap.uncertainty.replication import design_effect

if TYPE_CHECKING:
    from capturerecap.models.regression.huggins.model import Huggins

# The test of fit compares the histories in up to this many lists, since their number doubles.
_MOST_LISTS_TESTED = 6


def rejected_histories(analysis: HistoryAnalysis) -> Iterator[Note]:
    """Compare the numbers with each history, over all individuals, with those expected."""
    model = cast("Huggins", analysis.model)
    individuals = model.individuals
    lists = min(len(model.lists), _MOST_LISTS_TESTED)
    cells = 2**lists if lists < len(model.lists) else 2**lists - 1
    # The covariates' coefficients are not charged, and later lists may share the others.
    df = cells - 1
    if lists == len(model.lists):
        df -= (lists if model.time else 1) + model.behavior + len(model.dependent)
    # Short of the maximum, a poor fit says nothing of the model.
    if df <= 0 or not analysis.fit.converged.all():
        return
    history = 2 ** np.arange(lists) @ individuals.caught[:lists]
    by_history = partial(counts_by_history, history, 2**lists)
    expected = analysis.expected_histories(lists)
    effect = design_effect(analysis.sources, individuals.weights, by_history)
    found = misfit(by_history(individuals.weights[None])[0, 0], expected, df, effect, analysis)
    yield from rejection(
        found, "The lists are dependent given these covariates: add interactions=."
    )
