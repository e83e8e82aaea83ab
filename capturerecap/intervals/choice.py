"""The interval for a fit: one of its method's, as ``within=`` and the data's errors change it."""

from collections.abc import Sequence

from capturerecap.fitting.within import Within
from capturerecap.intervals.interval import TableInterval, choose
from capturerecap.intervals.linkage import widened_for_linkage
from capturerecap.intervals.request import IntervalRequest
from capturerecap.intervals.survey import TABLE_T_INTERVALS, check_survey_interval
from capturerecap.intervals.within import across_groups


def interval_for(
    request: IntervalRequest, declared: Sequence[TableInterval], name: str | None
) -> TableInterval:
    """Return the interval of that name, or the default, given those that the method declares."""
    if request.sources.survey is not None:
        check_survey_interval(name)
        return choose(TABLE_T_INTERVALS, request, name)
    if isinstance(request.estimator, Within):
        declared = across_groups(declared)
    interval = choose(declared, request, name)
    return interval if request.sources.linkage is None else widened_for_linkage(interval)
