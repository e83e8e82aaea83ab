"""The analysis of a matrix: the sizes by either list's label, where they are identified."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from capturerecap.base.analysis import Analysis, BootstrapPlan, By
from capturerecap.base.listed import NO_ROW, Listed
from capturerecap.base.population import Population
from capturerecap.base.sizes import FittedSizes
from capturerecap.base.summary.text import size_text
from capturerecap.data.strata import TOTAL, Strata
from capturerecap.exceptions import AssumptionWarning, DataError
from capturerecap.fitting.fit import Fit
from capturerecap.intervals.interval import (
    Interval,
    calibrated,
    choose,
    size_limits,
    with_coherent_total,
)
from capturerecap.intervals.normal import (
    POWER_DETAIL,
    from_std_err,
)
from capturerecap.messages import counted, listing
from capturerecap.models.two_lists.darroch.estimates import SAME_SIZE, Estimates, OwnLabel
from capturerecap.models.two_lists.darroch.matrix import bordered
from capturerecap.notes import Kind, Note
from capturerecap.numerics.arrays import Array, Limits, ignore_float_errors
from capturerecap.numerics.covariance import Covariance
from capturerecap.numerics.factored import FactoredCovariance, Term
from capturerecap.numerics.loss import cell_loss, perfect_loglike
from capturerecap.numerics.status import FREE, UNDETERMINED
from capturerecap.uncertainty.bootstrap import resampling
from capturerecap.uncertainty.sources import ErrorSources, Multinomial

# A replicate is fitted from several starts, each in several steps.
_COST = 20


@dataclass(frozen=True)
class Request:
    """The rows' estimates, as an interval takes them."""

    estimates: Estimates
    alpha: float

    @property
    def size(self) -> Array:
        """The estimates."""
        return self.estimates.size

    @property
    def std_err(self) -> Array:
        """Their standard errors."""
        return self.estimates.std_err

    @property
    def least(self) -> Array:
        """How many are known to be in each row."""
        return self.estimates.known


def _own_limits(request: Request) -> Limits:
    return request.estimates.limits(request.alpha)


def _is_darrochs(request: Request) -> bool:
    return isinstance(request.estimates, OwnLabel)


INTERVALS: tuple[Interval[Request], ...] = (
    Interval(
        "profile",
        "profile likelihood intervals",
        _own_limits,
        _is_darrochs,
        "coverage='other' has a closed form, whose interval comes from its standard error",
    ),
    calibrated(POWER_DETAIL, _own_limits).when(lambda request: not _is_darrochs(request)),
    *from_std_err(_own_limits),
)


def _sizes_of_draws(kind: type[Estimates], cells: Array) -> Array:
    """Fit draws that have each stratum's marked and unmarked, by where they were seen."""
    columns = cells.shape[-1] // 2
    return kind.sizes_of(cells[..., :columns], cells[..., -1], cells[..., columns:-1].sum(1))


class DarrochSizes(FittedSizes["DarrochAnalysis"]):
    """The sizes by one list's label, which those in the other list alone do not have."""

    def __init__(self, analysis: "DarrochAnalysis", by: By, estimates: Estimates) -> None:
        super().__init__(analysis, by)
        self.estimates = estimates

    @property
    def strata(self) -> Strata:
        return self.estimates.matrix.strata[0]

    @property
    def covariance(self) -> FactoredCovariance:
        core = np.nan_to_num(self.estimates.covariance, posinf=0, neginf=0)
        return FactoredCovariance(np.zeros(len(core)), (Term(np.eye(len(core)), core),))

    @property
    def listed(self) -> Listed:
        matrix = self.estimates.matrix
        rows = np.arange(len(matrix.first_only))
        count = np.concatenate([matrix.both.sum(1), matrix.first_only, [matrix.second_only.sum()]])
        histories = [[True, True], [True, False], [False, True]]
        flags = np.repeat(histories, [len(rows), len(rows), 1], axis=0)
        lists = self.analysis.model.lists
        in_order = flags if matrix.lists == tuple(lists) else flags[:, ::-1]
        return Listed(tuple(lists), np.concatenate([rows, rows, [NO_ROW]]), in_order, count)


