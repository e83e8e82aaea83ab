"""The conditional likelihood of Huggins and Alho, and the Horvitz-Thompson sum.

The log odds of list j for an individual with covariates x are ``x @ maps[j] @ theta``,
plus a last parameter if the individual was in an earlier list and the model has a
behavioural effect. Arrays over lists and individuals are (lists, individuals).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from capturerecap.estimation.arrays import Array, quiet, slices
from capturerecap.estimation.newton import MAXITER

# In whitened coordinates an eigenvalue of the information is about a mean of
# p (1 - p). It goes to zero along a direction in which the estimate is infinite.
_STOP_AT, _NULL_BELOW = 1e-12, 1e-10


def _logistic(eta: Array) -> tuple[Array, Array]:
    """Return the probability, and minus the log of its complement."""
    small = np.exp(-np.abs(eta))
    softplus = np.maximum(eta, 0) + np.log1p(small)
    return np.exp(eta - softplus), softplus


def _lift(eta: Array) -> Array:
    """Return what to add to log odds so low that they would underflow.

    Below -40, only their differences affect a probability given being seen.
    """
    return np.maximum(-40 - eta.max(0), 0)


@dataclass(frozen=True)
class Sample:
    """The individuals seen, and the model's structure."""

    covariates: Array
    caught: Array
    weights: Array
    maps: Array
    behavior: bool

    @cached_property
    def before(self) -> Array:
        """Mark, for each list, who was in an earlier one."""
        earlier = np.zeros(self.caught.shape, dtype=bool)
        earlier[1:] = np.logical_or.accumulate(self.caught[:-1], axis=0)
        return earlier

    def log_odds(self, theta: Array, rows: slice = slice(None)) -> Array:
        """Return the log odds of a first capture."""
        return (self.maps @ theta[: self.maps.shape[2]]) @ self.covariates[:, rows]

    def carry(self, by_list: Array, rows: slice = slice(None)) -> Array:
        """Turn derivatives in each list's log odds into each individual's in theta."""
        covariates = self.covariates[:, rows]
        flat = (by_list[:, None, :] * covariates).reshape(-1, covariates.shape[1])
        return self.maps.reshape(len(flat), -1).T @ flat

    def evaluate(self, theta: Array, shift: float = 1.0) -> tuple[float, Array, Array]:
        """Return the log likelihood, score and information; behaviour is ``shift * theta[-1]``."""
        lists, width, slopes = self.maps.shape
        loglike, score = 0.0, np.zeros(len(theta))
        information = np.zeros((len(theta),) * 2)
        by_list, squares = np.zeros((2, lists, width)), np.zeros((lists, width, width))
        for rows in slices(len(self.weights), lists * width, 2**16):
            x, y, w = self.covariates[:, rows], self.caught[:, rows], self.weights[rows]
            eta = self.log_odds(theta, rows)
            lift = _lift(eta)
            actual, actual_softplus = first, softplus = _logistic(eta + lift)
            total = softplus.sum(0)
            seen = -np.expm1(-total)
            missed_odds = np.exp(-total) / seen
            if self.behavior:
                before = self.before[:, rows] * shift
                eta = eta + theta[-1] * before
                actual, actual_softplus = _logistic(eta)
            loglike += w @ ((y * eta - actual_softplus).sum(0) - np.log(seen) + lift)
            residual, spread = w * (y - actual), w * actual * (1 - actual)
            hidden = first * (w * missed_odds)
            by_list[0] += (residual - hidden) @ x.T
            squares += ((spread + hidden * (1 - first))[:, None, :] * x) @ x.T
            joint = self.carry(first * np.sqrt(w * missed_odds / seen), rows)
            information[:slopes, :slopes] -= joint @ joint.T
            if self.behavior:
                score[-1] += (residual * before).sum()
                by_list[1] += (spread * before) @ x.T
                information[-1, -1] += shift * (spread * before).sum()
        score[:slopes], cross = by_list.reshape(2, -1) @ self.maps.reshape(-1, slopes)
        information[:slopes, :slopes] += (np.swapaxes(self.maps, 1, 2) @ squares @ self.maps).sum(0)
        if self.behavior:
            information[-1, :-1] = information[:-1, -1] = cross
        return float(loglike), score, information


