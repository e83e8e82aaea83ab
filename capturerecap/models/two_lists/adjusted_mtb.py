"""Mtb by Chatterjee and Mukherjee's adjusted profile likelihood, their Result 3:

    log N! - log f0! + (delta - N - 3/2) log N + (delta - 1) log(N - n1) + (f0 + 1/2) log f0

At delta = 1 it is the modified profile likelihood of their Result 2.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from capturerecap.models.two_lists.adjustment import Adjustment
from capturerecap.models.two_lists.saturated import (
    saturated_loglike,
)
from capturerecap.numerics import separable
from capturerecap.numerics.arrays import Array, ignore_float_errors
from capturerecap.numerics.factorial import remainder
from capturerecap.numerics.roots import find_root

# The least log f0 searched, which is as good as f0 = 0.
_LEAST_LOG = -25.0
# The greatest, which is beyond any finite estimate.
_MOST_LOG = 100.0
# Once the estimating equation is this near zero, one more Newton step is exact.
_TOLERANCE = 1e-6


def mtb_curve(counts: Array, unseen: Array, gap: Array | float) -> Array:
    """Return Mtb's adjusted log likelihood plus x0, a constant that would swamp it.

    With no gap this is the modified curve. It depends only on the remainder of Stirling's
    series: the leading terms cancel exactly.
    """
    size = counts.sum(-1) + unseen
    curve = remainder(size) - remainder(unseen) - gap * np.log(size * (counts[..., 2] + unseen))
    return np.where(unseen > 0, curve, -np.inf)


class AdjustedLoss(separable.Curves):
    """Minus `mtb_curve`, with each stratum's 1 - delta held at `gap`."""

    form = "stirling"

    def __init__(self, counts: Array, gap: Array) -> None:
        self.counts, self.gap = counts.reshape(-1, 3), gap.ravel()
        self.observed = self.counts.sum(-1)

    def loss(self, units: Array, unseen: Array) -> tuple[Array, Array]:
        counts, gap = self.counts[units], self.gap[units]
        size = self.observed[units] + unseen
        pull = gap * (1 / size + 1 / (counts[..., 2] + unseen))
        return -mtb_curve(counts, unseen, gap), pull + remainder(unseen, 1) - remainder(size, 1)


@dataclass(frozen=True)
class AdjustedMaximum:
    """Where the adjusted profile likelihood of each stratum is highest."""

    adjustment: Adjustment

    def _estimating_equation(
        self, observed: Array, x01: Array, strength: Array, unseen: Array
    ) -> tuple[Array, Array]:
        """Return the estimating equation, as the log ratio of its two terms, and its slope."""
        size = observed + unseen
        by_size, by_rest = 1 / size, 1 / (x01 + unseen)
        rise = remainder(size, 1) - remainder(unseen, 1)
        pull = by_size + by_rest
        slope = (remainder(unseen, 2) - remainder(size, 2)) / rise
        slope -= (by_size * by_size + by_rest * by_rest) / pull
        if self.adjustment.delta is None:
            pull *= by_size
            slope -= by_size
        return np.log(strength * pull / rise), slope * unseen

    def _strength(self, counts: Array) -> Array:
        if self.adjustment.delta is None:
            return self.adjustment.k_for(counts)
        return np.full_like(counts[..., 0], 1 - self.adjustment.delta)

    def unseen(self, counts: Array) -> Array:
        """Return the estimate of f0."""
        observed, x01, strength = (
            part.ravel(order="F")
            for part in (counts.sum(-1), counts[..., 2], self._strength(counts))
        )
        unseen = np.where(observed > 0, np.inf, 0.0)
        rows = np.flatnonzero((strength > 0) & (observed > 0))
        observed, x01, strength = observed[rows], x01[rows], strength[rows]
        # The leading term, 1/(12 f0²), gives a start within a few per cent.
        start = observed / 4
        for _ in range(2):
            k = strength if self.adjustment.delta is None else strength * (observed + start)
            ratio_squared = 12 * k * (2 + (observed - x01) / (x01 + start))
            start = observed * (np.sqrt(1 + ratio_squared) + 1) / ratio_squared
        root = find_root(
            lambda at, x: self._estimating_equation(observed[at], x01[at], strength[at], np.exp(x)),
            np.clip(np.log(start), _LEAST_LOG + 1, _MOST_LOG - 1),
            np.full(len(rows), _LEAST_LOG),
            np.full(len(rows), _MOST_LOG),
            _TOLERANCE,
        )
        unseen[rows] = np.where(root < _LEAST_LOG + 1, 0.0, np.exp(root))
        return unseen.reshape(counts.shape[:-1], order="F")

    def linearized(self, counts: Array, unseen: Array) -> Callable[[Array], Array]:
        """Return f0 as a function of counts that are a complex step away, for the delta method.

        The derivative is that of the root of the estimating equation.
        """
        size = counts.sum(-1) + unseen
        rise = remainder(size, 1) - remainder(unseen, 1)
        bend = remainder(size, 2) / rise
        slope = self._estimating_equation(
            counts.sum(-1), counts[..., 2], self._strength(counts), unseen
        )[1]

        def unseen_at(moved: Array) -> Array:
            total = moved.sum(-1) + unseen
            pull = self.adjustment.gap(moved, total) * (1 / total + 1 / (moved[..., 2] + unseen))
            balance = pull / rise - bend * (total - size)
            return unseen - 1j * balance.imag * unseen / slope

        return unseen_at

    @ignore_float_errors
    def sizes(self, counts: Array) -> Array:
        """Return the estimate of N."""
        return counts.sum(-1) + self.unseen(counts)


class MtbCurve:
    """The profile, modified and adjusted curves of one stratum; see `StratumCurve`."""

    for_mtb = True

    def span(self, cells: Array, adjustment: Adjustment) -> tuple[float, float]:
        observed, size = cells.sum(), AdjustedMaximum(adjustment).sizes(cells[None, None])[0, 0]
        return np.floor(observed) + 1, observed + 4 * (size - observed) + 10

    @ignore_float_errors
    def values(self, cells: Array, unseen: Array, kind: str, adjustment: Adjustment) -> Array:
        if kind == "profile":
            profile = saturated_loglike(np.tile(cells, (len(unseen), 1)), unseen, "exact")
            return np.where(unseen >= 0, profile, -np.inf)
        counts, gap = cells[None, None], 0.0
        if kind == "adjusted":
            gap = adjustment.gap(counts, AdjustedMaximum(adjustment).sizes(counts))[0, 0]
        return mtb_curve(cells, unseen, gap)
