"""The results of a post-enumeration survey."""

from typing import TYPE_CHECKING

import pandas as pd

from capturerecap.base.analysis import By
from capturerecap.base.inference import refuse
from capturerecap.base.results import PopulationResults
from capturerecap.models.pes.analysis import SYNTHETIC, CoverageAnalysis
from capturerecap.notes import warn

if TYPE_CHECKING:
    from capturerecap.models.pes.model import PES

_ONE_FILE = "needs both lists in one file. Use petersen with design=."


class PESResults(PopulationResults, kind="PESResults"):
    """The results of `PES`. See also `PopulationResults`.

    In `population`, ``observed`` is the census count, which N may be below. ``by=`` takes the
    post-strata's factors or any column of the census.
    """

    model: "PES"

    analysis: CoverageAnalysis

    def coverage(self, by: By = None) -> pd.DataFrame:
        """Return the components of coverage, as a statistics office publishes them.

        Parameters
        ----------
        by : str or list of str, optional
            Factors of the formula, or any columns of the census.

        Returns
        -------
        DataFrame
            The ``census`` count C and the ``imputed`` people in it; then these, each followed
            by its ``_std_err``. ``estimate`` is N. ``net_undercount`` is N - C, positive when the
            census is short, and ``net_undercount_rate`` is that over N. ``correction_factor`` is
            N/C. ``erroneous`` records are the data-defined ones that are not correct.
            ``omissions`` are the people with no correct record, and ``omission_rate`` is that
            over N. Last are ``correct_rate`` and ``match_rate``. The net undercount is the
            omissions, less the erroneous and the imputed.
        """
        areas = self.model.samples.areas(by)
        if areas.synthetic:
            warn(SYNTHETIC)
        return self.analysis.coverage(areas)

    predict = refuse("predict", "has no meaning here. Use coverage() for the fitted rates.")
    sensitivity = refuse("sensitivity", _ONE_FILE)
    bounds = refuse("bounds", _ONE_FILE)
