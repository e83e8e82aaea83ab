"""Intervals for population sizes, for a batch of fits."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from capturerecap.checks import check_choice, check_number
from capturerecap.data.table import whole_if_possible
from capturerecap.estimation.arrays import Array, quiet, sum_over
from capturerecap.estimation.hypergeometric import exact_limits
from capturerecap.estimation.one_stratum import Independent
from capturerecap.estimation.procedure import Fit, Limits, Procedure
from capturerecap.exceptions import DataError

DESCRIPTIONS = {
    "profile": "profile likelihood intervals",
    "log": "Chao's log-transformed intervals",
    "wald": "Wald intervals, cut off at the number observed",
    "hypergeometric": "exact hypergeometric intervals (profile likelihood for sums)",
    "posterior": "equal-tailed posterior intervals",
}


class Intervals(NamedTuple):
    """Limits, and where a likelihood interval stands in for the kind asked for."""

    lower: Array
    upper: Array
    replaced: Array


def normal_quantile(alpha: float) -> float:
    """Return the z of a two-sided interval at level 1 - alpha."""
    return float(-special.ndtri(check_number("alpha", alpha, 0, 1) / 2))


@quiet
def normal_limits(observed: Array, size: Array, error: Array, z: float, method: str) -> Limits:
    """Return Wald limits, or Chao's, which take log f0 as normal."""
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


def _hypergeometric(counts: Array, groups: list[Array], alpha: float) -> Limits:
    if (counts != np.round(counts)).any():
        raise DataError("The hypergeometric interval needs whole counts. Use method='log'.")
    first = [group[0] for group in groups]
    lower, upper = exact_limits(counts[:, first], alpha)
    sums = [index for index, group in enumerate(groups) if len(group) > 1]
    if sums:
        lower[:, sums], upper[:, sums] = Independent().limits(
            counts, Independent().fit(counts), [groups[i] for i in sums], normal_quantile(alpha)
        )
    return lower, upper


def resolve(procedure: Procedure, strata: int, method: str | None) -> str:
    """Return the interval method to use, refusing one that the fit does not offer."""
    if method is None:
        return procedure.default_interval(strata)
    check_choice("For this fit, method", method, procedure.intervals)
    return method


@quiet
def size_intervals(
    procedure: Procedure,
    counts: Array,
    fit: Fit,
    groups: list[Array],
    alpha: float,
    method: str,
    errors: Array | None = None,
) -> Intervals:
    """Return intervals, (batch, groups), for each group's summed size.

    `errors` replaces the fit's standard errors in a log or Wald interval.
    """
    z = normal_quantile(alpha)
    observed, size = sum_over(counts.sum(-1), groups), sum_over(fit.size, groups)
    replaced = np.zeros(size.shape, dtype=bool)
    if method == "hypergeometric":
        lower, upper = _hypergeometric(counts, groups, alpha)
    elif method in ("profile", "posterior"):
        lower, upper = procedure.limits(counts, fit, groups, z)
    else:
        errors = fit.size_errors(groups) if errors is None else errors
        lower, upper = normal_limits(observed, size, errors, z, method)
        replaced = collapses(observed, size, errors) & ~np.isnan(size)
        tables, needed = np.flatnonzero(replaced.any(1)), np.flatnonzero(replaced.any(0))
        if len(tables):
            block, asked = np.ix_(tables, needed), [groups[index] for index in needed]
            low, high = procedure.stand_in_limits(counts[tables], fit.take(tables), asked, z)
            lower[block] = np.where(replaced[block], np.minimum(low, size[block]), lower[block])
            upper[block] = np.where(replaced[block], np.maximum(high, size[block]), upper[block])
        if method == procedure.default_interval(counts.shape[1]):
            upper[sum_over(1 * procedure.unbounded(counts, fit, z), groups) > 0] = np.inf
    lower = np.maximum(lower, observed)
    return Intervals(lower, np.maximum(upper, lower), replaced)


@quiet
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
