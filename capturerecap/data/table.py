"""The table of counts by stratum and capture history, to which most models are fitted."""

import html
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from capturerecap.data.checks.totals import (
    check_sums,
    is_like_total,
    refuse_named_totals,
    total_marks,
    warn_if_one_is_the_sum,
)
from capturerecap.data.formula.request import cell_columns
from capturerecap.data.incomplete import Incomplete, absent_yet_listed, gathered
from capturerecap.data.records.frames import as_frame, as_values, is_foreign_frame
from capturerecap.data.records.people import NO_ID
from capturerecap.data.records.values import cells_from_margins, read_counts, warn_if_fractional
from capturerecap.data.strata import TOTAL, Strata
from capturerecap.exceptions import DataError
from capturerecap.memory import Limit
from capturerecap.messages import counted, listing
from capturerecap.notes import Note
from capturerecap.numerics.arrays import Array, sum_over
from capturerecap.numerics.replicates import SurveyTotals
from capturerecap.storage import State, Stored

if TYPE_CHECKING:
    from capturerecap.data.linkage import Linkage

#: Up to this many lists a table has a column for every history, seen or not.
DENSE_LISTS = 15
# The most strata times histories. A fit holds some tens of numbers for each.
MOST_CELLS = Limit(2 * 10**7, 10**8)
# The most strata, each of which has labels and rows in the results.
MOST_STRATA = Limit(500_000)


def all_histories(lists: int) -> tuple[str, ...]:
    """Return every observable history, from all lists down to the last alone."""
    return tuple(format(code, f"0{lists}b") for code in range(2**lists - 1, 0, -1))


def default_lists(count: int) -> tuple[str, ...]:
    """Return the conventional names, list1, list2, ..."""
    return tuple(f"list{number}" for number in range(1, count + 1))


def check_size(strata: int, histories: int) -> None:
    """Refuse a table too large to hold."""
    if MOST_CELLS.exceeded_by(strata * histories) or MOST_STRATA.exceeded_by(strata):
        raise DataError(
            f"A table of {strata:,} strata and {histories:,} histories is over the limit of "
            f"{MOST_CELLS.here:,} cells or {MOST_STRATA.here:,} strata. Use fewer strata or lists, "
            "or Huggins, which needs no table."
        )


def _read_columns(named: dict[str, Any], strata: Any) -> tuple[list[Array], Strata]:
    """Read one count a stratum from each argument; Series are matched by their index."""
    series = [values for values in named.values() if isinstance(values, pd.Series)]
    if series:
        index = series[0].index
        for name, values in named.items():
            if isinstance(values, pd.Series) and not values.index.equals(index):
                if not (index.is_unique and values.index.is_unique and len(values) == len(index)):
                    raise DataError(
                        f"The index of {name} differs from the other counts'. Align them."
                    )
                named = {**named, name: values.reindex(index)}
        if strata is None and not isinstance(index, pd.RangeIndex):
            strata = [":".join(map(str, label)) for label in index] if index.nlevels > 1 else index
    columns = {name: read_counts(values, name) for name, values in named.items()}
    lengths = {name: len(values) for name, values in columns.items()}
    if strata is not None:
        strata = (
            [strata]
            if isinstance(strata, str) or not isinstance(strata, Iterable)
            else list(as_values(strata))
        )
        lengths["strata"] = len(strata)
    if len(set(lengths.values())) > 1 or not all(lengths.values()):
        described = ", ".join(f"{name} has {length}" for name, length in lengths.items())
        raise DataError(f"Give one value for each stratum in every argument: {described}.")
    warn_if_fractional(columns)
    count = next(iter(lengths.values()))
    if strata is None and count == 1:
        return list(columns.values()), Strata.none()
    check_size(count, len(columns))
    labelled = Strata.named(range(count) if strata is None else strata)
    _check_totals(np.column_stack(list(columns.values())), labelled.labels)
    return list(columns.values()), labelled


def _check_totals(counts: Array, labels: Sequence[str]) -> None:
    """Look for a row of totals among rows of counts, as is done for a frame."""
    marked = np.array([any(map(is_like_total, label.split(":"))) for label in labels])
    if marked.sum() > 1 and not marked.all():
        # With crossed factors, each has its own totals.
        parts = np.array([label.split(":") for label in labels], dtype=object)
        for levels in parts.T if parts.ndim == 2 else ():
            like = np.array([is_like_total(level) for level in levels])
            if like.any():
                check_sums("stratum", levels[like][0], counts[like].sum(0), counts[~like].sum(0))
    elif marked.sum() == 1:
        check_sums(
            "stratum", labels[int(marked.argmax())], counts[marked][0], counts[~marked].sum(0)
        )
    else:
        warn_if_one_is_the_sum(np.tile(np.arange(counts.shape[1]), len(counts)), counts.ravel())


