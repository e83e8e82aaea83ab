"""The maximum of the conditional likelihood, by Newton's method, separation included."""

from functools import partial

import numpy as np
from scipy import linalg, special

from capturerecap.models.regression.huggins.likelihood import Sample
from capturerecap.models.regression.maximum import (
    Derivatives,
    RegressionMaximum,
    maximize_one,
    triangle_of,
)
from capturerecap.numerics.arrays import Array, ignore_float_errors, largest_in_rows, slices
from capturerecap.numerics.space import ParameterSpace
from capturerecap.numerics.tolerances import MAXITER

# With an orthonormal model matrix, an eigenvalue of the information is about a mean of p (1 - p).
# It goes to zero along a direction in which the estimate is infinite. The search follows such a
# direction until the eigenvalue is below this, and the score along it is negligible too.
_LEAST_EIGENVALUE = 1e-12
# That score is negligible within this multiple of the least eigenvalue.
_NEGLIGIBLE_SCORE = 1e3
# At the maximum, an eigenvalue below this is zero.
_NULL_EIGENVALUE = 1e-10
# Those eigenvalues are in units of the least weight, taken as at least this share of the largest.
_LEAST_WEIGHT_SHARE = 1e-3
# A step that moves no log odds by this much is not worth another pass over the data.
_NO_STEP = 1e-7
# One that moves none by this much is the last.
_LAST_STEP = 1e-4
# No step moves a log odds by more than this, plus half the largest log odds so far.
_LONGEST_STEP = 4.0
# A coefficient is part of a singular direction if it moves the log odds this much along it.
_INVOLVED = 1e-3
# It is infinite, and not merely undetermined, if it has moved them this far.
_DIVERGED = 5


def whitened(sample: Sample) -> tuple[Sample, Array, float]:
    """Return a sample whose model matrix is orthonormal, the way back to theta, and a shift.

    Nothing after this depends on a covariate's scale or origin.
    """
    triangle = triangle_of(sample.covariates)
    covariates: Array = np.empty(sample.covariates.shape)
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
    floor = _LEAST_EIGENVALUE * unit

    def length_of(vector: Array) -> float:
        """Return the most that adding `vector` to the coefficients changes any log odds."""
        behavior = shift * abs(vector[-1]) if white.behavior else 0.0
        return np.abs(white.log_odds(vector)).max() + behavior

    def newton_step(theta: Array, at: Derivatives) -> tuple[Array, float]:
        values, vectors = np.linalg.eigh(at.information)
        scores = vectors.T @ at.score
        negligible = np.abs(scores) < _NEGLIGIBLE_SCORE * floor * np.sqrt(len(white.weights))
        finished = negligible & (np.abs(values) < floor)
        step = vectors @ np.where(finished, 0, scores / np.maximum(np.abs(values), floor))
        length = length_of(step)
        if length < _NO_STEP:
            return step, 0.0
        if length > _LONGEST_STEP:
            allowed = min(length, _LONGEST_STEP + length_of(theta) / 2)
            return step * allowed / length, allowed
        return step, length

    theta, at, converged = maximize_one(
        partial(white.evaluate, shift=shift),
        newton_step,
        rough_start(white),
        maxiter,
        _LAST_STEP,
        sample.covariates.size,
    )
    values, vectors = np.linalg.eigh(at.information)
    null = values < _NULL_EIGENVALUE * unit
    null_space = back @ (vectors[:, null] / [length_of(vector) for vector in vectors[:, null].T])
    # Size each coefficient by its effect on the log odds.
    effect = largest_in_rows(sample.covariates) @ np.abs(sample.maps).max(0)
    effect = np.append(effect, 1.0) if sample.behavior else effect
    involved = (np.abs(null_space) * effect[:, None]).max(1, initial=0) > _INVOLVED
    travelled = back @ vectors[:, null] @ (vectors[:, null].T @ theta)
    divergence = np.where(
        np.abs(travelled) * effect > _DIVERGED, np.copysign(np.inf, travelled), np.nan
    )
    return RegressionMaximum(
        back @ theta,
        np.where(involved, divergence, 0.0),
        back @ vectors[:, ~null] / np.sqrt(values[~null]),
        null_space,
        at.loglike,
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
