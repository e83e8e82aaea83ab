"""Read what BBM and Wolter assume about the strata: which are independent, and their sizes."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from capturerecap.checks import check_choice, check_number
from capturerecap.data.records.values import as_text
from capturerecap.data.strata import Strata, label_of
from capturerecap.data.table import Table
from capturerecap.exceptions import DataError
from capturerecap.fitting.estimator import Estimator
from capturerecap.fitting.within import Within
from capturerecap.messages import listing
from capturerecap.numerics.arrays import Array


def _is_mapping(value: Any) -> bool:
    return isinstance(value, Mapping) or hasattr(value, "to_dict")


def _several(value: Any) -> list[Any]:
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


def read_reference(strata: Strata, independent: Any) -> Array:
    """Mark the strata named by label, by a bare level, or by a dict of factors and levels."""
    argument, count, labels = "independent=", len(strata.labels), set(strata.labels)
    if not isinstance(independent, Mapping):
        independent = _as_levels(_several(independent), labels) or independent
    if isinstance(independent, Mapping):
        marked = np.full(count, bool(independent))
        for name, levels in independent.items():
            factor = strata.factor(name, argument)
            marked &= np.any(
                [strata.at_level(factor, x, argument) for x in _several(levels)], axis=0
            )
    else:
        names = [independent] if _is_label(independent, labels) else _several(independent)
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


@dataclass(frozen=True)
class StrataAssumptions:
    """What is assumed of the strata, in `groups` that are fitted separately.

    `reference` marks the independent strata, and is None for a common dependence.
    """

    strata: Strata
    reference: Array | None
    ratio: dict[str, float] | None
    within: list[str]
    groups: dict[str, Array]

    @classmethod
    def read(
        cls, table: Table, model: str, independent: Any, dependence: Any, ratio: Any, within: Any
    ) -> "StrataAssumptions":
        """Check the keywords of BBM or Wolter."""
        strata = table.stratification
        if len(strata.labels) < 2:
            raise DataError(
                f"{model} learns about dependence by comparing strata, and the data have only one. "
                "Add a factor to the right of the formula, or use Mtb."
            )
        within = [] if within is None else _several(within)
        groups = (
            strata.grouped(within, "within=") if within else {"": np.arange(len(strata.labels))}
        )
        sizes = None if ratio is None and model == "BBM" else read_ratio(strata, ratio, groups)
        if (independent is None) == (dependence is None):
            raise ValueError(
                f"{model} needs exactly one assumption to identify N. Pass "
                f"independent=<stratum> (from {listing(table.strata)}) if the lists are "
                "independent there and may be dependent elsewhere, or dependence='common' if "
                "they are equally dependent in every stratum. The data cannot make this choice."
            )
        if dependence is not None:
            check_choice("dependence", dependence, ["common"])
        reference = None if independent is None else read_reference(strata, independent)
        lacking = [
            label
            for label, members in groups.items()
            if (len(members) < 2 if reference is None else not reference[members].any())
        ]
        if lacking:
            raise DataError(
                f"Each group of within= is fitted alone, and {listing(lacking)} has no "
                f"{'second' if reference is None else 'independent'} stratum to learn p1 from. "
                "Merge it with another group, or name fewer factors in within=."
            )
        return cls(strata, reference, sizes, within, groups)

    @cached_property
    def group(self) -> Array:
        """Number each stratum's group."""
        members = list(self.groups.values())
        numbers = np.repeat(np.arange(len(members)), list(map(len, members)))
        return numbers[np.argsort(np.concatenate(members))]

    @cached_property
    def shares(self) -> Array | None:
        """Return each stratum's known share of its group."""
        if self.ratio is None:
            return None
        sizes = np.array(list(self.ratio.values()))
        return sizes / np.bincount(self.group, sizes)[self.group]

    @property
    def independent(self) -> list[str] | None:
        """Return the labels of the independent strata."""
        labels = np.array(self.strata.labels, dtype=object)
        return None if self.reference is None else list(labels[self.reference])

    def options(self) -> dict[str, Any]:
        """Return the keywords that would be read as this again."""
        own = {"independent": self.independent, "ratio": self.ratio}
        return own | ({"within": self.within} if self.within else {})

    def estimator(
        self, make: Callable[[Array | None, Array | None], Estimator], param_index: Array
    ) -> Estimator:
        """Return the fit of the whole table, where `make(reference, shares)` fits one group."""
        if not self.within:
            return make(self.reference, self.shares)
        return Within([(make(*own), members) for own, members in self.kinds], param_index)

    @cached_property
    def kinds(self) -> list[tuple[tuple[Array | None, Array | None], Array]]:
        """Gather the groups that assume the same: their (reference, shares), and their strata."""
        alike, parts = defaultdict(list), (self.reference, self.shares)
        for members in self.groups.values():
            key = len(members), *(part[members].tobytes() for part in parts if part is not None)
            alike[key].append(members)

        def cut(part: Array | None, members: Array) -> Array | None:
            return None if part is None else part[members]

        return [
            ((cut(self.reference, same[0]), cut(self.shares, same[0])), np.array(same))
            for same in alike.values()
        ]

    def independent_in_words(self) -> str:
        """Say where the lists are independent, by a factor's levels if those tell."""
        assert self.reference is not None and self.independent is not None
        for index, factor in enumerate(self.strata.factors * (len(self.strata.factors) > 1)):
            column = self.strata.column(index)
            levels = dict.fromkeys(column[self.reference])
            if not levels.keys() & set(column[~self.reference]):
                return f"where {factor} is {listing(levels)}"
        return f"in {listing(self.independent)}"

    def ratio_in_words(self) -> str:
        """State the known relative sizes."""
        assert self.ratio is not None
        sizes = ", ".join(f"{label} {size:g}" for label, size in list(self.ratio.items())[:6])
        return f"the strata's relative sizes are exactly {sizes}{', ...' * (len(self.ratio) > 6)}"

    def within_in_words(self) -> str:
        """Say, as a sentence to append, that the groups are fitted separately."""
        return f" All this holds within each {' and '.join(self.within)}." * bool(self.within)
