"""What the regressions of histories share as models."""

from abc import abstractmethod
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from capturerecap.base.model import ResultsT
from capturerecap.data.arguments import EvalEnv
from capturerecap.data.individuals import Individuals
from capturerecap.data.strata import Strata
from capturerecap.data.table import Table
from capturerecap.models.regression.estimator import RegressionEstimator
from capturerecap.models.regression.histories.bootstrap import redraw
from capturerecap.models.regression.histories.inclusion import inclusion, without_bias
from capturerecap.models.regression.histories.independent_lists import upper_limits
from capturerecap.models.regression.histories.maximum import maximize
from capturerecap.models.regression.histories.sample import HistorySample
from capturerecap.models.regression.histories.whitening import search_space
from capturerecap.models.regression.model import RegressionModel
from capturerecap.numerics.arrays import Array, ignore_float_errors
from capturerecap.numerics.space import ParameterSpace
from capturerecap.numerics.tolerances import EQUAL, GUARD


def history_estimator(removes_bias: bool) -> RegressionEstimator[HistorySample]:
    """Return maximum likelihood, with or without a second estimate free of the leading bias."""
    return RegressionEstimator(maximize, inclusion, redraw, without_bias if removes_bias else None)


class HistoryModel(RegressionModel[ResultsT, HistorySample]):
    """A regression of which lists each individual is in."""

    #: What each linear predictor is of, such as a list.
    predictor_names: list[str]

    @abstractmethod
    def sample_with(self, covariates: Array, caught: Array, weights: Array) -> HistorySample:
        """Return rows as the likelihood takes them."""

    def sample_of(self, individuals: Individuals) -> HistorySample:
        caught, weights = individuals.collapsed(individuals.caught)
        return self.sample_with(individuals.covariates, caught, weights)

    def sample_to_predict(self, frame: pd.DataFrame, eval_env: EvalEnv) -> HistorySample:
        """Return new rows, which have covariates and no histories."""
        covariates = self.model_matrix.apply(frame, eval_env)
        return self.sample_with(covariates, np.zeros((len(self.lists), 0), dtype=bool), np.zeros(0))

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
        if ours is None or theirs is None or len(ours.weights) != len(theirs.weights):
            return True
        rng = np.random.default_rng(0)
        rows = rng.permutation(len(ours.weights))[: 20 * self.nparams + 1000]
        covariates = self.sample.covariates[:, ours.distinct_row[rows]]
        matrix = np.einsum("cr,lcp->lrp", covariates, self.sample.maps, optimize=True)
        matrix = matrix.reshape(-1, matrix.shape[-1])
        matrix = matrix / np.maximum(np.linalg.norm(matrix, axis=0), GUARD)
        predictors = restricted.sample.predictors(rng.normal(size=restricted.nparams))
        target = np.zeros((len(self.predictor_names), len(rows)))
        places = [self.predictor_names.index(name) for name in restricted.predictor_names]
        target[places] = predictors[:, theirs.distinct_row[rows]]
        residual = target.ravel() - matrix @ np.linalg.lstsq(matrix, target.ravel(), rcond=None)[0]
        return bool(residual @ residual <= EQUAL * np.square(target).sum())
