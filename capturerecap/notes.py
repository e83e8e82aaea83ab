"""What a reader must be told about data or a fit, and how that is given as a warning.

Code decides by a note's kind, and never by its wording. Code that wants the warnings of some work
asks for them with `collected`, since Python's warning filters are shared by every thread.
"""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import cast

from statsmodels.tools.sm_exceptions import ConvergenceWarning

from capturerecap.exceptions import (
    AssumptionWarning,
    DataWarning,
    IdentifiabilityWarning,
    outside_caller,
)

_CATEGORIES: dict[str, type[Warning]] = {
    category.__name__: category
    for category in (AssumptionWarning, ConvergenceWarning, DataWarning, IdentifiabilityWarning)
}


class Kind(Enum):
    """What a note is about. A saved fit holds these names."""

    #: The data were read in a way that may not be what was meant.
    READING = auto()
    #: Rows or cases were left out, as for a missing value.
    DROPPED = auto()
    #: Rows were left out for being in no list.
    IN_NO_LIST = auto()
    #: One person's records disagreed, and a rule settled it.
    CONFLICTS = auto()
    #: What an allocation of missing labels assumes.
    ALLOCATION = auto()
    #: Those who lack a label may be unmatched for that very reason.
    UNLINKED = auto()
    #: How the fit was made, or what else it assumes.
    METHOD = auto()
    #: The model's terms were chosen from the data.
    SELECTED = auto()
    #: A test of fit rejects the model.
    REJECTED = auto()
    #: An estimator is outside the conditions under which it holds.
    CONDITIONS = auto()
    #: The estimate is too high or too low on average.
    BIAS = auto()
    #: The estimate is of a lower bound for N.
    LOWER_BOUND = auto()
    #: An estimate or an upper limit is infinite.
    UNBOUNDED = auto()
    #: The data do not determine something, or barely do.
    UNDETERMINED = auto()
    #: A convention or a prior settles what the data do not.
    CONVENTION = auto()
    #: A parameter is on its bound.
    BOUNDARY = auto()
    #: An interval or a test is not what it may be taken for.
    INTERVAL = auto()
    #: A search or a sampler has not converged.
    CONVERGENCE = auto()
    #: Part of the work was left undone.
    SKIPPED = auto()
    #: None of these.
    OTHER = auto()


@dataclass(frozen=True)
class Note:
    """One thing that a reader must be told. As text it is the finding and then the remedy."""

    kind: Kind
    finding: str
    #: What the analyst can do about it, which may name functions and keywords.
    remedy: str = ""
    #: The warning that is given with it, if any.
    category: type[Warning] | None = None
    #: Any part of the text that comes from a row of data, which a report leaves out.
    quoted: str = ""

    @classmethod
    def of(cls, given: "Note | tuple[str, type[Warning] | None]") -> "Note":
        """Read what a check yields. A user's own check may yield a text and a category."""
        if isinstance(given, Note):
            return given
        text, category = given
        return cls(Kind.OTHER, text, category=category)

    def __str__(self) -> str:
        return f"{self.finding} {self.remedy}" if self.remedy else self.finding

    def with_remedy(self, remedy: str) -> "Note":
        """Return this note with a further remedy, which may be empty."""
        return replace(self, remedy=f"{self.remedy} {remedy}".strip())

    def state(self) -> dict[str, str]:
        """Return plain values."""
        return {
            "kind": self.kind.name,
            "finding": self.finding,
            "remedy": self.remedy,
            "category": "" if self.category is None else self.category.__name__,
        }

    @classmethod
    def from_state(cls, state: dict[str, str]) -> "Note":
        """Undo `state`. A category that a user defined becomes UserWarning."""
        category = _CATEGORIES.get(state["category"], UserWarning) if state["category"] else None
        return cls(Kind[state["kind"]], state["finding"], state["remedy"], category)

    def finding_without_quotes(self) -> str:
        """Return the finding, without anything that may identify someone."""
        return self.finding.replace(self.quoted, "…") if self.quoted else self.finding

    def without_quotes(self) -> str:
        """Return the whole text, likewise."""
        return str(self).replace(self.quoted, "…") if self.quoted else str(self)


_COLLECTED: ContextVar[list[Note] | None] = ContextVar("collected", default=None)


def warn(note: Note) -> None:
    """Give a note's warning, if it has one, at the user's line however deep the call."""
    if note.category is None:
        return
    collection = _COLLECTED.get()
    if collection is None:
        warnings.warn(str(note), note.category, stacklevel=outside_caller()[1])
    else:
        collection.append(note)


@contextmanager
def collected() -> Iterator[list[Note]]:
    """Gather the package's warnings in a list, in place of giving them, in this thread alone."""
    collection: list[Note] = []
    token = _COLLECTED.set(collection)
    try:
        yield collection
    finally:
        _COLLECTED.reset(token)


@contextmanager
def ignoring(message: str, module: str) -> Iterator[None]:
    """Silence one warning of a library, by a pattern for its text and the module that it names.

    ``warnings.catch_warnings`` would undo whatever other threads did to the filters meanwhile.
    """
    own = ("ignore", re.compile(message), UserWarning, re.compile(re.escape(module)), 0)
    filters = cast(list[object], warnings.filters)
    filters.insert(0, own)
    try:
        yield
    finally:
        if own in filters:
            filters.remove(own)
