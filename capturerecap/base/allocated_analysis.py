"""The analysis of a table in which some counts may belong to several cells.

The table is completed by EM, and the model is fitted to that as to any other. The allocation then
adds its own error. A Bayesian model imputes instead.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from capturerecap.base import allocation_notes
from capturerecap.base.analysis import BootstrapPlan, By
from capturerecap.base.method import Method, Settings
from capturerecap.base.population import Population
from capturerecap.base.strata_analysis import StrataAnalysis
from capturerecap.base.summary.summary import Block
from capturerecap.data.reports import Completed, Reports
from capturerecap.data.table import whole_if_possible
from capturerecap.exceptions import DataError
from capturerecap.fitting.allocation import STEPS_OF_EM, Allocation, NumberObserved
from capturerecap.fitting.estimator import Estimator
from capturerecap.fitting.fit import Fit
from capturerecap.fitting.imputed import Imputed
from capturerecap.fitting.posterior import FromDraws
from capturerecap.intervals.interval import TableInterval
from capturerecap.intervals.posterior import POSTERIOR
from capturerecap.intervals.request import IntervalRequest
from capturerecap.intervals.widening import widened_for_allocation
from capturerecap.notes import Note
from capturerecap.numerics.arrays import Array, ignore_float_errors, ratio, sum_over
from capturerecap.numerics.blocks import indicator_of
from capturerecap.numerics.loss import perfect_loglike
from capturerecap.numerics.status import UNDETERMINED
from capturerecap.uncertainty.allocation import AllocationError, AllocationVariance, LostLabels
from capturerecap.uncertainty.bootstrap import resampling
from capturerecap.uncertainty.derivatives import Derivatives, derivatives_of, pieces_of

# The decimals kept of an allocated count. EM leaves noise in the later ones.
_DECIMALS = 4


class AllocatedAnalysis(StrataAnalysis):
    """An analysis whose `counts` are the table completed at the maximum of the likelihood."""

    def __init__(
        self,
        model: Any,
        settings: Settings,
        fit: Fit | None = None,
        default_interval: str | None = None,
        method: Method | None = None,
    ) -> None:
        super().__init__(model, settings, fit, default_interval, method)
        table = model.table
        self.reports: Reports = table.parts.reports(self.strata, table.indicators, pool=True)
        if self.method.bayesian:
            base: Any = self.estimator
            self.estimator = Imputed(base, self.reports, settings.options.get("rng", 0))
            is_median = isinstance(base, FromDraws)
            self.intervals = (POSTERIOR if is_median else replace(POSTERIOR, note=None),)

    def check_sources(self) -> None:
        optimizer = self.settings.optimizer
        if self.uses_own_loglike or (optimizer is not None and optimizer.name != "default"):
            raise ValueError(
                "With missing='allocate' or absent=, the likelihood is maximised by EM, which "
                "takes no optimiser and no loglike of your own. Use the default method."
            )

    @cached_property
    def _poisson(self) -> Estimator:
        """The maximum likelihood fit for Poisson counts, which drives EM."""
        if self.method.bayesian:
            return NumberObserved()
        if self.model.log_factorial == "stirling":
            return self.estimator.maximum_likelihood()
        model = self.model.with_table(self.model.table)
        model.log_factorial = "stirling"
        return self.method.estimator(model, self.settings).maximum_likelihood()

    @cached_property
    def allocation(self) -> Allocation:
        """The estimator, as a function of the reported counts."""
        return Allocation(self.estimator, self._poisson, self.reports)

    @cached_property
    def _saturated(self) -> Completed:
        return self.reports.saturated(self.reports.reported[None])

    @cached_property
    def completed(self) -> Completed:
        """The table at the maximum, as a batch of one."""
        return self.allocation.completed(self.reports.reported[None], self._saturated)

    @cached_property
    def counts(self) -> Array:
        return self.completed.counts[0]

    @cached_property
    def _as_if_complete(self) -> Fit:
        return self.estimator.fit(self.counts[None])

    @cached_property
    def _linearised(self) -> tuple[AllocationVariance, Derivatives] | None:
        """How the allocation varies, and the fit with it; None if it cannot."""
        counts, poisson = self.counts, self._poisson
        variance = AllocationVariance(self.reports, counts, self.completed.means[0])
        if not len(variance.cells):
            return None
        own = poisson is self.estimator
        fit = self._as_if_complete if own else poisson.fit(counts[None])
        same_parameters = fit.params.shape[1] == self.model.nparams
        means_at = getattr(self.model, "expected_counts", None) if same_parameters else None
        found = derivatives_of(poisson, fit, counts, variance.cells, means_at)
        if not own and not self.method.bayesian:
            of_params = derivatives_of(
                self.estimator, self._as_if_complete, counts, variance.cells
            )[0]
            no_loadings = np.zeros((of_params.shape[0], found.shared.shape[1]))
            found = found._replace(of_params=of_params, loadings=no_loadings)
        return variance, found

    @cached_property
    def error(self) -> AllocationError | None:
        """The allocation's source of error; None if no count could be in another cell."""
        if self._linearised is None:
            return None
        variance, derivatives = self._linearised
        return variance.given(derivatives)

    @property
    def lists_are_estimated(self) -> bool:
        return bool(self.model.table.parts.labels)

    @ignore_float_errors
    def std_err_of_share(self, cells: Array, groups: list[Array]) -> Array:
        size = self.estimator.group_sizes(self.counts[None], self.estimators_fit, groups)[0]
        share = sum_over((self.counts * cells).sum(-1), groups) / size
        is_posterior = self.method.bayesian
        complete = self.fit if is_posterior else self._as_if_complete
        variance = share**2 * complete.covariance.of_sizes(groups)[0]
        if self._linearised is None:
            return np.sqrt(variance) / size
        # The allocation moves the count, less the share times the size. A posterior's variance has
        # the size's part already, and leaving out their covariance errs on the safe side.
        allocation, found = self._linearised
        members = indicator_of(groups, self.n_sizes)
        stratum, cell = np.nonzero(cells)
        positions = stratum, stratum * cells.shape[1] + cell
        of_counts = sparse.csr_array((np.ones(len(cell)), positions), (self.n_sizes, cells.size))
        of_size = np.zeros(len(share)) if is_posterior else np.nan_to_num(share)
        weights = sparse.csr_array(members * of_size[:, None])
        moved = found._replace(
            of_params=members @ of_counts - weights @ found.of_params[: self.n_sizes],
            loadings=-(weights @ found.loadings[: self.n_sizes]),
        )
        return np.sqrt(variance + allocation.given(moved).covariance.variances()) / size

    @property
    def is_identified(self) -> bool:
        """Whether the data determine the allocation."""
        return self.error is None or self.error.is_identified

    def unidentified(self, groups: list[Array]) -> Array:
        """Mark the sums of parameters that depend on where EM started."""
        if self.error is None or self.method.bayesian:
            return np.full(len(groups), not self.is_identified)
        return self.error.unidentified(groups)

    @cached_property
    @ignore_float_errors
    def _bias(self) -> Array:
        """The bias that is left in Chapman's estimate of each stratum if the overlap lost labels.

        His 1 is then too small by (1 - w)(1 - π)/w, where w is the labelled share of the overlap
        and π is the stratum's share of it.
        """
        counts, reports, none = self.counts[None], self.reports, np.zeros(self.n_sizes)
        if counts.shape[-1] != 3 or self.method.bayesian:
            return none
        if len(np.unique(pieces_of(self._as_if_complete)[: self.n_sizes])) < self.n_sizes:
            return none
        pairs, total = reports.members.tocoo(), reports.sums(counts)[0]
        share = ratio(counts.ravel()[pairs.col], total[pairs.row])
        lost_over_kept = reports.counts / reports.sums(reports.known[None])[0]
        each = np.nan_to_num(lost_over_kept[pairs.row] * (1 - share), posinf=0)
        added = np.bincount(pairs.col, each, counts.size).reshape(counts.shape) * [1, 0, 0]
        found = self._poisson.unbiased(np.concatenate([counts, counts + added]))
        if found is None:
            return none
        return np.nan_to_num(found.size[0] - found.size[1] + added[0, :, 0], posinf=0, neginf=0)

    @cached_property
    @ignore_float_errors
    def _with_its_error(self) -> Fit:
        fit = self._as_if_complete
        if self.method.bayesian:
            return fit
        params, unbiased = fit.params.copy(), None
        if self._bias.any():
            unbiased = self._poisson.unbiased(self.counts[None])
        if unbiased is not None and np.allclose(unbiased.size, fit.size):
            params[0, : self.n_sizes] -= self._bias
        # The log likelihood of the reports, up to a constant that is the same for every model.
        loglike = perfect_loglike(self.model.table.counts) - self.deviance_of(fit.expected[0]) / 2
        added = None if self.error is None else self.error.covariance
        return replace(
            fit,
            params=params,
            covariance=fit.covariance._replace(added=added),
            loglike=np.where(np.isnan(fit.loglike), np.nan, loglike),
            converged=fit.converged & self.completed.converged,
        )

    def estimate(self) -> Fit:
        self.check_sources()
        fit = self._with_its_error
        unknown = self.unidentified(list(np.arange(fit.params.shape[1])[:, None]))
        params, status = (
            np.where(unknown, np.nan, fit.params),
            np.where(unknown, UNDETERMINED, fit.status),
        )
        return replace(fit, params=params, status=status)

    @cached_property
    def estimators_fit(self) -> Fit:
        # The sum of sizes that are not identified may itself be.
        return self._with_its_error if np.isnan(self.fit.size).any() else self.fit

    @property
    def observed_is_fixed(self) -> bool:
        return False

    @property
    def known_members(self) -> Array:
        return self.reports.known_members(list(np.arange(self.n_sizes)[:, None]))

    @property
    def explained(self) -> Array:
        return super().explained | np.isnan(self.fit.params[0])

    def deviance_of(self, expected: Array) -> float:
        reported = self.reports.reported[None]
        return float(self.reports.deviance(reported, expected[None], self._saturated)[0])

    def interval(self, request: IntervalRequest, name: str | None) -> TableInterval:
        own = super().interval(request, name)
        return (
            own if self.method.bayesian else widened_for_allocation(own, self.reports, self._bias)
        )

    @ignore_float_errors
    def compute_population(self, alpha: float, method: str | None, by: By) -> Population:
        found, groups = (
            super().compute_population(alpha, method, by),
            list(self.strata.rows(by).values()),
        )
        seen = self.counts * ~self.reports.unobservable.reshape(self.counts.shape)
        observed, frame = sum_over(seen.sum(1), groups).round(_DECIMALS), found.frame.copy()
        unknown, known = self.unidentified(groups), self.reports.known_members(groups)
        observed[unknown] = known[unknown]
        observed[-1] = known[-1]
        frame.loc[unknown, ["estimate", "std_err", "upper"]] = np.nan, np.inf, np.inf
        frame.loc[unknown, "lower"] = known[unknown]
        frame["observed"], frame["completeness"] = (
            whole_if_possible(observed),
            observed / frame["estimate"],
        )
        return replace(found, frame=frame)

    def remedy_for_unbounded_total(self) -> str:
        return super().remedy_for_unbounded_total() if self.is_identified else ""

    def bootstrap_plan(self, by: By) -> BootstrapPlan:
        self.strata.rows(by)
        if not self.is_identified:
            raise DataError(
                "Cannot bootstrap: the data do not determine the allocation, so there is no one "
                "fitted population to draw from. Use the intervals in .population."
            )
        sources = [self.capture_error(), LostLabels(self.reports, self.completed.means[0])]
        replicates = resampling(self.allocation.sizes, sources, self.counts, STEPS_OF_EM)
        population = self.default_population.frame
        return BootstrapPlan(replicates, population, self.sizes(None), self.known_members, by)

    def has_same_data(self, other: object) -> bool:
        return isinstance(other, StrataAnalysis) and self.model.table == other.model.history_table()

    def real_lists_note(self, alpha: float) -> str | None:
        total = self.default_population.frame["estimate"].iloc[-1]
        return None if np.isnan(total) else super().real_lists_note(alpha)

    def notes(self) -> Iterator[Note]:
        lost = None if self.error is None else self.error.information_lost
        yield from allocation_notes.notes(self, self.reports, lost, self.is_identified)
        if self.is_identified:
            yield from super().notes()

    def summary_facts(self) -> dict[str, str]:
        lost = 0.0 if self.error is None else self.error.information_lost
        return super().summary_facts() | allocation_notes.facts(self.model.table, lost)

    def summary_blocks(self, alpha: float, by: By) -> list[Block]:
        own = super().summary_blocks(alpha, by) if self.is_identified else []
        return [*own, *allocation_notes.blocks(self.model.table)]
