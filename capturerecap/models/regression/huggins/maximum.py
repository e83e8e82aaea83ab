"""The maximum of the conditional likelihood, by Newton's method, separation included."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from capturerecap.models.regression.huggins.likelihood import Sample
from capturerecap.numerics.arrays import Array, ignore_float_errors, largest_in_rows, slices
from capturerecap.numerics.space import ParameterSpace
from capturerecap.numerics.tolerances import EQUAL, MAXITER
from capturerecap.progress import with_progress

# In whitened coordinates an eigenvalue of the information is about a mean of
# p (1 - p). It goes to zero along a direction in which the estimate is infinite.
_STOP_AT, _NULL_BELOW = 1e-12, 1e-10
# Such a direction is left alone once its score is within this multiple of that floor.
_IDLE_SCORE = 1e3
_LEAST_WEIGHT_SHARE = 1e-3
# In log odds: a step below the first is not taken, and one below the second is the last.
_NO_STEP, _LAST_STEP = 1e-7, 1e-4
# In log odds: how much a coefficient moves along a flat direction if it is part of it,
# and how far it has gone if it is running off to infinity.
_INVOLVED, _RUNNING_OFF = 1e-3, 5
# With fewer entries in the design, a fit is over before its progress would show.
_SLOW_ENTRIES = 10**6


class RegressionMaximum(NamedTuple):
    """A maximum. `cov_factor` is a square root of the covariance; `null_space` spans what has none.

    `theta` stays finite: along a direction of separation it is far enough out for
    the probabilities to be 0 or 1 to ten digits. `divergence` is then ±inf (NaN if any
    value fits), and otherwise 0.
    """

    theta: Array
    divergence: Array
    cov_factor: Array
    null_space: Array
    loglike: float
    converged: bool


def triangle_of(covariates: Array) -> Array:
    """Return the R of the design's QR factors, a slice at a time so that no copy is made."""
    triangle = np.zeros((0, len(covariates)))
    for rows in slices(covariates.shape[1], len(covariates), 2**22):
        triangle = np.linalg.qr(np.vstack([triangle, covariates[:, rows].T]), mode="r")
    return triangle


def first_dependent(covariates: Array) -> int | None:
    """Return the first covariate that is a combination of those before it, if any."""
    triangle = triangle_of(covariates)
    left = np.zeros(len(covariates))
    left[: len(triangle)] = np.abs(np.diagonal(triangle))
    dependent = left <= EQUAL * np.linalg.norm(triangle, axis=0)
    return int(dependent.argmax()) if dependent.any() else None


def newton_steps(covariates: Array, maxiter: int) -> Iterable[int]:
    """Count the steps of a search, in sight if the design is large."""
    slow = covariates.size > _SLOW_ENTRIES
    return with_progress(iter(range(maxiter)), None, "Newton steps", None if slow else False)


def whitened(sample: Sample) -> tuple[Sample, Array, float]:
    """Return a sample whose design is orthonormal, the way back to theta, and a shift.

    Nothing after this depends on a covariate's scale or origin.
    """
    triangle = triangle_of(sample.covariates)
    covariates = np.empty(sample.covariates.shape)
    for rows in slices(covariates.shape[1], len(covariates), 2**22):
        covariates[:, rows] = linalg.solve_triangular(triangle, sample.covariates[:, rows], "T")
    lists, _, slopes = sample.maps.shape
    maps, second = np.linalg.qr((triangle @ sample.maps).reshape(-1, slopes))
    back = linalg.solve_triangular(second, np.eye(slopes))
    shift = 1 / np.sqrt(max(sample.before.sum(), 1)) if sample.behavior else 1.0
    if sample.behavior:
        back = linalg.block_diag(back, shift)
    white = Sample(
        covariates, sample.caught, sample.weights, maps.reshape(lists, -1, slopes), sample.behavior
    )
    return white, back, shift


def rough_start(sample: Sample) -> Array:
    """Start from Mt, roughly fitted."""
    totals, seen = sample.caught @ sample.weights, sample.weights.sum()
    size = 1.2 * seen
    for _ in range(60):
        size = seen / max(1 - np.prod(1 - totals / size), 0.01)
    probability = np.clip(totals / size, 0.005, 0.95)
    target = special.logit(probability)[:, None] * sample.covariates.sum(1)
    theta = target.ravel() @ sample.maps.reshape(target.size, -1)
    return np.append(theta, 0.0) if sample.behavior else theta


@ignore_float_errors
def maximize(sample: Sample, maxiter: int = MAXITER) -> RegressionMaximum:
    """Maximise the conditional likelihood by Newton's method."""
    white, back, shift = whitened(sample)
    # Rounding in the heaviest rows sets a floor too.
    unit = max(sample.weights.min(), _LEAST_WEIGHT_SHARE * sample.weights.max())
    floor = _STOP_AT * unit

    def reach(vector: Array) -> float:
        return np.abs(white.log_odds(vector)).max() + white.behavior * shift * abs(vector[-1])

    theta = rough_start(white)
    loglike, score, information = white.evaluate(theta, shift)
    converged = False
    for _ in newton_steps(sample.covariates, maxiter):
        values, vectors = np.linalg.eigh(information)
        along = vectors.T @ score
        idle = (np.abs(values) < floor) & (
            np.abs(along) < _IDLE_SCORE * floor * np.sqrt(len(white.weights))
        )
        step = vectors @ np.where(idle, 0, along / np.maximum(np.abs(values), floor))
        length = reach(step)
        if length < _NO_STEP:
            converged = True
            break
        if length > 4:
            step *= min(1, (4 + reach(theta) / 2) / length)
        for _halving in range(30):
            trial = white.evaluate(theta + step, shift)
            if trial[0] >= loglike - EQUAL * (abs(loglike) + 1):
                break
            step /= 2
        theta, (loglike, score, information) = theta + step, trial
        if length < _LAST_STEP:
            converged = True
            break

    values, vectors = np.linalg.eigh(information)
    null = values < _NULL_BELOW * unit
    null_space = vectors[:, null] / [reach(vector) for vector in vectors[:, null].T]
    # Size each coefficient by its effect on the log odds.
    effect = largest_in_rows(sample.covariates) @ np.abs(sample.maps).max(0)
    effect = np.append(effect, 1.0) if sample.behavior else effect
    involved = (np.abs(back @ null_space) * effect[:, None]).max(1, initial=0) > _INVOLVED
    travelled = back @ vectors[:, null] @ (vectors[:, null].T @ theta)
    divergence = np.where(
        np.abs(travelled) * effect > _RUNNING_OFF, np.copysign(np.inf, travelled), np.nan
    )
    cov_factor = back @ vectors[:, ~null] / np.sqrt(values[~null])
    return RegressionMaximum(
        back @ theta,
        np.where(involved, divergence, 0.0),
        cov_factor,
        back @ null_space,
        loglike,
        converged,
    )


def search_space(sample: Sample) -> tuple[ParameterSpace, Array]:
    """Return coordinates for a general optimiser, in which 1 is about one log odds, and a start."""
    white, back, _ = whitened(sample)
    scale = np.sqrt(sample.caught.size)
    # Scaled rows, so that a covariate's units do not make the system look singular.
    units = np.abs(back).max(1)
    unbounded = np.full(len(back), np.inf)
    space = ParameterSpace(
        -unbounded,
        unbounded,
        expand=lambda free: back @ free * scale,
        reduce=lambda theta: np.linalg.solve(back / units[:, None], theta / units) / scale,
    )
    return space, back @ rough_start(white)
