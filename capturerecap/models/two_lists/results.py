"""What the results of two lists add: their curves, and N under an assumed dependence."""

from collections.abc import Hashable, Sequence

import pandas as pd
from numpy.typing import ArrayLike

from capturerecap.base.analysis import By
from capturerecap.base.curves import as_curve, size_grid
from capturerecap.base.method import Method
from capturerecap.base.results import IntervalName
from capturerecap.base.table_results import TableResults
from capturerecap.models.two_lists.adjusted_mt import MtCurve
from capturerecap.models.two_lists.adjusted_mtb import MtbCurve
from capturerecap.models.two_lists.adjustment import StratumCurve, read_adjustment
from capturerecap.models.two_lists.sensitivity import (
    assuming,
    bounds_frame,
    population_under,
    sensitivity_frame,
    the_one_given,
)


class TwoListResults(TableResults, kind="TableResults"):
    """The results of a model for two lists. See also `TableResults`."""

    def _require_two_lists(self, what: str) -> None:
        if len(self.model.lists) != 2:
            raise ValueError(
                f"{what} is defined for two lists, and this fit has {len(self.model.lists)}. With "
                "more, vary the interactions instead: see LogLinear.select."
            )

    def _stratum_curve(
        self,
        sizes: ArrayLike | None,
        stratum: Hashable,
        kind: str,
        k: float | None = None,
        delta: float | None = None,
    ) -> pd.Series:
        self._require_two_lists(f"The {kind} likelihood")
        analysis = self.analysis
        if k is None and delta is None:
            k, delta = analysis.settings.options.get("k"), analysis.settings.options.get("delta")
        curve: StratumCurve = MtCurve() if self.model.assumes_independence else MtbCurve()
        cells = analysis.counts[analysis.one_stratum(stratum)]
        adjustment = read_adjustment(k, delta, curve.for_mtb)
        grid = size_grid(sizes, cells.sum(), *curve.span(cells, adjustment))
        return as_curve(curve.values(cells, grid - cells.sum(), kind, adjustment), grid, kind)

    def adjusted_profile_likelihood(
        self,
        N: ArrayLike | None = None,
        stratum: Hashable = None,
        delta: float | None = None,
        k: float | None = None,
    ) -> pd.Series:
        """Return the adjusted profile log likelihood of one stratum.

        On a model of independent lists this is Mt's curve. On any other it is Mtb's,
        less a constant (minus the number observed) that would swamp it in rounding.

        Parameters
        ----------
        N : array_like, optional
            The sizes. By default whole numbers around the maximum.
        stratum : label, optional
            Needed if there are several strata.
        delta, k : float, optional
            The adjustment. With k, delta is held at 1 - k/N for the estimated N. By
            default those of the fit, or else k = 4 (1 - x11/n1).

        Returns
        -------
        Series
            Indexed by N.
        """
        self.analysis.require_likelihood("adjusted_profile_likelihood")
        self.analysis.require_complete_table("adjusted_profile_likelihood")
        return self._stratum_curve(N, stratum, "adjusted", k, delta)

    def sensitivity(
        self,
        *,
        phi: ArrayLike | None = None,
        odds_ratio: ArrayLike | None = None,
        alpha: ArrayLike | None = None,
        level: float = 0.95,
        by: By = None,
        method: IntervalName | None = None,
        p1_ratio: ArrayLike | None = None,
        reference_phi: ArrayLike | None = None,
        systematic_sd: float | None = None,
    ) -> pd.DataFrame:
        """Estimate N as if the dependence between the two lists were known.

        Each stratum is fitted alone, by maximum likelihood at the assumed value. The
        fitted model's own assumption plays no part.

        Parameters
        ----------
        phi, odds_ratio, alpha : float or sequence
            Give one: the ratio, odds ratio or difference of the probabilities of list 2
            for those in and not in list 1.
        level : float
            The level of the intervals.
        by, method, systematic_sd
            As in `get_population`.
        p1_ratio, reference_phi : float or sequence
            For BBM's Model I, in place of the above, to vary its own two assumptions: list 1's
            coverage of the free strata over that of the independent ones, or phi in the strata
            assumed independent. The free strata's alphas may then have either sign.

        Returns
        -------
        DataFrame
            The columns of `population`, indexed by the assumed value and the
            stratum. The smallest N that the data allow is ``observed``, and
            ``at_minimum`` marks the rows where the assumption drives N down to it.
        """
        self._require_two_lists("Sensitivity to dependence")
        assumed = {"phi": phi, "odds_ratio": odds_ratio, "alpha": alpha}
        if p1_ratio is not None or reference_phi is not None:
            assumed |= {"p1_ratio": p1_ratio, "reference_phi": reference_phi}
        measure, values = the_one_given(assumed, "phi=[0.5, 1, 2]")

        def population_at(value: float) -> pd.DataFrame:
            refitted = self.analysis.refitted(self._method_assuming(measure, value))
            return population_under(refitted, level, by, method, systematic_sd)

        return sensitivity_frame(measure, values, population_at)

    def _method_assuming(self, measure: str, value: float) -> Method:
        if measure in ("p1_ratio", "reference_phi"):
            raise ValueError(
                f"{measure} varies an assumption of BBM's Model I (independent=, with no ratio=). "
                "For this fit use phi, odds_ratio or alpha."
            )
        return assuming(measure, value, self.model.log_factorial)

    def bounds(
        self,
        *,
        phi: Sequence[float] | None = None,
        odds_ratio: Sequence[float] | None = None,
        alpha: Sequence[float] | None = None,
        level: float = 0.95,
        by: By = None,
    ) -> pd.DataFrame:
        """Return the sizes that are possible if the dependence lies in a range.

        The dependence may differ from stratum to stratum. The fitted model's own assumption
        plays no part.

        Parameters
        ----------
        phi, odds_ratio, alpha : (float, float)
            Give one: the least and greatest dependence, measured as in `sensitivity`.
        level : float
            The least probability that the limits cover N.
        by : str or list of str, optional
            As in `get_population`.

        Returns
        -------
        DataFrame
            ``observed``; ``least`` and ``greatest``, the estimates at the two ends; and
            ``lower`` and ``upper``, which add the sampling error.

        Examples
        --------
        >>> import capturerecap as cr
        >>> cr.Mt([192, 132, 24]).fit().bounds(phi=(0.8, 2))["greatest"].round().tolist()
        [405.0]
        """
        self._require_two_lists("A bound under dependence")

        def population_at(measure: str, value: float) -> pd.DataFrame:
            refitted = self.analysis.refitted(self._method_assuming(measure, value))
            return population_under(refitted, level, by)

        return bounds_frame({"phi": phi, "odds_ratio": odds_ratio, "alpha": alpha}, population_at)
