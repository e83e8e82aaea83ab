"""Checks of the options that users pass."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from capturerecap.messages import listing


def check_choice(name: str, value: Any, choices: Iterable[Any]) -> None:
    """Refuse an option that is not one of `choices`."""
    choices, value = list(choices), bool(value) if isinstance(value, np.bool_) else value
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
