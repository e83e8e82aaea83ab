"""Each area's effects given its data, as weighted points around their mode."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from capturerecap.models.regression.huggins.areas.likelihood import Modes
from capturerecap.models.regression.huggins.areas.maximum import joined
from capturerecap.models.regression.huggins.areas.sample import AreaSample
from capturerecap.numerics.arrays import Array, ignore_float_errors, slices
from capturerecap.progress import with_progress

# The points for each list, by the number of lists. Three are used beyond these.
_POINTS = {2: 7, 3: 5, 4: 4}


@cache
def _hermite_points(lists: int) -> tuple[Array, Array]:
    """Return the points, (lists, points), and weights of Gauss-Hermite's standard normal."""
    points, weights = special.roots_hermitenorm(_POINTS.get(lists, 3))
    grid = np.array(list(itertools.product(range(len(points)), repeat=lists))).T
    return points[grid], (weights / weights.sum())[grid].prod(0)


class PosteriorMeans(NamedTuple):
    """Means over the areas' effects."""

    #: Each cell's odds of being missed; and the same if the effects' posterior were normal.
    missed_odds: Array
    normal_odds: Array
    #: Each history's probability given being seen, (histories, cells).
    probabilities: Array
    #: The score in the coefficients and L. Its mean is that of the integrated likelihood.
    score: Array


@dataclass(frozen=True)
class Quadrature:
    """Adaptive quadrature: points for a standard normal, moved to each area's mode and scale."""

    sample: AreaSample
    beta: Array
    modes: Modes

    @property
    def points(self) -> Array:
        """The standard normal's points, (lists, points)."""
        return _hermite_points(self.sample.lists)[0]

    @property
    def normal_weights(self) -> Array:
        """Their weights under that normal."""
        return _hermite_points(self.sample.lists)[1]

    @cached_property
    def scale(self) -> Array:
        """For each area, a square root of the covariance of v in Laplace's approximation."""
        return np.linalg.cholesky(np.linalg.inv(self.modes.precision))

    def standard(self, areas: slice | Array = slice(None)) -> Array:
        """Return v at each point, (areas, lists, points)."""
        return self.modes.standard[areas, :, None] + self.scale[areas] @ self.points

    def _predictors(self) -> Iterator[tuple[slice, Array]]:
        """Yield some cells at a time, with their predictors as (terms, cells, points)."""
        sample = self.sample
        fixed = sample.predictors(self.beta)
        count = len(self.normal_weights)
        parts = list(slices(len(sample.seen), count * sample.indicators.shape[1], 2**17))
        for cells in with_progress(parts, len(parts), "Means of the areas"):
            area = sample.area[cells]
            effects = self.modes.root @ self.standard(slice(area[0], area[-1] + 1))
            eta = np.repeat(fixed[:, cells, None], count, axis=2)
            eta[: sample.lists] += np.swapaxes(effects, 0, 1)[:, area - area[0]]
            yield cells, eta

    def _weights(self) -> Array:
        """Return the probability of each point given the area's data, (areas, points)."""
        sample = self.sample
        logs = np.log(self.normal_weights) + np.square(self.points).sum(0) / 2
        logs = np.tile(logs, (sample.areas, 1))
        for areas in slices(sample.areas, self.points.size, 2**17):
            logs[areas] -= np.square(self.standard(areas)).sum(1) / 2
        for cells, eta in self._predictors():
            loglike = np.einsum("tc,tcq->cq", sample.totals[:, cells], eta)
            loglike -= sample.seen[cells, None] * sample.given_seen(eta)[1]
            present, starts = np.unique(sample.area[cells], return_index=True)
            logs[present] += np.add.reduceat(loglike, starts)
        return special.softmax(logs, axis=1)

    @ignore_float_errors
    def means(self) -> PosteriorMeans:
        """Return the means given the data."""
        of_points = self._weights()
        sample = self.sample
        lists = sample.lists
        odds = np.empty(len(sample.seen))
        normal_odds = np.empty(len(odds))
        probabilities = np.empty((sample.indicators.shape[1], len(odds)))
        in_root = np.zeros((lists, lists))
        for cells, eta in self._predictors():
            given_seen, log_odds_seen = sample.given_seen(eta)
            weights = of_points[sample.area[cells]]
            at_points = np.exp(-log_odds_seen)
            odds[cells] = (at_points * weights).sum(1)
            normal_odds[cells] = at_points @ self.normal_weights
            given_seen *= weights
            probabilities[:, cells] = given_seen.sum(2)
            listed = np.tensordot(sample.indicators[:lists], given_seen, 1)
            residuals = sample.totals[:lists, cells, None] * weights
            residuals -= sample.seen[cells, None] * listed
            areas, starts = np.unique(sample.area[cells], return_index=True)
            of_areas = np.add.reduceat(residuals, starts, axis=1)
            in_root += np.einsum("jaq,akq->jk", of_areas, self.standard(areas))
        in_beta = sample.carry(sample.totals - sample.seen * (sample.indicators @ probabilities))
        return PosteriorMeans(odds, normal_odds, probabilities, joined(in_beta, in_root))
