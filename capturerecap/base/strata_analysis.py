"""The analysis of counts by stratum, whose estimator is a function of those counts."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from capturerecap.base.analysis import Analysis, BootstrapPlan, By
from capturerecap.base.method import Method, Settings
from capturerecap.base.population import Population
from capturerecap.base.sampling import with_unlisted_units
from capturerecap.base.sizes import FittedSizes
from capturerecap.base.strata_sizes import StrataSizes
from capturerecap.base.summary.summary import Block
from capturerecap.base.summary.text import size_text
from capturerecap.data.strata import TOTAL, Strata
from capturerecap.fitting.estimator import Estimator
from capturerecap.fitting.fit import Fit
from capturerecap.fitting.from_loglike import FromLoglike, checked_search
from capturerecap.intervals.choice import interval_for
from capturerecap.intervals.interval import SizeLimits, TableInterval, size_limits
from capturerecap.intervals.likelihood import LOG, PROFILE, WALD
from capturerecap.intervals.request import IntervalRequest
from capturerecap.messages import counted, listing
from capturerecap.numerics.arrays import Array, ignore_float_errors, required, sum_over
from capturerecap.numerics.loss import cell_loss
from capturerecap.numerics.replicates import std_errors_of
from capturerecap.uncertainty.bootstrap import resampling
from capturerecap.uncertainty.replication import replicated_fit
from capturerecap.uncertainty.sources import ErrorSource, ErrorSources, Multinomial

#: The intervals of a fit that knows nothing but ``loglike``.
LOGLIKE_INTERVALS = (PROFILE, LOG, WALD)
# With this many observed, the forms of log N! agree.
_LARGE_COUNT = 1e10


@dataclass(frozen=True)
class Observations:
    """What a model gives its estimator, and what is known of how that varies."""

    #: The estimator's input for one table: usually (strata, cells).
    counts: Array
    strata: Strata
    #: How many are known to be in each stratum.
    known_members: Array
    sources: ErrorSources = field(default_factory=ErrorSources)
    #: The counts before any correction for linkage error.
    as_linked: Array | None = None
    #: The rows left out for a missing value, and for being in no list.
    left_out: tuple[int, int] = (0, 0)


def linkage_block(labels: list[str], overlaps: Array, sizes: Array) -> Block:
    """Set out the overlap and the estimate before and after the correction, given in two rows."""
    names = ["links", "true overlap", "N as linked", "N corrected"]
    rows = [*overlaps, *sizes]
    columns = {name: map(size_text, row) for name, row in zip(names, rows, strict=True)}
    return Block.of("Before and after the correction for linkage error", labels, columns)


class StrataAnalysis(Analysis):
    """An analysis whose model supplies `Observations`, and whose first parameters are sizes."""

    def __init__(
        self,
        model: Any,
        settings: Settings,
        fit: Fit | None = None,
        default_interval: str | None = None,
        method: Method | None = None,
    ) -> None:
        super().__init__(model, settings, fit, default_interval, method)
        self.observations: Observations = model.observations()
        self.strata = self.observations.strata
        self.n_sizes = len(self.strata.labels)
        self.intervals: tuple[TableInterval, ...] = self.method.intervals
        # A limit on an optimiser's steps is none on the fast solver's.
        own = settings if settings.optimizer is None else Settings(settings.method)
        self.estimator: Estimator = self.method.estimator(model, own)
        from_loglike = isinstance(self.estimator, FromLoglike)
        if settings.optimizer is not None and (from_loglike or self.uses_own_loglike):
            fast_solver = None if from_loglike else self.estimator
            self.estimator = FromLoglike(model, settings.optimizer, fast_solver)
            self.intervals = LOGLIKE_INTERVALS

    def refitted(self, method: Method) -> "StrataAnalysis":
        """Analyse the same data, with the same sources of error, by another method."""
        return type(self)(self.model, Settings(method.label), method=method)

    @cached_property
    def counts(self) -> Array:
        """The table that the estimator is given."""
        return self.observations.counts

    @property
    def sources(self) -> ErrorSources:
        return self.observations.sources

    @cached_property
    def sampling(self) -> ErrorSources:
        counts = self.counts[None]
        observed = self.estimator.observed(counts)[0]
        return with_unlisted_units(self.sources, observed, lambda: self.estimator.sizes(counts)[0])

    @property
    def left_out(self) -> tuple[int, int]:
        return self.observations.left_out

    @property
    def _repeats_fast_solver(self) -> bool:
        """Whether a general optimiser was asked for, though the estimator has no need of one."""
        return self.settings.optimizer is not None and not isinstance(self.estimator, FromLoglike)

    def estimate(self) -> Fit:
        self.check_sources()
        if self._repeats_fast_solver:
            optimizer = required(self.settings.optimizer)
            return checked_search(self.model, self.counts, optimizer, self.estimators_fit)
        if self.sources.have_likelihood:
            return self.estimator.fit(self.counts[None])
        own = self.method.unconstrained
        unconstrained = (own and own(self.model)) or self.estimator.without_sign_constraint()
        return replicated_fit(self.estimator, self.counts, self.sampling, unconstrained)

    @cached_property
    def estimators_fit(self) -> Fit:
        """The fit from which intervals and replicates start, whoever found the maximum."""
        return self.estimator.fit(self.counts[None]) if self._repeats_fast_solver else self.fit

    @cached_property
    def standard_fit(self) -> Fit:
        """The standard model's maximum likelihood fit to the counts, whatever the method."""
        if self.settings.method == "mle" and not self.uses_own_loglike:
            return self.estimators_fit
        estimator = self.model.methods["mle"].estimator(self.model, Settings("mle"))
        return estimator.fit(self.counts[None])

    @property
    def profiled(self) -> Estimator | None:
        """The estimator whose likelihood ``profile`` shows, if there is one."""
        own = self.method.profiled
        return self.estimator.maximum_likelihood() if own is None else own(self.model)

    def solver(self) -> str:
        return self.estimator.solver(self.counts[None])

    def labels(self, marked: Array) -> str:
        """List the marked strata, for a message."""
        return listing(np.array(self.strata.labels, dtype=object)[marked])

    def group(self, stratum: object) -> Array:
        """Return the positions of the strata named; by default all."""
        if stratum is None or (isinstance(stratum, str) and stratum == TOTAL):
            return np.arange(self.n_sizes)
        return np.unique(self.strata.locate(stratum, "stratum="))

    def one_stratum(self, stratum: object) -> int:
        """Return the position of the one stratum named, or of the only one."""
        group = self.group(stratum)
        if len(group) != 1:
            raise ValueError(
                "This curve is for one stratum at a time. Pass stratum=, one of "
                f"{listing(self.strata.labels)}."
            )
        return int(group[0])

    @property
    def infinite(self) -> Array:
        """Mark the strata with no finite estimate."""
        return np.isinf(self.fit.size[0])

    @property
    def empty(self) -> Array:
        """Mark the strata in which nobody was seen, and nobody is estimated to be."""
        return (self.estimator.observed(self.counts[None])[0] == 0) & (self.fit.size[0] <= 1)

    @property
    def explained(self) -> Array:
        index, empty = self.fit.covariance.param_index, self.empty
        # The spare last place takes the -1 of a parameter that a stratum lacks.
        explained = np.zeros(len(self.parameters.names) + 1, dtype=bool)
        explained[index[self.infinite]] = True
        if empty.any():
            explained[np.setdiff1d(index[empty], index[~empty])] = True
        return explained[:-1]

    @property
    def known_members(self) -> Array:
        """How many are known to be in each stratum, given the sources of error."""
        if self.sources.survey is not None:
            return np.zeros(self.n_sizes)
        if self.sources.linkage is not None:
            # The number observed is itself uncertain, but N is at least the longer list.
            return self.counts[:, 0] + self.counts[:, 1:].max(-1)
        return self.observations.known_members

    def request(self, groups: list[Array], alpha: float) -> IntervalRequest:
        """Ask for the intervals of some groups of strata."""
        return IntervalRequest(
            self.estimator,
            self.counts[None],
            groups,
            alpha,
            self.estimators_fit,
            known_members=self.known_members,
            sources=self.sampling,
        )

    def interval(self, request: IntervalRequest, name: str | None) -> TableInterval:
        """Return the interval of that name, or the default."""
        return interval_for(request, self.intervals, name or self.default_interval)

    def compute_population(self, alpha: float, method: str | None, by: By) -> Population:
        rows = self.strata.rows(by)
        request = self.request(list(rows.values()), alpha)
        interval = self.interval(request, method)
        limits = SizeLimits(*(part[0] for part in size_limits(interval, request)))
        if self._repeats_fast_solver:
            request = replace(request, given_fit=self.fit)
        size, std_err = request.size[0], request.std_err[0]
        return Population.of(list(rows), request.observed[0], size, std_err, interval, limits)

    def remedy_for_unbounded_total(self) -> str:
        upper = self.default_population.frame["upper"].to_numpy()[: self.n_sizes]
        unbounded = np.isinf(upper) & ~self.empty
        if not unbounded.any() or np.isinf(upper).all() or np.isfinite(self.df):
            return ""
        request = self.request([np.flatnonzero(~unbounded)], 0.05)
        limits = size_limits(self.interval(request, None), request)
        size, lower, upper = (size_text(x.item()) for x in (request.size, *limits[:2]))
        return (
            f"To bound the total, merge {self.labels(unbounded)} with a similar stratum, use "
            "LogLinear with shared=True or, for many areas, Huggins with (1 | area). The other "
            f"strata hold {size} (95% interval {lower} to {upper})."
        )

    def profile_cutoff(self, alpha: float) -> float:
        """Return the most that twice the profile log likelihood falls inside the interval."""
        request = self.request([self.group(None)], alpha)
        cutoff = self.default_population.interval.cutoff
        return request.z**2 if cutoff is None else cutoff(request)

    def sizes(self, by: By) -> FittedSizes[Any]:
        return StrataSizes(self, by)

    @cached_property
    @ignore_float_errors
    def bias(self) -> Array:
        """The leading bias of each stratum's size; 0 where the model has no formula for it."""
        unbiased = self.estimator.unbiased(self.counts[None])
        if unbiased is None:
            return np.zeros(self.n_sizes)
        return np.nan_to_num(self.fit.size[0] - unbiased.size[0], posinf=0, neginf=0)

    @property
    def lists_are_estimated(self) -> bool:
        """Whether the number in each list has an error of its own."""
        return self.sources.survey is not None

    def std_err_of_share(self, cells: Array, groups: list[Array]) -> Array:
        """Return the standard error of the share of each group's size that is in marked cells."""

        def shares(counts: Array) -> Array:
            listed = sum_over((counts * cells).sum(-1), groups)
            return listed / sum_over(self.estimator.sizes(counts), groups)

        return std_errors_of(self.sampling.deviations(shares, self.counts))

    def capture_error(self) -> ErrorSource:
        """Return how the counts vary by capture alone, in the fitted population."""
        size, means = self.estimator.generating_means(self.counts[None], self.estimators_fit)
        return Multinomial(size[0], means[0])

    def bootstrap_plan(self, by: By) -> BootstrapPlan:
        self.strata.rows(by)
        sources = list(self.sampling)
        if self.sources.survey is None:
            sources.insert(0, self.capture_error())
        replicates = resampling(self.estimator.sizes, sources, self.counts)
        population = self.default_population.frame
        return BootstrapPlan(replicates, population, self.sizes(None), self.known_members, by)

    def has_same_data(self, other: Analysis) -> bool:
        return (
            isinstance(other, StrataAnalysis)
            and self.strata.labels == other.strata.labels
            and np.array_equal(self.counts, other.counts)
        )

    @ignore_float_errors
    def contains(self, restricted: Any) -> bool:
        """Try this model on tables that the other fits perfectly."""
        if self.uses_own_loglike:
            return True
        noise = np.random.default_rng(0).uniform(0.8, 1.25, (3, *self.counts.shape))
        tables = (self.counts + 1) * noise * (_LARGE_COUNT / (self.counts + 1).sum())
        exact = restricted.estimator.fit(tables).expected
        return bool(np.nansum(cell_loss(exact, self.estimator.fit(exact).expected)) < self.n_sizes)

    @ignore_float_errors
    def cell_deviances(self) -> Array:
        """Return each observed cell's share of the Poisson deviance."""
        return 2 * np.maximum(cell_loss(self.counts, self.fit.expected[0]), 0)

    @ignore_float_errors
    def deviance_of(self, expected: Array) -> float:
        """Return the Poisson deviance of some fitted counts."""
        return float(2 * np.maximum(cell_loss(self.counts, expected), 0).sum())

    def summary_facts(self) -> dict[str, str]:
        facts = super().summary_facts()
        if self.likelihood is not None and self.df_resid > 0:
            deviance, df = self.deviance_of(self.fit.expected[0]), counted(self.df_resid, "degree")
            if np.isfinite(deviance):
                facts["Deviance"] = f"{deviance:.3f} on {df} of freedom"
        return facts

    def summary_blocks(self, alpha: float, by: By) -> list[Block]:
        blocks, as_linked = super().summary_blocks(alpha, by), self.observations.as_linked
        if as_linked is None:
            return blocks
        rows, both = self.strata.rows(by), np.array([as_linked, self.counts])
        groups = list(rows.values())
        sizes = sum_over(self.estimator.sizes(both), groups)
        return [*blocks, linkage_block(list(rows), sum_over(both[..., 0], groups), sizes)]
