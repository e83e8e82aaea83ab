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
# The nodes, evenly spaced in log f0, with which it is found,
_COARSE = 1200
# and with which it is then evaluated.
_FINE = 4000
# A spline carries it to this many consecutive whole numbers,
_EVERY_SIZE = 300_000
# and to this many nodes in the tail beyond them.
_TAIL = 20_000
# The quantiles that stand for a stratum in a sum. Their error is far below a posterior's width.
_DRAWS = 2**14


class Posterior(NamedTuple):
    """Values of f0, the probability of each and of those since the last, and each graph's."""

    unseen: Array
    mass: Array
    graphs: Array

    def quantiles(self, levels: Array) -> Array:
        """Return the first f0 whose cumulative probability reaches each level; inf off the grid."""
        places = np.minimum(np.searchsorted(np.cumsum(self.mass), levels), len(self.mass) - 1)
        return np.where(self.unseen[places] > _FARTHEST / 1000, np.inf, self.unseen[places])


def _whole_numbers(first: float, last: float, count: int) -> Array:
    return np.unique(np.round(np.geomspace(first + 1, last + 1, count))) - 1


@ignore_float_errors
def posterior_of(counts: Array, delta: float, complete: bool, rough: bool = False) -> Posterior:
    """Return one stratum's posterior: at every whole f0 near its start, unless `rough`."""
    nodes = _whole_numbers(0, _FARTHEST, _COARSE)
    height = log_posterior(counts, nodes, delta, complete).max(0) + np.log1p(nodes)
    kept = np.flatnonzero(height > height.max() - _NEGLIGIBLE)
    first, last = nodes[max(kept[0] - 1, 0)], nodes[min(kept[-1] + 1, len(nodes) - 1)]
    nodes = _whole_numbers(first, last, _COARSE if rough else _FINE)
    joint = log_posterior(counts, nodes, delta, complete)
    top = joint.max(0)
    joint = np.exp(joint - top)
    log_mass, widths = np.log(joint.sum(0)) + top - top.max(), np.gradient(nodes)
    graphs, unseen = joint @ (np.exp(top - top.max()) * widths), nodes
    if not rough:
        # The log posterior is smooth, so a spline carries it to the whole numbers between nodes.
        every = np.arange(first, min(last, first + _EVERY_SIZE) + 1)
        unseen = np.union1d(every, _whole_numbers(every[-1], last, _TAIL))
        log_mass = interpolate.CubicSpline(np.log1p(nodes), log_mass)(np.log1p(unseen))
    mass = np.exp(log_mass) * np.gradient(unseen)
    return Posterior(unseen, mass / mass.sum(), graphs / graphs.sum())


@dataclass(frozen=True)
class GraphAverage(FromDraws):
    """The exact posterior. Sums over strata come from evenly spaced quantiles, shuffled."""

    delta: float
    complete: bool
    _known: dict[bytes, Posterior] = field(default_factory=dict, compare=False)

    def solver(self, counts: Array) -> str:
        return "summation"

    def posterior(self, counts: Array) -> Posterior:
        """Return a stratum's posterior, remembering the last few."""
        key = counts.tobytes()
        if key not in self._known:
            if len(self._known) >= 16:
                self._known.clear()
            self._known[key] = posterior_of(counts, self.delta, self.complete)
        return self._known[key]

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
