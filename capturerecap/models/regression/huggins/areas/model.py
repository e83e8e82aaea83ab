"""Huggins' model with correlated random effects of each area on each list."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from capturerecap.base.assumption import Assumption
from capturerecap.base.method import Method, Settings
from capturerecap.base.parameters import Range
from capturerecap.data.arguments import EvalEnv, Interactions
from capturerecap.data.formula.further import FurtherFormulas, one_sided
from capturerecap.data.formula.grouping import as_categorical
from capturerecap.data.formula.request import DataRequest
from capturerecap.data.individuals import Individuals, RegressionData
from capturerecap.data.strata import Strata
from capturerecap.exceptions import DataError
from capturerecap.fitting.optimizers import OPTIMIZERS
from capturerecap.memory import Limit
from capturerecap.messages import joined_with_and
from capturerecap.models.regression.histories.sample import HistorySample
from capturerecap.models.regression.huggins.areas.analysis import AreaAnalysis
from capturerecap.models.regression.huggins.areas.checks import (
    heavy_tail,
    little_to_pool,
    pooling,
    unbounded_spread,
)
from capturerecap.models.regression.huggins.areas.formula import AREAS
from capturerecap.models.regression.huggins.areas.intervals import INTERVALS
from capturerecap.models.regression.huggins.areas.likelihood import find_modes
from capturerecap.models.regression.huggins.areas.parameters import (
    covariance_in,
    covariance_parameters,
)
from capturerecap.models.regression.huggins.areas.posterior import MOST_GROUPS
from capturerecap.models.regression.huggins.areas.results import AreaResults
from capturerecap.models.regression.huggins.areas.sample import AreaSample
from capturerecap.models.regression.huggins.model import Huggins
from capturerecap.numerics.arrays import Array
from capturerecap.numerics.tolerances import EQUAL

_FEWEST_AREAS = 3
# An area's integral has a dimension for each list.
_MOST_LISTS = 6
# The most cells times histories. A cell is those in one area who have the same covariates.
_MOST_ENTRIES = Limit(3 * 10**6)


def _method(label: str) -> Method:
    """Declare a method, whose estimator gives the start: the fit without the areas' effects."""
    return replace(
        Huggins.methods["mle"], label=label, intervals=INTERVALS, scales_with_weights=False
    )


