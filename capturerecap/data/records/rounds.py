"""Studies in rounds, each of which asks only about the earlier ones.

There is a row for each interview, with the later rounds blank. So someone who came to two rounds
has two rows, which nothing links, and the second tells what the first was.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from capturerecap.data.formula.request import DataRequest
from capturerecap.data.records.extraction import SAMPLE_ROWS, Columns
from capturerecap.data.records.indicators import meanings
from capturerecap.data.records.records import Records
from capturerecap.data.records.values import MISSING, is_missing
from capturerecap.data.strata import combine
from capturerecap.exceptions import DataError, DataWarning
from capturerecap.messages import counted, listing
from capturerecap.notes import Kind, Note, warn
from capturerecap.numerics.arrays import Array

_REMEDY = (
    "If each row is an interview that asked only about earlier rounds, pass rounds=True, which "
    "counts each person once."
)


def _last(marked: Array) -> Array:
    """Return each row's last list that is marked, given (lists, rows); -1 if none is."""
    return np.where(marked.any(0), len(marked) - 1 - marked[::-1].argmax(0), -1)


def _look_like_rounds(flags: Array, weights: Array) -> bool:
    """Tell whether every row ends in a yes and then blanks, as interviews in rounds do."""
    own_round = _last(flags != MISSING)
    if (own_round < 0).any() or not (flags == 0).any() or (flags[-1] != MISSING).all():
        return False
    if (flags[own_round, np.arange(len(own_round))] != 1).any():
        return False
    # Those who say that they came to the first round were all interviewed in it.
    return bool(weights @ (own_round == 0) >= weights @ ((own_round == 1) & (flags[0] == 1)))


def check_for_rounds(records: Records, columns: Columns, request: DataRequest) -> None:
    """Refuse blanks that look like later rounds, or warn if ``codes=`` takes them for a no."""
    last = records.flags[-1]
    if request.codes is None and last.min() != MISSING:
        return
    taken_for_no = [meanings(request.codes, str(part.name))[""] == 0 for part in columns.left]
    # The last round has no row that says no, which the first rows of most data show at once.
    if ((last[:SAMPLE_ROWS] == 0) & ~is_missing(columns.left[-1].iloc[:SAMPLE_ROWS])).any():
        return
    flags = np.array(records.flags)
    for flag, part, is_no in zip(flags, columns.left, taken_for_no, strict=True):
        if is_no:
            flag[is_missing(part)] = MISSING
    weights = np.ones(len(last)) if columns.repeats is None else columns.repeats
    if columns.weights is not None:
        counts = pd.to_numeric(columns.weights.astype(object), errors="coerce")
        weights = weights * counts.to_numpy(dtype=float, na_value=0)
    if not _look_like_rounds(flags, weights):
        return
    finding = f"In {listing(records.lists)}, every row is blank after its last yes."
    if not any(taken_for_no):
        raise DataError(
            f"{finding} {_REMEDY} If instead each row is a different person, and a blank means "
            "not in the list, pass codes={'': 0}."
        )
    finding += " With the blanks taken for no, anyone who has several rows is counted again."
    remedy = f"{_REMEDY} Drop codes= then. If each row is a different person, fill in the blanks."
    warn(Note(Kind.READING, finding, remedy, DataWarning))


def fill_later_rounds(records: Records, index: pd.Index) -> None:
    """Take the blanks after each interview's own round for 0. Any earlier blank is missing."""
    flags = np.array(records.flags)
    own_round = _last(flags != MISSING)
    says_no = (own_round >= 0) & (flags[own_round, np.arange(len(own_round))] == 0)
    if says_no.any():
        first = says_no.argmax()
        raise DataError(
            "With rounds=True a row is an interview, which has a yes for its own round and blanks "
            f"for the later ones. But the last answer is no in "
            f"{counted(records.count_rows(says_no), 'row')}, as in "
            f"{records.lists[own_round[first]]!r} of row {listing([index[first]])}. Name the "
            "rounds in their order and leave those blanks blank; or if each row is a different "
            "person, drop rounds=."
        )
    is_later = (np.arange(len(flags))[:, None] > own_round) & (own_round >= 0)
    records.flags = list(np.where(is_later, 0, flags).astype(np.int8))


def subtract_returns(records: Records) -> None:
    """Turn interviews into people: each who came back is taken from the history that they had."""
    flags = np.array(records.flags)
    count = flags.shape[1]
    weights = np.ones(count) if records.weights is None else records.weights
    earlier = flags.copy()
    earlier[_last(flags == 1), np.arange(count)] = 0
    came_back = np.flatnonzero(earlier.any(0))
    records.keep(np.append(np.arange(count), came_back))
    records.flags = list(np.hstack([flags, earlier[:, came_back]]))
    parts = [(factor.codes, len(factor.ranks)) for factor in records.factors]
    cell = combine([*parts, *((flag, 2) for flag in records.flags)], count + len(came_back))[0]
    cells, examples = np.unique(cell, return_index=True)
    people = np.bincount(cell, np.append(weights, -weights[came_back]))[cells].round(9)
    records.weights = None
    records.repeats = None
    records.keep(examples)
    records.weights = np.maximum(people, 0)
    if (people < 0).any():
        note = Note(
            Kind.READING,
            f"In {counted((people < 0).sum(), 'cell')}, more people say that they came to earlier "
            f"rounds than were interviewed with that history: {-people[people < 0].sum():,.10g} "
            "more in all. Those counts were set to 0.",
            "Some answers are wrong, or people changed strata between rounds. If there are many, "
            "merge strata, and do not trust the overlaps.",
            DataWarning,
        )
        warn(note)
        records.remarks += (replace(note, category=None),)
