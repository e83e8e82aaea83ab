"""A regression's predicted probabilities, with their standard errors."""

import numpy as np
import pandas as pd
from scipy import special

from capturerecap.intervals.request import normal_quantile
from capturerecap.numerics.arrays import Array


class Prediction:
    """Predicted probabilities. Made by ``get_prediction``.

    Attributes
    ----------
    predicted, predicted_mean : ndarray
        With a column for each list, or flat for the probability of any list.
    se, se_mean : ndarray
        Their standard errors, by the delta method.
    """

    def __init__(self, log_odds: Array, errors: Array, index: pd.Index) -> None:
        self._log_odds, self._errors, self._index = log_odds, errors, index
        self.predicted = self.predicted_mean = special.expit(log_odds)
        self.se = self.se_mean = errors * special.expit(log_odds) * special.expit(-log_odds)

    def conf_int(self, alpha: float = 0.05) -> Array:
        """Return lower and upper limits on a last axis, from Wald limits of the log odds."""
        half_width = normal_quantile(alpha) * self._errors[..., None] * [-1, 1]
        return special.expit(self._log_odds[..., None] + half_width)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return ``predicted``, ``se``, ``ci_lower`` and ``ci_upper``, by row and then list."""
        values = np.column_stack(
            [self.predicted.ravel(), self.se.ravel(), self.conf_int(alpha).reshape(-1, 2)]
        )
        return pd.DataFrame(values, self._index, ["predicted", "se", "ci_lower", "ci_upper"])

    def __repr__(self) -> str:
        return repr(self.summary_frame())
