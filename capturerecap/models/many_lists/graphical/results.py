"""What averaging over graphs adds to a posterior: the graphs' probabilities, and N's."""

from typing import Any

import numpy as np
import pandas as pd

from capturerecap.base.curves import as_curve, size_grid
from capturerecap.base.summary.summary import Block
from capturerecap.models.many_lists.graphical.likelihood import decomposable_graphs
from capturerecap.models.many_lists.graphical.posterior import GraphAverage
from capturerecap.models.many_lists.posterior import PosteriorResults

# The posterior is shown between these quantiles.
_SHOWN = np.array([1e-6, 1 - 1e-4])


class GraphicalResults(PosteriorResults, kind="GraphicalResults"):
    """The results of `Graphical`. See also `PosteriorResults`."""

    _procedure: GraphAverage

    @property
    def graphs(self) -> pd.DataFrame:
        """Each graph's posterior probability in each stratum, the likeliest first."""
        lists, counts = self._table.lists, self._counts[0]
        bits = dict(zip(1 << np.arange(len(lists))[::-1], lists, strict=True))
        names = [
            " + ".join(
                ":".join(name for bit, name in bits.items() if bit & clique)
                for clique in sorted(cliques, reverse=True)
            )
            for cliques in decomposable_graphs(len(lists))[1][
                : None if self._procedure.complete else -1
            ]
        ]
        found = {
            label: self._procedure.posterior(own).graphs if own.any() else 1 / len(names)
            for label, own in zip(self._table.strata, counts, strict=True)
        }
        frame = pd.DataFrame(found, pd.Index(names, name="cliques"))
        return frame.iloc[np.argsort(-frame.sum(axis=1).to_numpy(), kind="stable")]

    def posterior(self, N: Any = None, stratum: Any = None) -> pd.Series:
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
        counts = self._counts[0, self._one_stratum(stratum)]
        if not counts.any():
            raise ValueError("Nobody was observed in this stratum, so it has no posterior.")
        found, observed = self._procedure.posterior(counts), counts.sum()
        lower, upper = observed + found.quantiles(_SHOWN)
        grid = size_grid(N, observed, lower, upper, most=5000)
        each = found.mass / np.gradient(found.unseen)
        return as_curve(np.interp(grid - observed, found.unseen, each, 0, 0), grid, "posterior")

    def _extra_blocks(self, alpha: float, by: Any) -> list[Block]:
        graphs = self.graphs.head(5)
        return [
            Block.of(
                "The likeliest graphs",
                list(graphs.index),
                {name: map("{:.3f}".format, graphs[name]) for name in graphs.columns[:6]},
            )
        ]
