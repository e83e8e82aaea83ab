"""Write the Python that reproduces a report's numbers."""

import ast
import inspect
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from capturerecap.base.registry import all_models
from capturerecap.base.results import PopulationResults
from capturerecap.data.formula.request import id_columns
from capturerecap.data.linkage import Linkage
from capturerecap.data.survey import Design
from capturerecap.data.table import Table
from capturerecap.reporting.findings import REAL_PHI, Findings

# The characters in a line of counts.
_WIDTH = 84


class Source(NamedTuple):
    """Where the data came from. Without a formula, they came as a table."""

    formula: str | None = None
    #: The keywords of `tabulate`.
    layout: Mapping[str, Any] = {}
    #: The line that gets the rows.
    loading: str = "# Read your data into `data` first."


def _literal(name: str, value: Any) -> str:
    """Write a keyword's value. An array has one for each person, so only its name is written."""
    if isinstance(value, Design | Linkage):
        return f"cr.{value!r}"
    is_columns = name == "id" and bool(id_columns(value))
    if name in ("subset", "freq_weights", "id") and not (
        isinstance(value, str | int) or is_columns
    ):
        return name
    text = repr(value.tolist() if isinstance(value, np.ndarray | np.generic) else value)
    try:
        ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return name
    return text


def call(function: str, *arguments: str, **keywords: Any) -> str:
    """Write a call, from the code of its arguments and the values of its keywords."""
    given = (f"{name}={_literal(name, value)}" for name, value in keywords.items())
    return f"{function}({', '.join([*arguments, *given])})"


def _cells(table: Table) -> tuple[list[tuple[Any, ...]], dict[str, Any]]:
    """Return a row for each occupied cell, and the keywords that an incomplete table needs."""
    parts, strata, keywords = table.parts, table.stratification, dict[str, Any]()
    groups: list[tuple[Any, Any]] = list(zip(strata.levels, parts.labelled, strict=True))
    for labels, counts in zip(parts.labels, parts.unlabelled, strict=True):
        keywords["missing"] = "allocate"
        groups.append(([" or ".join(levels) or None for levels in labels], counts))
        for factor, levels in zip(strata.factors, labels, strict=True):
            if len(levels) > 1:
                coarse = keywords.setdefault("coarse", {}).setdefault(factor, {})
                coarse[" or ".join(levels)] = list(levels)
    for name, marked in zip(table.lists, parts.absent.T, strict=True):
        if marked.any():
            columns = (
                np.array(strata.column(k))[marked].tolist() for k in range(len(strata.factors))
            )
            where = (list(dict.fromkeys(column)) for column in columns)
            keywords.setdefault("absent", {})[name] = dict(zip(strata.factors, where, strict=True))
    rows = [
        (*levels, table.histories[cell], _plain(counts[cell]))
        for levels, counts in groups
        # An empty stratum keeps one cell, so that it is not lost.
        for cell in np.flatnonzero(counts).tolist() or [0]
    ]
    return rows, keywords


def _plain(count: float) -> float:
    return int(count) if count == int(count) else float(count)


def _column_names(table: Table) -> list[str]:
    """Name the columns of histories and of counts, unlike any factor."""
    return [f"{name}_" if name in table.factors else name for name in ("history", "count")]


