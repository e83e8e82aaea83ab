"""What the results of the regressions of histories share: predictions and residuals."""

from functools import partial
from typing import TYPE_CHECKING, Any, Literal, get_args

import numpy as np
import pandas as pd

from capturerecap.checks import check_choice
from capturerecap.data.arguments import Data, EvalEnv
from capturerecap.models.regression.histories.sample import HistorySample
from capturerecap.models.regression.horvitz_thompson import MOVES
from capturerecap.models.regression.prediction import Prediction, new_rows, probability_of
from capturerecap.models.regression.results import RegressionResults
from capturerecap.numerics.arrays import Array, ignore_float_errors, ratio, slices

if TYPE_CHECKING:
    from capturerecap.models.regression.histories.model import HistoryModel

Predicted = Literal["capture", "recapture", "any", "mean", "linear"]


@ignore_float_errors
def _on_linear_scale(sample: HistorySample, which: Predicted, eta: Array) -> Array:
    """Return the predictors themselves, or the log odds of what is predicted."""
    if which == "linear":
        return eta
    if which == "any":
        log_odds = np.empty((1, eta.shape[1]))
        for rows in slices(eta.shape[1], len(eta) ** 2, 2**16):
            log_odds[0, rows] = -np.log(sample.missed(eta[:, rows]).odds)
        return log_odds
    return sample.log_odds_of_lists(eta, which)


class HistoryResults(RegressionResults):
    """The results of a regression of which lists each individual is in."""

    model: "HistoryModel[Any]"

    def _by_list(self, values: Array) -> pd.DataFrame:
        individuals = self.model.individuals
        return pd.DataFrame(
            individuals.for_each(values).T, individuals.frame.index, list(self.model.lists)
        )

    def _rows_to_predict(
        self, exog: Data, which: str, eval_env: EvalEnv
    ) -> tuple[HistorySample, slice | Array, pd.Index]:
        """Return distinct rows, how to spread values over the rows asked for, and their index."""
        check_choice("which", which, get_args(Predicted))
        if exog is None:
            individuals = self.model.individuals
            rows = slice(None) if individuals.pattern is None else individuals.pattern
            return self.model.sample, rows, individuals.frame.index
        frame = new_rows(exog)
        sample = self.model.sample_with(self.model.rows_to_predict(frame, eval_env))
        return sample, slice(None), frame.index

    def predict(
        self, exog: Data = None, which: Predicted = "capture", eval_env: EvalEnv = 0
    ) -> pd.DataFrame | pd.Series:
        """Return the probabilities of being in the lists.

        Parameters
        ----------
        exog : DataFrame or dict, optional
            New covariates; a dict of scalars is one row. By default the individuals that were
            fitted.
        which : {"capture", "mean", "recapture", "any", "linear"}
            "mean" is the probability of each list. So is "capture", except that with a behavioural
            effect it is for someone in no earlier list. "recapture" is for someone in an earlier
            list, and "any" is the probability of being seen at all. "linear" gives the model's
            linear predictors.
        eval_env : int or dict, optional
            Where to find functions in the formula that could not be saved.

        Returns
        -------
        DataFrame or Series
            A column for each list or predictor, or one Series for ``"any"``.
        """
        sample, rows, index = self._rows_to_predict(exog, which, eval_env)
        eta = sample.predictors(self.analysis.fit.maximum.theta)
        values = _on_linear_scale(sample, which, eta).T[rows]
        if which == "linear":
            return pd.DataFrame(values, index, self.model.predictor_names)
        if which == "any":
            return pd.Series(probability_of(values[:, 0]), index, name="any")
        return pd.DataFrame(probability_of(values), index, list(self.model.lists))

    def get_prediction(
        self, exog: Data = None, which: Predicted = "capture", eval_env: EvalEnv = 0
    ) -> Prediction:
        """Return the predictions with standard errors and intervals.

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
        self._warn_if_unsupported(np.arange(len(self._names)))
        estimate = self.analysis.fit.maximum
        function = partial(_on_linear_scale, sample, which)
        values = function(sample.predictors(estimate.theta))
        errors = np.empty(values.shape)
        for piece in slices(values.shape[1], sample.maps[..., 0].size * len(values), 2**20):
            gradient = sample.with_gradient(function, estimate.theta, piece)[1]
            is_free = np.abs(estimate.null_space.T @ gradient).max(1, initial=0) > MOVES
            own = np.linalg.norm(estimate.cov_factor.T @ gradient, axis=1)
            errors[:, piece] = np.where(is_free | np.isinf(values[:, piece]), np.nan, own)
        if which == "any":
            return Prediction(values[0, rows], errors[0, rows], index)
        names = self.model.predictor_names if which == "linear" else self.model.lists
        levels = [index.get_level_values(i).repeat(len(names)) for i in range(index.nlevels)]
        columns = pd.Index(np.tile(names, len(index)), name="list")
        index = pd.MultiIndex.from_arrays([*levels, columns])
        return Prediction(values.T[rows], errors.T[rows], index, is_probability=which != "linear")

    def _listed_given_seen(self) -> Array:
        sample = self.model.sample
        return sample.listed_given_seen(sample.predictors(self.analysis.fit.maximum.theta))

    @property
    def fittedvalues(self) -> pd.DataFrame:
        """Each individual's probability of being in each list, given that they were seen."""
        return self._by_list(self._listed_given_seen())

    @property
    @ignore_float_errors
    def resid_pearson(self) -> pd.DataFrame:
        """Each indicator less its fitted value, over its standard deviation."""
        mean = self._listed_given_seen()
        return self._by_list(ratio(self.model.sample.caught - mean, np.sqrt(mean * (1 - mean))))

    @property
    def deviance(self) -> float:
        """Minus twice the conditional log likelihood."""
        self.analysis.require_likelihood("deviance")
        return -2 * self.llf
