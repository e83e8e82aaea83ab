"""Strata: the observed combinations of one or more factors, with their labels and order."""

import numbers
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from capturerecap.data.checks.totals import TOTAL_WORDS, totals_error
from capturerecap.data.records.frames import column
from capturerecap.data.records.values import (
    ERROR_CELLS,
    as_text,
    distinct,
    plain_label,
    warn_if_alike,
)
from capturerecap.exceptions import DataError, DataWarning
from capturerecap.messages import listing, suggestion
from capturerecap.notes import Kind, Note, warn
from capturerecap.numerics.arrays import Array
from capturerecap.storage import State

TOTAL = "Total"
MISSING_LEVEL = "(missing)"

# A level's place: (0, position) if ordered by the user, (1, number), (2, text), (3, 0) if missing.
Rank = tuple[int, Any]
#: The factors, or for a regression any columns, by which to sum.
By = str | Sequence[str] | None

# The quoted texts and the names in a factor's code.
_WORDS = re.compile(r"""'([^']+)'|"([^"]+)"|([^\W\d]\w*)""")


@dataclass
class Factor:
    """One stratifying variable: a code for each row (-1 if missing), and the levels' ranks."""

    name: str
    codes: Array
    ranks: dict[str, Rank]

    @classmethod
    def read(cls, column: pd.Series) -> "Factor":
        """Label and rank the values of a column. Blank text counts as missing."""
        codes, values = distinct(column)
        ordered = isinstance(column.dtype, pd.CategoricalDtype)
        labels = [as_text(value) for value in values]
        ranks: dict[str, Rank] = {}
        for position, (value, label) in enumerate(zip(values, labels, strict=True)):
            if label.strip():
                ranks.setdefault(label, (0, position) if ordered else _rank(value, label))
        if len(ranks) < len(labels):
            index = {label: code for code, label in enumerate(ranks)}
            codes = np.array([*(index.get(label, -1) for label in labels), -1])[codes]
        return cls(str(column.name), codes, ranks)

    def with_missing_level(self) -> "Factor":
        """Give missing values a level of their own, placed last."""
        ranks = {**self.ranks, MISSING_LEVEL: (3, 0)}
        code = list(ranks).index(MISSING_LEVEL)
        return Factor(self.name, np.where(self.codes < 0, code, self.codes.astype(np.intp)), ranks)


def label_of(name: Any) -> str:
    """Return the label that a value, or a tuple of levels, stands for."""
    return ":".join(map(as_text, name)) if isinstance(name, tuple) else as_text(name)


def _rank(value: Any, label: str) -> Rank:
    if isinstance(value, pd.Interval):
        value = value.left
    return (1, float(value)) if isinstance(value, numbers.Real | np.bool_) else (2, label)


def _as_values(labels: list[str], ranks: dict[str, Rank]) -> Any:
    """Return an array of the values that a factor's labels stand for."""
    kinds = {ranks[label][0] for label in labels}
    if kinds == {2}:
        return np.array(labels, dtype=object)
    if kinds == {1} and set(labels) <= {"True", "False"}:
        return np.array(labels) == "True"
    if kinds == {1}:
        numbers = pd.to_numeric(np.array(labels, dtype=object), errors="coerce")
        if not np.isnan(numbers).any():
            return numbers
    return pd.Categorical(labels, sorted(labels, key=ranks.__getitem__))


