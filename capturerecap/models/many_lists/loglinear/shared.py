"""A log-linear model whose strata have their own sizes and share the other terms.

Given the number seen in a stratum, its histories are multinomial, so the strata's intercepts
drop out and a Newton step costs time in proportion to the strata.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from capturerecap.fitting.corrected import Correctable
from capturerecap.fitting.fit import Fit, UnbiasedSizes, index_by_parameter
from capturerecap.fitting.from_loglike import FromLoglike, HasLoglike
from capturerecap.fitting.optimizers import Optimizer
from capturerecap.models.many_lists.loglinear.existence import (
    FINITE,
    INFINITE,
    is_singular,
    shared_support,
)
from capturerecap.models.many_lists.loglinear.likelihood import Terms
from capturerecap.models.many_lists.loglinear.poisson import CrossProducts, within_bounds
from capturerecap.numerics.arrays import Array, Limits, ignore_float_errors, ratio, slices
from capturerecap.numerics.covariance import Covariance
from capturerecap.numerics.loss import cell_loss, perfect_loglike
from capturerecap.numerics.newton import limit_length, newton_maximize
from capturerecap.numerics.status import BOUND, FREE, UNDETERMINED
from capturerecap.numerics.tolerances import GUARD, MAXITER

# A Newton step that moves no log mean by more than this is the last.
_LAST_STEP = 1e-5
# A correction to a cell that is smaller than this is rounding error.
_NO_CORRECTION = 1e-6
# One that moves none by more than this cannot overshoot by much.
_SAFE_STEP = 0.5
# No step moves one by more than this.
_LONGEST_STEP = 3.0
# The starting means are the counts plus at most this, so that an empty cell has a logarithm.
_ADDED_AT_START = 0.1


@dataclass(frozen=True)
class SharedTerms:
    """The columns of `terms`, each times a covariate of the strata.

    Column j is column `source[j]` of ``terms.model_matrix`` times `covariates[:, j]`.
    """

    terms: Terms
    source: Array
    covariates: Array

    @cached_property
    def model_matrix(self) -> Array:
        """Return (strata, observable histories, columns). The unobserved history's row is zero."""
        base = self.terms.model_matrix * self.terms.signs(self.terms.model_matrix.shape[1])
        return base[None, :-1, self.source] * self.covariates[:, None, :]

    @cached_property
    def bounded(self) -> Array:
        """Mark the columns that cannot be negative."""
        return self.terms.bounded(self.terms.model_matrix.shape[1])[self.source]

    @cached_property
    def scale(self) -> Array:
        """Return each column's largest entry."""
        return np.abs(self.model_matrix).max((0, 1))

    @cached_property
    def _products(self) -> CrossProducts:
        return CrossProducts((self.model_matrix / self.scale).reshape(-1, len(self.source)))

    def moments(self, means: Array, columns: Array) -> tuple[Array, Array]:
        """Return each stratum's mean row of the scaled model matrix, and the information."""
        rows = self._products.matrix.reshape(self.model_matrix.shape)
        sums = np.ascontiguousarray((means.swapaxes(0, 1) @ rows).swapaxes(0, 1))
        centre = sums / np.maximum(means.sum(-1, keepdims=True), GUARD)
        between = centre.swapaxes(1, 2) @ sums
        return centre, self._products.gram(means.reshape(len(means), -1), columns, between)

    def gram(self) -> Array:
        """Return the cross-products of the scaled model matrix, centred within each stratum."""
        ones = np.ones((1, *self.model_matrix.shape[:2]))
        return self.moments(ones, np.ones((1, len(self.source)), dtype=bool))[1][0]

    @cached_property
    def has_full_rank(self) -> bool:
        """Whether a table with no empty cell determines every coefficient."""
        return not is_singular(self.gram()[None])[0]

    def log_means(self, beta: Array) -> Array:
        """Return the log means, but for the intercepts, at the scaled coefficients."""
        return (beta @ self._products.matrix.T).reshape(len(beta), *self.model_matrix.shape[:2])

    def score(self, residuals: Array) -> Array:
        """Return the score in the coefficients of the scaled model matrix."""
        return residuals.reshape(len(residuals), -1) @ self._products.matrix


class SharedFit(NamedTuple):
    """One fit a row. `odds` are each stratum's of being missed, and `gradient` is their log's."""

    coefficients: Array
    covariance: Array
    means: Array
    odds: Array
    gradient: Array
    loss: Array
    columns: Array
    divergence: Array
    converged: Array


