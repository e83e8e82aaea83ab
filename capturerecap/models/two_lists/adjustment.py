"""The adjustment of Chatterjee and Mukherjee's adjusted profile likelihood, their (6).

It is set by delta, held here as ``gap = 1 - delta`` because at census sizes delta is
within rounding of one. When gap = k/N, the estimate is the N that maximises the curve
with the gap held at k/N for that same N.
"""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from capturerecap.checks import check_number
from capturerecap.numerics.arrays import Array


@dataclass(frozen=True)
class Adjustment:
    """A given delta, a given k, or with neither the default k = 4 (1 - x11/n1)."""

    k: float | None = None
    delta: float | None = None

    def k_for(self, counts: Array) -> Array:
        """Return k for each stratum."""
        n1 = counts[..., 0] + counts[..., 1]
        if self.k is not None:
            return np.full_like(n1, self.k)
        return np.where(n1 == 0, 4.0, 4 * counts[..., 1] / n1)

    def gap(self, counts: Array, size: Array) -> Array:
        """Return 1 - delta for each stratum at the estimate `size`."""
        if self.delta is not None:
            return np.full_like(size, 1 - self.delta)
        return np.where(size == 0, 0.0, self.k_for(counts) / size)


def read_adjustment(k: Any, delta: Any, for_mtb: bool) -> Adjustment:
    """Check the user's k or delta."""
    if k is not None and delta is not None:
        raise ValueError("Give k or delta, not both: delta = 1 - k/N.")
    if k is not None:
        return Adjustment(k=check_number("k", k, 0, closed=not for_mtb))
    if delta is not None:
        delta = check_number("delta", delta, -np.inf)
    return Adjustment(delta=delta)


def adjustment_options(k: float | None, delta: float | None, for_mtb: bool) -> dict[str, Any]:
    """Check `k` and `delta`, and return them as the options of a fit."""
    return dict(vars(read_adjustment(k, delta, for_mtb)))


class StratumCurve(Protocol):
    """One stratum's profile, modified and adjusted likelihoods under Mt or Mtb."""

    for_mtb: bool

    def span(self, cells: Array, adjustment: Adjustment) -> tuple[float, float]:
        """Return the range of N that shows the curve's peak."""

    def values(self, cells: Array, unseen: Array, kind: str, adjustment: Adjustment) -> Array:
        """Return the curve of that kind at each f0."""
