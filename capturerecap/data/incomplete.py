"""What a table lacks: the labels of some people, and lists that did not operate in some strata."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from capturerecap.data.records.values import as_text
from capturerecap.data.reports import Reports
from capturerecap.data.strata import MISSING_LEVEL, Strata
from capturerecap.exceptions import DataError
from capturerecap.memory import Limit
from capturerecap.messages import counted, listing, suggestion
from capturerecap.numerics.arrays import Array
from capturerecap.storage import State

#: For each factor, the levels that someone may have; empty if it may be any.
Labels = tuple[tuple[str, ...], ...]

# The most pairs of a set and one of its cells.
_MOST_PAIRS = Limit(10**6)


def levels_of(value: Any) -> tuple[str, ...]:
    """Read one level, or several, as text."""
    several = isinstance(value, Iterable) and not isinstance(value, str)
    return tuple(dict.fromkeys(map(as_text, value if several else [value])))


def absent_yet_listed(name: str, how_many: str) -> DataError:
    """Return the error for people on a list where it did not operate."""
    return DataError(
        f"List {name!r} has {how_many} in strata where absent= says that it did not operate. "
        "Correct those, or change absent=."
    )


def read_coarse(coarse: Any, strata: Strata) -> list[dict[str, tuple[str, ...]]]:
    """Return, for each factor, the levels that its coarse and missing labels stand for."""
    meanings: list[dict[str, tuple[str, ...]]] = [{MISSING_LEVEL: ()} for _ in strata.factors]
    if not isinstance(coarse, Mapping) or not all(isinstance(x, Mapping) for x in coarse.values()):
        raise ValueError(
            "coarse= takes a dict for each factor, such as {'age': {'adult': ['18-44', '45+']}}."
        )
    for factor, labels in coarse.items():
        own = {as_text(label): tuple(sorted(levels_of(x))) for label, x in labels.items()}
        for label, levels in own.items():
            if not levels or own.keys() & set(levels):
                raise ValueError(
                    f"In coarse=, {label!r} must stand for one or more levels of {factor!r}, none "
                    "of which is coarse itself."
                )
        meanings[strata.factor(factor, "coarse=")] |= own
    return meanings


@dataclass(frozen=True)
class Incomplete:
    """The parts of an incomplete table. Its arrays of counts have a column for each history."""

    #: Those who have all their labels, by stratum.
    labelled: Array
    #: What is known of the others, and their counts.
    labels: tuple[Labels, ...]
    unlabelled: Array
    #: Marks the lists that did not operate, (strata, lists).
    absent: Array

    @classmethod
    def of_complete(cls, counts: Array, lists: int) -> "Incomplete":
        """Describe a table that lacks nothing."""
        return cls(counts, (), counts[:0], np.zeros((len(counts), lists), dtype=bool))

    def split(self, strata: Strata, coarse: Any) -> tuple["Incomplete", Strata]:
        """Set apart the strata whose label is missing or coarse, and return those that remain."""
        meanings = read_coarse({} if coarse is None else coarse, strata)
        vague = np.array(
            [any(map(dict.__contains__, meanings, row)) for row in strata.levels], dtype=bool
        )
        if vague.all():
            raise DataError(
                "Nobody has all their labels, so there are no strata to allocate them to. Drop a "
                "factor from the formula."
            )
        labels = [
            tuple(own.get(level, (level,)) for own, level in zip(meanings, row, strict=True))
            for row, is_vague in zip(strata.levels, vague, strict=True)
            if is_vague
        ]
        kept = tuple(strata.levels[index] for index in np.flatnonzero(~vague))
        ranks = tuple(
            {level: rank for level, rank in own.items() if level not in meaning}
            for own, meaning in zip(strata.ranks, meanings, strict=True)
        )
        parts = self.labelled[~vague], *gathered(labels, self.labelled[vague]), self.absent[~vague]
        return Incomplete(*parts), Strata(strata.factors, kept, ranks)

    @property
    def lacks_anything(self) -> bool:
        """Whether any label is missing, or any list absent."""
        return bool(self.labels) or bool(self.absent.any())

    def regrouped(self, matrix: Array, lists: int) -> "Incomplete":
        """Return the parts whose cells are the sums that `matrix`, (old, new), marks."""
        if self.absent.any():
            raise DataError(
                "This model merges histories, so it cannot allow for a list that did not operate. "
                "Fit the strata that have the same lists together, with subset=."
            )
        merged = Incomplete.of_complete(self.labelled @ matrix, lists)
        return replace(merged, labels=self.labels, unlabelled=self.unlabelled @ matrix)

    def strata_of_labels(self, strata: Strata) -> list[Array]:
        """Return the strata that each row of `unlabelled` could belong to."""
        at_level: list[dict[str, list[int]]] = [defaultdict(list) for _ in strata.factors]
        for position, row in enumerate(strata.levels):
            for own, level in zip(at_level, row, strict=True):
                own[level].append(position)
        found = []
        for labels in self.labels:
            having = [
                [position for level in levels for position in own.get(level, ())]
                for own, levels in zip(at_level, labels, strict=True)
                if levels
            ]
            candidates = min(having or [list(range(len(strata.levels)))], key=len)
            members = [
                position
                for position in candidates
                if all(
                    not levels or level in levels
                    for levels, level in zip(labels, strata.levels[position], strict=True)
                )
            ]
            found.append(np.array(sorted(members), dtype=int))
        return found

    def check(self, strata: Strata) -> None:
        """Refuse labels that fit no stratum. A chunk may have such, but a whole table may not."""
        for factor, name in enumerate(strata.factors):
            known = list(dict.fromkeys(strata.column(factor)))
            coarse = (labels[factor] for labels in self.labels if len(labels[factor]) > 1)
            for level in {level for levels in coarse for level in levels}.difference(known):
                raise DataError(
                    f"coarse= names the level {level!r}, which nobody with all their labels has. "
                    f"The levels of {name!r} are {listing(known, 10)}.{suggestion(level, known)}"
                )
        rows = zip(self.labels, self.strata_of_labels(strata), self.unlabelled, strict=True)
        for labels, members, counts in rows:
            if not len(members):
                known_text = listing("/".join(levels) for levels in labels if levels)
                raise DataError(
                    f"The {counted(counts.sum(), 'individual')} labelled only as {known_text} fit "
                    "no stratum of those who have all their labels. Merge that level with "
                    "another, or pass missing='stratum'."
                )

    def _as_recorded(self, flags: Array, pool: bool) -> Array:
        """Return the history that each cell is recorded as, (strata, cells); -1 if as none."""
        everyone = np.arange(len(flags))
        if not pool:
            return np.where(self.absent @ flags.T > 0, -1, everyone)
        # The table has every history, from all the lists down to the last alone.
        code = (~self.absent * 2 ** np.arange(flags.shape[1])[::-1]) @ flags.T.astype(int)
        return np.where(code > 0, len(flags) - code, -1)

    def reports(self, strata: Strata, flags: Array, pool: bool = False) -> Reports:
        """Return the sets of cells. If `pool`, an absent list may have held anyone."""
        recorded, width = self._as_recorded(flags, pool), len(flags)
        pooled = np.flatnonzero(self.absent.any(1) & pool)
        of_labels = self.strata_of_labels(strata)
        pairs = sum(map(np.multiply, map(len, of_labels), (self.unlabelled > 0).sum(1)))
        if _MOST_PAIRS.exceeded_by(pairs):
            raise DataError(
                f"The people who lack a label could be in {pairs:,} cells in all, over the limit "
                f"of {_MOST_PAIRS.here:,}. Use fewer strata."
            )
        groups = [(np.array([k]), self.labelled[k], np.unique(recorded[k])[1:]) for k in pooled]
        by_absence = sum(len(histories) for _, _, histories in groups)
        rows = zip(of_labels, self.unlabelled, strict=True)
        groups += [(members, counts, np.flatnonzero(counts)) for members, counts in rows]
        sets, totals = [], []
        for members, counts, histories in groups:
            for history in histories:
                place, cell = np.nonzero(recorded[members] == history)
                if len(cell):
                    sets.append(members[place] * width + cell)
                    totals.append(counts[history])
        ends, cells = np.cumsum([0, *map(len, sets)]), np.concatenate([np.zeros(0, int), *sets])
        known = self.labelled.copy()
        known[pooled] = 0
        return Reports(
            known,
            np.array(totals, dtype=float),
            sparse.csr_array((np.ones(len(cells)), cells, ends), (len(sets), known.size)),
            np.arange(len(sets)) < by_absence,
            (recorded.ravel() < 0) & pool,
        )

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Incomplete):
            return NotImplemented
        arrays = ("labelled", "unlabelled", "absent")
        return self.labels == other.labels and all(
            np.array_equal(getattr(self, name), getattr(other, name)) for name in arrays
        )

    def state(self) -> State:
        """Return the fields, which are plain values."""
        return dict(vars(self))


def gathered(labels: Sequence[Labels], counts: Array) -> tuple[tuple[Labels, ...], Array]:
    """Add up the rows that have the same labels, in a fixed order, without the empty ones."""
    occupied = np.any(counts, axis=1)
    distinct = sorted({own for own, used in zip(labels, occupied, strict=True) if used})
    place = {own: position for position, own in enumerate(distinct)}
    summed = np.zeros((len(distinct), counts.shape[1]))
    for position in np.flatnonzero(occupied).tolist():
        summed[place[labels[position]]] += counts[position]
    return tuple(distinct), summed
