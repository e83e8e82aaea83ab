"""BBM-DRS by maximum likelihood: parameters, errors and profile limits."""

import functools
from dataclasses import dataclass, replace

import numpy as np

from capturerecap.fitting.estimator import Estimator
from capturerecap.fitting.fit import Fit, UnbiasedSizes, probability_status
from capturerecap.models.two_lists.bbm import likelihood
from capturerecap.models.two_lists.bbm.calibration import (
    allowance_for_small_strata,
    conditional_cutoff,
    homogeneity_deviance,
    model_one_unbiased,
    pooled_tables,
)
from capturerecap.models.two_lists.bbm.maximum import has_closed_form, maximum
from capturerecap.models.two_lists.bbm.structure import Structure, parameter_count, parameter_index
from capturerecap.models.two_lists.bbm.surface import BBMSurface
from capturerecap.models.two_lists.likelihood import alpha_link, linked_derivatives
from capturerecap.models.two_lists.probabilities import means_from
from capturerecap.numerics import separable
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
    EQUAL,
    MAXITER,
    MOST_ALPHA,
    NEARLY_ZERO,
    ROUNDING,
    SHORT_INTERVAL,
    ZERO_PROBABILITY,
    ZERO_PROBABILITY_AT_INFINITY,
)

# A profile for every stratum costs strata², so beyond this it gives way to cheaper limits.
PROFILE_STRATA = 100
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


class _SharedHeldFixed(separable.Curves):
    """Each stratum's loss with p1, and Model II's alpha, held at their estimates."""

    def __init__(self, surface: BBMSurface, best: Point) -> None:
        self.surface, self.best, self.form = surface, best, surface.structure.form
        self.observed = surface.loss.observed.T.ravel()
        self.list_one = surface.loss.list_one(surface.loss.counts, best.excess + surface.loss.least)

    def loss(self, units: Array, unseen: Array) -> tuple[Array, Array]:
        surface, independent = self.surface, self.surface.structure.independent
        tables, strata = np.divmod(units, len(surface.loss.observed))
        counts = surface.loss.counts[:, strata, tables]
        reference = None if independent is None else independent[strata]
        alpha, sign = self.best.alpha[tables], self.best.sign[tables]
        probabilities = surface.loss.probabilities(counts, unseen, alpha, sign, reference)[0]
        return surface.loss.stratum_loss(
            counts, unseen, probabilities, *(p[tables] for p in self.list_one)
        )


