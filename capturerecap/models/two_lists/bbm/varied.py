"""Model I with its own two assumptions varied, and the free strata's alphas of either sign."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from capturerecap.fitting.estimator import FormulaEstimator
from capturerecap.fitting.fit import Fit, UnbiasedSizes, index_by_parameter
from capturerecap.intervals.interval import calibrated
from capturerecap.intervals.normal import log_interval, wald_interval
from capturerecap.intervals.request import IntervalRequest
from capturerecap.numerics.arrays import Array, Limits, cells, ignore_float_errors, ratio, sum_over
from capturerecap.numerics.covariance import Covariance, coupled_delta_method


@dataclass(frozen=True)
class VariedModelOne(FormulaEstimator):
    """Model I where the references have c = phi p, and the free strata `p1_ratio` times their p1.

    The references' odds of missing list 1 are then phi x01/x11, pooled.
    """

    reference: Array
    p1_ratio: float = 1.0
    reference_phi: float = 1.0
    floored: bool = True

    def _terms(self, counts: Array) -> Array:
        return counts * self.reference[:, None]

    def _odds(self, sums: Array) -> Array:
        return sums[..., 2:] / sums[..., :1]

    def _formula(self, counts: Array, odds: Array) -> Array:
        x11, x10, x01 = cells(counts)
        size = (x11 + x10) * (1 + self.reference_phi * odds[..., 0])
        # The second term adds to zero over the references, and is what each says of its own N.
        size = np.where(self.reference, size + x01 - x11 * odds[..., 0], size / self.p1_ratio)
        return size[..., None]

    def _covariance(self, counts: Array, size: Array, odds: Callable[[Array], Array]) -> Covariance:
        index = index_by_parameter(counts.shape[1], 1)
        return coupled_delta_method(self._formula, self._terms, odds, counts, size, index)

    @ignore_float_errors
    def sizes(self, counts: Array) -> Array:
        odds = self._odds(self._terms(counts).sum(1, keepdims=True))
        size = np.where(np.isfinite(odds[..., 0]), self._formula(counts, odds)[..., 0], np.inf)
        return np.maximum(size, counts.sum(-1) * self.floored)

    def without_sign_constraint(self) -> "VariedModelOne":
        return replace(self, floored=False)

    def covariance(self, counts: Array, size: Array) -> Covariance:
        return self._covariance(counts, size, self._odds)

    @ignore_float_errors
    def unbiased(self, counts: Array) -> UnbiasedSizes:
        def odds(sums: Array) -> Array:
            return sums[..., 2:] / (sums[..., :1] + 1)

        sums = self._terms(counts).sum(1, keepdims=True)
        size = self._formula(counts, odds(sums))[..., 0]
        # Take out what the references' second terms leave when x11 + 1 stands for x11.
        size = size - odds(sums)[..., 0] * self.reference / self.reference.sum()
        return UnbiasedSizes(size, self._covariance(counts, size, odds))

    @ignore_float_errors
    def limits(self, counts: Array, fit: Fit, groups: list[Array], z: float) -> Limits:
        """Add each group's own noise, in squares, to the effect of Jeffreys' limits for p1."""
        sums = self._terms(counts).sum(1, keepdims=True)
        hits, misses, n1 = sums[..., :1], sums[..., 2:], counts[..., :2].sum(-1)
        size, limits = sum_over(fit.size, groups), []
        for side in (-1, 1):
            missed = special.betaincinv(misses + 0.5, hits + 0.5, special.ndtr(side * z))
            odds = missed / (1 - missed)
            at_limit = np.maximum(self._formula(counts, odds)[..., 0], counts.sum(-1))
            # Given p1, N varies through n1; a reference's x01 tells part of that.
            each = np.maximum(ratio(at_limit, n1) - 1, 0)
            own = np.where(self.reference, counts[..., 1], n1) * each * (1 + each)
            own += self.reference * counts[..., 0] * each**2 * (1 - 1 / self.reference_phi) ** 2
            noise, moved = z * np.sqrt(sum_over(own, groups)) + 0.5, sum_over(at_limit, groups)
            half_width = np.hypot(moved - size, noise)
            limits.append(
                np.where(
                    np.isinf(size), moved - noise if side < 0 else np.inf, size + side * half_width
                )
            )
        return limits[0], limits[1]


def _limits(request: IntervalRequest) -> Limits:
    assert isinstance(request.estimator, VariedModelOne)
    return request.estimator.limits(request.counts, request.fit, request.groups, request.z)


_JEFFREYS = calibrated("Jeffreys limits for p1, with each stratum's own noise", _limits)
VARIED_INTERVALS = (_JEFFREYS, log_interval(_JEFFREYS), wald_interval(_JEFFREYS))
