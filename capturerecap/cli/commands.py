"""Run the command: results to standard output, warnings and errors to standard error."""

import argparse
import inspect
import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import pandas as pd

from capturerecap.cli import output
from capturerecap.cli.advice import as_flags
from capturerecap.cli.arguments import (
    COVERAGE,
    DATA,
    FILE,
    FIT,
    MODEL,
    build_parser,
    flag,
    given,
    sampling,
)
from capturerecap.data.files.reader import COUNTS, read
from capturerecap.data.table import Table
from capturerecap.data.tabulation import tabulate
from capturerecap.exceptions import DataError
from capturerecap.formula import api
from capturerecap.models.base.registry import MODELS
from capturerecap.progress import shown
from capturerecap.results.compare import compare

_MOST_LISTS_SELECTED = 11
Plan = dict[str, tuple[str, dict[str, Any]]]


def _accepted(function: Any, options: dict[str, Any]) -> dict[str, Any]:
    return {
        name: value
        for name, value in options.items()
        if name in inspect.signature(function).parameters
    }


def _refuse_unused(options: dict[str, Any], used: Any, what: str) -> None:
    for name in options:
        if name not in used:
            raise ValueError(
                f"{flag(name)} does not apply to {what}. Drop it, or choose another model."
            )


def _read(file: str, identifier: str | None, **options: Any) -> pd.DataFrame:
    """Read a file, keeping its identifiers as text."""
    if identifier is None:
        return read(file, **options)
    try:
        with_id: dict[str, Any] = options | {"text": [*options.get("text", ()), identifier]}
        return read(file, **with_id)
    except DataError:
        # If the column is absent, it is for --id to say so, not --text.
        return read(file, **options)


def _load(arguments: argparse.Namespace) -> tuple[pd.DataFrame, dict[str, Any]]:
    reading, options = given(arguments, FILE), given(arguments, DATA)
    frame = _read(arguments.file, options.get("id"), **reading)
    if COUNTS in frame.attrs and "id" not in options:
        options.setdefault("freq_weights", frame.attrs[COUNTS])
    return frame, options | sampling(arguments) | {"eval_env": {}}


def _fit(arguments: argparse.Namespace) -> str:
    model, options, settings = (
        MODELS[arguments.model],
        given(arguments, MODEL),
        given(arguments, FIT),
    )
    options |= {name: settings.pop(name) for name in _accepted(model, settings)}
    _refuse_unused(options, _accepted(model, options), f"--model {arguments.model}")
    _refuse_unused(
        settings, ("method", "maxiter", *model._fit_keywords), f"--model {arguments.model}"
    )
    files = given(arguments, COVERAGE)
    _refuse_unused(files, _accepted(model.from_formula, files), f"--model {arguments.model}")
    frame, layout = _load(arguments)
    shared = {
        k: v for k, v in given(arguments, FILE).items() if k in ("encoding", "sep", "decimal")
    }
    for name in files.keys() & {"e_sample", "census"}:
        files[name] = read(files[name], **shared)
    layout |= files
    results = model.from_formula(arguments.formula, frame, **layout, **options).fit(**settings)
    if arguments.format == "csv":
        # A bare table has no room for the summary's notes.
        for note in results.notes:
            warnings.warn(note, stacklevel=1)
    return output.render_fit(
        results, arguments.format, arguments.alpha, arguments.interval, arguments.by
    )


def _default_plan(table: Table, options: dict[str, Any]) -> Plan:
    """Choose models that bracket the assumptions a reader might make."""
    if len(table.lists) > 2:
        plain = {"interactions": None, "heterogeneity": None}
        plan: Plan = {"Independent (Mt)": ("loglinear", plain)}
        plan["Chao's lower bound"] = ("loglinear", plain | {"heterogeneity": "chao"})
        if options.keys() & plain.keys():
            return plan | {"As given": ("loglinear", {})}
        if len(table.lists) > _MOST_LISTS_SELECTED:
            warnings.warn(
                f"Skipped the search for the best interactions, which is slow above "
                f"{_MOST_LISTS_SELECTED} lists. Name some with interactions=, or use select() in "
                "Python.",
                stacklevel=1,
            )
            return plan
        best = MODELS["loglinear"](table, shared=options.get("shared", False)).select().index[0]
        return plan | {f"Best AIC ({best})": ("loglinear", {"interactions": best})}
    unknown = {"phi": None, "odds_ratio": None}
    plan = {"Petersen": ("petersen", {})}
    if table._survey is None:
        plan |= {"Chapman": ("chapman", {}), "Mt": ("mt", {}), "Mtb, adjusted": ("mtb", unknown)}
    known = [(name, options[name]) for name in unknown if name in options] or [
        ("phi", 0.5),
        ("phi", 2),
    ]
    plan |= {f"Mtb, {name} {value:g}": ("mtb", unknown | {name: value}) for name, value in known}
    if len(table.strata) > 1:
        if "independent" in options:
            plan["BBM I"] = ("bbm", {"dependence": None})
            if "ratio" in options:
                plan["Wolter 2"] = ("wolter", {"dependence": None})
        plan["BBM II"] = ("bbm", {"independent": None, "dependence": "common"})
    return plan


def _compare(arguments: argparse.Namespace) -> str:
    (frame, layout), options = _load(arguments), given(arguments, MODEL)
    names = arguments.models or []
    table = None if names == ["huggins"] else tabulate(arguments.formula, frame, **layout)
    plan = (
        _default_plan(table, options)
        if table is not None and not names
        else {name: (name, {}) for name in names}
    )
    accepted = {label: _accepted(MODELS[name], options) for label, (name, _) in plan.items()}
    _refuse_unused(
        options, {key for keywords in accepted.values() for key in keywords}, "any model compared"
    )
    fits = {}
    for label, (name, fixed) in shown(plan.items(), len(plan), "Models"):
        keywords = accepted[label] | fixed
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            if name == "huggins":
                fits[label] = api.huggins(arguments.formula, frame, **layout, **keywords).fit()
            else:
                fits[label] = MODELS[name](table, **keywords).fit()
        for warning in caught:
            warnings.warn(f"{label}: {warning.message}", warning.category, stacklevel=1)
    return output.render_comparison(
        compare(fits, arguments.alpha, arguments.by), fits, arguments.format, arguments.alpha
    )


def _report(kind: str, message: Any) -> None:
    print(f"capturerecap: {kind}: {as_flags(message)}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command.

    Parameters
    ----------
    argv : sequence of str, optional
        The arguments; by default those of the process.

    Returns
    -------
    int
        0 on success, and 1 for a mistake in the data or options.
    """
    arguments = build_parser().parse_args(argv)
    text = problem = None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            text = _fit(arguments) if arguments.command == "fit" else _compare(arguments)
        except OSError as error:
            problem = f"Cannot read {error.filename or arguments.file}: {error.strerror or error}."
        except (ValueError, ImportError) as error:
            problem = str(error)
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        _report("warning", message)
    if problem is not None:
        _report("error", problem)
        return 1
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        print(text, flush=True)
    except BrokenPipeError:
        # The reader, such as head, has had enough; stop Python complaining at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return 0