class HugginsWithAreas(Huggins, kind="HugginsWithAreas"):
    """What `Huggins.from_formula` makes of a formula with ``(1 | area)``.

    `areas` is the code after the bar. The other arguments are those of `Huggins`.
    """

    methods = {
        "penalized": _method("maximum likelihood, with a penalty on a singular covariance"),
        "mle": _method("maximum likelihood"),
    }
    checks = (unbounded_spread, pooling, heavy_tail, little_to_pool)
    analysis_class = AreaAnalysis
    results_class = AreaResults

    def __init__(
        self,
        table: RegressionData,
        *,
        slopes: Literal["common", "list"] = "common",
        behavior: bool = False,
        time: bool = True,
        interactions: Interactions = None,
        areas: str = "",
    ) -> None:
        self.areas = areas
        term = f"(1 | {areas})"
        if behavior:
            raise ValueError(
                f"behavior=True cannot take {term}. Give the dependence between three or more "
                "lists by interactions=, which can, or give the areas fixed effects with C()."
            )
        if table.individuals is not None and table.individuals.survey is not None:
            raise ValueError(
                f"design= cannot take {term}: weighted counts have no likelihood that would tell "
                "how much to pool. Huggins with fixed effects can take a design, and pes gives "
                "synthetic estimates for areas."
            )
        if len(table.lists) > _MOST_LISTS:
            raise DataError(
                f"{term} is limited to {_MOST_LISTS} lists, and these data have "
                f"{len(table.lists)}. Merge some lists, or give the areas fixed effects with C()."
            )
        count = len(table.groupings[AREAS].strata.levels)
        if count < _FEWEST_AREAS:
            raise DataError(
                f"{term} needs at least {_FEWEST_AREAS} areas to learn how much they differ, and "
                f"these data have {count}. Give them fixed effects, with C() and slopes='list'."
            )
        if count >= table.nobs:
            raise DataError(
                f"In {term} nobody shares an area with anyone else, so nothing tells how the areas "
                "differ. Use larger areas. For differences between individuals, use LogLinear "
                "with heterogeneity=."
            )
        if MOST_GROUPS.exceeded_by(count):
            raise DataError(
                f"{term} is limited to {MOST_GROUPS.here:,} areas, and these data have {count:,}. "
                "Fit each region on its own."
            )
        super().__init__(table, slopes=slopes, time=time, interactions=interactions)

    def other_parameters(self, data: RegressionData) -> list[tuple[str, Range]]:
        return covariance_parameters(data.lists)

    @classmethod
    def further_formulas(
        cls,
        options: Mapping[str, Any],
        eval_env: EvalEnv,
        request: DataRequest,
        frame: pd.DataFrame,
    ) -> FurtherFormulas:
        factors = one_sided("areas", options["areas"], eval_env).right
        labels = one_sided("areas", " + ".join(as_categorical(x.code) for x in factors), eval_env)
        others = super().further_formulas(options, eval_env, request, frame)
        return replace(others, groupings={AREAS: labels})

    @property
    def area_strata(self) -> Strata:
        """The areas in which somebody was seen."""
        return self.regression_data.groupings[AREAS].strata

    def gathered(self, rows: HistorySample) -> tuple[AreaSample, Array]:
        """Gather the distinct rows into cells, and return the cell of each too."""
        indicators = self.cells.of_histories[:, 1:]
        sample, cell = AreaSample.of(rows, self.individuals.groups[AREAS], indicators)
        if _MOST_ENTRIES.exceeded_by(len(sample.seen) * indicators.shape[1]):
            raise DataError(
                f"These data have {len(sample.seen):,} combinations of an area and its covariates, "
                f"and the limit for {sample.lists} lists is "
                f"{_MOST_ENTRIES.here // indicators.shape[1]:,}. Round the continuous covariates."
            )
        return sample, cell

    @cached_property
    def cells_of_areas(self) -> tuple[AreaSample, Array]:
        """The model's own cells, and the cell of each distinct row."""
        return self.gathered(self.sample)

    def remove_data(self) -> None:
        super().remove_data()
        vars(self).pop("cells_of_areas", None)

    def rows_to_predict(self, frame: pd.DataFrame, eval_env: EvalEnv) -> Individuals:
        area = self.regression_data.groupings[AREAS].apply(frame, eval_env)
        return replace(super().rows_to_predict(frame, eval_env), groups={AREAS: area})

    def loglike(self, params: ArrayLike) -> float:
        """Return the log likelihood with the areas' effects integrated out, by Laplace's method."""
        theta = self.as_params(params)
        values, vectors = np.linalg.eigh(covariance_in(theta, len(self.lists)))
        if (theta < self.parameter_table.low).any() or values.min() < -EQUAL:
            return -np.inf
        root = vectors * np.sqrt(np.maximum(values, 0))
        beta = theta[: len(self.coefficients)]
        return float(find_modes(self.cells_of_areas[0], beta, root).laplace.sum())

    def read_settings(
        self,
        method: str | None = None,
        start_params: ArrayLike | None = None,
        maxiter: int | None = None,
        **keywords: Any,
    ) -> Settings:
        if method in OPTIMIZERS:
            raise ValueError(
                f"method={method!r} cannot take (1 | {self.areas}), which has a search of its own. "
                "Use 'penalized', the default, or 'mle'."
            )
        return super().read_settings(method, start_params, maxiter, **keywords)

    def contains(self, restricted: Any) -> bool:
        theirs = restricted.regression_data.groupings.get(AREAS)
        has_same_areas = theirs is None or theirs.strata.levels == self.area_strata.levels
        return has_same_areas and super().contains(restricted)

    def describe(self, settings: Settings) -> tuple[str, str]:
        fixed = self.assumption_given("the covariates and the area")
        areas = self.area_strata
        groups = f"{len(areas.levels):,} groups by {joined_with_and(areas.columns)}"
        return "Huggins' conditional likelihood, with random effects for areas", Assumption(
            f"{fixed} The effects of {self.areas} are taken as normal, and as unrelated to the "
            "covariates.",
            *fixed.parts,
            f"the lists' coverage varies at random among the {groups}",
            terms=fixed.terms,
        )
