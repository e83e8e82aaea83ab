"""What the regressions of histories share as models."""

from abc import abstractmethod
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from capturerecap.base.keywords import refuse_unknown
from capturerecap.base.model import ResultsT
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
from capturerecap.data.formula.further import FurtherFormulas
from capturerecap.data.formula.request import DataRequest
from capturerecap.data.individuals import Individuals, RegressionData, check_entries
from capturerecap.data.strata import Strata
from capturerecap.data.survey import Design
from capturerecap.data.table import Table, as_table
from capturerecap.exceptions import DataError
from capturerecap.memory import Limit, explaining_memory
from capturerecap.models.regression.estimator import RegressionEstimator
from capturerecap.models.regression.histories.analysis import HistoryAnalysis
from capturerecap.models.regression.histories.bootstrap import redraw
from capturerecap.models.regression.histories.inclusion import inclusion, without_bias
from capturerecap.models.regression.histories.independent_lists import upper_limits
from capturerecap.models.regression.histories.maximum import maximize
from capturerecap.models.regression.histories.sample import HistorySample
from capturerecap.models.regression.histories.whitening import search_space
from capturerecap.models.regression.model import Coefficient, RegressionModel
from capturerecap.numerics.arrays import Array, ignore_float_errors
from capturerecap.numerics.space import ParameterSpace
from capturerecap.numerics.tolerances import EQUAL, GUARD

M = TypeVar("M", bound="HistoryModel[Any]")

# A fit holds a square matrix of this size.
_MOST_COEFFICIENTS = Limit(1500, 10_000)
# The most entries in the maps from the coefficients to the predictors.
_MOST_MAPS = Limit(2 * 10**7)


