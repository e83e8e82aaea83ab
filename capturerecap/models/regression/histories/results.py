"""What the results of the regressions of histories share: predictions and residuals."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from capturerecap.base.size_results import IntervalName
from capturerecap.checks import check_choice
from capturerecap.data.arguments import Data, EvalEnv
from capturerecap.data.strata import By
from capturerecap.exceptions import NotAvailable
from capturerecap.models.regression.histories.analysis import HistoryAnalysis
from capturerecap.models.regression.histories.known_dependence import assuming
from capturerecap.models.regression.histories.predictors import Predictors
from capturerecap.models.regression.histories.sample import HistorySample
from capturerecap.models.regression.margins import MeanResponse
from capturerecap.models.regression.prediction import Prediction, new_rows, probability_of
from capturerecap.models.regression.results import RegressionResults
from capturerecap.models.two_lists.sensitivity import (
    bounds_frame,
    population_under,
    sensitivity_frame,
    the_one_given,
)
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
    analysis: HistoryAnalysis

    def _by_list(self, values: Array) -> pd.DataFrame:
        individuals = self.model.individuals
        return pd.DataFrame(
            individuals.for_each(values).T, individuals.frame.index, list(self.model.lists)
        )

    def _rows_to_predict(
        self, exog: Data, which: str, eval_env: EvalEnv
    ) -> tuple[Predictors, slice | Array, pd.Index]:
        """Return distinct rows, how to spread values over the rows asked for, and their index."""
        check_choice("which", which, get_args(Predicted))
        if exog is None:
            individuals = self.model.individuals
            rows = slice(None) if individuals.pattern is None else individuals.pattern
            return self.analysis.predictors(), rows, individuals.frame.index
        frame = new_rows(exog)
        predictors = self.analysis.predictors(self.model.rows_to_predict(frame, eval_env))
        return predictors, slice(None), frame.index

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
        predictors, rows, index = self._rows_to_predict(exog, which, eval_env)
        values = _on_linear_scale(predictors.sample, which, predictors.values).T[rows]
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
        predictors, rows, index = self._rows_to_predict(exog, which, eval_env)
        self._warn_if_unsupported(np.arange(len(self._names)))
        function = partial(_on_linear_scale, predictors.sample, which)
        values, errors = predictors.with_std_errors(function)
        if which == "any":
            return Prediction(values[0, rows], errors[0, rows], index)
        names = self.model.predictor_names if which == "linear" else self.model.lists
        levels = [index.get_level_values(i).repeat(len(names)) for i in range(index.nlevels)]
        columns = pd.Index(np.tile(names, len(index)), name="list")
        index = pd.MultiIndex.from_arrays([*levels, columns])
        return Prediction(values.T[rows], errors.T[rows], index, is_probability=which != "linear")

    def _require_two_lists(self, name: str) -> None:
        if len(self.model.lists) != 2:
            raise NotAvailable(
                f"{name} is defined for two lists, and this fit has {len(self.model.lists)}. Its "
                "likelihood does not contain N, so vary interactions= instead."
            )

    def _population_assuming(
        self,
        measure: str,
        value: float,
        level: float,
        by: By,
        method: IntervalName | None = None,
        systematic_sd: float | None = None,
    ) -> pd.DataFrame:
        analysis = self.analysis
        fitted = analysis.method.estimator(self.model, analysis.settings)
        refitted = analysis.refitted(assuming(fitted, measure, value))
        return population_under(refitted, level, by, method, systematic_sd)

    def sensitivity(
        self,
        *,
        phi: ArrayLike | None = None,
        odds_ratio: ArrayLike | None = None,
        level: float = 0.95,
        by: By = None,
        method: IntervalName | None = None,
        systematic_sd: float | None = None,
    ) -> pd.DataFrame:
        """Estimate N as if the dependence between two lists were known, and the same for everyone.

        This is Mtb with covariates. The regression gives each person's probabilities of the three
        histories, and its own assumption about the dependence plays no further part.

        Parameters
        ----------
        phi, odds_ratio : float or sequence
            Give one: the ratio or the odds ratio of the probabilities of list 2 for those in and
            not in list 1, among people with the same covariates.
        level : float
            The level of the intervals.
        by, method, systematic_sd
            As in `get_population`.

        Returns
        -------
        DataFrame
            The columns of `population`, indexed by the assumed value and the stratum.
            ``at_minimum`` marks the rows where the assumption leaves nobody missed.
        """
        self._require_two_lists("sensitivity")
        assumed = {"phi": phi, "odds_ratio": odds_ratio}
        measure, values = the_one_given(assumed, "phi=[0.5, 1, 2]")

        def population_at(value: float) -> pd.DataFrame:
            return self._population_assuming(measure, value, level, by, method, systematic_sd)

        return sensitivity_frame(measure, values, population_at)

    def bounds(
        self,
        *,
        phi: Sequence[float] | None = None,
        odds_ratio: Sequence[float] | None = None,
        level: float = 0.95,
        by: By = None,
    ) -> pd.DataFrame:
        """Return the sizes that are possible if the dependence between two lists lies in a range.

        Parameters
        ----------
        phi, odds_ratio : (float, float)
            Give one: the least and greatest dependence, measured as in `sensitivity`.
        level : float
            The least probability that the limits cover N.
        by : str or list of str, optional
            As in `get_population`.

        Returns
        -------
        DataFrame
            ``observed``; ``least`` and ``greatest``, the estimates at the two ends; and
            ``lower`` and ``upper``, which add the sampling error.
        """
        self._require_two_lists("bounds")
        assumed = {"phi": phi, "odds_ratio": odds_ratio}
        return bounds_frame(assumed, partial(self._population_assuming, level=level, by=by))

    def _mean_response(self) -> MeanResponse:
        sample = self.analysis.predictors().sample

        def probabilities(eta: Array) -> Array:
            return special.expit(sample.log_odds_of_lists(eta, "mean"))

        names = [name for matrix in self.model.regression_data.matrices for name in matrix.names]
        return MeanResponse(
            probabilities, self.model.lists, sample.covariates, names, sample.weights, sample.maps
        )

    def _listed_given_seen(self) -> Array:
        predictors = self.analysis.predictors()
        return predictors.sample.listed_given_seen(predictors.values)

    @property
    def fittedvalues(self) -> pd.DataFrame:
        """Each individual's probability of being in each list, given that they were seen."""
        return self._by_list(self._listed_given_seen())

    @property
    def resid_response(self) -> pd.DataFrame:
        """Each indicator less its fitted value."""
        return self._by_list(self.model.sample.caught - self._listed_given_seen())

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
