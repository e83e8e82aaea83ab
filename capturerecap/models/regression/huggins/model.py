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
from capturerecap.data.individuals import Individuals, RegressionData, check_entries
from capturerecap.data.strata import Strata
from capturerecap.data.survey import Design
from capturerecap.data.table import Table, as_table
from capturerecap.exceptions import DataError
from capturerecap.memory import Limit, explaining_memory
from capturerecap.models.regression.checks import dominance
from capturerecap.models.regression.estimator import RegressionEstimator
from capturerecap.models.regression.histories.bootstrap import redraw
from capturerecap.models.regression.histories.inclusion import inclusion, without_bias
from capturerecap.models.regression.histories.maximum import maximize, search_space
from capturerecap.models.regression.huggins.checks import (
    bias_of_many_terms,
    rejected_histories,
    separation,
)
from capturerecap.models.regression.huggins.independent_lists import upper_limits
from capturerecap.models.regression.huggins.likelihood import Sample
from capturerecap.models.regression.huggins.results import HugginsResults
from capturerecap.models.regression.model import (
    Coefficient,
    RegressionModel,
    conditional_likelihood,
)
from capturerecap.numerics.arrays import Array, ignore_float_errors
from capturerecap.numerics.space import ParameterSpace
from capturerecap.numerics.tolerances import EQUAL, GUARD

# A fit holds a square matrix of this size.
_MOST_COEFFICIENTS = Limit(1500, 10_000)
# The most entries in the maps from the coefficients to each list's log odds.
_MOST_MAPS = Limit(2 * 10**7)
# With this many coefficients beside the intercepts, the biases that they bring can add up.
_ADDS_BIASES = 6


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


def _estimator(model: "Huggins", settings: Settings) -> RegressionEstimator[Sample]:
    many_terms = model.nparams - len(model.lists) >= _ADDS_BIASES
    return RegressionEstimator(maximize, inclusion, redraw, without_bias if many_terms else None)


class Huggins(RegressionModel[HugginsResults, Sample], kind="Huggins", alias="huggins"):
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
        self.maps = np.zeros((len(lists), len(columns), len(coefficients)))
        for position, (_, column, only) in enumerate(coefficients):
            self.maps[slice(None) if only is None else only, column, position] = 1
        others = [("behavior", COEFFICIENT)] if behavior else []
        if data.individuals is not None:
            width = len(coefficients) + len(others) + 3 * len(lists)
            check_entries(data.individuals.covariates.shape[1], width)
        super().__init__(data, coefficients, others, responses=len(lists))

    def history_table(self) -> Table | None:
        counts = self.regression_data.histories
        return None if counts is None else Table.from_parts([counts], Strata.none(), self.lists)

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

    def sample_of(self, individuals: Individuals) -> Sample:
        caught, weights = individuals.collapsed(individuals.caught)
        return Sample(individuals.covariates, caught, weights, self.maps, self.behavior)

    @ignore_float_errors
    def loglike(self, params: ArrayLike) -> float:
        """Return the conditional log likelihood at the given coefficients."""
        return self.sample.evaluate(self.as_params(params), derivatives=False)[0]

    def exact_derivatives(self, params: Array) -> tuple[Array, Array]:
        _, score, information = self.sample.evaluate(params)
        return score, -information

    def parameter_space(self) -> ParameterSpace:
        return search_space(self.sample)[0]

    def default_start(self) -> Array:
        return search_space(self.sample)[1]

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

    def upper_if_none_missed(self, groups: Array | None, wanted: Array, z: float) -> Array:
        """Return Mt's upper profile limits."""
        observed, list_sizes = np.array([1.0 * self.nobs]), np.array([self.regression_data.totals])
        if groups is not None:
            weights, caught = self.individuals.weights, self.individuals.caught
            of_groups = np.column_stack([np.bincount(groups, weights * flags) for flags in caught])
            observed = np.append(np.bincount(groups, weights), observed)
            list_sizes = np.vstack([of_groups, list_sizes])
        return upper_limits(observed[wanted], list_sizes[wanted], z)

    def contains(self, restricted: "Huggins") -> bool:
        """Tell whether the other's log odds, at any coefficients, are among this model's."""
        ours, theirs = self.regression_data.individuals, restricted.regression_data.individuals
        if ours is None or theirs is None or len(ours.weights) != len(theirs.weights):
            return True
        if restricted.behavior and not self.behavior:
            return False
        rng = np.random.default_rng(0)
        rows = rng.permutation(len(ours.weights))[: 20 * self.nparams + 1000]
        covariates = ours.covariates[:, ours.distinct_row[rows]]
        matrix = np.einsum("cr,lcp->lrp", covariates, self.maps, optimize=True)
        matrix = matrix.reshape(-1, matrix.shape[-1])
        matrix = matrix / np.maximum(np.linalg.norm(matrix, axis=0), GUARD)
        theta = rng.normal(size=len(restricted.coefficients))
        target = restricted.sample.log_odds(theta)[:, theirs.distinct_row[rows]].ravel()
        residual = target - matrix @ np.linalg.lstsq(matrix, target, rcond=None)[0]
        return bool(residual @ residual <= EQUAL * target @ target)
