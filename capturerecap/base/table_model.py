"""Models that are fitted to a table of counts."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from capturerecap.base.model import Parameters, PopulationModel, Settings, summed_bias
from capturerecap.base.summary.summary import Block
from capturerecap.base.table_results import TableResults
from capturerecap.base.views import Note, TableView
from capturerecap.data.linkage import Linkage
from capturerecap.data.survey import Design, refuse_weights
from capturerecap.data.table import Table, as_table
from capturerecap.data.tabulation import tabulate
from capturerecap.exceptions import (
    AssumptionWarning,
    DataError,
    DataWarning,
    IdentifiabilityWarning,
)
from capturerecap.fitting.estimator import Estimator
from capturerecap.fitting.fit import Fit, index_by_parameter
from capturerecap.messages import listing
from capturerecap.numerics.arrays import Array
from capturerecap.numerics.tolerances import EQUAL, MAXITER
from capturerecap.storage import State

_MANY_STRATA = 5
M = TypeVar("M", bound="TableModel")


class Range(NamedTuple):
    """The values that a parameter can take, and whether zero is a hypothesis worth testing."""

    low: float
    high: float
    testable: bool = False


SIZE, POSITIVE, PROBABILITY = Range(0, np.inf), Range(0, np.inf), Range(0, 1)
COEFFICIENT = Range(-np.inf, np.inf, testable=True)


def parameters_of(named: Iterable[tuple[str, Range]]) -> Parameters:
    """Gather named parameters, in order."""
    names, ranges = zip(*named, strict=True)
    low, high, testable = np.array(ranges, dtype=float).T
    return Parameters(list(names), low, high, testable > 0)


def for_each_stratum(table: Table, ranges: Mapping[str, Range]) -> list[tuple[str, Range]]:
    """Name parameters that every stratum has."""
    if not table.factors:
        return list(ranges.items())
    return [(f"{name}[{label}]", span) for name, span in ranges.items() for label in table.strata]


class TableModel(PopulationModel):
    """A model for a `Table`.

    Attributes
    ----------
    table : Table
        The counts.
    """

    _why_infinite = "nobody was in both lists"
    _remedy_for_bias = "Merge strata"
    #: Why weighted counts will not do; empty if they will.
    _why_no_design = "it treats every count as a number of individuals"
    _takes_linkage = False
    _results_class: type[TableResults] = TableResults

    def __init__(
        self,
        table: Any,
        parameters: Mapping[str, Range] | Parameters,
        options: dict[str, Any] | None = None,
        param_index: Array | None = None,
        free: int | None = None,
    ) -> None:
        """Set up a model in which each stratum has its size N and these `parameters`.

        If the strata share some, give all of them as `Parameters`, with their `param_index`.
        `free` is how many are estimated, if not all. `options` are the constructor's
        keywords, as plain values.
        """
        self.table = table = self._checked(table)
        if not isinstance(parameters, Parameters):
            parameters = parameters_of(for_each_stratum(table, {"N": SIZE, **parameters}))
        strata, count = len(table.strata), len(parameters.names)
        self._param_index = (
            index_by_parameter(strata, count // strata) if param_index is None else param_index
        )
        free = count if free is None else free
        degrees = free, table.counts.size - free
        super().__init__(
            table.counts, table.lists, parameters, table.counts.sum(), degrees, options or {}
        )

    @classmethod
    def _checked(cls, table: Any) -> Table:
        """Return the table, if it is one that this model can fit."""
        table = as_table(table)
        if not table.counts.any():
            raise DataError("Nobody was observed: every count is 0. Check the data.")
        return cls._accepted(table)

    @classmethod
    def _accepted(cls, table: Table) -> Table:
        """Refuse a design or a linkage that this model cannot use."""
        if table.survey_totals is not None and cls._why_no_design:
            raise ValueError(
                f"{cls.__name__} takes no design: {cls._why_no_design}. Use Petersen, Mt, Mtb with "
                "phi=, BBM, Wolter, LogLinear or Huggins."
            )
        if table.correction is not None and not cls._takes_linkage:
            raise ValueError(
                f"{cls.__name__} takes no linkage. Use Petersen, Mt, Mtb, BBM or Wolter."
            )
        return table

    @property
    def _known_members(self) -> Array:
        """How many are known to be in each stratum, below which no interval starts."""
        return self.table.counts.sum(-1)

    def _labels(self, mask: Array) -> str:
        return listing(np.array(self.table.strata, dtype=object)[mask])

    @classmethod
    def from_formula(
        cls: type[M],
        formula: str,
        data: Any,
        subset: Any = None,
        *,
        freq_weights: Any = None,
        missing: str = "raise",
        id: Any = None,
        source: Any = None,
        lists: Sequence[Any] | None = None,
        codes: Mapping[Any, Any] | None = None,
        eval_env: Any = 0,
        design: Design | None = None,
        linkage: Linkage | None = None,
        **options: Any,
    ) -> M:
        """Make the model from a formula and a DataFrame.

        Parameters
        ----------
        formula : str
            The lists on the left and the strata on the right: ``"first + second ~ sex"``.
        data : DataFrame
        subset, freq_weights, missing, id, source, lists, codes, eval_env, design, linkage
            As in `capturerecap.tabulate`, which describes the layouts.
        **options
            The keywords of the model's class.

        Returns
        -------
        model
            Call its ``fit``.
        """
        refuse_weights(options)
        table = tabulate(
            formula,
            data,
            freq_weights=freq_weights,
            subset=subset,
            missing=missing,
            id=id,
            source=source,
            lists=lists,
            codes=codes,
            eval_env=eval_env,
            design=design,
            linkage=linkage,
        )
        model = cls(table, **options)
        model.formula = formula
        return model

    @abstractmethod
    def _procedure(self, method: str, maxiter: int) -> Estimator:
        """Return the way of fitting for the given settings."""

    def _procedure_for(self, settings: Settings) -> Estimator:
        return self._procedure(**settings)

    def _profiled(self, settings: Settings) -> Estimator | None:
        """Return the procedure whose likelihood `profile` shows, if there is one."""
        estimator = self._procedure_for(settings)
        return self._procedure("mle", MAXITER) if settings["method"] == "corrected" else estimator

    def _extra_blocks(self, settings: Settings, alpha: float, by: Any) -> list[Block]:
        """Return any further tables for the summary."""
        return []

    def _view_fields(self, settings: Settings) -> dict[str, Any]:
        estimator = self._procedure_for(settings)
        return super()._view_fields(settings) | {
            "data": self.table,
            "solver": partial(estimator.solver, self.table.counts[None]),
            "extra_blocks": partial(self._extra_blocks, settings),
            "table": self.table,
            "strata": self.table.stratification,
            "known_members": self._known_members,
            "estimator": estimator,
            "profiled": self._profiled(settings),
        }

    def results_view(self, settings: Settings) -> TableView:
        return TableView(**self._view_fields(settings))

    def _findings(self, fit: Fit, settings: Settings) -> Iterator[Note]:
        """Yield what a reader must know about a fit."""
        size, observed = fit.size[0], self.table.counts.sum(-1)
        infinite, empty = np.isinf(size), (observed == 0) & (size <= 1)
        if infinite.any():
            yield self._infinite_finding(infinite)
        if empty.any():
            yield (
                f"Nobody was observed in {self._labels(empty)}, which adds nothing to the total. "
                "That is no evidence that the stratum is empty.",
                DataWarning,
            )
        below = size < self._known_members * (1 - EQUAL)
        if below.any() and settings["method"] == "corrected":
            yield (
                f"The estimate for {self._labels(below)} is below the number observed. It is left "
                "there so that sums stay unbiased; for one stratum report the interval.",
                AssumptionWarning,
            )
        elif below.any():
            yield (
                f"The estimate for {self._labels(below)} is below the number observed, so the "
                "formula fails on these counts. Use a maximum likelihood fit.",
                AssumptionWarning,
            )
        yield from self._bias_findings(fit, settings)
        explained = np.zeros(self.nparams + 1, dtype=bool)
        explained[self._param_index[infinite]] = True
        explained[np.setdiff1d(self._param_index[empty], self._param_index[~empty])] = True
        for finding in self._parameter_findings(fit, settings, explained[:-1]):
            if not (infinite.all() and finding[1]):
                yield finding
        yield from self._left_out(self.table.dropped, self.table.unlisted)

    def _adds_biases(self, settings: Settings) -> bool:
        """Tell whether the total is a sum in which the bias of maximum likelihood builds up."""
        return settings["method"] in ("mle", "profile") and len(self.table.strata) > 1

    def _bias_findings(self, fit: Fit, settings: Settings) -> Iterator[Note]:
        if (
            self.table.survey_totals
            or not self._adds_biases(settings)
            or not np.isfinite(fit.size).all()
        ):
            return
        unbiased = self._procedure_for(settings).unbiased(self.table.counts[None])
        if unbiased is not None:
            error = fit.size_std_errors([np.arange(len(self.table.strata))])[0, 0]
            offered = "corrected" in self._methods
            remedy = "Use fit(method='corrected')" if offered else self._remedy_for_bias
            yield from summed_bias(fit.size.sum() - unbiased.size.sum(), error, remedy)

    def _rough_bias_findings(self, fit: Fit) -> Iterator[Note]:
        """Report a total over many small strata, for a model that cannot remove their biases.

        As with Petersen's estimate, each is of the order of f0 over the number seen again.
        """
        counts = self.table.counts
        if len(counts) < _MANY_STRATA or not np.isfinite(fit.size).all():
            return
        again = counts @ (self.table.indicators.sum(1) > 1)
        bias = ((fit.size[0] - counts.sum(1)) / (again + 1)).sum()
        if bias > fit.size_std_errors([np.arange(len(counts))])[0, 0] / 2:
            yield (
                f"The strata are many and small. Their biases can add up to about {bias:,.0f} in "
                "the total, which its interval does not allow for. Merge strata, or use LogLinear.",
                AssumptionWarning,
            )

    def _infinite_finding(self, infinite: Array) -> Note:
        return (
            f"There is no finite estimate for {self._labels(infinite)}: {self._why_infinite}. The "
            "data give a lower limit only.",
            IdentifiabilityWarning,
        )

    def _fitted(self, settings: Settings) -> Fit:
        return self._procedure_for(settings).fit(self.table.counts[None])

    def _results(self, settings: Settings) -> tuple[TableResults, list[Note]]:
        fit = self._fitted(settings)
        findings = list(self._findings(fit, settings))
        results = self._class_of_results(settings)
        return results(self, settings, fit, [text for text, _ in findings]), findings

    def _class_of_results(self, settings: Settings) -> type[TableResults]:
        return self._results_class

    def _given_table(self) -> Table:
        """Return the table from which the constructor would make this model again."""
        return self.table

    def _state(self) -> State:
        return self._stored_with({"table": self._given_table()}, self._given_table())

    @classmethod
    def _from_state(cls, state: State) -> Any:
        return cls._restored_from(state, state["table"])