class Table(Stored, kind="Table"):
    """Counts of individuals by stratum and capture history.

    Build one from a few numbers, or from a DataFrame with `tabulate`. Tables over
    the same lists add with ``+``.

    Parameters
    ----------
    x11, x10, x01 : float or array_like
        The numbers in both lists, in the first only and in the second only, with
        one value for each stratum.
    strata : sequence, optional
        The strata's labels. By default the index of a Series, or "0", "1", ...

    Attributes
    ----------
    counts : ndarray
        Read-only, with a row for each stratum and a column for each history. Under
        ``missing="allocate"``, those who lack a label are shared out in proportion.
    histories : tuple of str
        The columns, such as ``("11", "10", "01")``. Above 15 lists, only those seen.
    lists : tuple of str
        The names of the lists, in order.
    dropped, unlisted : int
        Rows left out for a missing value, and for being in no list.

    Examples
    --------
    >>> import capturerecap as cr
    >>> cr.Table([30, 15], [153, 173], [8, 7], strata=["Male", "Female"]).to_frame()
             x11  x10  x01
    stratum
    Male      30  153    8
    Female    15  173    7
    """

    counts: Array
    histories: tuple[str, ...]
    lists: tuple[str, ...]
    dropped: int
    unlisted: int
    #: For a sample survey, the totals of its clusters.
    survey_totals: SurveyTotals | None = None
    #: If the overlap has been corrected, the `Linkage` and the counts as linked.
    correction: "tuple[Linkage, Array] | None" = None
    #: If some people lack a label, or a list did not operate everywhere, the table's parts.
    incomplete: Incomplete | None = None
    #: What was done to the data that a summary is to repeat.
    remarks: tuple[Note, ...] = ()
    #: If the lists stand for the appearances in one register, the column that gave those.
    register: str | None = None

    def __init__(self, x11: Any, x10: Any, x01: Any, strata: Sequence[Any] | None = None) -> None:
        columns, labelled = _read_columns({"x11": x11, "x10": x10, "x01": x01}, strata)
        self._set(np.column_stack(columns), labelled, default_lists(2))

    def _set(
        self,
        counts: Array,
        strata: Strata,
        lists: Sequence[str],
        histories: Sequence[str] | None = None,
        dropped: int = 0,
        unlisted: int = 0,
    ) -> None:
        self.counts = np.array(counts, dtype=float, order="C")
        self.counts.flags.writeable = False
        self.stratification, self.lists = strata, tuple(lists)
        self.histories = all_histories(len(lists)) if histories is None else tuple(histories)
        self.dropped, self.unlisted = int(dropped), int(unlisted)

    @classmethod
    def from_parts(cls, *parts: Any, **named: Any) -> "Table":
        """Make a table from parts that are already checked; see `_set`."""
        table = cls.__new__(cls)
        table._set(*parts, **named)
        return table

    def with_counts(self, counts: Array) -> "Table":
        """Return a plain table like this one, with other counts."""
        table = self.from_parts(
            counts, self.stratification, self.lists, self.histories, self.dropped, self.unlisted
        )
        table.remarks = self.remarks
        table.register = self.register
        return table

    @property
    def parts(self) -> Incomplete:
        """Those with and without their labels, and the lists that were absent, if any."""
        return self.incomplete or Incomplete.of_complete(self.counts, len(self.lists))

    @property
    def total(self) -> float:
        """The number observed, free of the rounding in an allocation."""
        if self.incomplete is None:
            return self.counts.sum()
        return self.incomplete.labelled.sum() + self.incomplete.unlabelled.sum()

    @property
    def possible_cells(self) -> Array:
        """How many histories each stratum can have, given the lists that operated in it."""
        if self.incomplete is None:
            return np.full(len(self.counts), len(self.histories))
        return (self.incomplete.absent @ self.indicators.T == 0).sum(1)

    def with_parts(self, parts: Incomplete, strata: Strata | None = None) -> "Table":
        """Return a table like this one, with other parts and perhaps other strata."""
        table = self.with_counts(parts.labelled)
        table.stratification = strata or self.stratification
        if not parts.lacks_anything:
            return table
        flags = self.indicators
        listed = (parts.labelled @ flags * parts.absent).sum(0)
        if listed.any():
            position = int(listed.argmax())
            raise absent_yet_listed(self.lists[position], counted(listed[position], "individual"))
        reports = parts.reports(table.stratification, flags)
        table = table.with_counts(reports.saturated(reports.reported[None]).counts[0])
        table.incomplete = parts
        return table

    def regrouped(
        self, matrix: Array, lists: Sequence[str], histories: Sequence[str] | None = None
    ) -> "Table":
        """Return the table whose cells are the sums that `matrix`, (old, new), marks."""
        table = self.from_parts(
            self.counts @ matrix, self.stratification, lists, histories, self.dropped, self.unlisted
        )
        table.remarks = self.remarks
        if self.incomplete is not None:
            return table.with_parts(self.incomplete.regrouped(matrix, len(lists)))
        if self.survey_totals is not None:
            table.survey_totals = self.survey_totals.combined(self.in_every_stratum(matrix))
        return table

    def in_every_stratum(self, matrix: Array) -> sparse.csr_array:
        """Extend a matrix that acts on one stratum's cells to all the cells, end to end."""
        return sparse.csr_array(sparse.kron(sparse.eye(len(self.counts)), matrix.astype(float)))

    @property
    def is_plain(self) -> bool:
        """Tell whether these are counts of individuals, as a likelihood assumes."""
        return self.survey_totals is None and self.correction is None

    @classmethod
    def from_margins(
        cls, n1: Any, n2: Any, m2: Any, strata: Sequence[Any] | None = None
    ) -> "Table":
        """Make a table from the sizes of two lists and their overlap.

        Parameters
        ----------
        n1, n2, m2 : float or array_like
            The numbers in the first list, in the second, and in both.
        strata : sequence, optional
            The strata's labels.

        Returns
        -------
        Table
        """
        named = {"n1": n1, "n2": n2, "m2": m2}
        (first, second, both), labelled = _read_columns(named, strata)
        cells = cells_from_margins(first, second, both, list(named))
        return cls.from_parts(np.column_stack(cells), labelled, default_lists(2))

    @classmethod
    def from_sets(
        cls, first: Iterable[Any], second: Iterable[Any], *more: Iterable[Any]
    ) -> "Table":
        """Make a table by matching two or more collections of identifiers.

        Parameters
        ----------
        first, second, *more : iterable
            Who is in each list. Repeats within a list count once.

        Returns
        -------
        Table
        """
        members = []
        names = ["first", "second", *default_lists(2 + len(more))[2:]]
        for name, identifiers in zip(names, [first, second, *more], strict=True):
            if isinstance(identifiers, str | pd.DataFrame) or is_foreign_frame(identifiers):
                raise DataError(f"{name} must be a collection of identifiers, such as one column.")
            members.append(set(as_values(identifiers)))
            texts = {x.strip().casefold() for x in members[-1] if isinstance(x, str)}
            if texts & NO_ID or pd.Series(list(members[-1]), dtype=object).isna().any():
                raise DataError(
                    f"{name} has a missing identifier, which cannot be matched. Remove or "
                    "complete it."
                )
        kinds = [{isinstance(member, str) for member in group} for group in members]
        if {True} in kinds and {False} in kinds:
            raise DataError(
                "The identifiers are text in one list and not in another, so none can match. "
                "Convert them to one type."
            )
        found = Counter(
            "".join("1" if person in group else "0" for group in members)
            for person in set().union(*members)
        )
        is_dense = len(members) <= DENSE_LISTS
        histories = all_histories(len(members)) if is_dense else sorted(found, reverse=True)
        counts = [[found[history] for history in histories]]
        return cls.from_parts(counts, Strata.none(), default_lists(len(members)), histories)

    @property
    def strata(self) -> tuple[str, ...]:
        """The strata's labels; ``("Total",)`` if the table is not stratified."""
        return self.stratification.labels

    @property
    def factors(self) -> tuple[str, ...]:
        """The variables that define the strata."""
        return self.stratification.factors

    @property
    def observed(self) -> pd.Series:
        """The number of individuals seen in each stratum."""
        return self.to_frame().sum(axis=1).rename("observed")

    def labelled(self, cells: Array) -> pd.DataFrame:
        """Lay out values for the cells, (strata, histories), as `to_frame` does the counts."""
        index = pd.Index(self.strata, name="stratum")
        return pd.DataFrame(cells, index, ["x" + history for history in self.histories], copy=True)

    def to_frame(self) -> pd.DataFrame:
        """Return the counts with a row for each stratum and a column for each history.

        Returns
        -------
        DataFrame
            For two lists, the columns are ``x11``, ``x10`` and ``x01``.
        """
        return self.labelled(whole_if_possible(self.counts))

    @property
    def indicators(self) -> Array:
        """Return the histories as (histories, lists) of 0 and 1."""
        digits = np.frombuffer("".join(self.histories).encode(), dtype=np.uint8)
        return (digits - ord("0")).astype(float).reshape(len(self.histories), -1)

    def describe(self, by: Any = None) -> pd.DataFrame:
        """Return the lists' sizes, their overlaps, and how often individuals were seen.

        Parameters
        ----------
        by : str or list of str, optional
            Factors to keep, summing over the others.

        Returns
        -------
        DataFrame
            A column for each stratum and the total. The rows are those ``observed``; ``in`` each
            list; ``only in`` each; ``in both`` of each pair; and ``seen in`` 1, 2, ... lists.

        Examples
        --------
        >>> import capturerecap as cr
        >>> cr.Table(17, 38, 82).describe()["Total"].tolist()
        [137, 55, 99, 38, 82, 17, 120, 17]
        """
        rows, flags, lists = self.stratification.rows(by), self.indicators, self.lists
        counts, times = sum_over(self.counts.T, list(rows.values())), flags.sum(1)
        first, second = np.triu_indices(len(lists), 1)
        both = [(flags[:, own, None] * flags[:, own + 1 :]).T @ counts for own in range(len(lists))]
        frequencies = np.arange(1, len(lists) + 1)
        parts = {
            "observed": (["any list"], counts.sum(0, keepdims=True)),
            "in": (lists, flags.T @ counts),
            "only in": (lists, (flags.T * (times == 1)) @ counts),
            "in both": (
                [f"{lists[i]} & {lists[j]}" for i, j in zip(first, second, strict=True)],
                np.vstack(both),
            ),
            "seen in": (
                [counted(int(k), "list") for k in frequencies],
                (frequencies[:, None] == times) @ counts,
            ),
        }
        index = pd.MultiIndex.from_tuples(
            [(kind, name) for kind, (names, _) in parts.items() for name in names]
        )
        values = whole_if_possible(np.vstack([part for _, part in parts.values()]))
        return pd.DataFrame(values, index, pd.Index(list(rows), name="stratum"))

    def __add__(self, other: "Table") -> "Table":
        if not isinstance(other, Table):
            return NotImplemented
        if not (self.is_plain and other.is_plain):
            raise DataError(
                "Tables with a design or a linkage cannot be added, as their errors would be lost. "
                "Join the frames, and tabulate once."
            )
        for what in ("lists", "factors"):
            ours, theirs = getattr(self, what), getattr(other, what)
            if ours != theirs:
                raise DataError(
                    f"Tables with different {what} cannot be added: [{listing(ours)}] and "
                    f"[{listing(theirs)}]. Make both with the same formula."
                )
        strata = self.stratification.union(other.stratification)
        histories = pd.Index(sorted({*self.histories, *other.histories}, reverse=True))
        check_size(len(strata.levels), len(histories))
        counts = np.zeros((len(strata.levels), len(histories)))
        absent, unlabelled = np.zeros((len(counts), len(self.lists)), dtype=bool), []
        for table in (self, other):
            rows, parts = strata.locate(table.strata, "The table"), table.parts
            columns = histories.get_indexer(pd.Index(table.histories))
            counts[np.ix_(rows, columns)] += parts.labelled
            absent[rows] |= parts.absent
            unlabelled.append(np.zeros((len(parts.labels), len(histories))))
            unlabelled[-1][:, columns] = parts.unlabelled
        if len(strata.levels) > max(len(self.strata), len(other.strata)):
            strata.checked()
        left_out = self.dropped + other.dropped, self.unlisted + other.unlisted
        both = self.from_parts(counts, strata, self.lists, list(histories), *left_out)
        both.remarks = self.remarks + other.remarks
        labels = gathered(self.parts.labels + other.parts.labels, np.vstack(unlabelled))
        return both.with_parts(Incomplete(counts, *labels, absent))

    def __radd__(self, other: Any) -> "Table":
        # The built-in sum starts from 0.
        return self if isinstance(other, int) and other == 0 else NotImplemented

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Table):
            return NotImplemented
        linkages = [table.correction and table.correction[0] for table in (self, other)]
        return (
            (self.strata, self.histories) == (other.strata, other.histories)
            and bool((self.counts == other.counts).all())
            and self.survey_totals == other.survey_totals
            and linkages[0] == linkages[1]
            and self.incomplete == other.incomplete
        )

    def _heading(self) -> str:
        unlabelled = self.parts.unlabelled.sum()
        parts = [f"{self.total:,.15g} observed"]
        if unlabelled:
            parts.append(f"{unlabelled:,.15g} of them allocated")
        for name, marked in zip(self.lists, self.parts.absent.T, strict=True):
            if marked.any():
                parts.append(f"{name} absent from {listing(np.array(self.strata)[marked])}")
        if self.survey_totals is not None:
            parts.append("weighted by a design")
        if self.correction is not None:
            parts.append("corrected for linkage error")
        if self.factors:
            strata = f"{len(self.strata):,} {'stratum' if len(self.strata) == 1 else 'strata'}"
            parts[0] += f" in {strata} of {' + '.join(self.factors)}"
        for count, why in ((self.dropped, "with missing values"), (self.unlisted, "in no list")):
            if count:
                parts.append(f"{counted(count, 'row')} {why} left out")
        return f"Table of {' + '.join(self.lists)}: {'; '.join(parts)}"

    def __repr__(self) -> str:
        return f"{self._heading()}\n{self.to_frame()!r}"

    def _repr_html_(self) -> str:
        cells = self.to_frame().to_html(max_rows=60, max_cols=32)
        return f"<p>{html.escape(self._heading())}</p>\n{cells}"

    def _state(self) -> State:
        return {
            "counts": np.array(self.counts),
            **self.stratification.state(),
            "lists": self.lists,
            "histories": self.histories,
            "dropped": self.dropped,
            "unlisted": self.unlisted,
            "survey": self.survey_totals and self.survey_totals.state(),
            "linkage": self.correction,
            "incomplete": self.incomplete and self.incomplete.state(),
            "remarks": [note.state() for note in self.remarks],
            "register": self.register,
        }

    @classmethod
    def _from_state(cls, state: State) -> "Table":
        strata = Strata(state["factors"], state["levels"], state["ranks"])
        rest = (state[key] for key in ("lists", "histories", "dropped", "unlisted"))
        table = cls.from_parts(state["counts"], strata, *rest)
        if state["survey"]:
            table.survey_totals = SurveyTotals.from_state(state["survey"])
        table.correction = state["linkage"]
        table.remarks = tuple(map(Note.from_state, state["remarks"]))
        table.register = state["register"]
        if state["incomplete"]:
            table.incomplete = Incomplete(**state["incomplete"])
        return table


