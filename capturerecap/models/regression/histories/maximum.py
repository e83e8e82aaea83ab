"""The maximum of the conditional likelihood, by Newton's method, separation included."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from capturerecap.models.regression.histories.sample import Bounds, HistorySample
from capturerecap.models.regression.histories.whitening import starts_of, whitened
from capturerecap.models.regression.maximum import Derivatives, RegressionMaximum, maximize_one
from capturerecap.numerics.arrays import Array, ignore_float_errors, largest_in_rows
from capturerecap.numerics.tolerances import MAXITER, SAME_LOSS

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
# A whitened coefficient this near its bound is on it.
_AT_BOUND = 1e-9
# A search on the negative side of a kink stops here, so that its derivatives are that side's.
_BELOW_ZERO = -1e-10
# With several starts and over twice this many rows, each start is tried on this many first.
_TRIAL_ROWS = 3000
# The maxima found there are followed up if their log likelihoods are within this of the best.
_RIVAL = 10.0
# Two of them are the same if no predictor differs by this much.
_SAME_MAXIMUM = 0.1


class LocalMaximum(NamedTuple):
    """Where a search in whitened coordinates ended."""

    theta: Array
    at: Derivatives
    converged: bool


def _unit_weight(sample: HistorySample) -> float:
    # Rounding in the heaviest rows sets a floor too.
    return float(max(sample.weights.min(), _LEAST_WEIGHT_SHARE * sample.weights.max()))


def _length_of(sample: HistorySample, vector: Array) -> float:
    """Return the most that adding `vector` to the coefficients changes any predictor."""
    return float(np.abs(sample.predictors(vector)).max())


def _movable(white: HistorySample, held: Array | None) -> Array:
    """Return, as orthonormal columns, the directions of a search. The bounded ones come last."""
    low, high = white.ranges
    directions = np.eye(len(low))[:, low < high]
    if held is None:
        return directions
    free = int(np.isinf(low).sum())
    others = directions[:, :free] @ linalg.null_space(held[None, :free])
    return np.hstack([others, directions[:, free:]])


def _newton_search(
    white: HistorySample, start: Array, maxiter: int, held: Array | None, tolerance: float
) -> LocalMaximum:
    """Search within the bounds, across which the likelihood must be smooth."""
    floor = _LEAST_EIGENVALUE * _unit_weight(white)
    directions = _movable(white, held)
    low, high = white.ranges
    # For each direction, the coefficient that it moves, if that is a bounded one.
    moved = np.abs(directions).argmax(0)
    # A rough search takes its last step without another pass over the data.
    unchecked: list[Array] = []

    def newton_step(theta: Array, at: Derivatives) -> tuple[Array, float]:
        score = at.score @ directions
        room_below = (low - theta)[moved]
        room_above = (high - theta)[moved]
        is_stuck = np.where(score < 0, room_below > -_AT_BOUND, room_above < _AT_BOUND)
        own = directions[:, ~is_stuck]
        values, vectors = np.linalg.eigh(own.T @ at.information @ own)
        scores = vectors.T @ score[~is_stuck]
        negligible = np.abs(scores) < _NEGLIGIBLE_SCORE * floor * np.sqrt(len(white.weights))
        scores[negligible & (np.abs(values) < floor)] = 0
        roots = np.sqrt(np.maximum(np.abs(values), floor))
        step = vectors @ (scores / roots**2)
        room = room_below[~is_stuck], room_above[~is_stuck]
        if (step < room[0]).any() or (step > room[1]).any():
            step = optimize.lsq_linear(roots[:, None] * vectors.T, scores / roots, room, "bvls").x
        step = own @ step
        length = _length_of(white, step)
        if length < _NO_STEP:
            return step, 0.0
        if tolerance > _LAST_STEP and length < tolerance:
            unchecked.append(step)
            return step, 0.0
        if length > _LONGEST_STEP:
            allowed = min(length, _LONGEST_STEP + _length_of(white, theta) / 2)
            return step * allowed / length, allowed
        return step, length

    def evaluate(theta: Array) -> Derivatives:
        # Rounding must not carry a coefficient over its bound.
        return white.evaluate(np.clip(theta, low, high))

    theta, at, converged = maximize_one(
        evaluate, newton_step, start, maxiter, tolerance, white.covariates.size
    )
    for step in unchecked:
        theta = theta + step
        at = at._replace(loglike=at.loglike + step @ (at.score - at.information @ step / 2))
    return LocalMaximum(np.clip(theta, low, high), at, converged)


def local_maximum(
    white: HistorySample,
    start: Array,
    maxiter: int = MAXITER,
    held: Array | None = None,
    tolerance: float = _LAST_STEP,
) -> LocalMaximum:
    """Search from one start. ``held @ theta``, of the unbounded coefficients, stays as it is there.

    A coefficient with a kink at 0 keeps its sign. If it ends at 0, the other sign is tried.
    """
    low, high = white.ranges
    has_kink = np.isfinite(low) & (low < 0) & (high > 0)
    is_negative = has_kink & (start < 0)
    best = None
    while True:
        side = Bounds(
            np.where(has_kink & ~is_negative, 0, low), np.where(is_negative, _BELOW_ZERO, high)
        )
        found = _newton_search(
            replace(white, bounds=side), np.clip(start, *side), maxiter, held, tolerance
        )
        if best is not None and not found.at.loglike > best.at.loglike + SAME_LOSS:
            return best
        best = found
        start = found.theta
        at_kink = has_kink & (np.abs(start) < _AT_BOUND)
        if not at_kink.any():
            return best
        is_negative = is_negative ^ at_kink


def _promising(white: HistorySample, starts: list[Array], maxiter: int) -> list[Array]:
    """Try the starts on some of the rows, and return the different maxima that they reach."""
    count = len(white.weights)
    if len(starts) == 1 or count <= 2 * _TRIAL_ROWS:
        return starts
    rows = np.random.default_rng(0).choice(count, _TRIAL_ROWS, replace=False)
    some = white.take(rows, white.weights[rows])
    trials = [local_maximum(some, start, maxiter, tolerance=_SAME_MAXIMUM / 10) for start in starts]
    least = _NULL_EIGENVALUE * _unit_weight(some)
    # So few rows may put a maximum at infinity, from where no search returns.
    if any(np.abs(np.linalg.eigvalsh(trial.at.information)).min() < least for trial in trials):
        return starts
    best = max(trial.at.loglike for trial in trials)
    kept: list[Array] = []
    for trial in trials:
        is_new = all(_length_of(some, trial.theta - other) > _SAME_MAXIMUM for other in kept)
        if is_new and trial.at.loglike > best - _RIVAL * _unit_weight(some):
            kept.append(trial.theta)
    return kept


def _factor_with_bounded(white: HistorySample, found: LocalMaximum, directions: Array) -> Array:
    """Return a square root of the covariance, in which coefficients on a bound still vary.

    Holding them fixed would lose coverage. On a bound the observed information need not be positive
    definite, and then the expected one is used.
    """
    least = _NULL_EIGENVALUE * _unit_weight(white)
    values, vectors = np.linalg.eigh(directions.T @ found.at.information @ directions)
    if values.min() < least:
        expected = white.information_under(found.theta, found.theta)
        values, vectors = np.linalg.eigh(directions.T @ expected @ directions)
    return directions @ vectors[:, values > least] / np.sqrt(values[values > least])


def described(
    sample: HistorySample,
    white: HistorySample,
    back: Array,
    found: LocalMaximum,
    held: Array | None = None,
) -> RegressionMaximum:
    """Return a maximum in the sample's own coefficients, with its covariance and any divergence."""
    theta = back @ found.theta
    on_bound = np.zeros(len(theta), dtype=bool)
    kinks = np.where(np.isfinite(sample.ranges.low), 0, np.inf)
    for bound, scaled in (*zip(sample.ranges, white.ranges, strict=True), (kinks, kinks)):
        is_there = np.abs(found.theta - scaled) < _AT_BOUND
        theta[is_there] = bound[is_there]
        on_bound |= is_there
    directions = _movable(white, held)
    is_stuck = directions[on_bound].any(0)
    inside = directions[:, ~is_stuck]
    values, vectors = np.linalg.eigh(inside.T @ found.at.information @ inside)
    vectors = inside @ vectors
    null = values < _NULL_EIGENVALUE * _unit_weight(white)
    flat = vectors[:, null]
    null_space = back @ (flat / [_length_of(white, vector) for vector in flat.T])
    # Size each coefficient by its effect on the predictors.
    effect = largest_in_rows(sample.covariates) @ np.abs(sample.maps).max(0)
    involved = (np.abs(null_space) * effect[:, None]).max(1, initial=0) > _INVOLVED
    travelled = back @ flat @ (flat.T @ found.theta)
    divergence = np.where(
        np.abs(travelled) * effect > _DIVERGED, np.copysign(np.inf, travelled), np.nan
    )
    cov_factor = vectors[:, ~null] / np.sqrt(values[~null])
    if is_stuck.any():
        varying = np.hstack([vectors[:, ~null], directions[:, is_stuck]])
        cov_factor = _factor_with_bounded(white, found, varying)
    return RegressionMaximum(
        theta,
        np.where(involved, divergence, 0.0),
        back @ cov_factor,
        null_space,
        found.at.loglike,
        found.converged,
        on_bound if on_bound.any() else None,
    )


@ignore_float_errors
def maximize(sample: HistorySample, maxiter: int = MAXITER) -> RegressionMaximum:
    """Maximise the conditional likelihood, from each of the family's starts."""
    white, back = whitened(sample)
    starts = _promising(white, starts_of(white), maxiter)
    best = local_maximum(white, starts[0], maxiter)
    for start in starts[1:]:
        found = local_maximum(white, start, maxiter)
        if found.at.loglike > best.at.loglike + SAME_LOSS:
            best = found
    return described(sample, white, back, best)