class Estimate(NamedTuple):
    """A maximum. `root` is a square root of the covariance; `loose` spans what has none.

    `theta` stays finite: along a direction of separation it is far enough out for
    the probabilities to be 0 or 1 to ten digits. `drift` is then ±inf (NaN if any
    value fits), and otherwise 0.
    """

    theta: Array
    drift: Array
    root: Array
    loose: Array
    loglike: float
    converged: bool


def first_dependent(covariates: Array) -> int | None:
    """Return the first covariate that is a combination of those before it, if any."""
    triangle = np.linalg.qr(covariates.T, mode="r")
    left = np.zeros(len(covariates))
    left[: len(triangle)] = np.abs(np.diagonal(triangle))
    dependent = left <= 1e-12 * np.linalg.norm(triangle, axis=0)
    return int(dependent.argmax()) if dependent.any() else None


def _whitened(sample: Sample) -> tuple[Sample, Array, float]:
    """Return a sample whose design is orthonormal, the way back to theta, and a shift.

    Nothing after this depends on a covariate's scale or origin.
    """
    basis, triangle = linalg.qr(sample.covariates.T, mode="economic", check_finite=False)
    lists, _, slopes = sample.maps.shape
    maps, second = np.linalg.qr((triangle @ sample.maps).reshape(-1, slopes))
    back = linalg.solve_triangular(second, np.eye(slopes))
    shift = 1 / np.sqrt(max(sample.before.sum(), 1)) if sample.behavior else 1.0
    if sample.behavior:
        back = linalg.block_diag(back, shift)
    covariates = np.ascontiguousarray(basis.T)
    white = Sample(
        covariates, sample.caught, sample.weights, maps.reshape(lists, -1, slopes), sample.behavior
    )
    return white, back, shift


def _start(sample: Sample) -> Array:
    """Start from Mt, roughly fitted."""
    totals, seen = sample.caught @ sample.weights, sample.weights.sum()
    size = 1.2 * seen
    for _ in range(60):
        size = seen / max(1 - np.prod(1 - totals / size), 0.01)
    chance = np.clip(totals / size, 0.005, 0.95)
    target = np.log(chance / (1 - chance))[:, None] * sample.covariates.sum(1)
    theta = target.ravel() @ sample.maps.reshape(target.size, -1)
    return np.append(theta, 0.0) if sample.behavior else theta


@quiet
def maximise(sample: Sample, maxiter: int = MAXITER) -> Estimate:
    """Maximise the conditional likelihood by Newton's method."""
    white, back, shift = _whitened(sample)
    # Rounding in the heaviest rows sets a floor too.
    unit = max(sample.weights.min(), 1e-3 * sample.weights.max())
    floor = _STOP_AT * unit

    def reach(vector: Array) -> float:
        return np.abs(white.log_odds(vector)).max() + white.behavior * shift * abs(vector[-1])

    theta = _start(white)
    loglike, score, information = white.evaluate(theta, shift)
    converged = False
    for _ in range(maxiter):
        values, vectors = np.linalg.eigh(information)
        along = vectors.T @ score
        idle = (np.abs(values) < floor) & (
            np.abs(along) < 1e3 * floor * np.sqrt(len(white.weights))
        )
        step = vectors @ np.where(idle, 0, along / np.maximum(np.abs(values), floor))
        length = reach(step)
        if length < 1e-7:
            converged = True
            break
        if length > 4:
            step *= min(1, (4 + reach(theta) / 2) / length)
        for _halving in range(30):
            trial = white.evaluate(theta + step, shift)
            if trial[0] >= loglike - 1e-12 * abs(loglike) - 1e-12:
                break
            step /= 2
        theta, (loglike, score, information) = theta + step, trial
        if length < 1e-4:
            converged = True
            break

    values, vectors = np.linalg.eigh(information)
    null = values < _NULL_BELOW * unit
    loose = vectors[:, null] / [reach(vector) for vector in vectors[:, null].T]
    # Size each coefficient by its effect on the log odds.
    effect = np.abs(sample.covariates).max(1) @ np.abs(sample.maps).max(0)
    effect = np.append(effect, 1.0) if sample.behavior else effect
    involved = (np.abs(back @ loose) * effect[:, None]).max(1, initial=0) > 1e-3
    travelled = back @ vectors[:, null] @ (vectors[:, null].T @ theta)
    drift = np.where(np.abs(travelled) * effect > 5, np.copysign(np.inf, travelled), np.nan)
    root = back @ vectors[:, ~null] / np.sqrt(values[~null])
    return Estimate(
        back @ theta, np.where(involved, drift, 0.0), root, back @ loose, loglike, converged
    )