def _start(model: SharedTerms, counts: Array, cells: Array, basis: Array) -> Array:
    """Start as a GLM does, by weighted least squares on the log counts."""
    guess = (counts + np.minimum(_ADDED_AT_START, counts.mean(-1, keepdims=True))) * cells
    # The working response, times its weight.
    weighted = guess * np.log(guess + GUARD) + counts - guess
    stratum_means = weighted.sum(-1, keepdims=True) / (guess.sum(-1, keepdims=True) + GUARD)
    right = model.score(weighted - guess * stratum_means) * basis
    return np.linalg.solve(model.moments(guess, basis)[1], right[..., None])[..., 0]


def _maximize(
    model: SharedTerms, counts: Array, cells: Array, basis: Array, maxiter: int, near: Array | None
) -> tuple[Array, Array, Array, Array]:
    """Return the coefficients, the fitted means, the log odds of being seen, and which converged.

    `counts` is (fits, strata, cells). `cells` marks those with a positive mean, and `basis`,
    (fits, columns), the columns in use. `near` has any coefficients to start from.
    """
    observed = counts.sum(-1)
    margins = model.score(counts)
    left_out = np.where(cells, 0, -np.inf)
    means = np.empty(counts.shape)
    log_odds = np.empty(observed.shape)

    def loglike(rows: Array, beta: Array) -> Array:
        eta = model.log_means(beta) + left_out[rows]
        # A stratum in which nobody was seen may have no cells at all.
        largest = np.maximum(eta.max(-1), -1 / GUARD)
        relative = np.exp(eta - largest[..., None])
        total = np.maximum(relative.sum(-1), GUARD)
        means[rows] = relative * (observed[rows] / total)[..., None]
        log_odds[rows] = own = largest + np.log(total)
        return (margins[rows] * beta).sum(1) - (observed[rows] * own).sum(1)

    def newton_step(rows: Array, beta: Array) -> tuple[Array, Array]:
        score = model.score(counts[rows] - means[rows]) * basis[rows]
        information = model.moments(means[rows], basis[rows])[1]
        step = np.linalg.solve(information, score[..., None])[..., 0]
        length = np.abs(model.log_means(step) * cells[rows]).max((1, 2))
        return limit_length(step, length, _LONGEST_STEP)

    start = _start(model, counts, cells, basis) if near is None else near * model.scale * basis
    beta, converged = newton_maximize(loglike, newton_step, start, maxiter, _LAST_STEP, _SAFE_STEP)
    return beta, means, log_odds, converged


def _fit_piece(
    model: SharedTerms, counts: Array, columns: Array, maxiter: int, near: Array | None
) -> SharedFit:
    seen, basis = counts > 0, columns.copy()
    cells, divergence = np.ones(counts.shape, dtype=bool), np.zeros(columns.shape)
    size_status = np.full(counts.shape[:2], FINITE)
    in_doubt = np.flatnonzero(~seen.all((1, 2)) | (not model.has_full_rank))
    if len(in_doubt):
        information = model.moments(1.0 * seen[in_doubt], columns[in_doubt])[1]
        in_doubt = in_doubt[is_singular(information)]
    for row in in_doubt:
        own = columns[row]
        found = shared_support(model.model_matrix[..., own] / model.scale[own], seen[row])
        cells[row], basis[row, own], divergence[row, own], size_status[row] = found
    beta, means, log_odds, converged = _maximize(model, counts, cells, basis, maxiter, near)
    centre, information = model.moments(means, basis)
    inverse = np.linalg.inv(information) * (basis[:, :, None] & basis[:, None, :])
    odds = np.exp(-log_odds)
    return SharedFit(
        beta / model.scale,
        inverse / np.outer(model.scale, model.scale),
        means,
        np.where(size_status == FINITE, odds, np.where(size_status == INFINITE, np.inf, 0)),
        -centre * model.scale,
        cell_loss(counts, means).sum((1, 2)),
        columns.copy(),
        divergence,
        converged,
    )


@ignore_float_errors
def fit_shared(
    model: SharedTerms,
    counts: Array,
    columns: Array,
    maxiter: int = MAXITER,
    near: Array | None = None,
) -> SharedFit:
    """Fit each table on its `columns`, keeping Chao's terms at or above 0.

    `near` has the coefficients of tables much like these, if they are known.
    """

    def fitted(tables: Array, chosen: Array) -> SharedFit:
        parts = []
        for rows in slices(len(tables), model.model_matrix.size, 2**21):
            start = None if near is None else near[tables[rows]]
            parts.append(_fit_piece(model, counts[tables[rows]], chosen[rows], maxiter, start))
        return (
            parts[0]
            if len(parts) == 1
            else SharedFit(*map(np.concatenate, zip(*parts, strict=True)))
        )

    def scores(fit: SharedFit) -> Array:
        return model.score(counts - fit.means) / np.sqrt(counts.sum((1, 2)))[:, None]

    return within_bounds(fitted, scores, columns, model.bounded)


