"""The results of Huggins' model."""

import dataclasses
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from capturerecap.checks import check_choice
from capturerecap.data.arguments import Data, EvalEnv
from capturerecap.data.records.frames import as_frame
from capturerecap.models.regression.horvitz_thompson import MOVES
from capturerecap.models.regression.huggins.likelihood import (
    Sample,
    capture_probabilities,
    expected_given_seen,
    predicted_log_odds,
)
from capturerecap.models.regression.prediction import Prediction
from capturerecap.models.regression.results import RegressionResults
from capturerecap.numerics.arrays import Array, ignore_float_errors, ratio, slices

if TYPE_CHECKING:
    from capturerecap.models.regression.huggins.model import Huggins


class HugginsResults(RegressionResults, kind="HugginsResults"):
    """The results of `Huggins`. See also `PopulationResults`.

    N is the Horvitz-Thompson sum of one over each individual's probability of being
    seen. Its variance has a part from who happened to be seen and a part from the
    coefficients, by the observed information.
    """

    model: "Huggins"

    def _by_list(self, values: Array) -> pd.DataFrame:
        individuals = self.model.individuals
        return pd.DataFrame(
            individuals.for_each(values).T, individuals.frame.index, list(self.model.lists)
        )

    def _rows_to_predict(
        self, exog: Data, which: str, eval_env: EvalEnv
    ) -> tuple[Sample, slice | Array, pd.Index]:
        """Return distinct rows, how to spread values over the rows asked for, and their index."""
        check_choice("which", which, ["capture", "recapture", "any"])
        if exog is None:
            individuals, sample = self.model.individuals, self.model.sample
            return (
                sample,
                slice(None) if individuals.pattern is None else individuals.pattern,
                individuals.frame.index,
            )
        frame, nobody = as_frame(exog), np.empty(0)
        covariates = self.model.model_matrix.apply(frame, eval_env)
        return (
            Sample(covariates, nobody, nobody, self.model.maps, self.model.behavior),
            slice(None),
            frame.index,
        )

    def predict(
        self,
        exog: Data = None,
        which: Literal["capture", "recapture", "any"] = "capture",
        eval_env: EvalEnv = 0,
    ) -> pd.DataFrame | pd.Series:
        """Return capture probabilities.

        Parameters
        ----------
        exog : DataFrame, optional
            New covariates. By default the individuals that were fitted.
        which : {"capture", "recapture", "any"}
            For each list, the probability for someone in no earlier list or for someone in
            one (the same without a behavioural effect); or the probability of any list.
        eval_env : int or dict, optional
            Where to find functions in the formula that could not be saved.

        Returns
        -------
        DataFrame or Series
            A column for each list, or one Series for ``"any"``.
        """
        sample, rows, index = self._rows_to_predict(exog, which, eval_env)
        theta = self.analysis.fit.maximum.theta
        behaviour = theta[-1] if sample.behavior and which == "recapture" else 0.0
        values = capture_probabilities(sample.log_odds(theta), behaviour).T[rows]
        included = pd.DataFrame(values, index, list(self.model.lists))
        return (1 - (1 - included).prod(axis=1)).rename("any") if which == "any" else included

    def get_prediction(
        self,
        exog: Data = None,
        which: Literal["capture", "recapture", "any"] = "capture",
        eval_env: EvalEnv = 0,
    ) -> Prediction:
        """Return capture probabilities with standard errors and intervals.

        Parameters
        ----------
        exog, which, eval_env
            As in `predict`.

        Returns
        -------
        Prediction
            A probability that depends on an infinite coefficient has no standard error.
        """
        sample, rows, index = self._rows_to_predict(exog, which, eval_env)
        estimate, parts = self.analysis.fit.maximum, []
        count = sample.covariates.shape[1]
        for piece in (
            slices(count, len(self.model.lists) * len(estimate.theta), 2**20)
            if count
            else [slice(0)]
        ):
            some = dataclasses.replace(sample, covariates=sample.covariates[:, piece])
            log_odds, gradient = predicted_log_odds(some, estimate.theta, which)
            errors = np.linalg.norm(gradient @ estimate.cov_factor, axis=-1)
            null_space = np.abs(gradient @ estimate.null_space).max(-1, initial=0) > MOVES
            parts.append((log_odds, np.where(null_space, np.nan, errors)))
        log_odds, errors = (np.concatenate(part)[rows] for part in zip(*parts, strict=True))
        if which != "any":
            levels = [
                index.get_level_values(i).repeat(log_odds.shape[1]) for i in range(index.nlevels)
            ]
            lists = pd.Index(np.tile(self.model.lists, len(index)), name="list")
            index = pd.MultiIndex.from_arrays([*levels, lists])
        return Prediction(log_odds, errors, index)

    @property
    def fittedvalues(self) -> pd.DataFrame:
        """Each individual's probability of being in each list, given that they were seen."""
        return self._by_list(
            expected_given_seen(self.model.sample, self.analysis.fit.maximum.theta)
        )

    @property
    @ignore_float_errors
    def resid_pearson(self) -> pd.DataFrame:
        """Each indicator less its fitted value, over its standard deviation."""
        sample = self.model.sample
        mean = expected_given_seen(sample, self.analysis.fit.maximum.theta)
        return self._by_list(ratio(sample.caught - mean, np.sqrt(mean * (1 - mean))))

    @property
    def deviance(self) -> float:
        """Minus twice the conditional log likelihood."""
        self.analysis.require_likelihood("deviance")
        return -2 * self.llf
