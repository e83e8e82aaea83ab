"""Values with their first and second derivatives, so that a formula is written only once."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from capturerecap.numerics.arrays import Array, softplus


@dataclass(frozen=True)
class Jet:
    """Values, gradients and Hessians, with the rows on the last axis."""

    value: Array
    gradient: Array
    hessian: Array

    @classmethod
    def variables(cls, values: Sequence[Any], derivatives: bool = True) -> list["Jet"]:
        """Make each value an independent variable; without `derivatives`, just a value."""
        count = len(values) if derivatives else 0
        return [
            cls(np.atleast_1d(value), unit[:, None], np.zeros((count, count, 1)))
            for value, unit in zip(values, np.eye(len(values), count), strict=True)
        ]

    def through(self, value: Array, first: Array, second: Array) -> "Jet":
        """Apply a function, given its value and two derivatives here."""
        outer = self.gradient[:, None] * self.gradient
        return Jet(value, first * self.gradient, first * self.hessian + second * outer)

    def __add__(self, other: Any) -> "Jet":
        if not isinstance(other, Jet):
            return Jet(self.value + other, self.gradient, self.hessian)
        return Jet(
            self.value + other.value, self.gradient + other.gradient, self.hessian + other.hessian
        )

    def __neg__(self) -> "Jet":
        return self * -1.0

    def __sub__(self, other: Any) -> "Jet":
        return self + -other

    def __mul__(self, other: Any) -> "Jet":
        if not isinstance(other, Jet):
            return Jet(self.value * other, self.gradient * other, self.hessian * other)
        cross = self.gradient[:, None] * other.gradient
        return Jet(
            self.value * other.value,
            self.gradient * other.value + self.value * other.gradient,
            self.hessian * other.value
            + self.value * other.hessian
            + cross
            + np.swapaxes(cross, 0, 1),
        )

    def exp(self) -> "Jet":
        """Return e^x."""
        value = np.exp(self.value)
        return self.through(value, value, value)

    def softplus(self) -> "Jet":
        """Return log(1 + e^x)."""
        value = softplus(self.value)
        probability = np.exp(self.value - value)
        return self.through(value, probability, probability * (1 - probability))

    def log_of_rest(self) -> "Jet":
        """Return log(1 - e^x), for x below 0."""
        odds = 1 / np.expm1(-self.value)
        return self.through(np.log(-np.expm1(self.value)), -odds, -odds * (1 + odds))
