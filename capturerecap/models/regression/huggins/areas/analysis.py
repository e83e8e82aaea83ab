"""The analysis of a model with areas, whose sizes are means over the areas' effects."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, NoReturn

import numpy as np
from scipy import sparse

from capturerecap.base.analysis import By
from capturerecap.base.method import Method
from capturerecap.base.population import Population
from capturerecap.data.individuals import Individuals
from capturerecap.exceptions import AssumptionWarning, NotAvailable
from capturerecap.intervals.request import normal_quantile
from capturerecap.intervals.thresholds import LARGEST_UPPER_RATIO
from capturerecap.models.regression.fit import RegressionFit, coefficients_as_fit
from capturerecap.models.regression.histories.analysis import HistoryAnalysis
from capturerecap.models.regression.horvitz_thompson import Sums, with_total
from capturerecap.models.regression.huggins.areas.fit import AreaEffects, AreaFit
from capturerecap.models.regression.huggins.areas.formula import AREAS
from capturerecap.models.regression.huggins.areas.intervals import (
    DrawnEstimates,
    limits_of_draws,
    sums_of_draws,
)
from capturerecap.models.regression.huggins.areas.maximum import maximize
from capturerecap.models.regression.huggins.areas.own import OwnFits
from capturerecap.models.regression.huggins.areas.parameters import as_reported
from capturerecap.models.regression.huggins.areas.posterior import DRAWS, AreaPosterior
from capturerecap.models.regression.huggins.areas.predictors import AreaPredictors
from capturerecap.models.regression.huggins.areas.sizes import AreaSizes
from capturerecap.models.regression.maximum import RegressionMaximum
from capturerecap.notes import Kind, Note
from capturerecap.numerics.arrays import Array, Limits, ignore_float_errors
from capturerecap.numerics.tolerances import MAXITER

if TYPE_CHECKING:
    from capturerecap.models.regression.huggins.areas.model import HugginsWithAreas

_BEYOND_DRAWS = Note(
    Kind.INTERVAL,
    f"These limits are the least and the greatest of {DRAWS:,} draws, which is too few for this "
    "level.",
    "Use a level of 99.9% or less.",
    AssumptionWarning,
)


class Drawn(NamedTuple):
    """Some groups' sums, and the draws of their numbers missed, (groups, draws)."""

    sums: Sums
    missed: Array


