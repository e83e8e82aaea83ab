"""Individuals with their covariates, for a regression."""

import dataclasses
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from capturerecap.data.formula.expressions import Expression
from capturerecap.data.formula.further import ChooseFurther, FurtherFormulas
from capturerecap.data.formula.grouping import Grouping
from capturerecap.data.formula.model_matrix import ModelMatrix
from capturerecap.data.formula.request import DataRequest
from capturerecap.data.formula.right_side import Covariates
from capturerecap.data.plain import frame_from_state, frame_state
from capturerecap.data.records.people import People
from capturerecap.data.records.reading import read_records, whole_frame
from capturerecap.data.records.records import TIMES
from capturerecap.data.strata import Factor, Strata, numbered_by
from capturerecap.data.survey import sampled_records
from capturerecap.data.table import Table
from capturerecap.exceptions import DataError
from capturerecap.memory import Limit
from capturerecap.notes import Note
from capturerecap.numerics.arrays import Array, required
from capturerecap.numerics.replicates import SurveyTotals
from capturerecap.storage import State

#: The most rows, times the numbers that a fit holds for each.
MOST_ENTRIES = Limit(7 * 10**7)
# A model matrix with more columns than this is kept only for its distinct rows.
_WIDE = 20
# Those seen more often than this share the last of the frequencies.
_MOST_TIMES = 100
# Up to this many lists, the counts by history are kept when the individuals are removed.
_MOST_LISTS_COUNTED = 5


def check_entries(rows: int, width: int) -> None:
    """Refuse a regression too large to hold."""
    if MOST_ENTRIES.exceeded_by(rows * width):
        raise DataError(
            f"A regression of {rows:,} distinct rows and {width:,} numbers for each is over the "
            f"limit of {MOST_ENTRIES.here:,}. Use fewer terms, or round the continuous covariates."
        )


@dataclass
class Individuals:
    """Who was seen, in which lists, with what covariates.

    `caught` is (lists, rows) and `frame` is a copy of the user's rows, for sums by any column.
    `covariates` is (columns, rows), or if `pattern` gives each row's place in it, (columns,
    distinct rows).
    """

    caught: Array
    weights: Array
    covariates: Array
    frame: pd.DataFrame
    #: Columns that differ among one individual's rows, and so cannot group individuals.
    ambiguous: tuple[Any, ...] = ()
    pattern: Array | None = None
    #: For a sample survey, each individual's weight as a total that can be replicated.
    survey: SurveyTotals | None = None
    #: For one register, how often each individual was seen.
    times: Array | None = None
    #: By role, any further model matrices and the numbers of any groups, laid out as `covariates`.
    further: dict[str, Array] = field(default_factory=dict)
    groups: dict[str, Array] = field(default_factory=dict)

    @property
    def endog(self) -> Array:
        """The response: how often each was seen in one register, or else in which lists."""
        return self.caught.T if self.times is None else self.times

    @property
    def distinct_row(self) -> Array:
        """Each individual's column of `covariates`."""
        return self.for_each(np.arange(self.covariates.shape[1]))

    def collapsed(self, response: Array) -> tuple[Array, Array]:
        """Return the response, and the summed weights, for each column of `covariates`."""
        if self.pattern is None:
            return response, self.weights
        first = np.unique(self.pattern, return_index=True)[1]
        return response[..., first], np.bincount(self.pattern, self.weights)

    def for_each(self, values: Array) -> Array:
        """Turn values for the columns of `covariates` into values for the individuals."""
        return values if self.pattern is None else values[..., self.pattern]

    def strata(self, by: Any) -> tuple[Array, Strata]:
        """Number the individuals by the levels of one or more columns."""
        names = list(by) if isinstance(by, list | tuple) else [by]
        for name in set(names).intersection(self.ambiguous):
            raise DataError(
                f"{name!r} differs among the rows of one individual, so it cannot be by=."
            )
        return numbered_by(self.frame, names)


def _patterns(flags: list[Array], values: Covariates) -> tuple[Array, Array]:
    """Return each row's place among the distinct rows, and one row for each of those."""
    parts = [(flag, 2) for flag in flags]
    for value in values.values():
        for numbers in [value.codes] if isinstance(value, Factor) else value.T:
            codes, found = pd.factorize(numbers)
            parts.append((codes, len(found)))
    key = np.zeros(len(flags[0]), dtype=np.intp)
    for codes, count in parts:
        key = pd.factorize(key * count + codes)[0]
    return key, np.unique(key, return_index=True)[1]


