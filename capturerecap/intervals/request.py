"""What an interval is asked for: some estimated sizes, and a level."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import special

from capturerecap.checks import check_number
from capturerecap.fitting.estimator import Estimator
from capturerecap.fitting.fit import Fit
from capturerecap.numerics.arrays import Array, sum_over
from capturerecap.uncertainty.sources import ErrorSources


def normal_quantile(alpha: float) -> float:
    """Return the z of a two-sided interval at level 1 - alpha."""
    return float(-special.ndtri(check_number("alpha", alpha, 0, 1) / 2))


def t_quantile(alpha: float, df: float) -> float:
    """Return the t of a two-sided interval at level 1 - alpha; for infinite `df`, the z."""
    z = normal_quantile(alpha)
    return z if np.isinf(df) else float(-special.stdtrit(df, alpha / 2))


class Estimates(Protocol):
    """The least that any interval is given. The arrays have one shape."""

    @property
    def alpha(self) -> float: ...

    @property
    def size(self) -> Array: ...

    @property
    def std_err(self) -> Array: ...

    @property
    def least(self) -> Array:
        """How many are known to exist, below which no interval starts."""


@dataclass(frozen=True)
class IntervalRequest:
    """A batch of tables with their estimator, the `groups` of strata to sum, and the level.

    Its arrays of estimates are (batch, groups). Each is worked out when it is first used.
    """

    estimator: Estimator
    counts: Array
    groups: list[Array]
    alpha: float
    #: The estimator's fit to the counts, if it has been made already.
    given_fit: Fit | None = None
    #: Standard errors to use in place of the fit's, such as a bootstrap's.
    given_std_err: Array | None = None
    #: How many are known to be in each stratum, if that is not the number observed.
    known_members: Array | None = None
    sources: ErrorSources = field(default_factory=ErrorSources)

    @cached_property
    def z(self) -> float:
        """The normal quantile of the level."""
        return normal_quantile(self.alpha)

    @cached_property
    def fit(self) -> Fit:
        """The estimator's fit to the counts."""
        return self.given_fit or self.estimator.fit(self.counts)

    @cached_property
    def observed(self) -> Array:
        """The number seen."""
        return sum_over(self.estimator.observed(self.counts), self.groups)

    @cached_property
    def size(self) -> Array:
        """The estimate of N."""
        return self.estimator.group_sizes(self.counts, self.fit, self.groups)

    @cached_property
    def std_err(self) -> Array:
        """Its standard error."""
        if self.given_std_err is not None:
            return self.given_std_err
        return self.fit.size_std_errors(self.groups)

    @cached_property
    def least(self) -> Array:
        """How many are known to exist, below which no interval starts."""
        if self.known_members is None:
            return self.observed
        return sum_over(self.known_members[None], self.groups)

    @cached_property
    def has_sums(self) -> bool:
        """Whether any group has several strata."""
        return any(len(group) > 1 for group in self.groups)

    def using(self, estimator: Estimator) -> "IntervalRequest":
        """Ask the same of another estimator, with its own multinomial fit."""
        return IntervalRequest(estimator, self.counts, self.groups, self.alpha)

    def by_likelihood(self) -> "IntervalRequest":
        """Ask the same of the maximum likelihood fit."""
        estimator = self.estimator.maximum_likelihood()
        return self if estimator is self.estimator else self.using(estimator)

    def at_level(self, alpha: float) -> "IntervalRequest":
        """Ask the same at another level."""
        return self if alpha == self.alpha else replace(self, alpha=alpha, given_fit=self.fit)

    def for_groups(self, groups: list[Array]) -> "IntervalRequest":
        """Ask the same of other groups of strata."""
        return replace(self, groups=groups, given_fit=self.fit, given_std_err=None)

    def for_each_stratum(self) -> "IntervalRequest":
        """Ask the same of every stratum alone."""
        return self.for_groups(list(np.arange(self.fit.size.shape[1])[:, None]))

    def part(self, tables: Array, groups: Array) -> "IntervalRequest":
        """Ask for the tables and the groups at these positions only."""
        return replace(
            self,
            counts=self.counts[tables],
            groups=[self.groups[index] for index in groups],
            given_fit=self.fit.take(tables),
            given_std_err=None,
        )
