"""Log-linear models for any number of lists, fitted within each stratum."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from capturerecap.estimation import separable
from capturerecap.estimation.arrays import Array, quiet, slices
from capturerecap.estimation.covariance import Covariance, pack
from capturerecap.estimation.existence import FINITE, INFINITE
from capturerecap.estimation.factorial import least_unseen, tilt
from capturerecap.estimation.likelihood import (
    cell_loss,
    perfect_loglike,
    size_derivatives,
    unseen_loss,
)
from capturerecap.estimation.newton import MAXITER
from capturerecap.estimation.poisson import PoissonFit, fit_bounded
from capturerecap.estimation.procedure import (
    BOUND,
    FREE,
    UNDETERMINED,
    Fit,
    Limits,
    Procedure,
    column_slots,
)

Term = tuple[int, ...]
HETEROGENEITY = ("chao", "poisson", "darroch", "gamma")
# Below this f0 the complete table's fit is ill-conditioned, and the loss is a straight line.
_SMALL = 1e-6


@dataclass(frozen=True)
class Terms:
    """The terms of a log-linear model; an interaction is a tuple of list positions."""

    lists: int
    interactions: tuple[Term, ...] = ()
    time: bool = True
    heterogeneity: str | None = None

    def _heterogeneity(self, captures: Array) -> list[Array]:
        """Return the columns of Rivest and Baillargeon, with their default constants."""
        if self.heterogeneity is None:
            return []
        return {
            "chao": [np.maximum(captures - k + 1, 0) for k in range(3, self.lists + 1)],
            "poisson": [2**captures - 1],
            "darroch": [captures**2 / 2],
            # The negative of their column, so that no entry of the design is below zero.
            "gamma": [np.log1p(captures / 3.5)],
        }[self.heterogeneity]

    @cached_property
    def design(self) -> Array:
        """A row for each history, the unobserved one last, and the intercept first."""
        codes = np.arange(2**self.lists - 1, -1, -1)
        flags = 1.0 * ((codes[:, None] >> np.arange(self.lists - 1, -1, -1)) & 1)
        captures = flags.sum(1)
        mains = list(flags.T) if self.time else [captures]
        joint = [flags[:, term].prod(1) for term in self.interactions]
        return np.column_stack(
            [np.ones(len(codes)), *mains, *joint, *self._heterogeneity(captures)]
        )

    @property
    def first_interaction(self) -> int:
        """Return the column of the first interaction."""
        return 1 + (self.lists if self.time else 1)

    def bounded(self, width: int) -> Array:
        """Mark Chao's terms, which cannot be negative."""
        after = self.first_interaction + len(self.interactions)
        return (np.arange(width) >= after) & (self.heterogeneity == "chao")

    def fit(self, counts: Array, maxiter: int) -> PoissonFit:
        """Fit rows of counts, with or without the unobserved cell."""
        width = self.design.shape[1]
        every = np.ones((len(counts), width), dtype=bool)
        return fit_bounded(
            self.design[: counts.shape[1]], counts, every, self.bounded(width), maxiter
        )

    def signs(self, width: int) -> Array:
        """Return the factors that turn fitted coefficients into reported ones."""
        signs = np.ones(width)
        signs[-1] = -1 if self.heterogeneity == "gamma" else 1
        return signs


def unseen_and_variance(fit: PoissonFit, observed: Array) -> tuple[Array, Array]:
    """Return f0 and the variance of N from a fit to the observed cells."""
    unseen = np.where(fit.verdict == FINITE, np.exp(fit.coefficients[:, 0]), 0.0)
    unseen[(fit.verdict == INFINITE) & (observed > 0)] = np.inf
    return unseen, np.where(np.isinf(unseen), np.inf, unseen + unseen**2 * fit.covariance[:, 0, 0])


