"""The interval under a design: the estimate plus or minus t standard errors."""

from typing import NamedTuple

import numpy as np

from capturerecap.intervals.interval import Interval, TableInterval
from capturerecap.intervals.request import IntervalRequest, t_quantile
from capturerecap.numerics.arrays import Array, Limits, ignore_float_errors, required, sum_over
from capturerecap.numerics.replicates import std_errors_of

_LABEL = "design-based t intervals, which may start below the number observed"
# Under a design the Wald interval is this one, so either name will do.
_NAMES = ("t", "wald")


class SurveyEstimates(NamedTuple):
    """Sizes with their design-based standard errors."""

    size: Array
    std_err: Array
    df: float
    alpha: float
    #: For rows with no finite size or standard error: the sizes with the number seen in place of
    #: each such stratum, and their standard errors. A lower limit of that is one of N too.
    bounded_part: tuple[Array, Array] | None = None

    @property
    def least(self) -> Array:
        """Nobody: the weighted number observed is itself an estimate."""
        return np.zeros(self.size.shape)


def check_survey_interval(name: str | None) -> None:
    """Refuse any interval but the design's own."""
    if name is not None and name not in _NAMES:
        raise ValueError(
            f"method={name!r} treats the weighted counts as individuals. Under a design the "
            "interval is the estimate plus or minus t standard errors: drop method=."
        )


def is_bounded(size: Array, std_err: Array) -> Array:
    """Mark the sizes that have a t interval."""
    return np.isfinite(size) & np.isfinite(std_err)


@ignore_float_errors
def _t_limits(estimates: SurveyEstimates) -> Limits:
    size, std_err, df, alpha, bounded_part = estimates
    t = t_quantile(alpha, df)
    least = 0 if bounded_part is None else np.fmax(bounded_part[0] - t * bounded_part[1], 0)
    bounded = is_bounded(size, std_err)
    return np.where(bounded, size - t * std_err, least), np.where(
        bounded, size + t * std_err, np.inf
    )


def _bounded_part(request: IntervalRequest) -> tuple[Array, Array] | None:
    """Return `SurveyEstimates.bounded_part` for one table, if it has a stratum that needs it."""
    estimator = request.estimator
    each = request.for_each_stratum()
    bounded = is_bounded(each.size, each.std_err)
    if bounded.all():
        return None

    def part(counts: Array) -> Array:
        sizes = np.where(bounded, estimator.sizes(counts), estimator.observed(counts))
        return sum_over(sizes, request.groups)

    return part(request.counts), std_errors_of(request.sources.deviations(part, request.counts[0]))


def _table_limits(request: IntervalRequest) -> Limits:
    df = required(request.sources.survey).totals.df
    estimates = SurveyEstimates(
        request.size, request.std_err, df, request.alpha, _bounded_part(request)
    )
    lower, upper = _t_limits(estimates)
    if request.fit.unconstrained_size is None:
        return lower, upper
    # A bound on alpha pushes the estimate one way, so span the fit without it too.
    shift = sum_over(request.fit.unconstrained_size, request.groups) - request.size
    shift = np.where(np.isinf(upper), 0, np.nan_to_num(shift, posinf=np.inf))
    return lower + np.minimum(shift, 0), upper + np.maximum(shift, 0)


T_INTERVAL: Interval[SurveyEstimates] = Interval("t", _LABEL, _t_limits)
TABLE_T_INTERVALS: tuple[TableInterval, ...] = tuple(
    Interval(name, _LABEL, _table_limits, coherent=True) for name in _NAMES
)
