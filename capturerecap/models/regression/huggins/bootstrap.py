"""Draw the lists anew from an estimated population of individuals, and estimate it again."""

from collections.abc import Callable
from typing import Any

import numpy as np

from capturerecap.models.regression.horvitz_thompson import inclusion
from capturerecap.models.regression.huggins.likelihood import Sample, capture_probabilities
from capturerecap.models.regression.maximum import RegressionMaximum, first_dependent
from capturerecap.numerics.arrays import Array, ignore_float_errors


def redraw(
    sample: Sample, estimate: RegressionMaximum, rng: np.random.Generator
) -> tuple[Sample, Array]:
    """Return a new sample, and the row of the old that each of its rows comes from.

    Each old row stands for its weight over its chance of being seen.
    """
    represented = sample.weights * (1 + inclusion(sample, estimate).missed_odds)
    count = np.floor(represented + rng.random(len(represented))).astype(np.int64)
    eta, behaviour = sample.log_odds(estimate.theta), estimate.theta[-1] * sample.behavior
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


@ignore_float_errors
def replicates(
    sample: Sample,
    estimate: RegressionMaximum,
    refit: Callable[[Sample], RegressionMaximum],
    groups: Array,
    count: int,
    seed: Any,
) -> Array:
    """Return each numbered group's size in `count` replicates; NaN if one has lost a term."""
    rng, sizes = np.random.default_rng(seed), np.full((count, groups.max() + 1), np.nan)
    for row in sizes:
        drawn, origin = redraw(sample, estimate, rng)
        if len(origin) and first_dependent(drawn.covariates) is None:
            represented = drawn.weights * (1 + inclusion(drawn, refit(drawn)).missed_odds)
            row[:] = np.bincount(groups[origin], represented, len(row))
    return sizes