class AreaAnalysis(HistoryAnalysis):
    """An analysis in which each area's effects are integrated out."""

    model: "HugginsWithAreas"
    fit: AreaFit
    #: The groups that were last drawn, since a table and its derived quantities use the same ones.
    _latest: tuple[Array, Drawn] | None = None

    def solver(self) -> str:
        return "bfgs"

    def estimate(self) -> AreaFit:
        model = self.model
        without_effects = self.estimator.maximize(model.sample, MAXITER)
        penalized = self.settings.method == "penalized"
        found = maximize(model.cells_of_areas[0], without_effects, penalized, self.settings.maxiter)
        maximum = as_reported(found, without_effects, len(model.lists))
        self.posterior = AreaPosterior(model.cells_of_areas[0], found)
        self.missed_odds = self._odds_given(without_effects)
        total = self._draw(sparse.csr_array(model.sample.weights[None]))
        unbiased = self._without_bias(without_effects, total.sums)
        return AreaFit(
            **vars(
                RegressionFit.extending(
                    coefficients_as_fit(maximum, None), maximum, total.sums, unbiased
                )
            ),
            searched=found,
            effects=AreaEffects.of(self.posterior),
            total_missed=total.missed[0],
            loglike_if_alike=without_effects.loglike,
        )

    def _without_bias(self, without_effects: RegressionMaximum, total: Sums) -> Sums | None:
        """Remove the share of f0 that many coefficients add to the fit without the effects."""
        if self.estimator.without_bias is None or total.infinite[0] or not total.unseen[0]:
            return None
        rows = self.model.sample
        included = self.estimator.inclusion(rows, without_effects)
        biased = rows.weights @ included.missed_odds
        odds = self.estimator.without_bias(rows, without_effects, included).missed_odds
        return total._replace(unseen=total.unseen * (rows.weights @ odds) / biased)

    @cached_property
    def posterior(self) -> AreaPosterior:
        """The areas, given their data."""
        return AreaPosterior(self.model.cells_of_areas[0], self.fit.searched)

    @cached_property
    def own_fits(self) -> OwnFits:
        """The areas, each given its own data alone."""
        return OwnFits(self.posterior)

    def _odds_given(self, without_effects: RegressionMaximum) -> Array:
        """Return the mean odds, but for those that separation makes 0 or infinite."""
        limiting = self.estimator.inclusion(self.model.sample, without_effects).missed_odds
        odds = self.posterior.means.missed_odds[self.model.cells_of_areas[1]]
        if self.posterior.maximum.is_unbounded:
            odds = np.full(len(odds), np.inf)
        return np.where((limiting == 0) | np.isinf(limiting), limiting, odds)

    @cached_property
    def missed_odds(self) -> Array:
        return self._odds_given(self.estimator.maximize(self.model.sample, MAXITER))

    def remove_data(self) -> None:
        super().remove_data()
        for name in "posterior", "own_fits", "_latest":
            vars(self).pop(name, None)

    @property
    def residuals(self) -> Array:
        cells, cell_of_row = self.model.cells_of_areas
        listed = cells.indicators[: cells.lists] @ self.posterior.means.probabilities
        return self.model.sample.caught - listed[:, cell_of_row]

    def expected_histories(self, lists: int) -> Array:
        return np.append(0, self.posterior.means.probabilities @ self.posterior.sample.seen)

    def predictors(self, rows: Individuals | None = None) -> AreaPredictors:
        plain = super().predictors(rows)
        # The covariance's parameters have no effect on the predictors.
        added = self.model.nparams - len(self.model.coefficients)
        sample = replace(plain.sample, maps=np.pad(plain.sample.maps, ((0, 0), (0, 0), (0, added))))
        area = (rows or self.model.individuals).groups[AREAS]
        return AreaPredictors(sample, plain.estimate, self.fit.effects, area)

    def in_cells(self, members: sparse.csr_array) -> sparse.csr_array:
        """Turn groups' numbers in each distinct row into their numbers in each cell."""
        cells, cell_of_row = self.model.cells_of_areas
        entries = members.tocoo()
        shape = members.shape[0], len(cells.seen)
        return sparse.csr_array((entries.data, (entries.row, cell_of_row[entries.col])), shape)

    @ignore_float_errors
    def _draw(self, members: sparse.csr_array) -> Drawn:
        """Sum and draw for some groups, leaving out any individuals who make them infinite."""
        is_infinite = np.isinf(self.missed_odds)
        odds = np.where(is_infinite, 0, self.missed_odds)
        drawn = self.in_cells(sparse.csr_array(members * (odds > 0)))
        drawn.eliminate_zeros()
        missed = self.posterior.draw_missed(drawn)
        observed = members @ np.ones(len(odds))
        infinite = members @ (1.0 * is_infinite) > 0
        return Drawn(sums_of_draws(observed, members @ odds, missed, infinite), missed)

    def drawn(self, groups: Array) -> Drawn:
        """Return the sums and the draws of some groups."""
        if self._latest is None or not np.array_equal(self._latest[0], groups):
            self._latest = groups, self._draw(self.members(groups))
        return self._latest[1]

    def _holding_own(self, groups: Array, limits: Limits, alpha: float) -> Limits:
        """Extend the limits of a group within an unusual area, so that they hold its own."""
        members = self.in_cells(self.members(groups))
        own = self.own_fits
        area = own.area_of(members)
        _, lower, upper = own.sizes(members, normal_quantile(alpha))
        is_extended = (area >= 0) & (own.is_unusual & own.has_overlap)[area] & np.isfinite(upper)
        return (
            np.where(is_extended, np.minimum(limits[0], lower), limits[0]),
            np.where(is_extended, np.maximum(limits[1], upper), limits[1]),
        )

    def sums(self, groups: Array | None) -> tuple[Sums, Sums | None]:
        total = self.fit.total
        sums = total if groups is None else with_total(self.drawn(groups).sums, total)
        unbiased = self.fit.unbiased_total
        return sums, unbiased and sums._replace(unseen=sums.unseen * unbiased.unseen / total.unseen)

    def estimates(self, groups: Array | None, alpha: float) -> DrawnEstimates:
        fit = self.fit
        sums, unbiased = self.sums(groups)
        lower, upper = limits_of_draws(fit.total.observed, fit.total_missed[None], alpha)
        if groups is not None:
            own = limits_of_draws(sums.observed[:-1], self.drawn(groups).missed, alpha)
            lower, upper = np.hstack([self._holding_own(groups, own, alpha), (lower, upper)])
        if fit.unbiased_total is not None:
            # The lower limits are those of draws that are centred on the total without its bias.
            share = fit.unbiased_total.unseen / np.maximum(np.median(fit.total_missed), 1)
            lower = sums.observed + np.minimum(share, 1) * (lower - sums.observed)
        is_unbounded = upper > LARGEST_UPPER_RATIO * (sums.observed + sums.unseen)
        upper[is_unbounded] = np.inf
        sums = sums._replace(variance=np.where(is_unbounded, np.inf, sums.variance))
        return DrawnEstimates(sums, unbiased, alpha, (lower, upper))

    def compute_population(self, alpha: float, method: str | None, by: By) -> Population:
        population = super().compute_population(alpha, method, by)
        return replace(population, note=_BEYOND_DRAWS) if alpha * DRAWS < 2 else population

    def fit_without_covariates(self) -> tuple[float, int]:
        """The null model keeps the areas' effects."""
        rows = self.model.without_covariates()
        without_effects = self.estimator.maximize(rows, MAXITER)
        found = maximize(self.model.gathered(rows)[0], without_effects, False, MAXITER)
        return found.loglike, len(found.theta)

    def sizes(self, by: By) -> AreaSizes:
        return AreaSizes(self, super().sizes(by).by)

    def refitted(self, method: Method) -> NoReturn:
        raise NotAvailable(
            "sensitivity and bounds cannot take (1 | area): an assumed dependence would change "
            "every area's posterior. Huggins without that term can, and so can Mt on strata."
        )

    def bootstrap_plan(self, by: By) -> NoReturn:
        raise NotAvailable(
            "bootstrap cannot take (1 | area): replicates would scatter around each area's pooled "
            "estimate, and leave out how far that is from the truth. The limits of get_population "
            "come from draws that allow for it. Huggins without that term has a bootstrap."
        )

    def summary_facts(self) -> dict[str, str]:
        areas = self.model.area_strata
        count = f"{len(areas.levels):,}, by {' and '.join(areas.columns)}"
        return super().summary_facts() | {"Areas": count}
