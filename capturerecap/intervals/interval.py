"""Intervals for population sizes, for a batch of fits."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from capturerecap.base.views import Fitter
from capturerecap.checks import check_choice, check_number
from capturerecap.data.table import whole_if_possible
from capturerecap.fitting.fit import Fit
from capturerecap.numerics.arrays import Array, Limits, ignore_float_errors, sum_over
from capturerecap.numerics.tolerances import EQUAL, SHORT_INTERVAL


class Intervals(NamedTuple):
    """Limits, and where a likelihood interval stands in for the kind asked for."""

    lower: Array
    upper: Array
    replaced: Array


def normal_quantile(alpha: float) -> float:
    """Return the z of a two-sided interval at level 1 - alpha."""
    return float(-special.ndtri(check_number("alpha", alpha, 0, 1) / 2))


@ignore_float_errors
def normal_limits(observed: Array, size: Array, error: Array, z: float, method: str) -> Limits:
    """Return Wald limits, or Chao's, which take log f0 as normal."""
    check_choice("method", method, ["log", "wald"])
    if method == "wald":
        return np.maximum(size - z * error, observed), size + z * error
    unseen = size - observed
    factor = np.exp(z * np.sqrt(np.log1p((error / unseen) ** 2)))
    return observed + unseen / factor, observed + unseen * factor


def collapses(observed: Array, size: Array, error: Array) -> Array:
    """Tell where `normal_limits` would give a point, or nothing."""
    return ~((size > observed) & (size < np.inf) & (error > 0) & (error < np.inf))


def with_total(strata: int) -> list[Array]:
    """Return each stratum as a group, then all together if there are several."""
    singles = list(np.arange(strata)[:, None])
    return [*singles, np.arange(strata)] if strata > 1 else singles


def resolve(estimator: Fitter, strata: int, method: str | None) -> str:
    """Return the interval method to use, refusing one that the fit does not offer."""
    if method is None:
        return estimator.default_interval(strata)
    check_choice("For this fit, method", method, estimator.intervals)
    return method


class IntervalRequest(NamedTuple):
    """The fits whose sizes need intervals, the `groups` of strata to sum, and the level.

    `errors` replaces the fits' standard errors in a log or Wald interval.
    """

    estimator: Fitter
    counts: Array
    fit: Fit
    groups: list[Array]
    alpha: float
    errors: Array | None = None

    @property
    def z(self) -> float:
        """The normal quantile of the level."""
        return normal_quantile(self.alpha)


class IntervalMethod(NamedTuple):
    """A kind of interval: how a summary names it, and its limits, (batch, groups)."""

    description: str
    limits: Callable[[IntervalRequest], Limits | Intervals]


INTERVAL_METHODS: dict[str, IntervalMethod] = {}


def register_interval(
    name: str, description: str, limits: Callable[[IntervalRequest], Limits | Intervals]
) -> None:
    """Add a kind of interval. A procedure offers it by listing `name` in its ``intervals``."""
    INTERVAL_METHODS[name] = IntervalMethod(description, limits)


def _own_limits(request: IntervalRequest) -> Limits:
    return request.estimator.limits(request.counts, request.fit, request.groups, request.z)


def _calibrated(request: IntervalRequest) -> Limits:
    lower, upper = request.estimator.calibrated_limits(
        request.counts, request.fit, request.groups, request.z
    )
    size = sum_over(request.fit.size, request.groups)
    # N is whole. In a short interval, stopping a fraction before it is a common way to miss.
    short = upper - lower < SHORT_INTERVAL
    lower = np.where(short, np.floor(lower * (1 + EQUAL)), lower)
    upper = np.where(short, np.ceil(upper * (1 - EQUAL)), upper)
    return np.fmin(lower, size), np.fmax(upper, size)


def _from_errors(method: str, request: IntervalRequest) -> Intervals:
    """Return log or Wald limits, with likelihood limits where those would have no width."""
    estimator, counts, fit, groups, _, errors = request
    observed, size = sum_over(counts.sum(-1), groups), sum_over(fit.size, groups)
    errors = fit.size_std_errors(groups) if errors is None else errors
    lower, upper = normal_limits(observed, size, errors, request.z, method)
    if method == "log":
        lower = np.where(lower < observed + estimator.whole_below, np.floor(lower), lower)
    replaced = collapses(observed, size, errors) & ~np.isnan(size)
    tables, needed = np.flatnonzero(replaced.any(1)), np.flatnonzero(replaced.any(0))
    if len(tables):
        block, wanted = np.ix_(tables, needed), [groups[index] for index in needed]
        low, high = estimator.stand_in_limits(counts[tables], fit.take(tables), wanted, request.z)
        lower[block] = np.where(replaced[block], np.minimum(low, size[block]), lower[block])
        upper[block] = np.where(replaced[block], np.maximum(high, size[block]), upper[block])
    if method == estimator.plain_interval(counts.shape[1]):
        upper[sum_over(1 * estimator.unbounded(counts, fit, request.z), groups) > 0] = np.inf
    return Intervals(lower, upper, replaced)


register_interval("profile", "profile likelihood intervals", _own_limits)
register_interval("calibrated", "calibrated intervals", _calibrated)
register_interval("posterior", "equal-tailed posterior intervals", _own_limits)
register_interval("log", "Chao's log-transformed intervals", partial(_from_errors, "log"))
register_interval(
    "wald", "Wald intervals, cut off at the number observed", partial(_from_errors, "wald")
)


@ignore_float_errors
def size_intervals(method: str, request: IntervalRequest) -> Intervals:
    """Return intervals of one kind, (batch, groups), for each group's summed size."""
    check_choice("The interval method", method, INTERVAL_METHODS)
    found = INTERVAL_METHODS[method].limits(request)
    replaced = found.replaced if isinstance(found, Intervals) else np.zeros(found[0].shape, bool)
    lower = np.maximum(found[0], sum_over(request.counts.sum(-1), request.groups))
    return Intervals(lower, np.maximum(found[1], lower), replaced)


@ignore_float_errors
def population_frame(
    labels: Sequence[str], observed: Array, size: Array, error: Array, lower: Array, upper: Array
) -> pd.DataFrame:
    """Assemble the table that every result reports."""
    columns = {
        "observed": whole_if_possible(observed),
        "estimate": size,
        "std_err": error,
        "lower": lower,
        "upper": upper,
        "completeness": observed / size,
    }
    return pd.DataFrame(columns, index=pd.Index(list(labels), name="stratum"))
