"""Linear predictors that include the effects of each row's area."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from capturerecap.models.regression.histories.predictors import Predictors
from capturerecap.models.regression.huggins.areas.fit import AreaEffects
from capturerecap.numerics.arrays import Array


@dataclass(frozen=True)
class AreaPredictors(Predictors):
    """Distinct rows under a fit with areas."""

    effects: AreaEffects
    #: The number of each row's area, which is -1 for a new one.
    area: Array

    @cached_property
    def values(self) -> Array:
        values = self.sample.predictors(self.estimate.theta)
        values[: len(self.sample.caught)] += self.effects.modes[self.area].T
        return values

    def variances(self, slopes: Array, gradient: Array, rows: slice) -> Array:
        area = self.area[rows]
        in_effects = slopes[: len(self.sample.caught)]
        moves = self.estimate.cov_factor.T @ gradient
        moves += np.einsum("jr,rjk->kr", in_effects, self.effects.slopes[area])
        own = np.einsum("jr,rjk,kr->r", in_effects, self.effects.covariance[area], in_effects)
        return np.square(moves).sum(0) + own
