"""The sizes of an analysis of counts by stratum."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from capturerecap.base.listed import Listed
from capturerecap.base.sizes import FittedSizes
from capturerecap.data.strata import By, Strata
from capturerecap.exceptions import NotAvailable
from capturerecap.fitting.imputed import GivesDraws
from capturerecap.fitting.posterior import FromDraws
from capturerecap.numerics.arrays import Array, sum_over
from capturerecap.numerics.blocks import indicator_of
from capturerecap.numerics.factored import FactoredCovariance

if TYPE_CHECKING:
    from capturerecap.base.strata_analysis import StrataAnalysis


class StrataSizes(FittedSizes["StrataAnalysis"]):
    """Sums of whole strata."""

    def __init__(self, analysis: "StrataAnalysis", by: By) -> None:
        super().__init__(analysis, by)
        self.by_median = isinstance(analysis.estimator, FromDraws)

    @property
    def strata(self) -> Strata:
        return self.analysis.strata.summed(self.by)[0]

    @property
    def _groups(self) -> list[Array]:
        return self.analysis.strata.summed(self.by)[1]

    @cached_property
    def covariance(self) -> FactoredCovariance:
        members = indicator_of(self._groups, self.analysis.n_sizes)
        return FactoredCovariance.of_sums(self.analysis.fit.covariance, members)

    @cached_property
    def draws(self) -> Array | None:
        analysis = self.analysis
        if analysis.fit.draws is not None:
            draws = analysis.fit.draws[0]
        elif isinstance(analysis.estimator, GivesDraws):
            draws = analysis.estimator.draw(analysis.counts)[0]
        else:
            return None
        return sum_over(draws.reshape(analysis.n_sizes, -1).T, self._groups)

    @cached_property
    def bias(self) -> Array:
        return sum_over(self.analysis.bias, self._groups)

    @cached_property
    def listed(self) -> Listed:
        analysis = self.analysis
        table = analysis.model.history_table()
        if table is None:
            raise NotAvailable(
                f"{type(analysis.model).__name__} keeps no capture histories, so it has no lists "
                "whose completeness it could give. Use the column completeness of population."
            )
        listed = Listed.of_table(table, analysis.counts).summed(self._groups)
        if not analysis.lists_are_estimated:
            return listed
        groups = [*self._groups, np.arange(analysis.n_sizes)]

        def cells_in(chosen: Array) -> Array:
            if table.register is not None:
                return np.ones(analysis.counts.shape)
            return 1.0 * ((chosen & ~table.parts.absent) @ (table.indicators > 0).T)

        return replace(
            listed, std_err=lambda chosen: analysis.std_err_of_share(cells_in(chosen), groups)
        )
