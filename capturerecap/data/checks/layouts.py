"""Signs that the rows are laid out in another way than the arguments say."""

import numpy as np
import pandas as pd

from capturerecap.data.formula.request import DataRequest
from capturerecap.data.formula.subset import Condition
from capturerecap.data.records.extraction import SAMPLE_ROWS, Columns
from capturerecap.data.records.indicators import read_histories, read_indicator
from capturerecap.data.records.records import Records
from capturerecap.data.records.values import MISSING, as_text
from capturerecap.exceptions import DataError, DataWarning
from capturerecap.messages import listing
from capturerecap.notes import Kind, Note, warn

# With fewer people than this, it is no surprise that all are in every list.
_FEW_PEOPLE = 5


def _says_yes_or_no(values: pd.Series) -> bool:
    """Tell whether a column is of 0 and 1 or the like, and has both."""
    try:
        return {0, 1} <= set(read_indicator(values.iloc[:SAMPLE_ROWS]).tolist())
    except DataError:
        return False


def refuse_counts_on_the_left(columns: Columns, request: DataRequest) -> None:
    """Refuse the formula of a Poisson regression, Freq ~ a + b, and say how it is written here."""
    counts = columns.left[0]
    if counts.dtype.kind not in "iuf" or request.codes is not None:
        return
    if not any(as_text(value).strip("01") for value in counts.dropna().iloc[:SAMPLE_ROWS]):
        return
    terms = {
        piece.code: isinstance(found.values, pd.Series) and _says_yes_or_no(found.values)
        for piece, found in zip(request.formula.right, columns.right, strict=True)
    }
    lists = [code for code, is_list in terms.items() if is_list]
    if len(lists) >= 2:
        strata = " + ".join(code for code in terms if code not in lists) or "1"
        raise DataError(
            f"{counts.name!r} looks like counts, as on the left of a Poisson regression. Here the "
            f"lists go on the left: write {' + '.join(lists) + ' ~ ' + strata!r}, and pass "
            f"freq_weights={counts.name!r}."
        )


def warn_if_rows_for_misses(records: Records, columns: Columns) -> None:
    """Warn if everyone is in every list, as when a row says whether a list saw someone."""
    if columns.layout.kind != "sightings" or len(records.flags[0]) < _FEW_PEOPLE:
        return
    if not all((flag == 1).all() for flag in records.flags):
        return
    remedy = "If there are rows for misses too, leave them out with subset=."
    others = pd.DataFrame() if columns.sample is None else columns.sample[1]
    for name, values in others.items():
        if _says_yes_or_no(values):
            yes = values[read_indicator(values) == 1].iloc[:1]
            quoted = name if str(name).isidentifier() else f"`{name}`"
            condition = f"{quoted} == {listing(yes)}"
            remedy = f"If {name!r} says whether that list saw them, pass subset={condition!r}."
            break
    finding = "Each row was taken for a sighting, and so everyone is in every list."
    warn(Note(Kind.READING, finding, remedy, DataWarning))


def _histories_left_out(columns: Columns, request: DataRequest, lists: int) -> set[tuple[int, ...]]:
    """Return the histories of some rows outside the subset, as far as they can be read."""
    try:
        if columns.layout.kind == "history":
            flags = read_histories(columns.outside_subset[0], lists, request.codes)
        else:
            flags = [read_indicator(part, request.codes) for part in columns.outside_subset]
    except DataError:
        return set()
    histories = set(zip(*(flag.tolist() for flag in flags), strict=True))
    return {history for history in histories if 1 in history and MISSING not in history}


def warn_if_history_left_out(records: Records, columns: Columns, request: DataRequest) -> None:
    """Warn if ``subset=`` selects by history, and so removes one that is then taken for a 0."""
    if not columns.outside_subset or request.rounds:
        return
    left_out = _histories_left_out(columns, request, len(records.flags))
    gone = left_out - set(
        zip(*(flag[:SAMPLE_ROWS].tolist() for flag in records.flags), strict=True)
    )
    gone = {
        history
        for history in gone
        if not np.logical_and.reduce(
            [flag == own for flag, own in zip(records.flags, history, strict=True)]
        ).any()
    }
    read = {*columns.layout.columns, *(x for piece in request.formula.left for x in piece.operands)}
    names_a_list = isinstance(request.subset, Condition) and not read.isdisjoint(
        request.subset.names
    )
    # A subset of strata may happen to lack a history, but it also takes some of the others.
    if gone and (names_a_list or gone == left_out):
        texts = sorted(("".join(map(str, history)) for history in gone), reverse=True)
        warn(
            Note(
                Kind.READING,
                f"The subset leaves out everyone with the history {listing(texts)}. That does not "
                "make its count unknown: it is taken to be 0, which biases the estimate.",
                "To leave out a list, remove it from the formula. Otherwise keep those rows.",
                DataWarning,
            )
        )
