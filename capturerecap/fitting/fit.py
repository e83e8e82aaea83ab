"""The estimates for a batch of tables, as every estimator returns them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from capturerecap.numerics.arrays import Array, any_over
from capturerecap.numerics.covariance import Covariance, SparseCovariance
from capturerecap.numerics.status import BOUND, FREE, UNDETERMINED
from capturerecap.numerics.tolerances import CERTAIN_PROBABILITY, ZERO_PROBABILITY
from capturerecap.storage import State, Stored


class UnbiasedSizes(NamedTuple):
    """Sizes with their leading bias removed, (batch, strata), and their covariance.

    One may be below the number observed: raising it would bring a bias back into sums.
    """

    size: Array
    covariance: Covariance


class LocalMaxima(NamedTuple):
    """The local maxima of each stratum's likelihood, where there can be several."""

    #: f0 at each maximum, (batch, strata, maxima).
    unseen: Array
    #: The loss there, of the same shape.
    loss: Array
    #: Points from which a later search can start, (batch, strata, starts, parameters).
    starts: Array


class OptimizerReport(NamedTuple):
    """What a general optimiser says of its search on one table."""

    #: How far it stopped below the highest log likelihood known.
    shortfall: float
    #: Its part of ``mle_retvals``, such as the iterations.
    retvals: dict[str, int | Array]


@dataclass
class Fit(Stored, kind="Fit"):
    """Estimates for a batch of tables. The strata's sizes are the first parameters."""

    #: (batch, parameters).
    params: Array
    #: Each parameter's status; see `numerics.status`.
    status: Array
    covariance: Covariance
    #: The fitted counts, (batch, strata, cells).
    expected: Array
    #: (batch,); NaN for an estimator with no likelihood.
    loglike: Array
    #: The number of parameters estimated, (batch,).
    k_params: Array
    #: Whether each search converged, (batch,). A closed form always has.
    converged: Array = field(default_factory=lambda: np.array(True))
    #: f0, (batch, strata). At census sizes, N less the number observed would lose its digits.
    unseen: Array | None = None
    local_maxima: LocalMaxima | None = None
    #: Posterior draws of the sizes, (batch, strata, chains, draws).
    draws: Array | None = None
    #: The maximum in a general optimiser's coordinates, (batch, free parameters).
    coordinates: Array | None = None
    optimizer: OptimizerReport | None = None
    #: Under a design, the sizes without the bounds that the estimator imposes, (batch, strata).
    unconstrained_size: Array | None = None

    def __post_init__(self) -> None:
        if self.converged.ndim == 0:
            self.converged = np.full(len(self.params), self.converged)

    @property
    def size(self) -> Array:
        """Return N, (batch, strata)."""
        return self.params[:, : self.expected.shape[1]]

    def take(self, tables: Array) -> "Fit":
        """Select tables of the batch."""
        return _combined([self], lambda arrays: arrays[0][tables])

    @staticmethod
    def joined(fits: Sequence["Fit"]) -> "Fit":
        """Make one batch of several."""
        return fits[0] if len(fits) == 1 else _combined(fits, np.concatenate)

    def size_std_errors(self, groups: list[Array]) -> Array:
        """Return the standard error of each group's size: NaN on a bound, inf if undetermined."""
        status = self.status[:, : self.expected.shape[1]]
        errors = np.sqrt(self.covariance.of_sizes(groups))
        errors[~any_over(status != BOUND, groups)] = np.nan
        errors[any_over(status == UNDETERMINED, groups)] = np.inf
        return errors

    def _state(self) -> State:
        # The keys, and the order within each tuple, are the saved format. Names are free to change.
        covariance = self.covariance
        return {
            "params": self.params,
            "status": self.status,
            "covariance": (
                covariance.param_index,
                covariance.blocks,
                covariance.loadings,
                covariance.core,
                covariance.piece,
                covariance.cov_factor,
            ),
            "added_covariance": covariance.added and covariance.added.state(),
            "expected": self.expected,
            "loglike": self.loglike,
            "k_params": self.k_params,
            "converged": self.converged,
            "unseen": self.unseen,
            "local_maxima": self.local_maxima and tuple(self.local_maxima),
            "draws": self.draws,
            "coordinates": self.coordinates,
            "optimizer": self.optimizer and tuple(self.optimizer),
            "unconstrained_size": self.unconstrained_size,
        }

    @classmethod
    def _from_state(cls, state: State) -> "Fit":
        added = state["added_covariance"] and SparseCovariance.from_state(state["added_covariance"])
        return Fit(
            params=state["params"],
            status=state["status"],
            covariance=Covariance(*state["covariance"])._replace(added=added),
            expected=state["expected"],
            loglike=state["loglike"],
            k_params=state["k_params"],
            converged=state["converged"],
            unseen=state["unseen"],
            local_maxima=state["local_maxima"] and LocalMaxima(*state["local_maxima"]),
            draws=state["draws"],
            coordinates=state["coordinates"],
            optimizer=state["optimizer"] and OptimizerReport(*state["optimizer"]),
            unconstrained_size=state["unconstrained_size"],
        )


def _combined(fits: Sequence[Fit], combine: Callable[[list[Array]], Array]) -> Fit:
    """Apply `combine` to the fits' arrays that have an axis for the batch, field by field."""

    def field_of(objects: Sequence[object], name: str) -> Array:
        return combine([getattr(each, name) for each in objects])

    def optional(name: str) -> Array | None:
        return None if getattr(fits[0], name) is None else field_of(fits, name)

    covariances, maxima = [fit.covariance for fit in fits], [fit.local_maxima for fit in fits]
    return Fit(
        field_of(fits, "params"),
        field_of(fits, "status"),
        covariances[0]._replace(
            blocks=field_of(covariances, "blocks"),
            loadings=field_of(covariances, "loadings"),
            core=field_of(covariances, "core"),
        ),
        field_of(fits, "expected"),
        field_of(fits, "loglike"),
        field_of(fits, "k_params"),
        field_of(fits, "converged"),
        unseen=optional("unseen"),
        local_maxima=maxima[0] and LocalMaxima(*(field_of(maxima, x) for x in LocalMaxima._fields)),
        draws=optional("draws"),
        coordinates=optional("coordinates"),
        unconstrained_size=optional("unconstrained_size"),
    )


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
