"""The results of the models that are fitted to a table."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any, Literal, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from capturerecap.base import curves
from capturerecap.base.results import PopulationResults
from capturerecap.base.strata_analysis import StrataAnalysis
from capturerecap.checks import check_choice
from capturerecap.numerics.arrays import Array, ignore_float_errors, ratio
from capturerecap.numerics.profile import CURVE_REACH

if TYPE_CHECKING:
    from capturerecap.base.table_model import TableModel

CurveKind = Literal["profile", "modified", "adjusted"]


class TableResults(PopulationResults, kind="CountResults"):
    """The results of a model fitted to a `Table`. See also `PopulationResults`."""

    model: "TableModel[Any, Any]"

    analysis: StrataAnalysis

    def _expected(self, name: str) -> Array:
        """Return the fitted counts, for the member of this name."""
        if self.analysis.fit.draws is not None:
            self.analysis.require_likelihood(name)
        return self.analysis.fit.expected[0]

    @property
    def fittedvalues(self) -> pd.DataFrame:
        """The expected counts, laid out as ``table.to_frame()``."""
        return self.model.table.labelled(self._expected("fittedvalues"))

    @property
    @ignore_float_errors
    def resid_pearson(self) -> pd.DataFrame:
        """Observed minus expected counts, over the square root of the expected."""
        expected = self._expected("resid_pearson")
        return self.model.table.labelled(ratio(self.analysis.counts - expected, np.sqrt(expected)))

    @property
    def resid_deviance(self) -> pd.DataFrame:
        """The signed square root of each cell's share of the deviance."""
        signs = np.sign(self.analysis.counts - self._expected("resid_deviance"))
        return self.model.table.labelled(signs * np.sqrt(self.analysis.cell_deviances()))

    @property
    def deviance(self) -> float:
        """The Poisson deviance of the observed cells."""
        self.analysis.require_likelihood("deviance")
        return self.analysis.deviance_of(self.analysis.fit.expected[0])

    @ignore_float_errors
    def predict(
        self, exog: None = None, which: Literal["mean", "probability"] = "mean"
    ) -> pd.DataFrame:
        """Return the fitted table.

        Parameters
        ----------
        exog : None
            Each stratum has its own parameters, so there is nothing to say of new data.
        which : {"mean", "probability"}
            Expected counts, or each history's share of the stratum's population.

        Returns
        -------
        DataFrame
        """
        if exog is not None:
            raise ValueError(
                "This model has parameters for its own strata only, so it cannot predict for new "
                "data. Call predict() alone, or use Huggins for a regression."
            )
        check_choice("which", which, ["mean", "probability"])
        scale = 1.0 if which == "mean" else self.analysis.fit.size[0, :, None]
        return self.model.table.labelled(ratio(self._expected("predict"), scale))

    def profile(
        self, N: ArrayLike | None = None, stratum: Hashable = None, kind: CurveKind = "profile"
    ) -> pd.Series:
        """Return the log likelihood as a function of N, the other parameters at their best.

        Parameters
        ----------
        N : array_like, optional
            The sizes. By default whole numbers around the estimate.
        stratum : label, optional
            The stratum whose size N is. By default the total.
        kind : {"profile", "modified", "adjusted"}
            The last two are for one stratum of two lists; see
            `adjusted_profile_likelihood`. For Mtb with phi unknown, the profile uses
            the exact log N!, as it is flat under Stirling's form.

        Returns
        -------
        Series
            Indexed by N, and -inf where N is too small to be possible.
        """
        analysis = self.analysis
        analysis.require_likelihood("profile")
        analysis.require_complete_table("profile")
        check_choice("kind", kind, get_args(CurveKind))
        estimator, counts = analysis.profiled, analysis.counts[None]
        if kind != "profile" or estimator is None:
            return self._stratum_curve(N, stratum, kind)
        group = analysis.group(stratum)
        fit = analysis.estimators_fit if estimator is analysis.estimator else estimator.fit(counts)
        lower = upper = 0.0
        if N is None:
            limits = estimator.profile_limits(counts, fit, [group], CURVE_REACH)
            lower, upper, size = limits[0].item(), limits[1].item(), fit.size[0, group].sum()
            if np.isfinite(size):
                # Far out on a flat curve, the peak would fall between the first two points.
                upper = min(upper, size + 10 * (size - lower) + 10)
        grid = curves.size_grid(N, counts[0, group].sum(), lower, upper)
        return curves.as_curve(estimator.profile_loglike(counts, fit, group, grid), grid, kind)

    def _stratum_curve(self, sizes: ArrayLike | None, stratum: Hashable, kind: str) -> pd.Series:
        raise ValueError(
            f"{self.analysis.description[0]} has no {kind} likelihood. Use bootstrap()."
        )
