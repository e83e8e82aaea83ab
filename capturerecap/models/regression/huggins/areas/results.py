"""The results of Huggins' model with (1 | area)."""

from collections.abc import Hashable
from functools import cached_property
from typing import TYPE_CHECKING

import pandas as pd

from capturerecap.intervals.request import normal_quantile
from capturerecap.models.regression.huggins.areas.analysis import AreaAnalysis
from capturerecap.models.regression.huggins.areas.differences import AreaTest, area_test
from capturerecap.models.regression.huggins.areas.formula import AREAS
from capturerecap.models.regression.huggins.areas.parameters import covariance_in
from capturerecap.models.regression.huggins.results import HugginsResults

if TYPE_CHECKING:
    from capturerecap.models.regression.huggins.areas.model import HugginsWithAreas


class AreaResults(HugginsResults, kind="AreaResults"):
    """The results of `Huggins` with a term ``(1 | area)``. See also `PopulationResults`.

    An area's size is the mean, over its effects given its data, of the sum of one over each
    individual's probability of being seen. So ``get_population(by=...)`` gives areas and regions
    that add up to the total. `params` ends with the effects' standard deviations and correlations.
    `llf` is the greatest log likelihood, by Laplace's approximation and without any penalty.

    ``predict`` uses the effects of each row's area. Those of an area that the data do not have are
    0, and ``get_prediction`` then allows for their whole variance. ``get_margeff`` is for an area
    whose effects are 0.
    """

    model: "HugginsWithAreas"
    analysis: AreaAnalysis

    @property
    def fe_params(self) -> pd.Series:
        """The coefficients alone."""
        return self.params.iloc[: len(self.model.coefficients)]

    @property
    def cov_re(self) -> pd.DataFrame:
        """The covariance of an area's effects on the lists' log odds."""
        lists = list(self.model.lists)
        return pd.DataFrame(covariance_in(self.params.to_numpy(), len(lists)), lists, lists)

    def _term_positions(self) -> dict[str, list[int]]:
        """Leave out the covariance: its null is on a boundary, for which there is `test_areas`."""
        terms = super()._term_positions().items()
        return {term: own for term, own in terms if own[0] < len(self.model.coefficients)}

    def _area_keys(self) -> list[Hashable]:
        levels = self.model.area_strata.to_frame()
        if levels.shape[1] == 1:
            return list(levels.iloc[:, 0].tolist())
        return list(levels.itertuples(index=False, name=None))

    @cached_property
    def random_effects(self) -> dict[Hashable, pd.Series]:
        """For each area, its most probable effects on the lists' log odds, given its data."""
        lists = pd.Index(self.model.lists)
        modes = self.analysis.fit.effects.modes[:-1].copy()
        return {
            key: pd.Series(own, lists) for key, own in zip(self._area_keys(), modes, strict=True)
        }

    @cached_property
    def random_effects_cov(self) -> dict[Hashable, pd.DataFrame]:
        """For each area, the covariance of those effects given its data and the parameters."""
        lists = pd.Index(self.model.lists)
        pairs = zip(
            self._area_keys(), self.analysis.fit.effects.covariance[:-1].copy(), strict=True
        )
        return {key: pd.DataFrame(own, lists, lists) for key, own in pairs}

    def test_areas(self) -> AreaTest:
        """Test whether the areas differ in their lists' coverage, given the covariates.

        Returns
        -------
        AreaTest
            The likelihood ratio against the same regression without ``(1 | area)``. Its p-value
            allows for the null being on a boundary.
        """
        statistic = 2 * (self.llf - self.analysis.fit.loglike_if_alike)
        return area_test(statistic, len(self.model.lists))

    def compare_areas(self, alpha: float = 0.05) -> pd.DataFrame:
        """Set each area's own estimate beside its pooled one.

        Parameters
        ----------
        alpha : float
            One minus the level of the intervals.

        Returns
        -------
        DataFrame
            ``observed``, ``estimate``, ``lower`` and ``upper``, as in `get_population`. Then
            ``own_estimate``, ``own_lower`` and ``own_upper``, for which the area has its own
            effects and shares only the coefficients; these are infinite if nobody is in two lists.
            Last are the ``pvalue`` of the gap between the two, and whether it makes the area
            ``unusual``, which is at 1%.
        """
        analysis = self.analysis
        individuals = self.model.individuals
        area = individuals.for_each(individuals.groups[AREAS])
        frame = analysis.population_of(area, self.model.area_strata, alpha, None).frame
        own = analysis.own_fits
        size, lower, upper = own.sizes(
            analysis.in_cells(analysis.members(area)), normal_quantile(alpha)
        )
        return frame.iloc[:-1][["observed", "estimate", "lower", "upper"]].assign(
            own_estimate=size,
            own_lower=lower,
            own_upper=upper,
            pvalue=own.pvalues,
            unusual=own.is_unusual,
        )
