"""The sizes of the first list's strata, under each assumption about the lists' coverage."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np

from capturerecap.intervals.normal import power_limits
from capturerecap.intervals.request import normal_quantile
from capturerecap.models.two_lists.darroch import maximum
from capturerecap.models.two_lists.darroch.likelihood import Counts, NewtonSystem
from capturerecap.models.two_lists.darroch.matrix import Matrix
from capturerecap.models.two_lists.darroch.profile import profile_limits
from capturerecap.numerics.arrays import Array, Limits, ignore_float_errors, ratio
from capturerecap.numerics.covariance import invert, jacobian

# The sizes within this many standard errors of the best fit equally well.
_AS_GOOD = 0.01
# If they span this share of the 95% interval, the likelihood has a ridge. A peak spans 0.005.
_RIDGE = 0.1
#: Two fits that reach one maximum differ in N by a smaller share.
SAME_SIZE = 1e-4


class Means(NamedTuple):
    """The expected counts of those who were seen."""

    #: Those in both lists, and in the second alone, by their two labels: (s, t).
    both: Array
    second_only: Array
    #: (s,).
    first_only: Array


class Estimates(ABC):
    """One matrix's fit. An array of rows has each stratum and then the total."""

    def __init__(self, matrix: Matrix, maxiter: int) -> None:
        self.matrix, self.maxiter = matrix, maxiter
        self.m, self.v, self.u = matrix.both, matrix.first_only, matrix.second_only
        self.marked = self.m.sum(1) + self.v
        #: How many are known to be in each row.
        self.known = np.append(self.marked, self.marked.sum() + self.u.sum())

    @classmethod
    @abstractmethod
    def sizes_of(cls, m: Array, v: Array, u: Array) -> Array:
        """Return the strata's sizes for a batch of matrices."""

    @property
    @abstractmethod
    def size(self) -> Array:
        """The rows' estimates: inf if unbounded, and NaN if a range fits equally well."""

    @property
    @abstractmethod
    def means(self) -> Means:
        """The expected counts."""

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
    """Darroch's model, in which the first list's coverage depends on its own label.

    Nothing is assumed of the second list's coverage, so any numbers may be in the first alone.
    """

    #: Whether the second list's coverage is a parameter too.
    has_sigma = False

    def __init__(self, matrix: Matrix, maxiter: int) -> None:
        super().__init__(matrix, maxiter)
        self.counts = Counts.of(self.m[None], self.v[None], self.u[None], self.has_sigma)
        self._profiles: dict[bytes, Limits] = {}

    @classmethod
    @ignore_float_errors
    def sizes_of(cls, m: Array, v: Array, u: Array) -> Array:
        maxima = maximum.local_maxima(Counts.of(m, v, u, cls.has_sigma))
        sizes = (m.sum(2) + v) * (1 + maximum.best_of(maxima, len(m)).point.rho)
        return np.where(cls.unbounded(m, v, u), np.inf, sizes)

    @staticmethod
    def unbounded(m: Array, v: Array, u: Array) -> Array:
        """Mark the strata that have no finite size, in one matrix or a batch."""
        return (m.sum(-1) == 0) & (v > 0)

    @cached_property
    def _maxima(self) -> maximum.Maxima:
        return maximum.local_maxima(self.counts, self.maxiter)

    @cached_property
    def best(self) -> maximum.Maxima:
        """The highest maximum, as a batch of one."""
        return maximum.best_of(self._maxima, 1)

    @property
    def converged(self) -> bool:
        return bool(self.best.converged[0] or self.matrix.is_singular)

    @cached_property
    def odds(self) -> Array:
        """The odds against being in the first list in each stratum, and then any of the second."""
        odds = self.best.point.odds[0]
        listed = np.append(self.marked, self.m.sum(0) + self.u)[: len(odds)]
        return np.where(odds * listed < maximum.NOBODY * np.sqrt(listed), 0, odds)

    @property
    def rho(self) -> Array:
        """Those of the first list."""
        return self.odds[: len(self.m)]

    def _profile(self, z: Array) -> Limits:
        if z.tobytes() not in self._profiles:
            self._profiles[z.tobytes()] = profile_limits(self.counts, self.marked, self._maxima, z)
        lower, upper = self._profiles[z.tobytes()]
        unbounded = self.unbounded(self.m, self.v, self.u)
        upper = np.where(np.append(unbounded, unbounded.any()), np.inf, upper)
        return self.known + lower, self.known + upper

    @cached_property
    def best_range(self) -> Limits:
        """The least and greatest sizes that fit as well as the best."""
        return self._profile(np.full(len(self.known), _AS_GOOD))

    @cached_property
    @ignore_float_errors
    def size(self) -> Array:
        unbounded = self.unbounded(self.m, self.v, self.u)
        size = np.where(unbounded, np.inf, self.marked * (1 + self.rho))
        size = np.append(size, size.sum())
        if not self.matrix.is_singular:
            return size
        if np.isinf(size[-1]):
            # A stratum with no recaptures can hold any share of the others' unmarked.
            return np.where(np.isinf(size), size, np.nan)
        lower, upper = self._profile(np.full(len(size), normal_quantile(0.05)))
        flat = np.subtract(*self.best_range[::-1]) > _RIDGE * (upper - lower)
        return np.where(flat & np.isfinite(size), np.nan, size)

    @property
    def means(self) -> Means:
        point = self.best.point
        both = point.theta[0, :, : len(self.u)]
        first_only = both @ point.sigma[0] if self.has_sigma else self.v
        return Means(both, point.rho[0, :, None] * both, first_only)

    @cached_property
    @ignore_float_errors
    def _of_odds(self) -> Array:
        """The covariance of rho times those marked, with any odds of 0 held fixed."""
        barrier = np.array([maximum.LAST_BARRIER])
        system = NewtonSystem(maximum.filled(self.counts, barrier), self.best.point, barrier)
        of_odds = invert(system.information[0], self.odds > 0)[0]
        return of_odds[: len(self.m), : len(self.m)] * np.outer(self.marked, self.marked)

    @cached_property
    def covariance(self) -> Array:
        # The estimate shares this much of its error with the number unmarked, which is not fixed.
        return self._of_odds - np.diag(self.marked * self.rho * (1 + self.rho))

    @ignore_float_errors
    def limits(self, alpha: float) -> Limits:
        """Profile f0, and each stratum's odds with a cut-off that allows for that shared error."""
        share = np.diagonal(self.covariance) / np.diagonal(self._of_odds)
        share = np.where((share > 0) & (not self.matrix.is_singular), share, 1)
        lower, upper = self._profile(normal_quantile(alpha) * np.sqrt(np.append(share, 1)))
        if len(self.m) == 1:
            lower[0], upper[0] = lower[-1], upper[-1]
        return lower, upper


