"""Run the command: results to standard output, warnings and errors to standard error."""

import argparse
import contextlib
import io
import os
import sys
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import capturerecap._core as _core  # noqa: F401

import pandas as pd

from capturerecap.backtesting import backtest
from capturerecap.base.compare import side_by_side
from capturerecap.base.registry import all_models
from capturerecap.cli import output, quantities
from capturerecap.cli.advice import as_flags
from capturerecap.cli.arguments import (
    BACKTEST,
    COVERAGE,
    DATA,
    FILE,
    FIT,
    MODEL,
    REPORT,
    flag,
)
from capturerecap.cli.keywords import given, sampling
from capturerecap.comparison import fit_plan, from_formula
from capturerecap.data.survey import MERGED_SPELLINGS
from capturerecap.data.tabulation import tabulate
from capturerecap.exceptions import DataError, NotAvailable
from capturerecap.io.reader import COUNTS, ReadOptions, read_with_row_numbers
from capturerecap.model_choice import accepted_by, plan_for, plan_of
from capturerecap.notes import Kind, Note, collected, warn
from capturerecap.reporting.build import build_report
from capturerecap.reporting.code import Source, call
from capturerecap.reporting.request import Request
from capturerecap.writing import write_whole

# The key in a frame's attrs for the columns that were read as text.
_KEPT_AS_TEXT = "capturerecap.text"


def _refuse_unused(options: dict[str, Any], used: Any, what: str) -> None:
    for name in options:
        if name not in used:
            raise ValueError(
                f"{flag(name)} does not apply to {what}. Drop it, or choose another model."
            )


def _refuse_gaps(model: Any, layout: dict[str, Any], what: str) -> None:
    gaps: dict[str, Any] = {
        name: layout[name] for name in ("coarse", "absent", "conflicts", "rounds") if name in layout
    }
    _refuse_unused(gaps, accepted_by(model.from_formula, gaps), what)


def _read(file: str, arguments: argparse.Namespace, **options: Any) -> pd.DataFrame:
    """Read one file of a fit. The labels of a design stay apart, even if they are one number."""
    frame = read_with_row_numbers(file, ReadOptions(**options))
    design = [*(arguments.strata or ()), *(arguments.clusters or ())]
    merged = [name for name in design if name in frame.attrs.get(MERGED_SPELLINGS, ())]
    if merged:
        options["text"] = [*options.get("text", ()), *merged]
        frame = read_with_row_numbers(file, ReadOptions(**options))
    frame.attrs[_KEPT_AS_TEXT] = options.get("text", [])
    return frame


def _read_first(arguments: argparse.Namespace) -> pd.DataFrame:
    """Read the main file, keeping its identifiers as text."""
    options = given(arguments, FILE)
    if arguments.id is not None:
        # If the column is absent, it is for --id to say so, not --text.
        with contextlib.suppress(DataError):
            with_id: dict[str, Any] = options | {"text": [*options.get("text", ()), *arguments.id]}
            return _read(arguments.file, arguments, **with_id)
    return _read(arguments.file, arguments, **options)


def _read_other(arguments: argparse.Namespace, name: str, sheet: str | None) -> pd.DataFrame:
    """Read a further file as the main one was, as far as it has the same columns."""
    file, first = getattr(arguments, name), given(arguments, FILE)
    options: dict[str, Any] = {
        key: first[key] for key in ("encoding", "sep", "decimal") if key in first
    }
    labels = arguments.labels is not False
    try:
        frame = _read(file, arguments, sheet=sheet, **options, labels=labels)
    except DataError as error:
        raise DataError(f"In {file}: {str(error).replace('sheet=', f'{name}_sheet=')}") from None
    for key in ("text", "labels"):
        if first.get(key):
            options[key] = [column for column in first[key] if column in frame.columns]
    if options.keys() & {"text", "labels"}:
        return _read(file, arguments, sheet=sheet, **{"labels": labels} | options)
    return frame


