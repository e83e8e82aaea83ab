"""Read the encounter histories of Program MARK's .inp files."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from capturerecap.data.table import whole_if_possible
from capturerecap.estimation.arrays import Array
from capturerecap.exceptions import DataError, DataWarning, warn
from capturerecap.messages import counted


def _records(text: str) -> tuple[list[str], Array]:
    text = re.sub(r"/\*.*?\*/", " ", text, flags=re.DOTALL)
    *records, rest = text.split(";")
    if rest.strip():
        raise DataError(
            f"The MARK file ends with {rest.strip()[:40]!r}. End each record with ';' and each "
            "comment with '*/'."
        )
    rows = [record.split() for record in records if record.strip()]
    if not rows:
        raise DataError("The MARK file has no records.")
    numbers = []
    for position, (history, *fields) in enumerate(rows, start=1):
        where = f"Record {position} of the MARK file ({' '.join([history, *fields])[:40]!r})"
        if history.strip("01") or len(history) != len(rows[0][0]):
            raise DataError(
                f"{where} must start with a history of 0s and 1s as long as the first. Only "
                "closed captures are read."
            )
        if not fields or len(fields) != len(rows[0]) - 1:
            raise DataError(
                f"{where} must have a frequency, and as many fields as the first. Look for a "
                "missing ';'."
            )
        try:
            numbers.append([float(field) for field in fields])
        except ValueError:
            raise DataError(f"{where} has a field that is not a number. Correct it.") from None
    return [row[0] for row in rows], np.array(numbers)


def _count_groups(histories: list[str], numbers: Array) -> int:
    """Tell frequency columns from the covariates after them, which the format does not mark."""
    whole = int(np.cumprod((numbers == np.round(numbers)).all(0)).sum())
    if whole <= 1 or (whole == numbers.shape[1] and len(set(histories)) == len(histories)):
        return max(whole, 1)
    # Every record belongs to some group, so all up to its first frequency above 0 are groups.
    needed = int((numbers[:, :whole] != 0).argmax(1).max()) + 1
    if needed < whole:
        raise DataError(
            f"The MARK file has {numbers.shape[1]} numbers after each history, and it does not say "
            "which are groups' frequencies and which are covariates. Pass groups= with the "
            "groups' names or their number."
        )
    return needed


def read_mark(
    text: str, groups: int | Sequence[str] | None, covariates: Sequence[str] | None
) -> pd.DataFrame:
    """Return ``history``, ``group`` if there are several, ``count`` and any covariates."""
    histories, numbers = _records(text)
    width = numbers.shape[1]
    if groups is None:
        groups = (
            _count_groups(histories, numbers) if covariates is None else width - len(covariates)
        )
    names = (
        [str(number + 1) for number in range(groups)] if isinstance(groups, int) else list(groups)
    )
    if covariates is None:
        covariates = [f"covariate{number + 1}" for number in range(width - len(names))]
    if not names or len(names) + len(covariates) != width:
        raise DataError(
            f"The MARK file has {counted(width, 'number')} after each history, which is not "
            f"{counted(len(names), 'group')} and {counted(len(covariates), 'covariate')}."
        )
    counts = numbers[:, : len(names)]
    if (counts < 0).any():
        warn(
            f"Negative frequencies mark {-counts[counts < 0].sum():g} individuals as removed on "
            "capture. They are counted as seen, but the models assume that nobody leaves.",
            DataWarning,
        )
    # A group with nobody in it keeps its zeros, so that it does not vanish.
    record, group = np.nonzero((counts != 0) | ~counts.any(0))
    frame = pd.DataFrame({"history": np.array(histories, dtype=object)[record]})
    if len(names) > 1:
        frame["group"] = pd.Categorical.from_codes(group, pd.Index(names))
    frame["count"] = whole_if_possible(np.abs(counts[record, group]))
    for offset, name in enumerate(covariates, start=len(names)):
        frame[name] = numbers[record, offset]
    return frame
