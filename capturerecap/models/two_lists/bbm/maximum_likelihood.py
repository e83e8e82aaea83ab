"""BBM-DRS by maximum likelihood: parameters, standard errors and profile limits."""

import functools
from dataclasses import dataclass, replace

import numpy as np

from capturerecap.fitting.corrected import Correctable
from capturerecap.fitting.fit import Fit, UnbiasedSizes, probability_status
from capturerecap.models.two_lists.bbm import likelihood
from capturerecap.models.two_lists.bbm.calibration import (
    model_one_unbiased,
)
from capturerecap.models.two_lists.bbm.maximum import has_closed_form, maximum
from capturerecap.models.two_lists.bbm.structure import Structure, parameter_count, parameter_index
from capturerecap.models.two_lists.bbm.surface import BBMSurface
from capturerecap.models.two_lists.likelihood import alpha_link, linked_derivatives
from capturerecap.models.two_lists.probabilities import means_from
from capturerecap.numerics.arrays import (
    Array,
    Limits,
    ignore_float_errors,
    ratio,
    required,
    slices,
    sum_over,
)
from capturerecap.numerics.covariance import Covariance, from_information, pack
from capturerecap.numerics.factorial import least_unseen
from capturerecap.numerics.loss import perfect_loglike
from capturerecap.numerics.profile import profile_limits, profile_loss
from capturerecap.numerics.status import BOUND, FREE, UNDETERMINED
from capturerecap.numerics.surface import Point
from capturerecap.numerics.tolerances import (
    MAXITER,
    MOST_ALPHA,
    NEARLY_ZERO,
    ROUNDING,
    ZERO_PROBABILITY,
    ZERO_PROBABILITY_AT_INFINITY,
)

# c - p is zero if it is this small beside c and p.
_ZERO_ALPHA = 1e-13
# A size with an excess above this is off its bound.
_INSIDE = 1e-9


def covariance_at(
    counts: Array, theta: Array, free: Array, structure: Structure
) -> tuple[Covariance, Array]:
    """Invert the observed information at (N, p1, p2, alpha); also tell where it is singular."""
    link = functools.partial(alpha_link, direction=structure.direction)
    information = -linked_derivatives(counts, theta, link, structure.form)[1]
    param_index = parameter_index(counts.shape[1], structure.independent)
    shared = [1, 3] if structure.independent is None else [1]
    return from_information(
        information, free & (param_index >= 0), param_index, shared, structure.shares
    )


def _as_point(surface: BBMSurface, unseen: Array, alpha: Array) -> Point:
    """Put a maximum on the surface, with its loss; an infinite one at `infinite_size`."""
    infinite = np.isinf(unseen).any(-1)
    unseen = np.where(infinite, 1.0, unseen.T)
    if surface.structure.shares is not None:
        excess = (surface.loss.observed + unseen).sum(0, keepdims=True) - surface.floor
    else:
        excess = unseen - surface.loss.least
    sign = np.where(alpha != 0, np.sign(alpha), surface.structure.signs[0])
    point = Point.at(excess, np.minimum(np.abs(alpha), MOST_ALPHA), sign)
    point.loss[:] = surface.evaluate(np.arange(len(alpha)), *point[:3]).loss
    rows = np.flatnonzero(infinite)
    if len(rows):
        whole = np.ones((len(excess), len(rows)), dtype=bool)
        point.put(rows, surface.at_infinity(rows, point.take(rows), whole))
    return point


