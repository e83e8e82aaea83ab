"""Make a report: read the data, fit the models, and put the sections together."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from capturerecap.base.analysis import By
from capturerecap.base.real_lists import EMPIRICAL, check_systematic_sd
from capturerecap.comparison import Maker, fit_plan, from_formula
from capturerecap.data.arguments import Data
from capturerecap.data.survey import refuse_weights
from capturerecap.data.table import Table
from capturerecap.data.tabulation import tabulate
from capturerecap.exceptions import DataError, DataWarning
from capturerecap.intervals.request import normal_quantile
from capturerecap.model_choice import Models, accepted_by, plan_of
from capturerecap.notes import Kind, Note, collected, warn
from capturerecap.progress import with_progress
from capturerecap.reporting import sections
from capturerecap.reporting.code import Source, code_for
from capturerecap.reporting.figures import require_matplotlib
from capturerecap.reporting.findings import Findings, named_label, plan_of_report
from capturerecap.reporting.markup import Html, element
from capturerecap.reporting.methods import the_methods
from capturerecap.reporting.page import Report

_TITLE = "Estimated population size"


def _analysed(
    data: Any,
    source: Source,
    models: Models | None,
    options: Mapping[str, Any],
    **settings: Any,
) -> Findings:
    named = None if models is None else plan_of(models)
    make: Maker
    if source.formula is None:
        table, one_register = data, False

        def make(model: Any, keywords: dict[str, Any]) -> object:
            return model(data, **keywords)
    else:
        layout = {"eval_env": 0, **source.layout}
        table, one_register, make = from_formula(source.formula, data, layout, named)
    plan = named or plan_of_report(table, options)
    for name in plan.unused(options):
        raise ValueError(f"{name}= applies to none of the models for these data. Drop it.")
    first = next(iter(plan.models)) if named else named_label(plan, options)
    fitted = fit_plan(plan, options, make, "list")
    if not fitted.fits:
        label = first or next(iter(plan.models))
        raise DataError(f"No model could be fitted. {label} could not, as {plan.skipped[label]}.")
    return Findings(table, one_register, fitted, plan.skipped, first, models, options, **settings)


def _page(findings: Findings, source: Source, remarks: Sequence[Note], title: str) -> Report:
    def code() -> str:
        layout = {name: value for name, value in source.layout.items() if name != "eval_env"}
        return code_for(findings, source._replace(layout=layout))

    parts: dict[str, Callable[[], Iterable[Html]]] = {
        "The answer": lambda: sections.the_answer(findings),
        "The data": lambda: sections.the_data(findings, remarks),
        "The models": lambda: sections.the_models(findings),
    }
    if findings.table is not None and len(findings.table.lists) == 2:
        parts["If the lists are not independent"] = lambda: sections.the_sensitivity(findings)
    elif findings.table is not None:
        parts["A test on these lists"] = lambda: sections.the_backtest(findings)
    parts["Methods"] = lambda: the_methods(findings, code())
    body = [
        element("section", element("h2", heading), *content())
        for heading, content in with_progress(parts.items(), len(parts), "Sections of the report")
    ]
    return Report(title, "\n".join(body), sections.answer(findings), code())


def build_report(
    load: Callable[[], tuple[Any, Source]],
    options: Mapping[str, Any],
    models: Models | None,
    alpha: float,
    by: By,
    systematic_sd: float | None,
    title: str | None,
) -> Report:
    """Do the work of `report`. `load` returns the data, and its warnings go on the page too."""
    require_matplotlib()
    normal_quantile(alpha)
    check_systematic_sd(EMPIRICAL, systematic_sd)
    with collected() as notes:
        data, source = load()
        findings = _analysed(
            data, source, models, options, alpha=alpha, by=by, systematic_sd=systematic_sd
        )
    given = list(dict.fromkeys(notes))
    for note in given:
        warn(note)
    if findings.named not in (None, findings.label):
        reason = findings.skipped[str(findings.named)]
        warn(
            Note(
                Kind.METHOD,
                f"{findings.label} leads in place of {findings.named}, as {reason}.",
                category=DataWarning,
            )
        )
    remarks = [note for note in given if note.category is DataWarning]
    return _page(findings, source, remarks, title or _TITLE)


def report(
    formula: str | Table,
    data: Data | None = None,
    *,
    models: Models | None = None,
    alpha: float = 0.05,
    by: By = None,
    systematic_sd: float | None = None,
    title: str | None = None,
    **keywords: Any,
) -> Report:
    """Do the whole analysis, and set it out on one page for a reader who is no statistician.

    The page has the answer, the data as they were understood, the suitable models, a check of the
    assumption, and the methods with code. It holds counts and no individual's row, and loads
    nothing from elsewhere. It needs matplotlib (the ``plot`` extra).

    Parameters
    ----------
    formula : str or Table
        As in `tabulate`, or ``"times(column) ~ ..."`` for one register; or a table.
    data : DataFrame
        With a formula.
    models : list or dict, optional
        As in `compare`. The first gives the answer. By default the suitable models are chosen, and
        the answer is from the one that did best on real lists.
    alpha, by, systematic_sd
        As in ``get_population``.
    title : str, optional
        The page's heading.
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
    loaded: tuple[Any, Source]
    if not isinstance(formula, Table):
        loaded = data, Source(formula, layout)
    elif data is not None or layout:
        raise TypeError(
            f"{next(iter(layout), 'data')}= goes with a formula. A table has been counted already."
        )
    else:
        loaded = formula, Source()
    return build_report(lambda: loaded, options, models, alpha, by, systematic_sd, title)
