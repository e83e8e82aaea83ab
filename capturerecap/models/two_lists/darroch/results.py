"""What Darroch's model adds to the results: its residuals, and the tests for pooling."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from capturerecap.base.analysis import By
from capturerecap.base.results import PopulationResults
from capturerecap.base.summary.summary import PARAMETER_FORMATS, Block, frame_block
from capturerecap.models.two_lists.darroch.analysis import DarrochAnalysis
from capturerecap.models.two_lists.darroch.matrix import Matrix
from capturerecap.numerics.arrays import Array, ignore_float_errors, ratio

if TYPE_CHECKING:
    from capturerecap.models.two_lists.darroch.model import Darroch


@ignore_float_errors
def _tests_for_pooling(matrix: Matrix) -> pd.DataFrame:
    tests = {}
    for side in (matrix.transposed(), matrix):
        counts = np.column_stack([side.both.sum(1), side.first_only])
        expected = np.outer(counts.sum(1), counts.sum(0)) / counts.sum()
        statistic, df = ratio((counts - expected) ** 2, expected).sum(), len(counts) - 1
        name = f"equal coverage by {side.lists[1]}"
        tests[name] = statistic, df, special.chdtrc(df, statistic) if df else np.nan
    frame = pd.DataFrame(tests, ["statistic", "df", "pvalue"]).T
    return frame.astype({"df": int})


def pooling_blocks(analysis: DarrochAnalysis, alpha: float, by: By) -> list[Block]:
    """Set out the two tests, for a summary."""
    title = "Tests for pooling: the pooled Petersen estimate is consistent if either holds"
    block = frame_block(title, _tests_for_pooling(analysis.model.matrix), "", PARAMETER_FORMATS)
    block.header[-1] = "p-value"
    return [block]


class DarrochResults(PopulationResults, kind="DarrochResults"):
    """The results of `Darroch`. See also `PopulationResults`.

    ``by=`` names either list's label. In `population`, a stratum's number observed includes its
    fitted share of those who are in the other list alone.
    """

    model: "Darroch"

    analysis: DarrochAnalysis

    def _labelled(self, cells: Array) -> pd.DataFrame:
        matrix = self.model.matrix
        index, columns = (
            pd.Index([*strata.labels, f"not in {name}"], name=strata.factors[0])
            for strata, name in zip(matrix.strata, matrix.lists, strict=True)
        )
        return pd.DataFrame(cells, index, columns, copy=True)

    @property
    def fittedvalues(self) -> pd.DataFrame:
        """The expected counts, by the two labels. The last row and column are in one list only."""
        return self._labelled(self.analysis.expected)

    def predict(self) -> pd.DataFrame:
        """Return the expected counts, which are `fittedvalues`."""
        return self.fittedvalues

    @property
    @ignore_float_errors
    def resid_pearson(self) -> pd.DataFrame:
        """Observed minus expected counts, over the square root of the expected."""
        expected = self.analysis.expected
        return self._labelled(ratio(self.model.matrix.cells - expected, np.sqrt(expected)))

    @property
    def deviance(self) -> float:
        """The Poisson deviance of the observed cells."""
        return float(np.nansum(self.analysis.cell_deviances()))

    def test_pooling(self) -> pd.DataFrame:
        """Test the two conditions under which the strata could all be pooled.

        The first list's coverage is compared across the second's strata, and the reverse, by
        Pearson's test. If either is equal, the pooled Petersen estimate is consistent. Pooling
        whenever a test fails to reject makes the interval cover far too seldom.

        Returns
        -------
        DataFrame
            A row for each test, with its ``statistic``, ``df`` and ``pvalue``.
        """
        return _tests_for_pooling(self.model.matrix)