def _from_counts(table: Table) -> Iterator[str]:
    """Rebuild a table from its counts, so that the code needs no file."""
    (rows, keywords), factors = _cells(table), list(table.factors)
    history, count = _column_names(table)
    yield "cells = ["
    each = max(_WIDTH // max(len(repr(row)) + 2 for row in rows), 1)
    for start in range(0, len(rows), each):
        yield "    " + " ".join(f"{row!r}," for row in rows[start : start + each])
    yield "]"
    yield call("counts = pd.DataFrame", "cells", columns=[*factors, history, count])
    for position, factor in enumerate(factors):
        ranks = table.stratification.ranks[position]
        used = [
            level for level in dict.fromkeys(row[position] for row in rows) if level is not None
        ]
        order = sorted(used, key=lambda level: ranks.get(level, (4, 0)))
        yield f"counts[{factor!r}] = pd.Categorical(counts[{factor!r}], {order!r})"
    right = " + ".join(name if name.isidentifier() else f"Q({name!r})" for name in factors)
    formula = repr(f"{history} ~ {right or 1}")
    yield call(
        "table = cr.tabulate",
        formula,
        "counts",
        lists=list(table.lists),
        freq_weights=count,
        **keywords,
    )


def _fit(results: PopulationResults, source: Source, table: Table | None) -> str:
    model, settings = results.model, results.analysis.settings
    own = model.library_class()
    defaults = inspect.signature(own).parameters
    options = {
        k: x for k, x in model.given_options().items() if repr(x) != repr(defaults[k].default)
    }
    if table is not None and (source.formula is None or getattr(model, "table", None) is table):
        made = call(f"cr.{own.__name__}", "table", **options)
    else:
        alias = next(name for name, known in all_models().items() if known is own)
        made = call(f"crf.{alias}", repr(source.formula), "data", **source.layout, **options)
    arguments = {name: value for name, value in settings.options.items() if value is not None}
    if settings.method != model.default_method:
        arguments = {"method": settings.method} | arguments
    return call(f"{made}.fit", **arguments)


def code_for(findings: Findings, source: Source) -> str:
    """Return a script that leaves the report's tables in variables, and prints them."""
    table, fits = findings.table, findings.fitted.fits
    calls = {label: _fit(results, source, table) for label, results in fits.items()}
    from_counts = table is not None and table.is_plain
    lines = ["import pandas as pd"] * from_counts + ["import capturerecap as cr"]
    if uses_rows := any(text.startswith("crf.") for text in calls.values()):
        lines.append("import capturerecap.formula.api as crf")
    lines.append("")
    if source.formula is not None and (uses_rows or not from_counts):
        lines.append(source.loading)
    if table is not None and from_counts:
        lines += _from_counts(table)
    elif table is not None and source.formula is None:
        lines.append("# Make `table` again from your data, with its design or linkage.")
    elif table is not None:
        lines.append(call("table = cr.tabulate", repr(source.formula), "data", **source.layout))
    lines += ["fits = {", *(f"    {label!r}: {text}," for label, text in calls.items()), "}"]
    level = {} if findings.alpha == 0.05 else {"alpha": findings.alpha}
    rows = level | ({} if findings.by is None else {"by": findings.by})
    population = f"fits[{findings.label!r}].get_population"
    results = {
        "comparison": call("cr.compare", "fits", **level),
        "answer": call(population, **rows),
    }
    if findings.empirical is not None:
        own = {} if findings.systematic_sd is None else {"systematic_sd": findings.systematic_sd}
        results["empirical"] = call(population, method="empirical", **rows, **own)
    lists = 0 if table is None else len(table.lists)
    if lists == 2 and not isinstance(findings.sensitivity, str):
        curve = f"fits[{findings.label_for_sensitivity!r}].sensitivity"
        results["sensitivity"] = call(curve, phi=sorted([1, *REAL_PHI]), level=1 - findings.alpha)
    if lists > 2 and not isinstance(findings.backtest, str):
        tested = "table"
        if table is not None and findings.table_to_backtest is not table:
            history, count = _column_names(table)
            tested = call(
                "cr.tabulate",
                repr(f"{history} ~ 1"),
                "counts",
                lists=list(table.lists),
                freq_weights=count,
            )
        models = {} if findings.models is None else {"models": findings.models}
        results["backtest"] = call("cr.backtest", tested, **models, **level) + ".by_model()"
    lines += [f"{name} = {text}" for name, text in results.items()]
    return "\n".join([*lines, f"print({', '.join(results)}, sep='\\n\\n')", ""])
