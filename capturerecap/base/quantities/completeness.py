"""The share of a population that a list holds, or a union of lists."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from capturerecap.base.listed import Listed
from capturerecap.base.real_lists import EMPIRICAL
from capturerecap.base.sizes import Sizes
from capturerecap.data.records.values import as_text
from capturerecap.data.table import whole_if_possible
from capturerecap.exceptions import DataError
from capturerecap.intervals.proportion import effective_size, wilson_limits
from capturerecap.intervals.request import t_quantile
from capturerecap.messages import listing, suggestion
from capturerecap.numerics.arrays import Array, Limits, ignore_float_errors, ratio

#: The name of a list, or several entries: each is a name, or the names in a union.
ChosenLists = Hashable | Sequence[Hashable | Sequence[Hashable]]


def _unions(wanted: ChosenLists, lists: Sequence[str]) -> dict[str, Array]:
    """Return the marks of the lists in each entry, by the entry's label."""
    if wanted is None:
        wanted = lists
    unions = {}
    for entry in wanted if isinstance(wanted, list | tuple) else [wanted]:
        names = [as_text(name) for name in (entry if isinstance(entry, list | tuple) else [entry])]
        for name in names:
            if name not in lists:
                raise DataError(
                    f"There is no list {name!r}; there are {listing(lists, 10)}."
                    f"{suggestion(name, lists)}"
                )
        unions[" or ".join(names)] = np.isin(lists, names)
    if not unions or "" in unions:
        raise ValueError("lists= has an empty entry. Name a list, or leave lists= out for each.")
    return unions


def _count_over(count: Array, of_size: Limits) -> Limits:
    """Turn the limits of a size into those of a share of it."""
    return ratio(count, of_size[1]), ratio(count, np.maximum(of_size[0], count))


def _limits_of_estimated_count(
    count: Array, population: pd.DataFrame, std_err: Array, df: float, alpha: float
) -> Limits:
    """Return the limits where the count has an error too, which `std_err` allows for.

    The two errors mostly cancel. So the size's limits move in, as far as its standard error does.
    """
    size, size_err, lower, upper = (
        population[["estimate", "std_err", "lower", "upper"]].to_numpy().T
    )
    share = ratio(count, size)
    shrinkage = (std_err / share) / (size_err / size)
    is_known = np.isfinite(shrinkage) & np.isfinite(upper)
    lower = np.where(is_known, size - shrinkage * (size - lower), lower)
    upper = np.where(is_known, size + shrinkage * (upper - size), upper)
    low, high = _count_over(count, (lower, upper))
    if np.isinf(df):
        return low, high
    # A symmetric interval is too short for a share near 0 or 1. At either, count the clusters.
    sample_size = np.nan_to_num(effective_size(share, std_err), nan=df + 1, posinf=np.inf)
    wilson = wilson_limits(np.minimum(share, 1), sample_size, t_quantile(alpha, df))
    return np.fmin(low, wilson[0]), np.fmax(high, wilson[1])


@ignore_float_errors
def completeness_of_total(listed: Listed, population: pd.DataFrame, exact: bool) -> pd.DataFrame:
    """Return each list's completeness for the total, with limits if those counts are `exact`."""
    count = listed.count @ listed.flags
    total = population.iloc[-1]
    frame = pd.DataFrame({"estimate": count / total["estimate"]}, list(listed.lists))
    if not exact:
        return frame
    lower, upper = _count_over(count, (total["lower"], total["upper"]))
    return frame.assign(lower=lower, upper=upper)


@ignore_float_errors
def completeness(
    sizes: Sizes, lists: ChosenLists, alpha: float, method: str | None, systematic_sd: float | None
) -> pd.DataFrame:
    """Return a row for each list or union, in each stratum for which its count is known."""
    listed = sizes.listed
    unions = _unions(lists, listed.lists)
    population = sizes.population(alpha, method, systematic_sd)
    size, lower, upper = population[["estimate", "lower", "upper"]].to_numpy().T
    # Without factors, the only stratum is the total.
    last_rows = slice(-len(population), None)
    columns = []
    for chosen in unions.values():
        count = listed.in_any(chosen, len(sizes.strata.levels))[last_rows]
        if listed.std_err is None or method == EMPIRICAL:
            # The empirical error is in those missed, and so nothing of it cancels.
            limits = _count_over(count, (lower, upper))
        else:
            std_err = listed.std_err(chosen)[last_rows]
            limits = _limits_of_estimated_count(count, population, std_err, sizes.df, alpha)
        columns.append([count, count / size, *limits])
    count, estimate, low, high = np.concatenate(columns, axis=1)
    # Where nobody was seen, nothing is known of the share.
    is_empty = np.tile(population["observed"].to_numpy() == 0, len(unions))
    index = pd.MultiIndex(
        [list(unions), population.index],
        np.indices((len(unions), len(population))).reshape(2, -1),
        names=["list", "stratum"],
    )
    values = {"estimate": estimate, "lower": low, "upper": np.where(is_empty, 1, high)}
    is_recorded = ~np.isnan(count)
    frame = pd.DataFrame(values, index)[is_recorded]
    frame.insert(0, "count", whole_if_possible(count[is_recorded]))
    return frame
