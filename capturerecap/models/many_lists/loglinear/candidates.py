"""Fit and score many log-linear models at once, each a choice among some candidate terms."""

import dataclasses
import itertools
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from capturerecap.data.reports import TOLERANCE, Completed, Reports
from capturerecap.data.table import Table
from capturerecap.models.many_lists.loglinear.existence import is_singular
from capturerecap.models.many_lists.loglinear.incomplete import MOST_COEFFICIENTS, ReportsRegression
from capturerecap.models.many_lists.loglinear.likelihood import Term, Terms
from capturerecap.models.many_lists.loglinear.maximum_likelihood import unseen_and_variance
from capturerecap.models.many_lists.loglinear.poisson import CrossProducts, fit_bounded
from capturerecap.models.many_lists.loglinear.screening import loss_bounds
from capturerecap.models.many_lists.loglinear.shared import fit_shared, sizes_of
from capturerecap.models.many_lists.loglinear.terms import in_order, shared_terms
from capturerecap.numerics.arrays import Array, Limits, ignore_float_errors, required, slices

#: Up to this many lists, interactions of every order are candidates; above it, pairs.
EVERY_ORDER_UP_TO = 5
# An incomplete table is screened until ten steps gain less log likelihood than this,
_SCREENING_TOLERANCE = 1e-3
# and its score is then taken to be at most this far above the least.
_SCREENING_ALLOWANCE = 0.1


