"""The results of the models for one register."""

from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd
from scipy import special

from capturerecap.base.inference import refuse
from capturerecap.checks import check_choice, check_whole
from capturerecap.data.arguments import Data, EvalEnv
from capturerecap.models.regression.horvitz_thompson import MOVES
from capturerecap.models.regression.margins import MeanResponse
from capturerecap.models.regression.prediction import Prediction, new_rows
from capturerecap.models.regression.results import RegressionResults
from capturerecap.models.regression.zero_truncated.likelihood import ROBUST, Register
from capturerecap.numerics.arrays import Array, ignore_float_errors, ratio

if TYPE_CHECKING:
    from capturerecap.models.regression.zero_truncated.model import ZeroTruncated


class ZeroTruncatedResults(RegressionResults, kind="ZeroTruncatedResults"):
    """The results of `ZeroTruncated`. See also `PopulationResults`."""

    model: "ZeroTruncated"

    def _to_predict(self, exog: Data, eval_env: EvalEnv) -> tuple[Register, pd.Index]:
        if exog is None:
            individuals = self.model.individuals
            covariates, index = (
                individuals.for_each(individuals.covariates),
                individuals.frame.index,
            )
        else:
            frame = new_rows(exog)
            covariates, index = self.model.model_matrix.apply(frame, eval_env), frame.index
        # Chao's sum is over some rows only; a person's probability of being seen is Zelterman's.
        family, ones = self.model.family.replace("chao", "zelterman"), np.ones(len(index))
        return Register(covariates, ones, ones, family, self.model.inflation), index

    @ignore_float_errors
    def predict(
        self,
        exog: Data = None,
        which: Literal["mean", "any", "linear"] = "mean",
        eval_env: EvalEnv = 0,
    ) -> pd.Series:
        """Return each individual's rate of appearing, or probability of being seen.

        Parameters
        ----------
        exog : DataFrame or dict, optional
            New covariates; a dict of scalars is one row. By default the individuals fitted.
        which : {"mean", "any", "linear"}
            The mean lambda of the base distribution, the probability of appearing at all, or the
            linear predictor.
        eval_env : int or dict, optional
            Where to find functions in the formula that could not be saved.

        Returns
        -------
        Series
        """
        check_choice("which", which, ["mean", "any", "linear"])
        (register, index), theta = self._to_predict(exog, eval_env), self.analysis.fit.maximum.theta
        if which == "any":
            return pd.Series(special.expit(-register.log_missed_odds(theta)[0]), index, name=which)
        linear = theta[: len(register.covariates)] @ register.covariates
        return pd.Series(linear if which == "linear" else self._rate(linear), index, name=which)

    def _rate(self, linear: Array) -> Array:
        # Chao's and Zelterman's predictor is the log odds of twice against once, which is lambda/2.
        return np.exp(linear) * (2 if self.model.family in ROBUST else 1)

    def _mean_response(self) -> MeanResponse:
        register = self.model.sample
        names = self.model.model_matrix.names
        maps = np.eye(len(names), self.model.nparams)[None]
        return MeanResponse(
            self._rate, ["mean"], register.covariates, names, register.weights, maps
        )

    def get_prediction(self, exog: Data = None, eval_env: EvalEnv = 0) -> Prediction:
        """Return the probabilities of being seen, with standard errors; see `predict`."""
        register, index = self._to_predict(exog, eval_env)
        estimate = self.analysis.fit.with_sampling_errors
        log_odds, gradient = register.log_missed_odds(estimate.theta)
        null_space = np.abs(estimate.null_space.T @ gradient).max(0, initial=0) > MOVES
        return Prediction(
            -log_odds,
            np.where(null_space, np.nan, np.linalg.norm(estimate.cov_factor.T @ gradient, axis=0)),
            index,
        )

    @ignore_float_errors
    def frequencies(self, most: int = 30) -> pd.DataFrame:
        """Return how many were seen once, twice, and so on: ``observed`` and ``expected``.

        Parameters
        ----------
        most : int
            The last row. Chao's and Zelterman's regressions fit only the first two.

        Returns
        -------
        DataFrame
        """
        register = self.model.sample
        most = min(int(register.times.max()), check_whole("most", most, 1))
        found = register.frequencies(
            self.analysis.fit.maximum.theta, 2 if register.family in ROBUST else most
        )
        index = pd.RangeIndex(1, len(found[0]) + 1, name="times_seen")
        return pd.DataFrame(np.column_stack(found), index, ["observed", "expected"])

    def _for_individuals(self, values: Array, name: str) -> pd.Series:
        individuals = self.model.individuals
        return pd.Series(individuals.for_each(values), individuals.frame.index, name=name)

    @property
    def fittedvalues(self) -> pd.Series:
        """Each individual's expected number of times seen, given that they were seen.

        Chao's and Zelterman's regressions fit only those seen once or twice; the rest have NaN.
        """
        mean, _ = self.model.sample.moments(self.analysis.fit.maximum.theta)
        return self._for_individuals(mean, "fitted")

    @property
    def resid_response(self) -> pd.Series:
        """Each count less its fitted value."""
        return (self.model.individuals.times - self.fittedvalues).rename("resid_response")

    @property
    @ignore_float_errors
    def resid_pearson(self) -> pd.Series:
        """Each count less its fitted value, over its standard deviation."""
        register = self.model.sample
        mean, variance = register.moments(self.analysis.fit.maximum.theta)
        residual = np.where(np.isnan(mean), np.nan, ratio(register.times - mean, np.sqrt(variance)))
        return self._for_individuals(residual, "resid_pearson")

    deviance = property(
        refuse(
            "deviance",
            "needs a saturated model, which these families do not share. Compare them by aic, and "
            "check the fit with frequencies().",
        )
    )
