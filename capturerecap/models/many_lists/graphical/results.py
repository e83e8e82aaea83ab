"""What averaging over graphs adds to a posterior: the graphs' probabilities, and N's."""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from capturerecap.base.analysis import By
from capturerecap.base.curves import as_curve, size_grid
from capturerecap.base.strata_analysis import StrataAnalysis
from capturerecap.base.summary.summary import Block
from capturerecap.models.many_lists.graphical.likelihood import decomposable_graphs
from capturerecap.models.many_lists.graphical.posterior import GraphAverage
from capturerecap.models.many_lists.posterior import PosteriorResults

if TYPE_CHECKING:
    from capturerecap.models.many_lists.graphical.model import Graphical

# The posterior is shown between these quantiles.
_SHOWN = np.array([1e-6, 1 - 1e-4])


def _average(analysis: StrataAnalysis) -> GraphAverage:
    if isinstance(analysis.estimator, GraphAverage):
        return analysis.estimator
    return GraphAverage(analysis.model.delta, analysis.model.complete)


def _graph_name(cliques: Sequence[int], lists: Sequence[str]) -> str:
    """Write a graph as a formula. A clique has a bit for each list, the first list's highest."""
    bits = dict(zip(1 << np.arange(len(lists))[::-1], lists, strict=True))
    return " + ".join(
        ":".join(name for bit, name in bits.items() if bit & clique)
        for clique in sorted(cliques, reverse=True)
    )


def _graphs(analysis: StrataAnalysis) -> pd.DataFrame:
    lists = analysis.model.lists
    names = [_graph_name(cliques, lists) for cliques in decomposable_graphs(len(lists))[1]]
    if not analysis.model.complete:
        names.pop()
    found = {
        label: _average(analysis).graphs(counts) if counts.any() else 1 / len(names)
        for label, counts in zip(analysis.strata.labels, analysis.counts, strict=True)
    }
    frame = pd.DataFrame(found, pd.Index(names, name="cliques"))
    return frame.iloc[np.argsort(-frame.sum(axis=1).to_numpy(), kind="stable")]


def likeliest_graphs(analysis: StrataAnalysis, alpha: float, by: By) -> list[Block]:
    """Set out the first five graphs in the first six strata, for a summary."""
    graphs = _graphs(analysis).iloc[:5, :6]
    columns = {name: map("{:.3f}".format, graphs[name]) for name in graphs.columns}
    return [Block.of("The likeliest graphs", list(graphs.index), columns)]


class GraphicalResults(PosteriorResults, kind="GraphicalResults"):
    """The results of `Graphical`. See also `PosteriorResults`."""

    model: "Graphical"

    @property
    def graphs(self) -> pd.DataFrame:
        """Each graph's posterior probability in each stratum, the likeliest first."""
        if self.model.table.parts.absent.any():
            self.analysis.require_complete_table("graphs")
        return _graphs(self.analysis)

    def posterior(self, N: ArrayLike | None = None, stratum: Hashable = None) -> pd.Series:
        """Return the posterior probability of each size.

        Parameters
        ----------
        N : array_like, optional
            The sizes. By default whole numbers across nearly all of the posterior.
        stratum : label, optional
            Needed if there are several strata.

        Returns
        -------
        Series
            Indexed by N.
        """
        self.analysis.require_complete_table("posterior")
        counts = self.analysis.counts[self.analysis.one_stratum(stratum)]
        if not counts.any():
            raise ValueError("Nobody was observed in this stratum, so it has no posterior.")
        found, observed = _average(self.analysis).posterior(counts), counts.sum()
        lower, upper = observed + found.quantiles(_SHOWN)
        grid = size_grid(N, observed, lower, upper, most=5000)
        each = found.mass / np.gradient(found.unseen)
        return as_curve(np.interp(grid - observed, found.unseen, each, 0, 0), grid, "posterior")
