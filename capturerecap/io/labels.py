"""Put a statistical package's value labels in place of their codes."""

import re
from collections import Counter
from collections.abc import Collection, Mapping
from typing import Any

import pandas as pd

from capturerecap.data.records.frames import VALUE_LABELS
from capturerecap.data.records.values import as_text
from capturerecap.exceptions import DataWarning
from capturerecap.messages import listing
from capturerecap.notes import Kind, Note, warn

#: For each column, the label of each code.
ValueLabels = dict[str, Mapping[Any, str]]


def _is_quantity(labels: Mapping[Any, str]) -> bool:
    """Tell whether most labels are their own code with one unit, as in "2 years"."""
    found = (re.fullmatch(rf"{re.escape(as_text(x))}(\s+\w+?)?s?", y) for x, y in labels.items())
    units = Counter(each[1] for each in found if each and each[1])
    return max(units.values(), default=0) > max(len(labels) / 2, 2)


def _is_kept_as_codes(name: str, labels: Mapping[Any, str], codes: int) -> bool:
    if len(labels) == codes and not _is_quantity(labels):
        return False
    code, label = next(iter(labels.items()))
    example = f"such as {as_text(code)} for {label!r}"
    if len(labels) < codes:
        text = (
            f"Only some values of {name!r} have labels, {example}, so all were kept as they are. "
            "If that code means missing, declare it so in the file, or replace it by a missing "
            "value."
        )
    else:
        text = f"The labels of {name!r} describe numbers, {example}, so the numbers were kept."
    warn(Note(Kind.READING, text, f"For the labels, pass labels={name!r}.", DataWarning))
    return True


def _distinct_labels(name: str, labels: Mapping[Any, str]) -> Mapping[Any, str]:
    shared = [label for label, count in Counter(labels.values()).items() if count > 1]
    if shared:
        warn(
            Note(
                Kind.READING,
                f"Several codes of {name!r} have the label {listing(shared)}. They were kept "
                "apart, each with its code in brackets.",
                category=DataWarning,
            )
        )
    return {x: f"{y} ({as_text(x)})" if y in shared else y for x, y in labels.items()}


def with_labels(
    frame: pd.DataFrame, labels: ValueLabels, wanted: Collection[str] | None
) -> pd.DataFrame:
    """Label the `wanted` columns; if that is None, those whose codes all stand for categories."""
    columns, codes_by_column = {}, {}
    for name in [name for name in labels if wanted is None or name in wanted]:
        codes = sorted(frame[name].dropna().unique().tolist())
        own = {code: labels[name][code] for code in codes if code in labels[name]}
        if not own or (wanted is None and _is_kept_as_codes(name, own, len(codes))):
            continue
        levels = _distinct_labels(name, {code: own.get(code, as_text(code)) for code in codes})
        columns[name] = pd.Categorical(frame[name].map(levels), list(levels.values()))
        codes_by_column[name] = {label: code for code, label in levels.items()}
    frame = frame.assign(**columns)
    if columns:
        frame.attrs[VALUE_LABELS] = codes_by_column
    return frame
