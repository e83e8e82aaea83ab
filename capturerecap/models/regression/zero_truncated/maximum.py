"""Newton's method for one register, which recognises a maximum at infinity."""

import dataclasses

import numpy as np
from scipy import linalg, optimize, special

from capturerecap.models.regression.horvitz_thompson import Inclusion
from capturerecap.models.regression.maximum import (
    Derivatives,
    RegressionMaximum,
    maximize_one,
    triangle_of,
)
from capturerecap.models.regression.zero_truncated.likelihood import ROBUST, Register
from capturerecap.numerics.arrays import Array, ignore_float_errors, largest_in_rows
from capturerecap.numerics.tolerances import MAXITER

# The search stops when a step would gain under this share of one individual's log likelihood.
_LAST_GAIN = 1e-11
# A direction with under this share of one individual's information has none.
_NO_INFORMATION = 1e-7
# No step moves a log rate, or another parameter, by more than this.
_LONGEST_STEP = 3.0
# A quantity is part of a singular direction if it moves this much along it.
_INVOLVED = 0.01
# Where the information is singular, odds of being missed above this are infinite.
_INFINITE_ODDS = 1e7
# And those below this are zero.
_ZERO_ODDS = 1e-8
# The precision of a lower limit, in log f0.
_LIMIT_PRECISION = 1e-9


def rough_start(register: Register) -> tuple[Array, Array]:
    """Return a start with one rate for all, and what makes the model matrix orthonormal."""
    covariates, rows = register.covariates, len(register.weights)
    back = linalg.solve_triangular(triangle_of(covariates), np.eye(len(covariates))) * np.sqrt(rows)
    rate = max(np.average(register.times, weights=register.weights) - 1, 0.02)
    beta = (
        back
        @ back.T
        @ covariates.mean(1)
        * np.log(min(rate, 1) if register.family in ROBUST else rate)
    )
    extras = [-1.0] * len(register.extras)
    return np.append(beta, extras), linalg.block_diag(back, np.eye(len(extras)))


@ignore_float_errors
def maximize_register(register: Register, maxiter: int = MAXITER) -> RegressionMaximum:
    """Maximise the likelihood. Directions that keep moving with no information left diverge."""
    start, back = rough_start(register)
    width, unit = (
        len(register.covariates),
        max(register.weights.min(), _NO_INFORMATION * register.weights.sum()),
    )
    white = dataclasses.replace(register, covariates=back[:width, :width].T @ register.covariates)

    def newton_step(theta: Array, at: Derivatives) -> tuple[Array, float]:
        values, vectors = np.linalg.eigh(at.information)
        step = vectors @ (vectors.T @ at.score / np.maximum(np.abs(values), _LAST_GAIN * unit))
        if step @ at.score < _LAST_GAIN * unit:
            return step, 0.0
        of_log_rates = np.abs(step[:width] @ white.covariates).max()
        length = max(of_log_rates, np.abs(step[width:]).max(initial=0))
        allowed = min(length, _LONGEST_STEP)
        return step * allowed / length, allowed

    origin = np.linalg.solve(back, start)
    theta, (loglike, _, information), converged = maximize_one(
        white.evaluate, newton_step, origin, maxiter, 0.0, register.covariates.size
    )
    values, vectors = np.linalg.eigh(information)
    reach = np.maximum(
        largest_in_rows(vectors[:width].T @ white.covariates),
        np.abs(vectors[width:]).max(0, initial=0),
    )
    flat = values < _NO_INFORMATION * unit * reach**2
    null_space = back @ (vectors / reach)[:, flat]
    scale = np.append(largest_in_rows(register.covariates), np.ones(len(register.extras)))
    drift = back @ vectors[:, flat] @ vectors[:, flat].T @ (theta - origin) * scale
    moves = np.abs(null_space * scale[:, None]).max(1, initial=0) > _INVOLVED
    divergence = np.where(moves, np.where(np.abs(drift) > 1, np.copysign(np.inf, drift), np.nan), 0)
    cov_factor = back @ vectors[:, ~flat] / np.sqrt(values[~flat])
    return RegressionMaximum(back @ theta, divergence, cov_factor, null_space, loglike, converged)


@ignore_float_errors
def inclusion_in(register: Register, estimate: RegressionMaximum) -> Inclusion:
    """Return how many unseen individuals each seen one stands for."""
    log_odds, gradient = register.log_missed_odds(estimate.theta)
    odds = np.exp(log_odds)
    if estimate.null_space.size:
        moves = np.abs(estimate.null_space.T @ gradient).max(0) > _INVOLVED
        odds = np.where(
            odds < _ZERO_ODDS, 0, np.where(moves | (odds > _INFINITE_ODDS), np.inf, odds)
        )
    gradient *= np.where(np.isinf(odds), 0, odds)
    return Inclusion(odds, np.nan_to_num(gradient, copy=False))


@ignore_float_errors
def least_unseen(register: Register, best: RegressionMaximum, members: Array, z: float) -> float:
    """Return the least f0 of a group at which the log likelihood is within z²/2 of its supremum.

    `members` counts the group's individuals in each row. Given the parameters, f0 still varies
    as a sum of binomials, and the last factor is the first-order allowance for that.
    """
    start, back = rough_start(register)
    # In these coordinates a unit step is of the order of a standard error.
    back = back / np.sqrt(register.weights.sum())

    def log_unseen(point: Array) -> tuple[float, Array]:
        log_odds, gradient = register.log_missed_odds(start + back @ point)
        value = special.logsumexp(log_odds, b=members)
        shares = np.nan_to_num(members * np.exp(log_odds - value))
        return float(value), np.nan_to_num(gradient) @ shares @ back

    def spare(point: Array) -> float:
        return register.evaluate(start + back @ point).loglike - best.loglike + z * z / 2

    within_cutoff = {
        "type": "ineq",
        "fun": spare,
        "jac": lambda point: register.evaluate(start + back @ point).score @ back,
    }
    found = optimize.minimize(
        log_unseen,
        np.zeros(len(start)),
        jac=True,
        method="SLSQP",
        constraints=within_cutoff,
        options={"maxiter": MAXITER, "ftol": _LIMIT_PRECISION},
    )
    if not found.success:
        return 0.0
    odds = np.exp(register.log_missed_odds(start + back @ found.x)[0])
    unseen, variance = members @ odds, members @ (odds * (1 + odds))
    return float(np.nan_to_num(unseen * np.exp(-z * z * variance / unseen**2)))


def redraw_register(
    register: Register, estimate: RegressionMaximum, missed_odds: Array, rng: np.random.Generator
) -> tuple[Register, Array]:
    """Return a new register, and the row of the old that each of its rows comes from.

    Each old row stands for its weight over its probability of being seen, and keeps its count.
    """
    represented = register.weights * (1 + missed_odds)
    population = np.floor(represented + rng.random(len(represented))).astype(np.int64)
    seen = rng.binomial(population, 1 / (1 + missed_odds))
    rows = np.flatnonzero(seen)
    return register.take(rows, seen[rows].astype(float)), rows