class _CompleteTable(separable.Curves):
    """The loss at a given f0: the fit to the table with its missing cell filled in."""

    def __init__(self, terms: Terms, counts: Array, limit: Array, form: str) -> None:
        self.terms, self.form = terms, form
        self.counts, self.limit = counts.reshape(-1, counts.shape[-1]), limit.ravel()
        self.observed = self.counts.sum(-1)

    def fit(self, units: Array, unseen: Array) -> PoissonFit:
        filled = np.column_stack([self.counts[units], np.maximum(unseen, _SMALL)])
        return self.terms.fit(filled, 60)

    def derivatives(self, units: Array, unseen: Array) -> tuple[Array, Array, Array]:
        shape, units, unseen = units.shape, units.ravel(), unseen.ravel()
        at, observed = np.maximum(unseen, _SMALL), self.observed[units]
        fit = self.fit(units, at)
        means = fit.means[:, :-1]
        loss, slope = unseen_loss(observed, means.sum(-1), at, fit.means[:, -1], "stirling")
        loss += cell_loss(self.counts[units], means).sum(-1) - slope * (at - unseen)
        parts = loss, slope, 1 / at - fit.covariance[:, 0, 0]
        loss, slope, curvature = (
            (part - tilt(observed + unseen, unseen, self.form, order)).reshape(shape)
            for order, part in enumerate(parts)
        )
        return loss, slope, curvature

    def loss(self, units: Array, unseen: Array) -> tuple[Array, Array]:
        return self.derivatives(units, unseen)[:2]

    def loss_at_infinity(self, units: Array) -> Array:
        return self.limit[units]


@dataclass(frozen=True)
class LogLinearLikelihood(Procedure):
    """A log-linear model by maximum likelihood."""

    terms: Terms
    form: str = "stirling"
    maxiter: int = MAXITER

    def _poisson(self, counts: Array) -> tuple[PoissonFit, Array, Array, _CompleteTable]:
        units = counts.reshape(-1, counts.shape[-1])
        fit, observed = self.terms.fit(units, self.maxiter), units.sum(-1)
        unseen, variance = unseen_and_variance(fit, observed)
        # The Poisson loss is convex in the intercept: it levels off only if it never rises.
        limit = np.where(np.isinf(unseen) | (observed == 0), fit.loss, np.inf)
        return fit, unseen, variance, _CompleteTable(self.terms, units, limit, self.form)

    def _tilted(self, curves: _CompleteTable, unseen: Array) -> Array:
        """Move the finite estimates to the maximum under the model's form of log N!."""
        finite = np.flatnonzero(np.isfinite(unseen))
        if self.form != "stirling" and len(finite):
            among = _CompleteTable(
                self.terms, curves.counts[finite], curves.limit[finite], self.form
            )
            unseen = unseen.copy()
            unseen[finite] = separable.search(among, unseen[finite], self.maxiter)[0]
        return unseen

    @quiet
    def sizes(self, counts: Array) -> Array:
        _, unseen, _, curves = self._poisson(counts)
        return counts.sum(-1) + self._tilted(curves, unseen).reshape(counts.shape[:-1])

    @quiet
    def fit(self, counts: Array) -> Fit:
        fit, unseen, variance, curves = self._poisson(counts)
        observed, blocks = curves.observed, fit.covariance
        blocks[:, 0, :] *= unseen[:, None]
        blocks[:, :, 0] *= unseen[:, None]
        blocks[:, 0, 0] = variance
        unseen = self._tilted(curves, unseen)
        inner = unseen > least_unseen(self.form)
        rows = np.flatnonzero(
            np.isfinite(unseen) & (observed > 0) & ((fit.verdict == FINITE) | (unseen > 0))
        )
        if self.form != "stirling" and len(rows):
            full = curves.fit(rows, unseen[rows])
            fit.loss[rows] = curves.loss_anywhere(rows, unseen[rows])
            fit.coefficients[rows], fit.drift[rows] = full.coefficients, full.drift
            fit.means[rows], fit.columns[rows] = full.means[:, :-1], full.columns
            # The coefficients vary at a given N, and move with N along `path`.
            path, given = full.covariance[:, 0].copy(), full.covariance
            path[:, 0], given[:, 0, :], given[:, :, 0] = 1, 0, 0
            spread = np.where(inner[rows], 1 / curves.derivatives(rows, unseen[rows])[2], 0)
            blocks[rows] = given + spread[:, None, None] * path[:, :, None] * path[:, None, :]
        complete = np.flatnonzero((unseen == 0) & (fit.verdict != FINITE))
        fit.loss[complete] -= tilt(observed[complete], unseen[complete], self.form)

        signs = self.terms.signs(fit.columns.shape[1])
        theta = np.where(fit.drift == 0, fit.coefficients, fit.drift) * signs
        status = np.where((fit.drift == 0) & fit.columns, FREE, BOUND)
        status[np.isnan(fit.drift)] = UNDETERMINED
        theta[:, 0], status[:, 0] = observed + unseen, np.where(inner, FREE, BOUND)
        status[np.isinf(unseen), 0] = UNDETERMINED

        def by_table(part: Array) -> Array:
            return part.reshape(*counts.shape[:-1], *part.shape[1:])

        slots = column_slots(counts.shape[1], len(signs))
        extra = {"unseen": unseen, "limit": curves.limit}
        return Fit(
            pack(by_table(theta), slots),
            pack(by_table(status), slots),
            Covariance.of_blocks(by_table(blocks * np.outer(signs, signs)), slots),
            by_table(fit.means),
            perfect_loglike(counts) - by_table(fit.loss).sum(-1),
            by_table(fit.columns).sum((1, 2)),
            {"converged": np.asarray(by_table(fit.converged).all(-1))}
            | {k: by_table(v) for k, v in extra.items()},
        )

    def _curves(self, counts: Array, fit: Fit) -> _CompleteTable:
        return _CompleteTable(self.terms, counts, fit.extra["limit"], self.form)

    def limits(self, counts: Array, fit: Fit, groups: list[Array], z: float) -> Limits:
        return separable.limits(self._curves(counts, fit), fit.extra["unseen"], groups, z)

    @quiet
    def profile_loglike(self, counts: Array, fit: Fit, group: Array, sizes: Array) -> Array:
        """Return the first table's profile log likelihood at each size of `group`."""
        curves, unseen = self._curves(counts, fit), fit.extra["unseen"][0]
        pieces = slices(len(sizes), counts.shape[-1] * len(group), 2**21)
        loss = [separable.loss_curve(curves, unseen, group, sizes[piece]) for piece in pieces]
        return perfect_loglike(counts[0]) - np.concatenate(loss)


