"""The results of the Bayesian models for many lists."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from capturerecap.base.analysis import By
from capturerecap.base.strata_analysis import StrataAnalysis
from capturerecap.base.table_results import TableResults
from capturerecap.checks import check_number
from capturerecap.fitting.posterior import FromDraws
from capturerecap.numerics.arrays import Array, required, sum_over


def draws_of(analysis: StrataAnalysis) -> Array:
    """Return a fit's draws, (strata, chains, draws)."""
    return required(analysis.fit.draws)[0]


class PosteriorResults(TableResults):
    """The results of `LatentClass` or `Graphical`. See also `PopulationResults`.

    ``estimate`` is the posterior median, so the strata's need not add up to the total's.
    ``std_err`` is the posterior standard deviation.
    """

    def quantiles(self, q: ArrayLike = (0.025, 0.5, 0.975), by: By = None) -> pd.DataFrame:
        """Return posterior quantiles of the sizes.

        Parameters
        ----------
        q : float or sequence
        by : str or list of str, optional
            As in `get_population`.

        Returns
        -------
        DataFrame
            A row for each stratum and the total, and a column for each of `q`.
        """
        analysis, estimator = self.analysis, self.analysis.estimator
        assert isinstance(estimator, FromDraws)
        levels = np.array([check_number("q", level, 0, 1) for level in np.ravel(q)])
        rows = analysis.strata.rows(by)
        values = estimator.quantiles(
            analysis.counts, draws_of(analysis), list(rows.values()), levels
        )
        return pd.DataFrame(values, pd.Index(list(rows), name="stratum"), levels)

    @property
    def draws(self) -> pd.DataFrame:
        """Posterior draws of the sizes, indexed by ``chain`` and ``draw``.

        ``draws.to_xarray()`` is the posterior group that ArviZ reads.
        """
        rows, draws = self.analysis.strata.rows(), draws_of(self.analysis)
        index = pd.MultiIndex.from_product(
            [range(length) for length in draws.shape[1:]], names=["chain", "draw"]
        )
        sums = sum_over(draws.reshape(len(draws), -1).T, list(rows.values()))
        return pd.DataFrame(sums, index, list(rows))
