"""The options, the names and the assumption of Huggins' model."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any, ClassVar, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from capturerecap.base.assumption import Assumption
from capturerecap.base.checks import Check
from capturerecap.base.interaction_words import dependence_in_words, terms_in_words
from capturerecap.base.method import Settings
from capturerecap.base.parameters import Range
from capturerecap.checks import check_choice
from capturerecap.data.arguments import (
    Codes,
    Conflicts,
    Data,
    EvalEnv,
    Ids,
    Interactions,
    Lists,
    Missing,
    Subset,
    Weights,
)
from capturerecap.data.formula.further import FurtherFormulas
from capturerecap.data.formula.request import DataRequest
from capturerecap.data.individuals import Individuals, RegressionData
from capturerecap.data.survey import Design
from capturerecap.data.table import Table
from capturerecap.intervals.thresholds import ADDS_BIASES
from capturerecap.messages import joined_with_and
from capturerecap.models.regression.checks import dominance
from capturerecap.models.regression.estimator import RegressionEstimator
from capturerecap.models.regression.histories.cells import CellSample
from capturerecap.models.regression.histories.checks import bias_of_many_terms, separation
from capturerecap.models.regression.histories.model import HistoryModel, history_estimator, maps_of
from capturerecap.models.regression.histories.sample import HistorySample
from capturerecap.models.regression.huggins.areas.formula import split_areas
from capturerecap.models.regression.huggins.checks import rejected_histories
from capturerecap.models.regression.huggins.coefficients import coefficients_of, log_linear_terms
from capturerecap.models.regression.huggins.dependent_lists import LogLinearCells
from capturerecap.models.regression.huggins.interactions import (
    ROLE,
    as_text,
    covariate_formula,
    read_interactions,
)
from capturerecap.models.regression.huggins.likelihood import IndependentSample
from capturerecap.models.regression.huggins.results import HugginsResults
from capturerecap.models.regression.model import Coefficient, conditional_likelihood


def _estimator(model: "Huggins", settings: Settings) -> RegressionEstimator[HistorySample]:
    return history_estimator(len(model.coefficients) - len(model.lists) >= ADDS_BIASES)


class Huggins(HistoryModel[HugginsResults], kind="Huggins", alias="huggins"):
    """A logistic regression of capture on covariates, for two or more lists.

    The likelihood is conditional on being seen at least once (Huggins 1989; Alho
    1990), so the covariates of the unseen are not needed. Make the model with
    `from_formula`, whose right side is a full patsy regression. It may also have one term
    ``(1 | area)``, which gives each area correlated random effects on the lists.

    Parameters
    ----------
    table : Table or array_like
        Counts, whose strata become one categorical covariate.
    slopes : {"common", "list"}
        Whether a covariate has one effect on all lists, or one on each.
    behavior : bool
        Whether being in an earlier list shifts the log odds of the later ones.
    time : bool
        Whether each list has its own intercept.
    interactions : str or list, optional
        Log-linear terms, as in `LogLinear`: "a:b" for two lists that depend on each other, "c:age"
        for a slope of one list's own, and "a:b:sex" for a dependence that differs by sex. A term
        brings those that it contains. Up to ten lists may depend on each other.

    References
    ----------
    Huggins (1989), *On the statistical analysis of capture experiments*, Biometrika 76.
    Zwane and van der Heijden (2005), *Population estimation using the multiple system estimator in
    the presence of continuous covariates*, Statistical Modelling 5.

    Examples
    --------
    >>> import capturerecap as cr, capturerecap.formula.api as crf
    >>> model = crf.huggins("~ sex + C(year)", cr.datasets.taiwan_drug_users())
    >>> model.fit().get_population(by="year")["estimate"].round().tolist()
    [29128.0, 20981.0, 50108.0]
    """

    methods = conditional_likelihood(_estimator, lambda model: "conditional")
    checks: ClassVar[tuple[Check, ...]] = (
        separation,
        rejected_histories,
        dominance,
        bias_of_many_terms,
    )
    results_class = HugginsResults

    def __init__(
        self,
        table: Table | RegressionData | ArrayLike,
        *,
        slopes: Literal["common", "list"] = "common",
        behavior: bool = False,
        time: bool = True,
        interactions: Interactions = None,
    ) -> None:
        check_choice("slopes", slopes, ["common", "list"])
        check_choice("behavior", behavior, [True, False])
        check_choice("time", time, [True, False])
        self.slopes = slopes
        self.behavior = bool(behavior)
        self.time = bool(time)
        self.interactions = as_text(interactions)
        data = self.data_of(table, interactions=self.interactions)
        if time and slopes == "common" and "Intercept" not in data.model_matrix.names:
            raise ValueError(
                "time=True gives each list its own intercept, and the formula removes the "
                "intercept. Keep it, or pass time=False or slopes='list'."
            )
        found = read_interactions(self.interactions, data)
        self.cells = LogLinearCells(log_linear_terms(len(data.lists), found))
        self.predictor_names = [":".join(data.lists[j] for j in term) for term in self.cells.terms]
        #: The interactions among lists, by name.
        self.dependent = self.predictor_names[len(data.lists) :]
        coefficients = coefficients_of(data, slopes, time, found)
        if behavior:
            if self.dependent:
                raise ValueError(
                    "behavior=True and interactions among lists are two models of the same "
                    "dependence. Choose one."
                )
            # It multiplies a column of ones, which follows the model matrices.
            ones = sum(len(matrix.names) for matrix in data.matrices)
            coefficients.append(Coefficient("behavior", "behavior", ones, (len(data.lists),)))
            self.predictor_names.append("behavior")
        self.maps = maps_of(coefficients, len(self.predictor_names), data)
        super().__init__(data, coefficients, self.other_parameters(data), len(data.lists))

    def other_parameters(self, data: RegressionData) -> list[tuple[str, Range]]:
        """Return the parameters that follow the coefficients, of which this model has none."""
        return []

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Data,
        subset: Subset = None,
        *,
        freq_weights: Weights = None,
        missing: Missing = "raise",
        id: Ids = None,
        source: Hashable = None,
        lists: Lists = None,
        codes: Codes = None,
        eval_env: EvalEnv = 0,
        design: Design | None = None,
        conflicts: Conflicts = "raise",
        slopes: Literal["common", "list"] | None = None,
        behavior: bool | None = None,
        time: bool | None = None,
        **options: Any,
    ) -> "Huggins":
        """Make the model from a formula and a DataFrame.

        Parameters
        ----------
        formula : str
            The lists on the left and a regression on the right: ``"a + b ~ age + sex"``.
        data : DataFrame
        subset, freq_weights, missing, id, source, lists, codes, eval_env, design, conflicts
            As in `capturerecap.tabulate`. With ``missing="stratum"``, a missing category
            becomes a level, and a missing number is refused.
        slopes, behavior, time
            As in the class, whose defaults they have.
        **options
            `interactions`, and the keywords of a subclass.

        Returns
        -------
        Huggins
        """
        named = {"slopes": slopes, "behavior": behavior, "time": time}
        options |= {name: value for name, value in named.items() if value is not None}
        read = super().from_formula
        fixed, areas = split_areas(formula) or (formula, None)
        if areas is not None:
            read = cls._class_with_areas().from_formula
            options["areas"] = areas
        model = read(
            fixed,
            data,
            subset,
            freq_weights=freq_weights,
            missing=missing,
            id=id,
            source=source,
            lists=lists,
            codes=codes,
            eval_env=eval_env,
            design=design,
            conflicts=conflicts,
            **options,
        )
        if areas is not None:
            model.formula = formula
        return model

    @classmethod
    def _class_with_areas(cls) -> "type[Huggins]":
        # It extends this class, and so cannot be imported before it.
        from capturerecap.models.regression.huggins.areas.model import HugginsWithAreas

        if cls not in (Huggins, HugginsWithAreas):
            raise TypeError(
                f"{cls.__name__} cannot take (1 | area), since the areas' likelihood would not use "
                "what it overrides. Huggins itself can."
            )
        return HugginsWithAreas

    @classmethod
    def further_formulas(
        cls,
        options: Mapping[str, Any],
        eval_env: EvalEnv,
        request: DataRequest,
        frame: pd.DataFrame,
    ) -> FurtherFormulas:
        if not options.get("interactions"):
            return FurtherFormulas()
        formula = covariate_formula(options["interactions"], request, frame, eval_env)
        return FurtherFormulas({ROLE: formula})

    def sample_with(self, rows: Individuals) -> HistorySample:
        covariates = rows.covariates
        if rows.further or self.behavior:
            ones = np.ones((int(self.behavior), len(rows.weights)))
            covariates = np.vstack([covariates, *rows.further.values(), ones])
        if self.dependent:
            return CellSample(covariates, rows.caught, rows.weights, self.maps, self.cells)
        return IndependentSample(covariates, rows.caught, rows.weights, self.maps)

    def without_covariates(self) -> HistorySample:
        """Keep the lists' intercepts, and any dependence between the lists."""
        lists = len(self.lists)
        maps = np.eye(len(self.maps))
        if not self.time:
            maps = np.column_stack([maps[:, :lists].sum(1), maps[:, lists:]])
        ones = np.ones((1, len(self.sample.weights)))
        return replace(self.sample, covariates=ones, maps=maps[:, None])

    def describe(self, settings: Settings) -> tuple[str, str]:
        return "Huggins' conditional likelihood", self.assumption_given("the covariates")

    def assumption_given(self, given: str) -> Assumption:
        """Return the assumption, given the words for what the log odds depend on."""
        if self.behavior:
            given += " and on whether an earlier list saw them"
        terms = f"~ {self.right_side}"
        if self.interactions:
            terms += f", with the interactions {self.interactions}"
        if self.dependent:
            given += f", and on the other lists only through {', '.join(self.dependent)}"
        return Assumption(
            f"Assumes that an individual's log odds of each list depend only on {given} "
            f"({terms}), and that the regression "
            "holds for the unseen too. Differences between individuals that it omits usually "
            "make N too low.",
            *self._in_plain_words(given),
            "this holds for the unseen too",
            terms=terms_in_words(self._largest_interactions()),
        )

    def _largest_interactions(self) -> list[list[str]]:
        terms = [set(term) for term in self.cells.terms if len(term) > 1]
        largest = (term for term in terms if not any(term < other for other in terms))
        return [[self.lists[position] for position in sorted(term)] for term in largest]

    def _in_plain_words(self, given: str) -> list[str]:
        if self.behavior:
            return [f"an individual's probability of being on each list depends only on {given}"]
        dependence = dependence_in_words(self._largest_interactions(), len(self.lists))
        alike = self.regression_data.columns_used
        among = f"among people who are alike in {joined_with_and(alike)}, " if alike else ""
        return [among + dependence]