def combine(columns: Sequence[tuple[Array, int]], rows: int) -> tuple[Array, Array]:
    """Number the combinations of several (codes, number of levels) columns.

    Returns a number for each row, and the codes that each number stands for. Some
    of the numbers may be unused.
    """
    joint: Array = np.zeros(rows if not columns else 0, dtype=np.intp)
    meaning = np.zeros((1, 0), dtype=np.intp)
    for position, (codes, levels) in enumerate(columns):
        joint = joint * levels + codes if position else codes.astype(np.intp, copy=False)
        possible = len(meaning) * levels
        if possible > max(rows // 8, 1024):
            joint, present = pd.factorize(joint)
        else:
            present = np.arange(possible)
        earlier, latest = np.divmod(present, max(levels, 1))
        meaning = np.column_stack([meaning[earlier], latest])
    return joint, meaning


@dataclass(frozen=True)
class Strata:
    """The strata of a table. Without factors there is one, with no level."""

    factors: tuple[str, ...]
    levels: tuple[tuple[str, ...], ...]
    ranks: tuple[dict[str, Rank], ...]

    @classmethod
    def none(cls) -> "Strata":
        """Return the single stratum of an unstratified table."""
        return cls((), ((),), ())

    @classmethod
    def named(cls, labels: Iterable[Any]) -> "Strata":
        """Return strata with the given labels, in the given order."""
        labels = list(labels)
        texts = [as_text(label) for label in labels]
        if any(label is None or label is pd.NA or label != label for label in labels):
            raise DataError("A stratum label is missing. Give every stratum a name.")
        ranks = {text: (0, position) for position, text in enumerate(texts)}
        return cls(("stratum",), tuple((text,) for text in texts), (ranks,)).checked()

    @classmethod
    def crossed(cls, index: pd.Index) -> "Strata":
        """Return a stratum for each entry of a MultiIndex, in the given order."""
        names = [
            f"factor{i + 1}" if name is None else str(name) for i, name in enumerate(index.names)
        ]
        levels = tuple(tuple(map(as_text, row)) for row in index)
        ranks = tuple(
            {level: (0, place) for place, level in enumerate(dict.fromkeys(column))}
            for column in zip(*levels, strict=True)
        )
        return cls(tuple(names), levels, ranks).checked()

    @classmethod
    def sort(cls, factors: Sequence[Factor], codes: Array) -> tuple["Strata", Array]:
        """Return the strata that rows of `codes` stand for, sorted, and the sorting order."""
        names = [list(factor.ranks) for factor in factors]
        levels = [
            tuple(name[code] for name, code in zip(names, row, strict=True))
            for row in codes.tolist()
        ]
        unsorted = cls(
            tuple(f.name for f in factors), tuple(levels), tuple(f.ranks for f in factors)
        )
        return unsorted._sorted()

    def _sorted(self) -> tuple["Strata", Array]:
        keys = [
            [rank[level] for rank, level in zip(self.ranks, row, strict=True)]
            for row in self.levels
        ]
        order = sorted(range(len(keys)), key=keys.__getitem__)
        return Strata(self.factors, tuple(self.levels[i] for i in order), self.ranks), np.array(
            order
        )

    @cached_property
    def labels(self) -> tuple[str, ...]:
        """Return a label for each stratum."""
        return tuple(":".join(row) or TOTAL for row in self.levels)

    def state(self) -> State:
        """Return the fields, as plain values."""
        return {"factors": self.factors, "levels": self.levels, "ranks": self.ranks}

    def checked(self) -> "Strata":
        """Refuse labels that would miscount; warn of those that may."""
        for position, factor in enumerate(self.factors):
            levels = list(dict.fromkeys(row[position] for row in self.levels))
            for level in levels:
                if plain_label(level) in TOTAL_WORDS:
                    raise totals_error(f"{factor!r} has a level {level!r}")
                if level.casefold() in ERROR_CELLS:
                    finding = f"{factor!r} has a spreadsheet's error, {level!r}, as a stratum."
                    remedy = "Mend those cells, or make them blank and choose with missing=."
                    warn(Note(Kind.READING, finding, remedy, DataWarning))
            remedy = "They are kept as separate strata; make them the same to merge them."
            warn_if_alike(levels, f"Labels in {factor!r}", remedy)
        if len(set(self.labels)) < len(self.labels):
            labels = pd.Index(self.labels)
            raise DataError(
                f"More than one stratum has the label {listing(labels[labels.duplicated()])}. "
                "Rename them; crossed factors are joined by ':'."
            )
        return self

    def union(self, other: "Strata") -> "Strata":
        """Return the strata of both, in order."""
        ranks = []
        for ours, theirs in zip(self.ranks, other.ranks, strict=True):
            # Levels in an order of the user's follow those that are here already.
            later = {
                label: (0, len(ours) + rank[1]) for label, rank in theirs.items() if not rank[0]
            }
            ranks.append(theirs | later | ours)
        levels = tuple(dict.fromkeys(self.levels + other.levels))
        return Strata(self.factors, levels, tuple(ranks))._sorted()[0]

    def locate(self, labels: Any, argument: str) -> Array:
        """Return the positions of a label or labels. A tuple may be one stratum's levels."""
        several = isinstance(labels, Iterable) and not isinstance(labels, str)
        positions = {label: position for position, label in enumerate(self.labels)}
        if isinstance(labels, tuple) and ":".join(map(as_text, labels)) in positions:
            several = False
        found = []
        for label in labels if several else [labels]:
            text = label_of(label)
            if text not in positions:
                raise DataError(
                    f"{argument} names the stratum {label!r}, which is not in the data. The strata "
                    f"are {listing(self.labels, 10)}.{suggestion(text, self.labels)}"
                )
            found.append(positions[text])
        return np.array(found, dtype=int)

    def at_level(self, factor: int, level: Any, argument: str) -> Array:
        """Mark the strata at one level of a factor."""
        text, known = as_text(level), list(dict.fromkeys(self.column(factor)))
        if text not in known:
            raise DataError(
                f"{argument} names the level {level!r}, which {self.factors[factor]!r} does not "
                f"have. Its levels are {listing(known, 10)}.{suggestion(text, known)}"
            )
        return self.column(factor) == text

    def column(self, factor: int) -> Array:
        """Return each stratum's level of a factor."""
        return np.array([row[factor] for row in self.levels], dtype=object)

    def factor_with(self, levels: Iterable[Any], argument: str) -> int | None:
        """Find the one factor that has all these levels, if any has."""
        texts = set(map(as_text, levels))
        having = [i for i in range(len(self.factors)) if texts <= set(self.column(i))]
        if len(having) > 1:
            raise DataError(
                f"{argument} names {listing(sorted(texts))}, which the factors "
                f"{listing([self.factors[i] for i in having])} all have. Say which is meant, as in "
                f"{{{self.factors[having[0]]!r}: ...}}."
            )
        return having[0] if having else None

    @cached_property
    def _sums(self) -> dict[tuple[int, ...], tuple["Strata", list[Array]]]:
        return {}

    def summed(self, by: By, argument: str = "by=") -> tuple["Strata", list[Array]]:
        """Return the strata of some factors alone, and the positions of those that each sums.

        If none is named, every factor is kept.
        """
        names = [by] if isinstance(by, str) else [] if by is None else by
        kept = tuple(self.factor(name, argument) for name in names)
        if not kept:
            return self, list(np.arange(len(self.levels))[:, None])
        if kept not in self._sums:
            members = defaultdict(list)
            for position, row in enumerate(self.levels):
                members[tuple(row[index] for index in kept)].append(position)
            factors = tuple(self.factors[index] for index in kept)
            ranks = tuple(self.ranks[index] for index in kept)
            coarse = Strata(factors, tuple(members), ranks)._sorted()[0]
            self._sums[kept] = coarse, [np.array(members[row]) for row in coarse.levels]
        return self._sums[kept]

    def grouped(self, by: str | Sequence[str], argument: str = "by=") -> dict[str, Array]:
        """Return the positions of the strata at each level of one or more factors."""
        if not len(by):
            return {TOTAL: np.arange(len(self.levels))}
        coarse, groups = self.summed(by, argument)
        return dict(zip(coarse.labels, groups, strict=True))

    def rows(self, by: Any = None) -> dict[str, Array]:
        """Return the strata in each row of a table of populations, the total last."""
        everyone = np.arange(len(self.levels))
        if by is not None and len(by):
            return self.grouped(by) | {TOTAL: everyone}
        return dict(zip(self.labels, everyone[:, None], strict=True)) | {TOTAL: everyone}

    def _position_of(self, name: str) -> int | None:
        if name in self.factors:
            return self.factors.index(name)
        for index, code in enumerate(self.factors):
            inner = code.rpartition("(")[2].split(",")[0].strip(") '\"")
            if name == inner or f"({name}," in code:
                return index
        return None

    def has_factor(self, name: str) -> bool:
        """Tell whether `factor` finds one."""
        return self._position_of(name) is not None

    @cached_property
    def columns(self) -> tuple[str, ...]:
        """Name each factor by the column inside it, as age is in C(age), or else by its code."""
        names = list(self.factors)
        for index, code in enumerate(self.factors):
            words = [word for pair in _WORDS.findall(code) for word in pair if word]
            inner = [word for word in words if self._position_of(word) == index]
            if inner and code.endswith(")") and "(" in code.split()[0]:
                names[index] = inner[0]
        return tuple(names)

    def to_frame(self) -> pd.DataFrame:
        """Return a row for each stratum. Levels that were numbers or Booleans are so again."""
        frame = pd.DataFrame(index=pd.RangeIndex(len(self.levels)))
        for index, name in enumerate(self.columns):
            codes, labels = pd.factorize(self.column(index))
            frame[name] = _as_values(list(labels), self.ranks[index]).take(codes)
        return frame

    def factor(self, name: str, argument: str = "by=") -> int:
        """Find a factor by its code, or by the column inside C(...) or Q(...)."""
        position = self._position_of(name)
        if position is not None:
            return position
        known = listing(self.factors) if self.factors else "none"
        raise DataError(
            f"{argument}{name!r} is not a factor on the right of the formula (there are: {known}). "
            "Add it to the formula and fit again."
        )


def numbered(factors: Sequence[Factor], rows: int) -> tuple[Array, Strata]:
    """Number rows by the combinations of the factors that occur, in the strata's order."""
    joint, codes = combine([(f.codes, len(f.ranks)) for f in factors], rows)
    used = np.flatnonzero(np.bincount(joint))
    strata, order = Strata.sort(factors, codes[used])
    number = np.zeros(len(codes), dtype=np.intp)
    number[used[order]] = np.arange(len(used))
    return number[joint], strata


def numbered_by(frame: pd.DataFrame, by: Any) -> tuple[Array, Strata]:
    """Number a frame's rows by one or more columns, in which a missing value is a level."""
    names = list(by) if isinstance(by, list | tuple) else [by]
    factors = [Factor.read(column(frame, name)).with_missing_level() for name in names]
    number, strata = numbered(factors, len(frame))
    return number, strata.checked()
