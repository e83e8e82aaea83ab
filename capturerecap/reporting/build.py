"""Make a report: read the data, fit the models, and put the sections together."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

from capturerecap.base.analysis import By
from capturerecap.base.quantities.denominators import Denominators
from capturerecap.base.quantities.standard import Standard
from capturerecap.base.results import PopulationResults
from capturerecap.comparison import Fitted, Maker, fit_plan, from_formula
from capturerecap.data.arguments import Data
from capturerecap.data.survey import refuse_weights
from capturerecap.data.table import Table
from capturerecap.data.tabulation import tabulate
from capturerecap.exceptions import DataError, DataWarning
from capturerecap.model_choice import Models, Plan, accepted_by, plan_of
from capturerecap.notes import Kind, Note, collected, warn
from capturerecap.progress import with_progress
from capturerecap.reporting import answer, sections
from capturerecap.reporting.code import Source, code_for
from capturerecap.reporting.figures import require_matplotlib
from capturerecap.reporting.findings import (
    Findings,
    favoured_label,
    label_for_sparse_strata,
    named_label,
    plan_of_report,
)
from capturerecap.reporting.markup import Html, element, paragraph
from capturerecap.reporting.methods import for_the_analyst
from capturerecap.reporting.page import Report
from capturerecap.reporting.request import Request

_TITLE = "Estimated population size"
_OWN_FIT = "The author's model"


def _on_table(table: Table | None) -> Maker:
    return lambda model, keywords: model(table, **keywords)


def _of_data(data: Any, source: Source, request: Request) -> Findings:
    named = None if request.models is None else plan_of(request.models)
    table, one_register, make = data, False, _on_table(data)
    if source.formula is not None:
        layout = {"eval_env": 0, **source.layout}
        table, one_register, make = from_formula(source.formula, data, layout, named)
    options = request.options
    plan = named or plan_of_report(table, options)
    for name in plan.unused(options):
        raise ValueError(f"{name}= applies to none of the models for these data. Drop it.")
    first = next(iter(plan.models)) if named else named_label(plan, options)
    fitted = fit_plan(plan, options, make, "list")
    if not fitted.fits:
        label = first or next(iter(plan.models))
        raise DataError(f"No model could be fitted. {label} could not, as {plan.skipped[label]}.")
    if first in fitted.labels:
        own = fitted.labels[str(first)]
        return Findings(request, table, one_register, fitted, plan.skipped, own, own)
    usual = favoured_label(fitted)
    other = None if named or table is None else label_for_sparse_strata(table, fitted, usual)
    if first is not None:
        finding = f"{other or usual} leads in place of {first}, as {plan.skipped[first]}."
        warn(Note(Kind.METHOD, finding, category=DataWarning))
    return Findings(
        request, table, one_register, fitted, plan.skipped, other or usual, first, other is not None
    )


def _of_results(results: PopulationResults, request: Request) -> Findings:
    """Lead with the user's fit, beside the models that suit its table if it has one."""
    analysis = results.analysis
    table = results.model.history_table()
    one_register = len(results.model.lists) == 1 or (
        table is not None and table.register is not None
    )
    # A survey's regression keeps only the weighted counts, which no other model can take.
    if one_register or (table is not None and table.is_plain and not analysis.have_likelihood):
        table = None
    plan = Plan({}, {})
    if table is not None:
        plan = (
            plan_of_report(table, request.options)
            if request.models is None
            else plan_of(request.models)
        )
    for name in [
        *plan.unused(request.options),
        *["models"] * (table is None and bool(request.models)),
    ]:
        raise ValueError(f"{name}= applies to none of the models for these data. Drop it.")
    unbounded = analysis.unbounded_note(analysis.default_population, 0.05)
    warned = [note for note in (*results.structured_notes, unbounded) if note and note.category]
    fitted = Fitted({_OWN_FIT: results}, {_OWN_FIT: warned}, {_OWN_FIT: _OWN_FIT})
    fitted.add(fit_plan(plan, request.options, _on_table(table), "list"))
    return Findings(request, table, one_register, fitted, plan.skipped, _OWN_FIT, _OWN_FIT)


