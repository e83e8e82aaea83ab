"""Run blocks of chains for every stratum, until they converge or the budget ends."""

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
# A chain can linger in a minor mode near its start. So the first half of a run is warm-up, tuning
# included, up to this many iterations.
_LONGEST_WARM_UP = 300


@ignore_float_errors
def _warmed_up(target: LogPosterior, count: int, seed: Any) -> Chains:
    chains = Chains.start(target, count, seed)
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

    def draw(self, counts: Array) -> tuple[Array, bool]:
        blocks = [piece.stop - piece.start for piece in slices(self.chains, 1, _BLOCK)]
        occupied = np.flatnonzero(counts.any(1))
        targets = {
            k: LogPosterior(self.flags[counts[k] > 0], counts[k][counts[k] > 0], self.classes)
            for k in occupied
        }
        keys = [(k, block) for k in occupied for block in range(len(blocks))]
        tasks = [(targets[k], blocks[block], [self.seed, k, block]) for k, block in keys]
        started = with_progress(
            parallel.run(_warmed_up, tasks, self.n_jobs), len(tasks), "Warming up"
        )
        states = dict(zip(keys, started, strict=True))
        rounds = list(slices(_iterations_to_keep(self.draws or MOST_DRAWS), 1, _ROUND))
        unseen = np.zeros((len(counts), self.chains, 0))
        for piece in with_progress(rounds, len(rounds), "Rounds of sampling, at most"):
            length = piece.stop - piece.start
            more = [(targets[key[0]], states[key], length, False) for key in keys]
            drawn = np.zeros((len(counts), self.chains, length))
            for (k, block), found in zip(
                keys, parallel.run(advance, more, self.n_jobs), strict=True
            ):
                states[k, block], drawn[k, block * _BLOCK : (block + 1) * _BLOCK] = found
            unseen = np.concatenate([unseen, drawn], axis=-1)
            kept = unseen[..., -(self.draws or _draws_kept(piece.stop)) :]
            if self.draws is None and all(map(has_converged, kept[occupied])):
                break
        converged = all(map(has_converged, kept[occupied]))
        return counts.sum(1)[:, None, None] + kept, converged
