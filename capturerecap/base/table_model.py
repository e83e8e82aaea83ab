"""Models that are fitted to a table of counts."""

from collections.abc import Hashable, Mapping
from typing import Any, ClassVar, TypeVar

from numpy.typing import ArrayLike

from capturerecap.base.allocated_analysis import AllocatedAnalysis
from capturerecap.base.analysis import Analysis
from capturerecap.base.checks import (
    Check,
    below_observed,
    empty_strata,
    infinite_estimates,
    list_with_nobody,
    no_finite_estimate,
)
from capturerecap.base.keywords import refuse_unknown
from capturerecap.base.method import Method, from_loglike
from capturerecap.base.model import MethodT, PopulationModel, ResultsT
from capturerecap.base.own_lists_analysis import OwnListsAnalysis
from capturerecap.base.parameters import SIZE, ParameterTable, Range, for_each_stratum
from capturerecap.base.results import PopulationResults
from capturerecap.base.strata_analysis import LOGLIKE_INTERVALS, Observations
from capturerecap.base.table_results import TableResults
from capturerecap.checks import check_choice
from capturerecap.data.arguments import (
    Absent,
    Coarse,
    Codes,
    Conflicts,
    Data,
    EvalEnv,
    Ids,
    Lists,
    Subset,
    TableMissing,
    Weights,
)
from capturerecap.data.linkage import Linkage
from capturerecap.data.survey import Design
from capturerecap.data.table import Table, TableLike, as_table
from capturerecap.data.tabulation import tabulate
from capturerecap.exceptions import DataError
from capturerecap.fitting.fit import index_by_parameter
from capturerecap.messages import listing
from capturerecap.notes import Note
from capturerecap.numerics.arrays import Array
from capturerecap.numerics.covariance import unpack
from capturerecap.numerics.factorial import FORMS, LogFactorial, least_unseen
from capturerecap.storage import State
from capturerecap.uncertainty.replication import sources_of

M = TypeVar("M", bound="TableModel[Any, Any]")


def multinomial(model: "TableModel[Any, Any]") -> str:
    """Name the likelihood of a table, for `Method.likelihood`."""
    return f"multinomial, {model.log_factorial} log N!"


def under_stirling(model: "TableModel[Any, Any]") -> bool:
    """Tell whether maximum likelihood scales with the weights, for `Method`.

    The other forms of log N! have small-sample terms.
    """
    return model.log_factorial == "stirling"


#: The method for a family that has a multinomial ``loglike`` and no fast solver.
MAXIMIZE_LOGLIKE = Method(
    "maximum likelihood", from_loglike, LOGLIKE_INTERVALS, under_stirling, multinomial
)


