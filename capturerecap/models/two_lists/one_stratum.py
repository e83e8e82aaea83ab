"""Maximum likelihood for the models that one two-list stratum identifies.

These are independence (here), Mb, and the lists at a known dependence.
Each supplies its Stirling estimate and its best expected cells for a given f0.
"""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from capturerecap.fitting.corrected import Correctable
from capturerecap.fitting.fit import (
    Fit,
    UnbiasedSizes,
    index_by_parameter,
    infinite_where_flat,
    probability_status,
)
from capturerecap.models.two_lists.likelihood import (
    Linked,
    linked_derivatives,
    mt_link,
    two_list_loss,
)
from capturerecap.models.two_lists.probabilities import means_from, pooled_probabilities
from capturerecap.numerics import separable
from capturerecap.numerics.arrays import Array, Limits, cells, ignore_float_errors, ratio, required
from capturerecap.numerics.covariance import Covariance, delta_method, from_information, pack
from capturerecap.numerics.factorial import least_unseen
from capturerecap.numerics.loss import infinite_size, perfect_loglike
from capturerecap.numerics.status import BOUND, FREE, KNOWN, UNDETERMINED
from capturerecap.numerics.tolerances import (
    MAXITER,
    NEARLY_ZERO,
    ZERO_PROBABILITY,
    ZERO_PROBABILITY_AT_INFINITY,
)


class StratumCurves(separable.Curves):
    """The profile loss of every stratum of every table under one model."""

    def __init__(self, counts: Array, model: "OneStratum") -> None:
        self.counts = np.ascontiguousarray(counts.reshape(-1, 3).T)
        self.observed = self.counts.sum(0)
        self.model, self.form = model, model.form

    def loss(self, units: Array, unseen: Array) -> tuple[Array, Array]:
        x11, x10, x01 = self.counts.take(units, axis=1)
        means = self.model.means(x11, x10, x01, unseen)
        return two_list_loss((x11, x10, x01), unseen, means, self.form)


