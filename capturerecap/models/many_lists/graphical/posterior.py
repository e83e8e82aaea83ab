"""The posterior of N averaged over graphs, on a grid that follows it to a negligible tail."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import interpolate

from capturerecap.fitting.posterior import FromDraws
from capturerecap.models.many_lists.graphical.likelihood import log_posterior
from capturerecap.numerics.arrays import Array, ignore_float_errors
from capturerecap.progress import with_progress

# The posterior is looked for up to this f0.
_FARTHEST = 1e13
# It is kept where its log density in log f0 is within this of the highest.
_NEGLIGIBLE = 30
# The nodes from which it is found are this far apart in log f0, times the root of the number seen.
# That is one or two standard deviations of the narrowest peak that any graph can have.
_SPACING = 2.0
# There are at least and at most so many of them.
_FEWEST_NODES = 100
_MOST_NODES = 4000
# At least this many end where it is not negligible, if there are so many whole numbers.
_FEWEST_KEPT = 10
# Nodes are added until a spline through them misplaces under this share of the posterior's peak,
_FINE = 1e-7
# or this share for a rough median.
_ROUGH = 1e-2
# The rounding error of the log posterior, for each person seen.
_ROUNDING = 1e-12
# A spline carries it to this many consecutive whole numbers,
_EVERY_SIZE = 300_000
# and to this many nodes in the tail beyond them.
_TAIL = 20_000
# The quantiles that stand for a stratum in a sum. Their error is far below a posterior's width.
_DRAWS = 2**14
# The most strata whose nodes are kept, at a few kilobytes each.
_MOST_REMEMBERED = 4000


class Posterior(NamedTuple):
    """Values of f0, and the probability of each and of those since the last."""

    unseen: Array
    mass: Array

    def quantiles(self, levels: Array) -> Array:
        """Return the first f0 whose cumulative probability reaches each level; inf off the grid."""
        places = np.minimum(np.searchsorted(np.cumsum(self.mass), levels), len(self.mass) - 1)
        return np.where(self.unseen[places] > _FARTHEST / 1000, np.inf, self.unseen[places])


def _whole_numbers(first: float, last: float, count: int) -> Array:
    return np.unique(np.round(np.geomspace(first + 1, last + 1, count))) - 1


class LogPosterior(NamedTuple):
    """One stratum's log posterior, but for a constant, at some whole values of f0."""

    nodes: Array
    values: Array

    def at(self, unseen: Array) -> Array:
        """The log posterior is smooth, so a spline carries it to the numbers between the nodes."""
        return interpolate.CubicSpline(np.log1p(self.nodes), self.values)(np.log1p(unseen))

    @ignore_float_errors
    def on_grid(self, whole_numbers: int = _EVERY_SIZE) -> Posterior:
        """Return the posterior at so many consecutive values of f0, and at nodes in its tail."""
        first, last = self.nodes[[0, -1]]
        unseen = np.arange(first, min(last, first + whole_numbers) + 1)
        if unseen[-1] < last:
            unseen = np.append(unseen, _whole_numbers(unseen[-1], last, _TAIL)[1:])
        mass = np.exp(self.at(unseen) - self.values.max()) * np.gradient(unseen)
        return Posterior(unseen, mass / mass.sum())


def _over_graphs(joint: Array) -> Array:
    """Return the log of the sum over the graphs."""
    top = joint.max(0)
    # The exponential is slow where it underflows.
    return np.log(np.exp(np.maximum(joint - top, -2 * _NEGLIGIBLE)).sum(0)) + top


