"""The sizes of a regression, summed by any columns of the data."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from capturerecap.base.listed import Listed
from capturerecap.base.sizes import FittedSizes
from capturerecap.data.strata import Strata
from capturerecap.data.table import all_histories
from capturerecap.models.regression.horvitz_thompson import covariance_of_sums
from capturerecap.numerics.arrays import Array
from capturerecap.numerics.factored import FactoredCovariance, Term
from capturerecap.numerics.replicates import cov_factor_of, std_errors_of

if TYPE_CHECKING:
    from capturerecap.models.regression.analysis import RegressionAnalysis


class RegressionSizes(FittedSizes["RegressionAnalysis"]):
    """Horvitz-Thompson sums. The total alone needs no individuals."""

    analysis: "RegressionAnalysis"

    @cached_property
    def _groups(self) -> tuple[Array, Strata]:
        return self.analysis.groups(self.by)

    @property
    def strata(self) -> Strata:
        if self.by is None:
            return Strata.none()
        return self.analysis.saved_cells(self.by) or self._groups[1]

    @cached_property
    def covariance(self) -> FactoredCovariance:
        analysis = self.analysis
        if self.by is None:
            return FactoredCovariance(analysis.default_population.frame["std_err"].to_numpy() ** 2)
        if analysis.fit.survey is None:
            members = analysis.members(self._groups[0])
            return covariance_of_sums(
                analysis.inclusion(), analysis.fit.maximum.cov_factor, members
            )
        count = len(self.strata.levels)
        deviations = (chunk[:, :count] for chunk in analysis.survey_sums(self.by).deviations)
        return FactoredCovariance(np.zeros(count), (Term(cov_factor_of(deviations, count)[0]),))

    @cached_property
    def bias(self) -> Array:
        if self.analysis.fit.unbiased_total is None:
            return super().bias
        sums, unbiased = self.analysis.sums(self._groups[0] if self.by is not None else None)
        assert unbiased is not None
        return (sums.unseen - unbiased.unseen)[: len(self.strata.levels)]

    def _std_err_of_completeness(self, chosen: Array) -> Array:
        """Refit to a design's replicates."""
        individuals = self.analysis.model.individuals
        groups = self._groups[0]
        reweighted = self.analysis.reweighted(groups)
        is_listed = individuals.caught[chosen].any(0)

        def completeness(weights: Array) -> Array:
            counts = np.array([np.bincount(groups, own * is_listed) for own in weights])
            return np.column_stack([counts, counts.sum(1)]) / reweighted.sizes_and_total(weights)

        return std_errors_of(self.analysis.sampling.deviations(completeness, individuals.weights))

    @cached_property
    def listed(self) -> Listed:
        data = self.analysis.model.regression_data
        std_err = None if np.isinf(self.df) else self._std_err_of_completeness
        if self.by is not None or data.individuals is not None:
            people = data.require_individuals()
            return Listed(data.lists, self._groups[0], people.caught.T, people.weights, std_err)
        if data.histories is None:
            flags = np.eye(len(data.lists), dtype=bool)
        else:
            flags = np.array([list(history) for history in all_histories(len(data.lists))]) == "1"
        count = np.array(data.histories or data.totals)
        row = np.zeros(len(count), dtype=int)
        return Listed(data.lists, row, flags, count, std_err, data.histories is not None)