def _load(arguments: argparse.Namespace) -> tuple[pd.DataFrame, dict[str, Any]]:
    frame, options = _read_first(arguments), given(arguments, DATA)
    if COUNTS in frame.attrs and "id" not in options:
        options.setdefault("freq_weights", frame.attrs[COUNTS])
    return frame, options | sampling(arguments) | {"eval_env": {}}


def _beside_the_table(text: str) -> None:
    """Give a note as a warning, since a bare table has no room for it."""
    warn(Note(Kind.OTHER, text, category=UserWarning))


def _fit(arguments: argparse.Namespace) -> str:
    model, options, settings = (
        all_models()[arguments.model],
        given(arguments, MODEL),
        given(arguments, FIT),
    )
    options |= {name: settings.pop(name) for name in accepted_by(model, settings)}
    _refuse_unused(options, accepted_by(model, options), f"--model {arguments.model}")
    fit_keywords = [name for method in model.methods.values() for name in method.keywords]
    quantities.check_flags(arguments)
    _refuse_unused(settings, ("method", "maxiter", *fit_keywords), f"--model {arguments.model}")
    files = given(arguments, COVERAGE)
    sheets = {
        name: files.pop(f"{name}_sheet", None) for name in ("e_sample", "census") if name in files
    }
    _refuse_unused(files, accepted_by(model.from_formula, files), f"--model {arguments.model}")
    frame, layout = _load(arguments)
    files |= {name: _read_other(arguments, name, sheet) for name, sheet in sheets.items()}
    _refuse_gaps(model, layout, f"--model {arguments.model}")
    layout |= files
    denominators = None
    if arguments.denominators is not None:
        denominators = _read_other(arguments, "denominators", arguments.denominators_sheet)
    results = model.from_formula(arguments.formula, frame, **layout, **options).fit(**settings)
    derived = quantities.derive(results, arguments, denominators)
    if arguments.format == "csv":
        for note in results.notes:
            _beside_the_table(note)
    return output.render_fit(
        results,
        arguments.format,
        arguments.alpha,
        arguments.interval,
        arguments.by,
        arguments.systematic_sd,
        derived,
    )


def _compare(arguments: argparse.Namespace) -> str:
    (frame, layout), options = _load(arguments), given(arguments, MODEL)
    named = plan_of(list(dict.fromkeys(arguments.models))) if arguments.models else None
    table, _, make = from_formula(arguments.formula, frame, layout, named)
    plan = named or plan_for(table, options)
    _refuse_unused(options, options.keys() - plan.unused(options), "any model compared")
    fitted = fit_plan(plan, options, make, "raise" if named else "skip")
    fitted.warn_once()
    fits = fitted.fits
    skipped = [as_flags(f"Skipped: {name}, as {why}.") for name, why in plan.skipped.items()]
    if arguments.format == "csv":
        for note in skipped:
            _beside_the_table(note)
    found = side_by_side(
        fits, arguments.alpha, arguments.by, arguments.interval, arguments.systematic_sd
    )
    return output.render_comparison(found, fits, arguments.format, arguments.alpha, skipped)


def _options_beside_alpha(arguments: argparse.Namespace) -> dict[str, Any]:
    """Return the models' keywords, for a function whose own ``alpha`` is its intervals' level."""
    options = given(arguments, MODEL)
    _refuse_unused(options, options.keys() - {"alpha"}, "this command, only to fit and compare")
    return options


def _backtest(arguments: argparse.Namespace) -> str:
    lists, named = 2 if arguments.pairs else None, arguments.lists or []
    if len(named) == 1 and named[0].isdigit():
        if arguments.pairs:
            raise ValueError("--pairs is the same as --lists 2. Give one of them.")
        lists, arguments.lists = int(named[0]), None
    frame, layout = _load(arguments)
    found = backtest(
        tabulate(arguments.formula, frame, **layout),
        arguments.models and list(dict.fromkeys(arguments.models)),
        lists,
        alpha=arguments.alpha,
        method=arguments.interval,
        systematic_sd=arguments.systematic_sd,
        **given(arguments, BACKTEST),
        **_options_beside_alpha(arguments),
    )
    if arguments.format == "csv":
        for note in found.notes:
            _beside_the_table(note)
    return output.render_backtest(found, arguments.format)


