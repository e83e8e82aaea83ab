"""Sample the latent-class posterior, with a block of chains in each array.

Gibbs sampling moves by about one part in the root of the count, so large tables mix slowly.
Each iteration therefore adds a Hamiltonian trajectory, which needs neither the classes nor f0.
The Gibbs sweep stays for what it does well: alpha, the nearly empty classes, and their order.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from capturerecap.models.many_lists.latent_class.likelihood import (
    ALPHA_RATE,
    ALPHA_SHAPE,
    LogPosterior,
)
from capturerecap.numerics.arrays import Array, ignore_float_errors

# The share of trajectories accepted, towards which the step size is tuned.
_ACCEPTANCE = 0.85
# The length of a trajectory: its steps times their size.
_TRAJECTORY = 5
# A trajectory has at least this many leapfrog steps,
_FEWEST_STEPS = 5
# and at most this many, which bounds the time of an iteration.
_MOST_STEPS = 200
# The standard deviation of a Metropolis proposal for log alpha.
_ALPHA_STEP = 1.5
# NumPy's Poisson and multinomial draws need a whole number.
_MOST_UNSEEN = 1e17


@dataclass
class Chains:
    """The state of a block of chains. `step` has a size for each stratum's equal share of them."""

    position: Array
    alpha: Array
    step: Array
    rng: np.random.Generator

    @classmethod
    def start(cls, target: LogPosterior, count: int, seed: Any, strata: int = 1) -> "Chains":
        """Start each chain from its own probabilities and weights, spread widely."""
        rng, (classes, lists) = np.random.default_rng(seed), (target.classes, target.flags.shape[1])
        observed = np.broadcast_to(target.counts.sum(0), count)
        shares = (target.flags.T @ target.counts + 0.5) / (observed + 1)
        log_odds = special.logit(shares[:, None] * rng.uniform(0.15, 0.9, count))
        log_odds = log_odds + rng.normal(0, 1, (lists, classes, count))
        position = np.concatenate(
            [log_odds.reshape(-1, count), rng.normal(0.5, 1, (classes - 1, count))]
        )
        return cls(position, np.ones(count), 2 / np.sqrt(observed[:: count // strata] + 16), rng)


def _log_gamma(rng: np.random.Generator, shape: Array) -> Array:
    """Draw the log of a gamma variate, which would underflow for a small shape."""
    return np.log(rng.standard_gamma(shape + 1)) - rng.standard_exponential(shape.shape) / shape


def _log_probability_of_sizes(sizes: Array, alpha: Array) -> Array:
    """Return the log probability of the classes' sizes, with the breaks integrated out."""
    later = np.cumsum(sizes[::-1], axis=0)[-2::-1]
    return (np.log(alpha) + special.betaln(1 + sizes[:-1], alpha + later)).sum(0)


def _reorder(rng: np.random.Generator, sizes: Array, captures: Array, alpha: Array) -> Array:
    """Try two swaps of the classes' labels, in place, and a step in alpha. Returns alpha."""
    classes, count = sizes.shape
    chains, current = np.arange(count), _log_probability_of_sizes(sizes, alpha)
    neighbour = rng.integers(classes - 1, size=count)
    for first, second in ((neighbour, neighbour + 1), rng.integers(classes, size=(2, count))):
        order = np.repeat(np.arange(classes)[:, None], count, axis=1)
        order[first, chains], order[second, chains] = second, first
        proposed = _log_probability_of_sizes(sizes[order, chains], alpha)
        taken = proposed - current > -rng.standard_exponential(count)
        order = np.where(taken, order, np.arange(classes)[:, None])
        sizes[:], captures[:] = (
            sizes[order, chains],
            np.take_along_axis(captures, order[:, None], 0),
        )
        current = np.where(taken, proposed, current)
    step = rng.normal(0, _ALPHA_STEP, count)
    moved = alpha * np.exp(step)
    gain = (
        _log_probability_of_sizes(sizes, moved)
        - current
        + ALPHA_SHAPE * step
        - ALPHA_RATE * (moved - alpha)
    )
    return np.where(gain > -rng.standard_exponential(count), moved, alpha)


def gibbs_sweep(target: LogPosterior, chains: Chains, swaps: bool = True) -> Array:
    """Make one sweep, in place, and return its draws of f0."""
    rng, (seen, unseen, any_list) = chains.rng, target.terms(chains.position)
    mean = rng.standard_gamma(target.counts.sum(0), len(any_list)) * unseen.sum(0) / any_list
    missed = rng.poisson(np.fmin(mean, _MOST_UNSEEN))
    members = rng.multinomial(target.counts.T.astype(np.int64), (seen / seen.sum(0)).T).T
    sizes = members.sum(1) + 1.0 * rng.multinomial(missed, (unseen / unseen.sum(0)).T).T
    captures = target.flags.T @ members
    if swaps and target.classes > 1:
        chains.alpha = _reorder(rng, sizes, captures, chains.alpha)
    later = np.cumsum(sizes[::-1], axis=0)[-2::-1]
    log_odds = np.log(
        rng.standard_gamma(1 + captures) / rng.standard_gamma(1 + sizes[:, None] - captures)
    )
    breaks = np.log(rng.standard_gamma(1 + sizes[:-1])) - _log_gamma(rng, chains.alpha + later)
    chains.position = np.concatenate([*np.swapaxes(log_odds, 0, 1), breaks])
    rate = ALPHA_RATE - special.log_expit(-breaks).sum(0)
    chains.alpha = rng.standard_gamma(ALPHA_SHAPE + target.classes - 1, len(missed)) / rate
    return missed


def _leapfrog(
    target: LogPosterior, chains: Chains, stride: Array, kick: Array, steps: Array
) -> tuple[Array, Array]:
    """Take each chain's number of `steps`, and return how far it went and its last stride.

    The momentum is held as the distance that it covers in one step. `kick` is the step squared.
    """
    rough = target.single
    start, stride, kick, alpha = (
        x.astype(np.float32) for x in (chains.position, stride, kick, chains.alpha)
    )
    position, last_position, last_stride = start.copy(), start.copy(), stride.copy()
    stride += kick / 2 * rough.gradient(position, alpha)
    moving, done = np.arange(len(steps)), 0
    for length in np.unique(steps):
        for _ in range(length - done):
            position += stride
            push = rough.gradient(position, alpha)
            push *= kick
            stride += push
        # The last push is a half. Chains that have further to go are written again later.
        last_position[:, moving], last_stride[:, moving] = position, stride - push / 2
        further, done = np.flatnonzero(steps[moving] > length), length
        position, stride, kick, alpha = (
            x.take(further, -1) for x in (position, stride, kick, alpha)
        )
        moving, rough = moving[further], rough.of_chains(further)
    return last_position - start, last_stride


def hamiltonian_step(target: LogPosterior, chains: Chains) -> Array:
    """Follow one trajectory in every chain, in place, and return each stratum's share accepted."""
    rng, alpha, count = chains.rng, chains.alpha, len(chains.alpha)
    usual = np.repeat(chains.step, count // len(chains.step))
    # The stiffness differs from place to place, so the step is drawn afresh.
    step = usual * np.exp(rng.uniform(-0.7, 0.3, count))
    steps = np.clip(_TRAJECTORY / usual, _FEWEST_STEPS, _MOST_STEPS).astype(int)
    momentum = rng.standard_normal(chains.position.shape)
    before = target.log_density(chains.position, alpha) - np.square(momentum).sum(0) / 2
    distance, stride = _leapfrog(target, chains, step * momentum, step**2, steps)
    position = chains.position + distance
    after = target.log_density(position, alpha) - np.square(stride / step).sum(0) / 2
    taken = np.isfinite(after) & (after - before > -rng.standard_exponential(count))
    chains.position = np.where(taken, position, chains.position)
    return taken.reshape(len(chains.step), -1).mean(1)


@ignore_float_errors
def advance(
    target: LogPosterior, chains: Chains, iterations: int, tune: bool
) -> tuple[Chains, Array]:
    """Run the chains on, and return them with their draws of f0, (chains, iterations)."""
    draws = np.empty((len(chains.alpha), iterations))
    for iteration in range(iterations):
        accepted = hamiltonian_step(target, chains)
        if tune:
            chains.step *= np.exp((accepted - _ACCEPTANCE) / np.sqrt(4 + iteration))
        draws[:, iteration] = gibbs_sweep(target, chains)
    return chains, draws
