"""With ``id=``, the person is the unit: several records are one individual."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from capturerecap.data.checks.totals import TOTAL_WORDS, totals_error
from capturerecap.data.records.frames import column
from capturerecap.data.records.values import MISSING, as_text, distinct, is_missing
from capturerecap.exceptions import DataError, DataWarning
from capturerecap.messages import counted, listing
from capturerecap.notes import Kind, Note, warn
from capturerecap.numerics.arrays import Array

#: Written where an identifier is not known.
NO_ID = {
    "",
    "na",
    "n/a",
    "#n/a",
    "nan",
    "<na>",
    "null",
    "none",
    "unknown",
    "missing",
    "?",
    ".",
    "-",
}
# Floats tell whole numbers apart up to here.
_MOST_EXACT = 2**53


@dataclass(frozen=True)
class People:
    """Whose each record is. A record without an identifier is a person by itself.

    `number` counts people from 0, `first` is the first record of each, and `labels` are
    their identifiers, None if missing.
    """

    name: str
    number: Array
    first: Array
    labels: Array

    @classmethod
    def read(cls, ids: pd.Series) -> "People":
        """Match records by their identifiers, which are text: 17 and "17" are one person."""
        codes, values = distinct(ids)
        labels = np.fromiter(values, dtype=object, count=len(values))
        if ids.dtype.kind == "f":
            _check_floats(str(ids.name), np.array(values, dtype=float))
        elif ids.dtype.kind not in "biu":
            codes, labels = _matched_as_text(str(ids.name), codes, values)
        unknown = np.flatnonzero(codes < 0)
        codes = codes.astype(np.intp)
        codes[unknown] = len(labels) + np.arange(len(unknown))
        return cls._of(str(ids.name), codes, np.append(labels, np.full(len(unknown), None)))

    @classmethod
    def _of(cls, name: str, codes: Array, labels: Array) -> "People":
        number, used = pd.factorize(codes)
        first = np.empty(len(used), dtype=np.intp)
        first[number[::-1]] = np.arange(len(number))[::-1]
        return cls(name, number, first, labels[used])

    @property
    def unidentified(self) -> Array:
        """Mark the records without an identifier."""
        return pd.isna(self.labels)[self.number]

    def any(self, marked: Array) -> Array:
        """Mark the people who have a marked record."""
        return np.bincount(self.number, marked, len(self.first)) > 0

    def take(self, rows: Array, report_splits: bool) -> "People":
        """Keep the records that a subset selects."""
        kept = np.zeros(len(self.number), dtype=bool)
        kept[rows] = True
        split = self.any(kept) & self.any(~kept)
        if report_splits and split.any():
            warn(
                Note(
                    Kind.READING,
                    "subset= keeps some records and not others of "
                    f"{counted(int(split.sum()), 'individual')}, such as {self.name} "
                    f"{listing(self.labels[split][:1])}, who may so lose a recapture.",
                    "If it is meant to select people, give each one value on all records.",
                    DataWarning,
                    quoted=f"{self.name} {listing(self.labels[split][:1])}",
                )
            )
        return self._of(self.name, self.number[rows], self.labels)

    def known(self, present: Array) -> Array:
        """Return each person's first record among those `present`; -1 if there is none."""
        rows, found = np.flatnonzero(present)[::-1], np.full(len(self.first), -1)
        found[self.number[rows]] = rows
        return found

    def _codes(self, values: pd.Series) -> tuple[Array, Array, Array]:
        """Return where a column is present, each person's record of it, and who has two values."""
        codes, present = pd.factorize(values)[0], ~is_missing(values)
        known = self.known(present)
        return present, known, self.any(present & (codes != codes[known][self.number]))

    def disagree(self, values: Any) -> bool:
        """Tell whether anyone has two values in a column; anything else is taken to."""
        return not isinstance(values, pd.Series) or bool(self._codes(values)[2].any())

    def completed(self, frame: pd.DataFrame, names: Iterable[Any]) -> pd.DataFrame:
        """Fill in the named columns from each person's other records, where those agree."""
        frame = frame.copy(deep=False)
        for name in names:
            values = column(frame, name)
            if is_missing(values).any():
                present, known, torn = self._codes(values)
                sources = np.where(torn, -1, known)[self.number]
                own = present | (sources < 0)
                frame[name] = values.array.take(np.where(own, np.arange(len(own)), sources))
        return frame

    def attribute(self, name: str, values: Array, present: Array, levels: Sequence[str]) -> Array:
        """Return the record that gives each person's value, refusing anyone who has two."""
        known = self.known(present)
        differs = np.flatnonzero(present & (values != values[known][self.number]).any(1))
        if len(differs):
            person = self.number[differs[0]]
            pair = values[[known[person], differs[0]], 0]
            raise DataError(
                f"{self.name} {listing([self.labels[person]])} has two values of {name!r}: "
                f"{listing([levels[code] for code in pair] if levels else pair)} "
                f"({counted(len(np.unique(self.number[differs])), 'individual')} in all). An "
                "individual can be in only one stratum: give each one value. If two lists "
                "each have their own label, keep them as two columns and use crf.darroch."
            )
        return np.where(known < 0, self.first, known)


def _check_floats(name: str, values: Array) -> None:
    if (np.abs(values) > _MOST_EXACT).any():
        raise DataError(
            f"Identifiers in {name!r} are decimal numbers too long to be exact, so different "
            f"people may have one. Read the column as text, as text={name!r} does for a file."
        )
    if (values != np.round(values)).any():
        warn(
            Note(
                Kind.READING,
                f"Identifiers in {name!r} are decimal numbers, so 1.10 and 1.1 are one individual.",
                f"If they are not, read the column as text, as text={name!r} does for a file.",
                DataWarning,
            )
        )


def _matched_as_text(name: str, codes: Array, values: list[Any]) -> tuple[Array, Array]:
    texts = pd.Series([as_text(value) for value in values], dtype=object)
    tidy = texts.str.strip().str.casefold()
    for word in texts[tidy.isin(TOTAL_WORDS)]:
        raise totals_error(f"{name!r} has the identifier {word!r}")
    merged, labels = distinct(texts.where(~tidy.isin(NO_ID)))
    twins = pd.Series(labels, dtype=object).str.strip().str.casefold().duplicated(keep=False)
    if twins.any():
        warn(
            Note(
                Kind.READING,
                f"Identifiers in {name!r} differ only in case or spaces: "
                f"{listing(np.array(labels)[twins])}.",
                "They are counted as different individuals; make them the same to match them.",
                DataWarning,
                quoted=listing(np.array(labels)[twins]),
            )
        )
    return np.append(merged, MISSING)[codes], np.array(labels, dtype=object)
