"""The empirical interval of a fit: what back-tests on real lists say of its error.

Widening cannot rescue an estimate that is far out. So the interval also holds the widened one of
a reference model: independence for two lists, and the best log-linear model by BIC for more.
"""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from capturerecap.base.population import Population
from capturerecap.base.registry import all_models
from capturerecap.base.summary.text import level_text, size_text
from capturerecap.checks import check_number
from capturerecap.data.strata import Strata
from capturerecap.data.table import Table, default_lists
from capturerecap.exceptions import AssumptionWarning
from capturerecap.intervals.coherence import with_total_raised
from capturerecap.intervals.empirical import log_unseen, widened_limits
from capturerecap.intervals.request import normal_quantile
from capturerecap.intervals.thresholds import SYSTEMATIC_SD
from capturerecap.notes import Kind, Note, warn
from capturerecap.numerics.arrays import Array, Limits, ignore_float_errors

EMPIRICAL = "empirical"
#: No back-test behind the constant used more lists than this.
MOST_LISTS_TESTED = 5
_UNTESTED = Note(
    Kind.INTERVAL,
    f"The empirical interval is untested on more than {MOST_LISTS_TESTED} lists.",
    category=AssumptionWarning,
)


class Evidence(NamedTuple):
    """How the back-tests bear on one fit."""

    lists: int
    #: What the fit is of, if no back-test was like it, such as "one register".
    untested: str = ""
    #: Whether its own limits are widened, or only extended to hold the reference model's.
    widens_own: bool = True
    #: The counts for the reference model, if one is needed.
    table: Table | None = None

    @classmethod
    def of(cls, lists: int, untested: str, widens_own: bool, table: Table | None) -> "Evidence":
        """Keep the table only if a reference model is to be fitted to it."""
        if untested or table is None or lists > MOST_LISTS_TESTED or (lists == 2 and widens_own):
            return cls(lists, untested)
        return cls(lists, untested, widens_own, table)


def check_systematic_sd(method: str | None, systematic_sd: float | None) -> None:
    """Refuse a standard deviation that is impossible, or that would be ignored."""
    if systematic_sd is None:
        return
    if method != EMPIRICAL:
        raise ValueError("systematic_sd= belongs to get_population(method='empirical'). Pass both.")
    check_number("systematic_sd", systematic_sd, 0, closed=True)


def _widened(frame: pd.DataFrame, margin: float) -> Limits:
    observed, size, lower, upper = (
        frame[name].to_numpy(float) for name in ("observed", "estimate", "lower", "upper")
    )
    return widened_limits(observed, size, (lower, upper), margin)


@lru_cache(maxsize=32)
def _best_by_bic(counts: tuple[float, ...], lists: int, alpha: float) -> pd.DataFrame:
    """Return that model's population. The models of one comparison all ask for the same."""
    table = Table.from_parts([counts], Strata.none(), default_lists(lists))
    best = all_models()["loglinear"](table).best_interactions("bic")
    analysis = all_models()["loglinear"](table, interactions=best).analyze()
    return analysis.compute_population(alpha, None, None).frame


@ignore_float_errors
def _in_proportion(frame: pd.DataFrame, limit_of_total: Array) -> Array:
    """Give each row the limit that is as far from its estimate, in log f0, as the total's is."""
    observed = frame["observed"].to_numpy(float)
    centre = log_unseen(frame["estimate"].to_numpy(float), observed)
    distance = log_unseen(limit_of_total, observed[-1:]) - centre[-1]
    limit = observed + np.maximum(np.exp(centre + distance) - 0.5, 0)
    return np.append(limit[:-1] if np.isfinite(centre[-1]) else np.nan * limit[:-1], limit_of_total)


def _reference_limits(
    frame: pd.DataFrame, table: Table, alpha: float, by: object, margin: float
) -> Limits:
    if len(table.lists) == 2:
        independent = all_models()["mt"](table).analyze().compute_population(alpha, None, by)
        return _widened(independent.frame, margin)
    # The strata are added together, since a search in each would rest on too little.
    best = _best_by_bic(tuple(table.counts.sum(0)), len(table.lists), alpha)
    lower, upper = _widened(best, margin)
    return _in_proportion(frame, lower), _in_proportion(frame, upper)


