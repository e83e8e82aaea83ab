"""A formula with the data arguments of every formula function, and the layout they mean."""

import fnmatch
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import pandas as pd

from capturerecap.checks import check_choice
from capturerecap.data.formula.parsing import COUNT_LAYOUTS, Formula, caller_namespace
from capturerecap.data.formula.subset import Condition
from capturerecap.data.records.values import as_text
from capturerecap.exceptions import DataError
from capturerecap.messages import listing

# Above this many lists, a table's frame has only the histories that were seen.
_MOST_LISTS_IN_FULL = 15
# A longer list in id= is taken for the identifiers themselves.
_MOST_ID_COLUMNS = 20


def _is_pattern(name: Any) -> bool:
    return isinstance(name, str) and any(mark in name for mark in "*?")


def id_columns(id: Any) -> list[Any]:
    """Return the columns that ``id=`` names; none if it is a value for each row."""
    if isinstance(id, str | int):
        return [id]
    is_names = isinstance(id, list | tuple) and 0 < len(id) <= _MOST_ID_COLUMNS
    return list(id) if is_names and all(isinstance(name, str) for name in id) else []


def expanded(
    lists: Sequence[Any], candidates: Iterable[Any], what: str, argument: str = "lists="
) -> list[Any]:
    """Replace each pattern, such as "in_*", by the candidates that match it, in their order."""
    candidates, names = list(candidates), []
    for name in lists:
        if name in candidates or not _is_pattern(name):
            names.append(name)
        else:
            names += [found for found in candidates if fnmatch.fnmatchcase(str(found), name)]
    if len(set(names)) < max(len(names), 2):
        raise DataError(
            f"{argument} must pick two or more different {argument[:-1]}, but {listing(lists)} "
            f"picks {listing(names) or 'none'} from the {what} {listing(candidates, 12)}."
        )
    return names


class Layout(NamedTuple):
    """What the left side holds: "lists", "history", "sightings", "cells" or "margins".

    `columns` names them if the formula does not. `counts` is a column of frequencies that
    convention supplies.
    """

    kind: str
    columns: list[Any]
    counts: Any = None


