"""N under each of several assumed dependences."""

from typing import Any

import numpy as np
import pandas as pd

from capturerecap.checks import check_number
from capturerecap.data.table import Table
from capturerecap.estimation.arrays import Array, sum_over
from capturerecap.estimation.one_stratum import KnownAlpha, KnownOddsRatio, KnownPhi, OneStratum
from capturerecap.exceptions import IdentifiabilityWarning, warn
from capturerecap.messages import listing
from capturerecap.results.intervals import population_frame, size_intervals


def known_dependence(measure: str, value: Any, **options: Any) -> OneStratum:
    """Return maximum likelihood at a given phi, odds ratio or alpha."""
    if measure == "alpha":
        return KnownAlpha(alpha=check_number(measure, value, -1, 1), **options)
    if measure == "phi":
        return KnownPhi(phi=check_number(measure, value, 0), **options)
    return KnownOddsRatio(odds_ratio=check_number(measure, value, 0), **options)


def sensitivity_frame(
    table: Table, groups: dict[str, Array], assumed: dict[str, Any], level: float, form: str
) -> pd.DataFrame:
    """Fit every stratum at each value of the one measure in `assumed` that is not None."""
    given = {measure: values for measure, values in assumed.items() if values is not None}
    if len(given) != 1:
        raise ValueError("Give exactly one of phi, odds_ratio and alpha, such as phi=[0.5, 1, 2].")
    ((measure, values),) = given.items()
    values = list(values) if np.ndim(values) else [values]
    if not values:
        raise ValueError(f"{measure} is empty. Give at least one value.")
    check_number("level", level, 0, 1)
    counts, members = table.counts[None], list(groups.values())
    observed = sum_over(table.counts.sum(-1), members)
    frames, unbounded = [], []
    for value in values:
        procedure = known_dependence(measure, value, form=form)
        fit = procedure.fit(counts)
        lower, upper, _ = size_intervals(procedure, counts, fit, members, 1 - level, "profile")
        size, error = sum_over(fit.size[0], members), fit.size_errors(members)[0]
        frame = population_frame(list(groups), observed, size, error, lower[0], upper[0])
        frames.append(frame.assign(at_minimum=size <= observed * (1 + 1e-12)))
        if np.isinf(upper[0, -1]):
            unbounded.append(float(value))
    if unbounded:
        warn(
            f"At {measure} = {listing(unbounded)} the data set no upper limit on the population.",
            IdentifiabilityWarning,
        )
    return pd.concat(frames, keys=[float(value) for value in values], names=[measure])
