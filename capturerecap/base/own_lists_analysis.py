"""The analysis of strata that share no parameter, and in some of which a list did not operate.

The strata that have the same lists make a part, which is fitted on those lists alone.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from capturerecap.base.analysis import BootstrapPlan, By
from capturerecap.base.checks import rows_left_out
from capturerecap.base.population import Population
from capturerecap.base.strata_analysis import StrataAnalysis
from capturerecap.base.summary.summary import Block
from capturerecap.data.strata import Strata
from capturerecap.data.table import DENSE_LISTS, Table, all_histories
from capturerecap.exceptions import DataError
from capturerecap.fitting.fit import Fit
from capturerecap.fitting.posterior import FromDraws
from capturerecap.intervals.interval import SizeLimits, size_limits, with_coherent_total
from capturerecap.intervals.sums import combined_limits
from capturerecap.messages import listing
from capturerecap.notes import Kind, Note
from capturerecap.numerics.arrays import (
    Array,
    cut_by_piece,
    ignore_float_errors,
    required,
    sum_over,
)
from capturerecap.numerics.covariance import Covariance
from capturerecap.numerics.status import KNOWN
from capturerecap.uncertainty.bootstrap import Replicates


class _Part(NamedTuple):
    analysis: StrataAnalysis
    #: The positions in the whole table of its strata, and of its histories (-1 if it has none).
    strata: Array
    cells: Array


def _own_table(table: Table, strata: Array, lists: Array) -> tuple[Table, Array]:
    """Return some strata's table on the lists marked, and where its histories are in the whole."""
    flags = table.indicators.astype(int)
    column = {
        "".join(map(str, flags[position, lists])): position
        for position in np.flatnonzero(~flags[:, ~lists].any(1))
    }
    histories = all_histories(lists.sum()) if lists.sum() <= DENSE_LISTS else tuple(column)
    cells, whole = np.array([column.get(x, -1) for x in histories]), table.stratification
    own = Strata(whole.factors, tuple(whole.levels[index] for index in strata), whole.ranks)
    counts, names = table.counts[np.ix_(strata, cells)] * (cells >= 0), np.array(table.lists)[lists]
    return Table.from_parts(counts, own, names.tolist(), histories), cells


@dataclass(frozen=True)
class _DrawnByPart:
    parts: list[tuple[Replicates, Array]]
    strata: int

    def __call__(self, n: int, rng: np.random.Generator) -> Array:
        sizes = np.empty((n, self.strata))
        for replicates, strata in self.parts:
            sizes[:, strata] = replicates.sizes((n, rng))
        return sizes


@dataclass(frozen=True)
class _GivenDraws(FromDraws):
    """Quantiles of the draws that a fit already has."""

    base: FromDraws

    def solver(self, counts: Array) -> str:
        return self.base.solver(counts)

    def draw(self, counts: Array) -> tuple[Array, bool]:
        raise NotImplementedError("Each part is drawn on its own lists.")


