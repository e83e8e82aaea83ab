"""On each occasion n are caught, m of them among the M marked before, so m is about n M / N."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from capturerecap.numerics.arrays import Array, ignore_float_errors, ratio

# With fewer recaptures than this, Schnabel's limits are the exact Poisson ones.
_POISSON_BELOW = 50


@dataclass(frozen=True)
class Occasions:
    """A row for each occasion of each stratum."""

    stratum: Array
    marked: Array
    caught: Array
    recaptured: Array

    def _sums(self, values: Array) -> Array:
        return np.bincount(self.stratum, values + np.zeros(len(self.stratum)))

    @property
    def observed(self) -> Array:
        """Return the distinct individuals: those marked at the start, and those found since."""
        first = np.full(self.stratum.max() + 1, np.inf)
        np.minimum.at(first, self.stratum, self.marked)
        return first + self._sums(self.caught - self.recaptured)

    @ignore_float_errors
    def estimate(self, method: str, alpha: float = 0.05) -> tuple[Array, Array, Array, Array]:
        """Return N, its error and its limits. Both methods estimate 1/N, and invert."""
        (marked, caught, again), count = (
            (self.marked, self.caught, self.recaptured),
            self._sums(np.ones(1)),
        )
        if method == "schnabel":
            effort, total = self._sums(caught * marked), self._sums(again)
            inverse, error, df = (total + 1) / effort, np.sqrt(total + 1) / effort, count - 1
        else:
            effort, total, df = (
                self._sums(caught * marked**2),
                self._sums(again * marked),
                count - 2,
            )
            left = np.maximum(self._sums(ratio(again**2, caught)) - total**2 / effort, 0)
            inverse, error = total / effort, np.sqrt(left / df / effort)
        reach = np.where(df > 0, -special.stdtrit(df, alpha / 2) * error, np.inf)
        high, low = inverse + reach, inverse - reach
        if method == "schnabel":
            exact = (total < _POISSON_BELOW) | (df < 1)
            high = np.where(exact, special.gammaincinv(total + 1, 1 - alpha / 2) / effort, high)
            low = np.where(
                exact, np.nan_to_num(special.gammaincinv(total, alpha / 2)) / effort, low
            )
        size = np.where(effort > 0, 1 / inverse, np.where(self.observed > 0, np.inf, 0))
        upper = np.where((low > 0) & (effort > 0), 1 / low, np.inf)
        return (
            size,
            np.where(np.isfinite(size * error), error * size**2, np.inf),
            np.fmax(1 / high, self.observed),
            upper,
        )
