"""A regression's predicted probabilities, with their standard errors."""

import numpy as np
import pandas as pd
from scipy import special

from capturerecap.data.arguments import Data
from capturerecap.data.records.frames import as_frame
from capturerecap.intervals.request import normal_quantile
from capturerecap.numerics.arrays import Array

# A probability this close to 0 or 1 has been driven there by separation.
_AT_LIMIT = 1e-10


def probability_of(log_odds: Array) -> Array:
    """Return probabilities, those at a limit exactly 0 or 1."""
    probability = special.expit(log_odds)
    return np.where(np.abs(probability - 0.5) > 0.5 - _AT_LIMIT, np.round(probability), probability)


def new_rows(exog: Data) -> pd.DataFrame:
    """Return the rows to predict for. As in statsmodels, a dict or Series of scalars is one row."""
    if isinstance(exog, pd.Series):
        is_one_column = exog.name is not None and not any(isinstance(x, str) for x in exog.index)
        exog = exog.to_frame() if is_one_column else exog.to_dict()
    if isinstance(exog, dict) and not any(map(np.ndim, exog.values())):
        return pd.DataFrame([exog])
    return as_frame(exog)


class Prediction:
    """Predicted probabilities, or linear predictors. Made by ``get_prediction``.

    Attributes
    ----------
    predicted, predicted_mean : ndarray
        With a column for each list, or flat for the probability of any list.
    se, se_mean : ndarray
        Their standard errors, by the delta method.
    """

    def __init__(
        self, linear: Array, errors: Array, index: pd.Index, is_probability: bool = True
    ) -> None:
        self._linear = linear
        self._errors = errors
        self._index = index
        self._is_probability = is_probability
        self.predicted = linear
        self.se = errors
        if is_probability:
            self.predicted = special.expit(linear)
            self.se = errors * special.expit(linear) * special.expit(-linear)
        self.predicted_mean = self.predicted
        self.se_mean = self.se

    def conf_int(self, alpha: float = 0.05) -> Array:
        """Return lower and upper limits on a last axis, from Wald limits on the linear scale."""
        half_width = normal_quantile(alpha) * self._errors[..., None] * [-1, 1]
        limits = self._linear[..., None] + half_width
        return special.expit(limits) if self._is_probability else limits

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return ``predicted``, ``se``, ``ci_lower`` and ``ci_upper``, by row and then list."""
        values = np.column_stack(
            [self.predicted.ravel(), self.se.ravel(), self.conf_int(alpha).reshape(-1, 2)]
        )
        return pd.DataFrame(values, self._index, ["predicted", "se", "ci_lower", "ci_upper"])

    def __repr__(self) -> str:
        return repr(self.summary_frame())
