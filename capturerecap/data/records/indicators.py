"""Read who is in which list: from a column for each list, from histories, or from sightings."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from capturerecap.data.checks.totals import TOTAL_WORDS, totals_error
from capturerecap.data.formula.request import expanded
from capturerecap.data.records.values import MISSING, as_text, distinct, warn_if_alike
from capturerecap.data.strata import Factor
from capturerecap.exceptions import DataError, DataWarning
from capturerecap.messages import listing, suggestion
from capturerecap.notes import Kind, Note, warn
from capturerecap.numerics.arrays import Array

_WORDS = dict.fromkeys(["1", "1.0", "yes", "y", "true", "t"], 1)
_WORDS |= dict.fromkeys(["0", "0.0", "no", "n", "false", "f"], 0)
_WORDS |= dict.fromkeys(["", "na", "n/a", "nan"], MISSING)
# What may stand between the names of several lists in one cell.
_SEPARATORS = (r"[;|]", r"[;|,]", r"[;|,+&/]| and ", r"\s")
# The flag for a value that means neither in the list, nor out of it, nor missing.
_UNKNOWN = 2
#: The key in a frame's ``attrs`` for the columns in which `read` made both blanks and NA missing.
BLANK_AND_NA = "capturerecap.blank_and_na"


def _word(value: Any) -> str:
    blank = value is None or value is pd.NA or value != value
    return "" if blank else as_text(value).strip().casefold()


def meanings(codes: Any, name: str) -> dict[str, int]:
    """Return what each value of a list means, from the user's `codes` and the usual words."""
    if isinstance(codes, Mapping) and codes and all(isinstance(x, Mapping) for x in codes.values()):
        codes = codes.get(name)
    if codes is None:
        return _WORDS
    if not isinstance(codes, Mapping):
        raise ValueError(f"codes must be a dict such as {{'x': 1, '': 0}}, not {codes!r}.")
    given: dict[str, int] = {}
    for value, meaning in codes.items():
        flag = MISSING if _word(meaning) == "" else _WORDS.get(_word(meaning), _UNKNOWN)
        if flag == _UNKNOWN or given.setdefault(_word(value), flag) != flag:
            raise ValueError(
                f"codes gives {value!r} the meaning {meaning!r}. Give each value, whatever its "
                "case, one of 1 (in the list), 0 (not in it) and None (not known)."
            )
    # With a code for yes and one for no, a usual word could mean something else: 0 for unknown.
    complete = {0, 1} <= {flag for word, flag in given.items() if word}
    usual = {word: flag for word, flag in _WORDS.items() if flag == MISSING or not complete}
    return usual | given


def _advice(
    name: str, values: list[Any], flags: list[int], blanks: bool, are_distinct: bool
) -> str:
    """Say how to declare a column's codes, without guessing which of them means yes."""
    known = {value: flag for value, flag in zip(values, flags, strict=True) if flag in (0, 1)}
    odd = [value for value, flag in zip(values, flags, strict=True) if flag == _UNKNOWN]
    if len(odd) == 1 and len(known) + blanks == 1:
        (other, meaning), *_ = [*known.items(), ("", 0)]
        proposal = {other: meaning, odd[0]: 1 - meaning}
        yes = next(value for value, flag in proposal.items() if flag)
        return f"If {yes!r} means in the list, pass codes={proposal}; if not, swap the 1 and the 0."
    quoted = name if name.isidentifier() else f"Q({name!r})"
    if blanks and are_distinct and len(odd) > 1 and 0 not in known.values():
        return (
            "If these are the list's own record numbers, and a blank means not in it, write "
            f"{quoted}.notna() in the formula. Otherwise say what each value means with codes=."
        )
    counts = all(isinstance(value, int | float) and value >= 0 for value in odd)
    advice = "Say what each value means with codes=: 1 is in the list, 0 is not, None is not known."
    if counts and 0 in known.values():
        advice += f" If these are numbers of captures, write I({quoted} > 0) in the formula."
    if counts:
        advice += " For counts by cell, use cells(...) or margins(...)."
    return advice


