"""Write the Python that reproduces a report's numbers."""

import ast
import inspect
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from capturerecap.base.quantities.denominators import POPULATION
from capturerecap.base.registry import all_models
from capturerecap.base.results import PopulationResults
from capturerecap.data.formula.request import id_columns
from capturerecap.data.linkage import Linkage
from capturerecap.data.records.values import as_text
from capturerecap.data.survey import Design
from capturerecap.data.table import Table
from capturerecap.reporting.cells import Cells, cells_of
from capturerecap.reporting.findings import FOUR_IN_FIVE, REAL_PHI, Findings
from capturerecap.reporting.rates import Rates
from capturerecap.reporting.sparse import POOLED, cells_by_column

# The characters in a line of counts.
_WIDTH = 84


class Source(NamedTuple):
    """Where the data came from. Without a formula, they came as a table."""

    formula: str | None = None
    #: The keywords of `tabulate`.
    layout: Mapping[str, Any] = {}
    #: The line that gets the rows.
    loading: str = "# Read your data into `data` first."
    #: The user's own fit, if the report was made from that.
    results: PopulationResults | None = None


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


def _frame_of(name: str, cells: Cells) -> Iterator[str]:
    """Write a frame of cells, so that the code needs no file."""
    yield "cells = ["
    each = max(_WIDTH // max(len(repr(row)) + 2 for row in cells.rows), 1)
    for start in range(0, len(cells.rows), each):
        yield "    " + " ".join(f"{row!r}," for row in cells.rows[start : start + each])
    yield "]"
    yield call(f"{name} = pd.DataFrame", "cells", columns=cells.columns)
    for factor, order in cells.orders.items():
        yield f"{name}[{factor!r}] = pd.Categorical({name}[{factor!r}], {order!r})"


def _data_lines(findings: Findings, source: Source) -> Iterator[str]:
    """Make `table`, from its counts if they may be shown."""
    table = findings.table
    if table is None:
        return
    if table.is_plain and findings.request.min_count is None:
        cells = cells_of(table)
        yield from _frame_of("counts", cells)
        yield call("table = cr.tabulate", repr(cells.formula()), "counts", **cells.keywords)
    elif source.results is not None:
        yield "table = results.model.history_table()"
    elif source.formula is None:
        yield "# Make `table` again from your data, with any design or linkage."
    else:
        yield call("table = cr.tabulate", repr(source.formula), "data", **source.layout)


def _cells_from_table(table: Table) -> Iterator[str]:
    """Write the frame of cells as a function of `table`, with no count in the code."""
    cells = cells_by_column(table)
    history, count = cells.columns[-2:]
    yield "rows = table.stratification.to_frame()"
    yield f"rows = rows.merge(pd.DataFrame({{{history!r}: table.histories}}), how='cross')"
    yield f"rows[{count!r}] = table.counts.ravel()"


def _fit(findings: Findings, label: str, source: Source) -> str:
    results, table = findings.fitted.fits[label], findings.table
    model, settings = results.model, results.analysis.settings
    is_of_table = table is not None and getattr(model, "table", None) is table
    if results is source.results:
        return "results"
    own = model.library_class()
    defaults = inspect.signature(own).parameters
    options = {
        k: x for k, x in model.given_options().items() if repr(x) != repr(defaults[k].default)
    }
    # The formula has the areas.
    options.pop("areas", None)
    if table is not None and findings.is_for_sparse_strata and label == POOLED:
        layout = cells_of(table).keywords
        made = call("crf.huggins", repr(model.formula), "rows", **layout, **options)
    elif table is not None and (source.formula is None or is_of_table):
        made = call(f"cr.{own.__name__}", "table", **options)
    else:
        alias = next(name for name, known in all_models().items() if known in own.__mro__)
        made = call(f"crf.{alias}", repr(source.formula), "data", **source.layout, **options)
    arguments = {name: value for name, value in settings.options.items() if value is not None}
    if settings.method != model.default_method:
        arguments = {"method": settings.method} | arguments
    return call(f"{made}.fit", **arguments)


def _denominators(findings: Findings, rates: Rates) -> str:
    """Write the numbers at risk, with none of their frame's other columns."""
    given = findings.request.denominators
    if isinstance(given, pd.Series):
        given = given.to_dict()
    if not isinstance(given, pd.DataFrame) or findings.request.min_count is not None:
        is_number = isinstance(given, int | float)
        is_plain = findings.request.min_count is None or is_number
        written = _literal("denominators", given) if is_plain else "denominators"
        return (
            "# `denominators` are those of the report."
            if written == "denominators"
            else f"denominators = {written}"
        )
    wanted = {*rates.factors, *rates.keywords.get("by", ()), *rates.keywords.get("standard", ())}
    frame = given.reset_index(drop=given.index.names == [None], allow_duplicates=True)
    columns = {
        name: own.tolist() if own.dtype.kind in "iufb" else list(map(as_text, own))
        for name, own in frame.items()
        if name in wanted or name == POPULATION
    }
    return f"denominators = pd.DataFrame({columns!r})"


def _results(findings: Findings) -> dict[str, str]:
    """Return the code of each table on the page, by the name of its variable."""
    request, table = findings.request, findings.table
    level = {} if request.alpha == 0.05 else {"alpha": request.alpha}
    by = request.by or findings.by_strata
    rows = {} if by is None else {"by": by}
    results = {
        "comparison": call("cr.compare", "fits", **level),
        "answer": call("lead.get_population", **level, **rows),
    }
    if request.by:
        strata = {} if findings.by_strata is None else {"by": findings.by_strata}
        results["strata"] = call("lead.get_population", **level, **strata)
    if findings.empirical() is not None:
        own = {} if request.systematic_sd is None else {"systematic_sd": request.systematic_sd}
        for name, alpha in ("empirical", level), ("four_in_five", {"alpha": FOUR_IN_FIVE}):
            results[name] = call("lead.get_population", method="empirical", **alpha, **rows, **own)
    if findings.completeness is not None:
        results["completeness"] = call("lead.get_completeness", **level)
    if rates := findings.rates:
        results["rates"] = call("lead.get_rate", "denominators", **rates.keywords)
        if rates.trend is not None:
            trend = call(
                "lead.fit_rates", repr(rates.formula), "denominators", by=list(rates.factors)
            )
            results["trend"] = call(f"{trend}.get_rate_ratios", **level)
    tested = "table" if findings.table_for_checks is table else "whole"
    lists = 0 if table is None else len(table.lists)
    if lists == 2 and not isinstance(findings.sensitivity, str):
        fit = f"fits[{findings.label_for_sensitivity!r}]"
        if findings.is_for_sparse_strata:
            fit = f"cr.Petersen({tested}).fit()"
        results["sensitivity"] = call(
            f"{fit}.sensitivity", phi=sorted([1, *REAL_PHI]), level=1 - request.alpha
        )
    if lists > 2 and not isinstance(findings.backtest, str):
        models = {} if request.models is None else {"models": request.models}
        results["backtest"] = call("cr.backtest", tested, **models, **level) + ".by_model()"
    return results


def _needs_rows(findings: Findings) -> bool:
    """Tell whether the code must read the data, since the table's counts in it are not enough."""
    table = findings.table
    if table is None or not table.is_plain or findings.request.min_count is not None:
        return True
    fits = findings.fitted.fits.items()
    return any(
        getattr(fit.model, "table", None) is not table for label, fit in fits if label != POOLED
    )


def code_for(findings: Findings, source: Source) -> str:
    """Return a script that leaves the report's tables in variables, and prints them."""
    table = findings.table
    calls = {label: _fit(findings, label, source) for label in findings.fitted.fits}
    results = _results(findings)
    lines = list(_data_lines(findings, source))
    if source.results is not None:
        lines.insert(0, "# `results` is the fit that the report was made from.")
    elif source.formula is not None and _needs_rows(findings):
        lines.insert(0, source.loading)
    if table is not None and findings.is_for_sparse_strata and findings.label == POOLED:
        lines += _cells_from_table(table)
    if table is not None and findings.table_for_checks is not table:
        cells = "{'history': table.histories, 'count': table.counts.sum(0).round()}"
        lines.append(
            call(
                "whole = cr.tabulate",
                "'history ~ 1'",
                f"pd.DataFrame({cells})",
                lists=list(table.lists),
                freq_weights="count",
            )
        )
    if findings.rates is not None:
        lines.append(_denominators(findings, findings.rates))
    lines += ["fits = {", *(f"    {label!r}: {text}," for label, text in calls.items()), "}"]
    lines.append(f"lead = fits[{findings.label!r}]")
    lines += [f"{name} = {text}" for name, text in results.items()]
    imports = [
        "import pandas as pd",
        "import capturerecap as cr",
        "import capturerecap.formula.api as crf",
    ]
    return "\n".join([*imports, "", *lines, f"print({', '.join(results)}, sep='\\n\\n')", ""])
