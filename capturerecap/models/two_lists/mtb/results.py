"""What the Bayesian Mtb adds to the results of two lists."""

from typing import Any

import numpy as np
import pandas as pd

from capturerecap.base import curves
from capturerecap.checks import check_number
from capturerecap.models.two_lists.mtb.bayes import BayesMtb
from capturerecap.models.two_lists.results import TwoListResults

# The posterior is shown between these quantiles.
_SHOWN = np.array([1e-7, 1 - 1e-6])


class BayesResults(TwoListResults, kind="BayesResults"):
    """The results of ``Mtb.fit(method="bayes")``. See also `TableResults`.

    ``estimate`` and ``std_err`` are the posterior mean and standard deviation of N.
    The other parameters are those implied by that mean.
    """

    _procedure: BayesMtb

    def posterior(self, N: Any = None, stratum: Any = None) -> pd.Series:
        """Return the posterior probability of each size of one stratum.

        Parameters
        ----------
        N : array_like, optional
            Whole sizes. By default those that hold nearly all the probability: every
            one if there are at most 5,000, and otherwise an even spread.
        stratum : label, optional
            Needed if there are several strata.

        Returns
        -------
        Series
            Indexed by N.
        """
        cells = self._counts[0, self._one_stratum(stratum)]
        ends = self._procedure.quantiles(cells[None], [np.array([0])], _SHOWN)[0]
        grid = curves.size_grid(N, cells.sum(), ends[0], ends[1], most=5000)
        return curves.as_curve(self._procedure.probability(cells, grid), grid, "posterior")

    def quantiles(self, q: Any = (0.025, 0.5, 0.975), by: Any = None) -> pd.DataFrame:
        """Return posterior quantiles of N for each stratum and the total.

        Parameters
        ----------
        q : float or sequence
            Probabilities between 0 and 1.
        by : str or list of str, optional
            As in `get_population`.

        Returns
        -------
        DataFrame
            With a column for each of `q`.
        """
        levels = np.array([check_number("q", level, 0, 1) for level in np.ravel(q)])
        groups = self._groups(by)
        values = self._procedure.quantiles(self._counts[0], list(groups.values()), levels)
        return pd.DataFrame(values, pd.Index(list(groups), name="stratum"), levels)