def _page(findings: Findings, source: Source, remarks: Sequence[Note]) -> Report:
    layout = {name: value for name, value in source.layout.items() if name != "eval_env"}
    code = code_for(findings, source._replace(layout=layout))
    rates, min_count = findings.rates, findings.request.min_count
    parts: dict[str, Callable[[], Iterable[Html]]] = {
        "The answer": lambda: answer.the_answer(findings)
    }
    if rates is not None:
        parts["Rates"] = lambda: answer.the_rates(findings, rates)
    parts["The data"] = lambda: sections.the_data(findings, remarks)
    parts["The models"] = lambda: sections.the_models(findings)
    if findings.table is not None and len(findings.table.lists) == 2:
        parts["If the lists are not independent"] = lambda: sections.the_sensitivity(findings)
    elif findings.table is not None:
        parts["A test on these lists"] = lambda: sections.the_backtest(findings)
    parts["For the analyst"] = lambda: for_the_analyst(findings, remarks, code)
    parts["Further tables"] = lambda: answer.the_long_tables(findings)
    body = []
    for heading, make in with_progress(parts.items(), len(parts), "Sections of the report"):
        if content := list(make()):
            body.append(element("section", element("h2", heading), *content))
    if min_count is not None:
        text = (
            f"Counts from 1 to {min_count - 1:,} are withheld from this page, with the estimates "
            "that would reveal them. That is no guarantee against disclosure: such a count may "
            "still be worked out from the totals, or from other sources."
        )
        body.insert(1, paragraph(text, "note"))
    return Report(findings.request.title or _TITLE, "\n".join(body), answer.answer(findings), code)


def build_report(load: Callable[[], tuple[Any, Source]], request: Request) -> Report:
    """Do the work of `report`. `load` returns the data, and its warnings go on the page too."""
    require_matplotlib()
    with collected() as notes:
        data, source = load()
        if source.results is None:
            findings = _of_data(data, source, request)
        else:
            findings = _of_results(source.results, request)
    given = list(dict.fromkeys(notes))
    for note in given:
        warn(note)
    if request.is_withheld(findings.lead.nobs):
        raise DataError("Fewer than min_count= were observed in all, so nothing can be shown.")
    remarks = [
        note for note in given if note.category is DataWarning and note.kind is not Kind.METHOD
    ]
    return _page(findings, source, remarks)


def report(
    formula: str | Table | PopulationResults,
    data: Data | None = None,
    *,
    models: Models | None = None,
    alpha: float = 0.05,
    by: By = None,
    systematic_sd: float | None = None,
    title: str | None = None,
    denominators: Denominators | None = None,
    standard: Standard | None = None,
    per: float | None = None,
    trend: str | None = None,
    min_count: int | None = None,
    **keywords: Any,
) -> Report:
    """Do the whole analysis, and set it out on one page for a reader who is no statistician.

    The page has the total, each list's completeness, any groups and rates, the data as they were
    understood, the suitable models, a check of the assumption, and the methods with code. It
    holds counts and no individual's row, and loads nothing from elsewhere. It needs matplotlib
    (the ``plot`` extra).

    Parameters
    ----------
    formula : str, Table or results
        As in `tabulate`, or ``"times(column) ~ ..."`` for one register; or a table; or a fit of
        your own, which then gives the answer.
    data : DataFrame
        With a formula.
    models : list or dict, optional
        As in `compare`. The first gives the answer. By default the suitable models are chosen, and
        the answer is from the one that did best on real lists.
    alpha, by, systematic_sd
        As in ``get_population``.
    title : str, optional
        The page's heading.
    denominators, standard, per
        As in ``get_rate``, for a section of rates. By default they are for each 100,000.
    trend : str, optional
        The factor along which the rates have a trend. By default it is any that looks like a year.
    min_count : int, optional
        Keep smaller counts off the page, its figures and its code. That is no guarantee against
        disclosure.
    **keywords
        Those of `tabulate`, and those of the models. An assumption, such as ``independent=``,
        ``phi=`` or ``interactions=``, makes its model give the answer.

    Returns
    -------
    Report

    Examples
    --------
    >>> import capturerecap as cr
    >>> page = cr.report("~ stratum", cr.datasets.child_deaths(), independent="Female")
    >>> print(page.answer)
    The lists hold 386 different individuals. The total, with those who were missed, is
    estimated at 544 (95% interval 446 to 777) by a model that assumes that list 1 covers ...
    """
    refuse_weights(keywords)
    layout = accepted_by(tabulate, keywords)
    options = {name: value for name, value in keywords.items() if name not in layout}
    if not isinstance(formula, Table | PopulationResults):
        loaded: tuple[Any, Source] = data, Source(formula, layout)
    elif data is not None or layout:
        raise TypeError(
            f"{next(iter(layout), 'data')}= goes with a formula. A table or a fit has been counted "
            "already."
        )
    else:
        loaded = formula, Source(results=None if isinstance(formula, Table) else formula)
    request = Request(
        options,
        models,
        alpha,
        by,
        systematic_sd,
        title,
        denominators,
        standard,
        per,
        trend,
        min_count,
    )
    return build_report(lambda: loaded, request)