def _rows_of_people(frame: pd.DataFrame, people: People) -> tuple[pd.DataFrame, tuple[Any, ...]]:
    """Complete each column from a person's other records, and name those in which they differ."""
    frame, ambiguous = frame.loc[:, ~frame.columns.duplicated(keep=False)], []
    for name, values in frame.items():
        try:
            has_conflict = people.disagree(values)
            if has_conflict and people.rule == "raise":
                ambiguous.append(name)
            elif has_conflict:
                frame = people.settled(frame, [name])
        except TypeError:
            ambiguous.append(name)
    return people.completed(frame, set(frame.columns) - set(ambiguous)), tuple(ambiguous)


@dataclass
class RegressionData:
    """What a regression is fitted to. The `individuals` go when ``remove_data`` is called."""

    model_matrix: ModelMatrix
    lists: tuple[str, ...]
    #: The number in each list, and in any.
    totals: list[float]
    nobs: float
    individuals: Individuals | None
    #: How many were seen once, twice and so on. Data saved before format 3 lack it.
    frequencies: list[float] | None
    #: With few lists, how many had each history, in a table's order. Older data lack it too.
    histories: list[float] | None
    #: What was done to the data that a summary is to repeat.
    remarks: tuple[Note, ...] = ()
    #: By role, what was learnt of any `FurtherFormulas`.
    further: dict[str, ModelMatrix] = field(default_factory=dict)
    groupings: dict[str, Grouping] = field(default_factory=dict)
    #: The rows that were dropped, and those in no list. They outlast the individuals.
    left_out: tuple[int, int] = (0, 0)

    @classmethod
    def read(
        cls, request: DataRequest, data: Any, choose_further: ChooseFurther | None = None
    ) -> "RegressionData":
        """Read the rows that `request` asks for, and learn their model matrices."""
        formula = request.formula
        formulas = FurtherFormulas()
        if choose_further is not None:
            data = whole_frame(request, data)
            formulas = choose_further(request, data)
            request = formulas.added_to(request)
        records, columns, frame = reading = read_records(request, data, regression=True)
        assert frame is not None
        survey = None
        if request.design is not None:
            units, sampled = sampled_records(request.design, reading)
            sampled = sampled[units.weights[sampled] > 0]
            survey = units.totals(sampled, np.arange(len(sampled)), 1, len(sampled))
        if records.weights is not None and not records.weights.all():
            records.keep(np.flatnonzero(records.weights))
        count = len(records.flags[0])
        if not count:
            raise DataError("Nobody was observed: every count is 0. Check freq_weights=.")
        values: Covariates = {factor.name: factor for factor in records.factors}
        values |= records.numbers
        found = dict(zip(request.formula.right, columns.right, strict=True))
        scope = required(columns.scope)
        model_matrix = ModelMatrix.learn(formula, found, scope, values)
        further = {
            role: ModelMatrix.learn(own, found, scope, values)
            for role, own in formulas.matrices.items()
        }
        width = sum(len(matrix.names) for matrix in [model_matrix, *further.values()])
        pattern, rows = None, count
        if width > _WIDE:
            pattern, examples = _patterns(records.flags, values)
            rows = len(examples)
            values = {
                name: dataclasses.replace(value, codes=value.codes[examples])
                if isinstance(value, Factor)
                else value[examples]
                for name, value in values.items()
            }
        check_entries(rows, width + 3 * max(len(records.lists), 3))
        grouped = {
            role: Grouping.learn(own, found, scope, values, rows)
            for role, own in formulas.groupings.items()
        }
        frame, ambiguous = frame if columns.positions is None else frame.take(columns.positions), ()
        if columns.people is not None:
            frame, ambiguous = _rows_of_people(frame, columns.people)
        individuals = Individuals(
            np.array(records.flags, dtype=bool),
            np.ones(count) if records.weights is None else records.weights,
            model_matrix.matrix(values, rows),
            frame.copy() if records.rows is None else frame.take(records.rows),
            ambiguous,
            pattern,
            survey,
            records.numbers[TIMES][:, 0] if TIMES in records.numbers else None,
            {role: matrix.matrix(values, rows) for role, matrix in further.items()},
            {role: numbers for role, (_, numbers) in grouped.items()},
        )
        totals = (individuals.caught @ individuals.weights).tolist()
        times = individuals.caught.sum(0) if individuals.times is None else individuals.times
        capped = np.minimum(times, _MOST_TIMES).astype(np.intp)
        frequencies = np.bincount(capped, individuals.weights)[1:].tolist()
        nobs = float(individuals.weights.sum())
        histories, lists = None, len(individuals.caught)
        if individuals.times is None and lists <= _MOST_LISTS_COUNTED:
            code = 2 ** np.arange(lists)[::-1] @ individuals.caught
            histories = np.bincount(code, individuals.weights, 2**lists)[:0:-1].tolist()
        return cls(
            model_matrix,
            records.lists,
            totals,
            nobs,
            individuals,
            frequencies,
            histories,
            records.remarks,
            further,
            {role: grouping for role, (grouping, _) in grouped.items()},
            (records.dropped, records.unlisted),
        )

    @classmethod
    def of_table(
        cls, table: Table, choose_further: ChooseFurther | None = None
    ) -> "RegressionData":
        """Take a table's individuals, with its strata as one categorical covariate."""
        if table.incomplete is not None:
            raise DataError(
                "A regression needs every individual's labels and lists. Impute what is missing "
                "several times, fit each copy, and combine the fits with cr.pool."
            )
        if not table.is_plain:
            raise DataError(
                "A table's design or linkage would be lost in a regression. Use the formula "
                "function on the rows, with design=."
            )
        flags = np.array([list(map(int, history)) for history in table.histories])
        names = [f"list{number}" for number in range(len(table.lists))]
        frame = pd.DataFrame(np.tile(flags, (len(table.strata), 1)), columns=names)
        frame["count"] = table.counts.ravel()
        frame["stratum"] = pd.Categorical(np.repeat(table.strata, len(flags)), table.strata)
        strata = table.stratification
        for position, name in enumerate(strata.columns):
            if name not in frame.columns:
                ranks = strata.ranks[position]
                levels = np.repeat(strata.column(position), len(flags))
                frame[name] = pd.Categorical(levels, sorted(ranks, key=ranks.__getitem__))
        formula = " + ".join(names) + (" ~ stratum" if len(table.strata) > 1 else " ~ 1")
        request = DataRequest.parse(formula, {}, freq_weights="count")
        data = cls.read(request, frame, choose_further)
        return dataclasses.replace(
            data, lists=table.lists, left_out=(table.dropped, table.unlisted)
        )

    @property
    def matrices(self) -> list[ModelMatrix]:
        """The formula's own model matrix, and then any further ones."""
        return [self.model_matrix, *self.further.values()]

    @property
    def columns_used(self) -> list[str]:
        """The columns that any of the formulas has on its right."""
        names = (
            name
            for side in [*self.matrices, *self.groupings.values()]
            for code in side.levels
            for name in Expression(code).operands
            if name not in side.variables and name not in side.absent
        )
        return list(dict.fromkeys(names))

    def require_individuals(self) -> Individuals:
        """Return the individuals."""
        if self.individuals is None:
            raise ValueError(
                "This needs the individuals, which remove_data() or saving a survey discards. "
                "Fit the model again."
            )
        return self.individuals

    def is_same(self, other: "RegressionData") -> bool:
        """Tell whether the same numbers were seen, whatever the covariates."""
        if self.frequencies and other.frequencies and self.frequencies != other.frequencies:
            return False
        return (self.totals, self.nobs) == (other.totals, other.nobs)

    def state(self) -> State:
        """Return a plain description."""
        # A survey's respondents are never saved.
        individuals = None if self.individuals and self.individuals.survey else self.individuals
        saved = individuals and vars(individuals) | {"frame": frame_state(individuals.frame)}
        return {
            "design": self.model_matrix.state(),
            "lists": self.lists,
            "totals": self.totals,
            "nobs": self.nobs,
            "individuals": saved,
            "frequencies": self.frequencies,
            "histories": self.histories,
            "remarks": [note.state() for note in self.remarks],
            "further": {role: matrix.state() for role, matrix in self.further.items()},
            "groupings": {role: grouping.state() for role, grouping in self.groupings.items()},
            "left_out": self.left_out,
        }

    @classmethod
    def from_state(cls, state: State) -> "RegressionData":
        """Undo `state`."""
        saved = dict(state["individuals"] or {})
        # Earlier states have these two counts among the individuals, if at all.
        left_out = (saved.pop("dropped", 0), saved.pop("unlisted", 0))
        individuals = None
        if saved:
            individuals = Individuals(**saved | {"frame": frame_from_state(saved["frame"])})
        model_matrix = ModelMatrix.from_state(state["design"])
        lists, totals, nobs = state["lists"], state["totals"], state["nobs"]
        return cls(
            model_matrix,
            lists,
            totals,
            nobs,
            individuals,
            state["frequencies"],
            state["histories"],
            tuple(map(Note.from_state, state["remarks"])),
            {role: ModelMatrix.from_state(own) for role, own in state["further"].items()},
            {role: Grouping.from_state(own) for role, own in state["groupings"].items()},
            state.get("left_out", left_out),
        )
