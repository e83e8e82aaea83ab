"""With ``id=``, the person is the unit: several records are one individual."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from capturerecap.data.checks.totals import TOTAL_WORDS, totals_error
from capturerecap.data.records.frames import column, spread
from capturerecap.data.records.values import ERROR_CELLS, MISSING, as_text, distinct, is_missing
from capturerecap.exceptions import DataError, DataWarning
from capturerecap.messages import counted, listing, suggestion
from capturerecap.notes import Kind, Note, warn
from capturerecap.numerics.arrays import Array

#: Written where an identifier is not known.
NO_ID = ERROR_CELLS | {
    "",
    "na",
    "n/a",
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
    #: What to do if someone's records disagree: "raise", "first" or "missing".
    rule: str = "raise"
    #: With an order of trust, each record's place in it. Records of one place go in their order.
    trust_rank: Array | None = None

    @classmethod
    def read(cls, columns: Sequence[pd.Series]) -> "People":
        """Match records by their identifiers, which are text: 17 and "17" are one person.

        With several columns, all must match, and an identifier that lacks any part is missing.
        """
        parts = [_identifiers(ids) for ids in columns]
        codes, labels = parts[0] if len(parts) == 1 else _joined(parts)
        unknown = np.flatnonzero(codes < 0)
        codes = codes.astype(np.intp)
        codes[unknown] = len(labels) + np.arange(len(unknown))
        name = ", ".join(str(ids.name) for ids in columns)
        return cls._of(name, codes, np.append(labels, np.full(len(unknown), None)))

    @classmethod
    def _of(cls, name: str, codes: Array, labels: Array) -> "People":
        number, used = pd.factorize(codes)
        first = np.empty(len(used), dtype=np.intp)
        first[number[::-1]] = np.arange(len(number))[::-1]
        return cls(name, number, first, labels[used])

    def trusting(self, order: Sequence[str], source: pd.Series) -> "People":
        """Prefer the records of the lists in this order, and then those of any other list."""
        codes, values = distinct(source)
        labels = [as_text(value) for value in values]
        for name in order:
            if name not in labels:
                raise DataError(
                    f"conflicts= names the list {name!r}, and {source.name!r} has "
                    f"{listing(labels, 10)}.{suggestion(name, labels)}"
                )
        places = [order.index(label) if label in order else len(order) for label in labels]
        return replace(self, rule="first", trust_rank=np.array([*places, len(order)])[codes])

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
                    "The subset keeps some records and not others of "
                    f"{counted(int(split.sum()), 'individual')}, such as {self.name} "
                    f"{listing(self.labels[split][:1])}, who may so lose a recapture.",
                    "If it is meant to select people, give each one value on all records.",
                    DataWarning,
                    quoted=f"{self.name} {listing(self.labels[split][:1])}",
                )
            )
        trust_rank = None if self.trust_rank is None else self.trust_rank[rows]
        return replace(
            self._of(self.name, self.number[rows], self.labels),
            rule=self.rule,
            trust_rank=trust_rank,
        )

    def known(self, present: Array) -> Array:
        """Return each person's preferred record among those `present`; -1 if there is none."""
        rows = np.flatnonzero(present)
        if self.trust_rank is not None:
            rows = rows[np.argsort(self.trust_rank[rows], kind="stable")]
        found = np.full(len(self.first), -1)
        found[self.number[rows[::-1]]] = rows[::-1]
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
                present, known, conflicting = self._codes(values)
                sources = np.where(conflicting, -1, known)[self.number]
                own = present | (sources < 0)
                frame[name] = values.array.take(np.where(own, np.arange(len(own)), sources))
        return frame

    def settled(self, frame: pd.DataFrame, names: Iterable[Any]) -> pd.DataFrame:
        """Give all of a person's records one value in the named columns, by the `rule`."""
        frame = frame.copy(deep=False)
        for name in names:
            values = column(frame, name)
            _, known, conflicting = self._codes(values)
            sources = np.where(conflicting & (self.rule == "missing"), -1, known)[self.number]
            frame[name] = spread(values, sources, frame.index).array
        return frame

    def attribute(
        self, name: str, values: Array, present: Array, levels: Sequence[str]
    ) -> tuple[Array, Array]:
        """Return the record that gives each person's value, and mark those who have two."""
        known = self.known(present)
        differs = present & (values != values[known][self.number]).any(1)
        conflicting = self.any(differs)
        if conflicting.any() and self.rule == "raise":
            record = differs.argmax()
            person = self.number[record]
            pair = values[[known[person], record], 0]
            raise DataError(
                f"{self.name} {listing([self.labels[person]])} has two values of {name!r}: "
                f"{listing([levels[code] for code in pair] if levels else pair)} "
                f"({counted(conflicting.sum(), 'individual')} in all). An individual can be in "
                "only one stratum. Pass conflicts='first' to take the first record's value, the "
                "lists in order of trust as conflicts=[...], or conflicts='missing'. If two lists "
                "each have their own label, keep them as two columns and use crf.darroch."
            )
        return np.where(known < 0, self.first, known), conflicting


def _identifiers(ids: pd.Series) -> tuple[Array, Array]:
    """Return a code for each record, -1 if it has no identifier, and the identifiers."""
    codes, values = distinct(ids)
    if ids.dtype.kind == "f":
        _check_floats(str(ids.name), np.array(values, dtype=float))
    elif ids.dtype.kind not in "biu":
        return _matched_as_text(str(ids.name), codes, values)
    return codes, np.fromiter(values, dtype=object, count=len(values))


def _joined(parts: list[tuple[Array, Array]]) -> tuple[Array, Array]:
    """Do the same for an identifier that is in several columns."""
    rows = np.flatnonzero(np.logical_and.reduce([codes >= 0 for codes, _ in parts]))
    joint = np.zeros(len(rows), dtype=np.intp)
    for codes, labels in parts:
        joint = pd.factorize(joint * len(labels) + codes[rows])[0]
    examples = rows[np.unique(joint, return_index=True)[1]]
    pieces = (map(as_text, labels[codes[examples]]) for codes, labels in parts)
    of_records = np.full(len(parts[0][0]), MISSING)
    of_records[rows] = joint
    return of_records, np.array(list(map(", ".join, zip(*pieces, strict=True))), dtype=object)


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
    tidy = texts.str.normalize("NFKC").str.strip().str.casefold()
    for word in texts[tidy.isin(TOTAL_WORDS)]:
        raise totals_error(f"{name!r} has the identifier {word!r}")
    merged, labels = distinct(texts.where(~tidy.isin(NO_ID)))
    twins = tidy[(merged != MISSING) & ~texts.duplicated()].duplicated(keep=False).to_numpy()
    if twins.any():
        warn(
            Note(
                Kind.READING,
                f"Identifiers in {name!r} differ only in case or spaces, or the width of letters: "
                f"{listing(np.array(labels)[twins])}.",
                "They are counted as different individuals; make them the same to match them.",
                DataWarning,
                quoted=listing(np.array(labels)[twins]),
            )
        )
    return np.append(merged, MISSING)[codes], np.array(labels, dtype=object)
