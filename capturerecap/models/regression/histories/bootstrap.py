"""Draw the lists anew from an estimated population of individuals."""

import numpy as np

from capturerecap.models.regression.huggins.likelihood import Sample, capture_probabilities
from capturerecap.models.regression.maximum import RegressionMaximum
from capturerecap.numerics.arrays import Array


def redraw(
    sample: Sample, estimate: RegressionMaximum, missed_odds: Array, rng: np.random.Generator
) -> tuple[Sample, Array]:
    """Return a new sample, and the row of the old that each of its rows comes from.

    Each old row stands for its weight over its probability of being seen.
    """
    represented = sample.weights * (1 + missed_odds)
    count = np.floor(represented + rng.random(len(represented))).astype(np.int64)
    eta = sample.log_odds(estimate.theta)
    behaviour = estimate.theta[-1] if sample.behavior else 0.0
    rows, caught = np.arange(len(count)), np.zeros((0, len(count)), dtype=bool)
    for by_row in eta:
        taken = rng.binomial(count, capture_probabilities(by_row[rows] + behaviour * caught.any(0)))
        count = np.concatenate([taken, count - taken])
        caught = np.vstack([np.tile(caught, 2), np.repeat([True, False], len(rows))])[:, count > 0]
        rows, count = np.tile(rows, 2)[count > 0], count[count > 0]
    seen = caught.any(0)
    rows, weights = rows[seen], 1.0 * count[seen]
    covariates = sample.covariates[:, rows]
    return Sample(covariates, caught[:, seen], weights, sample.maps, sample.behavior), rows
