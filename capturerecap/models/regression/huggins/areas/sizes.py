"""The sizes of a model with areas, as they are or benchmarked to known totals."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from capturerecap.base.sizes import Benchmark, Sizes
from capturerecap.models.regression.huggins.areas.benchmark import BenchmarkedSizes
from capturerecap.models.regression.sizes import RegressionSizes
from capturerecap.numerics.arrays import Array
from capturerecap.numerics.factored import FactoredCovariance

if TYPE_CHECKING:
    from capturerecap.models.regression.huggins.areas.analysis import AreaAnalysis


class AreaSizes(RegressionSizes):
    """Means over the areas' effects, with their draws."""

    analysis: "AreaAnalysis"

    @cached_property
    def draws(self) -> Array:
        fit = self.analysis.fit
        sums, missed = fit.total, fit.total_missed[None]
        if self.by is not None:
            sums, missed = self.analysis.drawn(self._groups[0])
        return np.where(sums.infinite, np.inf, sums.observed + missed.T)

    @cached_property
    def covariance(self) -> FactoredCovariance:
        return FactoredCovariance.of_draws(self.draws)

    @property
    def covariance_df(self) -> float:
        return len(self.draws) - 1

    def benchmarked(self, totals: Benchmark) -> Sizes:
        return BenchmarkedSizes(self, totals)
