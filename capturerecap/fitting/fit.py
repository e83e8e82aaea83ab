"""The estimates for a batch of tables, as every way of fitting returns them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from capturerecap.numerics.arrays import Array, sum_over
from capturerecap.numerics.covariance import Covariance
from capturerecap.numerics.status import BOUND, FREE, UNDETERMINED
from capturerecap.numerics.tolerances import CERTAIN_PROBABILITY, ZERO_PROBABILITY

# The parts of a covariance that have an axis for the batch.
_BY_TABLE = ("blocks", "loadings", "core")


class UnbiasedSizes(NamedTuple):
    """Sizes with their leading bias removed, (batch, strata), and their covariance.

    One may be below the number observed: raising it would bring a bias back into sums.
    """

    size: Array
    covariance: Covariance


@dataclass
class Fit:
    """Estimates for a batch of tables. The strata's sizes are the first parameters."""

    params: Array
    status: Array
    covariance: Covariance
    expected: Array
    loglike: Array
    k_params: Array
    extra: dict[str, Array] = field(default_factory=dict)

    @property
    def size(self) -> Array:
        """Return N, (batch, strata)."""
        return self.params[:, : self.expected.shape[1]]

    def take(self, tables: Array) -> "Fit":
        """Select tables of the batch."""
        parts = {name: getattr(self.covariance, name)[tables] for name in _BY_TABLE}
        return Fit(
            self.params[tables],
            self.status[tables],
            self.covariance._replace(**parts),
            self.expected[tables],
            self.loglike[tables],
            self.k_params[tables],
            {name: value[tables] for name, value in self.extra.items()},
        )

    @classmethod
    def joined(cls, fits: Sequence["Fit"]) -> "Fit":
        """Make one batch of several, with the extras that they all have."""
        first = fits[0]
        if len(fits) == 1:
            return first
        parts = {
            name: np.concatenate([getattr(fit.covariance, name) for fit in fits])
            for name in _BY_TABLE
        }
        shared = [name for name in first.extra if all(name in fit.extra for fit in fits)]
        return cls(
            covariance=first.covariance._replace(**parts),
            extra={name: np.concatenate([fit.extra[name] for fit in fits]) for name in shared},
            **{
                name: np.concatenate([getattr(fit, name) for fit in fits])
                for name in ("params", "status", "expected", "loglike", "k_params")
            },
        )

    def size_std_errors(self, groups: list[Array]) -> Array:
        """Return the standard error of each group's size: NaN on a bound, inf if undetermined."""
        status = self.status[:, : self.expected.shape[1]]
        errors = np.sqrt(self.covariance.of_sizes(groups))
        errors[sum_over(1 * (status != BOUND), groups) == 0] = np.nan
        errors[sum_over(1 * (status == UNDETERMINED), groups) > 0] = np.inf
        return errors


def index_by_parameter(strata: int, width: int) -> Array:
    """Index `width` parameters a stratum: all the first ones, then all the second."""
    return np.arange(strata * width).reshape(width, strata).T


def probability_status(probabilities: Array) -> Array:
    """Mark the probabilities that are 0 or 1."""
    return np.where(
        (probabilities < ZERO_PROBABILITY) | (probabilities > CERTAIN_PROBABILITY), BOUND, FREE
    )


def infinite_where_flat(estimate: Array, counts: Array) -> Array:
    """Replace 0/0, where any size fits as well, by inf; by 0 in an empty stratum."""
    flat = np.isnan(estimate)
    if flat.any():
        estimate[flat] = np.where(counts[flat].any(-1), np.inf, 0.0)
    return estimate
