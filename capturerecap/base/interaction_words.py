"""Interactions among lists, in words for a reader who writes no code."""

import math
from collections.abc import Sequence

from capturerecap.messages import joined_with_and

# More interactions than this are counted, and not named.
_MOST_NAMED = 3


def dependence_in_words(terms: Sequence[Sequence[str]], lists: int) -> str:
    """Say which lists may depend on each other, given the names in each of the largest terms."""
    if not terms:
        return "the lists are independent"
    pairs = {
        (first, second) for term in terms for first in term for second in term if first < second
    }
    every_pair = math.comb(lists, 2)
    if len(terms) == len(pairs) == every_pair:
        others = "the third" if lists == 3 else "the others"
        return (
            "any two lists may depend on each other, and that dependence is the same whether or "
            f"not someone is on {others}"
        )
    if len(terms) <= _MOST_NAMED:
        named = ", and so may ".join(map(joined_with_and, terms[1:]))
        first = f"{joined_with_and(terms[0])} may depend on each other"
        return (
            f"the lists are independent, except that {first}{', and so may ' * bool(named)}{named}"
        )
    text = f"{len(pairs)} of the {every_pair} pairs of lists may depend on each other"
    if len(pairs) == every_pair:
        text = "any two lists may depend on each other"
    if max(map(len, terms)) > 2:
        text += ", some of them differently for those on further lists"
    return text


def terms_in_words(terms: Sequence[Sequence[str]]) -> str:
    """Name every interaction, for a paper's methods."""
    if not terms:
        return ""
    return f"Its interactions were {'; '.join(' by '.join(term) for term in terms)}."