@dataclass(frozen=True, kw_only=True)
class OneStratum(Correctable):
    """Maximum likelihood, stratum by stratum."""

    form: str = "stirling"
    maxiter: int = MAXITER

    @abstractmethod
    def stirling_unseen(self, x11: Array, x10: Array, x01: Array) -> Array:
        """Return the closed-form f0; NaN (0/0) means that any size fits as well."""

    @abstractmethod
    def means(self, x11: Array, x10: Array, x01: Array, unseen: Array) -> list[Array]:
        """Return the four expected cells that fit best at the given f0."""

    def unbiased_unseen(self, x11: Array, x10: Array, x01: Array) -> Array:
        """Return f0 without its leading bias. Where that comes of dividing by x11, add 1 to it."""
        return self.stirling_unseen(x11 + 1, x10, x01)

    def adjusted(self, counts: Array) -> Array:
        return counts + np.array([1, 0, 0]) * counts.any(-1, keepdims=True)

    @property
    def is_independence(self) -> bool:
        """Whether this model says that the lists are independent."""
        return False

    @ignore_float_errors
    def unbiased(self, counts: Array) -> UnbiasedSizes:
        def estimate(table: Array) -> Array:
            return (table.sum(-1) + self.unbiased_unseen(*cells(table)))[..., None]

        index = index_by_parameter(counts.shape[1], 1)
        if self.is_independence:
            x11, x10, x01 = cells(counts)
            chapman = counts.sum(-1) + x10 * x01 / (x11 + 1)
            variance = seber_variance(x11, x10, x01)[..., None, None]
            return UnbiasedSizes(chapman, Covariance.of_blocks(variance, index))
        size = estimate(counts)[..., 0]
        return UnbiasedSizes(size, delta_method(estimate, counts, size, index))

    def parameters(self, size: Array, p1: Array, c: Array, p: Array) -> list[Array]:
        """Return the reported parameters of a stratum."""
        return [size, p1, p]

    def link(self, theta: Array) -> Linked:
        """Return (N, p1, c, p) and its derivatives in the reported parameters."""
        return mt_link(theta)

    def status(self, theta: Array) -> Array:
        """Return the status of the parameters, the size's aside."""
        return probability_status(theta)

    def covariance(self, counts: Array, theta: Array, free: Array) -> tuple[Covariance, Array]:
        """Invert the observed information; also tell where it is singular."""
        information = -linked_derivatives(counts, theta, self.link, self.form)[1]
        return from_information(information, free, index_by_parameter(*theta.shape[1:]), [])

    def solver(self, counts: Array) -> str:
        return "closed form" if self.form == "stirling" else "newton"

    def curves(self, counts: Array, fit: Fit | None = None) -> separable.Curves:
        """Return the curves that the estimate maximises."""
        return StratumCurves(counts, self)

    def _unseen(self, counts: Array) -> tuple[Array, Array]:
        unseen = infinite_where_flat(self.stirling_unseen(*cells(counts)), counts)
        if self.form == "stirling":
            return unseen, np.ones(len(counts), dtype=bool)
        found, converged = separable.search(self.curves(counts), unseen.ravel(), self.maxiter)
        return found.reshape(unseen.shape), np.asarray(converged.reshape(unseen.shape).all(-1))

    @ignore_float_errors
    def sizes(self, counts: Array) -> Array:
        return counts.sum(-1) + self._unseen(counts)[0]

    @ignore_float_errors
    def fit(self, counts: Array) -> Fit:
        unseen, converged = self._unseen(counts)
        observed, infinite = counts.sum(-1), np.isinf(unseen)
        finite = np.where(infinite, infinite_size(observed), unseen)
        m11, m10, m01, m00 = means = self.means(*cells(counts), finite + NEARLY_ZERO)
        probabilities = np.stack(
            [ratio(m11 + m10, observed + finite), ratio(m11, m11 + m10), ratio(m01, m01 + m00)]
        )
        p1, c, p = np.where(
            probabilities < np.where(infinite, ZERO_PROBABILITY_AT_INFINITY, ZERO_PROBABILITY),
            0.0,
            probabilities,
        )
        theta = np.stack(self.parameters(observed + unseen, p1, c, p), axis=-1)
        status = self.status(theta)
        status[..., 0] = np.where(unseen > least_unseen(self.form), FREE, BOUND)
        status[infinite[..., None] & (status != KNOWN)] = UNDETERMINED
        covariance, singular = self.covariance(counts, theta, status == FREE)
        status[singular[..., None] & (status == FREE)] = UNDETERMINED
        loss = two_list_loss(cells(counts), finite, means, self.form)[0]
        return Fit(
            pack(theta, covariance.param_index),
            pack(status, covariance.param_index),
            covariance,
            np.stack(means[:3], axis=-1),
            perfect_loglike(counts) - loss.sum(-1),
            np.full(len(counts), counts[0].size),
            converged,
            unseen,
        )

    def profile_limits(self, counts: Array, fit: Fit, groups: list[Array], z: float) -> Limits:
        return separable.limits(self.curves(counts, fit), required(fit.unseen), groups, z)

    @ignore_float_errors
    def unbounded(self, counts: Array, fit: Fit, z: float) -> Array:
        curves, unseen = self.curves(counts, fit), required(fit.unseen).ravel()
        units = np.arange(len(unseen))
        flat = curves.loss_at_infinity(units) <= curves.loss_anywhere(units, unseen) + z * z / 2
        return (np.isinf(unseen) | flat & (curves.observed > 0)).reshape(fit.size.shape)

    @ignore_float_errors
    def profile_loglike(self, counts: Array, fit: Fit, group: Array, sizes: Array) -> Array:
        """Return the first table's profile log likelihood at each size of `group`."""
        loss = separable.loss_curve(self.curves(counts, fit), required(fit.unseen)[0], group, sizes)
        return perfect_loglike(counts[0]) - loss


@dataclass(frozen=True, kw_only=True)
class Independent(OneStratum):
    """Mt: c = p."""

    @property
    def is_independence(self) -> bool:
        return True

    def stirling_unseen(self, x11: Array, x10: Array, x01: Array) -> Array:
        return x10 * x01 / x11

    def means(self, x11: Array, x10: Array, x01: Array, unseen: Array) -> list[Array]:
        return means_from(x11 + x10, x01 + unseen, pooled_probabilities(x11, x10, x01, unseen))


def seber_variance(x11: Array, x10: Array, x01: Array) -> Array:
    """Return the nearly unbiased variance of Chapman's estimate."""
    return (x11 + x10 + 1) * (x11 + x01 + 1) * x10 * x01 / ((x11 + 1) ** 2 * (x11 + 2))
