"""What each area's own data say, when only the coefficients are taken from the others."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse, special

from capturerecap.intervals.normal import power_limits
from capturerecap.intervals.thresholds import UNUSUAL_LEVEL
from capturerecap.models.regression.huggins.areas.likelihood import Modes, find_modes
from capturerecap.models.regression.huggins.areas.posterior import AreaPosterior
from capturerecap.numerics.arrays import Array, ignore_float_errors

# With this standard deviation nothing is pooled, and yet every mode is finite.
_NO_POOLING = 100.0


@dataclass(frozen=True)
class OwnFits:
    """Each area's fit with effects of its own."""

    pooled: AreaPosterior

    @cached_property
    def modes(self) -> Modes:
        """The effects at which each area's likelihood is greatest."""
        sample = self.pooled.sample
        start = self.pooled.modes.effects / _NO_POOLING
        return find_modes(sample, self.pooled.beta, _NO_POOLING * np.eye(sample.lists), start)

    @cached_property
    def pvalues(self) -> Array:
        """Of twice the gap between that greatest log likelihood and the penalised one."""
        gap = np.maximum(self.modes.loglike - self.pooled.modes.penalized, 0)
        return special.chdtrc(self.pooled.sample.lists, 2 * gap)

    @property
    def is_unusual(self) -> Array:
        """Mark the areas whose own data disagree with their pooled effects."""
        return self.pvalues < UNUSUAL_LEVEL

    @property
    def has_overlap(self) -> Array:
        """Mark the areas in which somebody is in two lists. The others bound nothing alone."""
        sample = self.pooled.sample
        return sample.sum_by_area(sample.totals[: sample.lists].sum(0) - sample.seen) > 0

    def area_of(self, members: sparse.csr_array) -> Array:
        """Return the area that holds each group, or -1 if it has cells of several."""
        area = self.pooled.sample.area[members.indices]
        first = np.minimum.reduceat(area, members.indptr[:-1])
        return np.where(first == np.maximum.reduceat(area, members.indptr[:-1]), first, -1)

    @ignore_float_errors
    def sizes(self, members: sparse.csr_array, z: float) -> tuple[Array, Array, Array]:
        """Return the estimates and limits of groups that each lie within one area."""
        sample = self.pooled.sample
        area = self.area_of(members)
        eta = sample.predictors(self.pooled.beta)
        eta[: sample.lists] += self.modes.effects.T[:, sample.area]
        probabilities, log_odds_seen = sample.given_seen(eta)
        odds = np.exp(-log_odds_seen)
        slopes = members @ (odds * (sample.indicators[: sample.lists] @ probabilities)).T
        variance = np.einsum("gj,gjk,gk->g", slopes, self.modes.covariance[area], slopes)
        observed = members @ np.ones(len(odds))
        size = observed + members @ odds
        lower, upper = power_limits(observed, size, variance + members @ (odds * (1 + odds)), z)
        is_bounded = self.has_overlap[area]
        return (
            np.where(is_bounded, size, np.inf),
            np.where(is_bounded, np.maximum(lower, observed), observed),
            np.where(is_bounded, upper, np.inf),
        )
