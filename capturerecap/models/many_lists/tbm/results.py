"""What the trivariate Bernoulli models add to the results of a table."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from capturerecap.base.analysis import By
from capturerecap.base.table_results import TableResults
from capturerecap.checks import check_number
from capturerecap.exceptions import IdentifiabilityWarning
from capturerecap.intervals.request import normal_quantile
from capturerecap.models.many_lists.tbm.likelihood import KINDS
from capturerecap.models.many_lists.tbm.maximum_likelihood import TBMLikelihood
from capturerecap.notes import Kind, Note, warn
from capturerecap.numerics.arrays import sum_over

if TYPE_CHECKING:
    from capturerecap.models.many_lists.tbm.model import TBM

# The sizes whose fit is within this many standard errors of the best fit equally well.
_AS_GOOD = 1e-4


class TBMResults(TableResults, kind="TBMResults"):
    """The results of `TBM`. See also `TableResults`."""

    model: "TBM"

    def bounds(self, *, level: float = 0.95, by: By = None) -> pd.DataFrame:
        """Return the range of N if all four kinds of dependence may be present.

        Three lists cannot identify that model: a range of sizes fits equally well.

        Parameters
        ----------
        level : float
            The level of the profile likelihood limits.
        by : str or list of str, optional
            As in `get_population`.

        Returns
        -------
        DataFrame
            ``observed``; ``least`` and ``greatest``, the ends of the range that fits best; and
            ``lower`` and ``upper``, which add the sampling error. Sums add the strata's ends.
        """
        self.analysis.require_likelihood("bounds")
        self.analysis.require_complete_table("bounds")
        z = normal_quantile(1 - check_number("level", level, 0, 1))
        rows, counts = self.analysis.strata.rows(by), self.analysis.counts[None]
        estimator, singles = (
            TBMLikelihood(KINDS[0]),
            list(np.arange(self.analysis.n_sizes)[:, None]),
        )
        fit, observed = estimator.fit(counts), counts.sum(-1)
        ends = [
            end
            for reach in (_AS_GOOD, z)
            for end in estimator.profile_limits(counts, fit, singles, reach)
        ]
        values = sum_over(np.vstack([observed, *ends]), list(rows.values())).T
        columns = ["observed", "least", "greatest", "lower", "upper"]
        frame = pd.DataFrame(values, pd.Index(list(rows), name="stratum"), columns)
        if np.isinf(frame["upper"].iloc[-1]):
            warn(
                Note(
                    Kind.UNBOUNDED,
                    "With all four alphas the data set no upper limit on the population.",
                    category=IdentifiabilityWarning,
                )
            )
        return frame
