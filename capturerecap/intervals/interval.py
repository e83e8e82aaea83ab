"""A kind of interval as an object; the choice among several; and what is done to all limits."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from capturerecap.checks import check_choice
from capturerecap.intervals.coherence import raised_to_strata, with_total_raised
from capturerecap.intervals.request import Estimates, IntervalRequest
from capturerecap.intervals.thresholds import FEW_UNSEEN, SHORT_INTERVAL
from capturerecap.notes import Note
from capturerecap.numerics.arrays import Array, Limits, ignore_float_errors
from capturerecap.numerics.tolerances import EQUAL

R = TypeVar("R", bound=Estimates)

# The relative precision to which a profile limit is found.
_PRECISION = 1e-6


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
    #: What the detail adds if any row is a sum of strata.
    detail_of_sums: str = ""
    #: Whether a sum's limits are raised as far as those of its parts require.
    coherent: bool = False
    #: Whether limits are rounded out where whole numbers matter, and stretched to the estimate.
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


def calibrated(detail: str, limits: Callable[[R], Limits], of_sums: str = "") -> Interval[R]:
    """Make a model's interval that covers on small counts and on many strata too."""
    return Interval(
        "calibrated",
        "calibrated intervals",
        limits,
        detail=detail,
        detail_of_sums=of_sums,
        coherent=True,
        rounded=True,
    )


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
    """Finished limits, and the marks of those that are not simply the interval's own."""

    lower: Array
    upper: Array
    #: Where the interval had no width, so that its fallback was used.
    replaced: Array
    #: Where a limit was moved out to the estimate.
    extended: Array
    #: Where a sum's limit was raised to agree with those of its parts.
    raised: Array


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


def _limits_of_each(interval: Interval[R], request: R) -> SizeLimits:
    """Return an interval's limits, after its fallback, the rounding and the floor."""
    lower, upper = interval.limits(request)
    replaced, extended, raised = np.zeros((3, *lower.shape), dtype=bool)
    if interval.fallback is not None and isinstance(request, IntervalRequest):
        replaced = _fall_back(interval.fallback, request, (lower, upper))
    if interval.rounded:
        short, size = upper - lower < SHORT_INTERVAL, np.maximum(request.size, request.least)
        few_unseen = lower - request.least < FEW_UNSEEN
        lower = np.where(short | few_unseen, np.floor(lower * (1 + EQUAL)), lower)
        upper = np.where(short, np.ceil(upper * (1 - EQUAL)), upper)
        extended = (lower > size * (1 + EQUAL)) | (upper < size * (1 - EQUAL))
        lower, upper = np.fmin(lower, size), np.fmax(upper, size)
    lower = np.maximum(lower, request.least)
    return SizeLimits(lower, np.maximum(upper, lower), replaced, extended, raised)


def _with_limits(found: SizeLimits, lower: Array, upper: Array) -> SizeLimits:
    """Put raised limits in place of those found. A rise within a solver's precision is none."""
    higher = [
        new > old * (1 + _PRECISION) for new, old in ((lower, found.lower), (upper, found.upper))
    ]
    lower, upper = np.where(higher[0], lower, found.lower), np.where(higher[1], upper, found.upper)
    raised = found.raised | higher[0] | higher[1]
    return found._replace(lower=lower, upper=np.maximum(upper, lower), raised=raised)


def with_coherent_total(found: SizeLimits, known: Array, observed: Array) -> SizeLimits:
    """Raise the limits of the total, which is last, as far as those of the other rows require."""
    return _with_limits(found, *(with_total_raised(x, known, observed) for x in found[:2]))


def _coherent_limits(interval: Interval[Any], request: IntervalRequest) -> SizeLimits:
    """Return the groups' limits, made coherent with their strata's, which may not be asked for."""
    asked, strata = request.groups, request.fit.size.shape[1]
    row_of_stratum = np.full(strata, -1)
    for row, group in enumerate(asked):
        if len(group) == 1:
            row_of_stratum[group[0]] = row
    absent = np.flatnonzero(row_of_stratum < 0)
    if len(absent):
        row_of_stratum[absent] = len(asked) + np.arange(len(absent))
        request = request.for_groups([*asked, *absent[:, None]])
    found, known, observed = _limits_of_each(interval, request), request.least, request.observed
    raised = (
        raised_to_strata(limit, known, observed, request.groups, row_of_stratum)
        for limit in found[:2]
    )
    found = SizeLimits(*(part[:, : len(asked)] for part in _with_limits(found, *raised)))
    if len(asked[-1]) < strata:
        return found
    return with_coherent_total(found, known[:, : len(asked)], observed[:, : len(asked)])


@ignore_float_errors
def size_limits(interval: Interval[R], request: R) -> SizeLimits:
    """Return an interval's finished limits."""
    if interval.coherent and isinstance(request, IntervalRequest) and request.has_sums:
        return _coherent_limits(interval, request)
    return _limits_of_each(interval, request)