def maps_of(coefficients: Sequence[Coefficient], predictors: int, data: RegressionData) -> Array:
    """Return a `HistorySample`'s maps, refusing a regression that is too large."""
    columns = max(coefficient.column for coefficient in coefficients) + 1
    columns = max(columns, sum(len(matrix.names) for matrix in data.matrices))
    count = len(coefficients)
    if _MOST_COEFFICIENTS.exceeded_by(count) or _MOST_MAPS.exceeded_by(
        count * predictors * columns
    ):
        most = min(_MOST_COEFFICIENTS.here, _MOST_MAPS.here // (predictors * columns))
        raise DataError(
            f"{count:,} coefficients for {len(data.lists)} lists are over the limit of {most:,}. "
            "Use fewer terms, or slopes that are common to the lists."
        )
    if data.individuals is not None:
        check_entries(data.individuals.covariates.shape[1], count + 3 * predictors)
    maps = np.zeros((predictors, columns, count))
    for position, coefficient in enumerate(coefficients):
        maps[coefficient.predictors, coefficient.column, position] = 1
    return maps


def history_estimator(removes_bias: bool) -> RegressionEstimator[HistorySample]:
    """Return maximum likelihood, with or without a second estimate free of the leading bias."""
    return RegressionEstimator(maximize, inclusion, redraw, without_bias if removes_bias else None)


class HistoryModel(RegressionModel[ResultsT, HistorySample]):
    """A regression of which lists each individual is in."""

    analysis_class = HistoryAnalysis

    #: What each linear predictor is of, such as a list.
    predictor_names: list[str]

    @classmethod
    @abstractmethod
    def further_formulas(
        cls,
        options: Mapping[str, Any],
        eval_env: EvalEnv,
        request: DataRequest,
        frame: pd.DataFrame,
    ) -> FurtherFormulas:
        """Return the formulas that the constructor's `options` need read beside the model's own."""

    @abstractmethod
    def sample_with(self, rows: Individuals) -> HistorySample:
        """Return distinct rows as the likelihood takes them."""

    @classmethod
    @explaining_memory
    def from_formula(
        cls: type[M],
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
        **options: Any,
    ) -> M:
        """Make the model from a formula and a DataFrame.

        Parameters
        ----------
        formula : str
            The lists on the left and a regression on the right: ``"a + b ~ age + sex"``.
        data : DataFrame
        subset, freq_weights, missing, id, source, lists, codes, eval_env, design, conflicts
            As in `capturerecap.tabulate`. With ``missing="stratum"``, a missing category
            becomes a level, and a missing number is refused.
        **options
            The keywords of the class.

        Returns
        -------
        model
        """
        name = cls.library_class().__name__
        if options.pop("linkage", None) is not None:
            raise ValueError(
                f"{name} takes no linkage: the correction is to a count of links, and does not say "
                "which individuals were linked wrongly. Use Mt on strata."
            )
        if options.pop("rounds", False):
            raise ValueError(
                f"{name} takes no rounds=: it needs each person's whole history, and interviews "
                "give only the counts. Use LogLinear, with shared=True for a regression on factors."
            )
        refuse_unknown(options, cls, cls.from_formula)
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
        # An option may be an iterator, and is read twice.
        options = {k: list(v) if isinstance(v, Iterator) else v for k, v in options.items()}
        make: Any = cls
        further = partial(cls.further_formulas, options, eval_env)
        return make(RegressionData.read(request, data, further), **options)

    @classmethod
    def data_of(cls, table: Table | RegressionData | ArrayLike, **options: Any) -> RegressionData:
        """Return what a constructor was given, with a table's counts turned into individuals."""
        if isinstance(table, RegressionData):
            return table
        return RegressionData.of_table(as_table(table), partial(cls.further_formulas, options, 0))

    def sample_of(self, individuals: Individuals) -> HistorySample:
        caught, weights = individuals.collapsed(individuals.caught)
        return self.sample_with(replace(individuals, caught=caught, weights=weights, pattern=None))

    def rows_to_predict(self, frame: pd.DataFrame, eval_env: EvalEnv) -> Individuals:
        """Return new rows, which have covariates and no histories."""
        further = self.regression_data.further
        return Individuals(
            caught=np.zeros((len(self.lists), len(frame)), dtype=bool),
            weights=np.ones(len(frame)),
            covariates=self.model_matrix.apply(frame, eval_env),
            frame=frame,
            further={role: matrix.apply(frame, eval_env) for role, matrix in further.items()},
        )

    def history_table(self) -> Table | None:
        counts = self.regression_data.histories
        return None if counts is None else Table.from_parts([counts], Strata.none(), self.lists)

    @ignore_float_errors
    def loglike(self, params: ArrayLike) -> float:
        """Return the conditional log likelihood at the given coefficients."""
        theta = self.as_params(params)
        if ((theta < self.parameter_table.low) | (theta > self.parameter_table.high)).any():
            return -np.inf
        return self.sample.evaluate(theta, derivatives=False).loglike

    def exact_derivatives(self, params: Array) -> tuple[Array, Array]:
        _, score, information = self.sample.evaluate(params)
        return score, -information

    def parameter_space(self) -> ParameterSpace:
        return search_space(self.sample)[0]

    def default_start(self) -> Array:
        return search_space(self.sample)[1]

    def upper_if_none_missed(self, groups: Array | None, wanted: Array, z: float) -> Array:
        """Return Mt's upper profile limits."""
        observed, list_sizes = np.array([1.0 * self.nobs]), np.array([self.regression_data.totals])
        if groups is not None:
            weights, caught = self.individuals.weights, self.individuals.caught
            of_groups = np.column_stack([np.bincount(groups, weights * flags) for flags in caught])
            observed = np.append(np.bincount(groups, weights), observed)
            list_sizes = np.vstack([of_groups, list_sizes])
        return upper_limits(observed[wanted], list_sizes[wanted], z)

    def contains(self, restricted: Any) -> bool:
        """Tell whether the other's predictors, at any coefficients, are among this model's."""
        ours = self.regression_data.individuals
        theirs = restricted.regression_data.individuals
        if not set(restricted.predictor_names) <= set(self.predictor_names):
            return False
        if not set(restricted.regression_data.groupings) <= set(self.regression_data.groupings):
            return False
        if ours is None or theirs is None or len(ours.weights) != len(theirs.weights):
            return True
        rng = np.random.default_rng(0)
        rows = rng.permutation(len(ours.weights))[: 20 * self.nparams + 1000]
        covariates = self.sample.covariates[:, ours.distinct_row[rows]]
        matrix = np.einsum("cr,lcp->lrp", covariates, self.sample.maps, optimize=True)
        matrix = matrix.reshape(-1, matrix.shape[-1])
        matrix = matrix / np.maximum(np.linalg.norm(matrix, axis=0), GUARD)
        coefficients = rng.normal(size=restricted.sample.maps.shape[2])
        predictors = restricted.sample.predictors(coefficients)
        target = np.zeros((len(self.predictor_names), len(rows)))
        places = [self.predictor_names.index(name) for name in restricted.predictor_names]
        target[places] = predictors[:, theirs.distinct_row[rows]]
        residual = target.ravel() - matrix @ np.linalg.lstsq(matrix, target.ravel(), rcond=None)[0]
        return bool(residual @ residual <= EQUAL * np.square(target).sum())