def empirical_frame(
    frame: pd.DataFrame, evidence: Evidence, alpha: float, by: object, systematic_sd: float | None
) -> pd.DataFrame:
    """Return a table of populations with empirical limits in place of its own.

    A user's `systematic_sd` describes this very model, so no reference model comes with it.
    """
    if systematic_sd is None and evidence.untested:
        raise ValueError(
            "The empirical interval rests on back-tests of overlapping lists, and there are none "
            f"of {evidence.untested}. Pass systematic_sd=, your own standard deviation for the "
            "error in the log of the number missed."
        )
    margin = normal_quantile(alpha) * (SYSTEMATIC_SD if systematic_sd is None else systematic_sd)
    if systematic_sd is not None or evidence.table is None:
        lower, upper = _widened(frame, margin)
    else:
        lower, upper = _widened(frame, margin if evidence.widens_own else 0)
        low, high = _reference_limits(frame, evidence.table, alpha, by, margin)
        lower, upper = np.fmin(lower, low), np.fmax(upper, high)
    observed = frame["observed"].to_numpy(float)
    if systematic_sd != 0 and (lower >= observed).all():
        lower, upper = (with_total_raised(limit, observed, observed) for limit in (lower, upper))
    return frame.assign(lower=np.fmin(lower, frame["lower"]), upper=upper)


def caveat(evidence: Evidence, systematic_sd: float | None) -> Note | None:
    """Say so if the shipped constant is used beyond the evidence for it."""
    return _UNTESTED if systematic_sd is None and evidence.lists > MOST_LISTS_TESTED else None


def empirical_with_warning(
    frame: pd.DataFrame, evidence: Evidence, alpha: float, by: object, systematic_sd: float | None
) -> pd.DataFrame:
    """Return `empirical_frame`, and warn of its `caveat`, for a table that has no summary."""
    found = empirical_frame(frame, evidence, alpha, by, systematic_sd)
    if note := caveat(evidence, systematic_sd):
        warn(note)
    return found


def describe_empirical(evidence: Evidence, systematic_sd: float | None) -> str:
    """Say how the limits of `empirical_frame` were found."""
    if systematic_sd is not None:
        return f"widened for a systematic error of {systematic_sd:g} in log f0"
    error = f"widened for the systematic error seen on real lists, {SYSTEMATIC_SD:g} in log f0"
    if evidence.table is None:
        return error
    reference = "independence" if evidence.lists == 2 else "the best log-linear model by BIC"
    if evidence.widens_own:
        return f"spanning those of {reference}, and {error}"
    return f"those of {reference}, {error}, and extended to hold this model's"


def empirical_population(
    own: Population, evidence: Evidence, alpha: float, by: object, systematic_sd: float | None
) -> Population:
    """Turn a table with a model's default intervals into one with empirical intervals."""
    frame = empirical_frame(own.frame, evidence, alpha, by, systematic_sd)
    detail, untested = describe_empirical(evidence, systematic_sd), caveat(evidence, systematic_sd)
    interval = replace(
        own.interval,
        name=EMPIRICAL,
        label="empirical intervals",
        detail=detail,
        note=untested or own.interval.note,
    )
    return Population(frame, interval, note=own.note)


def real_lists_note(own: pd.DataFrame, evidence: Evidence, alpha: float) -> str:
    """Say that an interval rests on its assumption, given a table of the strata and the total."""
    row = empirical_frame(own, evidence, alpha, None, None).iloc[-1]
    text = (
        "These intervals hold only if the assumption does, and on real lists it often fails. "
        f"Allowing for that, the total's {level_text(alpha)} empirical interval is "
        f"{size_text(row['lower'])} to {size_text(row['upper'])}."
    )
    untested = caveat(evidence, None)
    return text if untested is None else f"{text} {untested}"
