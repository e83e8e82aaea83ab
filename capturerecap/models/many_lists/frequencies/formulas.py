"""Chao's lower bound, Burnham and Overton's jackknife, and Chao and Tsay's sample coverage.

There are t lists, n individuals seen, and f_k of them seen exactly k times.
"""

from abc import abstractmethod
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from capturerecap.fitting.estimator import FormulaEstimator
from capturerecap.fitting.fit import Fit, index_by_parameter, infinite_where_flat
from capturerecap.numerics.arrays import Array, ignore_float_errors, ratio, slices
from capturerecap.numerics.covariance import Covariance
from capturerecap.numerics.tolerances import EQUAL

#: Burnham and Overton give the jackknife up to this order.
HIGHEST_ORDER = 5
# Burnham and Overton's level for going on to the next order.
_TEST_LEVEL = 0.05
# The imaginary step of a complex-step derivative, which has no rounding error however small it is.
_STEP = 1e-30


@dataclass(frozen=True)
class OfManyLists(FormulaEstimator):
    """A formula in the counts of the histories `flags`, (histories, lists).

    For one register, `appearances` has the count that each history stands for, and t is their
    total.
    """

    flags: Array
    appearances: Array | None = None

    @abstractmethod
    def estimate(self, counts: Array) -> tuple[Array, Array]:
        """Return N and its variance."""

    def frequencies(self, counts: Array) -> Array:
        """Return f_1 to f_5."""
        return counts @ (self.flags.sum(1)[:, None] == np.arange(1, HIGHEST_ORDER + 1))

    def occasions(self, counts: Array) -> Array:
        """Return t."""
        if self.appearances is not None:
            return counts @ self.appearances
        return np.full(counts.shape[:-1], 1.0 * self.flags.shape[1])

    @ignore_float_errors
    def sizes(self, counts: Array) -> Array:
        return np.where(counts.any(-1), self.estimate(counts)[0], 0)

    def covariance(self, counts: Array, size: Array) -> Covariance:
        variance = np.maximum(self.estimate(counts)[1], 0)
        return Covariance.of_blocks(variance[..., None, None], index_by_parameter(size.shape[1], 1))

    def unbounded(self, counts: Array, fit: Fit, z: float) -> Array:
        return counts.any(-1) & (self.frequencies(counts)[..., 0] == counts.sum(-1))

    def generating_means(self, counts: Array, fit: Fit) -> tuple[Array, Array]:
        return np.maximum(fit.size, counts.sum(-1)), counts


@dataclass(frozen=True)
class ChaoBound(OfManyLists):
    """Chao's n + k f1²/(2 f2), with k = (t - 1)/t; or, with f2 = 0 too, its bias-corrected form.

    That form has a +1, so `weighted` counts never take it. Nor is their total in a register a t.
    """

    bias_corrected: bool = False
    weighted: bool = False

    def estimate(self, counts: Array) -> tuple[Array, Array]:
        f1, f2 = np.moveaxis(self.frequencies(counts)[..., :2], -1, 0)
        k = (
            1.0
            if self.weighted and self.appearances is not None
            else 1 - 1 / self.occasions(counts)
        )
        observed, r = counts.sum(-1), ratio(f1, f2)
        size = observed + k * f1 * r / 2
        variance = f2 * (k * r**2 / 2 + k**2 * r**3 + k**2 * r**4 / 4)
        if self.weighted:
            return size, variance
        unseen = k * f1 * np.maximum(f1 - 1, 0) / (2 * (f2 + 1))
        corrected_variance = (
            unseen
            + k**2 * f1 * (2 * f1 - 1) ** 2 / (4 * (f2 + 1) ** 2)
            + k**2 * f1**2 * f2 * (f1 - 1) ** 2 / (4 * (f2 + 1) ** 4)
            - np.where(f2 == 0, k**2 * f1**4 / (4 * (observed + unseen)), 0)
        )
        corrected = self.bias_corrected | (f2 == 0)
        size = np.where(corrected, observed + unseen, size)
        return size, np.where(corrected, corrected_variance, variance)


def jackknife_weights(occasions: Array, order: int) -> Array:
    """Return c_j - 1 for j = 1 to 5, where N is the sum of c_j f_j.

    c_j is the sum over i of (-1)^i C(m, i) (t - i)^m / m! [1 - C(i, j)/C(t, j)], for order m.
    """
    t, i, j = (
        occasions[..., None, None],
        np.arange(order + 1)[:, None],
        np.arange(1, HIGHEST_ORDER + 1),
    )
    terms = (-1) ** i * special.binom(order, i) * (t - i) ** order / special.factorial(order)
    return -(terms * ratio(special.comb(i, j), special.comb(t, j)) * (j <= t)).sum(-2)


