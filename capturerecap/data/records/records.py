"""Who was in which list, as arrays with a value for each record."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from capturerecap.data.strata import Factor
from capturerecap.notes import Note
from capturerecap.numerics.arrays import Array

#: The key of `Records.numbers` for how often each individual was seen. No formula can spell it.
TIMES = "(times seen"


@dataclass
class Records:
    """One 0/1 array a list and one `Factor` a variable, for rows that may be weighted.

    `numbers` holds a regression's numeric covariates. `rows` gives each record's
    position in the extracted columns, unless they are still in step.
    """

    lists: tuple[str, ...]
    flags: list[Array]
    factors: list[Factor]
    numbers: dict[str, Array]
    weights: Array | None = None
    rows: Array | None = None
    dropped: int = 0
    unlisted: int = 0
    #: In one register, the least count that stands for itself or more.
    top_class: float = np.inf
    #: How many of the user's rows each record stands for, if not one.
    repeats: Array | None = field(default=None, repr=False)
    #: What was done to the data that a summary is to repeat.
    remarks: tuple[Note, ...] = ()

    def keep(self, chosen: Array) -> None:
        """Keep the records at the given positions."""
        self.flags = [flag[chosen] for flag in self.flags]
        self.factors = [Factor(f.name, f.codes[chosen], f.ranks) for f in self.factors]
        self.numbers = {name: values[chosen] for name, values in self.numbers.items()}
        self.weights = None if self.weights is None else self.weights[chosen]
        self.repeats = None if self.repeats is None else self.repeats[chosen]
        self.rows = chosen if self.rows is None else self.rows[chosen]

    def count_rows(self, mask: Array) -> int:
        """Count the user's rows among the records in `mask`."""
        return int(mask.sum() if self.repeats is None else self.repeats[mask].sum())

    def of(self, values: pd.Series) -> pd.Series:
        """Return an extracted column's value for each record."""
        return values if self.rows is None else values.take(self.rows)