class Candidates(NamedTuple):
    """Fits of models to tables, one pair a row; `chosen` marks the model's terms."""

    tables: Array
    chosen: Array
    size: Array
    loss: Array
    k_params: Array
    score: Array
    #: The variance of each stratum's size, then of the total.
    variance: Array

    def take(self, rows: Array) -> "Candidates":
        """Select some of the fits."""
        return Candidates(*(part[rows] for part in self))

    @classmethod
    def joined(cls, parts: Sequence["Candidates"]) -> "Candidates":
        """Put several sets of fits together."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def ranked(self) -> Array:
        """Order the fits by table, then best first; of those that tie, the largest N first."""
        return np.lexsort((-self.size.sum(-1), self.score.round(7), self.tables))


def reports_of(table: Table) -> Reports | None:
    """Return the sets of cells of an incomplete table."""
    if table.incomplete is None:
        return None
    return table.incomplete.reports(table.stratification, table.indicators, pool=True)


class _Fitted(NamedTuple):
    size: Array
    loss: Array
    k_params: Array
    variance: Array
    means: Array


class CandidateTerms:
    """The candidate terms for a table, and the fits of any choice of them.

    Every model contains `base` and the terms `required`. `needs[i, j]` says that term i contains j.
    If the table is incomplete, a batch of counts is one of the `reports`.
    """

    def __init__(
        self,
        table: Table,
        base: Terms,
        required: Sequence[Term],
        shared: bool,
        criterion: str,
        more: bool = True,
    ) -> None:
        lists, self.criterion = base.lists, criterion
        highest = lists - 1 if lists <= EVERY_ORDER_UP_TO - shared else 2
        offered = [
            x
            for order in range(2, highest + 1)
            for x in itertools.combinations(range(lists), order)
        ]
        if shared and base.time:
            varying = [
                i for i in range(len(table.factors)) if len(set(table.stratification.column(i))) > 1
            ]
            offered += [(own, lists + factor) for own in range(lists) for factor in varying]
        terms = in_order([*offered * more, *required])
        among, crossed = [t for t in terms if t[-1] < lists], [t for t in terms if t[-1] >= lists]
        self.terms, self.widest = (
            (*among, *crossed),
            dataclasses.replace(base, interactions=tuple(among)),
        )
        self.required = np.array([term in required for term in self.terms], dtype=bool)
        self.needs = np.array(
            [[set(j) <= set(i) for j in self.terms] for i in self.terms], dtype=bool
        ).reshape(len(terms), len(terms))
        # Each column's term; -1 if it is in every model.
        owner = np.full(self.widest.model_matrix.shape[1], -1)
        owner[self.widest.first_interaction :][: len(among)] = np.arange(len(among))
        self.shared, self.owner = None, owner
        if shared:
            self.shared, _, of_crossed = shared_terms(self.widest, crossed, table)
            self.owner = np.append(owner[1:], len(among) + of_crossed)
        self.cells, self.strata = table.counts.size, len(table.strata)
        self.occupied = table.counts.any(-1).sum()
        self.reports = reports_of(table)
        #: How closely the fit to an incomplete table is to converge.
        self.tolerance = TOLERANCE

    def columns(self, chosen: Array) -> Array:
        """Return the columns of the model matrix that each choice of terms has."""
        return np.column_stack([chosen, np.ones(len(chosen), dtype=bool)])[:, self.owner]

    def penalty(self, counts: Array) -> Array:
        """Return what the criterion charges for a parameter, in each table."""
        observed = np.maximum(counts.reshape(len(counts), -1).sum(1), 1)
        return np.full(len(counts), 2.0) if self.criterion == "aic" else np.log(observed)

    def fewest_parameters(self, chosen: Array) -> Array:
        """Count the parameters of models for one table, less Chao's terms, which may go."""
        bounded = self.widest.bounded(self.widest.model_matrix.shape[1]).sum()
        own, occupied = self.columns(chosen).sum(-1) - bounded, self.occupied
        return own * occupied if self.shared is None else own + occupied

    @cached_property
    def _gram(self) -> Array | None:
        """Return the widest model matrix's cross-products, if some of its columns repeat others."""
        if self.shared is None:
            model_matrix = self.widest.model_matrix[:-1] / self.widest.model_matrix.max(0)
            gram = model_matrix.T @ model_matrix
        else:
            gram = self.shared.gram()
        return gram if is_singular(gram[None])[0] else None

    def identified(self, chosen: Array) -> Array:
        """Tell which models have independent columns; a heterogeneity term can repeat others."""
        found, columns = np.ones(len(chosen), dtype=bool), self.columns(chosen)
        for rows in slices(len(chosen) * (self._gram is not None), len(self.owner) ** 2, 2**20):
            own = columns[rows]
            gram = (
                np.asarray(self._gram) * (own[:, :, None] & own[:, None, :])
                + np.eye(own.shape[1]) * ~own[:, None]
            )
            found[rows] = ~is_singular(gram)
        return found

    def _separate(self, counts: Array, columns: Array) -> _Fitted:
        units, model_matrix = counts.reshape(-1, counts.shape[-1]), self.widest.model_matrix[:-1]
        bounded, observed = self.widest.bounded(model_matrix.shape[1]), units.sum(-1)
        fit = fit_bounded(
            model_matrix,
            units,
            np.repeat(columns, self.strata, 0),
            bounded,
            offset=self.widest.offset[:-1],
        )
        unseen, variance = unseen_and_variance(fit, observed)
        size, variance, loss, k_params = (
            part.reshape(-1, self.strata)
            for part in (
                observed + unseen,
                variance,
                fit.loss,
                fit.columns.sum(-1) * (observed > 0),
            )
        )
        variance = np.column_stack([variance, variance.sum(-1)])
        means = fit.means.reshape(counts.shape)
        return _Fitted(size, loss.sum(-1), k_params.sum(-1), variance, means)

    def _together(self, counts: Array, columns: Array) -> _Fitted:
        assert self.shared is not None
        fit = fit_shared(self.shared, counts, columns)
        size, covariance = sizes_of(fit, counts)
        variance = np.hstack(
            [covariance.variances(), covariance.of_sizes([np.arange(self.strata)])]
        )
        variance[np.isinf(np.column_stack([size, size.sum(-1)]))] = np.inf
        k_params = counts.any(-1).sum(-1) + fit.columns.sum(-1)
        return _Fitted(size, fit.loss, k_params, variance, fit.means)

    def _complete(self, counts: Array, columns: Array) -> _Fitted:
        return (self._separate if self.shared is None else self._together)(counts, columns)

    @cached_property
    def _regression(self) -> ReportsRegression | None:
        """The models of an incomplete table, if Newton's method can fit them."""
        width = len(self.owner)
        count = self.strata * width if self.shared is None else self.strata + width
        if self.reports is None or self.widest.heterogeneity == "chao" or count > MOST_COEFFICIENTS:
            return None
        if self.shared is None:
            matrix = np.kron(np.eye(self.strata), self.widest.model_matrix[:-1])
            return ReportsRegression(
                self.reports, matrix, np.tile(self.widest.offset[:-1], self.strata)
            )
        intercepts = np.eye(self.strata).repeat(self.cells // self.strata, axis=0)
        matrix = np.hstack([intercepts, self.shared.model_matrix.reshape(self.cells, -1)])
        return ReportsRegression(self.reports, matrix, np.zeros(self.cells))

    def _by_newton(
        self, reported: Array, saturated: Completed, columns: Array, tolerance: float
    ) -> Completed:
        if self.shared is None:
            every = np.tile(columns, self.strata)
        else:
            every = np.hstack([np.ones((len(columns), self.strata), dtype=bool), columns])
        return required(self._regression).maximize(reported, saturated.counts, every, tolerance)

    def _saturated(self, reported: Array) -> Completed:
        distinct, which = np.unique(reported, axis=0, return_inverse=True)
        return required(self.reports).saturated(distinct).take(which.ravel())

    def completed(
        self, reported: Array, columns: Array, saturated: Completed | None = None
    ) -> Completed:
        """Complete each incomplete table at its model's maximum, by Newton's method or else EM."""
        saturated = saturated or self._saturated(reported)
        found = Completed(
            saturated.counts.copy(), saturated.means.copy(), np.zeros(len(reported), dtype=bool)
        )
        if self._regression is not None:
            found = self._by_newton(reported, saturated, columns, self.tolerance)
        left = np.flatnonzero(~found.converged)

        def means_of(rows: Array, counts: Array) -> Array:
            return self._complete(counts, columns[left[rows]]).means

        if len(left):
            by_em = required(self.reports).maximize(
                reported[left], means_of, saturated.take(left), self.tolerance
            )
            for part, own in zip(found, by_em, strict=True):
                part[left] = own
        return found

    def _incomplete(self, reported: Array, columns: Array) -> _Fitted:
        """Fit incomplete tables. The variances would lack the allocation's part, so are NaN."""
        saturated = self._saturated(reported)
        fit = self._complete(self.completed(reported, columns, saturated).counts, columns)
        loss = required(self.reports).deviance(reported, fit.means, saturated) / 2
        return fit._replace(loss=loss, variance=np.full(fit.variance.shape, np.nan))

    @property
    def can_be_screened(self) -> bool:
        """Whether a model's score is a plain deviance, plus a penalty that is known beforehand."""
        if self.reports is not None:
            return self._regression is not None
        return self.widest.heterogeneity != "chao"

    def incomplete_score_bounds(self, reported: Array, chosen: Array) -> Limits:
        """Bound each model's score on each incomplete table, (models, tables)."""
        models, tables = np.indices((len(chosen), len(reported))).reshape(2, -1)
        saturated = self._saturated(reported).take(tables)
        columns = self.columns(chosen)[models]
        found = self._by_newton(reported[tables], saturated, columns, _SCREENING_TOLERANCE)
        occupied = found.counts.any(-1).sum(-1)
        own = columns.sum(-1)
        k_params = own * occupied if self.shared is None else own + occupied
        scores = required(self.reports).deviance(reported[tables], found.means, saturated)
        scores = np.nan_to_num(scores, nan=np.inf) + self.penalty(reported)[tables] * k_params
        lower = np.where(found.converged, scores - _SCREENING_ALLOWANCE, -np.inf)
        return lower.reshape(len(chosen), -1), scores.reshape(len(chosen), -1)

    @ignore_float_errors
    def fitted_means(self, counts: Array, chosen: Array) -> Array:
        """Return each model's fit to one complete table."""
        width = max(self.cells, self.strata * len(self.owner) ** 2)
        columns = (self.columns(chosen[rows]) for rows in slices(len(chosen), width, 2**21))
        return np.concatenate(
            [self._complete(np.tile(counts, (len(own), 1, 1)), own).means for own in columns]
        )

    def score_bounds(self, counts: Array, terms: Array, start: Array, to_beat: Array) -> Limits:
        """Bound one model's score on each table, closely unless it is above `to_beat`.

        `start` is its fit to a table that has someone in every cell in which these have.
        """
        columns, occupied = self.columns(terms[None])[0], counts.any(-1).sum(-1)
        if self.shared is None:
            matrix, k_params = (
                self.widest.model_matrix[:-1, columns][:, 1:],
                columns.sum() * occupied,
            )
            tables, start = np.swapaxes(counts, 0, 1)[:, :, None], start[:, None, None]
        else:
            matrix = self.shared.model_matrix[..., columns].reshape(self.cells, -1)
            tables, start, k_params = counts[None], start[None, None], columns.sum() + occupied
        charge = self.penalty(counts) * k_params
        lower, upper = loss_bounds(CrossProducts(matrix), tables, start, (to_beat - charge) / 2)
        return 2 * lower + charge, 2 * upper + charge

    @ignore_float_errors
    def fit(self, counts: Array, tables: Array, chosen: Array) -> Candidates:
        """Fit each choice of terms, which must be identified, to its table."""
        fitter = self._complete if self.reports is None else self._incomplete
        parts = []
        width = max(self.cells, self.strata * len(self.owner) ** 2)
        for rows in slices(len(tables), width, 2**21):
            own = counts[tables[rows]]
            size, loss, k_params, variance, _ = fitter(own, self.columns(chosen[rows]))
            score = 2 * loss + self.penalty(own) * k_params
            parts.append(
                Candidates(tables[rows], chosen[rows], size, loss, k_params, score, variance)
            )
        return Candidates.joined(parts)
