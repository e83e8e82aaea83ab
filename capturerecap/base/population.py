"""The table of populations that every result reports."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from capturerecap.data.table import whole_if_possible
from capturerecap.exceptions import Note
from capturerecap.intervals.interval import Interval
from capturerecap.messages import listing
from capturerecap.numerics.arrays import Array, ignore_float_errors


@ignore_float_errors
def population_frame(
    labels: Sequence[str], observed: Array, size: Array, std_err: Array, lower: Array, upper: Array
) -> pd.DataFrame:
    """Assemble the table."""
    columns = {
        "observed": whole_if_possible(observed),
        "estimate": size,
        "std_err": std_err,
        "lower": lower,
        "upper": upper,
        "completeness": observed / size,
    }
    return pd.DataFrame(columns, index=pd.Index(list(labels), name="stratum"))


@dataclass(frozen=True)
class Population:
    """A table of populations, with how its limits were found."""

    frame: pd.DataFrame
    interval: Interval[Any]
    #: The rows in which the interval had no width, so that its fallback was used.
    replaced: Sequence[str] = ()
    #: What a reader must know about this table, beside the interval's own note.
    note: Note | None = None

    @property
    def notes(self) -> list[Note]:
        """What a reader must know about this table."""
        return [note for note in (self.interval.note, self.note) if note is not None]

    def unbounded_note(self, alpha: float) -> str | None:
        """Describe the finite estimates that have no upper limit, if any."""
        frame = self.frame
        size, upper, observed = (
            frame[name].to_numpy() for name in ("estimate", "upper", "observed")
        )
        labels = frame.index[np.isfinite(size) & np.isinf(upper) & (observed > 0)]
        if not len(labels):
            return None
        return (
            f"The data set no upper limit on the size of {listing(labels)} at the "
            f"{100 * (1 - alpha):.6g}% level: any larger population fits about as well. Report "
            "the lower limit, not the estimate alone."
        )