@dataclass(frozen=True)
class DataRequest:
    """The arguments of `capturerecap.tabulate`, checked."""

    formula: Formula
    freq_weights: Any = None
    subset: Any = None
    missing: str = "raise"
    id: Any = None
    source: Any = None
    lists: Any = None
    codes: Any = None
    design: Any = None
    #: Whether rows of margins are known to be occasions, which are not to be summed.
    occasions: bool = False
    absent: Any = None
    coarse: Any = None
    conflicts: Any = "raise"
    rounds: bool = False
    #: Whether the result is a `Table`, which can hold people who lack a label.
    can_allocate: bool = False
    #: Whether a missing label is kept as a level of its own, for the caller to deal with.
    keeps_unlabelled: bool = False

    @classmethod
    def parse(
        cls, formula: str, eval_env: Any, subset: Any = None, **arguments: Any
    ) -> "DataRequest":
        """Read the formula and any condition, with the caller's variables."""
        parsed = Formula.parse(formula, eval_env)
        if isinstance(subset, str):
            subset = Condition.parse(subset, caller_namespace(eval_env))
        return cls(parsed, subset=subset, **arguments)

    def __post_init__(self) -> None:
        check_choice("missing", self.missing, ["raise", "allocate", "drop", "stratum"])
        if self.lists is not None:
            names = [self.lists] if isinstance(self.lists, str) else list(self.lists)
            if not any(map(_is_pattern, names)) and len(set(names)) < max(len(names), 2):
                raise DataError(
                    "lists= must name two or more different lists, or be a pattern such as "
                    f"'in_*', not {self.lists!r}."
                )
            object.__setattr__(self, "lists", names)
        if self.source is not None and (self.id is None or self.formula.left):
            raise DataError(
                "With a row for each sighting, pass id= (who was seen) as well as source= (in "
                "which list), and leave the left of the formula empty: '~ sex'."
            )
        counts = self.formula.layout and self.formula.left
        if self.id is not None and (self.freq_weights is not None or counts):
            raise DataError(
                "id= counts each individual once, so it cannot be used with counts. Drop one."
            )
        self._check_conflicts()
        self._check_rounds()

    def _check_conflicts(self) -> None:
        if isinstance(self.conflicts, str) or not isinstance(self.conflicts, Iterable):
            if self.conflicts not in ("raise", "first", "missing"):
                raise ValueError(
                    "conflicts must be 'raise', 'first', 'missing', or a list of the lists in "
                    f"order of trust, not {self.conflicts!r}."
                )
        else:
            object.__setattr__(self, "conflicts", [as_text(name) for name in self.conflicts])
            if self.source is None:
                raise ValueError(
                    "An order of trust in conflicts= needs source=, the column that says which "
                    "list each record is from."
                )
        if self.conflicts != "raise" and self.id is None:
            raise ValueError("conflicts= is for one person's several records. Pass id= too.")

    def _check_rounds(self) -> None:
        check_choice("rounds", self.rounds, [True, False])
        if self.rounds and self.id is not None:
            raise ValueError(
                "rounds=True is for interviews that cannot be linked, and id= links them. Drop "
                "rounds=, and pass codes={'': 0} for the blanks."
            )
        if self.rounds and self.design is not None:
            raise ValueError(
                "rounds=True takes each interview for one person, and subtracts those who came "
                "back, which a design's weights and clusters do not allow. Drop one of them."
            )

    @property
    def id_columns(self) -> list[Any]:
        """The columns that `id` names; none if it is a value for each row."""
        return id_columns(self.id)

    @property
    def may_be_appearances(self) -> bool:
        """Whether the arguments say who each row is, and nothing of lists."""
        names_lists = self.formula.left or self.source is not None or self.lists is not None
        return bool(self.id_columns) and not names_lists

    def is_of_appearances(self, frame: pd.DataFrame) -> bool:
        """Tell whether a frame has a row for each appearance in one register."""
        return self.may_be_appearances and self._conventional(frame) is None

    def for_one_register(self) -> "DataRequest":
        """Return the request with its left side, or else its rows, taken for the times seen."""
        return replace(self, formula=replace(self.formula, layout="times"))

    def layout(self, frame: pd.DataFrame) -> Layout:
        """Work out how a frame says who is in which list."""
        formula = self.formula
        if self.source is not None:
            layout = Layout("sightings", [self.source])
        elif formula.layout == "times" and not formula.left:
            layout = Layout("appearances", self.id_columns[:1])
        elif formula.left:
            layout = Layout(
                formula.layout or ("history" if len(formula.left) == 1 else "lists"), []
            )
        else:
            conventional = self._conventional(frame)
            if conventional is None:
                raise self._names_no_lists(frame)
            layout = conventional
            if (
                layout.kind in ("lists", "history")
                and self.freq_weights is None
                and self.id is None
            ):
                layout = layout._replace(counts=_by_lower_case(frame).get("count"))
        left = layout.columns or [piece.name for piece in formula.left]
        if layout.kind in COUNT_LAYOUTS and (self.freq_weights is not None or self.id is not None):
            raise DataError(
                f"The columns {listing(left)} are counts already. Drop freq_weights= and id=."
            )
        if self.rounds and layout.kind != "lists":
            raise DataError(
                "rounds=True needs a column for each round, in order, which is blank in the "
                "interviews of earlier rounds: 'r1 + r2 + r3 ~ ...'."
            )
        if self.codes is not None and layout.kind not in ("lists", "history"):
            raise DataError(
                f"codes= says what the values in list columns mean, and {listing(left)} hold "
                f"{'names of lists' if layout.kind == 'sightings' else 'counts'}. Drop codes=."
            )
        for piece in formula.right if layout.kind not in COUNT_LAYOUTS else ():
            for name in set(piece.operands).intersection(left):
                raise DataError(
                    f"{name!r} says who is in a list, so it cannot also be a stratum or covariate: "
                    "nobody unseen could have its value. Remove it from the right of the formula."
                )
        return layout

    def _conventional(self, frame: pd.DataFrame) -> Layout | None:
        if self.lists is not None and (
            set(self.lists) & set(frame.columns) or any(map(_is_pattern, self.lists))
        ):
            in_use = self._columns_with_another_use() - set(self.lists)
            candidates = [name for name in frame.columns if name not in in_use]
            return Layout("lists", expanded(self.lists, candidates, "columns"))
        actual = _by_lower_case(frame)
        numbered = [name for name in actual if re.fullmatch(r"list[1-9]\d*", name)]
        options = [
            ("lists", [f"list{number + 1}" for number in range(max(len(numbered), 2))]),
            ("cells", ["x11", "x10", "x01"]),
            ("margins", ["n1", "n2", "m2"]),
            ("history", ["history"]),
        ]
        for layout, names in options:
            if set(names) <= set(actual):
                return Layout(layout, [actual[name] for name in names])
        if cells := cell_columns(actual):
            return Layout("cells", [actual[name] for name in cells])
        return None

    def _names_no_lists(self, frame: pd.DataFrame) -> DataError:
        return DataError(
            f"The formula {self.formula.text!r} names no lists, and the columns "
            f"({listing(frame.columns, 12)}) are not the conventional list1, list2, ...; x11, "
            "x10, x01; x111 to x001; n1, n2, m2; or history. Name the lists on its left: 'first + "
            "second ~ ...', or pass lists=. For a row for each sighting, pass id= and source=; for "
            "one register, use zero_truncated, chao or jackknife with id= or times(...)."
        )

    def _columns_with_another_use(self) -> set[Any]:
        """Return the columns that a pattern in `lists` is not to pick."""
        names: set[Any] = {name for piece in self.formula.right for name in piece.operands}
        names |= set(self.id_columns)
        if isinstance(self.freq_weights, str | int):
            names.add(self.freq_weights)
        elif self.freq_weights is None and self.id is None:
            names |= {"count", "Count", "COUNT"}
        if self.design is not None:
            names |= {self.design.weights, *self.design.strata, *self.design.clusters}
        return names

    def list_names(self, own: Sequence[str]) -> tuple[str, ...]:
        """Return the names of the lists, given those that the data supply."""
        if self.lists is None:
            return tuple(own)
        given = (
            expanded(self.lists, own, "lists") if any(map(_is_pattern, self.lists)) else self.lists
        )
        names = tuple(map(as_text, given))
        if len(names) != len(own) or (set(names) == set(own) and names != tuple(own)):
            raise DataError(
                f"lists= ({listing(names)}) does not match the lists in the formula "
                f"({listing(own)}). Give one name for each, in the same order, or drop lists=."
            )
        return names

    def columns_read(self, frame: pd.DataFrame) -> list[Any]:
        """Return the columns of a frame that any of the arguments reads."""
        pieces = self.formula.left + self.formula.right
        names = {name for piece in pieces for name in piece.operands}
        names |= {*self.layout(frame).columns, *self.id_columns}
        names |= set(self.subset.names if isinstance(self.subset, Condition) else ())
        return [name for name in frame.columns if name in names]


def cell_columns(columns: Iterable[Any]) -> list[str]:
    """Return the names x111 to x001 of three or more lists, in that order, if there are such."""
    found = [name for name in columns if re.fullmatch(r"x(?=0*1)[01]{3,}", str(name))]
    lists = {len(name) - 1 for name in found}
    if len(lists) != 1 or len(found) <= 3:
        return []
    (count,) = lists
    if count <= _MOST_LISTS_IN_FULL and len(found) < 2**count - 1:
        every = (f"x{code:0{count}b}" for code in range(1, 2**count))
        raise DataError(
            f"The columns {listing(found, 3)} count the histories of {count} lists, but there is "
            f"no {listing(name for name in every if name not in found)}. Add it, with 0 if nobody "
            "had that history."
        )
    return sorted(found, reverse=True)


def _by_lower_case(frame: pd.DataFrame) -> dict[str, Any]:
    """Map each column's name in lower case to the name itself; an exact match wins."""
    names = [name for name in frame.columns if isinstance(name, str)]
    return {name.lower(): name for name in sorted(names, key=str.islower)}
