"""What Mtb adds to the results of two lists."""

from collections.abc import Hashable, Iterator

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from capturerecap.base import curves
from capturerecap.base.analysis import By
from capturerecap.base.strata_analysis import StrataAnalysis
from capturerecap.base.summary.summary import Block
from capturerecap.base.summary.text import level_text, size_text
from capturerecap.checks import check_number
from capturerecap.fitting.posterior import FromDraws
from capturerecap.models.two_lists.known_dependence import KnownPhi
from capturerecap.models.two_lists.mtb.bayes import BayesMtb
from capturerecap.models.two_lists.results import TwoListResults
from capturerecap.models.two_lists.sensitivity import assuming, population_under
from capturerecap.numerics.arrays import required, sum_over

# The posterior is shown between these quantiles.
_SHOWN = np.array([1e-7, 1 - 1e-6])
# The bounds over this range hold the truth for over nine in ten real pairs of lists.
_RANGE_OF_PHI = (0.5, 4)


def beside_the_convention(analysis: StrataAnalysis, alpha: float, by: By) -> list[Block]:
    """Return the tables that show, beside the adjusted estimate, what other phi would give."""
    own = analysis.compute_population(alpha, "log", by).frame
    low, high = (
        population_under(analysis.refitted(assuming("phi", phi)), 1 - alpha, by)
        for phi in _RANGE_OF_PHI
    )
    labels, groups = list(own.index), list(analysis.strata.rows(by).values())

    def spans(lower: pd.Series, upper: pd.Series) -> list[str]:
        return [f"{size_text(a)} to {size_text(b)}" for a, b in zip(lower, upper, strict=True)]

    def sizes_at(phi: float) -> Iterator[str]:
        return map(size_text, sum_over(KnownPhi(phi=phi).sizes(analysis.counts[None])[0], groups))

    intervals = {
        "by the convention": spans(own["lower"], own["upper"]),
        "for phi from {} to {}".format(*_RANGE_OF_PHI): spans(low["lower"], high["upper"]),
    }
    known = {f"phi = {phi}": sizes_at(phi) for phi in (0.5, 1, 2, 4)}
    return [
        Block.of(f"{level_text(alpha)} intervals: report both", labels, intervals),
        Block.of("Population size if phi were known", labels, known),
    ]


class BayesResults(TwoListResults, kind="BayesResults"):
    """The results of ``Mtb.fit(method="bayes")``. See also `TableResults`.

    ``estimate`` and ``std_err`` are the posterior mean and standard deviation of N.
    The other parameters are those implied by that mean.
    """

    @property
    def _bayes(self) -> BayesMtb:
        assert isinstance(self.analysis.estimator, BayesMtb)
        return self.analysis.estimator

    def posterior(self, N: ArrayLike | None = None, stratum: Hashable = None) -> pd.Series:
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
        self.analysis.require_complete_table("posterior")
        cells = self.analysis.counts[self.analysis.one_stratum(stratum)]
        ends = self._bayes.quantiles(cells[None], [np.array([0])], _SHOWN)[0]
        grid = curves.size_grid(N, cells.sum(), ends[0], ends[1], most=5000)
        return curves.as_curve(self._bayes.probability(cells, grid), grid, "posterior")

    def quantiles(self, q: ArrayLike = (0.025, 0.5, 0.975), by: By = None) -> pd.DataFrame:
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
        groups = self.analysis.strata.rows(by)
        analysis, members = self.analysis, list(groups.values())
        if isinstance(analysis.estimator, FromDraws):
            draws = required(analysis.fit.draws)[0]
            values = analysis.estimator.quantiles(analysis.counts, draws, members, levels)
        else:
            values = self._bayes.quantiles(analysis.counts, members, levels)
        return pd.DataFrame(values, pd.Index(list(groups), name="stratum"), levels)
