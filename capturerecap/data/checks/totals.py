"""Recognise a row of totals, which would count everyone twice."""

import re
from typing import Any

import numpy as np
import pandas as pd

from capturerecap.exceptions import DataError, DataWarning
from capturerecap.messages import listing
from capturerecap.notes import Kind, Note, warn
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
# Published counts are often rounded, so a total may differ from the sum by this share.
_ROUNDING = 1e-3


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
            codes, labels = values.array.take(rows[searched]).factorize()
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
            Note(
                Kind.READING,
                f"{name!r} has {label!r}, which was counted as a group of its own.",
                "If it is a row of totals, it counts everyone twice: remove it, or leave it out "
                "with subset=.",
                DataWarning,
            )
        )


def check_labelled_sums(name: str, words: Array, group: Array, counts: Array) -> None:
    """Judge each label like a total's in `words`, which is "" in the other rows."""
    for word in dict.fromkeys(words[words != ""]):
        sums = (np.bincount(group, counts * part) for part in (words == word, words == ""))
        check_sums(name, word, *sums)


def rows_that_are_sums(group: Array, counts: Array, fewest_groups: int) -> tuple[Array, bool]:
    """Find totals under any label: in every group, one count is the sum of two or more others.

    Returns those rows, and whether chance or a made-up table could hardly have given them.
    """
    totals, rows = np.bincount(group, counts), np.bincount(group, counts > 0)
    largest = np.zeros(len(totals))
    np.maximum.at(largest, group, counts)
    telling = (rows > 2).sum() >= fewest_groups and largest.sum() >= _LEAST_TELLING
    if not (telling and np.allclose(2 * largest, totals, rtol=_ROUNDING)):
        return np.zeros(0, dtype=int), False
    # Multiples of one table, such as 1, 2 and 3 times, are an experiment and not data.
    shares = np.unique((counts / largest[group].clip(GUARD)).round(9)[counts > 0])
    return np.flatnonzero((counts == largest[group]) & (counts > 0)), len(shares) > int(rows.max())


def warn_if_one_is_the_sum(history: Array, weights: Array) -> None:
    """Warn if, for every history, one row has the sum of the others' counts."""
    rows, is_clear = rows_that_are_sums(history, weights, 3)
    if is_clear:
        sums = weights[rows[np.unique(history[rows], return_index=True)[1]]]
        warn(
            Note(
                Kind.READING,
                f"For every history, one row's count ({listing(map(int, sums), 3)}) is the sum of "
                "the others'. It was counted like them.",
                "If it is a row of totals, it counts everyone twice: remove it, or leave it out "
                "with subset=.",
                DataWarning,
            )
        )


def check_totals_of_cells(frame: pd.DataFrame, counts: Array, stratum: Array, what: str) -> None:
    """Check a table of cells that is to be summed by `stratum`, by its labels and by its sums."""
    marks = total_marks(frame, None)
    for name, labels in marks.items():
        refuse_named_totals(name, labels)
        check_labelled_sums(name, labels.to_numpy(), stratum, counts)
    # A column with few values could be one within whose levels there are subtotals.
    columns = (pd.factorize(values.astype(str))[0] for _, values in frame.items())
    codes = [own for own in columns if 2 * (own.max() + 1) <= len(frame)]
    others = [codes[:k] + codes[k + 1 :] for k in range(len(codes))]
    singles = [[], *([own] for own in codes)]
    for keys in [*([stratum, *own] for own in singles), codes, *others, *singles]:
        group = pd.Series(counts).groupby([0 * stratum, *keys], sort=False).ngroup().to_numpy()
        rows, is_clear = rows_that_are_sums(group, counts, 1)
        if len(rows):
            found = (
                f"In {what}, row {listing(frame.index[rows[:1]])} "
                f"({listing(frame.iloc[rows[0]].tolist())}) is the sum of other rows"
            )
            if is_clear:
                raise totals_error(found)
            warn(
                Note(
                    Kind.READING,
                    f"{found}.",
                    "If it is a total, it counts them twice: remove it.",
                    DataWarning,
                )
            )
            return
