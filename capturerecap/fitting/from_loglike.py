"""Fit a table model from its ``loglike`` alone."""

import dataclasses
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from capturerecap.fitting.estimator import Estimator
from capturerecap.fitting.fit import Fit
from capturerecap.fitting.optimizers import SHORTFALL, Optimizer, Search, report_of
from capturerecap.numerics.arrays import Array, Limits, ignore_float_errors, required
from capturerecap.numerics.covariance import Covariance
from capturerecap.numerics.generic_profile import SizeProfile
from capturerecap.numerics.objective import Objective
from capturerecap.numerics.status import FREE, KNOWN, UNDETERMINED
from capturerecap.progress import with_progress

# A size is tested for being infinite if it, or its standard error, is this many times those seen.
_SUSPECT = 30


class HasLoglike(Protocol):
    """What this estimator asks of a model; `LikelihoodModel` explains each member."""

    @property
    def param_index(self) -> Array: ...

    def with_counts(self, counts: Array) -> "HasLoglike": ...

    def objective(self) -> Objective: ...

    def expected_counts(self, params: Array) -> Array | None: ...

    def search(self, optimizer: Optimizer, near: Array | None = None) -> Search: ...


def _as_fit(model: HasLoglike, counts: Array, search: Search) -> Fit:
    """Lay out the end of a search on one table, inverting the observed information."""
    objective, found, best = search
    params = objective.space.params_at(found.point)
    status, cov_factor, _ = objective.errors(found.point)
    expected = model.expected_counts(params)
    strata, width = model.param_index.shape
    # Every table's factor has one width, so that their fits can be joined.
    loadings = np.pad(cov_factor, ((0, 0), (0, len(params) - cov_factor.shape[1])))
    blocks = np.zeros((1, strata, width, width))
    return Fit(
        params[None],
        status[None],
        Covariance(model.param_index, blocks, loadings[None], np.eye(len(params))[None]),
        np.full((1, *counts.shape), np.nan) if expected is None else expected[None],
        np.array([found.loglike]),
        np.array([len(found.point)]),
        np.array([found.retvals["converged"]]),
        coordinates=best.point[None],
        optimizer=report_of(found, best.loglike),
    )


@dataclass(frozen=True)
class FromLoglike(Estimator):
    """Maximum likelihood by a general optimiser, one table at a time.

    `fast_solver`, which maximises a likelihood like this one, gives it a start.
    """

    model: HasLoglike
    optimizer: Optimizer
    fast_solver: Estimator | None = None

    def _fit_one(self, counts: Array) -> Fit:
        model = self.model.with_counts(counts)
        near = None if self.fast_solver is None else self.fast_solver.fit(counts[None]).params[0]
        objective, found, best = search = model.search(self.optimizer, near)
        fit = _as_fit(model, counts, search)
        if best is not found or not fit.converged[0]:
            return fit
        # An optimiser stops at some large size where the likelihood lets it grow for ever.
        observed, size, status = counts.sum(-1), fit.size[0], fit.status[0, : len(counts)]
        std_err = np.sqrt(fit.covariance.variances()[0, : len(counts)])
        suspect = (status != FREE) | (np.maximum(size, std_err) > _SUSPECT * (observed + 1))
        for stratum in np.flatnonzero(suspect & (observed > 0)):
            if SizeProfile(objective, found.point, np.array([stratum])).is_unbounded():
                size[stratum], status[stratum] = np.inf, UNDETERMINED
        return fit

    @ignore_float_errors
    def fit(self, counts: Array) -> Fit:
        tables = with_progress(counts, len(counts), "Fits")
        return Fit.joined([self._fit_one(table) for table in tables])

    def sizes(self, counts: Array) -> Array:
        return self.without_sign_constraint().fit(counts).size

    def without_sign_constraint(self) -> "FromLoglike":
        # This is the estimator for replicates, for which the user's start may be out of bounds.
        return dataclasses.replace(self, optimizer=Optimizer())

    def _profile(self, counts: Array, fit: Fit, table: int, group: Array) -> SizeProfile:
        objective = self.model.with_counts(counts[table]).objective()
        return SizeProfile(objective, required(fit.coordinates)[table], group)

    def profile_limits(self, counts: Array, fit: Fit, groups: list[Array], z: float) -> Limits:
        bounds = np.empty((2, len(counts), len(groups)))
        every = with_progress(np.ndindex(bounds.shape[1:]), bounds[0].size, "Profile intervals")
        for table, index in every:
            if index and np.array_equal(groups[index], groups[index - 1]):
                # The total of one stratum is that stratum.
                bounds[:, table, index] = bounds[:, table, index - 1]
            else:
                bounds[:, table, index] = self._profile(counts, fit, table, groups[index]).limits(z)
        return bounds[0], bounds[1]

    def profile_loglike(self, counts: Array, fit: Fit, group: Array, sizes: Array) -> Array:
        return self._profile(counts, fit, 0, group).curve(sizes)

    def generating_means(self, counts: Array, fit: Fit) -> tuple[Array, Array]:
        means = np.where(np.isnan(fit.expected), counts, fit.expected)
        return np.maximum(fit.size, means.sum(-1)), means


@ignore_float_errors
def checked_search(model: HasLoglike, counts: Array, optimizer: Optimizer, best: Fit) -> Fit:
    """Run a general optimiser on a likelihood whose global maximum, `best`, is known."""
    search = model.search(optimizer)
    found = _as_fit(model, counts, search)
    found.optimizer = report_of(search.found, float(best.loglike[0]))
    interior = np.isin([best.status, found.status], [FREE, KNOWN]).all()
    if interior or found.optimizer.shortfall > SHORTFALL:
        return found
    # An optimiser can only approach a bound or infinity, which the fast solver has reached.
    return dataclasses.replace(best, converged=found.converged, optimizer=found.optimizer)
