"""Read the encounter histories of Program MARK's .inp files."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from capturerecap.data.records.values import as_text
from capturerecap.data.table import whole_if_possible
from capturerecap.exceptions import DataError, DataWarning
from capturerecap.messages import counted
from capturerecap.notes import Kind, Note, warn
from capturerecap.numerics.arrays import Array

_COMMENT = re.compile(r"/\*.*?\*/", re.DOTALL)
_GROUP_LABEL = re.compile(r"\bglabel\s*\(\s*(\d+)\s*\)\s*=([^;]*);", re.IGNORECASE)
_RECORD = re.compile(r"\s*[01.]{2,}(\s+[-+.\d]+)+\s*;")
_BARE_LINE = re.compile(r"[01]{2,}([ \t]+[-+.\d]+)*")


def is_mark(text: str) -> bool:
    """Tell MARK's format by its first record, whatever the file is called."""
    return bool(_RECORD.match(_GROUP_LABEL.sub(" ", _COMMENT.sub(" ", text[:100_000]))))


def bare_histories(text: str) -> list[str] | None:
    """Return the lines of a file with no header, if each is a history and perhaps numbers."""
    lines = [line.strip() for line in text.split("\n") if line.strip()]
    return lines if lines and all(map(_BARE_LINE.fullmatch, lines)) else None


def _records(text: str) -> tuple[list[str], Array]:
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
    """Tell frequency columns from the covariates after them, which the format does not mark.

    Only a row for each animal has covariates, and only a row for each history has none.
    """
    width, sizes = numbers.shape[1], np.abs(numbers)
    whole = int(np.cumprod((numbers == np.round(numbers)).all(0)).sum())
    if width == 1 or (whole and (sizes[:, :whole].sum(1) == 1).all()):
        return max(whole, 1)
    question = (
        f"The MARK file has {width} numbers after each history, and it does not say which are "
        "groups' frequencies and which are covariates."
    )
    # A first few columns that hold one animal on each row are all the groups there can be.
    of_animals = any((sizes[:, :end].sum(1) == 1).all() for end in range(1, whole))
    summarised = whole == width and len(set(histories)) == len(histories)
    if of_animals or not (summarised or whole == 1):
        raise DataError(f"{question} Pass groups= with the groups' names or their number.")
    if not summarised or len(histories) < 2 ** len(histories[0]) - 1:
        warn(
            Note(
                Kind.READING,
                f"{question} It was read as {counted(whole, 'group')} and "
                f"{counted(width - whole, 'covariate')}.",
                "Pass groups= to confirm or change that.",
                DataWarning,
            )
        )
    return whole


def _group_names(text: str, groups: Any) -> list[str] | None:
    """Return the groups that the user names or counts, or else those that the file labels."""
    labels = {int(number): label.strip() for number, label in _GROUP_LABEL.findall(text)}
    if groups is None and not labels:
        return None
    if groups is None or isinstance(groups, int | np.integer):
        count = max(labels) if groups is None else groups
        return [labels.get(number, str(number)) for number in range(1, count + 1)]
    return [groups] if isinstance(groups, str) else [as_text(name) for name in groups]


def read_mark(
    text: str, groups: int | Sequence[str] | None, covariates: Sequence[str] | None
) -> pd.DataFrame:
    """Return ``history``, ``group`` if there are several, ``count`` and any covariates."""
    text = _COMMENT.sub(" ", text)
    names, (histories, numbers) = _group_names(text, groups), _records(_GROUP_LABEL.sub(" ", text))
    width, covariates = (
        numbers.shape[1],
        [covariates] if isinstance(covariates, str) else covariates,
    )
    if names is None:
        count = _count_groups(histories, numbers) if covariates is None else width - len(covariates)
        names = [str(number + 1) for number in range(count)]
    taken = ["history", "count", *(covariates or ())]
    if len(names) > 1:
        taken.append("group")
    for argument, given in (("covariates", taken), ("groups", names)):
        for name in [name for name, times in Counter(given).items() if times > 1]:
            raise DataError(f"{argument}= has the name {name!r}, which is taken. Choose another.")
    if covariates is None:
        covariates = [f"covariate{number + 1}" for number in range(width - len(names))]
    if not names or len(names) + len(covariates) != width:
        raise DataError(
            f"The MARK file has {counted(width, 'number')} after each history, which is not "
            f"{counted(len(names), 'group')} and {counted(len(covariates), 'covariate')}. "
            "Correct groups= or covariates=."
        )
    counts = numbers[:, : len(names)]
    if (counts < 0).any():
        warn(
            Note(
                Kind.READING,
                f"Negative frequencies mark {-counts[counts < 0].sum():g} individuals as removed "
                "on capture. They are counted as seen, but the models assume that nobody leaves.",
                category=DataWarning,
            )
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
