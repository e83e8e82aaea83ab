"""Read ``within=``, ``independent=`` and ``ratio=``: what a user says of groups of strata."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from capturerecap.checks import check_number
from capturerecap.data.records.values import as_text
from capturerecap.data.strata import Strata, label_of
from capturerecap.exceptions import DataError
from capturerecap.messages import listing
from capturerecap.numerics.arrays import Array

#: Strata, by label or by level, or a dict of factors and their levels.
Reference: TypeAlias = Hashable | Iterable[Hashable] | Mapping[str, Any]
#: Relative sizes by stratum or level, or a dict of those by group.
Ratio: TypeAlias = Mapping[Any, Any] | pd.Series


def _is_mapping(value: Any) -> bool:
    return isinstance(value, Mapping) or hasattr(value, "to_dict")


def several(value: Any) -> list[Any]:
    """Return the items of an argument that is one value or a collection of them."""
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def _is_label(name: Any, labels: set[str]) -> bool:
    return label_of(name) in labels


def _as_levels(names: list[Any], labels: set[str]) -> dict[str, list[str]]:
    """Read names that are all like "sex=Female", as the command gives them."""
    levels: dict[str, list[str]] = {}
    if all(isinstance(name, str) and "=" in name[1:] and name not in labels for name in names):
        for factor, _, level in (name.partition("=") for name in names):
            levels.setdefault(factor, []).append(level)
    return levels


def factors_named(independent: Any) -> list[str]:
    """Return the factors that ``independent=`` names; none if it has only labels or levels."""
    if not isinstance(independent, Mapping):
        independent = _as_levels(several(independent), set())
    return list(map(str, independent))


def read_reference(strata: Strata, independent: Any) -> Array:
    """Mark the strata named by label, by a bare level, or by a dict of factors and levels."""
    argument, count, labels = "independent=", len(strata.labels), set(strata.labels)
    if not isinstance(independent, Mapping):
        independent = _as_levels(several(independent), labels) or independent
    if isinstance(independent, Mapping):
        marked = np.full(count, bool(independent))
        for name, levels in independent.items():
            factor = strata.factor(name, argument)
            marked &= np.any(
                [strata.at_level(factor, x, argument) for x in several(levels)], axis=0
            )
    else:
        names = [independent] if _is_label(independent, labels) else several(independent)
        marked, whole = np.zeros(count, dtype=bool), []
        for name in names:
            having = None if _is_label(name, labels) else strata.factor_with([name], argument)
            if having is None:
                whole.append(name)
            else:
                marked |= strata.at_level(having, name, argument)
        marked[strata.locate(whole, argument)] = True
    if not marked.any():
        raise ValueError("independent= must name at least one stratum.")
    return marked


def _ratio_by_level(
    strata: Strata, members: Array, given: dict[Any, Any], factor: int
) -> list[Any]:
    """Return the size of each of one group's strata, from sizes for the levels of a factor."""
    sizes = {as_text(level): size for level, size in given.items()}
    levels = [strata.levels[index][factor] for index in members]
    if len(set(levels)) < len(levels):
        others = [name for index, name in enumerate(strata.factors) if index != factor]
        raise DataError(
            f"ratio= gives sizes for the levels of {strata.factors[factor]!r}, but several strata "
            f"have each level. If the ratio holds in each of their groups, pass within={others}; "
            "otherwise give a size for every stratum."
        )
    return [sizes.get(level) for level in levels]


def read_ratio(strata: Strata, ratio: Any, groups: dict[str, Array]) -> dict[str, float]:
    """Return the strata's known relative sizes, in the table's order."""
    argument, labels = "ratio=", set(strata.labels)
    if not _is_mapping(ratio):
        example = dict.fromkeys(strata.labels[:3], 1)
        raise ValueError(f"ratio must give each stratum's relative size, as in {example}.")
    given, factor = dict(ratio), None
    nested = bool(given) and all(map(_is_mapping, given.values()))
    if nested and len(given) == 1 and as_text(next(iter(given))) not in groups:
        ((name, inner),) = given.items()
        given, factor, nested = dict(inner), strata.factor(name, argument), False
    if nested:
        for_group = {label_of(key): dict(inner) for key, inner in given.items()}
        for label in for_group.keys() - groups.keys():
            raise DataError(
                f"ratio= has sizes for {label!r}, which is not a group of within=. The groups are "
                f"{listing(groups)}."
            )
        given = {level: 1 for inner in for_group.values() for level in inner}
    else:
        for_group = dict.fromkeys(groups, given)
    if factor is None and not all(_is_label(name, labels) for name in given):
        factor = strata.factor_with(given, argument)
    sizes: dict[int, Any] = {}
    if factor is None:
        positions = strata.locate(list(given), argument).tolist()
        sizes.update(zip(positions, given.values(), strict=True))
    else:
        for level in given:
            strata.at_level(factor, level, argument)
        for label, members in groups.items():
            found = _ratio_by_level(strata, members, for_group.get(label, {}), factor)
            sizes.update(zip(members.tolist(), found, strict=True))
    absent = [label for i, label in enumerate(strata.labels) if sizes.get(i) is None]
    if absent:
        raise DataError(f"ratio= has no size for {listing(absent)}. Give one for every stratum.")
    return {
        label: check_number(f"ratio[{label!r}]", sizes[i], 0)
        for i, label in enumerate(strata.labels)
    }


def read_within(
    strata: Strata, within: str | Sequence[str] | None
) -> tuple[list[str], dict[str, Array]]:
    """Return the factors named, and each group's strata. With none, all strata are one group."""
    factors = [] if within is None else several(within)
    return factors, strata.grouped(factors, "within=") if factors else {
        "": np.arange(len(strata.labels))
    }
