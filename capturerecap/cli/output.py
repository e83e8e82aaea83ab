"""Write a fit, a comparison or a back-test in each of the command's formats."""

import json
from typing import Any

import numpy as np
import pandas as pd

from capturerecap.backtesting import Backtest
from capturerecap.base.analysis import By
from capturerecap.base.compare import LEAD
from capturerecap.base.results import IntervalName, PopulationResults, all_notes, parameter_frame
from capturerecap.base.summary.summary import Summary, population_block
from capturerecap.base.summary.text import spreadsheet_text
from capturerecap.cli.quantities import Derived
from capturerecap.models.pes.results import PESResults


def _json_value(value: Any) -> Any:
    """JSON has no infinity or NaN: write the string "Infinity", and null."""
    if isinstance(value, dict):
        return {key: _json_value(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_json_value(item) for item in value]
    if isinstance(value, float) and not np.isfinite(value):
        return None if np.isnan(value) else "Infinity" if value > 0 else "-Infinity"
    return value


def _json(document: dict[str, Any]) -> str:
    return json.dumps(_json_value(document), indent=2, allow_nan=False)


def _with_labels(frame: pd.DataFrame) -> pd.DataFrame:
    """Turn the index into columns, unless it only numbers the rows."""
    return frame if frame.index.names == [None] else frame.reset_index(allow_duplicates=True)


def _records(frame: pd.DataFrame) -> list[Any]:
    return _with_labels(frame).to_dict("records")


def _csv(frame: pd.DataFrame) -> str:
    cells = (
        _with_labels(frame)
        .astype(object)
        .map(lambda cell: spreadsheet_text(cell) if isinstance(cell, str) else cell)
    )
    header = [spreadsheet_text(str(name)) for name in cells.columns]
    return cells.to_csv(index=False, header=header, lineterminator="\n").rstrip("\n")


def render_fit(
    results: PopulationResults,
    form: str,
    alpha: float,
    method: IntervalName | None,
    by: By,
    systematic_sd: float | None,
    derived: Derived,
) -> str:
    """Return a fit's summary and what is derived from it; as CSV, that one table or the sizes."""
    tables = derived.with_trend(alpha)
    if form == "csv" and tables:
        (table,) = tables.values()
        return _csv(table)
    coverage = None
    if isinstance(results, PESResults) and form in ("csv", "json"):
        coverage = results.analysis.coverage(results.model.samples.areas(by))
    if form == "csv":
        frame = results.get_population(alpha, method, by, systematic_sd=systematic_sd)
        return _csv(
            frame
            if coverage is None
            else frame.join(coverage.drop(columns=["estimate", "estimate_std_err"]))
        )
    if form != "json":
        summary = results.summary(alpha, method, by, systematic_sd=systematic_sd)
        summaries = [summary, *derived.summaries(alpha)]
        return "\n\n".join(getattr(each, f"as_{form}")() for each in summaries)
    population = results.analysis.population(alpha, method, by, systematic_sd)
    title, assumption = results.analysis.description
    return _json(
        {
            "model": title,
            "assumption": assumption,
            "method": results.method,
            "interval": population.interval.name,
            "alpha": alpha,
            **{name: getattr(results, name, None) for name in ("nobs", "llf", "aic", "bic")},
            "population": _records(population.frame),
            "parameters": _records(parameter_frame(results, alpha).rename_axis("name")),
            **({} if coverage is None else {"coverage": _records(coverage)}),
            **{key: _records(table) for key, table in tables.items()},
            **({} if derived.trend is None else {"trend_notes": list(derived.trend.notes)}),
            "notes": [*all_notes(results, population, alpha), *derived.notes],
        }
    )


def render_comparison(
    frame: pd.DataFrame,
    fits: dict[str, PopulationResults],
    form: str,
    alpha: float,
    skipped: list[str],
) -> str:
    """Return a comparison, with a table for each stratum and each model's assumption."""
    if form == "csv":
        return _csv(frame)
    assumptions = {name: fit.analysis.description[1] for name, fit in fits.items()}
    if form == "json":
        return _json(
            {
                "alpha": alpha,
                "population": _records(frame),
                "assumptions": assumptions,
                "skipped": skipped,
            }
        )
    blocks = [
        population_block(rows.droplevel("stratum"), alpha, str(label))
        for label, rows in frame.groupby(level="stratum", sort=False)
    ]
    first = next(iter(fits.values()))
    facts = {"Lists": " + ".join(first.model.lists), "Individuals observed": f"{first.nobs:.15g}"}
    sharing: dict[str, list[str]] = {}
    for name, text in assumptions.items():
        for note in [text, *frame.loc[name, "notes"].iloc[0].splitlines()]:
            sharing.setdefault(note, []).append(name)
    notes = [f"{'; '.join(names)}: {text}" for text, names in sharing.items()] + skipped
    return str(getattr(Summary("Models compared", LEAD, facts, blocks, notes), f"as_{form}")())


def render_backtest(found: Backtest, form: str) -> str:
    """Return a back-test's summary; as CSV, its rows."""
    rows = pd.DataFrame(found).set_index("reference")
    if form == "csv":
        return _csv(rows)
    if form != "json":
        return str(getattr(found.summary(), f"as_{form}")())
    return _json(
        {
            "cases": _records(rows),
            "models": _records(found.by_model()),
            "too_small": _records(found.too_small.set_index("reference")),
            "notes": list(found.notes),
        }
    )
