"""The maximum over the coefficients and the covariance of the areas' effects."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from capturerecap.models.regression.huggins.areas.likelihood import Modes, find_modes, gradient
from capturerecap.models.regression.huggins.areas.sample import AreaSample
from capturerecap.models.regression.maximum import RegressionMaximum
from capturerecap.numerics.arrays import Array, ignore_float_errors
from capturerecap.numerics.tolerances import MAXITER
from capturerecap.progress import with_progress

# The search starts with independent effects of this standard deviation.
_FIRST_SPREAD = 0.5
# The step of a difference, in standard errors.
_STEP = 1e-3
# The search ends when its step is shorter than this many standard errors.
_NO_STEP = 1e-6
# No step moves an entry of L by more than this.
_LONGEST_STEP = 0.5
# After this many halvings a step is a billionth of its length, and the search has stalled.
_MOST_HALVINGS = 30
# A step may lose this share of the log likelihood, which is its rounding error.
_ROUNDING = 1e-12
# A standard deviation of log odds above this has no finite estimate, and the search is stopped.
_LARGEST_SPREAD = 6.0
# In the coordinates of the search, less curvature than this is taken for this much.
_LEAST_CURVATURE = 1e-6


class AreaMaximum(NamedTuple):
    """Where a search ended."""

    #: The coefficients, and then the lower triangle of L, row by row.
    theta: Array
    #: A square root of their covariance.
    cov_factor: Array
    #: The score of the penalty there, which is 0 if there is none.
    penalty_score: Array
    #: The greatest log likelihood, without any penalty.
    loglike: float
    converged: bool
    #: Whether the likelihood still rises as the areas are made to differ more.
    is_unbounded: bool


def split(theta: Array, lists: int) -> tuple[Array, Array]:
    """Return the coefficients and L. Any further axes of `theta` stay last."""
    rows, columns = np.tril_indices(lists)
    root = np.zeros((lists, lists, *theta.shape[1:]))
    root[rows, columns] = theta[-len(rows) :]
    return theta[: -len(rows)], root


def joined(beta: Array, root: Array) -> Array:
    """Undo `split`."""
    return np.append(beta, root[np.tril_indices(len(root))])


class _Point(NamedTuple):
    theta: Array
    modes: Modes
    value: float
    score: Array


class _Objective(NamedTuple):
    """The log likelihood, plus if `penalized` the log of each entry on L's diagonal.

    That penalty keeps the covariance off its boundary (Chung and others 2013).
    """

    sample: AreaSample
    penalized: bool

    def penalty(self, theta: Array) -> tuple[float, Array]:
        """Return the penalty and its score."""
        if not self.penalized:
            return 0.0, np.zeros(len(theta))
        beta, root = split(theta, self.sample.lists)
        diagonal = np.diagonal(root)
        return np.log(diagonal).sum(), joined(np.zeros(len(beta)), np.diag(1 / diagonal))

    def at(self, theta: Array, near: _Point | None = None) -> _Point:
        beta, root = split(theta, self.sample.lists)
        modes = find_modes(self.sample, beta, root, near and near.modes.standard)
        penalty, of_penalty = self.penalty(theta)
        score = joined(*gradient(self.sample, modes)) + of_penalty
        return _Point(theta, modes, float(modes.laplace.sum() + penalty), score)

    def whitened(self, point: _Point, directions: Array) -> Array:
        """Recombine some directions, so that the information along them is the identity."""
        falls = [
            point.score - self.at(point.theta + _STEP * direction, point).score
            for direction in with_progress(directions.T, directions.shape[1], "Standard errors")
        ]
        information = np.array(falls) @ directions / _STEP
        values, vectors = np.linalg.eigh((information + information.T) / 2)
        return directions @ vectors / np.sqrt(np.maximum(np.abs(values), _LEAST_CURVATURE))

    def _next_point(self, point: _Point, step: Array) -> tuple[_Point, float] | None:
        """Take as much of a step as does not lose, and say what share of it that is."""
        of_root = split(step, self.sample.lists)[1]
        share = min(1, _LONGEST_STEP / np.abs(of_root).max())
        least = point.value - _ROUNDING * (1 + abs(point.value))
        for _ in range(_MOST_HALVINGS):
            trial = self.at(point.theta + share * step, point)
            if trial.value >= least:
                return trial, share
            share /= 2
        return None

    def search(self, point: _Point, directions: Array, maxiter: int) -> tuple[_Point, bool]:
        """Climb by BFGS along whitened directions, and tell whether the maximum was reached."""
        identity = np.eye(directions.shape[1])
        inverse = identity
        for _ in with_progress(iter(range(maxiter)), None, "Steps of the search"):
            score = point.score @ directions
            step = inverse @ score
            if step @ score < _NO_STEP**2:
                return point, True
            found = None if _is_unbounded(point) else self._next_point(point, directions @ step)
            if found is None:
                break
            point, share = found
            step *= share
            fall = score - point.score @ directions
            if step @ fall > 0:
                left = identity - np.outer(step, fall) / (step @ fall)
                inverse = left @ inverse @ left.T + np.outer(step, step) / (step @ fall)
            else:
                # The likelihood is convex along this step, so a longer one is safe.
                inverse = 4 * inverse
        return point, False


def _is_unbounded(point: _Point) -> bool:
    return bool(np.linalg.norm(point.modes.root, axis=1).max() > _LARGEST_SPREAD)


@ignore_float_errors
def maximize(
    sample: AreaSample, without_effects: RegressionMaximum, penalized: bool, maxiter: int
) -> AreaMaximum:
    """Maximise the likelihood, with or without the penalty, from the fit without the effects.

    The coefficients move only in the directions in which that fit has standard errors. So one that
    is infinite there is left alone.
    """
    objective = _Objective(sample, penalized)
    point = objective.at(joined(without_effects.theta, _FIRST_SPREAD * np.eye(sample.lists)))
    of_root = np.eye(len(point.theta) - len(without_effects.theta)) / np.sqrt(sample.areas)
    directions = objective.whitened(point, linalg.block_diag(without_effects.cov_factor, of_root))
    point, converged = objective.search(point, directions, maxiter)
    cov_factor = objective.whitened(point, directions)
    greatest = point
    if penalized and converged:
        plain = _Objective(sample, penalized=False)
        greatest = plain.search(plain.at(point.theta, point), cov_factor, MAXITER)[0]
    return AreaMaximum(
        point.theta,
        cov_factor,
        objective.penalty(point.theta)[1],
        float(greatest.modes.laplace.sum()),
        converged or _is_unbounded(point),
        _is_unbounded(point),
    )
