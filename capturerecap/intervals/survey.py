"""The interval under a design: the estimate plus or minus t standard errors."""

from typing import NamedTuple

import numpy as np

from capturerecap.intervals.interval import Interval, TableInterval
from capturerecap.intervals.request import IntervalRequest, t_quantile
from capturerecap.numerics.arrays import Array, Limits, ignore_float_errors, required, sum_over

_LABEL = "design-based t intervals, which may start below the number observed"
# Under a design the Wald interval is this one, so either name will do.
_NAMES = ("t", "wald")


class SurveyEstimates(NamedTuple):
    """Sizes with their design-based standard errors."""

    size: Array
    std_err: Array
    df: float
    alpha: float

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


@ignore_float_errors
def _t_limits(estimates: SurveyEstimates) -> Limits:
    size, std_err, df, alpha = estimates
    half_width = t_quantile(alpha, df) * std_err
    bounded = np.isfinite(size) & np.isfinite(std_err)
    return np.where(bounded, size - half_width, 0), np.where(bounded, size + half_width, np.inf)


def _table_limits(request: IntervalRequest) -> Limits:
    df = required(request.sources.survey).totals.df
    lower, upper = _t_limits(SurveyEstimates(request.size, request.std_err, df, request.alpha))
    if request.fit.unconstrained_size is None:
        return lower, upper
    # A bound on alpha pushes the estimate one way, so span the fit without it too.
    shift = sum_over(request.fit.unconstrained_size, request.groups) - request.size
    shift = np.nan_to_num(shift, posinf=np.inf)
    return lower + np.minimum(shift, 0), upper + np.maximum(shift, 0)


T_INTERVAL: Interval[SurveyEstimates] = Interval("t", _LABEL, _t_limits)
TABLE_T_INTERVALS: tuple[TableInterval, ...] = tuple(
    Interval(name, _LABEL, _table_limits, coherent=True) for name in _NAMES
)
