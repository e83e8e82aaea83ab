"""The maximum of a regression's likelihood, which may lie at infinity."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from capturerecap.numerics.arrays import Array, qr_triangle, slices
from capturerecap.numerics.newton import newton_maximize
from capturerecap.numerics.tolerances import EQUAL

# With fewer entries in the model matrix, a fit is over before its progress would show.
_SLOW_ENTRIES = 10**6


class RegressionMaximum(NamedTuple):
    """Where a regression's likelihood is highest."""

    #: The coefficients. They stay finite: along a direction of separation they are far enough
    #: out for the probabilities to be 0 or 1 to ten digits.
    theta: Array
    #: For each coefficient: 0 if it has an estimate, ±inf under separation, NaN if any value fits.
    divergence: Array
    #: L, with cov = L L'.
    cov_factor: Array
    #: As columns, the directions in which the information is singular.
    null_space: Array
    loglike: float
    converged: bool
    #: Marks the coefficients that are on a bound, if any are. They still vary in `cov_factor`.
    on_bound: Array | None = None


class Derivatives(NamedTuple):
    """A log likelihood with its score and observed information."""

    loglike: float
    score: Array
    information: Array


def maximize_one(
    evaluate: Callable[[Array], Derivatives],
    newton_step: Callable[[Array, Derivatives], tuple[Array, float]],
    start: Array,
    maxiter: int,
    tolerance: float,
    entries: int,
) -> tuple[Array, Derivatives, bool]:
    """Run `newton_maximize` on one regression, whose model matrix has this many `entries`.

    Returns the coefficients, the derivatives there, and whether the search converged.
    """
    latest: list[Derivatives] = []

    def loglike(rows: Array, theta: Array) -> Array:
        latest[:] = [evaluate(theta[0])]
        return np.array([latest[0].loglike])

    def steps(rows: Array, theta: Array) -> tuple[Array, Array]:
        step, length = newton_step(theta[0], latest[0])
        return step[None], np.array([length])

    theta, converged = newton_maximize(
        loglike, steps, start[None], maxiter, tolerance, show_progress=entries > _SLOW_ENTRIES
    )
    return theta[0], latest[0], bool(converged[0])


def triangle_of(covariates: Array) -> Array:
    """Return R of the model matrix's QR factors, a slice at a time to avoid a copy."""
    triangle = np.zeros((0, len(covariates)))
    for rows in slices(covariates.shape[1], len(covariates), 2**22):
        triangle = qr_triangle(np.vstack([triangle, covariates[:, rows].T]))
    return triangle


def first_dependent(covariates: Array) -> int | None:
    """Return the first covariate that is a combination of those before it, if any."""
    triangle = triangle_of(covariates)
    left = np.zeros(len(covariates))
    left[: len(triangle)] = np.abs(np.diagonal(triangle))
    dependent = left <= EQUAL * np.linalg.norm(triangle, axis=0)
    return int(dependent.argmax()) if dependent.any() else None