@contextlib.contextmanager
def _writing(target: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise ValueError(f"Cannot write {target}: {error.strerror}.") from None


def _report(arguments: argparse.Namespace) -> str:
    def load() -> tuple[pd.DataFrame, Source]:
        frame, layout = _load(arguments)
        reading = given(arguments, FILE)
        if frame.attrs[_KEPT_AS_TEXT]:
            reading["text"] = frame.attrs[_KEPT_AS_TEXT]
        loading = call("data = cr.read", repr(Path(arguments.file).name), **reading)
        return frame, Source(arguments.formula, layout, loading)

    page_options = given(arguments, REPORT)
    sheet = page_options.pop("denominators_sheet", None)
    if "denominators" in page_options:
        page_options["denominators"] = _read_other(arguments, "denominators", sheet)
    elif sheet is not None:
        raise ValueError("--denominators-sheet needs --denominators.")
    request = Request(
        _options_beside_alpha(arguments),
        arguments.models and list(dict.fromkeys(arguments.models)),
        arguments.alpha,
        arguments.by,
        arguments.systematic_sd,
        **page_options,
    )
    page = build_report(load, request)
    if arguments.output is None:
        # The page declares UTF-8, whatever the terminal's encoding is.
        return page.as_html().encode("ascii", "xmlcharrefreplace").decode()
    with _writing(arguments.output):
        page.save(arguments.output)
    return textwrap.fill(page.answer, 100) + f"\nThe report is in {arguments.output}."


_COMMANDS = {"fit": _fit, "compare": _compare, "backtest": _backtest, "report": _report}


def _refuse_to_overwrite_data(arguments: argparse.Namespace) -> None:
    target = Path(arguments.output).expanduser()
    for name in ("file", "e_sample", "census", "denominators"):
        file = getattr(arguments, name, None)
        if file is not None and target.exists() and target.samefile(Path(file).expanduser()):
            raise ValueError("--output is the data's own file. Choose another name.")


def _carry_out(arguments: argparse.Namespace) -> str | None:
    """Run the subcommand, and return what is for standard output."""
    if arguments.output is not None:
        _refuse_to_overwrite_data(arguments)
    text = _COMMANDS[arguments.command](arguments)
    if arguments.output is None or arguments.command == "report":
        return text
    with _writing(arguments.output):
        write_whole(arguments.output, f"{text}\n".encode())
    return None


def _set_encoding(stream: object) -> None:
    """Write UTF-8 to a file or a pipe, whatever the locale. A terminal keeps its own encoding."""
    if isinstance(stream, io.TextIOWrapper):
        stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="backslashreplace")


def _tell(kind: str, message: Any) -> None:
    print(f"capturerecap: {kind}: {as_flags(message)}", file=sys.stderr)


def run(arguments: argparse.Namespace) -> int:
    """Carry out a parsed command, and return its exit status."""
    text = problem = None
    _set_encoding(sys.stdout)
    _set_encoding(sys.stderr)
    with collected() as notes:
        try:
            text = _carry_out(arguments)
        except OSError as error:
            problem = f"Cannot read {error.filename or arguments.file}: {error.strerror or error}."
        except (ValueError, ImportError, NotAvailable) as error:
            problem = str(error)
    for message in dict.fromkeys(map(str, notes)):
        _tell("warning", message)
    if problem is not None:
        _tell("error", problem)
        return 1
    if text is None:
        return 0
    try:
        print(text, flush=True)
    except OSError as error:
        # Keep Python from trying again, and reporting it, at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        # A reader such as head closes the pipe when it has enough, which is no failure.
        if not isinstance(error, BrokenPipeError):
            _tell("error", f"Cannot write the output: {error.strerror}.")
            return 1
    return 0
