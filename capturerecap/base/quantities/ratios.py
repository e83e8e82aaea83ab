"""Ratios and rates, from a table of populations."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from capturerecap.checks import check_number
from capturerecap.data.records.values import as_text
from capturerecap.data.strata import TOTAL
from capturerecap.exceptions import DataError, IdentifiabilityWarning
from capturerecap.messages import listing, suggestion
from capturerecap.notes import Kind, Note, warn
from capturerecap.numerics.arrays import ignore_float_errors

COLUMNS = ["estimate", "std_err", "lower", "upper"]


def row_label(population: pd.DataFrame, label: Any) -> str:
    """Return the row that a label, or a tuple of levels, names."""
    text = ":".join(map(as_text, label)) if isinstance(label, tuple) else as_text(label)
    if text not in population.index:
        raise DataError(
            f"There is no row {label!r}; there are {listing(population.index, 10)}."
            f"{suggestion(text, population.index)} To sum over other factors, pass by=."
        )
    return text


def _combined_limits(top: pd.Series, bottom: pd.Series) -> tuple[float, float]:
    """Combine two sizes' own limits on the log scale, as if independent (Zou and Donner)."""
    if not np.isfinite([top["estimate"], bottom["estimate"]]).all():
        return top["lower"] / bottom["upper"], top["upper"] / bottom["lower"]
    below, above = (
        [np.log(row[side] / row["estimate"]) for row in (top, bottom)]
        for side in ("lower", "upper")
    )
    ratio = top["estimate"] / bottom["estimate"]
    return ratio / np.exp(np.hypot(below[0], above[1])), ratio * np.exp(
        np.hypot(above[0], below[1])
    )


@ignore_float_errors
def size_ratio(
    population: pd.DataFrame,
    numerator: Any,
    denominator: Any,
    variance_of: Callable[[dict[str, float]], float],
    quantile: float,
) -> pd.Series:
    """Return the ratio of two rows, given the variance of any weighted sum of rows."""
    labels = row_label(population, numerator), row_label(population, denominator)
    if labels[0] == labels[1]:
        raise ValueError(f"The numerator and the denominator are both {labels[0]!r}. Change one.")
    top, bottom = (population.loc[label].astype(float) for label in labels)
    estimate, std_err = top["estimate"] / bottom["estimate"], np.nan
    if np.isfinite([top["std_err"], bottom["std_err"], np.log(estimate)]).all():
        weights = {labels[0]: 1 / top["estimate"], labels[1]: -1 / bottom["estimate"]}
        relative = np.sqrt(variance_of(weights))
        std_err, half_width = estimate * relative, quantile * relative * np.array([-1, 1])
        if labels[1] == TOTAL and estimate < 1:
            lower, upper = special.expit(special.logit(estimate) + half_width / (1 - estimate))
        else:
            lower, upper = estimate * np.exp(half_width)
    else:
        lower, upper = _combined_limits(top, bottom)
        lower, upper = np.nan_to_num(lower), np.fmin(upper, 1 if labels[1] == TOTAL else np.inf)
        if not np.isfinite(np.log(estimate)):
            warn(
                Note(
                    Kind.UNDETERMINED,
                    f"The size of {labels[0]!r} or of {labels[1]!r} is infinite or zero, so the "
                    "data do not determine their ratio. Its limits are those that the sizes' "
                    "limits allow.",
                    category=IdentifiabilityWarning,
                )
            )
    return pd.Series([estimate, std_err, lower, upper], COLUMNS, name=" / ".join(labels))


def rates(population: pd.DataFrame, denominators: Any, per: float) -> pd.DataFrame:
    """Divide a table of populations by the numbers at risk."""
    per = check_number("per", per, 0)
    given = (
        dict(denominators)
        if isinstance(denominators, Mapping | pd.Series)
        else {TOTAL: denominators}
    )
    at_risk = {
        row_label(population, label): check_number(f"The denominator of {label!r}", value, 0)
        for label, value in given.items()
    }
    if set(at_risk) != {TOTAL}:
        absent = [label for label in population.index[:-1] if label not in at_risk]
        if absent:
            raise DataError(
                f"There is no denominator for {listing(absent)}. Give one for each row."
            )
        at_risk.setdefault(TOTAL, sum(at_risk.values()))
    rows = population.loc[population.index.isin(list(at_risk)), ["observed", *COLUMNS]]
    denominator = pd.Series(at_risk).reindex(rows.index)
    return rows.mul(per / denominator, axis=0).assign(denominator=denominator)