def _refuse_values(
    column: pd.Series, codes: Array, values: list[Any], flags: Array, repeats: Array | None
) -> NoReturn:
    used = np.unique(codes[codes >= 0])
    present = [getattr(values[code], "item", lambda code=code: values[code])() for code in used]
    wrong = np.flatnonzero(flags[codes] == _UNKNOWN)
    listed = int(np.sum((flags[codes] == 1) * (1 if repeats is None else repeats)))
    lone = len(wrong) == 1 and (repeats is None or repeats[wrong[0]] == 1)
    is_sum = lone and _word(column.iloc[wrong[0]]) == str(listed)
    if (is_sum and 0 in flags[used]) or any(_word(value) in TOTAL_WORDS for value in present):
        raise totals_error(
            f"List {column.name!r} has {listing(column.iloc[wrong[:1]])} in row "
            f"{listing(column.index[wrong[:1]])}, which looks like the sum of the others"
        )
    blanks = bool((flags[codes] == MISSING).any())
    # Duplicates in a list repeat a few of its record numbers.
    are_distinct = 2 * len(used) > np.sum((codes >= 0) * (1 if repeats is None else repeats))
    odd = [value for value, flag in zip(present, flags[used], strict=True) if flag == _UNKNOWN]
    raise DataError(
        f"List {column.name!r} has the value {listing(odd)}, but must say only whether each row is "
        f"in the list: 0/1, True/False or yes/no. "
        f"{_advice(str(column.name), present, flags[used].tolist(), blanks, are_distinct)}"
    )


def read_indicator(column: pd.Series, codes: Any = None, repeats: Array | None = None) -> Array:
    """Return 1 for in the list, 0 for not in it and `MISSING`."""
    words = meanings(codes, str(column.name))
    if (
        words[""] != MISSING
        and column.name in column.attrs.get(BLANK_AND_NA, ())
        and column.hasnans
    ):
        raise DataError(
            f"In the file, list {column.name!r} has both blanks and NA, which codes= would now "
            f"count alike. Read it with text={column.name!r} to keep them apart."
        )
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biu":
        whole = column.to_numpy()
        if column.dtype.kind == "b" and (words.get("true", 1), words.get("false", 0)) == (1, 0):
            return whole.view(np.int8)
        # Seen as unsigned, a negative number is huge: one pass checks both ends.
        if words is _WORDS and whole.view(f"u{whole.itemsize}").max(initial=0) <= 1:
            return whole.astype(np.int8)
    found, values = distinct(column)
    usual = [int(value) if isinstance(value, bool | np.bool_) else _UNKNOWN for value in values]
    flags = [words.get(_word(value), flag) for value, flag in zip(values, usual, strict=True)]
    by_value = np.array([*flags, words[""]], dtype=np.int8)
    if by_value[found].max(initial=0) == _UNKNOWN:
        _refuse_values(column, found, values, by_value, repeats)
    return by_value[found]


def read_histories(column: pd.Series, width: int | None, given: Any = None) -> list[Array]:
    """Split histories such as "101" into one indicator a list."""
    codes, values = distinct(column)
    used = np.bincount(codes + 1, minlength=len(values) + 1)[1:] > 0
    texts = [
        as_text(value).strip() if keep else "" for value, keep in zip(values, used, strict=True)
    ]
    if given is not None:
        words = meanings(given, str(column.name))
        digit = {word: "01?"[flag] for word, flag in words.items() if len(word) == 1}
        texts = ["".join(digit.get(mark, mark) for mark in text.casefold()) for text in texts]
        texts = ["" if "?" in text else text for text in texts]
    for value in values:
        if _word(value) in TOTAL_WORDS and (column == value).any():
            raise totals_error(f"{column.name!r} has {value!r}")
    texts = ["" if _WORDS.get(text.casefold()) == MISSING else text for text in texts]
    wrong = [value for value, text in zip(values, texts, strict=True) if text.strip("01")]
    if wrong:
        raise DataError(
            f"{column.name!r} is alone on the left of the formula, so it must hold capture "
            f"histories of 0s and 1s such as '10', but it has {listing(wrong)}. Correct them, say "
            "what their marks mean with codes=, or name one column for each list: 'first + "
            "second ~ ...'."
        )
    lengths = {len(text) for text in texts if text}
    width = width or max(lengths, default=0)
    if width < 2:
        raise DataError(
            f"{column.name!r} describes only one list, and at least two are needed. Write "
            "'first + second ~ ...', or pass lists=[...] if histories lost their leading zeros."
        )
    kept_zeros = any(len(text) > 1 and text[0] == "0" for text in texts)
    if max(lengths, default=0) > width or (kept_zeros and lengths != {width}):
        odd = [text for text in texts if text and len(text) != width]
        raise DataError(
            f"Histories in {column.name!r} must have one digit for each of {width} lists, but "
            f"{listing(odd)} do not. Correct them, or the names in lists=."
        )
    digits = [list(map(int, text.zfill(width))) if text else [MISSING] * width for text in texts]
    by_value = np.array([*digits, [MISSING] * width], dtype=np.int8)
    return [by_value[:, position][codes] for position in range(width)]


