"""The package's error and warnings."""

import difflib
import inspect
import os
import warnings
from collections.abc import Iterable
from types import FrameType
from typing import Any

import numpy as np

_PACKAGE = os.path.dirname(__file__) + os.sep


class DataError(ValueError):
    """The data cannot be used as given. The message names the cause and the remedy."""


class DataWarning(UserWarning):
    """The data were used, but may not mean what was assumed. The message says what was done."""


class IdentifiabilityWarning(UserWarning):
    """The data do not bound the population size, or do not determine a parameter."""


class AssumptionWarning(UserWarning):
    """An estimator was applied outside the conditions under which it holds."""


def outside_caller() -> tuple[FrameType | None, int]:
    """Return the nearest frame outside the package, and how far out it is."""
    frame, depth = inspect.currentframe(), 0
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, depth = frame.f_back, depth + 1
    return frame, depth


def warn(message: str, category: type[Warning]) -> None:
    """Issue a warning that points at the user's line, however deep the call."""
    warnings.warn(message, category, stacklevel=outside_caller()[1])


def listing(items: Iterable[Any], most: int = 6) -> str:
    """Quote a few items for a message, and count the rest."""
    shown = [repr(item.item() if hasattr(item, "item") else item) for item in items]
    rest = len(shown) - most
    return ", ".join(shown[:most]) + (f" and {rest:,} more" if rest > 0 else "")


def counted(number: float, noun: str) -> str:
    """Write a number with its noun: 1 row, 2 rows."""
    return f"{number:,.10g} {noun}{'' if number == 1 else 's'}"


def suggestion(word: Any, choices: Iterable[Any]) -> str:
    """Propose the nearest of `choices`, if any is near."""
    by_key = {str(choice).strip().casefold(): choice for choice in choices}
    near = difflib.get_close_matches(str(word).strip().casefold(), by_key, n=1)
    return f" Did you mean {by_key[near[0]]!r}?" if near else ""


def check_choice(name: str, value: Any, choices: Iterable[Any]) -> None:
    """Refuse an option that is not one of `choices`."""
    choices = list(choices)
    if not any(
        value is choice or (isinstance(value, str) and value == choice) for choice in choices
    ):
        raise ValueError(f"{name} must be one of {listing(choices, 20)}, not {value!r}.")


def check_number(
    name: str, value: Any, low: float, high: float = float("inf"), closed: bool = False
) -> float:
    """Return an option as a finite float between `low` and `high`, ends included if `closed`."""
    try:
        number = float("nan") if isinstance(value, bool | str) else float(value)
    except (TypeError, ValueError):
        number = float("nan")
    if not (low <= number <= high if closed else low < number < high) or abs(number) == float(
        "inf"
    ):
        if low == -np.inf:
            wanted = "that is finite"
        elif high == np.inf:
            wanted = f"of at least {low:g}" if closed else f"above {low:g}"
        else:
            wanted = (
                f"from {low:g} to {high:g}" if closed else f"strictly between {low:g} and {high:g}"
            )
        raise ValueError(f"{name} must be a number {wanted}, not {value!r}.")
    return number


def check_whole(name: str, value: Any, least: int) -> int:
    """Return an option as an int of at least `least`."""
    number = check_number(name, value, least, closed=True)
    if number != int(number):
        raise ValueError(f"{name} must be a whole number, not {value!r}.")
    return int(number)


def check_numbers(
    name: str, values: Any, low: float, high: float = float("inf"), closed: bool = False
) -> Any:
    """Apply `check_number` to every element of an array."""
    try:
        array = np.asarray(values, dtype=float)
        ends = [array.min(), array.max()]
    except (TypeError, ValueError):
        raise ValueError(
            f"{name} must be a number or an array of numbers, not {values!r}."
        ) from None
    for end in ends:
        check_number(name, float(end), low, high, closed)
    return array