@dataclass(frozen=True)
class BBMLikelihood(Estimator):
    """BBM-DRS by maximum likelihood."""

    structure: Structure
    maxiter: int = MAXITER

    intervals = (*Estimator.intervals, "calibrated")

    def solver(self, counts: Array) -> str:
        return "closed form" if has_closed_form(counts, self.structure) else "newton"

    @property
    def calibration(self) -> str:  # type: ignore[override]
        if self.structure.independent is None:
            return "profile likelihood with Moreira's conditional cut-off"
        return "profile likelihood of pooled strata"

    def plain_interval(self, strata: int) -> str:
        return "profile" if strata <= PROFILE_STRATA else "log"

    def default_interval(self, strata: int) -> str:
        return "profile" if strata <= 2 else "calibrated"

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
    def cutoff(self, counts: Array, z: float) -> Array:
        """Return Model II's conditional cut-off for twice the log likelihood ratio."""
        # A known ratio says nothing of p1, so the strength of the line is that without it.
        line = BBMLikelihood(replace(self.structure, shares=None, form="stirling"), self.maxiter)
        deviance = 2 * (perfect_loglike(counts) - line.fit(counts).loglike)
        signal = homogeneity_deviance(counts) - deviance
        cutoff = conditional_cutoff(counts.any(-1).sum(-1), signal, z)
        return cutoff * allowance_for_small_strata(counts, z)

    def _pooled_limits(self, counts: Array, groups: list[Array], z: float) -> Limits:
        structure, bounds = self.structure, np.empty((2, len(counts), len(groups)))
        if structure.shares is not None:
            everyone = [np.arange(counts.shape[1])]
            ((_, tables, pooled, whole),) = pooled_tables(counts, structure, everyone)
            assert structure.independent is not None
            shares = np.bincount(~structure.independent, structure.shares)
            model = replace(self, structure=replace(pooled, shares=shares))
            lower, upper = model.limits(tables, model.fit(tables), [whole], z)
            # The smaller pool's size is whole, and a fraction of it is several in the total.
            unit = 1 / shares.min()
            short = upper - lower < SHORT_INTERVAL * unit
            lower = np.where(
                short, np.floor(lower / unit * (1 + EQUAL)) * unit * (1 - EQUAL), lower
            )
            share = sum_over(structure.shares, groups)
            return lower * share, upper * share
        for chosen, tables, pooled, group in pooled_tables(counts, structure, groups):
            model = replace(self, structure=pooled)
            found = model.limits(tables, model.fit(tables), [group], z)
            bounds[..., chosen] = np.reshape(found, (2, len(counts), -1))
        return bounds[0], bounds[1]

    def _through_the_total(
        self, counts: Array, fit: Fit, groups: list[Array], z: float, widened: Array
    ) -> Limits:
        """Combine, in logs, the total's limits with each group's own at the fitted p1 and alpha.

        That keeps the cost linear in the strata.
        """
        everyone = [np.arange(counts.shape[1])]
        total, size = fit.size.sum(-1, keepdims=True), sum_over(fit.size, groups)
        shared = self.limits(counts, fit, everyone, widened)
        finite = np.isfinite(required(fit.unseen))
        curves = _SharedHeldFixed(*self._at_best(counts, fit))
        own = separable.limits(curves, np.where(finite, required(fit.unseen), 1), groups, z)
        rest = np.sqrt(np.maximum(1 - size / total, 0))
        down, up = (
            np.hypot(np.log(whole / total), rest * np.log(part / size))
            for whole, part in zip(shared, own, strict=True)
        )
        whole = np.array([len(group) == counts.shape[1] for group in groups])
        known = np.isfinite(total) & (size > 0)
        return (
            np.where(whole, shared[0], np.where(known, size * np.exp(-down), 0)),
            np.where(whole, shared[1], np.where(known, size * np.exp(up), np.inf)),
        )

    @ignore_float_errors
    def calibrated_limits(self, counts: Array, fit: Fit, groups: list[Array], z: float) -> Limits:
        if counts.shape[1] <= 2:
            return self.limits(counts, fit, groups, z)
        if self.structure.independent is not None:
            lower, upper = self._pooled_limits(counts, groups, z)
            if self.structure.shares is not None:
                # Pooling forgets that one stratum's count is a floor for them all.
                upper = np.maximum(upper, self.limits(counts, fit, groups, z)[1])
            return lower, upper
        widened = np.sqrt(self.cutoff(counts, z))
        lower = sum_over(counts.sum(-1), groups)
        upper, rows = np.full(lower.shape, np.inf), np.flatnonzero(np.isfinite(widened))
        if len(rows):
            counts, fit, widened = counts[rows], fit.take(rows), widened[rows]
            if len(groups) > PROFILE_STRATA + 1 and self.structure.shares is None:
                lower[rows], upper[rows] = self._through_the_total(counts, fit, groups, z, widened)
            else:
                lower[rows], upper[rows] = self.limits(counts, fit, groups, widened)
        return lower, upper

    @ignore_float_errors
    def sizes(self, counts: Array) -> Array:
        return self._sizes(counts, maximum(counts, self.structure, self.maxiter).unseen)

    def _sizes(self, counts: Array, unseen: Array) -> Array:
        observed = counts.sum(-1)
        size = observed + unseen
        if self.structure.shares is None and not observed.all():
            size[np.isinf(size) & (observed == 0)] = least_unseen(self.structure.form)
        return size

    def _at_best(self, counts: Array, fit: Fit) -> tuple[BBMSurface, Point]:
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
    def limits(self, counts: Array, fit: Fit, groups: list[Array], z: float | Array) -> Limits:
        batch, strata, _ = counts.shape
        z = z + np.zeros(batch)
        surface, best = self._at_best(counts, fit)
        if self.structure.shares is not None:
            whole = np.ones((1, batch), dtype=bool)
            lower, upper = profile_limits(surface, np.arange(batch), best, whole, z)
            share = sum_over(self.structure.shares, groups)
            return lower[:, None] * share, upper[:, None] * share
        bounds = np.empty((2, batch * len(groups)))
        for piece in slices(bounds.shape[1], strata, 2**13):
            tables, which = np.divmod(np.arange(piece.start, piece.stop), len(groups))
            held = np.zeros((strata, len(tables)), dtype=bool)
            for index in np.unique(which):
                held[np.ix_(groups[index], which == index)] = True
            bounds[:, piece] = profile_limits(surface, tables, best.take(tables), held, z[tables])
        lower, upper = bounds.reshape(2, batch, -1)
        return lower, np.where(np.isinf(sum_over(fit.size, groups)), np.inf, upper)

    @ignore_float_errors
    def stand_in_limits(self, counts: Array, fit: Fit, groups: list[Array], z: float) -> Limits:
        strata = counts.shape[1]
        if strata <= PROFILE_STRATA or self.structure.shares is not None:
            return self.limits(counts, fit, groups, z)
        # So many strata pin the shared parameters down, and holding them fixed keeps
        # the cost linear. In an infinite fit a part is known only to exceed its count.
        finite = np.isfinite(required(fit.unseen))
        curves = _SharedHeldFixed(*self._at_best(counts, fit))
        lower, upper = separable.limits(
            curves, np.where(finite, required(fit.unseen), 1), groups, z
        )
        unknown = ~finite.all(-1) | (fit.status[:, strata] == UNDETERMINED)
        lower[unknown], upper[unknown] = sum_over(counts[unknown].sum(-1), groups), np.inf
        whole = [index for index, group in enumerate(groups) if len(group) == strata]
        if whole:
            lower[:, whole], upper[:, whole] = self.limits(counts, fit, [groups[whole[0]]], z)
        return lower, upper

    @ignore_float_errors
    def unbounded(self, counts: Array, fit: Fit, z: float) -> Array:
        surface, best = self._at_best(counts, fit)
        far = surface.at_infinity(
            np.arange(len(counts)), best, np.ones(best.excess.shape, dtype=bool)
        )
        return np.broadcast_to((far.loss <= best.loss + z * z / 2)[:, None], fit.size.shape)

    @ignore_float_errors
    def profile_loglike(self, counts: Array, fit: Fit, group: Array, sizes: Array) -> Array:
        """Return the first table's profile log likelihood at each size of `group`."""
        surface, best = self._at_best(counts, fit)
        held = np.isin(np.arange(len(best.excess)), group)
        if self.structure.shares is not None:
            sizes, held = sizes / self.structure.shares[group].sum(), np.array([True])
        return perfect_loglike(counts[0]) - profile_loss(surface, best, held, sizes)
