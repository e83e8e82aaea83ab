"""Run blocks of chains for every stratum, until they converge or the budget ends."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from capturerecap import parallel
from capturerecap.fitting.posterior import FromDraws
from capturerecap.models.many_lists.latent_class.likelihood import LogPosterior
from capturerecap.models.many_lists.latent_class.sampler import Chains, advance, gibbs_sweep
from capturerecap.numerics.arrays import Array, ignore_float_errors, slices
from capturerecap.numerics.chains import effective_size, r_hat
from capturerecap.progress import with_progress

#: Chains have converged if R-hat is at most this,
MOST_R_HAT = 1.05
#: with this many effective draws.
LEAST_EFFECTIVE = 1000
#: A run gives up after this many draws from each chain.
MOST_DRAWS = 1500
# The iterations in which the step size is tuned. As many Gibbs sweeps come before them.
_TUNING = 50
# The iterations between two checks of convergence.
_ROUND = 50
# The chains that move together in one array, which costs little more than one chain.
_BLOCK = 32
# Several strata's blocks move together too, up to this many terms: histories x classes x chains.
_MOST_TERMS = 2**15
# A chain can linger in a minor mode near its start. So the first half of a run is warm-up, tuning
# included, up to this many iterations.
_LONGEST_WARM_UP = 300


@ignore_float_errors
def _warmed_up(target: LogPosterior, count: int, seed: Any, strata: int) -> Chains:
    chains = Chains.start(target, count, seed, strata)
    for _ in range(_TUNING):
        gibbs_sweep(target, chains)
    return advance(target, chains, _TUNING, tune=True)[0]


def _iterations_to_keep(draws: int) -> int:
    """Return how many iterations after the tuning leave this many draws."""
    return int(np.clip(draws, _TUNING, _LONGEST_WARM_UP)) - _TUNING + draws


def _draws_kept(iterations: int) -> int:
    """Return how many draws are left of this many iterations after the tuning."""
    whole = _TUNING + iterations
    return max(whole // 2, whole - _LONGEST_WARM_UP)


def has_converged(draws: Array) -> bool:
    """Tell whether one stratum's draws, (chains, draws), are enough."""
    return r_hat(draws) <= MOST_R_HAT and effective_size(draws) >= LEAST_EFFECTIVE


@dataclass(frozen=True)
class LatentClassSampler(FromDraws):
    """The posterior by simulation. With `draws` None, its length is set by convergence."""

    flags: Array
    classes: int
    chains: int
    draws: int | None
    seed: int
    n_jobs: int | None

    def solver(self, counts: Array) -> str:
        return "Hamiltonian Monte Carlo with Gibbs sweeps"

    def _blocks(self, counts: Array) -> Iterator[tuple[Array, slice, LogPosterior]]:
        """Yield the strata and the chains that move together, and their posterior."""
        occupied = np.flatnonzero(counts.any(1))
        terms = int(counts.any(0).sum()) * self.classes * min(self.chains, _BLOCK)
        for own in slices(len(occupied), terms, _MOST_TERMS):
            strata = occupied[own]
            seen = counts[strata].any(0)
            for chains in slices(self.chains, 1, _BLOCK):
                each = counts[strata][:, seen].T.repeat(chains.stop - chains.start, axis=1)
                yield strata, chains, LogPosterior(self.flags[seen], each, self.classes)

    def draw(self, counts: Array) -> tuple[Array, bool]:
        occupied, blocks = np.flatnonzero(counts.any(1)), list(self._blocks(counts))
        tasks = [
            (target, target.counts.shape[1], [self.seed, own[0], chains.start // _BLOCK], len(own))
            for own, chains, target in blocks
        ]
        started = parallel.run(_warmed_up, tasks, self.n_jobs)
        states = list(with_progress(started, len(tasks), "Warming up"))
        rounds = list(slices(_iterations_to_keep(self.draws or MOST_DRAWS), 1, _ROUND))
        unseen = np.zeros((len(counts), self.chains, 0))
        for piece in with_progress(rounds, len(rounds), "Rounds of sampling, at most"):
            length = piece.stop - piece.start
            more = [(x[2], state, length, False) for x, state in zip(blocks, states, strict=True)]
            drawn = np.zeros((len(counts), self.chains, length))
            for k, (state, found) in enumerate(parallel.run(advance, more, self.n_jobs)):
                strata, chains, _ = blocks[k]
                states[k], drawn[strata, chains] = state, found.reshape(len(strata), -1, length)
            unseen = np.concatenate([unseen, drawn], axis=-1)
            kept = unseen[..., -(self.draws or _draws_kept(piece.stop)) :]
            if self.draws is None and all(map(has_converged, kept[occupied])):
                break
        converged = all(map(has_converged, kept[occupied]))
        return counts.sum(1)[:, None, None] + kept, converged