def _log_chances(terms: Terms, theta: Array) -> tuple[Array, Array]:
    """Return the design without intercept, and each history's log probability."""
    design = (terms.design * terms.signs(theta.shape[-1]))[:, 1:]
    # A coefficient of -inf empties its cells, and must leave the others alone.
    return design, special.log_softmax(np.clip(theta[:, 1:], -1e4, 1e4) @ design.T, axis=-1)


def loglike(counts: Array, theta: Array, terms: Terms, form: str) -> float:
    """Return the multinomial log likelihood at each stratum's (N, coefficients)."""
    observed = counts.sum(-1)
    unseen = theta[:, 0] - observed
    if (unseen < least_unseen(form)).any():
        return -np.inf
    means = theta[:, :1] * np.exp(_log_chances(terms, theta)[1])
    loss = unseen_loss(observed, means[:, :-1].sum(-1), unseen, means[:, -1], form)[0]
    return float(perfect_loglike(counts) - loss.sum() - cell_loss(counts, means[:, :-1]).sum())


def derivatives(counts: Array, theta: Array, terms: Terms, form: str) -> tuple[Array, Array]:
    """Return each stratum's score and Hessian in (N, coefficients)."""
    design, log_chances = _log_chances(terms, theta)
    size, chances = theta[:, 0], np.exp(log_chances)
    mean = chances @ design
    first, second = size_derivatives(counts.sum(-1), size, log_chances[:, -1], form)
    hessian = np.empty((*theta.shape, theta.shape[1]))
    spread = (design.T * chances[:, None, :]) @ design - mean[:, :, None] * mean[:, None, :]
    hessian[:, 0, 0], hessian[:, 1:, 1:] = second, -size[:, None, None] * spread
    hessian[:, 0, 1:] = hessian[:, 1:, 0] = -mean
    return np.column_stack([first, counts @ design[:-1] - size[:, None] * mean]), hessian
