"""Crude and directly standardised rates."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from capturerecap.base.quantities.denominators import (
    Denominators,
    at_risk,
    at_risk_in_each,
)
from capturerecap.base.quantities.standard import Standard, check_standard, standardising_weights
from capturerecap.base.quantities.weighted_sums import (
    COLUMNS,
    WeightedSums,
    weighted_table,
    widened_alike,
    with_poisson_variation,
)
from capturerecap.base.real_lists import EMPIRICAL
from capturerecap.base.sizes import Sizes
from capturerecap.data.strata import TOTAL, By
from capturerecap.messages import listing


@dataclass(frozen=True)
class RateRequest:
    """The arguments of ``get_rate``, and what gives the sizes for any `by`."""

    sizes: Callable[[By], Sizes]
    denominators: Denominators
    per: float
    by: By
    alpha: float
    poisson: bool
    method: str | None
    systematic_sd: float | None

    def with_variation(self, table: pd.DataFrame, sums: WeightedSums) -> pd.DataFrame:
        """Add the Poisson variation, if it was asked for. Draws lack the empirical error."""
        if not self.poisson:
            return table
        return with_poisson_variation(table, sums, self.alpha, self.method != EMPIRICAL)


def crude_rates(request: RateRequest) -> pd.DataFrame:
    """Divide a table of populations by the numbers at risk."""
    sizes = request.sizes(request.by)
    population = sizes.population(request.alpha, request.method, request.systematic_sd)
    finest = request.sizes(None).strata
    denominator = at_risk(request.denominators, sizes.strata, finest)[-len(population) :]
    sums = WeightedSums.plain(sizes, population, list(sizes.strata.rows().values()))
    table = request.with_variation(population[COLUMNS], sums)
    rates = table.mul(request.per / denominator, axis=0).assign(denominator=denominator)
    rates = rates[~np.isnan(denominator)]
    rates.attrs = {"by": list(sizes.strata.columns), "per": request.per, "standard": None}
    return rates


def _factors_kept(request: RateRequest, standard: Standard) -> list[str]:
    """Return the factors of the rows: those in `by`, or else all but the standard's."""
    if request.by is not None and not len(request.by):
        return []
    strata = request.sizes(request.by).strata
    named = {strata.factors[strata.factor(name)] for name in standard if strata.has_factor(name)}
    if request.by and named:
        raise ValueError(
            f"{listing(sorted(named))} is in both by= and standard=. A standardised rate sums over "
            "it, so take it out of by=."
        )
    return [factor for factor in strata.factors if factor not in named]


def standardised_rates(request: RateRequest, standard: Standard) -> pd.DataFrame:
    """Return the rates that each row would have in the standard population."""
    check_standard(standard)
    kept = _factors_kept(request, standard)
    own = request.sizes(None)
    is_every_factor = len(kept) + len(standard) == len(own.strata.factors) and all(
        map(own.strata.has_factor, [*kept, *standard])
    )
    sizes = own if is_every_factor else request.sizes([*kept, *standard])
    strata = sizes.strata
    numbers = at_risk_in_each(request.denominators, strata, own.strata)
    rows = strata.rows(kept) if kept else {TOTAL: np.arange(len(strata.levels))}

    def of_plain(method: str | None, systematic_sd: float | None) -> pd.DataFrame:
        coarse = request.sizes(kept) if kept else sizes
        return coarse.population(request.alpha, method, systematic_sd).iloc[-len(rows) :]

    method = None if request.method == EMPIRICAL else request.method
    systematic_sd = None if request.method == EMPIRICAL else request.systematic_sd
    parts = sizes.population(request.alpha, method, systematic_sd)
    plain = WeightedSums.plain(sizes, parts, list(rows.values()))
    weights = standardising_weights(strata, rows, standard, numbers)
    # Weights that average 1 keep the sums in units of people.
    unit = np.add.reduceat(weights, plain.starts[:-1]) / np.diff(plain.starts)
    sums = replace(plain, weights=weights / np.repeat(unit, np.diff(plain.starts)))
    crude = of_plain(method, None)
    table = weighted_table(sums, crude, request.alpha)
    if request.method == EMPIRICAL:
        table = widened_alike(table, crude, of_plain(EMPIRICAL, request.systematic_sd))
    rates = request.with_variation(table, sums).mul(request.per * unit, axis=0)
    rates["denominator"] = plain.matrix @ numbers
    rates.attrs = {
        "by": [strata.columns[strata.factor(name)] for name in kept],
        "per": request.per,
        "standard": {
            name: {str(level): float(weight) for level, weight in given.items()}
            for name, given in standard.items()
        },
    }
    return rates
