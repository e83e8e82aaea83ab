"""What BBM and the Bayesian Mtb add to the common results."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from capturerecap.checks import check_number
from capturerecap.estimation import dependence_test
from capturerecap.estimation.bayes import BayesMtb
from capturerecap.results import curves
from capturerecap.results.tabular import TableResults


class DependenceTest(NamedTuple):
    """A likelihood ratio test of independence.

    Attributes
    ----------
    statistic, pvalue : float
    df : int
        The number of alphas tested.
    weights : tuple of float
        The weights of chi-square with 0, 1, 2, ... degrees of freedom in the
        null distribution.
    """

    statistic: float
    pvalue: float
    df: int
    weights: tuple[float, ...]


class BBMResults(TableResults, kind="BBMResults"):
    """The results of `BBM`. See also `TableResults`."""

    def test_dependence(self) -> DependenceTest:
        """Test that the lists are independent in every stratum, by the likelihood ratio.

        With a one-sided `direction` the hypothesis is on the boundary, and the
        statistic follows a mixture of chi-squares: for one alpha, half 0 and half
        one degree of freedom. For several, the weights are simulated from a fixed
        seed. Under Model II with strata that differ by no more than chance, a
        conservative chi-square replaces it. The test rests on the strata sharing
        p1: a difference in p1 looks the same as dependence.

        Returns
        -------
        DependenceTest
        """
        structure = self.model._structure
        statistic, null = dependence_test.likelihood_ratio(self._counts, structure)
        usual = dependence_test.mixture_weights(null, structure)
        weights = dependence_test.null_weights(self._counts, structure, usual)
        pvalue = dependence_test.mixture_pvalue(statistic, weights)
        shown = tuple(np.trim_zeros(weights[0], "b").tolist())
        return DependenceTest(float(statistic[0]), float(pvalue[0]), len(usual) - 1, shown)


class BayesResults(TableResults, kind="BayesResults"):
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
        ends = self._procedure.quantiles(cells[None], [np.array([0])], np.array([1e-7, 1 - 1e-6]))[
            0
        ]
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