class OwnListsAnalysis(StrataAnalysis):
    """The parts' analyses, side by side."""

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        if isinstance(self.estimator, FromDraws):
            self.estimator = _GivenDraws(self.estimator)

    @cached_property
    def parts(self) -> list[_Part]:
        """An analysis for each set of lists that operated together."""
        table = self.model.table
        if table.parts.labels:
            raise DataError(
                "With absent=, strata that share no term are fitted on their own lists, so nobody "
                "can be allocated between them. Use LogLinear with shared=True, or missing='drop'."
            )
        patterns, which = np.unique(table.parts.absent, axis=0, return_inverse=True)
        found = []
        for number, absent in enumerate(patterns):
            strata = np.flatnonzero(which.ravel() == number)
            operating = listing(np.array(table.lists)[~absent])
            where = f"In {self.labels(strata)} the only lists are {operating}"
            remedy = "Leave those strata out with subset=, or use LogLinear with shared=True."
            if (~absent).sum() < 2:
                raise DataError(f"{where}, and an estimate needs two. {remedy}")
            own, cells = _own_table(table, strata, ~absent)
            try:
                model = self.model.on_own_lists(own)
                analysis = model.analysis_type()(model, self.settings)
            except ValueError as error:
                raise DataError(f"{where}. {error} {remedy}") from None
            found.append(_Part(analysis, strata, cells))
        return found

    def estimate(self) -> Fit:
        index, count = self.model.param_index, self.model.nparams
        place = {name: position for position, name in enumerate(self.parameters.names)}
        params, status = np.full((1, count), np.nan), np.full((1, count), KNOWN)
        blocks = np.zeros((1, *index.shape, index.shape[1]))
        # The spare last column takes the histories that the whole table lacks.
        expected = np.zeros((1, self.n_sizes, self.counts.shape[1] + 1))
        fits = [part.analysis.fit for part in self.parts]
        for (analysis, strata, cells), fit in zip(self.parts, fits, strict=True):
            positions = np.array([place[name] for name in analysis.parameters.names])
            params[0, positions], status[0, positions] = fit.params[0], fit.status[0]
            expected[0][np.ix_(strata, cells)] = fit.expected[0]
            own = fit.covariance.param_index
            slots = (positions[own[0], None] == index[strata[0]]).argmax(1)
            of_strata = fit.covariance.blocks[0]
            if fit.covariance.loadings.shape[-1]:
                # A general optimiser's covariance is dense, though the strata are independent.
                of_strata = np.array([fit.covariance.among(row) for row in own])
            blocks[0][np.ix_(strata, slots, slots)] = of_strata
        return Fit(
            params,
            status,
            Covariance.of_blocks(blocks, index),
            expected[..., :-1],
            np.sum([fit.loglike for fit in fits], axis=0),
            np.sum([fit.k_params for fit in fits], axis=0),
            np.all([fit.converged for fit in fits], axis=0),
            draws=self._draws(fits) if self.method.bayesian else None,
        )

    def _draws(self, fits: list[Fit]) -> Array:
        each = [required(fit.draws) for fit in fits]
        shortest = min(draws.shape[-1] for draws in each)
        # Parts that have the same seed would otherwise be drawn in step.
        shifted = [np.roll(draws[..., -shortest:], -k, axis=-1) for k, draws in enumerate(each)]
        order = np.argsort(np.concatenate([part.strata for part in self.parts]))
        return np.concatenate(shifted, axis=1)[:, order]

    @cached_property
    def estimators_fit(self) -> Fit:
        return self.fit

    @ignore_float_errors
    def compute_population(self, alpha: float, method: str | None, by: By) -> Population:
        if self.method.bayesian:
            return super().compute_population(alpha, method, by)
        rows, part_of, place = self.strata.rows(by), *np.empty((2, self.n_sizes), dtype=int)
        for number, part in enumerate(self.parts):
            part_of[part.strata], place[part.strata] = number, np.arange(len(part.strata))
        groups = list(rows.values())
        cut = cut_by_piece(groups, part_of)
        bounds = np.empty((2, 1, len(cut.members)))
        for number, part in enumerate(self.parts):
            chosen = np.flatnonzero(cut.piece == number)
            request = part.analysis.request([place[cut.members[index]] for index in chosen], alpha)
            interval = part.analysis.interval(request, method)
            bounds[..., chosen] = size_limits(interval, request)[:2]
        sizes = sum_over(self.fit.size, cut.members)
        lower, upper = combined_limits(sizes, (bounds[0], bounds[1]), cut.groups)
        observed, unmarked = sum_over(self.counts.sum(1), groups), np.zeros((3, len(groups)), bool)
        limits = with_coherent_total(SizeLimits(lower[0], upper[0], *unmarked), observed, observed)
        label = f"{interval.description}, combined in squares across strata with different lists"
        size, std_err = sum_over(self.fit.size[0], groups), self.fit.size_std_errors(groups)[0]
        interval = replace(interval, label=label, detail="")
        return Population.of(list(rows), observed, size, std_err, interval, limits)

    @cached_property
    def bias(self) -> Array:
        bias = np.zeros(self.n_sizes)
        for part in self.parts:
            bias[part.strata] = part.analysis.bias
        return bias

    def remedy_for_unbounded_total(self) -> str:
        return ""

    def bootstrap_plan(self, by: By) -> BootstrapPlan:
        self.strata.rows(by)
        parts = [
            (part.analysis.bootstrap_plan(None).replicates, part.strata) for part in self.parts
        ]
        chunk = min(replicates.chunk for replicates, _ in parts)
        replicates = Replicates(_DrawnByPart(parts, self.n_sizes), chunk)
        return BootstrapPlan(replicates, self.default_population.frame, self.sizes(None), None, by)

    def has_same_data(self, other: object) -> bool:
        return isinstance(other, StrataAnalysis) and self.model.table == other.model.history_table()

    def notes(self) -> Iterator[Note]:
        said: dict[Note, None] = dict.fromkeys(rows_left_out(self))
        for analysis, strata, _ in self.parts:
            if analysis.model.lists != self.model.lists:
                text = (
                    f"The fit for {self.labels(strata)} is to the lists "
                    f"{listing(analysis.model.lists)} alone, with the terms that they can estimate."
                )
                said[Note(Kind.METHOD, text)] = None
            said |= dict.fromkeys(analysis.notes())
        return iter(said)

    def summary_blocks(self, alpha: float, by: By) -> list[Block]:
        return [block for part in self.parts for block in part.analysis.summary_blocks(alpha, None)]
