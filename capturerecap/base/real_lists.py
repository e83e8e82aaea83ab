"""The empirical interval of a fit: what back-tests on real lists say of its error.

Widening cannot rescue an estimate that is far out. So the interval also holds the widened one of
a reference model: independence for two lists, the best log-linear model by BIC for three to five,
and Chao's lower bound for more.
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
from capturerecap.intervals.empirical import log_unseen, upper_by_share_missed, widened_limits
from capturerecap.intervals.request import normal_quantile
from capturerecap.intervals.thresholds import NEARLY_COMPLETE, SHARE_MISSED, SYSTEMATIC_SD
from capturerecap.messages import listing
from capturerecap.notes import Kind, Note, warn
from capturerecap.numerics.arrays import Array, Limits, ignore_float_errors

EMPIRICAL = "empirical"
_COLUMNS = ["observed", "estimate", "lower", "upper"]
#: No back-test behind the constant used more lists than this.
MOST_LISTS_TESTED = 5
_UNTESTED = Note(
    Kind.INTERVAL,
    f"The empirical interval is all but untested on more than {MOST_LISTS_TESTED} lists.",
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
        if untested or table is None or (lists == 2 and widens_own):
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
    observed, size, lower, upper = frame[_COLUMNS].to_numpy(float).T
    return widened_limits(observed, size, (lower, upper), margin)


def _as_on_real_lists(frame: pd.DataFrame, lists: int, alpha: float) -> Limits:
    """Widen a table's limits by the shipped constants."""
    z = normal_quantile(alpha)
    lower, upper = _widened(frame, z * SYSTEMATIC_SD)
    if lists > 2:
        return lower, upper
    observed, size, _, own_upper = frame[_COLUMNS].to_numpy(float).T
    return lower, np.fmax(upper, upper_by_share_missed(observed, size, own_upper, z, SHARE_MISSED))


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


def _reference_limits(frame: pd.DataFrame, table: Table, alpha: float, by: object) -> Limits:
    lists = len(table.lists)
    if lists == 2:
        independent = all_models()["mt"](table).analyze().compute_population(alpha, None, by)
        return _as_on_real_lists(independent.frame, lists, alpha)
    # The strata are added together, since a fit in each would rest on too little.
    counts = table.counts.sum(0)
    if lists <= MOST_LISTS_TESTED:
        reference = _best_by_bic(tuple(counts), lists, alpha)
    else:
        pooled = Table.from_parts([counts], Strata.none(), table.lists, table.histories)
        reference = all_models()["chao"](pooled).analyze().quiet_population(alpha).frame
    lower, upper = _as_on_real_lists(reference, lists, alpha)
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
    if systematic_sd is not None:
        lower, upper = _widened(frame, normal_quantile(alpha) * systematic_sd)
    elif evidence.widens_own:
        lower, upper = _as_on_real_lists(frame, evidence.lists, alpha)
    else:
        lower, upper = _widened(frame, 0)
    if systematic_sd is None and evidence.table is not None:
        low, high = _reference_limits(frame, evidence.table, alpha, by)
        lower, upper = np.fmin(lower, low), np.fmax(upper, high)
    observed = frame["observed"].to_numpy(float)
    if systematic_sd != 0 and (lower >= observed).all():
        lower, upper = (with_total_raised(limit, observed, observed) for limit in (lower, upper))
    return frame.assign(lower=np.fmin(lower, frame["lower"]), upper=upper)


def caveat(frame: pd.DataFrame, evidence: Evidence, systematic_sd: float | None) -> Note | None:
    """Say so if the shipped constants are used beyond their evidence, or where they fall short."""
    if systematic_sd is not None or evidence.untested:
        return None
    if evidence.lists > MOST_LISTS_TESTED:
        return _UNTESTED
    nearly_complete = frame.index[frame["completeness"] > NEARLY_COMPLETE]
    if evidence.lists > 2 or not evidence.widens_own or not len(nearly_complete):
        return None
    return Note(
        Kind.INTERVAL,
        f"The two lists look over {NEARLY_COMPLETE:.0%} complete in {listing(nearly_complete)}. "
        "On real lists like that, even the 95% empirical interval was too low in one to three "
        "cases of ten.",
        "A third list is the only check.",
    )


def empirical_with_warning(
    frame: pd.DataFrame, evidence: Evidence, alpha: float, by: object, systematic_sd: float | None
) -> pd.DataFrame:
    """Return `empirical_frame`, and warn of its `caveat`, for a table that has no summary."""
    found = empirical_frame(frame, evidence, alpha, by, systematic_sd)
    if note := caveat(frame, evidence, systematic_sd):
        warn(note)
    return found


def describe_empirical(evidence: Evidence, systematic_sd: float | None) -> str:
    """Say how the limits of `empirical_frame` were found."""
    if systematic_sd is not None:
        return f"widened for a systematic error of {systematic_sd:g} in log f0"
    error = f"widened for the systematic error seen on real lists, {SYSTEMATIC_SD:g} in log f0"
    if evidence.lists == 2:
        error += " and more above where few seem to be missed"
    if evidence.table is None:
        return error
    if evidence.lists == 2:
        reference = "independence"
    elif evidence.lists <= MOST_LISTS_TESTED:
        reference = "the best log-linear model by BIC"
    else:
        reference = "Chao's lower bound"
    if evidence.widens_own:
        return f"spanning those of {reference}, and {error}"
    return f"those of {reference}, {error}, and extended to hold this model's"


def empirical_population(
    own: Population, evidence: Evidence, alpha: float, by: object, systematic_sd: float | None
) -> Population:
    """Turn a table with a model's default intervals into one with empirical intervals."""
    frame = empirical_frame(own.frame, evidence, alpha, by, systematic_sd)
    note = caveat(frame, evidence, systematic_sd) or own.interval.note
    interval = replace(
        own.interval,
        name=EMPIRICAL,
        label="empirical intervals",
        detail=describe_empirical(evidence, systematic_sd),
        note=note,
    )
    return Population(frame, interval, note=own.note, of_rows=own.of_rows)


def real_lists_note(own: pd.DataFrame, evidence: Evidence, alpha: float) -> str:
    """Say that an interval rests on its assumption, given a table of the strata and the total."""
    row = empirical_frame(own, evidence, alpha, None, None).iloc[-1]
    text = (
        "These intervals hold only if the assumption does, and on real lists it often fails. "
        f"Allowing for that, the total's {level_text(alpha)} empirical interval is "
        f"{size_text(row['lower'])} to {size_text(row['upper'])}."
    )
    note = caveat(own.tail(1), evidence, None)
    return text if note is None else f"{text} {note}"
