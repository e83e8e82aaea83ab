"""Read a series of occasions, from capture histories or from a row for each occasion."""

import dataclasses
from dataclasses import dataclass

import numpy as np
import pandas as pd

from capturerecap.data.arguments import Data
from capturerecap.data.formula.request import DataRequest
from capturerecap.data.records.chunks import stack_chunks
from capturerecap.data.records.frames import is_chunked
from capturerecap.data.records.reading import read_records
from capturerecap.data.strata import Strata, numbered
from capturerecap.data.table import Table
from capturerecap.exceptions import DataError, DataWarning
from capturerecap.messages import listing
from capturerecap.notes import Kind, Note, warn
from capturerecap.numerics.arrays import Array
from capturerecap.numerics.replicates import SurveyTotals
from capturerecap.storage import State

_COLUMNS = ("marked", "caught", "recaptured")


def _check_running_total(marked: Array, new: Array, stratum: Array) -> None:
    """Check the numbers marked against the unmarked who were caught on earlier occasions."""
    rows = pd.DataFrame({"marked": marked, "new": new})
    before = rows.groupby(stratum)["new"].shift(fill_value=0)
    total = before.groupby(stratum).cumsum()
    if (marked != total).any() and ((marked == before).all() or (marked == new).all()):
        raise DataError(
            f"The number marked ({listing(marked.astype(int))}) is that of one occasion's new "
            "marks, which can fall. It must be the running total of those marked beforehand: "
            f"{listing(total.astype(int))}."
        )
    if (marked != total).any() and (marked == total + new).all():
        raise DataError(
            f"The number marked ({listing(marked.astype(int))}) includes each occasion's own new "
            "marks. It must be the running total before the occasion: "
            f"{listing(total.astype(int))}. For margins(M, C, R), write margins(M - (C - R), C, R)."
        )
    growth = rows.groupby(stratum)["marked"].diff()
    impossible = np.flatnonzero(growth > before)
    if len(impossible):
        first = impossible[0]
        warn(
            Note(
                Kind.READING,
                f"The number marked rises by {growth.iloc[first]:g} to {marked[first]:g}, though "
                f"only {before.iloc[first]:g} unmarked were caught on the occasion before.",
                "Unless marked animals were added from elsewhere, give the running total before "
                "each occasion, with the rows in order of time.",
                DataWarning,
            )
        )


@dataclass(frozen=True)
class Series:
    """The occasions of every stratum, end to end."""

    strata: Strata
    #: Each occasion's stratum.
    stratum: Array
    #: (occasions, 3): the numbers marked beforehand, caught, and recaptured.
    counts: Array
    #: The rows left out for a missing value, and for being in no list.
    left_out: tuple[int, int]
    #: Under a design, the totals that make up `counts`.
    survey_totals: SurveyTotals | None = None
    #: What was done to the data that a summary is to repeat.
    remarks: tuple[Note, ...] = ()

    @classmethod
    def of_histories(cls, table: Table) -> "Series":
        """Count each occasion's animals in a table whose lists are the occasions."""
        if table.correction is not None:
            raise ValueError(
                "Schnabel takes no linkage, which corrects the overlap of two lists. For two "
                "occasions use Chapman."
            )
        if table.incomplete is not None:
            raise DataError(
                "Schnabel works from each occasion's totals, so it takes no missing='allocate' or "
                "absent=. Use LogLinear."
            )
        caught = table.indicators
        marked = np.cumsum(caught, axis=1) > caught
        matrix = np.stack([marked, caught, marked * caught], axis=-1).reshape(len(caught), -1)
        totals = table.survey_totals and table.survey_totals.combined(
            table.in_every_stratum(matrix)
        )
        return cls(
            table.stratification,
            np.repeat(np.arange(len(table.strata)), len(table.lists)),
            (table.counts @ matrix).reshape(-1, 3),
            (table.dropped, table.unlisted),
            totals,
            table.remarks,
        )

    @classmethod
    def of_margins(cls, request: DataRequest, data: Data) -> "Series":
        """Read a row for each occasion."""
        # Read whole, since chunks would merge occasions that happen to be alike.
        frame = stack_chunks(request, data, narrow=False) if is_chunked(data) else data
        records = read_records(dataclasses.replace(request, occasions=True), frame).records
        both, marked_only, new = np.reshape(np.asarray(records.weights), (3, -1))
        stratum, strata = numbered(records.factors, 3 * len(both))
        counts = np.column_stack([both + marked_only, both + new, both])
        _check_running_total(counts[:, 0], new, stratum[: len(both)])
        return cls(strata.checked(), stratum[: len(both)], counts, (records.dropped, 0))

    def state(self) -> State:
        """Return a plain description."""
        columns = dict(zip(_COLUMNS, self.counts.T, strict=True))
        return {
            "strata": self.strata.state(),
            "occasions": {"stratum": self.stratum, **columns},
            "left_out": self.left_out,
            "survey": self.survey_totals and self.survey_totals.state(),
            "remarks": [note.state() for note in self.remarks],
        }

    @classmethod
    def from_state(cls, state: State) -> "Series":
        """Undo `state`."""
        occasions, (dropped, unlisted) = state["occasions"], state["left_out"]
        return cls(
            Strata(**state["strata"]),
            occasions["stratum"],
            np.column_stack([occasions[name] for name in _COLUMNS]),
            (dropped, unlisted),
            state["survey"] and SurveyTotals.from_state(state["survey"]),
            tuple(map(Note.from_state, state["remarks"])),
        )