class Inclusion(NamedTuple):
    """Each individual's odds of being missed (inf if unbounded), and their gradient in theta."""

    missed_odds: Array
    gradient: Array


@quiet
def inclusion(sample: Sample, estimate: Estimate) -> Inclusion:
    """Return how many unseen individuals each seen one stands for."""
    eta = sample.log_odds(estimate.theta)
    lift = _lift(eta)
    first, softplus = _logistic(eta + lift)
    odds = 1 / np.expm1(softplus.sum(0))
    slopes = sample.maps.shape[2]
    log_gradient = np.zeros((len(estimate.theta), len(odds)))
    for rows in slices(len(odds), sample.maps[..., 0].size, 2**16):
        log_gradient[:slopes, rows] = sample.carry(first[:, rows] * odds[rows], rows)
    odds *= np.exp(lift)
    if estimate.loose.size:
        unbounded = (np.abs(estimate.loose.T @ log_gradient).max(0) > 1e-4) | (odds > 1e9)
        log_gradient[:, unbounded] = 0
        odds = np.where(unbounded, np.inf, np.where(odds < 1e-8, 0.0, odds))
    return Inclusion(odds, -log_gradient * (1 + np.where(np.isinf(odds), 0, odds)))


@quiet
def horvitz_thompson(
    sample: Sample, estimate: Estimate, chances: Inclusion, groups: Array
) -> tuple[Array, Array, Array, Array]:
    """Return, for each numbered group: observed, unseen, their variance, and if it is unbounded.

    The unseen and the variance leave out the individuals who make it unbounded.
    """
    odds, gradient = chances
    infinite = np.isinf(odds)
    odds = np.where(infinite, 0, odds)

    def total(values: Array | float) -> Array:
        return np.bincount(groups, sample.weights * values)

    from_theta = np.square(estimate.root.T @ np.array([total(row) for row in gradient])).sum(0)
    return total(1.0), total(odds), total(odds * (1 + odds)) + from_theta, total(infinite) > 0


@quiet
def chances(log_odds: Array, behaviour: float = 0.0) -> Array:
    """Return capture probabilities, those at a limit exactly 0 or 1."""
    first = _logistic(log_odds + behaviour)[0]
    return np.where(np.abs(first - 0.5) > 0.5 - 1e-10, np.round(first), first)


@quiet
def expected_given_seen(sample: Sample, estimate: Estimate) -> Array:
    """Return the chance of being in each list, given being in at least one."""
    eta = sample.log_odds(estimate.theta)
    first, softplus = _logistic(eta + _lift(eta))
    again = _logistic(eta + estimate.theta[-1])[0] if sample.behavior else first
    earlier = -np.expm1(-(np.cumsum(softplus, axis=0) - softplus))
    return (earlier * again + (1 - earlier) * first) / -np.expm1(-softplus.sum(0))


def redraw(sample: Sample, estimate: Estimate, rng: np.random.Generator) -> Sample:
    """Draw the lists anew from the estimated population, each row standing for w/pi people."""
    represented = sample.weights * (1 + inclusion(sample, estimate).missed_odds)
    count = np.floor(represented + rng.random(len(represented))).astype(np.int64)
    eta, behaviour = sample.log_odds(estimate.theta), estimate.theta[-1] * sample.behavior
    rows, caught = np.arange(len(count)), np.zeros((0, len(count)), dtype=bool)
    for by_row in eta:
        taken = rng.binomial(count, chances(by_row[rows] + behaviour * caught.any(0)))
        count = np.concatenate([taken, count - taken])
        caught = np.vstack([np.tile(caught, 2), np.repeat([True, False], len(rows))])[:, count > 0]
        rows, count = np.tile(rows, 2)[count > 0], count[count > 0]
    seen = caught.any(0)
    return Sample(
        sample.covariates[:, rows[seen]],
        caught[:, seen],
        1.0 * count[seen],
        sample.maps,
        sample.behavior,
    )


@quiet
def total_size(sample: Sample) -> float:
    """Estimate N alone: inf if unbounded, NaN if the design has lost a term."""
    if not len(sample.weights) or first_dependent(sample.covariates) is not None:
        return np.nan
    return float(sample.weights @ (1 + inclusion(sample, maximise(sample)).missed_odds))
