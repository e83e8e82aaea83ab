"""Phrases for errors, warnings and notes."""

import difflib
from collections.abc import Iterable
from typing import Any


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


def joined_with_and(names: Iterable[object]) -> str:
    """Join names as a sentence does, with no quotes: "a, b and c"."""
    *others, last = map(str, names)
    return f"{', '.join(others)} and {last}" if others else last