def _lists_in_cells(
    column: str, labels: list[str], lists: Sequence[Any] | None
) -> dict[str, list[str]]:
    """Return the lists that each label names: several, if labels such as "lab; gp" join others."""
    given = set(map(as_text, lists or ()))
    known = given.union(labels)
    for separator in _SEPARATORS:
        parts = {
            label: [label]
            if label in given
            else list(filter(None, map(str.strip, re.split(separator, label))))
            for label in labels
        }
        joined = [label for label, own in parts.items() if len(own) > 1 and set(own) <= known]
        if not joined:
            continue
        if not given.issuperset(name for own in parts.values() for name in own):
            warn(
                Note(
                    Kind.READING,
                    f"Some cells of {column!r} name several lists, as {joined[0]!r} does. They "
                    "were split, so that such a row is in each.",
                    "Name the lists in lists= to confirm this, or the whole labels to keep those.",
                    DataWarning,
                )
            )
        return parts
    return {label: [label] for label in labels}


def read_sightings(source: pd.Series, lists: Sequence[Any] | None) -> tuple[list[str], list[Array]]:
    """Return the names of the lists, and for each whether a sighting is from it."""
    factor = Factor.read(source)
    labels = list(factor.ranks)
    used = [labels[code] for code in np.flatnonzero(np.bincount(factor.codes + 1)[1:])]
    members = _lists_in_cells(str(source.name), used, lists)
    seen = list(dict.fromkeys(name for label in used for name in members[label]))
    # A list that no cell names alone has no rank, and comes last.
    seen.sort(key=lambda name: factor.ranks.get(name, (3, name)))
    for label in seen:
        if _word(label) in TOTAL_WORDS:
            raise totals_error(f"{source.name!r} has {label!r}")
    if lists is None:
        names = seen
        remedy = "They are taken for separate lists; make them the same to merge them."
        warn_if_alike(names, f"Lists in {source.name!r}", remedy)
        if len(names) < 2:
            raise DataError(
                f"{source.name!r} names fewer than two lists ({listing(names)}). Check source=."
            )
        if not isinstance(source.dtype, pd.CategoricalDtype):
            warn(
                Note(
                    Kind.READING,
                    f"The lists were taken in sorted order: {listing(names)}.",
                    "The order matters in models of dependence; set it with lists=[...].",
                    DataWarning,
                )
            )
    else:
        names = [as_text(name) for name in expanded(lists, seen, "sources")]
        stray = [label for label in seen if label not in names]
        if stray:
            raise DataError(
                f"{source.name!r} has the value {listing(stray)}, which is not in lists= "
                f"({listing(names)}). Add it, or leave those rows out with subset=."
                f"{suggestion(stray[0], names)}"
            )
        absent = [name for name in names if name not in seen]
        if absent:
            warn(
                Note(
                    Kind.READING,
                    f"Nobody in {source.name!r} is in the list {listing(absent)}; it is kept, "
                    "empty.",
                    "Check its spelling in lists=.",
                    DataWarning,
                )
            )
    return names, [
        np.array([*(name in members.get(label, ()) for label in labels), MISSING], dtype=np.int8)[
            factor.codes
        ]
        for name in names
    ]
