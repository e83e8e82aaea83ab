"""Log-linear models by maximum likelihood, within each stratum."""

from dataclasses import dataclass

import numpy as np

from capturerecap.fitting.corrected import Correctable
from capturerecap.fitting.fit import Fit, UnbiasedSizes, index_by_parameter
from capturerecap.models.many_lists.loglinear.existence import FINITE, INFINITE
from capturerecap.models.many_lists.loglinear.likelihood import Terms
from capturerecap.models.many_lists.loglinear.poisson import PoissonFit, fit_bounded
from capturerecap.numerics import separable
from capturerecap.numerics.arrays import Array, Limits, ignore_float_errors, required, slices
from capturerecap.numerics.covariance import Covariance, pack
from capturerecap.numerics.factorial import beyond_stirling, least_unseen
from capturerecap.numerics.loss import cell_loss, perfect_loglike, unseen_loss
from capturerecap.numerics.status import BOUND, FREE, UNDETERMINED
from capturerecap.numerics.tolerances import MAXITER

# Below this f0 the complete table's fit is ill-conditioned, and the loss is a straight line.
_SMALL = 1e-6


def fit_terms(terms: Terms, counts: Array, maxiter: int) -> PoissonFit:
    """Fit rows of counts, with or without the unobserved cell."""
    width = terms.model_matrix.shape[1]
    every = np.ones((len(counts), width), dtype=bool)
    return fit_bounded(
        terms.model_matrix[: counts.shape[1]],
        counts,
        every,
        terms.bounded(width),
        maxiter,
        terms.offset[: counts.shape[1]],
    )


def unseen_and_variance(fit: PoissonFit, observed: Array) -> tuple[Array, Array]:
    """Return f0 and the variance of N from a fit to the observed cells."""
    unseen = np.where(fit.size_status == FINITE, np.exp(fit.coefficients[:, 0]), 0.0)
    unseen[(fit.size_status == INFINITE) & (observed > 0)] = np.inf
    return unseen, np.where(np.isinf(unseen), np.inf, unseen + unseen**2 * fit.covariance[:, 0, 0])


def _loss_at_infinity(loss: Array, unseen: Array, observed: Array) -> Array:
    """Return the limit of each stratum's loss as N grows, given the loss and f0 at its maximum."""
    # The Poisson loss is convex in the intercept: it levels off only if it never rises.
    return np.where(np.isinf(unseen) | (observed == 0), loss, np.inf)


class _CompleteTable(separable.Curves):
    """The loss at a given f0: the fit to the table with its missing cell filled in."""

    def __init__(self, terms: Terms, counts: Array, limit: Array, form: str) -> None:
        self.terms, self.form = terms, form
        self.counts, self.limit = counts.reshape(-1, counts.shape[-1]), limit.ravel()
        self.observed = self.counts.sum(-1)

    def fit(self, units: Array, unseen: Array) -> PoissonFit:
        filled = np.column_stack([self.counts[units], np.maximum(unseen, _SMALL)])
        return fit_terms(self.terms, filled, 60)

    def derivatives(self, units: Array, unseen: Array) -> tuple[Array, Array, Array]:
        shape, units, unseen = units.shape, units.ravel(), unseen.ravel()
        at, observed = np.maximum(unseen, _SMALL), self.observed[units]
        fit = self.fit(units, at)
        means = fit.means[:, :-1]
        loss, slope = unseen_loss(observed, means.sum(-1), at, fit.means[:, -1], "stirling")
        loss += cell_loss(self.counts[units], means).sum(-1) - slope * (at - unseen)
        parts = loss, slope, 1 / at - fit.covariance[:, 0, 0]
        loss, slope, curvature = (
            (part - beyond_stirling(observed + unseen, unseen, self.form, order)).reshape(shape)
            for order, part in enumerate(parts)
        )
        return loss, slope, curvature

    def loss(self, units: Array, unseen: Array) -> tuple[Array, Array]:
        return self.derivatives(units, unseen)[:2]

    def loss_at_infinity(self, units: Array) -> Array:
        return self.limit[units]