def _within_the_total(limits: Limits, marked: Array) -> Limits:
    """Lower each stratum's limits to the total's, less those known to be in the other strata.

    To raise the total's instead, as other models do, would make them depend on which list is first.
    """
    in_others = np.append(marked.sum() - marked, 0)
    lower, upper = (np.minimum(limit, limit[-1] - in_others) for limit in limits)
    return lower, upper


class BothBounded(OwnLabel):
    """A square matrix, whose counts imply each list's coverage. Both are kept within 0 and 1."""

    has_sigma = True

    @staticmethod
    def unbounded(m: Array, v: Array, u: Array) -> Array:
        # Those of a column with no overlap could be in any row.
        in_any_row = ((m.sum(-2) == 0) & (u > 0)).any(-1, keepdims=True)
        return OwnLabel.unbounded(m, v, u) | in_any_row

    def limits(self, alpha: float) -> Limits:
        return _within_the_total(super().limits(alpha), self.marked)


class EitherOrder(OwnLabel):
    """A square matrix that is singular, where the second list's bounds alone would pick a total.

    It is fitted in each order of the lists. The total's limits span both fits', and it has an
    estimate only if they agree.
    """

    unbounded = staticmethod(BothBounded.unbounded)

    def __init__(self, matrix: Matrix, maxiter: int) -> None:
        super().__init__(matrix, maxiter)
        self._orders = OwnLabel(matrix, maxiter), OwnLabel(matrix.transposed(), maxiter)

    def _spanning(self, own: Limits, other: Limits) -> Limits:
        lower = np.append(own[0][:-1], min(own[0][-1], other[0][-1]))
        upper = np.append(own[1][:-1], max(own[1][-1], other[1][-1]))
        return lower, np.where(np.isinf(self.size), np.inf, upper)

    @cached_property
    def best_range(self) -> Limits:
        return self._spanning(*(order.best_range for order in self._orders))

    @cached_property
    def size(self) -> Array:
        own, other = (order.size for order in self._orders)
        if np.isinf(other[-1]):
            return np.full(len(own), np.inf)
        if np.isinf(own[-1]) or np.isclose(own[-1], other[-1], SAME_SIZE):
            return own
        return np.full(len(own), np.nan)

    def limits(self, alpha: float) -> Limits:
        spanning = self._spanning(*(order.limits(alpha) for order in self._orders))
        return _within_the_total(spanning, self.marked)


def own_label_estimates(matrix: Matrix, maxiter: int) -> OwnLabel:
    """Fit Darroch's model in the way that does not depend on the order of the lists."""
    rows, columns = matrix.both.shape
    if rows != columns or rows == 1:
        return OwnLabel(matrix, maxiter)
    return (EitherOrder if matrix.is_singular else BothBounded)(matrix, maxiter)


class OtherLabel(Estimates):
    """Van der Heijden's model, in which each list's coverage depends on the other's label."""

    @classmethod
    @ignore_float_errors
    def sizes_of(cls, m: Array, v: Array, u: Array) -> Array:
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
    def means(self) -> Means:
        share = np.where(self.m.any(0), ratio(self.m, self.m.sum(0)), 1 / len(self.m))
        return Means(self.m, share * self.u, self.v)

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
        lower = np.where(finite, lower, self.known)
        if not finite[-1] and self.m.any():
            lower[-1] += self._least_unseen_with_overlap(alpha)
        return _within_the_total((lower, np.where(finite, upper, np.inf)), self.marked)

    def _least_unseen_with_overlap(self, alpha: float) -> float:
        """Return the lower limit of f0 in the strata that have someone in both lists."""
        rows, columns = self.m.any(1), self.m.any(0)
        counts = self.m[np.ix_(rows, columns)], self.v[rows], self.u[columns]
        others = OtherLabel(Matrix(*counts, self.matrix.strata), self.maxiter)
        return max(others.limits(alpha)[0][-1] - others.known[-1], 0)
