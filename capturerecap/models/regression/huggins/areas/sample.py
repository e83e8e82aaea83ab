"""The individuals seen, gathered into cells that share an area and their covariates."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from capturerecap.models.regression.histories.sample import HistorySample
from capturerecap.numerics.arrays import Array


@dataclass(frozen=True)
class AreaSample:
    """Cells in the order of their areas. Arrays have the cells on their last axis.

    A history's probability is proportional to exp(eta), summed over its log-linear terms. The first
    terms are the lists themselves, and an area's effects are added to their predictors.
    """

    #: (columns, cells), and (terms, columns, coefficients), as in `HistorySample`.
    covariates: Array
    maps: Array
    #: Marks the terms of each history but that of being missed, (terms, histories).
    indicators: Array
    lists: int
    area: Array
    seen: Array
    #: How many of those seen have each term, (terms, cells).
    totals: Array

    @classmethod
    def of(cls, rows: HistorySample, area: Array, indicators: Array) -> tuple["AreaSample", Array]:
        """Gather rows, given the area of each, and return the cell of each too."""
        key = area
        for column in rows.covariates:
            codes, values = pd.factorize(column, sort=True)
            key = pd.factorize(key * len(values) + codes, sort=True)[0]
        first = np.unique(key, return_index=True)[1]
        history = 2 ** np.arange(len(rows.caught)) @ rows.caught - 1
        totals = np.array([np.bincount(key, rows.weights * has[history]) for has in indicators])
        sample = cls(
            rows.covariates[:, first],
            rows.maps,
            indicators,
            len(rows.caught),
            area[first],
            np.bincount(key, rows.weights),
            totals,
        )
        return sample, key

    @cached_property
    def starts(self) -> Array:
        """Where each area's cells start, and then where the last one's end."""
        return np.searchsorted(self.area, np.arange(self.area[-1] + 2))

    @property
    def areas(self) -> int:
        """The number of areas."""
        return len(self.starts) - 1

    def sum_by_area(self, values: Array) -> Array:
        """Sum the cells' values within areas, which come first in the result."""
        return np.moveaxis(np.add.reduceat(values, self.starts[:-1], axis=-1), -1, 0)

    def of_areas(self, areas: slice) -> tuple["AreaSample", slice]:
        """Return the sample of some areas, and where their cells are."""
        cells = slice(self.starts[areas.start], self.starts[min(areas.stop, self.areas)])
        sample = replace(
            self,
            covariates=self.covariates[:, cells],
            area=self.area[cells] - areas.start,
            seen=self.seen[cells],
            totals=self.totals[:, cells],
        )
        return sample, cells

    def predictors(self, beta: Array) -> Array:
        """Return each term's predictor without the areas' effects."""
        return (self.maps @ beta) @ self.covariates

    def carry(self, slopes: Array) -> Array:
        """Turn derivatives in each cell's predictors into their sum's in the coefficients."""
        return (slopes @ self.covariates.T).ravel() @ self.maps.reshape(-1, self.maps.shape[2])

    def given_seen(self, eta: Array) -> tuple[Array, Array]:
        """Return each history's probability given being seen, and the log odds of being seen."""
        logs = np.tensordot(self.indicators.T, eta, 1)
        largest = logs.max(0)
        logs -= largest
        relative = np.exp(logs, out=logs)
        total = relative.sum(0)
        relative /= total
        return relative, largest + np.log(total)
