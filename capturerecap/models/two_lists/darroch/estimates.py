"""The sizes of the first list's strata, under each assumption about the lists' coverage."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from capturerecap.intervals.normal import power_limits
from capturerecap.intervals.request import normal_quantile
from capturerecap.models.two_lists.darroch import likelihood, maximum
from capturerecap.models.two_lists.darroch.matrix import Matrix
from capturerecap.numerics.arrays import Array, Limits, ignore_float_errors, ratio
from capturerecap.numerics.covariance import invert, jacobian

# The sizes within this many standard errors of the best fit equally well.
_AS_GOOD = 0.01
# If they span this share of the 95% interval, the likelihood has a ridge. A peak spans 0.005.
_RIDGE = 0.1


class Estimates(ABC):
    """One matrix's fit. An array of rows has each stratum and then the total."""

    def __init__(self, matrix: Matrix, maxiter: int) -> None:
        self.matrix, self.maxiter = matrix, maxiter
        self.m, self.v, self.u = matrix.both, matrix.first_only, matrix.second_only
        self.marked = self.m.sum(1) + self.v
        #: How many are known to be in each row.
        self.known = np.append(self.marked, self.marked.sum() + self.u.sum())

    @staticmethod
    @abstractmethod
    def sizes_of(m: Array, v: Array, u: Array) -> Array:
        """Return the strata's sizes for a batch of matrices."""

    @property
    @abstractmethod
    def size(self) -> Array:
        """The rows' estimates: inf if unbounded, and NaN if a range fits equally well."""

    @property
    @abstractmethod
    def means(self) -> tuple[Array, Array]:
        """The expected numbers recovered, (s, t): marked, and then unmarked."""

    @property
    @abstractmethod
    def covariance(self) -> Array:
        """The covariance of the strata's sizes."""

    @abstractmethod
    def limits(self, alpha: float) -> Limits:
        """Return the rows' limits."""

    @property
    def converged(self) -> bool:
        """Whether any search converged."""
        return True

    @property
    @ignore_float_errors
    def std_err(self) -> Array:
        """The rows' standard errors."""
        variance = np.append(np.diagonal(self.covariance), self.covariance.sum())
        return np.where(np.isfinite(self.size), np.sqrt(np.maximum(variance, 0)), np.inf)


