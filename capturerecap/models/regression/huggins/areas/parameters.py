"""The covariance of the areas' effects, as the standard deviations and correlations reported."""

import itertools
from collections.abc import Sequence

import numpy as np

from capturerecap.base.parameters import POSITIVE, Range
from capturerecap.models.regression.huggins.areas.maximum import AreaMaximum, split
from capturerecap.models.regression.maximum import RegressionMaximum
from capturerecap.numerics.arrays import Array, ignore_float_errors, ratio

_CORRELATION = Range(-1, 1, testable=True)
# With an entry this small on the diagonal of its Cholesky factor, a covariance is singular.
_SINGULAR = 1e-3
# The step of a central difference, in standard errors.
_STEP = 1e-4


def covariance_parameters(lists: Sequence[str]) -> list[tuple[str, Range]]:
    """Name the parameters, in order."""
    pairs = itertools.combinations(lists, 2)
    return [(f"sd[{name}]", POSITIVE) for name in lists] + [
        (f"corr[{first}:{second}]", _CORRELATION) for first, second in pairs
    ]


def covariance_in(params: Array, lists: int) -> Array:
    """Return the covariance that the last of the parameters describe."""
    own = params[-lists * (lists + 1) // 2 :]
    upper = np.zeros((lists, lists))
    upper[np.triu_indices(lists, 1)] = own[lists:]
    return (np.eye(lists) + upper + upper.T) * np.outer(own[:lists], own[:lists])


def _as_params(theta: Array, lists: int) -> Array:
    beta, root = split(theta, lists)
    spread = np.linalg.norm(root, axis=1)
    correlation = np.clip(ratio(root @ root.T, np.outer(spread, spread)), -1, 1)
    return np.concatenate([beta, spread, correlation[np.triu_indices(lists, 1)]])


@ignore_float_errors
def as_reported(
    found: AreaMaximum, without_effects: RegressionMaximum, lists: int
) -> RegressionMaximum:
    """Return a maximum in the model's parameters. Infinite coefficients are as without effects."""
    beta, root = split(found.theta, lists)
    added = len(found.theta) - len(beta)
    rises = [
        _as_params(found.theta + step, lists) - _as_params(found.theta - step, lists)
        for step in _STEP * found.cov_factor.T
    ]
    cov_factor = np.transpose(rises) / (2 * _STEP)
    on_bound = None
    if np.abs(np.diagonal(root)).min() < _SINGULAR:
        on_bound = np.arange(len(found.theta)) >= len(beta)
    return RegressionMaximum(
        _as_params(found.theta, lists),
        np.append(without_effects.divergence, np.full(added, np.nan if found.is_unbounded else 0)),
        cov_factor,
        np.pad(without_effects.null_space, ((0, added), (0, 0))),
        found.loglike,
        found.converged,
        on_bound,
    )
