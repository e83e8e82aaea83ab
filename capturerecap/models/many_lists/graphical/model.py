"""The options, the names and the assumption of the average over graphs."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from capturerecap.base.model import Settings
from capturerecap.base.table_model import TableModel
from capturerecap.base.views import Note
from capturerecap.checks import check_choice, check_number
from capturerecap.exceptions import DataError, IdentifiabilityWarning
from capturerecap.fitting.estimator import Estimator
from capturerecap.fitting.fit import Fit
from capturerecap.models.many_lists.graphical.posterior import GraphAverage, posterior_of
from capturerecap.models.many_lists.graphical.results import GraphicalResults

_MOST_STRATA = 2000
# The answer hangs on delta if this multiple of it, either way, moves the median by this share.
_OTHER_DELTA, _MOVES = 4, 0.1


class Graphical(TableModel, kind="Graphical", alias="graphical"):
    """Bayesian averaging over the decomposable graphs of three to five lists, in each stratum.

    A graph says which lists are directly dependent. The posterior is exact, with no sampling. The
    graphs are equally likely beforehand, and N has the prior 1/N.

    Parameters
    ----------
    table : Table
    delta : float, optional
        The prior weight of each cell; by default 1 over the number of cells.
    complete : bool
        Include the graph that joins every pair, as R's dga does. Under it the data say nothing
        about N.

    References
    ----------
    Madigan and York (1997), *Bayesian methods for estimation of the size of a closed population*.

    Examples
    --------
    >>> import capturerecap as cr
    >>> results = cr.Graphical(cr.simulation.mt(1000, 0.3, 0.4, 0.5).table(rng=1)).fit()
    >>> results.graphs.index[0]
    'list1 + list2 + list3'
    """

    _methods = ("averaged",)
    _results_class = GraphicalResults
    _why_infinite = "the posterior has most of its weight beyond any real size"

    def __init__(self, table: Any, *, delta: float | None = None, complete: bool = False) -> None:
        table = self._checked(table)
        if not 3 <= len(table.lists) <= 5 or len(table.strata) > _MOST_STRATA:
            raise DataError(
                f"Graphical takes 3 to 5 lists in at most {_MOST_STRATA:,} strata, and the data "
                f"have {len(table.lists)} in {len(table.strata):,}. Merge some, or use "
                "LatentClass or LogLinear."
            )
        check_choice("complete", complete, [True, False])
        self.delta = 0.5 ** len(table.lists) if delta is None else check_number("delta", delta, 0)
        self.complete = bool(complete)
        self._average = GraphAverage(self.delta, self.complete)
        super().__init__(
            table, {}, {"delta": None if delta is None else self.delta, "complete": self.complete}
        )

    def _procedure(self, method: str, maxiter: int) -> Estimator:
        return self._average

    def _bias_findings(self, fit: Fit, settings: Settings) -> Iterator[Note]:
        return self._rough_bias_findings(fit)

    def _findings(self, fit: Fit, settings: Settings) -> Iterator[Note]:
        yield from super()._findings(fit, settings)
        occupied, size = self.table.counts[self.table.counts.any(1)], fit.size.sum()
        deltas = self.delta / _OTHER_DELTA, self.delta * _OTHER_DELTA
        others = [
            sum(
                own.sum()
                + posterior_of(own, delta, self.complete, rough=True).quantiles(np.array(0.5))
                for own in occupied
            )
            for delta in deltas
        ]
        if np.isfinite(size) and max(abs(other - size) for other in others) > _MOVES * size:
            yield (
                f"The answer hangs on the prior: the median is about {others[0]:,.0f} with delta="
                f"{deltas[0]:g} and {others[1]:,.0f} with delta={deltas[1]:g}, against "
                f"{size:,.0f}. Report the range.",
                IdentifiabilityWarning,
            )

    def _describe(self, settings: Settings) -> tuple[str, str]:
        return "Bayesian average over graphs", (
            "Assumes that the lists' dependence follows a decomposable graph"
            + ", in which some pair is not directly dependent. No data can test that"
            * (not self.complete)
            + f". Priors: all such graphs equally likely, delta = {self.delta:g} in each cell, "
            "and 1/N for N."
        )
