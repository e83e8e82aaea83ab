"""What the results of two lists add: their curves, and N under an assumed dependence."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from capturerecap.checks import check_number
from capturerecap.data.table import Table
from capturerecap.exceptions import AssumptionWarning, DataError, IdentifiabilityWarning, warn
from capturerecap.messages import listing
from capturerecap.models.two_lists.adjustment import StratumCurve, read_adjustment
from capturerecap.models.two_lists.hypergeometric import exact_limits
from capturerecap.models.two_lists.known_dependence import at_dependence
from capturerecap.models.two_lists.one_stratum import Independent
from capturerecap.numerics.arrays import Array, sum_over
from capturerecap.numerics.fit import Limits
from capturerecap.numerics.tolerances import EQUAL
from capturerecap.results.base import Population
from capturerecap.results.curves import as_curve, size_grid
from capturerecap.results.intervals import (
    Question,
    normal_quantile,
    population_frame,
    register_interval,
    size_intervals,
)
from capturerecap.results.tabular import TableResults
from capturerecap.results.views import TableView


@dataclass(frozen=True, kw_only=True)
class TwoListView(TableView):
    """A model whose results have the tools for two lists."""

    assumes_independence: bool
    curve: StratumCurve
    form: str


def _hypergeometric(asked: Question) -> Limits:
    counts, groups, alpha = asked.counts, asked.groups, asked.alpha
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


def sensitivity_frame(
    table: Table, groups: dict[str, Array], assumed: dict[str, Any], level: float, form: str
) -> pd.DataFrame:
    """Fit every stratum at each value of the one measure in `assumed` that is not None."""
    given = {measure: values for measure, values in assumed.items() if values is not None}
    if len(given) != 1:
        raise ValueError("Give exactly one of phi, odds_ratio and alpha, such as phi=[0.5, 1, 2].")
    ((measure, values),) = given.items()
    values = list(values) if np.ndim(values) else [values]
    if not values:
        raise ValueError(f"{measure} is empty. Give at least one value.")
    check_number("level", level, 0, 1)
    counts, members = table.counts[None], list(groups.values())
    observed = sum_over(table.counts.sum(-1), members)
    frames, unbounded = [], []
    for value in values:
        procedure = at_dependence(measure, value, form=form)
        fit = procedure.fit(counts)
        lower, upper, _ = size_intervals(
            "profile", Question(procedure, counts, fit, members, 1 - level)
        )
        size, error = sum_over(fit.size[0], members), fit.size_errors(members)[0]
        frame = population_frame(list(groups), observed, size, error, lower[0], upper[0])
        frames.append(frame.assign(at_minimum=size <= observed * (1 + EQUAL)))
        if np.isinf(upper[0, -1]):
            unbounded.append(float(value))
    if unbounded:
        warn(
            f"At {measure} = {listing(unbounded)} the data set no upper limit on the population.",
            IdentifiabilityWarning,
        )
    return pd.concat(frames, keys=[float(value) for value in values], names=[measure])


class TwoListResults(TableResults, kind="TableResults"):
    """The results of a model for two lists. See also `TableResults`."""

    _view: TwoListView

    def _compute_population(self, alpha: float, method: str | None, by: Any) -> Population:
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
            The level of the profile likelihood intervals.
        by : str or list of str, optional
            As in `get_population`.

        Returns
        -------
        DataFrame
            The columns of `population`, indexed by the assumed value and the
            stratum. The smallest N that the data allow is ``observed``, and
            ``at_minimum`` marks the rows where the assumption drives N down to it.
        """
        self._require_two_lists("Sensitivity to dependence")
        assumed = {"phi": phi, "odds_ratio": odds_ratio, "alpha": alpha}
        return sensitivity_frame(self._table, self._groups(by), assumed, level, self._view.form)
