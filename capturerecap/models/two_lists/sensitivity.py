"""N under assumptions that the data cannot test: at chosen values, or over a range."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from capturerecap.base.analysis import Analysis, By
from capturerecap.base.method import Method
from capturerecap.checks import check_number
from capturerecap.exceptions import IdentifiabilityWarning
from capturerecap.messages import listing
from capturerecap.models.two_lists.intervals import ONE_STRATUM_INTERVALS
from capturerecap.models.two_lists.known_dependence import at_dependence
from capturerecap.notes import Kind, Note, warn
from capturerecap.numerics.tolerances import EQUAL

T = TypeVar("T")


def the_one_given(assumed: Mapping[str, T | None], example: str) -> tuple[str, T]:
    """Return the name and value of the one keyword that is not None."""
    given = {measure: values for measure, values in assumed.items() if values is not None}
    if len(given) != 1:
        *others, last = assumed
        raise ValueError(f"Give exactly one of {', '.join(others)} and {last}, such as {example}.")
    return given.popitem()


def assuming(measure: str, value: float, form: str = "stirling") -> Method:
    """Return maximum likelihood at a known phi, odds ratio or alpha."""
    estimator = at_dependence(measure, value, form=form)
    return Method(
        measure,
        lambda *_: estimator,
        ONE_STRATUM_INTERVALS,
        scales_with_weights=True,
        errs_like_independence=False,
    )


def population_under(
    refitted: Analysis,
    level: float,
    by: By,
    interval: str | None = None,
    systematic_sd: float | None = None,
) -> pd.DataFrame:
    """Return the table of populations of the same data, analysed under another assumption."""
    alpha = 1 - check_number("level", level, 0, 1)
    return refitted.quiet_population(alpha, interval, by, systematic_sd).frame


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
            Note(
                Kind.UNBOUNDED,
                f"At {measure} = {listing(unbounded)} the data set no upper limit on the "
                "population.",
                category=IdentifiabilityWarning,
            )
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
    assumed: dict[str, Any], under: Callable[[str, float], pd.DataFrame]
) -> pd.DataFrame:
    """Join the populations that `under` gives at the two ends of the one range that is assumed."""
    measure, least, greatest = read_range(assumed)
    frame = between(under(measure, least), under(measure, greatest))
    if np.isinf(frame["upper"].iloc[-1]):
        warn(
            Note(
                Kind.UNBOUNDED,
                f"At {measure} = {greatest:g} the data set no upper limit on the population.",
                category=IdentifiabilityWarning,
            )
        )
    return frame