#: A `Table`, a frame with the columns x11, x10 and x01, or rows of those three counts.
TableLike: TypeAlias = Table | pd.DataFrame | ArrayLike


def whole_if_possible(counts: Array) -> Array:
    """Return counts as integers unless some are fractional."""
    return counts.astype(np.int64) if (counts == np.round(counts)).all() else counts


def as_table(data: Any) -> Table:
    """Accept a `Table`, or rows of (x11, x10, x01)."""
    if isinstance(data, Table):
        return data
    if isinstance(data, pd.DataFrame) or is_foreign_frame(data):
        data = as_frame(data)
        cells = ["x11", "x10", "x01"]
        if not set(cells) <= set(data.columns):
            cells = cell_columns(data.columns)
        if cells:
            for name, labels in total_marks(
                data.drop(columns="stratum", errors="ignore"), None
            ).items():
                refuse_named_totals(name, labels)
            if "stratum" in data.columns:
                data = data.set_index("stratum")
            elif list(data.index) == [TOTAL]:
                data = data.reset_index(drop=True)
            counts, strata = _read_columns({name: data[name] for name in cells}, None)
            histories = [name[1:] for name in cells]
            return Table.from_parts(
                np.column_stack(counts), strata, default_lists(len(histories[0])), histories
            )
        raise DataError(
            "A DataFrame passed straight to a model needs the columns x11, x10 and x01, or x111 "
            "to x001. For any other layout use a formula: Model.from_formula(formula, data)."
        )
    rows = np.atleast_2d(np.array(data, dtype=object))
    if rows.ndim != 2 or rows.shape[1] != 3:
        raise DataError(
            f"Expected a Table, or a row of (x11, x10, x01) for each stratum, but got shape "
            f"{rows.shape}. For a formula use Model.from_formula(formula, data)."
        )
    return Table(*rows.T)