@ignore_float_errors
def log_posterior_of(
    counts: Array, delta: float, complete: bool, rough: bool = False
) -> LogPosterior:
    """Find where a stratum's posterior is not negligible, and add nodes there as it needs them."""
    count = np.clip(
        np.log(_FARTHEST) * np.sqrt(counts.sum()) / _SPACING, _FEWEST_NODES, _MOST_NODES
    )
    nodes = _whole_numbers(0, _FARTHEST, int(count))
    found = LogPosterior(nodes, _over_graphs(log_posterior(counts, nodes, delta, complete)))
    tolerance = max(_ROUGH if rough else _FINE, _ROUNDING * counts.sum())
    # The nodes at which the gaps that are still in doubt start.
    starts = nodes
    while True:
        height = found.values + np.log1p(found.nodes)
        kept = np.flatnonzero(height > height.max() - _NEGLIGIBLE)
        found = LogPosterior(*(part[max(kept[0] - 1, 0) : kept[-1] + 2] for part in found))
        gaps = np.flatnonzero(np.isin(found.nodes[:-1], starts) & (np.diff(found.nodes) > 1))
        if not len(gaps) or len(found.nodes) > 2 * _MOST_NODES:
            return found
        starts = found.nodes[gaps]
        ends = found.nodes[gaps + 1]
        middles = np.clip(np.round(np.sqrt((starts + 1) * (ends + 1))) - 1, starts + 1, ends - 1)
        values = _over_graphs(log_posterior(counts, middles, delta, complete))
        guesses = found.at(middles)
        # A gap matters as much as the highest point that is known of it.
        highest = np.max([values, guesses, found.values[gaps], found.values[gaps + 1]], axis=0)
        share = np.exp(np.minimum(highest + np.log1p(middles) - height.max(), 0))
        is_wrong = np.abs(values - guesses) * share > tolerance
        # So few nodes do not tell where the posterior ends.
        is_wrong |= len(kept) < _FEWEST_KEPT
        found = LogPosterior(
            np.insert(found.nodes, gaps + 1, middles), np.insert(found.values, gaps + 1, values)
        )
        starts = np.append(starts[is_wrong], middles[is_wrong])


@ignore_float_errors
def graph_probabilities(counts: Array, delta: float, complete: bool, nodes: Array) -> Array:
    """Return each graph's posterior probability, summed over the range of some nodes."""
    grid = _whole_numbers(nodes[0], nodes[-1], _MOST_NODES)
    joint = log_posterior(counts, grid, delta, complete)
    graphs = np.exp(np.maximum(joint - joint.max(), -700)) @ np.gradient(grid)
    return graphs / graphs.sum()


@dataclass(frozen=True)
class GraphAverage(FromDraws):
    """The exact posterior. Sums over strata come from evenly spaced quantiles, shuffled."""

    delta: float
    complete: bool
    _known: dict[bytes, LogPosterior] = field(default_factory=dict, compare=False)

    def solver(self, counts: Array) -> str:
        return "summation"

    def log_posterior(self, counts: Array) -> LogPosterior:
        """Return a stratum's log posterior, which is remembered."""
        key = counts.tobytes()
        if key not in self._known:
            if len(self._known) >= _MOST_REMEMBERED:
                self._known.clear()
            self._known[key] = log_posterior_of(counts, self.delta, self.complete)
        return self._known[key]

    def posterior(self, counts: Array) -> Posterior:
        """Return a stratum's posterior."""
        return self.log_posterior(counts).on_grid()

    def graphs(self, counts: Array) -> Array:
        """Return each graph's probability in a stratum."""
        nodes = self.log_posterior(counts).nodes
        return graph_probabilities(counts, self.delta, self.complete, nodes)

    def draw(self, counts: Array) -> tuple[Array, bool]:
        rng, levels = np.random.default_rng(0), (np.arange(_DRAWS) + 0.5) / _DRAWS
        draws = np.zeros((len(counts), 1, _DRAWS))
        occupied = np.flatnonzero(counts.any(1))
        for k in with_progress(occupied, len(occupied), "Strata"):
            draws[k] = counts[k].sum() + rng.permutation(
                self.posterior(counts[k]).quantiles(levels)
            )
        return draws, True

    def quantiles(self, counts: Array, draws: Array, groups: list[Array], levels: Array) -> Array:
        found = super().quantiles(counts, draws, groups, levels)
        for row, group in zip(found, groups, strict=True):
            if len(group) == 1 and counts[group].any():
                row[:] = counts[group].sum() + self.posterior(counts[group[0]]).quantiles(levels)
        return found