class DarrochAnalysis(Analysis):
    """An analysis whose parameters are the sizes of one list's strata."""

    sources = ErrorSources()

    @property
    def n_sizes(self) -> int:  # type: ignore[override]
        return self.model.nparams

    @cached_property
    def estimates(self) -> Estimates:
        """The fit, by the list whose strata always have sizes."""
        return self.method.estimator(self.model, self.settings)(self.model.oriented)

    @cached_property
    def _transposed(self) -> Estimates:
        return self.method.estimator(self.model, self.settings)(self.model.oriented.transposed())

    def _by(self, by: By) -> Estimates:
        """Return the fit whose strata are those that `by` names."""
        names = [by] if isinstance(by, str) else list(by or ())
        own, other = self.model.oriented.strata
        both = replace(own, factors=own.factors + other.factors)
        chosen = {both.factor(name) for name in names}
        if chosen <= {0}:
            return self.estimates
        if len(chosen) > 1:
            raise DataError(f"by= takes one of {listing(both.factors)}: the sizes are by either.")
        if self.model.coverage != "other" and len(other.labels) > len(own.labels):
            raise DataError(
                f"The sizes by {other.factors[0]!r} are not identified, since it has more strata "
                f"than {own.factors[0]!r}. Pool them to {len(own.labels)} in the formula."
            )
        return self._transposed

    @cached_property
    def expected(self) -> Array:
        """The fitted counts, laid out as the model's matrix is."""
        means = self.estimates.means
        cells = bordered(means.both, means.first_only, means.second_only.sum(0))
        return cells if self.model.oriented is self.model.matrix else cells.T

    @ignore_float_errors
    def cell_deviances(self) -> Array:
        """Return each cell's share of the Poisson deviance."""
        return 2 * np.maximum(cell_loss(self.model.matrix.cells, self.expected), 0)

    @ignore_float_errors
    def estimate(self) -> Fit:
        found, cells = self.estimates, np.nan_to_num(self.model.matrix.cells)
        size, finite = found.size[None, :-1], np.isfinite(found.size[:-1])
        core = np.where(np.outer(finite, finite), found.covariance, 0)
        return Fit(
            size,
            np.where(finite, FREE, UNDETERMINED)[None],
            Covariance.of_factor(np.eye(len(core)))._replace(core=core[None]),
            found.means.both[None],
            perfect_loglike(cells[None]) - np.nansum(self.cell_deviances()) / 2,
            np.array([self.model.df_model]),
            np.array([found.converged]),
        )

    @property
    def df_model(self) -> int:
        return self.model.df_model

    @property
    def observed_is_fixed(self) -> bool:
        return False

    @ignore_float_errors
    def compute_population(self, alpha: float, method: str | None, by: By) -> Population:
        found = self._by(by)
        request = Request(found, alpha)
        interval = choose(INTERVALS, request, method)
        limits = size_limits(interval, request)
        if method is None or interval is choose(INTERVALS, request, None):
            # The unmarked who were recovered may be among a stratum's, so only the marked are
            # known.
            marked = np.append(found.marked, found.marked.sum())
            limits = with_coherent_total(limits, marked, marked)
        # Those in the second list alone are shared out as the fit has them, if it can tell.
        unmarked = found.means.second_only.sum(1).round(4) * np.isfinite(found.size).all()
        observed = np.append(found.marked + unmarked, found.known[-1])
        labels = [*found.matrix.strata[0].labels, TOTAL]
        population = Population.of(labels, observed, found.size, found.std_err, interval, limits)
        totals = [(each.size[-1], each.std_err[-1]) for each in (found, self.estimates)]
        if np.allclose(totals[0], totals[1], SAME_SIZE, equal_nan=True):
            return population
        text = (
            f"The sizes by {found.matrix.strata[0].factors[0]!r} come from the fit with the lists "
            f"exchanged, whose total is {size_text(found.size[-1])} against "
            f"{size_text(self.estimates.size[-1])}, since a probability is on its bound. Pool "
            "strata."
        )
        return replace(population, note=Note(Kind.BOUNDARY, text, category=AssumptionWarning))

    def sizes(self, by: By) -> DarrochSizes:
        return DarrochSizes(self, by, self._by(by))

    def bootstrap_plan(self, by: By) -> BootstrapPlan:
        found, population = self._by(by), self.population(by=by).frame
        if np.isnan(found.size).any() and not np.isinf(found.size).any():
            raise DataError(
                "Cannot bootstrap: a range of sizes fits equally well, so there is no one fitted "
                "population to draw from. Use the intervals in .population."
            )
        means = np.column_stack(found.means)
        source, statistic = (
            Multinomial(found.size[:-1], means),
            partial(_sizes_of_draws, type(found)),
        )
        replicates = resampling(statistic, [source], means, _COST)
        return BootstrapPlan(replicates, population, self.sizes(by), found.marked)

    def real_lists_note(self, alpha: float) -> str | None:
        return None if np.isnan(self.estimates.size[-1]) else super().real_lists_note(alpha)

    def contains(self, restricted: Any) -> bool:
        # Darroch's model is the only one of the two that can leave a degree of freedom.
        return self.df_resid == 0

    def solver(self) -> str:
        return "newton" if isinstance(self.estimates, OwnLabel) else "closed form"

    def has_same_data(self, other: Analysis) -> bool:
        return isinstance(other, DarrochAnalysis) and np.array_equal(
            self.model.matrix.cells, other.model.matrix.cells, equal_nan=True
        )

    @property
    def left_out(self) -> tuple[int, int]:
        return self.model.matrix.left_out

    @property
    def explained(self) -> Array:
        return ~np.isfinite(self.fit.params[0])

    def summary_facts(self) -> dict[str, str]:
        strata = [f"{len(own.labels)} of {own.factors[0]}" for own in self.model.matrix.strata]
        facts = super().summary_facts() | {"Strata": ", ".join(strata)}
        if self.df_resid > 0:
            deviance, df = np.nansum(self.cell_deviances()), counted(self.df_resid, "degree")
            facts["Deviance"] = f"{deviance:.3f} on {df} of freedom"
        return facts
