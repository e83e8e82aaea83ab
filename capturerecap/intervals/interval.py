"""A kind of interval as an object; the choice among several; and what is done to all limits."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from capturerecap.checks import check_choice
from capturerecap.exceptions import Note
from capturerecap.intervals.request import Estimates, IntervalRequest
from capturerecap.intervals.thresholds import SHORT_INTERVAL
from capturerecap.numerics.arrays import Array, Limits, ignore_float_errors
from capturerecap.numerics.tolerances import EQUAL

R = TypeVar("R", bound=Estimates)


def _always(request: Estimates) -> bool:
    return True


@dataclass(frozen=True)
class Interval(Generic[R]):
    """One rule for the limits of a population size."""

    #: What ``method=`` calls it.
    name: str
    #: What a summary calls it, after "Sizes have".
    label: str
    #: Returns the lower and upper limits, before any floor or rounding.
    limits: Callable[[R], Limits]
    #: Whether it can be used. The first of a method's intervals that applies is the default.
    applies: Callable[[R], bool] = _always
    #: Why it cannot, where it does not apply.
    why_not: str = ""
    #: How the limits were found, which a summary adds in brackets.
    detail: str = ""
    #: Whether a short interval is rounded out to whole numbers, and any stretched to the estimate.
    rounded: bool = False
    #: For an interval from the standard error, the one that takes over where it has no width.
    fallback: "Interval[R] | None" = None
    #: What a reader must be told whenever it is used.
    note: Note | None = None
    #: For a likelihood interval, how far twice the log likelihood falls, if that is not z².
    cutoff: Callable[[R], float] | None = None

    def when(self, condition: Callable[[R], bool]) -> "Interval[R]":
        """Return this interval, to be used only under a further condition."""
        return replace(self, applies=lambda request: self.applies(request) and condition(request))

    @property
    def description(self) -> str:
        """The label, with any detail."""
        return f"{self.label} ({self.detail})" if self.detail else self.label


#: An interval for the sizes of a table's strata.
TableInterval = Interval[IntervalRequest]


def calibrated(detail: str, limits: Callable[[R], Limits]) -> Interval[R]:
    """Make a model's interval that covers on small counts and on many strata too."""
    return Interval("calibrated", "calibrated intervals", limits, detail=detail, rounded=True)


def choose(intervals: Sequence[Interval[R]], request: R, name: str | None) -> Interval[R]:
    """Return the first interval that applies, or the first of that name."""
    named = [interval for interval in intervals if name is None or interval.name == name]
    for interval in named:
        if interval.applies(request):
            return interval
    for interval in named:
        if interval.why_not:
            raise ValueError(f"method={name!r} is not available: {interval.why_not}.")
    offered = dict.fromkeys(interval.name for interval in intervals if interval.applies(request))
    check_choice("For this fit, method", name, offered)
    raise AssertionError("No interval applies.")


class SizeLimits(NamedTuple):
    """Finished limits, and where an interval's fallback has `replaced` it."""

    lower: Array
    upper: Array
    replaced: Array


def has_no_width(observed: Array, size: Array, std_err: Array) -> Array:
    """Tell where an interval from the standard error would be a point, or nothing."""
    return ~((size > observed) & (size < np.inf) & (std_err > 0) & (std_err < np.inf))


def _fall_back(fallback: Interval[Any], request: IntervalRequest, limits: Limits) -> Array:
    """Replace, in place, the limits that have no width, and return where.

    There an interval's own upper limit is NaN, or inf if it knows that the data set none.
    """
    (lower, upper), size = limits, request.size
    replaced = has_no_width(request.observed, size, request.std_err) & ~np.isnan(size)
    tables, groups = np.flatnonzero(replaced.any(1)), np.flatnonzero(replaced.any(0))
    if len(tables):
        low, high = fallback.limits(request.part(tables, groups))
        block = np.ix_(tables, groups)
        lower[block] = np.where(replaced[block], np.minimum(low, size[block]), lower[block])
        high = np.fmax(upper[block], np.maximum(high, size[block]))
        upper[block] = np.where(replaced[block], high, upper[block])
    return replaced


@ignore_float_errors
def size_limits(interval: Interval[R], request: R) -> SizeLimits:
    """Return an interval's limits, after its fallback, the rounding and the floor."""
    lower, upper = interval.limits(request)
    replaced = np.zeros(lower.shape, dtype=bool)
    if interval.fallback is not None and isinstance(request, IntervalRequest):
        replaced = _fall_back(interval.fallback, request, (lower, upper))
    if interval.rounded:
        short = upper - lower < SHORT_INTERVAL
        lower = np.fmin(np.where(short, np.floor(lower * (1 + EQUAL)), lower), request.size)
        upper = np.fmax(np.where(short, np.ceil(upper * (1 - EQUAL)), upper), request.size)
    lower = np.maximum(lower, request.least)
    return SizeLimits(lower, np.maximum(upper, lower), replaced)
