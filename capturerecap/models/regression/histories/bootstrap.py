"""Draw the lists anew from an estimated population of individuals."""

from dataclasses import replace

import numpy as np

from capturerecap.models.regression.histories.sample import H
from capturerecap.models.regression.maximum import RegressionMaximum
from capturerecap.numerics.arrays import Array


def redraw(
    sample: H, estimate: RegressionMaximum, missed_odds: Array, rng: np.random.Generator
) -> tuple[H, Array]:
    """Return a new sample, and the row of the old that each of its rows comes from.

    Each old row stands for its weight over its probability of being seen.
    """
    represented = sample.weights * (1 + missed_odds)
    count = np.floor(represented + rng.random(len(represented))).astype(np.int64)
    rows, caught, numbers = sample.draw_histories(sample.predictors(estimate.theta), count, rng)
    return replace(sample.take(rows, 1.0 * numbers), caught=caught), rows
