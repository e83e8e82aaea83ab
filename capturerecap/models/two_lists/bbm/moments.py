"""BBM-DRS by the method of moments."""

from dataclasses import dataclass

import numpy as np

from capturerecap.fitting.estimator import Estimator
from capturerecap.fitting.fit import Fit, UnbiasedSizes, probability_status
from capturerecap.models.two_lists.bbm import likelihood
from capturerecap.models.two_lists.bbm.closed_form import line_of_best_fit, line_terms
from capturerecap.models.two_lists.bbm.maximum_likelihood import BBMLikelihood
from capturerecap.models.two_lists.bbm.structure import Structure, parameter_count, parameter_index
from capturerecap.numerics.arrays import Array, cells, ignore_float_errors, ratio
from capturerecap.numerics.covariance import coupled_delta_method, pack
from capturerecap.numerics.status import BOUND, FREE, UNDETERMINED

# Odds of missing list 1 beyond this come from a line that is level but for rounding.
_LEVEL = 1e13


@dataclass(frozen=True)
class BBMMoments(Estimator):
    """Moment estimates.

    Model I takes p1 from the pooled reference strata. Model II takes p1 and alpha
    from the line through the strata, by least squares if there are more than two.
    """

    structure: Structure

    def unbiased(self, counts: Array) -> UnbiasedSizes | None:
        return self.maximum_likelihood().unbiased(counts)

    def _terms(self, counts: Array) -> Array:
        if self.structure.independent is None:
            return line_terms(counts)
        return counts * self.structure.independent[:, None]

    def _solve(self, sums: Array) -> Array:
        """Return the odds of missing list 1 and, for Model II, alpha."""
        if self.structure.independent is None:
            slope, alpha = line_of_best_fit(sums)
            return np.stack([1 / slope, alpha], axis=-1)
        return sums[..., 2:] / sums[..., :1]

    def _common(self, counts: Array) -> Array:
        common = self._solve(self._terms(counts).sum(-2, keepdims=True))
        odds = common[..., 0]
        # Neither a level line nor 0/0 bounds N, and a falling line gives no estimate.
        odds[np.isnan(odds) | (np.abs(odds) > _LEVEL)] = np.inf
        odds[odds < 0] = np.nan
        return common

    def _size(self, counts: Array, odds: Array) -> Array:
        x11, x10, x01 = cells(counts)
        size = (x11 + x10) * (1 + odds)
        if self.structure.independent is not None:
            size = np.where(self.structure.independent, x11 + x01 + x10 * (1 + odds), size)
        return np.where(np.isinf(odds), np.inf, size)

    def _parameters(self, counts: Array, common: Array) -> Array:
        """Return (N, p1, p2, alpha) before any is brought within its bounds."""
        x11, x10, x01 = cells(counts)
        odds, independent = common[..., 0], self.structure.independent
        size = self._size(counts, odds)
        c, p = ratio(x11, x11 + x10), ratio(x01, size - x11 - x10)
        alpha = common[..., 1] + 0 * c if independent is None else c - p
        direction = self.structure.direction
        averse = alpha.real < 0 if direction == "either" else direction == "negative"
        p2 = np.where(averse, ratio(c, 1 + alpha), ratio(p, 1 - alpha))
        if independent is not None:
            p2 = np.where(independent, ratio(x11 + x01, size), p2)
            alpha = np.where(independent, 0, alpha)
        return np.stack([size, 1 / (1 + odds) + 0 * c, p2, alpha], axis=-1)

    @ignore_float_errors
    def unclipped(self, counts: Array) -> Array:
        """Return the solution of the moment equations, (batch, strata, 4), bounds or no."""
        return self._parameters(counts, self._common(counts))

    @ignore_float_errors
    def sizes(self, counts: Array) -> Array:
        return self._size(counts, self._common(counts)[..., 0])

    @ignore_float_errors
    def fit(self, counts: Array) -> Fit:
        structure = self.structure
        raw = self.unclipped(counts)
        low = 0.0 if structure.direction == "positive" else -1.0
        high = 0.0 if structure.direction == "negative" else 1.0
        theta = np.clip(raw, [0, 0, 0, low], [np.inf, 1, 1, high])
        theta[..., 2:] = np.nan_to_num(theta[..., 2:])
        size = theta[..., 0]
        status = probability_status(theta)
        status[..., 0] = FREE
        status[..., 3] = np.where((theta[..., 3] == low) | (theta[..., 3] == high), BOUND, FREE)
        status[~np.isfinite(size)] = UNDETERMINED
        param_index = parameter_index(counts.shape[1], structure.independent)
        _, p1, p2, alpha = np.moveaxis(theta, -1, 0)
        expected = likelihood.expected_counts(size, p1, p2, alpha)
        return Fit(
            pack(theta, param_index),
            pack(status, param_index),
            coupled_delta_method(
                self._parameters, self._terms, self._solve, counts, size, param_index
            ),
            np.where(np.isinf(size)[..., None], counts, expected),
            likelihood.loglike(counts, size, p1, p2, alpha, structure.form),
            np.full(len(counts), parameter_count(counts.shape[1], structure)),
        )

    def maximum_likelihood(self) -> BBMLikelihood:
        return BBMLikelihood(self.structure)

    def unbounded(self, counts: Array, fit: Fit, z: float) -> Array:
        estimator = self.maximum_likelihood()
        return estimator.unbounded(counts, estimator.fit(counts), z)
