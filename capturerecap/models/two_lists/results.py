"""What the results of two lists add: their curves, and N under an assumed dependence."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from capturerecap.base.curves import as_curve, size_grid
from capturerecap.base.results import Population
from capturerecap.base.table_results import TableResults
from capturerecap.base.views import TableView
from capturerecap.exceptions import AssumptionWarning, DataError, IdentifiabilityWarning, warn
from capturerecap.fitting.estimator import Estimator
from capturerecap.intervals.interval import (
    IntervalRequest,
    normal_quantile,
    register_interval,
)
from capturerecap.models.two_lists.adjustment import StratumCurve, read_adjustment
from capturerecap.models.two_lists.hypergeometric import exact_limits
from capturerecap.models.two_lists.known_dependence import at_dependence
from capturerecap.models.two_lists.one_stratum import Independent
from capturerecap.models.two_lists.sensitivity import (
    between,
    population_under,
    read_range,
    sensitivity_frame,
    the_one_given,
)
from capturerecap.numerics.arrays import Limits


@dataclass(frozen=True, kw_only=True)
class TwoListView(TableView):
    """A model whose results have the tools for two lists."""

    assumes_independence: bool
    curve: StratumCurve
    form: str


def _hypergeometric(request: IntervalRequest) -> Limits:
    counts, groups, alpha = request.counts, request.groups, request.alpha
    if (counts != np.round(counts)).any():
        raise DataError("The hypergeometric interval needs whole counts. Use method='log'.")
    first = [group[0] for group in groups]
    lower, upper = exact_limits(counts[:, first], alpha)
    sums = [index for index, group in enumerate(groups) if len(group) > 1]
    if sums:
        lower[:, sums], upper[:, sums] = Independent().limits(
            counts, Independent().fit(counts), [groups[i] for i in sums], normal_quantile(alpha)
        )
    return lower, upper


register_interval(
    "hypergeometric",
    "exact hypergeometric intervals (profile likelihood for sums)",
    _hypergeometric,
)


class TwoListResults(TableResults, kind="TableResults"):
    """The results of a model for two lists. See also `TableResults`."""

    _view: TwoListView

    def _compute_population(self, alpha: float, method: str | None, by: Any) -> Population:
        exact = (
            self._calibrated and self._procedure.default_interval(self._sizes) == "hypergeometric"
        )
        if method is None and exact and (self._counts != np.round(self._counts)).any():
            method = "profile"
        found = super()._compute_population(alpha, method, by)
        if found.method == "hypergeometric" and not self._view.assumes_independence:
            warn(
                "The hypergeometric interval assumes independent lists, which this model does "
                "not: it is an interval around Petersen's estimate, not this one.",
                AssumptionWarning,
            )
        return found

    def _require_two_lists(self, what: str) -> None:
        if len(self._table.lists) != 2:
            raise ValueError(
                f"{what} is defined for two lists, and this fit has {len(self._table.lists)}. With "
                "more, vary the interactions instead: see LogLinear.select."
            )

    def _stratum_curve(
        self, sizes: Any, stratum: Any, kind: str, k: Any = None, delta: Any = None
    ) -> pd.Series:
        self._require_two_lists(f"The {kind} likelihood")
        if k is None and delta is None:
            k, delta = self._settings.get("k"), self._settings.get("delta")
        curve, cells = self._view.curve, self._counts[0, self._one_stratum(stratum)]
        adjustment = read_adjustment(k, delta, curve.for_mtb)
        grid = size_grid(sizes, cells.sum(), *curve.span(cells, adjustment))
        return as_curve(curve.values(cells, grid - cells.sum(), kind, adjustment), grid, kind)

    def adjusted_profile_likelihood(
        self, N: Any = None, stratum: Any = None, delta: float | None = None, k: float | None = None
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
        return self._stratum_curve(N, stratum, "adjusted", k, delta)

    def sensitivity(
        self,
        *,
        phi: Any = None,
        odds_ratio: Any = None,
        alpha: Any = None,
        level: float = 0.95,
        by: Any = None,
        method: str | None = None,
        **own: Any,
    ) -> pd.DataFrame:
        """Estimate N as if the dependence between the two lists were known.

        Each stratum is fitted alone, by maximum likelihood at the assumed value. The
        fitted model's own assumption plays no part.

        Parameters
        ----------
        phi, odds_ratio, alpha : float or sequence
            Give one: the ratio, odds ratio or difference of the chances of list 2
            for those in and not in list 1.
        level : float
            The level of the intervals.
        by, method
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
        for name in own.keys() - {"p1_ratio", "reference_phi"}:
            raise TypeError(f"sensitivity() got an unexpected keyword argument {name!r}.")
        assumed = {"phi": phi, "odds_ratio": odds_ratio, "alpha": alpha, **own}
        measure, values = the_one_given(assumed, "phi=[0.5, 1, 2]")
        return sensitivity_frame(
            measure, values, lambda value: self._assuming(measure, value, level, by, method)
        )

    def _procedure_assuming(self, measure: str, value: Any) -> Estimator:
        if measure in ("p1_ratio", "reference_phi"):
            raise ValueError(
                f"{measure} varies an assumption of BBM's Model I (independent=, with no ratio=). "
                "For this fit use phi, odds_ratio or alpha."
            )
        return at_dependence(measure, value, form=self._view.form)

    def _assuming(
        self, measure: str, value: Any, level: float, by: Any, method: str | None = None
    ) -> pd.DataFrame:
        estimator = self._procedure_assuming(measure, value)
        return population_under(estimator, self._table, self._groups(by), level, method)

    def bounds(
        self,
        *,
        phi: Any = None,
        odds_ratio: Any = None,
        alpha: Any = None,
        level: float = 0.95,
        by: Any = None,
    ) -> pd.DataFrame:
        """Return the sizes that are possible if the dependence lies in a range.

        The dependence may differ from stratum to stratum. The fitted model's own assumption
        plays no part.

        Parameters
        ----------
        phi, odds_ratio, alpha : (float, float)
            Give one: the least and greatest dependence, measured as in `sensitivity`.
        level : float
            The least chance that the limits cover N.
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
        >>> cr.Mtb([192, 132, 24]).fit().bounds(phi=(0.8, 2))["greatest"].round().tolist()
        [405.0]
        """
        self._require_two_lists("A bound under dependence")
        measure, *ends = read_range({"phi": phi, "odds_ratio": odds_ratio, "alpha": alpha})
        frame = between(*(self._assuming(measure, end, level, by) for end in ends))
        if np.isinf(frame["upper"].iloc[-1]):
            warn(
                f"At {measure} = {ends[1]:g} the data set no upper limit on the population.",
                IdentifiabilityWarning,
            )
        return frame
