"""Fit a table model from its ``loglike`` alone."""

import dataclasses
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from capturerecap.fitting.estimator import Estimator
from capturerecap.fitting.fit import Fit, UnbiasedSizes
from capturerecap.fitting.optimizers import SHORTFALL, OptimizeResult, report_of
from capturerecap.numerics.arrays import Array, Limits, ignore_float_errors, required
from capturerecap.numerics.covariance import Covariance
from capturerecap.numerics.generic_profile import SizeProfile
from capturerecap.numerics.objective import Objective
from capturerecap.numerics.status import FREE, KNOWN, UNDETERMINED
from capturerecap.progress import with_progress

# A size is tested for being infinite if its error, or itself, is this many times those seen.
_SUSPECT = 30


class Optimisable(Protocol):
    """What this way of fitting asks of a model."""

    _param_index: Array

    def _on(self, counts: Array) -> "Optimisable": ...

    def _objective(self) -> Objective: ...

    def _expected(self, params: Array) -> Array | None: ...

    def _search(
        self, request: dict[str, Any], fast_solver: Array | None
    ) -> tuple[Objective, OptimizeResult, OptimizeResult]: ...


@dataclass(frozen=True)
class FromLoglike(Estimator):
    """Maximum likelihood by a general optimiser, one table at a time.

    `request` holds the fields of an `Optimizer`. `fast_solver`, the fast solver of a likelihood
    like this one, gives it a start.
    """

    model: Optimisable
    request: dict[str, Any]
    fast_solver: Estimator | None = None

    def solver(self, counts: Array) -> str:
        return "bfgs" if self.request["name"] == "default" else self.request["name"]

    def _fit_one(self, counts: Array) -> Fit:
        model, strata = self.model._on(counts), len(counts)
        fast_solver = (
            None if self.fast_solver is None else self.fast_solver.fit(counts[None]).params[0]
        )
        objective, found, best = model._search(self.request, fast_solver)
        params, (status, cov_factor, _) = (
            objective.space.params_at(found.point),
            objective.errors(found.point),
        )
        expected = model._expected(params)
        if best is found and found.retvals["converged"]:
            self._mark_infinite(objective, found.point, counts, params, status, cov_factor)
        width = model._param_index.shape[1]
        loadings = np.pad(cov_factor, ((0, 0), (0, len(params) - cov_factor.shape[1])))
        blocks = np.zeros((1, strata, width, width))
        return Fit(
            params[None],
            status[None],
            Covariance(model._param_index, blocks, loadings[None], np.eye(len(params))[None]),
            np.full((1, *counts.shape), np.nan) if expected is None else expected[None],
            np.array([found.loglike]),
            np.array([len(found.point)]),
            np.array([found.retvals["converged"]]),
            coordinates=best.point[None],
            optimizer=report_of(found, best.loglike),
        )

    def _mark_infinite(
        self,
        objective: Objective,
        point: Array,
        counts: Array,
        params: Array,
        status: Array,
        cov_factor: Array,
    ) -> None:
        """Replace, in place, a size that the likelihood lets grow for ever by inf."""
        for stratum, observed in enumerate(counts.sum(-1)):
            spread = max(params[stratum], np.linalg.norm(cov_factor[stratum]))
            suspect = status[stratum] != FREE or spread > _SUSPECT * (observed + 1)
            if (
                suspect
                and observed
                and SizeProfile(objective, point, np.array([stratum])).is_unbounded()
            ):
                params[stratum], status[stratum] = np.inf, UNDETERMINED

    @ignore_float_errors
    def fit(self, counts: Array) -> Fit:
        return Fit.joined(
            [self._fit_one(table) for table in with_progress(counts, len(counts), "Fits")]
        )

    def sizes(self, counts: Array) -> Array:
        # A start that suited the data may be out of bounds for a replicate.
        return dataclasses.replace(self, request={"name": "default"}).fit(counts).size

    def _profile(self, counts: Array, fit: Fit, table: int, group: Array) -> SizeProfile:
        objective = self.model._on(counts[table])._objective()
        return SizeProfile(objective, required(fit.coordinates)[table], group)

    def limits(self, counts: Array, fit: Fit, groups: list[Array], z: float) -> Limits:
        bounds = np.empty((2, len(counts), len(groups)))
        for table, index in with_progress(
            np.ndindex(bounds.shape[1:]), bounds[0].size, "Profile intervals"
        ):
            # The total of one stratum is that stratum.
            repeat = index and np.array_equal(groups[index], groups[index - 1])
            bounds[:, table, index] = (
                bounds[:, table, index - 1]
                if repeat
                else self._profile(counts, fit, table, groups[index]).limits(z)
            )
        return bounds[0], bounds[1]

    def profile_loglike(self, counts: Array, fit: Fit, group: Array, sizes: Array) -> Array:
        return self._profile(counts, fit, 0, group).curve(sizes)

    def generating_means(self, counts: Array, fit: Fit) -> tuple[Array, Array]:
        means = np.where(np.isnan(fit.expected), counts, fit.expected)
        return np.maximum(fit.size, means.sum(-1)), means


@dataclass(frozen=True)
class CheckedOptimizer(FromLoglike):
    """A general optimiser on a likelihood whose global maximum `fast_solver` finds.

    Only the fit to the data is the optimiser's. Intervals and replicates are the same
    whoever finds the maximum, so they take the fast way.
    """

    fast_solver: Estimator = field(kw_only=True)

    def __post_init__(self) -> None:
        object.__setattr__(self, "intervals", self.fast_solver.intervals)
        object.__setattr__(self, "calibration", self.fast_solver.calibration)

    def without_sign_constraint(self) -> Estimator:
        return self.fast_solver.without_sign_constraint()

    def plain_interval(self, strata: int) -> str:
        return self.fast_solver.plain_interval(strata)

    def unbiased(self, counts: Array) -> UnbiasedSizes | None:
        return self.fast_solver.unbiased(counts)

    def calibrated_limits(self, counts: Array, fit: Fit, groups: list[Array], z: float) -> Limits:
        return self.fast_solver.calibrated_limits(counts, self.fast_solver.fit(counts), groups, z)

    def default_interval(self, strata: int) -> str:
        return self.fast_solver.default_interval(strata)

    def _mark_infinite(self, *args: Any) -> None:
        """Leave infinite sizes to the fast solver."""

    def _fit_one(self, counts: Array) -> Fit:
        found, best = super()._fit_one(counts), self.fast_solver.fit(counts[None])
        shortfall = float(best.loglike[0] - found.loglike[0])
        found.optimizer = required(found.optimizer)._replace(shortfall=shortfall)
        regular = np.isin([best.status, found.status], [FREE, KNOWN]).all()
        if regular or shortfall > SHORTFALL:
            return found
        # An optimiser can only approach a bound or infinity, which the fast solver has reached.
        return dataclasses.replace(best, converged=found.converged, optimizer=found.optimizer)

    def sizes(self, counts: Array) -> Array:
        return self.fast_solver.sizes(counts)

    def limits(self, counts: Array, fit: Fit, groups: list[Array], z: float) -> Limits:
        return self.fast_solver.limits(counts, self.fast_solver.fit(counts), groups, z)

    def profile_loglike(self, counts: Array, fit: Fit, group: Array, sizes: Array) -> Array:
        return self.fast_solver.profile_loglike(counts, self.fast_solver.fit(counts), group, sizes)

    def unbounded(self, counts: Array, fit: Fit, z: float) -> Array:
        return self.fast_solver.unbounded(counts, self.fast_solver.fit(counts), z)
