"""The interval for a fit: one of its method's, as ``within=`` and the data's errors change it."""

from collections.abc import Sequence
from dataclasses import replace

from capturerecap.fitting.within import Within
from capturerecap.intervals.interval import TableInterval, choose
from capturerecap.intervals.request import IntervalRequest
from capturerecap.intervals.survey import TABLE_T_INTERVALS, check_survey_interval
from capturerecap.intervals.widening import widened_for_linkage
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
    # Another interval is asked for as a published formula, and is left as that gives it.
    if name is None or name == choose(declared, request, None).name:
        interval = replace(interval, coherent=True)
    if request.has_sums and interval.detail_of_sums:
        detail = "; ".join(filter(None, [interval.detail, interval.detail_of_sums]))
        interval = replace(interval, detail=detail)
    return interval if request.sources.linkage is None else widened_for_linkage(interval)
