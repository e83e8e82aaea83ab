"""What a survey's file leaves out: the sampled units in which nobody was seen."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from capturerecap.intervals.thresholds import SMALL_CLUSTER
from capturerecap.numerics.arrays import Array, ignore_float_errors
from capturerecap.uncertainty.sources import ErrorSources, SampledIndividuals


@ignore_float_errors
def with_unlisted_units(
    sources: ErrorSources, observed: Array, sizes: Callable[[], Array]
) -> ErrorSources:
    """Let the number of a survey's units vary, if they are small enough to be missed whole.

    The jackknife holds that number fixed. `observed` and `sizes` are those of the post-strata.
    """
    survey = sources.survey
    if survey is None or survey.totals.listed is None:
        return sources
    units, individuals, mean_weight = survey.totals.listed
    if individuals.sum() >= SMALL_CLUSTER * units.sum():
        return sources
    size = np.fmax(sizes(), observed)
    if survey.totals.squares is not None:
        return replace(sources, survey=SampledIndividuals(survey.totals, survey.prepare, size=size))
    # A unit is in the file if it was sampled and then seen, which is at least this likely.
    listed_share = observed.sum() / size.sum() / mean_weight
    count_variance = np.fmax(1 - listed_share, 0) / units
    return replace(sources, survey=replace(survey, count_variance=count_variance))
