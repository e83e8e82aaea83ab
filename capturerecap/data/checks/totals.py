"""Recognise a row of totals, which would count everyone twice."""

import re
from typing import Any

import numpy as np
import pandas as pd

from capturerecap.exceptions import DataError, DataWarning, warn
from capturerecap.messages import listing
from capturerecap.numerics.arrays import Array
from capturerecap.numerics.tolerances import GUARD

#: Labels that are taken to be a total whatever the counts beside them.
TOTAL_WORDS = {"total", "totals", "grand total", "subtotal"}
# These may also name a real group (ALL is a leukaemia), so the counts must bear them out.
_LIKE_TOTAL = re.compile(
    r"((sub|grand)[ -]?)?(tota(l|ls|le|les|al|ux)|all|alle|sum|summe|overall|both|combined|persons"
    r"|gesamt|insgesamt|ensemble|tous|todos|ambos|всего|итого|合計|合计|总计)\b.*|.*\b(sub)?totals?"
)
# A large frame is searched only this far from each end.
_ROWS_SEARCHED = 50_000
# Below this many individuals a row equals the sum of the others too often by chance.
_LEAST_TELLING = 50


def _plain(label: str) -> str:
    return " ".join(label.split()).casefold().strip(":*")


def is_like_total(label: Any) -> bool:
    """Tell whether a label could be that of a total."""
    return isinstance(label, str) and bool(_LIKE_TOTAL.fullmatch(_plain(label)))


def totals_error(found: str) -> DataError:
    """Make the error for a row of totals, from a phrase that says where it is."""
    return DataError(
        f"{found}. A row of totals would count everyone twice: remove it, or leave it out with "
        "subset=. If it is a real group, rename it."
    )


def total_marks(frame: pd.DataFrame, rows: Array | None) -> dict[str, pd.Series]:
    """Return, for each column or level of the index that has any, its labels like a total's."""
    rows = np.arange(len(frame)) if rows is None else rows
    searched = np.arange(len(rows))
    if len(rows) > 2 * _ROWS_SEARCHED:
        searched = np.r_[searched[:_ROWS_SEARCHED], searched[-_ROWS_SEARCHED:]]
    index = frame.index
    levels = [
        (index.names[i] or "the index", index.get_level_values(i)) for i in range(index.nlevels)
    ]
    marks = {}
    for name, values in [*levels, *frame.items()]:
        if values.dtype.kind in "biufcmM":
            continue
        try:
            codes, labels = pd.factorize(values.take(rows[searched]))
        except TypeError:
            continue
        words = np.array([*(x if is_like_total(x) else "" for x in labels), ""], dtype=object)
        if any(words):
            marked = np.full(len(rows), "", dtype=object)
            marked[searched] = words[codes]
            marks[str(name)] = pd.Series(marked, index[rows], dtype=object, name=str(name))
    return marks


def refuse_named_totals(name: str, labels: pd.Series) -> None:
    """Refuse a row that calls itself a total, unless all do."""
    named = labels[labels.map(_plain).isin(TOTAL_WORDS).to_numpy()]
    if 0 < len(named) < len(labels):
        raise totals_error(f"Row {listing(named.index[:1])} has {named.iloc[0]!r} in {name!r}")


def check_sums(name: str, label: str, marked: Array, others: Array) -> None:
    """Judge a label like a total's, from the counts by history of its rows and of the rest."""
    if not others.any():
        return
    if np.allclose(marked, others):
        raise totals_error(f"{name!r} has {label!r}, whose counts are the sum of the others'")
    if (marked >= others).all() or "total" in _plain(label):
        warn(
            f"{name!r} has {label!r}, which was counted as a group of its own. If it is a row of "
            "totals, it counts everyone twice: remove it, or leave it out with subset=.",
            DataWarning,
        )


def warn_if_one_is_the_sum(history: Array, weights: Array) -> None:
    """Warn of totals under any label: in every history, one count is the sum of the others."""
    totals, rows = np.bincount(history, weights), np.bincount(history, weights > 0)
    largest = np.zeros(len(totals))
    np.maximum.at(largest, history, weights)
    telling = (rows > 2).sum() > 2 and largest.sum() >= _LEAST_TELLING
    if not (telling and (2 * largest == totals).all()):
        return
    # Multiples of one table, such as 1, 2 and 3 times, are an experiment and not data.
    shares = np.unique((weights / largest[history].clip(GUARD)).round(9)[weights > 0])
    if len(shares) > rows.max():
        warn(
            f"For every history, one row's count ({listing(map(int, largest[totals > 0]), 3)}) is "
            "the sum of the others'. It was counted like them. If it is a row of totals, it counts "
            "everyone twice: remove it, or leave it out with subset=.",
            DataWarning,
        )