class TableModel(PopulationModel[ResultsT, MethodT]):
    """A model for a `Table`.

    Attributes
    ----------
    table : Table
        The counts.
    """

    #: The parameters that each stratum has beside its size N. See also `layout`.
    parameters: Mapping[str, Range] = {}
    #: Whether the model is for exactly two lists.
    two_lists_only: ClassVar[bool] = False
    #: Whether it takes two lists to be independent, which decides the curves that it shows.
    assumes_independence: bool = False
    #: Why an estimate can be infinite. See also `explain_infinite`.
    why_infinite: str = "nobody was in both lists"
    #: Whether the strata share the terms of a list, so that it can be absent from some of them.
    shares_lists: bool = False
    log_factorial: LogFactorial = "stirling"
    results_class: ClassVar[type[PopulationResults]] = TableResults
    checks: ClassVar[tuple[Check, ...]] = (
        infinite_estimates,
        empty_strata,
        list_with_nobody,
        below_observed,
    )

    def __init__(self, table: TableLike) -> None:
        self.table = table = self.checked_table(table)
        check_choice("log_factorial", self.log_factorial, FORMS)
        parameters, self.param_index, free = self.layout()
        cells = int(table.possible_cells.sum())
        super().__init__(table.counts, table.lists, parameters, table.total, free, cells)
        self._set_least_sizes()

    @classmethod
    def checked_table(cls, table: TableLike) -> Table:
        """Return the table, if it is one that this model can fit."""
        table = as_table(table)
        if cls.two_lists_only and len(table.lists) != 2:
            raise DataError(
                f"{cls.__name__} is for two lists, and the data have {len(table.lists)} "
                f"({listing(table.lists)}). Name two of them, or use LogLinear or Huggins."
            )
        if table.incomplete is not None:
            table.incomplete.check(table.stratification)
        if not table.counts.any():
            raise DataError("Nobody was observed: every count is 0. Check the data.")
        methods = cls.methods.values()
        if not table.is_plain and all(method.bayesian for method in methods):
            raise ValueError(
                f"{cls.__name__} takes no design and takes no linkage: its posterior treats every "
                "count as an exact number of individuals. Use LogLinear."
            )
        if table.survey_totals is not None and not any(m.scales_with_weights for m in methods):
            raise ValueError(
                f"{cls.__name__} takes no design: its small-sample terms, like Chapman's +1, mean "
                "nothing on weighted counts. Use Petersen or Mt."
            )
        return table

    def layout(self) -> tuple[ParameterTable, Array, int]:
        """Return all the parameters, their `param_index`, and how many of them are free.

        `param_index`, (strata, m), is where each stratum's m parameters stand in ``params``.
        Override this if the strata share some.
        """
        ranges = {"N": SIZE, **self.parameters}
        parameters = ParameterTable.of(for_each_stratum(self.table.stratification, ranges))
        index = index_by_parameter(len(self.table.strata), len(ranges))
        return parameters, index, len(parameters.names)

    def _set_least_sizes(self) -> None:
        low = self.parameter_table.low.copy()
        low[: len(self.table.strata)] = self.table.counts.sum(-1) + least_unseen(self.log_factorial)
        self.parameter_table = self.parameter_table._replace(low=low)

    def observations(self) -> Observations:
        """Return the counts for the estimator, with their sources of error."""
        table = self.table
        return Observations(
            table.counts,
            table.stratification,
            table.counts.sum(-1),
            sources_of(table),
            None if table.correction is None else table.correction[1],
            (table.dropped, table.unlisted),
        )

    @property
    def remarks(self) -> tuple[Note, ...]:
        return self.table.remarks

    def history_table(self) -> Table:
        return self.table

    def explain_infinite(self, labels: str) -> Note:
        """Say why the strata listed have no finite estimate."""
        return no_finite_estimate(labels, self.why_infinite)

    def by_stratum(self, params: ArrayLike) -> Array:
        """Arrange a vector of parameters with a row for each stratum, its size first."""
        return unpack(self.as_params(params), self.param_index)

    def with_table(self: M, table: Table) -> M:
        """Return this model, with any attributes of a subclass, on a table of the same shape."""
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        other.table, other.nobs, other.endog = table, table.total, table.counts
        other._set_least_sizes()
        return other

    def with_counts(self: M, counts: Array) -> M:
        """Return this model on other counts."""
        return self.with_table(self.table.with_counts(counts))

    def on_own_lists(self: M, table: Table) -> M:
        """Return this model for some of its strata, on the lists that operated in them."""
        return type(self)(table, **self.given_options())

    def analysis_type(self) -> type[Analysis]:
        if self.table.incomplete is None:
            return super().analysis_type()
        on_own_lists = self.table.incomplete.absent.any() and not self.shares_lists
        return OwnListsAnalysis if on_own_lists else AllocatedAnalysis

    @classmethod
    def from_formula(
        cls: type[M],
        formula: str,
        data: Data,
        subset: Subset = None,
        *,
        freq_weights: Weights = None,
        missing: TableMissing = "raise",
        id: Ids = None,
        source: Hashable = None,
        lists: Lists = None,
        codes: Codes = None,
        eval_env: EvalEnv = 0,
        design: Design | None = None,
        linkage: Linkage | None = None,
        coarse: Coarse = None,
        absent: Absent = None,
        conflicts: Conflicts = "raise",
        rounds: bool = False,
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
        coarse, absent, conflicts, rounds
            As in `capturerecap.tabulate`.
        **options
            The keywords of the model's class.

        Returns
        -------
        model
            Call its ``fit``.
        """
        refuse_unknown(options, cls, cls.from_formula)
        layout = {
            "subset": subset,
            "freq_weights": freq_weights,
            "missing": missing,
            "id": id,
            "source": source,
            "lists": lists,
            "codes": codes,
            "eval_env": eval_env,
            "design": design,
            "linkage": linkage,
            "coarse": coarse,
            "absent": absent,
            "conflicts": conflicts,
            "rounds": rounds,
        }
        model = cls.from_data(formula, data, layout, options)
        model.formula = formula
        return model

    @classmethod
    def from_data(
        cls: type[M], formula: str, data: Data, layout: dict[str, Any], options: dict[str, Any]
    ) -> M:
        """Do the work of `from_formula`. Override this to read more layouts than `tabulate`."""
        return cls(tabulate(formula, data, **layout), **options)

    def _state(self) -> State:
        return self.saved_with({"table": self.table}, self.table)

    @classmethod
    def _from_state(cls, state: State) -> Any:
        return cls.restored_from(state, state["table"])
