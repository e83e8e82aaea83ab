"""The analysis of a regression of histories, which predicts them."""

from typing import TYPE_CHECKING, Any

import numpy as np

from capturerecap.data.individuals import Individuals
from capturerecap.models.regression.analysis import RegressionAnalysis
from capturerecap.models.regression.histories.predictors import Predictors
from capturerecap.numerics.arrays import Array, slices

if TYPE_CHECKING:
    from capturerecap.models.regression.histories.model import HistoryModel


class HistoryAnalysis(RegressionAnalysis):
    """An analysis whose responses are the lists that each individual is in."""

    model: "HistoryModel[Any]"

    def predictors(self, rows: Individuals | None = None) -> Predictors:
        """Return those of some new rows, or else of the distinct rows that were fitted."""
        sample = self.model.sample if rows is None else self.model.sample_with(rows)
        return Predictors(sample, self.fit.with_sampling_errors)

    def expected_histories(self, lists: int) -> Array:
        """Return how many of those seen are expected to have each history in the first lists."""
        sample = self.model.sample
        expected = np.zeros(2**lists)
        for rows in slices(len(sample.weights), 2 ** min(len(self.model.lists), 10), 2**18):
            eta = sample.predictors(self.fit.maximum.theta, rows)
            expected += sample.given_seen(eta, lists) @ sample.weights[rows]
        return expected
