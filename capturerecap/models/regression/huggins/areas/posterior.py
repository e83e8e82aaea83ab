"""The numbers missed given the data: their means, and draws that allow for every source of doubt.

Each draw takes the parameters from their normal approximation, then the areas' effects, and then
the number missed. The seed is fixed, so the same fit always gives the same numbers.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse, special

from capturerecap.exceptions import DataError
from capturerecap.memory import Limit
from capturerecap.models.regression.huggins.areas.effects import (
    draw_shares,
    modes_if_unusual,
    pooled_effects,
    unusual_effects,
)
from capturerecap.models.regression.huggins.areas.likelihood import Modes, find_modes
from capturerecap.models.regression.huggins.areas.maximum import AreaMaximum, split
from capturerecap.models.regression.huggins.areas.quadrature import PosteriorMeans, Quadrature
from capturerecap.models.regression.huggins.areas.sample import AreaSample
from capturerecap.numerics.arrays import Array, ignore_float_errors, ratio, slices
from capturerecap.progress import with_progress

DRAWS = 2000
#: The most groups whose draws are held at once.
MOST_GROUPS = Limit(30_000)
# Beyond this mean, NumPy draws no Poisson count, and its variation is negligible.
_LARGEST_POISSON = 1e15
# The seeds of the effects and of the counts. With two, the effects do not depend on the groups.
_SEEDS = 0, 1


def _negative_binomial(mean: Array, excess: Array, rng: np.random.Generator) -> Array:
    """Draw counts whose variance is ``mean + excess``."""
    scale = ratio(excess, mean)
    rate = rng.gamma(ratio(mean, scale), scale)
    return np.where(rate < _LARGEST_POISSON, rng.poisson(np.fmin(rate, _LARGEST_POISSON)), rate)


@dataclass(frozen=True)
class AreaPosterior:
    """A fit's areas, given their data."""

    sample: AreaSample
    maximum: AreaMaximum

    @property
    def beta(self) -> Array:
        """The coefficients."""
        return split(self.maximum.theta, self.sample.lists)[0]

    @cached_property
    def modes(self) -> Modes:
        """The areas' most probable effects."""
        return find_modes(self.sample, *split(self.maximum.theta, self.sample.lists))

    @cached_property
    def means(self) -> PosteriorMeans:
        """The means over the effects, at the estimates of the parameters."""
        return Quadrature(self.sample, self.beta, self.modes).means()

    @cached_property
    def _if_unusual(self) -> Modes:
        return modes_if_unusual(self.sample, self.beta, self.modes)

    @cached_property
    def log_ratios(self) -> Array:
        """Each area's log likelihood if it is unusual, less that if it is not."""
        return self._if_unusual.laplace - self.modes.laplace

    def _parameters(self, rng: np.random.Generator) -> Array:
        """Draw the parameters, (parameters, draws), in pairs on either side of their centre."""
        maximum = self.maximum
        # The symmetric root of the correlations is unique, so no draw depends on the search.
        scaled = ratio(maximum.cov_factor, np.linalg.norm(maximum.cov_factor, axis=1)[:, None])
        left, _, right = np.linalg.svd(scaled, full_matrices=False)
        noise = (left @ right).T @ rng.standard_normal((len(left), DRAWS // 2))
        # On many tiny areas Laplace's error exceeds a standard error. One Newton step with the
        # score from quadrature removes it.
        centre = (self.means.score + maximum.penalty_score) @ maximum.cov_factor
        steps = centre[:, None] + np.hstack([noise, -noise])
        return maximum.theta[:, None] + maximum.cov_factor @ steps

    def _missed_odds(self) -> Iterator[tuple[slice, Array]]:
        """Yield some cells at a time, with the draws of their odds of being missed."""
        whole = self.sample
        rng = np.random.default_rng(_SEEDS[0])
        beta, roots = split(self._parameters(rng), whole.lists)
        change = beta - self.beta[:, None]
        of_columns = whole.maps @ beta
        share_odds = special.logit(draw_shares(self.log_ratios, DRAWS, rng))
        # The effects are drawn as normal. This gives the odds the mean that their skewness implies.
        skewness = ratio(self.means.missed_odds, self.means.normal_odds)
        for areas in slices(whole.areas, DRAWS * whole.lists**2, 2**18):
            sample, cells = whole.of_areas(areas)
            effects = pooled_effects(sample, self.modes.of_areas(areas, cells), change, roots, rng)
            is_unusual = special.expit(self.log_ratios[areas, None] + share_odds)
            area, draw = np.nonzero(rng.random(is_unusual.shape) < is_unusual)
            modes = self._if_unusual.of_areas(areas, cells)
            effects[:, area, draw] = unusual_effects(sample, modes, change[:, draw], area, rng)
            for some in slices(len(sample.seen), DRAWS * whole.indicators.shape[1], 2**18):
                eta = sample.covariates[:, some].T @ of_columns
                eta[: whole.lists] += effects[:, sample.area[some]]
                odds = 1 / np.exp(np.tensordot(whole.indicators.T, eta, 1)).sum(0)
                own = slice(cells.start + some.start, cells.start + some.start + len(odds))
                yield own, odds * skewness[own, None]

    @ignore_float_errors
    def draw_missed(self, members: sparse.csr_array) -> Array:
        """Draw the number missed, (groups, draws), given each group's number seen in each cell."""
        groups = members.shape[0]
        if MOST_GROUPS.exceeded_by(groups):
            raise DataError(
                f"The limits of {groups:,} groups are over the limit of {MOST_GROUPS.here:,}. Sum "
                "by fewer columns, or fit each region on its own."
            )
        by_cell = sparse.csc_array(members)
        mean = np.zeros((groups, DRAWS))
        excess = np.zeros((groups, DRAWS))
        for cells, odds in with_progress(self._missed_odds(), None, "Draws of the areas"):
            starts = by_cell.indptr[cells.start : cells.stop + 1]
            entries = slice(starts[0], starts[-1])
            present, place = np.unique(by_cell.indices[entries], return_inverse=True)
            own = sparse.csc_array(
                (by_cell.data[entries], place, starts - starts[0]), (len(present), len(odds))
            )
            mean[present] += own @ odds
            excess[present] += own @ np.square(odds)
        rng = np.random.default_rng(_SEEDS[1])
        for some in slices(groups, DRAWS, 2**18):
            mean[some] = _negative_binomial(mean[some], excess[some], rng)
        return mean
