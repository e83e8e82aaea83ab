"""Read a sex-ratio adjustment: which post-strata are scaled, to which, and by what ratio."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from capturerecap.checks import check_number
from capturerecap.data.groups import read_reference, read_within
from capturerecap.data.strata import Strata, label_of
from capturerecap.exceptions import DataError
from capturerecap.messages import listing
from capturerecap.numerics.arrays import Array


def read_ratios(
    strata: Strata, ratio: Any, independent: Any, within: Any
) -> list[tuple[Array, Array, float]]:
    """Return, for each level and group with a ratio: its strata, those trusted, and the ratio."""
    if ratio is None and independent is None and within is None:
        return []
    if not isinstance(ratio, Mapping) or independent is None:
        raise ValueError(
            "A sex-ratio adjustment needs ratio= and independent= together, as in "
            "ratio={'Male': 0.97, 'Female': 1}, independent='Female'."
        )
    trusted, groups = read_reference(strata, independent), read_within(strata, within)[1]
    if all(isinstance(own, Mapping) for own in ratio.values()):
        by_group = {label_of(key): own for key, own in ratio.items()}
    elif within and all(":" in str(key) for key in ratio):
        by_group = {}
        for key, value in ratio.items():
            by_group.setdefault(key.rpartition(":")[0], {})[key.rpartition(":")[2]] = value
    else:
        by_group = dict.fromkeys(groups, ratio)
    found = []
    for label, sizes in by_group.items():
        factor = strata.factor_with(sizes, "ratio=")
        if label not in groups or factor is None:
            raise DataError(
                f"ratio= must give sizes for the levels of one factor, in groups of within= "
                f"({listing(groups)}), but has {listing(sizes)} for {label!r}."
            )
        members = np.isin(np.arange(len(trusted)), groups[label])
        levels = [
            (
                members & strata.at_level(factor, level, "ratio="),
                check_number(f"ratio[{level!r}]", size, 0),
            )
            for level, size in sizes.items()
        ]
        anchors = [(own, size) for own, size in levels if own.any() and trusted[own].all()]
        if not anchors or len(anchors) == len(levels):
            raise DataError(
                f"ratio= for {label!r} must have a level that independent= names, and one that it "
                "does not. Give both, as in {'Male': 0.97, 'Female': 1}."
            )
        anchor, total = (
            np.any([own for own, _ in anchors], axis=0),
            sum(size for _, size in anchors),
        )
        found += [(own, anchor, size / total) for own, size in levels if not trusted[own].all()]
    return found
