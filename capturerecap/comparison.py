"""Fit several models to a table, and set them side by side."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any, Literal, NamedTuple

from capturerecap.base.analysis import By
from capturerecap.base.compare import Comparison, side_by_side
from capturerecap.base.results import IntervalName, PopulationResults
from capturerecap.base.table_model import TableModel
from capturerecap.data.formula.parsing import Formula
from capturerecap.data.table import Table
from capturerecap.data.tabulation import tabulate
from capturerecap.exceptions import outside_caller, warn
from capturerecap.messages import counted, listing
from capturerecap.model_choice import Models, Plan, accepted_by, plan_for, plan_of
from capturerecap.progress import with_progress

#: ``make(model, keywords)`` sets one model up on the data.
Maker = Callable[[Any, dict[str, Any]], object]


class Fitted(NamedTuple):
    """The fits of a plan by label, and the warnings that each gave."""

    fits: dict[str, PopulationResults]
    warnings: dict[str, list[Warning]]

    def warn_once(self) -> None:
        """Give one warning for all the fits. It is of every category that any of them gave."""
        warned = {label: own for label, own in self.warnings.items() if own}
        if not warned:
            return
        kinds = list(dict.fromkeys(type(each) for own in warned.values() for each in own))
        kinds = [kind for kind in kinds if not any(kind in other.__mro__[1:] for other in kinds)]
        category = kinds[0] if len(kinds) == 1 else type("ModelWarning", tuple(kinds), {})
        if sum(map(len, warned.values())) == 1:
            ((label, (only,)),) = warned.items()
            warn(f"{label}: {only}", category)
        else:
            warn(
                f"{len(warned)} of the {counted(len(self.fits), 'model')} gave warnings: "
                f"{listing(warned, 8)}. They are in the comparison's notes.",
                category,
            )


def fit_plan(
    plan: Plan, options: Mapping[str, Any], make: Maker, refusals: Literal["raise", "skip", "list"]
) -> Fitted:
    """Fit each model, keeping the warnings that are among its notes.

    A model that refuses the data joins those skipped, unless `refusals` is "raise". With "skip" the
    first model, and one that takes an option of the user's, must still fit.
    """
    found, others = Fitted({}, {}), dict[str, Warning]()
    for label, choice in with_progress(plan.models.items(), len(plan.models), "Models"):
        label = f"{label} ({choice.detail})" if choice.detail else label
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                fit = choice.results_of(make(choice.model, choice.options(options)))
            except ValueError as error:
                is_needed = not found.fits or accepted_by(choice.model, options)
                if refusals == "raise" or (refusals == "skip" and is_needed):
                    raise
                plan.skipped[label] = f"it refused the data ({error})"
                continue
        notes = {*fit.notes, fit.analysis.unbounded_note(fit.analysis.default_population, 0.05)}
        given = [each.message for each in caught if isinstance(each.message, Warning)]
        found.fits[label], found.warnings[label] = fit, [x for x in given if str(x) in notes]
        others |= {str(each): each for each in given if str(each) not in notes}
    # These are about the data, which every model may have read for itself.
    for warning in others.values():
        warnings.warn(warning, stacklevel=outside_caller()[1])
    return found


def from_formula(
    formula: str, data: Any, layout: dict[str, Any], plan: Plan | None
) -> tuple[Table | None, Maker]:
    """Tabulate the data, unless they are one register or `plan` has only regressions.

    Also returns what sets a model up: on that table if it can, and otherwise on the rows.
    """

    def takes_rows(model: Any) -> bool:
        return isinstance(model, type) and not issubclass(model, TableModel)

    one_register = Formula.parse(formula, layout["eval_env"]).layout == "times"
    only_rows = plan is not None and all(takes_rows(own.model) for own in plan.models.values())
    table = None if one_register or only_rows else tabulate(formula, data, **layout)

    def make(model: Any, keywords: dict[str, Any]) -> object:
        if table is not None and (plan is None or not takes_rows(model)):
            return model(table, **keywords)
        for name in {"coarse", "absent"} & layout.keys() - accepted_by(
            model.from_formula, layout
        ).keys():
            raise ValueError(f"{name}= does not apply to {model.__name__}. Drop it.")
        return model.from_formula(formula, data, **layout, **keywords)

    return table, make


def compare(
    fits: Mapping[str, PopulationResults] | Table,
    alpha: float = 0.05,
    by: By = None,
    *,
    models: Models | None = None,
    method: IntervalName | None = None,
    systematic_sd: float | None = None,
    **options: Any,
) -> Comparison:
    """Put several fits side by side.

    Models that fit two lists equally well can give very different sizes, and AIC
    cannot choose between them: the spread of the estimates is the finding.

    Parameters
    ----------
    fits : dict or Table
        Results, by the name each is to have. Given a table, models that suit it are chosen and
        fitted, and the frame's ``attrs["skipped"]`` says which were not, and why.
    alpha, by, method, systematic_sd
        As in ``get_population``.
    models : list or dict, optional
        With a table, the models to fit. Each is a name such as ``"chapman"``, a class, a fit
        whose options are to be repeated, or a function that turns a table into a model or results.
    **options
        With a table, keywords for the models, such as ``independent=``.

    Returns
    -------
    Comparison
        A DataFrame indexed by model and stratum, with the columns of ``population``, the kind of
        ``interval``, the model's ``notes`` and warnings, and for maximum likelihood fits ``llf``,
        ``aic``, ``bic`` and the kind of ``likelihood``. Only criteria with the same entry there
        compare: fits to different strata are marked as of different tables.

    Examples
    --------
    >>> import capturerecap as cr
    >>> table = cr.Table(17, 38, 82)
    >>> fits = {"Petersen": cr.Petersen(table).fit(), "phi = 2": cr.Mtb(table, phi=2).fit()}
    >>> cr.compare(fits)[["estimate", "lower", "upper"]].round()
                      estimate  lower  upper
    model    stratum
    Petersen Total       320.0  230.0  501.0
    phi = 2  Total       586.0  409.0  919.0
    """
    if not isinstance(fits, Table):
        for name in [*options, *(() if models is None else ["models"])]:
            raise TypeError(f"{name}= is for the models that compare chooses when given a Table.")
        return side_by_side(fits, alpha, by, method, systematic_sd)
    plan = plan_for(fits, options) if models is None else plan_of(models)
    for name in plan.unused(options):
        raise ValueError(f"{name}= applies to none of the models for this table. Drop it.")
    refusals: Literal["skip", "raise"] = "skip" if models is None else "raise"
    fitted = fit_plan(plan, options, lambda model, own: model(fits, **own), refusals)
    fitted.warn_once()
    frame = side_by_side(fitted.fits, alpha, by, method, systematic_sd)
    frame.attrs["skipped"] = plan.skipped
    return frame
