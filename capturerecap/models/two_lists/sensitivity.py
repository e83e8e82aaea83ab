"""N under assumptions that the data cannot test: at chosen values, or over a range."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from capturerecap.checks import check_number
from capturerecap.data.table import Table
from capturerecap.exceptions import IdentifiabilityWarning, warn
from capturerecap.fitting.estimator import Estimator
from capturerecap.intervals.interval import (
    IntervalRequest,
    population_frame,
    resolve,
    size_intervals,
)
from capturerecap.messages import listing
from capturerecap.models.two_lists.known_dependence import at_dependence
from capturerecap.numerics.arrays import Array, sum_over
from capturerecap.numerics.tolerances import EQUAL


def the_one_given(assumed: dict[str, Any], example: str) -> tuple[str, Any]:
    """Return the name and value of the one keyword that is not None."""
    given = {measure: values for measure, values in assumed.items() if values is not None}
    if len(given) != 1:
        *others, last = assumed
        raise ValueError(f"Give exactly one of {', '.join(others)} and {last}, such as {example}.")
    return given.popitem()


def population_under(
    estimator: Estimator, table: Table, groups: dict[str, Array], level: float, method: str | None
) -> pd.DataFrame:
    """Return the table of populations that a procedure gives."""
    check_number("level", level, 0, 1)
    counts, members = table.counts[None], list(groups.values())
    fit = estimator.fit(counts)
    request = IntervalRequest(estimator, counts, fit, members, 1 - level)
    lower, upper, _ = size_intervals(resolve(estimator, counts.shape[1], method), request)
    observed, size = sum_over(counts[0].sum(-1), members), sum_over(fit.size[0], members)
    error = fit.size_std_errors(members)[0]
    return population_frame(list(groups), observed, size, error, lower[0], upper[0])


def sensitivity_frame(
    measure: str, values: Any, under: Callable[[Any], pd.DataFrame]
) -> pd.DataFrame:
    """Stack the populations that `under` gives at each value of a measure."""
    values = list(values) if np.ndim(values) else [values]
    if not values:
        raise ValueError(f"{measure} is empty. Give at least one value.")
    frames = [under(value) for value in values]
    keys = [float(value) for value in values]
    unbounded = [key for key, f in zip(keys, frames, strict=True) if np.isinf(f["upper"].iloc[-1])]
    if unbounded:
        warn(
            f"At {measure} = {listing(unbounded)} the data set no upper limit on the population.",
            IdentifiabilityWarning,
        )
    frame = pd.concat(frames, keys=keys, names=[measure])
    return frame.assign(at_minimum=frame["estimate"] <= frame["observed"] * (1 + EQUAL))


def read_range(assumed: dict[str, Any]) -> tuple[str, float, float]:
    """Return the measure of dependence that is given, and the ends of its range."""
    measure, ends = the_one_given(assumed, "phi=(0.5, 2)")
    if np.shape(ends) != (2,) or not ends[0] <= ends[1]:
        raise ValueError(f"{measure} must be a pair (low, high), the lower first, not {ends!r}.")
    return measure, ends[0], ends[1]


def between(least: pd.DataFrame, greatest: pd.DataFrame) -> pd.DataFrame:
    """Join the populations at the two ends of a range. N rises with each measure of dependence."""
    columns = {
        "observed": least["observed"],
        "least": least["estimate"],
        "greatest": greatest["estimate"],
        "lower": least["lower"],
        "upper": greatest["upper"],
    }
    return pd.DataFrame(columns)


def bounds_frame(
    table: Table, groups: dict[str, Array], assumed: dict[str, Any], level: float
) -> pd.DataFrame:
    """Return the sizes that a range of dependence allows, with limits that cover them all."""
    measure, *ends = read_range(assumed)
    return between(
        *(population_under(at_dependence(measure, end), table, groups, level, None) for end in ends)
    )
