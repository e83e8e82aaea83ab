"""Read what BBM and Wolter assume about the strata: which are independent, and their sizes."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from capturerecap.checks import check_choice, check_number
from capturerecap.data.table import Table
from capturerecap.exceptions import DataError
from capturerecap.messages import listing
from capturerecap.numerics.arrays import Array


def require_strata(table: Table, model: str) -> None:
    """Refuse a table with one stratum."""
    if len(table.strata) < 2:
        raise DataError(
            f"{model} learns about dependence by comparing strata, and the data have only one. "
            "Add a factor to the right of the formula, or use Mtb."
        )


def read_reference(
    table: Table, model: str, independent: Any, dependence: str | None
) -> Array | None:
    """Mark the strata assumed independent, or return None for a common dependence."""
    if (independent is None) == (dependence is None):
        raise ValueError(
            f"{model} needs exactly one assumption to identify N. Pass "
            f"independent=<stratum> (from {listing(table.strata)}) if the lists are "
            "independent there and may be dependent elsewhere, or dependence='common' if "
            "they are equally dependent in every stratum. The data cannot make this choice."
        )
    if dependence is not None:
        check_choice("dependence", dependence, ["common"])
        return None
    positions = table._strata.locate(independent, "independent=")
    if not len(positions):
        raise ValueError("independent= must name at least one stratum.")
    return np.isin(np.arange(len(table.strata)), positions)


def read_ratio(table: Table, ratio: Any) -> dict[str, float]:
    """Return the strata's known relative sizes, in the table's order."""
    strata = table.strata
    if not isinstance(ratio, Mapping) and not hasattr(ratio, "to_dict"):
        example = dict.fromkeys(strata[:3], 1)
        raise ValueError(f"ratio must give each stratum's relative size, as in {example}.")
    given = dict(ratio)
    sizes = dict(
        zip(
            table._strata.locate(list(given), "ratio=").tolist(),
            given.values(),
            strict=True,
        )
    )
    if len(sizes) < len(strata):
        absent = listing(label for i, label in enumerate(strata) if i not in sizes)
        raise DataError(f"ratio= has no size for {absent}. Give one for every stratum.")
    return {label: check_number(f"ratio[{label!r}]", sizes[i], 0) for i, label in enumerate(strata)}


def ratio_in_words(ratio: dict[str, float]) -> str:
    """State the known relative sizes."""
    sizes = ", ".join(f"{label} {size:g}" for label, size in list(ratio.items())[:6])
    return f"the strata's relative sizes are exactly {sizes}{', ...' * (len(ratio) > 6)}"
