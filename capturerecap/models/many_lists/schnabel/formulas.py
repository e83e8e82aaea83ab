"""On each occasion n are caught, m of them among the M marked before, so m is about n M / N.

The counts are (batch, occasions, 3): M, n and m, with the occasions of all strata end to end.
"""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from capturerecap.fitting.estimator import FormulaEstimator
from capturerecap.fitting.fit import Fit, index_by_parameter
from capturerecap.intervals.interval import Interval, TableInterval, calibrated
from capturerecap.intervals.request import IntervalRequest
from capturerecap.intervals.sums import FROM_STRATA, from_strata
from capturerecap.numerics.arrays import Array, Limits, ignore_float_errors, ratio
from capturerecap.numerics.covariance import Covariance
from capturerecap.numerics.status import UNDETERMINED
from capturerecap.uncertainty.sources import Statistic

# With fewer recaptures than this, Schnabel's limits are the exact Poisson ones, as Krebs advises.
_POISSON_BELOW = 50


class Inverse(NamedTuple):
    """An estimate of 1/N, (batch, strata), which is what both methods make."""

    estimate: Array
    std_err: Array
    df: Array
    #: The sum that it is divided by, which is 0 if no marked animal could have been caught.
    effort: Array


@dataclass(frozen=True)
class FromOccasions(FormulaEstimator):
    """An estimator for occasions, of which `stratum` numbers the strata."""

    stratum: Array

    @cached_property
    def _members(self) -> sparse.csr_array:
        occasions = np.arange(len(self.stratum))
        return sparse.csr_array((np.ones(len(occasions)), (occasions, self.stratum)))

    def sums(self, values: Array) -> Array:
        """Add values, (..., occasions), within each stratum."""
        return values @ self._members

    @abstractmethod
    def inverse(self, counts: Array) -> Inverse:
        """Estimate 1/N."""

    def inverse_limits(self, counts: Array, alpha: float) -> Limits:
        """Return t limits for 1/N."""
        estimate, std_err, df, _ = self.inverse(counts)
        half_width = np.where(df > 0, -special.stdtrit(df, alpha / 2) * std_err, np.inf)
        return estimate - half_width, estimate + half_width

    def observed(self, counts: Array) -> Array:
        """Return the distinct individuals: those marked at the start, and those found since."""
        marked, caught, recaptured = np.moveaxis(counts, -1, 0)
        at_start = np.full((self.stratum.max() + 1, len(counts)), np.inf)
        np.minimum.at(at_start, self.stratum, marked.T)
        return at_start.T + self.sums(caught - recaptured)

    @ignore_float_errors
    def sizes(self, counts: Array) -> Array:
        inverse = self.inverse(counts)
        if (inverse.effort > 0).all():
            return 1 / inverse.estimate
        undetermined = np.where(self.observed(counts) > 0, np.inf, 0)
        return np.where(inverse.effort > 0, 1 / inverse.estimate, undetermined)

    def covariance(self, counts: Array, size: Array) -> Covariance:
        std_err = self.inverse(counts).std_err * size**2
        variance = np.where(np.isfinite(std_err), std_err**2, np.inf)
        return Covariance.of_blocks(variance[..., None, None], index_by_parameter(size.shape[1], 1))

    def expected(self, counts: Array, size: Array) -> Array:
        return np.zeros((*size.shape, 0))

    def fit(self, counts: Array) -> Fit:
        fit = super().fit(counts)
        fit.status[np.isinf(fit.covariance.variances()) & (fit.size > 0)] = UNDETERMINED
        return replace(fit, k_params=np.full(len(counts), fit.size.shape[1]))


class SchnabelEstimator(FromOccasions):
    """Schnabel's sum of n M over the sum of m, to which Chapman adds 1."""

    def inverse(self, counts: Array) -> Inverse:
        marked, caught, recaptured = np.moveaxis(counts, -1, 0)
        effort, total = self.sums(caught * marked), self.sums(recaptured)
        df = np.bincount(self.stratum) - 1
        return Inverse((total + 1) / effort, np.sqrt(total + 1) / effort, df, effort)

    def inverse_limits(self, counts: Array, alpha: float) -> Limits:
        (low, high), (_, _, df, effort) = (
            super().inverse_limits(counts, alpha),
            self.inverse(counts),
        )
        total = self.sums(counts[..., 2])
        exact = (total < _POISSON_BELOW) | (df < 1)
        return (
            np.where(exact, np.nan_to_num(special.gammaincinv(total, alpha / 2)) / effort, low),
            np.where(exact, special.gammaincinv(total + 1, 1 - alpha / 2) / effort, high),
        )