@dataclass(frozen=True)
class LogLinearLikelihood(Correctable):
    """A log-linear model by maximum likelihood."""

    terms: Terms
    form: str = "stirling"
    maxiter: int = MAXITER

    @ignore_float_errors
    def adjusted(self, counts: Array) -> Array:
        """Add (h - g)/2 to each cell: h is its leverage, and g the elasticity of f0 in it.

        Firth's h/2 takes the bias out of log f0, and -g/2 that of the exponential. For two lists
        this adds 1 to x11, as Chapman does.
        """
        units, model_matrix = counts.reshape(-1, counts.shape[-1]), self.terms.model_matrix[:-1]
        moved = np.empty(units.shape)
        for rows in slices(len(units), model_matrix.size, 2**21):
            fit = fit_terms(self.terms, units[rows] + 0.5, self.maxiter)
            spread = model_matrix @ fit.covariance
            moved[rows] = fit.means * ((spread * model_matrix).sum(-1) - spread[..., 0]) / 2
        # What is left of an exact zero would be a cell that is nearly, but not, empty.
        moved = np.where(np.abs(moved) < _SMALL, 0, moved) * units.any(-1, keepdims=True)
        return np.maximum(units + moved, 0).reshape(counts.shape)

    @ignore_float_errors
    def unbiased(self, counts: Array) -> UnbiasedSizes:
        _, unseen, variance, _ = self._poisson(self.adjusted(counts))
        strata = counts.shape[1]
        blocks = variance.reshape(-1, strata, 1, 1)
        if self.terms == Terms(2, (), True, None):
            # The estimate is Chapman's, and this makes the variance Seber's, as for Mt.
            blocks = blocks * ((counts[..., 0] + 1) / (counts[..., 0] + 2))[..., None, None]
        return UnbiasedSizes(
            counts.sum(-1) + unseen.reshape(-1, strata),
            Covariance.of_blocks(blocks, index_by_parameter(strata, 1)),
        )

    def solver(self, counts: Array) -> str:
        return "newton"

    def _poisson(self, counts: Array) -> tuple[PoissonFit, Array, Array, _CompleteTable]:
        units = counts.reshape(-1, counts.shape[-1])
        fit, observed = fit_terms(self.terms, units, self.maxiter), units.sum(-1)
        unseen, variance = unseen_and_variance(fit, observed)
        limit = _loss_at_infinity(fit.loss, unseen, observed)
        return fit, unseen, variance, _CompleteTable(self.terms, units, limit, self.form)

    def _under_form(self, curves: _CompleteTable, unseen: Array) -> Array:
        """Move the finite estimates to the maximum under the model's form of log N!."""
        finite = np.flatnonzero(np.isfinite(unseen))
        if self.form != "stirling" and len(finite):
            among = _CompleteTable(
                self.terms, curves.counts[finite], curves.limit[finite], self.form
            )
            unseen = unseen.copy()
            unseen[finite] = separable.search(among, unseen[finite], self.maxiter)[0]
        return unseen

    @ignore_float_errors
    def sizes(self, counts: Array) -> Array:
        _, unseen, _, curves = self._poisson(counts)
        return counts.sum(-1) + self._under_form(curves, unseen).reshape(counts.shape[:-1])

    @ignore_float_errors
    def fit(self, counts: Array) -> Fit:
        fit, unseen, variance, curves = self._poisson(counts)
        observed, blocks = curves.observed, fit.covariance
        blocks[:, 0, :] *= unseen[:, None]
        blocks[:, :, 0] *= unseen[:, None]
        blocks[:, 0, 0] = variance
        unseen = self._under_form(curves, unseen)
        inner = unseen > least_unseen(self.form)
        rows = np.flatnonzero(
            np.isfinite(unseen) & (observed > 0) & ((fit.size_status == FINITE) | (unseen > 0))
        )
        if self.form != "stirling" and len(rows):
            full = curves.fit(rows, unseen[rows])
            fit.loss[rows] = curves.loss_anywhere(rows, unseen[rows])
            fit.coefficients[rows], fit.divergence[rows] = full.coefficients, full.divergence
            fit.means[rows], fit.columns[rows] = full.means[:, :-1], full.columns
            # The coefficients vary at a given N, and move with N along `path`.
            path, given = full.covariance[:, 0].copy(), full.covariance
            path[:, 0], given[:, 0, :], given[:, :, 0] = 1, 0, 0
            spread = np.where(inner[rows], 1 / curves.derivatives(rows, unseen[rows])[2], 0)
            blocks[rows] = given + spread[:, None, None] * path[:, :, None] * path[:, None, :]
        complete = np.flatnonzero((unseen == 0) & (fit.size_status != FINITE))
        fit.loss[complete] -= beyond_stirling(observed[complete], unseen[complete], self.form)

        signs = self.terms.signs(fit.columns.shape[1])
        theta = np.where(fit.divergence == 0, fit.coefficients, fit.divergence) * signs
        status = np.where((fit.divergence == 0) & fit.columns, FREE, BOUND)
        status[np.isnan(fit.divergence)] = UNDETERMINED
        theta[:, 0], status[:, 0] = observed + unseen, np.where(inner, FREE, BOUND)
        status[np.isinf(unseen), 0] = UNDETERMINED

        def by_table(part: Array) -> Array:
            return part.reshape(*counts.shape[:-1], *part.shape[1:])

        param_index = index_by_parameter(counts.shape[1], len(signs))
        return Fit(
            pack(by_table(theta), param_index),
            pack(by_table(status), param_index),
            Covariance.of_blocks(by_table(blocks * np.outer(signs, signs)), param_index),
            by_table(fit.means),
            perfect_loglike(counts) - by_table(fit.loss).sum(-1),
            by_table(fit.columns.sum(-1) * (observed > 0)).sum(-1),
            np.asarray(by_table(fit.converged).all(-1)),
            by_table(unseen),
        )

    def _curves(self, counts: Array, fit: Fit) -> _CompleteTable:
        loss = ignore_float_errors(cell_loss)(counts, fit.expected).sum(-1)
        limit = _loss_at_infinity(loss, required(fit.unseen), counts.sum(-1))
        return _CompleteTable(self.terms, counts, limit, self.form)

    def profile_limits(self, counts: Array, fit: Fit, groups: list[Array], z: float) -> Limits:
        return separable.limits(self._curves(counts, fit), required(fit.unseen), groups, z)

    @ignore_float_errors
    def profile_loglike(self, counts: Array, fit: Fit, group: Array, sizes: Array) -> Array:
        """Return the first table's profile log likelihood at each size of `group`."""
        curves, unseen = self._curves(counts, fit), required(fit.unseen)[0]
        pieces = slices(len(sizes), counts.shape[-1] * len(group), 2**21)
        loss = [separable.loss_curve(curves, unseen, group, sizes[piece]) for piece in pieces]
        return perfect_loglike(counts[0]) - np.concatenate(loss)
