"""The options, the names and the assumption of Huggins' model."""

from collections.abc import Hashable, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from capturerecap.base.assumption import Assumption
from capturerecap.base.keywords import refuse_unknown
from capturerecap.base.method import Settings
from capturerecap.base.parameters import COEFFICIENT
from capturerecap.checks import check_choice
from capturerecap.data.arguments import (
    Codes,
    Conflicts,
    Data,
    EvalEnv,
    Ids,
    Lists,
    Missing,
    Subset,
    Weights,
)
from capturerecap.data.formula.request import DataRequest
from capturerecap.data.individuals import RegressionData, check_entries
from capturerecap.data.survey import Design
from capturerecap.data.table import Table, as_table
from capturerecap.exceptions import DataError
from capturerecap.intervals.thresholds import ADDS_BIASES
from capturerecap.memory import Limit, explaining_memory
from capturerecap.models.regression.checks import dominance
from capturerecap.models.regression.estimator import RegressionEstimator
from capturerecap.models.regression.histories.checks import bias_of_many_terms, separation
from capturerecap.models.regression.histories.model import HistoryModel, history_estimator
from capturerecap.models.regression.histories.sample import HistorySample
from capturerecap.models.regression.huggins.checks import rejected_histories
from capturerecap.models.regression.huggins.likelihood import IndependentSample
from capturerecap.models.regression.huggins.results import HugginsResults
from capturerecap.models.regression.model import Coefficient, conditional_likelihood
from capturerecap.numerics.arrays import Array

# A fit holds a square matrix of this size.
_MOST_COEFFICIENTS = Limit(1500, 10_000)
# The most entries in the maps from the coefficients to each list's log odds.
_MOST_MAPS = Limit(2 * 10**7)


def _coefficients(
    columns: list[str], lists: Sequence[str], slopes: str, time: bool
) -> list[Coefficient]:
    """Name the coefficients, and say to which column and which list each belongs."""
    found = []
    for position, column in enumerate(columns):
        for_each_list = time if column == "Intercept" else slopes == "list"
        if for_each_list:
            found += [Coefficient(f"{column}[{name}]", position, i) for i, name in enumerate(lists)]
        else:
            found.append(Coefficient(column, position, None))
    if _MOST_COEFFICIENTS.exceeded_by(len(found)) or _MOST_MAPS.exceeded_by(
        len(found) * len(lists) * len(columns)
    ):
        raise DataError(
            f"{len(found):,} coefficients for {len(lists)} lists are over the limit of "
            f"{min(_MOST_COEFFICIENTS.here, _MOST_MAPS.here // (len(lists) * len(columns))):,}. "
            "Use fewer terms, or slopes='common'."
        )
    return found


def _estimator(model: "Huggins", settings: Settings) -> RegressionEstimator[HistorySample]:
    return history_estimator(model.nparams - len(model.lists) >= ADDS_BIASES)


class Huggins(HistoryModel[HugginsResults], kind="Huggins", alias="huggins"):
    """A logistic regression of capture on covariates, for two or more lists.

    The likelihood is conditional on being seen at least once (Huggins 1989; Alho
    1990), so the covariates of the unseen are not needed. Make the model with
    `from_formula`, whose right side is a full patsy regression.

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

    Examples
    --------
    >>> import capturerecap as cr
    >>> model = cr.Huggins.from_formula("~ sex + C(year)", cr.datasets.taiwan_drug_users())
    >>> model.fit().get_population(by="year")["estimate"].round().tolist()
    [29128.0, 20981.0, 50108.0]
    """

    methods = conditional_likelihood(_estimator, lambda model: "conditional")
    checks = (separation, rejected_histories, dominance, bias_of_many_terms)
    results_class = HugginsResults

    def __init__(
        self,
        table: Table | RegressionData | ArrayLike,
        *,
        slopes: Literal["common", "list"] = "common",
        behavior: bool = False,
        time: bool = True,
    ) -> None:
        check_choice("slopes", slopes, ["common", "list"])
        check_choice("behavior", behavior, [True, False])
        check_choice("time", time, [True, False])
        data = (
            table if isinstance(table, RegressionData) else RegressionData.of_table(as_table(table))
        )
        columns, lists = data.model_matrix.names, data.lists
        self.slopes, self.behavior, self.time = slopes, bool(behavior), bool(time)
        if time and slopes == "common" and "Intercept" not in columns:
            raise ValueError(
                "time=True gives each list its own intercept, and the formula removes the "
                "intercept. Keep it, or pass time=False or slopes='list'."
            )
        coefficients = _coefficients(columns, lists, slopes, time)
        self.maps = np.zeros(np.add((len(lists), len(columns), len(coefficients)), self.behavior))
        for position, (_, column, only) in enumerate(coefficients):
            self.maps[slice(len(lists)) if only is None else only, column, position] = 1
        self.predictor_names = list(lists)
        if behavior:
            self.maps[-1, -1, -1] = 1
            self.predictor_names.append("behavior")
        others = [("behavior", COEFFICIENT)] if behavior else []
        if data.individuals is not None:
            width = len(coefficients) + len(others) + 3 * len(lists)
            check_entries(data.individuals.covariates.shape[1], width)
        super().__init__(data, coefficients, others, responses=len(lists))

    @classmethod
    @explaining_memory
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
            The keywords of a subclass.

        Returns
        -------
        Huggins
        """
        if options.pop("linkage", None) is not None:
            raise ValueError(
                "Huggins takes no linkage: the correction is to a count of links, and does not say "
                "which individuals were linked wrongly. Use Mt on strata."
            )
        if options.pop("rounds", False):
            raise ValueError(
                "Huggins takes no rounds=: it needs each person's whole history, and interviews "
                "give only the counts. Use LogLinear, with shared=True for a regression on factors."
            )
        refuse_unknown(options, cls, cls.from_formula)
        named = {"slopes": slopes, "behavior": behavior, "time": time}
        options |= {name: value for name, value in named.items() if value is not None}
        request = DataRequest.parse(
            formula,
            eval_env,
            freq_weights=freq_weights,
            subset=subset,
            missing=missing,
            id=id,
            source=source,
            lists=lists,
            codes=codes,
            design=design,
            conflicts=conflicts,
        )
        return cls(RegressionData.read(request, data), **options)

    def sample_with(self, covariates: Array, caught: Array, weights: Array) -> HistorySample:
        if self.behavior:
            covariates = np.vstack([covariates, np.ones(covariates.shape[1])])
        return IndependentSample(covariates, caught, weights, self.maps)

    def describe(self, settings: Settings) -> tuple[str, str]:
        given = "the covariates"
        if self.behavior:
            given += " and on whether an earlier list saw them"
        return "Huggins' conditional likelihood", Assumption(
            f"Assumes that an individual's log odds of each list depend only on {given} "
            f"(~ {self.right_side}), and that the regression "
            "holds for the unseen too. Differences between individuals that it omits usually "
            "make N too low.",
            f"an individual's probability of being on each list depends only on {given}",
            "this holds for the unseen too",
        )