class SchumacherEstimator(FromOccasions):
    """Schumacher and Eschmeyer's regression of m/n on M, through the origin and weighted by n."""

    def inverse(self, counts: Array) -> Inverse:
        marked, caught, recaptured = np.moveaxis(counts, -1, 0)
        effort, total = self.sums(caught * marked**2), self.sums(recaptured * marked)
        df = np.bincount(self.stratum) - 2
        residual = np.maximum(self.sums(ratio(recaptured**2, caught)) - total**2 / effort, 0)
        return Inverse(total / effort, np.sqrt(residual / df / effort), df, effort)

    @ignore_float_errors
    def score_limits(self, counts: Array, z: float) -> Limits:
        """Return the values of 1/N that a score test accepts, if the recaptures are binomial.

        At 1/N = t the estimate has the variance a t - b t², so the limits solve a quadratic.
        """
        marked, caught, _ = np.moveaxis(counts, -1, 0)
        estimate, _, _, effort = self.inverse(counts)
        a, b = (z * z * self.sums(caught * marked**power) / effort**2 for power in (3, 4))
        middle = (estimate + a / 2) / (1 + b)
        half_width = np.sqrt(np.maximum(middle**2 - estimate**2 / (1 + b), 0))
        return middle - half_width, middle + half_width


@ignore_float_errors
def _inverted(request: IntervalRequest, limits_of_inverse: Limits) -> Limits:
    """Turn every stratum's limits for 1/N into limits for N, for the strata that are asked for."""
    estimator, counts, (low, high) = request.estimator, request.counts, limits_of_inverse
    assert isinstance(estimator, FromOccasions)
    lower = np.fmax(1 / high, estimator.observed(counts))
    upper = np.where((low > 0) & (estimator.inverse(counts).effort > 0), 1 / low, np.inf)
    strata = np.concatenate(request.groups)
    return lower[:, strata], np.maximum(upper, lower)[:, strata]


def _published_limits(request: IntervalRequest) -> Limits:
    assert isinstance(request.estimator, FromOccasions)
    return _inverted(request, request.estimator.inverse_limits(request.counts, request.alpha))


def _limits_allowing_for_chance(request: IntervalRequest) -> Limits:
    """Span Schumacher's limits, whose few residuals can be small by chance, and the score's."""
    assert isinstance(request.estimator, SchumacherEstimator)
    lower, upper = _published_limits(request)
    low, high = _inverted(request, request.estimator.score_limits(request.counts, request.z))
    return np.fmin(lower, low), np.fmax(upper, high)


INVERSE: TableInterval = Interval(
    "inverse",
    "the inverses of t limits for 1/N, or of Poisson ones if recaptures are few",
    from_strata(_published_limits),
    detail_of_sums=FROM_STRATA,
)
AT_LEAST_BINOMIAL = calibrated(
    "the inverses of t limits for 1/N, widened to those that binomial recaptures give",
    from_strata(_limits_allowing_for_chance),
    FROM_STRATA,
)


@dataclass(frozen=True)
class Recaptures:
    """Capture alone, with the numbers caught and marked held fixed.

    `probability` is that of a caught animal having a mark, on each occasion.
    """

    probability: Array

    def deviations(self, statistic: Statistic, counts: Array) -> Iterator[Array]:
        """Yield nothing: each estimator has its own covariance for this source."""
        return iter(())

    def resample(self, counts: Array, n: int, rng: np.random.Generator) -> Array:
        """Draw each occasion's recaptures anew."""
        drawn, caught = np.tile(counts, (n, 1, 1)), np.round(counts[:, 1]).astype(np.int64)
        drawn[..., 2] = rng.binomial(caught, self.probability, (n, len(counts)))
        return drawn
