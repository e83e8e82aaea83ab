"""The counts of two lists that each have their own label, from a matrix or from rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from capturerecap.data.checks.totals import rows_that_are_sums, totals_error
from capturerecap.data.records.frames import FILE_ROW, as_frame, is_foreign_frame
from capturerecap.data.records.records import Records
from capturerecap.data.records.values import (
    as_text,
    read_counts,
    reads_as_number,
    warn_if_fractional,
)
from capturerecap.data.strata import MISSING_LEVEL, Strata
from capturerecap.exceptions import DataError, DataWarning
from capturerecap.messages import counted, listing
from capturerecap.notes import Kind, Note, warn
from capturerecap.numerics.arrays import Array
from capturerecap.storage import State

# Each Newton step costs the cube of the fewer strata, and is taken from as many starts.
_MOST_FEWER, _MOST_STRATA = 30, 500
# What a published matrix has for those in neither list.
_EMPTY_CORNER = {"", "0", "-", "?", "NA"}


@dataclass(frozen=True)
class Matrix:
    """Those in both lists, by their two labels, and those in one, by the label that it gave."""

    both: Array
    first_only: Array
    second_only: Array
    #: The strata of each list.
    strata: tuple[Strata, Strata]
    lists: tuple[str, str] = ("list1", "list2")
    #: The rows left out for a missing value, and for being in no list.
    left_out: tuple[int, int] = (0, 0)
    #: What was done to the data that a summary is to repeat.
    remarks: tuple[Note, ...] = ()

    def transposed(self) -> "Matrix":
        """Return the same counts with the lists exchanged."""
        counts = self.both.T, self.second_only, self.first_only
        return Matrix(*counts, self.strata[::-1], self.lists[::-1], self.left_out, self.remarks)

    @property
    def cells(self) -> Array:
        """All the counts as one matrix, with those in one list last. Its corner is NaN."""
        return bordered(self.both, self.first_only, self.second_only)

    @property
    def is_singular(self) -> bool:
        """Whether the recaptures of some strata are in proportion to those of others."""
        return bool(np.linalg.matrix_rank(self.both) < len(self.both))

    def checked(self) -> "Matrix":
        """Refuse a stratum in which nobody was seen, and a matrix that is too large."""
        shape = self.both.shape
        if min(shape) > _MOST_FEWER or max(shape) > _MOST_STRATA:
            raise DataError(
                f"Darroch takes at most {_MOST_FEWER} strata of one list and {_MOST_STRATA} of the "
                f"other, and the data have {shape[0]:,} and {shape[1]:,}. Pool some."
            )
        for side in (self, self.transposed()):
            empty = side.both.sum(1) + side.first_only == 0
            if empty.any():
                raise DataError(
                    f"Nobody in {side.lists[0]!r} has the label "
                    f"{listing(np.array(side.strata[0].labels)[empty])}. Leave that stratum out."
                )
        return self

    def state(self) -> State:
        """Return the fields, as plain values."""
        remarks = [note.state() for note in self.remarks]
        return vars(self) | {"strata": [own.state() for own in self.strata], "remarks": remarks}

    @classmethod
    def from_state(cls, state: State) -> "Matrix":
        """Undo `state`."""
        fields: State = state | {"strata": tuple(Strata(**own) for own in state["strata"])}
        fields["remarks"] = tuple(map(Note.from_state, state["remarks"]))
        return cls(**fields)


def bordered(both: Array, first_only: Array, second_only: Array) -> Array:
    """Put a matrix and its two margins together."""
    return np.vstack([np.column_stack([both, first_only]), np.append(second_only, np.nan)])


def _margin(values: Any, labels: pd.Index, name: str, what: str) -> Array:
    """Read the counts of one list alone. A Series is matched to the matrix by its index."""
    if isinstance(values, pd.Series) and not isinstance(labels, pd.RangeIndex):
        if not values.index.is_unique or set(values.index) != set(labels):
            raise DataError(f"The index of {name} differs from the {what}s of both. Align them.")
        values = values.reindex(labels)
    counts = read_counts(values, name)
    if len(counts) != len(labels):
        raise DataError(
            f"both has {counted(len(labels), what)}, and {name} has "
            f"{counted(len(counts), 'value')}. Give one for each {what}."
        )
    return counts


def _strata(labels: pd.Index, factor: str) -> Strata:
    named = Strata.named(labels)
    return Strata(
        (factor if labels.name in (None, FILE_ROW, "Unnamed: 0") else str(labels.name),),
        named.levels,
        named.ranks,
    )


def _in_three_pieces(whole: pd.DataFrame) -> tuple[pd.DataFrame, pd.Series, pd.Series]:
    """Cut a matrix as it is published, with those in one list alone as its last column and row."""
    first = whole.iloc[:, 0].astype(object)
    if any(isinstance(cell, str) for cell in first) and not reads_as_number(first).all():
        whole = whole.set_index(whole.columns[0])
    corner = whole.iloc[-1, -1] if whole.size else None
    if min(whole.shape) < 2 or not (pd.isna(corner) or as_text(corner).strip() in _EMPTY_CORNER):
        raise DataError(
            "A matrix in one piece has those in the first list alone as its last column, those in "
            "the second alone as its last row, and a blank where these meet, not "
            f"{as_text(corner)!r}. Leave out any totals, or give first_only and second_only apart "
            "from the matrix."
        )
    return whole.iloc[:-1, :-1], whole.iloc[:-1, -1], whole.iloc[-1, :-1]


def read_matrix(both: Any, first_only: Any, second_only: Any) -> Matrix:
    """Read a matrix, whole or with two vectors. A frame's index and columns label the strata."""
    if (first_only is None) != (second_only is None):
        raise DataError("Give both first_only and second_only, or the matrix in one piece.")
    both = as_frame(both) if is_foreign_frame(both) else both
    if np.ndim(np.array(both, dtype=object)) != 2 or not np.size(both):
        raise DataError(
            "both must be a matrix, with a row for each stratum of the first list and a column for "
            "each of the second. For rows of individuals, use crf.darroch."
        )
    frame = both if isinstance(both, pd.DataFrame) else pd.DataFrame(np.array(both, dtype=object))
    if first_only is None:
        frame, first_only, second_only = _in_three_pieces(frame)
    counts = {
        "both": np.column_stack([read_counts(own, f"both[{name}]") for name, own in frame.items()]),
        "first_only": _margin(first_only, frame.index, "first_only", "row"),
        "second_only": _margin(second_only, frame.columns, "second_only", "column"),
    }
    warn_if_fractional({name: values.ravel() for name, values in counts.items()})
    cells = np.nan_to_num(bordered(*counts.values()))
    for labels, rows in ((frame.index, cells[:-1]), (frame.columns, cells.T[:-1])):
        sums, is_clear = rows_that_are_sums(np.indices(rows.shape)[1].ravel(), rows.ravel(), 2)
        if is_clear and len(found := np.unique(sums // rows.shape[1])) == 1:
            raise totals_error(f"In both, {listing(labels[found])} is the sum of the other strata")
    strata = _strata(frame.index, "first"), _strata(frame.columns, "second")
    return Matrix(counts["both"], counts["first_only"], counts["second_only"], strata).checked()


def _drop_unlabelled(records: Records, missing: str) -> None:
    """Deal with people who lack the label of a list that they are in, or have that of another."""
    weights = np.ones(len(records.flags[0])) if records.weights is None else records.weights
    lacking = np.zeros(len(weights), dtype=bool)
    for name, flag, factor in zip(records.lists, records.flags, records.factors, strict=True):
        blank = np.array(list(factor.ranks))[factor.codes] == MISSING_LEVEL
        own, stray = blank & (flag == 1) & (weights > 0), ~blank & (flag == 0) & (weights > 0)
        if own.any() and missing != "drop":
            raise DataError(
                f"{factor.name!r} is missing in {counted(records.count_rows(own), 'row')} of "
                f"people in {name!r}. The formula gives each list's label in the order of the "
                "lists. Fill the values in, or pass missing='drop' to leave those rows out."
            )
        if stray.any():
            warn(
                Note(
                    Kind.READING,
                    f"{factor.name!r} is given in {counted(records.count_rows(stray), 'row')} of "
                    f"people who are not in {name!r}. It is that list's label, so those values "
                    "are not used.",
                    category=DataWarning,
                )
            )
        lacking |= own
    records.dropped += records.count_rows(lacking)
    records.keep(np.flatnonzero(~lacking & (weights > 0)))


def count_matrix(records: Records, missing: str) -> Matrix:
    """Count records of two lists, whose two factors are the labels that those lists gave."""
    if len(records.lists) != 2 or len(records.factors) != 2:
        raise DataError(
            "Darroch needs two lists, and the label that each gave: "
            "'marked + recovered ~ mark_week + recovery_week'."
        )
    _drop_unlabelled(records, missing)
    strata, places = [], []
    for name, flag, factor in zip(records.lists, records.flags, records.factors, strict=True):
        used = np.unique(factor.codes[flag == 1])
        if not len(used):
            raise DataError(f"Nobody with a label is in {name!r}. Check that list's column.")
        own, order = Strata.sort([factor], used[:, None])
        # The place after the last stratum is for those who are not in this list.
        place = np.full(len(factor.ranks), len(used))
        place[used[order]] = np.arange(len(used))
        strata.append(own.checked())
        places.append(np.where(flag == 1, place[factor.codes], len(used)))
    rows, columns = (len(own.labels) + 1 for own in strata)
    if rows * columns > (_MOST_STRATA + 1) ** 2:
        raise DataError(f"Darroch takes at most {_MOST_STRATA} strata of each list. Pool some.")
    totals = np.bincount(places[0] * columns + places[1], records.weights, rows * columns)
    cells = totals.reshape(rows, columns).astype(float)
    names, left_out = (records.lists[0], records.lists[1]), (records.dropped, records.unlisted)
    counts = cells[:-1, :-1], cells[:-1, -1], cells[-1, :-1]
    return Matrix(*counts, (strata[0], strata[1]), names, left_out, records.remarks).checked()
