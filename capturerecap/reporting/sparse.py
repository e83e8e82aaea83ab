"""The models that a report turns to when its strata are too sparse to be fitted alone."""

from collections.abc import Iterator

import numpy as np

from capturerecap.base.registry import all_models
from capturerecap.base.results import PopulationResults
from capturerecap.data.strata import Strata
from capturerecap.data.table import Table
from capturerecap.model_choice import Choice, is_quick_to_search
from capturerecap.notes import Kind
from capturerecap.reporting.cells import Cells, cells_of, in_formula

SHARED = "Shared terms"
POOLED = "Pooled strata"
ALIKE = "One coverage for all strata"
# A factor with more levels than this is taken for areas, whose differences are pooled.
_MANY_LEVELS = 12
_MOST_LISTS_POOLED = 6


def cells_by_column(table: Table) -> Cells:
    """Return a table's cells, with each factor named for its column, as ``by=`` names it."""
    cells = cells_of(table)
    names = dict(zip(cells.factors, table.stratification.columns, strict=True))
    return cells._replace(
        columns=[names.get(name, name) for name in cells.columns],
        orders={names[name]: order for name, order in cells.orders.items()},
    )


def _interactions_of_whole(table: Table) -> str | None:
    """Choose the dependence between the lists by BIC, with the strata added together."""
    whole = Table.from_parts([table.counts.sum(0)], Strata.none(), table.lists, table.histories)
    if len(table.lists) == 2 or not is_quick_to_search(whole, False):
        return None
    best = all_models()["loglinear"](whole).best_interactions("bic")
    return None if best == "none" else best


def _pooled(table: Table) -> Choice:
    cells = cells_by_column(table)
    formula = cells.formula(f"(1 | {':'.join(map(in_formula, cells.factors))})")

    def model(_: Table, interactions: str | None) -> object:
        return all_models()["huggins"].from_formula(
            formula, cells.frame(), interactions=interactions, **cells.keywords
        )

    return Choice(model, {"interactions": _interactions_of_whole(table)})


def _shared(table: Table, criterion: str) -> Choice:
    model = all_models()["loglinear"]
    best = model(table, shared=True).best_interactions(criterion)
    return Choice(model, {"interactions": best, "shared": True, "heterogeneity": None}, detail=best)


def models_for_sparse_strata(table: Table) -> Iterator[tuple[str, Choice]]:
    """Yield models that let the strata help each other, in the order in which to try them."""
    strata = table.stratification
    most_levels = max(len(set(strata.column(k))) for k in range(len(strata.factors)))
    can_search = is_quick_to_search(table, shared=True)
    can_pool = table.incomplete is None and len(table.lists) <= _MOST_LISTS_POOLED
    if can_pool and most_levels > _MANY_LEVELS:
        yield POOLED, _pooled(table)
    if can_search:
        yield SHARED, _shared(table, "bic")
        yield f"{SHARED}, by AIC", _shared(table, "aic")
    if can_pool and most_levels <= _MANY_LEVELS:
        yield POOLED, _pooled(table)
    alike = {"interactions": _interactions_of_whole(table), "shared": True, "heterogeneity": None}
    yield ALIKE, Choice(all_models()["loglinear"], alike)


def is_bounded(fit: PopulationResults) -> bool:
    """Tell whether a fit's total has an estimate and an upper limit."""
    total = fit.analysis.default_population.frame.iloc[-1]
    return bool(np.isfinite(total[["estimate", "upper"]].to_numpy(float)).all())


def has_note(fit: PopulationResults, *kinds: Kind) -> bool:
    """Tell whether a fit has a note of any of these kinds."""
    return any(note.kind in kinds for note in fit.structured_notes)