class OwnLabel(Estimates):
    """Darroch's model, in which the probability of marking depends on the marking stratum."""

    def __init__(self, matrix: Matrix, maxiter: int) -> None:
        super().__init__(matrix, maxiter)
        self._profiles: dict[bytes, Limits] = {}

    @staticmethod
    @ignore_float_errors
    def sizes_of(m: Array, v: Array, u: Array) -> Array:
        x = maximum.best_of(maximum.local_maxima(m, u)).x
        return np.where((m.sum(2) == 0) & (v > 0), np.inf, (m.sum(2) + v) * np.exp(x * x))

    @cached_property
    def _maxima(self) -> maximum.Maxima:
        return maximum.local_maxima(self.m[None], self.u[None], self.maxiter)

    @cached_property
    def _best(self) -> maximum.Maxima:
        return maximum.best_of(self._maxima)

    @property
    def converged(self) -> bool:
        return bool(self._best.converged[0] or self.is_singular)

    @cached_property
    def odds(self) -> Array:
        """The odds against being marked, in each stratum."""
        odds = np.expm1(self._best.x[0] ** 2)
        return np.where(odds < maximum.ZERO_ODDS, 0, odds)

    @property
    def is_singular(self) -> bool:
        """Whether the recaptures of some strata are in proportion to those of others."""
        return np.linalg.matrix_rank(self.m) < len(self.m)

    def _profile(self, z: Array) -> Limits:
        if z.tobytes() not in self._profiles:
            searches = maximum.Maxima(*(part[0] for part in self._maxima))
            self._profiles[z.tobytes()] = maximum.profile_limits(
                self.m, self.v, self.u, searches, z
            )
        lower, upper = self._profiles[z.tobytes()]
        return self.known + lower, self.known + upper

    @cached_property
    def best_range(self) -> Limits:
        """The least and greatest sizes that fit as well as the best."""
        return self._profile(np.full(len(self.known), _AS_GOOD))

    @cached_property
    @ignore_float_errors
    def size(self) -> Array:
        size = np.where(self.m.sum(1) == 0, np.inf, self.marked * (1 + self.odds))
        size = np.append(size, size.sum())
        if not self.is_singular:
            return size
        if np.isinf(size[-1]):
            # A stratum with no recaptures can hold any share of the others' unmarked.
            return np.where(np.isinf(size), size, np.nan)
        lower, upper = self._profile(np.full(len(size), normal_quantile(0.05)))
        flat = np.subtract(*self.best_range[::-1]) > _RIDGE * (upper - lower)
        return np.where(flat & np.isfinite(size), np.nan, size)

    @cached_property
    @ignore_float_errors
    def _at_best(self) -> tuple[tuple[Array, Array, Array, Array], likelihood.Means]:
        at = maximum.filled(self.m)[None], self.u[None], *maximum.probabilities(self._best.x)
        return at, likelihood.best_means(*at)

    @property
    def means(self) -> tuple[Array, Array]:
        (_, _, p, q), means = self._at_best
        return p[0, :, None] * means.recovered[0], q[0, :, None] * means.recovered[0]

    @cached_property
    @ignore_float_errors
    def _of_odds(self) -> Array:
        """The covariance of the odds times those marked, with any odds of 0 held fixed."""
        at, means = self._at_best
        of_p = invert(-likelihood.derivatives(*at, means)[1][0], self.odds > 0)[0]
        slope = self.marked * (1 + self.odds) ** 2
        return of_p * np.outer(slope, slope)

    @cached_property
    def covariance(self) -> Array:
        # The estimate shares this much of its error with the number unmarked, which is not fixed.
        return self._of_odds - np.diag(self.marked * self.odds * (1 + self.odds))

    @ignore_float_errors
    def limits(self, alpha: float) -> Limits:
        """Profile f0, and each stratum's odds with a cut-off that allows for that shared error."""
        share = np.diagonal(self.covariance) / np.diagonal(self._of_odds)
        share = np.where((share > 0) & (not self.is_singular), share, 1)
        lower, upper = self._profile(normal_quantile(alpha) * np.sqrt(np.append(share, 1)))
        if len(self.m) == 1:
            lower[0], upper[0] = lower[-1], upper[-1]
        return lower, upper


class OtherLabel(Estimates):
    """Van der Heijden's model, in which each list's coverage depends on the other's label."""

    @staticmethod
    @ignore_float_errors
    def sizes_of(m: Array, v: Array, u: Array) -> Array:
        by_row, by_column = 1 + ratio(v, m.sum(-1)), 1 + ratio(u, m.sum(-2))
        size = np.where(m == 0, 0, m * by_column[..., None, :]).sum(-1) * by_row
        # Those of a column with no overlap could be in any row.
        return np.where(
            np.isfinite(by_row) & np.isfinite(by_column).all(-1)[..., None], size, np.inf
        )

    @cached_property
    def size(self) -> Array:
        size = self.sizes_of(self.m, self.v, self.u)
        return np.append(size, size.sum())

    @property
    @ignore_float_errors
    def means(self) -> tuple[Array, Array]:
        share = np.where(self.m.any(0), ratio(self.m, self.m.sum(0)), 1 / len(self.m))
        return self.m, share * self.u

    @cached_property
    @ignore_float_errors
    def covariance(self) -> Array:
        (rows, columns), size = self.m.shape, np.nan_to_num(self.size[:-1], posinf=0)
        counts = np.concatenate([self.m.ravel(), self.v, self.u])

        def sizes(cells: Array) -> Array:
            m, v, u = np.split(cells, [rows * columns, rows * columns + rows])
            m = m.reshape(rows, columns)
            return (m * (1 + u / m.sum(0))).sum(1) * (1 + v / m.sum(1))

        slopes = jacobian(sizes, counts)
        return (slopes * counts) @ slopes.T - np.diag(size)

    @ignore_float_errors
    def limits(self, alpha: float) -> Limits:
        variance, finite = self.std_err**2 + 1, np.isfinite(self.size)
        lower, upper = power_limits(self.known, self.size, variance, normal_quantile(alpha))
        return np.where(finite, lower, self.known), np.where(finite, upper, np.inf)
