"""Read a coverage survey's P-sample, E-sample and census counts into totals by post-stratum."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from capturerecap.data.checks.totals import check_totals_of_cells
from capturerecap.data.formula.expressions import scope_of
from capturerecap.data.formula.model_matrix import ModelMatrix
from capturerecap.data.formula.parsing import Formula
from capturerecap.data.formula.subset import choose
from capturerecap.data.plain import frame_from_state, frame_state
from capturerecap.data.records.frames import column
from capturerecap.data.strata import TOTAL, Factor, Strata, numbered, numbered_by
from capturerecap.data.survey import Design, read_numbers, stacked
from capturerecap.exceptions import DataError
from capturerecap.messages import counted, listing
from capturerecap.models.pes.estimator import IN, NON, OUT, QUANTITIES, E
from capturerecap.numerics.arrays import Array, ignore_float_errors, ratio
from capturerecap.numerics.replicates import SurveyTotals
from capturerecap.numerics.tolerances import EQUAL
from capturerecap.storage import State

_MOVERS = {"non": NON, "out": OUT, "in": IN}


def _read_movers(values: pd.Series) -> Array:
    """Return the quantity to which each row of the P-sample belongs."""
    factor = Factor.read(values)
    words = [re.sub(r"[\W_]|movers?", "", label.casefold()) for label in factor.ranks]
    unknown = [
        label for label, word in zip(factor.ranks, words, strict=True) if word not in _MOVERS
    ]
    if unknown or (factor.codes < 0).any():
        raise DataError(
            f"{values.name!r} has {listing(unknown) or 'missing values'}. Each row must be 'non', "
            "'out' or 'in': a non-mover, an out-mover or an in-mover. Recode it."
        )
    return np.array([_MOVERS[word] for word in words])[factor.codes]


def _post_strata(formula: Formula, frames: dict[str, pd.DataFrame]) -> tuple[Array, Strata, Any]:
    """Number the rows of all the frames by post-stratum.

    Also returns the right side as a regression on the post-strata, or why it is not one.
    """
    known = {name for frame in frames.values() for name in frame.columns}
    names = dict.fromkeys(
        name for piece in formula.right for name in piece.operands if name in known
    )
    rows = sum(map(len, frames.values()))
    joined = pd.DataFrame({name: stacked(frames, name) for name in names}, pd.RangeIndex(rows))
    scope = scope_of(joined, formula.right, formula.variables)
    right = [piece.evaluate(scope) for piece in formula.right]
    simple = all(isinstance(found.values, pd.Series) for found in right)
    factors = [
        Factor.read(x) for x in ([f.values for f in right] if simple else map(joined.get, names))
    ]
    for factor in factors:
        if (gaps := factor.codes < 0).any():
            owner = np.repeat(list(frames), list(map(len, frames.values())))
            raise DataError(
                f"{factor.name!r} is missing in {counted(int(gaps.sum()), 'row')} of "
                f"{' and '.join(dict.fromkeys(owner[gaps]))}. Impute it, as the census does; "
                "leaving those people out would bias the estimate."
            )
    number, strata = numbered(factors, rows)
    examples = np.empty(len(strata.labels), dtype=int)
    examples[number] = np.arange(rows)
    right = [f._replace(values=f.values.take(examples, axis=0)) for f in right]
    try:
        terms, matrix = ModelMatrix.of_strata(formula, right, scope.take(examples))
        regression: Any = terms.names, matrix
    except DataError as error:
        regression = str(error)
    return number, strata.checked(), regression


@dataclass
class Census:
    """The cells of the census: their columns, post-strata, and counts in all and data-defined."""

    frame: pd.DataFrame
    stratum: Array
    count: Array
    data_defined: Array


def _read_census(frame: pd.DataFrame, stratum: Array, count: Any, data_defined: Any) -> Census:
    counts = read_numbers(column(frame, count), "census")
    check_totals_of_cells(frame, counts, stratum, "census")
    defined = (
        counts if data_defined is None else read_numbers(column(frame, data_defined), "census")
    )
    if (defined > counts).any():
        raise DataError(
            f"{data_defined!r} is more than {count!r} in row "
            f"{listing(frame.index[defined > counts])} of census. Data-defined records are part "
            "of the count: check the two columns."
        )
    return Census(frame.copy(), stratum, counts, defined)


class Areas(NamedTuple):
    """The rows of a table, the total last, and each one's share of each post-stratum."""

    labels: list[str]
    #: The rows but the total, with their levels.
    strata: Strata
    #: The shares of the census count, (rows, post-strata), and of its data-defined records.
    of_count: sparse.csr_array
    of_defined: sparse.csr_array
    #: Whether any post-stratum is split.
    synthetic: bool