@dataclass(frozen=True)
class JackknifeOfOrder(OfManyLists):
    """The jackknife of a given order, or of the first whose successor differs insignificantly."""

    order: int | None = None

    @ignore_float_errors
    def weights(self, counts: Array) -> tuple[Array, Array]:
        """Return each stratum's c_j - 1, and its order."""
        t, f, n = self.occasions(counts), self.frequencies(counts), counts.sum(-1)
        every = np.array(
            [np.nan_to_num(jackknife_weights(t, m)) for m in range(1, HIGHEST_ORDER + 1)]
        )
        step = np.diff(every, axis=0)
        change, squares = (step * f).sum(-1), (step**2 * f).sum(-1)
        # If everyone was seen equally often this is 0, and rounding must not decide its sign.
        spread = squares - change**2 / n
        spread = np.where(spread > EQUAL * squares, spread, 0)
        z = change / np.sqrt(n / (n - 1) * spread)
        goes_on = (2 * special.ndtr(-np.abs(z)) < _TEST_LEVEL) & (
            np.arange(2, HIGHEST_ORDER + 1).reshape(-1, 1, 1) < t
        )
        order = (
            1 + np.logical_and.accumulate(goes_on).sum(0)
            if self.order is None
            else np.full(n.shape, self.order)
        )
        return np.take_along_axis(every, order[None, ..., None] - 1, 0)[0], order

    def estimate(self, counts: Array) -> tuple[Array, Array]:
        extra, f = self.weights(counts)[0], self.frequencies(counts)
        return counts.sum(-1) + np.maximum((extra * f).sum(-1), 0), (extra * (extra + 1) * f).sum(
            -1
        )


@dataclass(frozen=True)
class CoverageEstimate(OfManyLists):
    """The fixed point of g(N) = D/C + (N W - U)/(t C); or D/C; or g applied twice to that."""

    method: str = "sufficient"

    def parts(self, counts: Array) -> tuple[Array, Array, Array, Array]:
        """Return the coverage C, D/C, and the slope and intercept of g."""
        flags, times, t = self.flags, self.flags.sum(1), self.flags.shape[1]
        sizes, alone = counts @ flags, counts @ (flags * (times == 1)[:, None])
        coverage = 1 - ratio(alone, sizes).mean(-1)
        independent = (counts.sum(-1) - alone.mean(-1)) / coverage
        u = w = 0 * coverage
        for i in range(t - 1):
            both = flags[:, i, None] * flags[:, i + 1 :]
            a = (
                alone[..., i, None]
                + alone[..., i + 1 :]
                + 2 * counts @ (both * (times == 2)[:, None])
            )
            u, w = (
                u + a.sum(-1),
                w + ratio(a * (counts @ both), sizes[..., i, None] * sizes[..., i + 1 :]).sum(-1),
            )
        return coverage, independent, w / (t * coverage), independent - u / (t * coverage)

    def _formula(self, counts: Array) -> Array:
        _, independent, slope, intercept = self.parts(counts)
        if self.method == "sufficient":
            return np.where(slope.real < 1, intercept / (1 - slope), np.inf)
        return (
            independent
            if self.method == "independent"
            else intercept + slope * (intercept + slope * independent)
        )

    @ignore_float_errors
    def sizes(self, counts: Array) -> Array:
        return infinite_where_flat(self._formula(counts), counts)

    def estimate(self, counts: Array) -> tuple[Array, Array]:
        """Take the variance by the delta method, moving only the histories that were seen."""
        size, squares = self.sizes(counts), np.zeros(counts.shape[:-1])
        seen = np.flatnonzero(counts.any((0, 1)))
        own, counts = replace(self, flags=self.flags[seen]), counts[..., seen]
        for piece in slices(len(seen), counts.size, 2**20):
            steps = (np.arange(len(seen)) == np.arange(piece.start, piece.stop)[:, None])[
                :, None, None
            ]
            slopes = own._formula(counts + 1j * _STEP * steps).imag / _STEP
            squares += (np.moveaxis(counts[..., piece], -1, 0) * np.nan_to_num(slopes) ** 2).sum(0)
        return size, squares - size
