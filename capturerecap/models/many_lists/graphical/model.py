"""The options, the names and the assumption of the average over graphs."""

from collections.abc import Iterator
from typing import Any, Literal

import numpy as np

from capturerecap.base.assumption import Assumption
from capturerecap.base.checks import many_small_strata
from capturerecap.base.method import Method, Settings
from capturerecap.base.strata_analysis import StrataAnalysis
from capturerecap.base.table_model import TableModel
from capturerecap.checks import check_choice, check_number
from capturerecap.data.table import TableLike
from capturerecap.exceptions import DataError, IdentifiabilityWarning
from capturerecap.intervals.posterior import POSTERIOR
from capturerecap.models.many_lists.graphical.posterior import GraphAverage, log_posterior_of
from capturerecap.models.many_lists.graphical.results import GraphicalResults, likeliest_graphs
from capturerecap.notes import Kind, Note
from capturerecap.progress import with_progress

# Each stratum has a posterior for every graph, so the time grows with their product.
_MOST_STRATA = 2000
# The answer depends on delta if this multiple of it, either way,
_OTHER_DELTA = 4
# moves the median by this share.
_MEDIAN_MOVES = 0.1


def sensitive_to_prior(analysis: StrataAnalysis) -> Iterator[Note]:
    """Report a median that moves with delta."""
    model, size = analysis.model, analysis.fit.size.sum()

    def total_with(delta: float) -> float:
        occupied = analysis.counts[analysis.counts.any(1)]
        total = occupied.sum()
        for own in with_progress(occupied, len(occupied), "Strata, under another prior"):
            found = log_posterior_of(own, delta, model.complete, rough=True)
            total += found.on_grid(whole_numbers=1).quantiles(np.array(0.5))
        return total

    deltas = model.delta / _OTHER_DELTA, model.delta * _OTHER_DELTA
    others = [total_with(delta) for delta in deltas]
    if np.isfinite(size) and max(abs(other - size) for other in others) > _MEDIAN_MOVES * size:
        yield Note(
            Kind.CONVENTION,
            f"The answer hangs on the prior: the median is about {others[0]:,.0f} with "
            f"delta={deltas[0]:g} and {others[1]:,.0f} with delta={deltas[1]:g}, against "
            f"{size:,.0f}.",
            "Report the range.",
            IdentifiabilityWarning,
        )


class Graphical(
    TableModel[GraphicalResults, Literal["averaged"]], kind="Graphical", alias="graphical"
):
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
    >>> import capturerecap as cr, capturerecap.formula.api as crf
    >>> people = cr.simulation.mt(1000, 0.3, 0.4, 0.5).individuals(rng=1)
    >>> crf.graphical("list1 + list2 + list3 ~ 1", people).fit().graphs.index[0]
    'list1 + list2 + list3'
    """

    methods = {
        "averaged": Method(
            "posterior median, by summation",
            lambda model, settings: GraphAverage(model.delta, model.complete),
            (POSTERIOR,),
            bayesian=True,
            summary_blocks=likeliest_graphs,
        )
    }
    checks = (sensitive_to_prior, many_small_strata)
    why_infinite = "the posterior has most of its weight beyond any real size"
    results_class = GraphicalResults

    def __init__(
        self, table: TableLike, *, delta: float | None = None, complete: bool = False
    ) -> None:
        table = self.checked_table(table)
        if not 3 <= len(table.lists) <= 5 or len(table.strata) > _MOST_STRATA:
            raise DataError(
                f"Graphical takes 3 to 5 lists in at most {_MOST_STRATA:,} strata, and the data "
                f"have {len(table.lists)} in {len(table.strata):,}. Merge some, or use "
                "LatentClass or LogLinear."
            )
        check_choice("complete", complete, [True, False])
        self._given_delta = None if delta is None else check_number("delta", delta, 0)
        self.delta = self._given_delta or 0.5 ** len(table.lists)
        self.complete = bool(complete)
        super().__init__(table)

    def given_options(self) -> dict[str, Any]:
        return {"delta": self._given_delta, "complete": self.complete}

    def describe(self, settings: Settings) -> tuple[str, str]:
        text = "Assumes that the lists' dependence follows a decomposable graph"
        part = "the lists may depend on each other in any of many patterns, which are averaged over"
        if not self.complete:
            part += ", so long as some pair is not directly dependent"
            text += ", in which some pair is not directly dependent. No data can test that"
        return "Bayesian average over graphs", Assumption(
            f"{text}. Priors: all such graphs equally likely, delta = {self.delta:g} in each "
            "cell, and 1/N for N.",
            part,
        )