@dataclass(frozen=True)
class BBMLikelihood(Correctable):
    """BBM-DRS by maximum likelihood."""

    structure: Structure
    maxiter: int = MAXITER

    def solver(self, counts: Array) -> str:
        return "closed form" if has_closed_form(counts, self.structure) else "newton"

    def unbiased(self, counts: Array) -> UnbiasedSizes | None:
        reference, plain = self.structure.independent, self.structure.shares is None
        return model_one_unbiased(counts, reference) if plain and reference is not None else None

    def adjusted(self, counts: Array) -> Array:
        """Add 1 to the references' x11, shared as their x01 are so that they stay alike."""
        weight = (counts[..., 2] + NEARLY_ZERO) * np.asarray(self.structure.independent)
        return counts + (weight / weight.sum(-1, keepdims=True))[..., None] * [1, 0, 0]

    def without_sign_constraint(self) -> "BBMLikelihood":
        return replace(self, structure=replace(self.structure, direction="either"))

    @ignore_float_errors
    def sizes(self, counts: Array) -> Array:
        return self._sizes(counts, maximum(counts, self.structure, self.maxiter).unseen)

    def _sizes(self, counts: Array, unseen: Array) -> Array:
        observed = counts.sum(-1)
        size = observed + unseen
        if self.structure.shares is None and not observed.all():
            size[np.isinf(size) & (observed == 0)] = least_unseen(self.structure.form)
        return size

    def at_maximum(self, counts: Array, fit: Fit) -> tuple[BBMSurface, Point]:
        """Return the surface of the loss, and where on it the fit is."""
        surface = BBMSurface(counts, self.structure)
        common = self.structure.independent is None
        alpha = fit.params[:, -1] if common else np.zeros(len(counts))
        return surface, _as_point(surface, required(fit.unseen), alpha)

    @ignore_float_errors
    def fit(self, counts: Array) -> Fit:
        structure = self.structure
        found = maximum(counts, structure, self.maxiter)
        surface = BBMSurface(counts, structure)
        point = _as_point(surface, found.unseen, found.alpha)
        infinite = np.isinf(found.unseen).any(-1)
        far = surface.loss.unseen(np.arange(len(counts)), point.excess)
        unseen = np.where(infinite, far, found.unseen.T) + NEARLY_ZERO
        best = surface.loss.probabilities(surface.loss.counts, unseen, point.alpha, point.sign)[0]
        p1, not_p1 = surface.loss.list_one(surface.loss.counts, unseen)
        size = surface.loss.observed + unseen
        means_at_infinity = np.stack(means_from(size * p1, size * not_p1, best)[:3]).T

        zero = np.where(infinite, ZERO_PROBABILITY_AT_INFINITY, ZERO_PROBABILITY)
        p1, c, p = (
            np.where(probability < zero, 0.0, probability) for probability in (p1, best.c, best.p)
        )
        alpha = c - p if structure.independent is not None else found.alpha + 0 * c
        alpha = np.where(np.abs(alpha) < _ZERO_ALPHA * np.maximum(c, p), 0.0, alpha)
        hit, miss = np.minimum(c, p), np.minimum(best.not_c, best.not_p)
        p2 = np.where(np.abs(alpha) == 1, 0.0, ratio(hit, hit + miss))
        theta = np.stack([self._sizes(counts, found.unseen).T, p1 + 0 * c, p2, alpha]).T

        status = probability_status(theta)
        inner = point.excess.T > _INSIDE + ROUNDING * surface.floor.T
        status[..., 0] = np.where(inner, FREE, BOUND)
        at_zero = (theta[..., 3] == 0) & (structure.direction != "either")
        status[..., 3] = np.where(at_zero | (np.abs(theta[..., 3]) == 1), BOUND, FREE)
        if structure.independent is not None:
            # With nobody in list 1, or nobody outside it, c or p is not seen at all.
            blind = (counts[..., :2].sum(-1) == 0) | (counts[..., 2] + found.unseen == 0)
            cornered = (theta[..., 3] == 0) & (status[..., 2] == BOUND)
            status[..., 3][blind | cornered] = BOUND
        status[infinite] = UNDETERMINED
        covariance, singular = covariance_at(counts, theta, status == FREE, structure)
        status[singular[..., None] & (status == FREE)] = UNDETERMINED
        N, p1, p2, alpha = np.moveaxis(theta, -1, 0)
        means = likelihood.expected_counts(N, p1, p2, alpha)
        loglike = likelihood.loglike(counts, N, p1, p2, alpha, structure.form)
        if infinite.any():
            means[infinite] = means_at_infinity[infinite]
            loglike[infinite] = (perfect_loglike(counts) - point.loss)[infinite]
        return Fit(
            pack(theta, covariance.param_index),
            pack(status, covariance.param_index),
            covariance,
            means,
            loglike,
            np.full(len(counts), parameter_count(counts.shape[1], structure)),
            found.converged,
            found.unseen,
        )

    @ignore_float_errors
    def profile_limits(
        self, counts: Array, fit: Fit, groups: list[Array], z: float | Array
    ) -> Limits:
        batch, strata, _ = counts.shape
        z = z + np.zeros(batch)
        surface, best = self.at_maximum(counts, fit)
        if self.structure.shares is not None:
            whole = np.ones((1, batch), dtype=bool)
            lower, upper = profile_limits(surface, np.arange(batch), best, whole, z)
            share = sum_over(self.structure.shares, groups)
            return lower[:, None] * share, upper[:, None] * share
        bounds = np.empty((2, batch * len(groups)))
        for piece in slices(bounds.shape[1], strata, 2**13):
            tables, which = np.divmod(np.arange(piece.start, piece.stop), len(groups))
            in_group = np.zeros((strata, len(tables)), dtype=bool)
            for index in np.unique(which):
                in_group[np.ix_(groups[index], which == index)] = True
            bounds[:, piece] = profile_limits(
                surface, tables, best.take(tables), in_group, z[tables]
            )
        lower, upper = bounds.reshape(2, batch, -1)
        return lower, np.where(np.isinf(sum_over(fit.size, groups)), np.inf, upper)

    @ignore_float_errors
    def unbounded(self, counts: Array, fit: Fit, z: float) -> Array:
        surface, best = self.at_maximum(counts, fit)
        far = surface.at_infinity(
            np.arange(len(counts)), best, np.ones(best.excess.shape, dtype=bool)
        )
        return np.broadcast_to((far.loss <= best.loss + z * z / 2)[:, None], fit.size.shape)

    @ignore_float_errors
    def profile_loglike(self, counts: Array, fit: Fit, group: Array, sizes: Array) -> Array:
        """Return the first table's profile log likelihood at each size of `group`."""
        surface, best = self.at_maximum(counts, fit)
        in_group = np.isin(np.arange(len(best.excess)), group)
        if self.structure.shares is not None:
            sizes, in_group = sizes / self.structure.shares[group].sum(), np.array([True])
        return perfect_loglike(counts[0]) - profile_loss(surface, best, in_group, sizes)
