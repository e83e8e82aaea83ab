"""A profile loss as a function of the strata's excesses and at most one shared dependence.

The *excess* is f0 above its least value, so that every variable is bounded by zero.
The capture probabilities are already profiled out. Arrays here are (strata, rows), a
row being one problem, which keeps sums over strata fast.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from capturerecap.numerics.arrays import Array
from capturerecap.numerics.tolerances import LEAST_EXCESS


class Point(NamedTuple):
    """A value of the variables for each row. The dependence is ``sign * alpha``."""

    excess: Array
    alpha: Array
    sign: Array
    loss: Array
    slope: Array
    converged: Array

    @classmethod
    def at(cls, excess: Array, alpha: Array | float = 0.0, sign: Array | float = 0.0) -> "Point":
        """Make a point whose loss is not yet known."""
        zeros = np.zeros(excess.shape[-1])
        unknown = zeros + np.inf, np.zeros(excess.shape), zeros == 0
        return cls(np.maximum(excess, LEAST_EXCESS), zeros + alpha, zeros + sign, *unknown)

    def take(self, rows: Array) -> "Point":
        """Copy the rows at the given positions."""
        return Point(*(part.take(rows, axis=-1) for part in self))

    def put(self, rows: Array, other: "Point") -> None:
        """Overwrite the rows at the given positions."""
        for part, new in zip(self, other, strict=True):
            part[..., rows] = new


class Slopes(NamedTuple):
    """A loss and its derivatives.

    The Hessian in the excesses is ``diag(curvature) - coupling``.
    """

    loss: Array
    slope: Array
    curvature: Array
    coupling: Array
    cross: Array
    alpha_slope: Array
    alpha_curvature: Array


Start = tuple[Array, Point]


class Surface(ABC):
    """The profile loss of a batch of tables."""

    #: N at zero excess, (strata, tables).
    floor: Array
    #: If set, free steps are straight in 1/(excess + pivot), as the model's ridge is.
    pivot: Array | None = None
    #: Whether log N! is taken in a form that can give a second maximum at f0 = 0.
    can_peak_at_zero: bool

    @abstractmethod
    def evaluate(self, tables: Array, excess: Array, alpha: Array, sign: Array) -> Slopes:
        """Evaluate the loss of the given tables, one for each row."""

    @abstractmethod
    def other_starts(
        self, tables: Array, point: Point, group: Array | None, first: bool
    ) -> list[Start]:
        """List starts that may lead to a lower minimum, each with the rows it is for."""

    @abstractmethod
    def at_infinity(self, tables: Array, best: Point, group: Array) -> Point:
        """Minimise the loss as the strata in `group` become infinite."""