@dataclass
class Samples:
    """A coverage survey, with no individual rows. `rows` counts them, by quantity and stratum."""

    strata: Strata
    totals: SurveyTotals
    rows: Array
    procedure: str
    census: Census | None
    #: Whether the census gave its data-defined records.
    has_data_defined: bool
    #: By sample, the share of rows whose status is a fraction.
    unresolved: dict[str, float]
    #: The regression's names and matrix, or why there is none.
    regression: Any
    #: (2, post-strata): the sums of the weights, and of their squares, of those in the P-sample
    #: who have a match status. A survey that was saved before format 4 lacks them.
    weight_sums: Array | None

    @classmethod
    def read(
        cls,
        formula: Formula,
        frames: dict[str, pd.DataFrame],
        design: Design,
        names: Mapping[str, Any],
        procedure: str,
        subset: Any,
    ) -> "Samples":
        """Read the frames. `names` has the columns for correct, count, data_defined and movers."""
        sampled = {what: frame for what, frame in frames.items() if what != "census"}
        units = design.sampling_units(sampled)
        starts = dict(zip(sampled, np.cumsum([0, *map(len, sampled.values())]), strict=False))
        kept = {what: _chosen(subset, frame, what) for what, frame in frames.items()}
        if subset is not None:
            frames = {what: frame.take(kept[what]) for what, frame in frames.items()}
        stratum, strata, regression = _post_strata(formula, frames)
        of_frame = dict(
            zip(
                frames,
                np.split(stratum, np.cumsum(list(map(len, frames.values())))[:-1]),
                strict=True,
            )
        )
        entries, unresolved, count = [], {}, len(strata.labels)
        for what in sampled:
            frame, kind = frames[what], np.full(len(frames[what]), E)
            if what == "p_sample":
                movers = names["movers"]
                kind = kind + NON if movers is None else _read_movers(column(frame, movers))
                status = (
                    formula.left[0]
                    .evaluate(scope_of(frame, formula.left, formula.variables))
                    .values
                )
            else:
                status = column(frame, names["correct"])
            needed = kind != (OUT if procedure == "B" else IN)
            share = read_numbers(status, what, 1, needed)
            unresolved[what] = float(((share > 0) & (share < 1)).sum() / max(needed.sum(), 1))
            rows, cell = starts[what] + kept[what], kind * count + of_frame[what]
            if what == "p_sample":
                weights = units.weights[rows] * needed
                weight_sums = [np.bincount(of_frame[what], w, count) for w in (weights, weights**2)]
            entries += [(rows, cell, np.ones(len(rows))), (rows, cell + count, share)]
        rows, cell, values = map(np.concatenate, zip(*entries, strict=True))
        size = len(QUANTITIES) * count
        census = None
        if "census" in frames:
            census = _read_census(
                frames["census"], of_frame["census"], names["count"], names["data_defined"]
            )
        return cls(
            strata,
            units.totals(rows, cell, values, size),
            np.bincount(cell, units.weights[rows] > 0, size).reshape(-1, count),
            procedure,
            census,
            names["data_defined"] is not None,
            unresolved,
            regression,
            np.array(weight_sums),
        )

    @property
    def has_e_sample(self) -> bool:
        """Whether any census records were checked."""
        return "e_sample" in self.unresolved

    def state(self) -> State:
        """Return a plain description."""
        census = self.census and vars(self.census) | {"frame": frame_state(self.census.frame)}
        return vars(self) | {
            "strata": self.strata.state(),
            "totals": self.totals.state(),
            "census": census,
        }

    @classmethod
    def from_state(cls, state: State) -> "Samples":
        """Undo `state`."""
        census = state["census"]
        parts: State = {
            "strata": Strata(**state["strata"]),
            "totals": SurveyTotals.from_state(state["totals"]),
            "census": census and Census(**census | {"frame": frame_from_state(census["frame"])}),
        }
        return cls(**state | parts)

    def areas(self, by: str | Sequence[str] | None) -> Areas:
        """Divide the post-strata by their factors, or by any columns of the census."""
        try:
            rows = self.strata.rows(by)
        except DataError:
            if self.census is None:
                raise
        else:
            members = list(rows.values())
            starts = np.cumsum([0, *map(len, members)])
            whole = sparse.csr_array((np.ones(starts[-1]), np.concatenate(members), starts))
            return Areas(list(rows), self.strata.summed(by)[0], whole, whole, False)
        census = self.census
        area, areas = numbered_by(census.frame, by)
        area = np.append(area, np.full(len(area), len(areas.labels)))
        shape, stratum = (
            (len(areas.labels) + 1, len(self.strata.labels)),
            np.tile(census.stratum, 2),
        )
        shares = [
            ignore_float_errors(ratio)(counts, np.bincount(census.stratum, counts)[census.stratum])
            for counts in (census.count, census.data_defined)
        ]
        first, second = (
            sparse.csr_array((np.tile(x, 2), (area, stratum)), shape=shape) for x in shares
        )
        return Areas(
            [*areas.labels, TOTAL], areas, first, second, bool((first.data < 1 - EQUAL).any())
        )


def _chosen(subset: Any, frame: pd.DataFrame, what: str) -> Array:
    if subset is None:
        rows = np.arange(len(frame))
    else:
        choice = choose(subset, frame)
        if choice.undecided.any():
            raise DataError(
                f"subset= is undecided for rows of {what} with missing values. Fill them in."
            )
        rows = np.flatnonzero(choice.chosen)
    if not len(rows):
        raise DataError(f"{what} has no rows. Check it, and subset= if it is set.")
    return rows
