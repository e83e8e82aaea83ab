"""The table of populations that every result reports."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from capturerecap.data.table import whole_if_possible
from capturerecap.exceptions import AssumptionWarning, IdentifiabilityWarning
from capturerecap.intervals.interval import Interval, SizeLimits, size_limits, with_coherent_total
from capturerecap.intervals.survey import T_INTERVAL, SurveyEstimates
from capturerecap.messages import listing
from capturerecap.notes import Kind, Note
from capturerecap.numerics.arrays import Array, ignore_float_errors
from capturerecap.numerics.tolerances import EQUAL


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
    #: The rows with each of the marks of `SizeLimits`.
    replaced: Sequence[str] = ()
    extended: Sequence[str] = ()
    raised: Sequence[str] = ()
    #: What a reader must know about this table, beside the interval's own note.
    note: Note | None = None
    #: Any doubt about how the total is shared among the rows.
    of_rows: Note | None = None

    @classmethod
    def of(
        cls,
        labels: Sequence[str],
        observed: Array,
        size: Array,
        std_err: Array,
        interval: Interval[Any],
        limits: SizeLimits,
    ) -> "Population":
        """Assemble the table from arrays with a value for each row."""
        frame = population_frame(labels, observed, size, std_err, limits.lower, limits.upper)
        replaced, extended, raised = (list(compress(labels, marked)) for marked in limits[2:])
        return cls(frame, interval, replaced, extended, raised)

    @property
    def description(self) -> str:
        """Say how the limits were found, and which of them were then changed."""
        text = f"Sizes have {self.interval.description}"
        for rows, change in [
            (self.replaced, "replaced by likelihood intervals"),
            (self.extended, "extended to hold the estimate"),
            (self.raised, "raised to agree with the limits of a part"),
        ]:
            if rows:
                text += f", {change} for {listing(rows)}"
        return text

    def zero_std_err_note(self) -> str | None:
        """Explain a standard error of 0 beside an interval that has a width, if there is one."""
        frame = self.frame
        labels = frame.index[
            (frame["std_err"].to_numpy() == 0)
            & (frame["upper"].to_numpy() > frame["lower"].to_numpy())
        ]
        if not len(labels):
            return None
        return (
            f"The estimate for {listing(labels)} is on its bound, where a standard error of 0 "
            "means nothing: the fit leaves nobody missed. Report the interval."
        )

    @property
    def notes(self) -> list[Note]:
        """What a reader must know about this table."""
        return list(filter(None, [self.interval.note, self.note, self.of_rows]))

    def with_note_if_estimate_is_outside(self) -> "Population":
        """Warn of limits that do not hold their own estimate, unless they are explained already."""
        size, lower, upper, observed = (
            self.frame[["estimate", "lower", "upper", "observed"]].to_numpy(float).T
        )
        # An estimate below the number observed has a warning of its own.
        outside = (np.fmax(size, observed) < lower * (1 - EQUAL)) | (size > upper * (1 + EQUAL))
        if not outside.any() or any(note.category for note in self.notes):
            return self
        note = Note(
            Kind.INTERVAL,
            f"The estimate of {listing(self.frame.index[outside])} is outside its interval. These "
            f"{self.interval.label} are around another estimator's estimate, not this one.",
            "Report that estimator with them, or drop method=.",
            AssumptionWarning,
        )
        return replace(self, note=note)

    def unbounded_note(self, alpha: float) -> Note | None:
        """Describe the finite estimates that have no upper limit, if any."""
        frame = self.frame
        is_unbounded = np.isinf(frame["upper"].to_numpy())
        if not is_unbounded.any():
            return None
        size, observed = frame[["estimate", "observed"]].to_numpy(float).T
        labels = frame.index[np.isfinite(size) & is_unbounded & (observed > 0)]
        if not len(labels):
            return None
        return Note(
            Kind.UNBOUNDED,
            f"The data set no upper limit on the size of {listing(labels)} at the "
            f"{100 * (1 - alpha):.6g}% level: any larger population fits about as well.",
            "Report the lower limit, not the estimate alone.",
            IdentifiabilityWarning,
        )


def survey_population(
    labels: Sequence[str], observed: Array, estimates: SurveyEstimates
) -> Population:
    """Assemble a table of design-based intervals, whose last row is the total."""
    limits = with_coherent_total(size_limits(T_INTERVAL, estimates), estimates.least, observed)
    return Population.of(labels, observed, estimates.size, estimates.std_err, T_INTERVAL, limits)
