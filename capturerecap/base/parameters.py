"""A model's parameters: their names, their ranges, and which stratum has which."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from capturerecap.data.strata import Strata
from capturerecap.exceptions import IdentifiabilityWarning
from capturerecap.notes import Kind, Note
from capturerecap.numerics.arrays import Array


class Range(NamedTuple):
    """The values that a parameter can take, and whether zero is a hypothesis worth testing."""

    low: float
    high: float
    testable: bool = False


SIZE = Range(0, np.inf)
POSITIVE = Range(0, np.inf)
PROBABILITY = Range(0, 1)
COEFFICIENT = Range(-np.inf, np.inf, testable=True)


class ParameterTable(NamedTuple):
    """All of a model's parameters, in the order of ``params``."""

    names: list[str]
    low: Array
    high: Array
    #: Marks those for which zero is a hypothesis.
    testable: Array
    #: Whether a summary shows their z tests, as for a regression.
    shows_tests: bool = False
    #: Marks any whose value the data do not determine, though they have a standard error.
    assumed: Array | None = None
    #: Why that is so, and what to use in place of a test or an interval.
    why_assumed: Note | None = None

    @classmethod
    def of(cls, named: Iterable[tuple[str, Range]], shows_tests: bool = False) -> "ParameterTable":
        """Gather named parameters, in order."""
        names, ranges = zip(*named, strict=True)
        low, high, testable = np.array(ranges, dtype=float).T
        return cls(list(names), low, high, testable > 0, shows_tests)

    def assuming(self, note: Note, which: slice = slice(None)) -> "ParameterTable":
        """Mark some parameters, by default all, as settled by a convention or an assumption."""
        assumed = np.zeros(len(self.names), dtype=bool)
        assumed[which] = True
        return self._replace(assumed=assumed, why_assumed=note)


def not_from_data(finding: str, remedy: str) -> Note:
    """Make the warning that goes with `ParameterTable.assuming`."""
    return Note(Kind.CONVENTION, finding, remedy, IdentifiabilityWarning)


#: For the sizes of a model that estimates a lower bound.
ONLY_A_BOUND = not_from_data(
    "This model estimates a lower bound for N, so no larger value can be rejected.",
    "Report the lower limit in population.",
)


def for_each_stratum(strata: Strata, ranges: Mapping[str, Range]) -> list[tuple[str, Range]]:
    """Name parameters that every stratum has."""
    if not strata.factors:
        return list(ranges.items())
    return [(f"{name}[{label}]", span) for name, span in ranges.items() for label in strata.labels]