def sizes_of(fit: SharedFit, counts: Array) -> UnbiasedSizes:
    """Return the strata's sizes and their covariance, whose factor of low rank is the terms'."""
    observed = counts.sum(-1)
    unseen = np.where(observed > 0, observed * fit.odds, 0)
    finite = np.where(np.isinf(unseen), 0, unseen)
    own = finite * (1 + ratio(finite, observed))
    index = index_by_parameter(counts.shape[1], 1)
    covariance = Covariance(
        index, own[..., None, None], finite[..., None] * fit.gradient, fit.covariance
    )
    return UnbiasedSizes(observed + unseen, covariance)


@dataclass(frozen=True)
class SharedLikelihood(Correctable):
    """The shared model by maximum likelihood."""

    model: SharedTerms
    #: The model as a function of all its parameters, for a profile in N.
    whole: HasLoglike
    maxiter: int = MAXITER
    #: The last single table's unbiased sizes, which its limits and its checks both need.
    _unbiased: dict[bytes, UnbiasedSizes] = field(default_factory=dict, compare=False)

    def solver(self, counts: Array) -> str:
        return "newton"

    def _fit(self, counts: Array, near: Array | None = None) -> SharedFit:
        every = np.ones((len(counts), len(self.model.source)), dtype=bool)
        return fit_shared(self.model, counts, every, self.maxiter, near)

    @ignore_float_errors
    def sizes(self, counts: Array) -> Array:
        return sizes_of(self._fit(counts), counts).size

    @ignore_float_errors
    def fit(self, counts: Array) -> Fit:
        fit, observed = self._fit(counts), counts.sum(-1)
        size, covariance = sizes_of(fit, counts)
        terms = np.where(
            (fit.divergence == 0) & fit.columns,
            FREE,
            np.where(np.isnan(fit.divergence), UNDETERMINED, BOUND),
        )
        sizes = np.where(np.isinf(size), UNDETERMINED, np.where(size > observed, FREE, BOUND))
        identity = np.broadcast_to(np.eye(terms.shape[1]), fit.covariance.shape)
        return Fit(
            np.hstack([size, np.where(fit.divergence == 0, fit.coefficients, fit.divergence)]),
            np.hstack([sizes, terms]),
            covariance._replace(loadings=np.concatenate([covariance.loadings, identity], axis=1)),
            fit.means,
            perfect_loglike(counts) - fit.loss,
            (observed > 0).sum(-1) + fit.columns.sum(-1),
            fit.converged,
        )

    def adjusted(self, counts: Array) -> Array:
        """Add (h - g)/2 to each cell, as for separate strata."""
        return self._adjusted(counts)[0]

    @ignore_float_errors
    def _adjusted(self, counts: Array) -> tuple[Array, Array]:
        """Return those counts, and the coefficients at which h and g were found."""
        coefficients = np.empty((len(counts), len(self.model.source)))
        moved, occupied = np.empty(counts.shape), np.any(counts, axis=-1, keepdims=True)
        # Just enough to make every term finite, shared out among the strata.
        little = min(0.5, (len(self.model.source) + 1) / counts[0].size)
        for rows in slices(len(counts), self.model.model_matrix.size, 2**21):
            fit = self._fit(counts[rows] + little * occupied[rows])
            coefficients[rows] = fit.coefficients
            centred = self.model.model_matrix + fit.gradient[:, :, None]
            spread = centred @ fit.covariance[:, None]
            moved[rows] = fit.means * (spread * self.model.model_matrix).sum(-1) / 2
        return np.maximum(
            counts + np.where(np.abs(moved) < _NO_CORRECTION, 0, moved), 0
        ), coefficients

    @ignore_float_errors
    def unbiased(self, counts: Array) -> UnbiasedSizes:
        key = counts.tobytes() if len(counts) == 1 else b""
        if (found := self._unbiased.get(key)) is not None:
            return found
        adjusted, near = self._adjusted(counts)
        size, covariance = sizes_of(self._fit(adjusted, near), adjusted)
        found = UnbiasedSizes(size - (adjusted - counts).sum(-1), covariance)
        if key:
            self._unbiased.clear()
            self._unbiased[key] = found
        return found

    @ignore_float_errors
    def missed_odds(self, counts: Array) -> Array:
        """Return the odds of being in no list, (batch, strata). An empty stratum has them too."""
        return self._fit(counts).odds

    def _general(self) -> FromLoglike:
        """Return the estimator that profiles `loglike` itself, starting from this one's maximum."""
        return FromLoglike(self.whole, Optimizer(), self)

    def profile_limits(self, counts: Array, fit: Fit, groups: list[Array], z: float) -> Limits:
        general = self._general()
        return general.profile_limits(counts, general.fit(counts), groups, z)

    def profile_loglike(self, counts: Array, fit: Fit, group: Array, sizes: Array) -> Array:
        general = self._general()
        return general.profile_loglike(counts, general.fit(counts), group, sizes)
