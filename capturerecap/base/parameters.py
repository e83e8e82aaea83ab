"""A model's parameters: their names, their ranges, and which stratum has which."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from capturerecap.data.strata import Strata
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

    @classmethod
    def of(cls, named: Iterable[tuple[str, Range]], shows_tests: bool = False) -> "ParameterTable":
        """Gather named parameters, in order."""
        names, ranges = zip(*named, strict=True)
        low, high, testable = np.array(ranges, dtype=float).T
        return cls(list(names), low, high, testable > 0, shows_tests)


def for_each_stratum(strata: Strata, ranges: Mapping[str, Range]) -> list[tuple[str, Range]]:
    """Name parameters that every stratum has."""
    if not strata.factors:
        return list(ranges.items())
    return [(f"{name}[{label}]", span) for name, span in ranges.items() for label in strata.labels]
