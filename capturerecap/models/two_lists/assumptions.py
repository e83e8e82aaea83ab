"""Read what BBM and Wolter assume about the strata: which are independent, and their sizes."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from capturerecap.checks import check_choice
from capturerecap.data.groups import read_ratio, read_reference, read_within
from capturerecap.data.strata import Strata
from capturerecap.data.table import Table
from capturerecap.exceptions import DataError
from capturerecap.fitting.estimator import Estimator
from capturerecap.fitting.within import Within
from capturerecap.messages import listing
from capturerecap.numerics.arrays import Array

#: What each ``direction=`` of the bivariate Bernoulli model means.
DIRECTIONS = {
    "positive": "a share alpha of individuals repeat in list 2 their status in list 1",
    "negative": "a share -alpha of individuals reverse in list 2 their status in list 1",
    "either": "a share |alpha| of individuals repeat (alpha > 0) or reverse (alpha < 0) in list 2 "
    "their status in list 1",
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
        within, groups = read_within(strata, within)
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
        if len(self.ratio) > 6:
            sizes += ", ..."
        return f"the strata's relative sizes are exactly {sizes}"

    def further_parts(self) -> list[str]:
        """Return the parts of an `Assumption` that ``ratio=`` and ``within=`` add."""
        parts = [] if self.ratio is None else [self.ratio_in_words()]
        if self.within:
            parts.append(f"all this holds within each {' and '.join(self.within)}")
        return parts

    def within_in_words(self) -> str:
        """Say, as a sentence to append, that the groups are fitted separately."""
        return f" All this holds within each {' and '.join(self.within)}." if self.within else ""
