"""A formula with the data arguments of every formula function, and the layout they mean."""

import fnmatch
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

from capturerecap.checks import check_choice
from capturerecap.data.formula.parsing import COUNT_LAYOUTS, Formula, caller_namespace
from capturerecap.data.formula.subset import Condition
from capturerecap.data.records.values import as_text
from capturerecap.exceptions import DataError
from capturerecap.messages import listing


def _is_pattern(name: Any) -> bool:
    return isinstance(name, str) and any(mark in name for mark in "*?")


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

    def layout(self, frame: pd.DataFrame) -> Layout:
        """Work out how a frame says who is in which list."""
        formula = self.formula
        if self.source is not None:
            layout = Layout("sightings", [self.source])
        elif formula.layout == "times" and not formula.left:
            layout = Layout("appearances", [self.id])
        elif formula.left:
            layout = Layout(
                formula.layout or ("history" if len(formula.left) == 1 else "lists"), []
            )
        else:
            layout = self._conventional(frame)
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

    def _conventional(self, frame: pd.DataFrame) -> Layout:
        if self.lists is not None and (
            set(self.lists) & set(frame.columns) or any(map(_is_pattern, self.lists))
        ):
            return Layout("lists", expanded(self.lists, frame.columns, "columns"))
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
        raise DataError(
            f"The formula {self.formula.text!r} names no lists, and the columns "
            f"({listing(frame.columns, 12)}) are not the conventional list1, list2, ...; x11, "
            "x10, x01; n1, n2, m2; or history. Name the lists on its left: 'first + second ~ ...', "
            "or pass lists=."
        )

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
        names |= {*self.layout(frame).columns, self.id}
        names |= set(self.subset.names if isinstance(self.subset, Condition) else ())
        return [name for name in frame.columns if name in names]


def _by_lower_case(frame: pd.DataFrame) -> dict[str, Any]:
    """Map each column's name in lower case to the name itself; an exact match wins."""
    names = [name for name in frame.columns if isinstance(name, str)]
    return {name.lower(): name for name in sorted(names, key=str.islower)}
