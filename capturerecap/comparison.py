"""Fit several models to a table, and set them side by side."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Literal, NamedTuple

from capturerecap.base.analysis import By
from capturerecap.base.compare import Comparison, side_by_side
from capturerecap.base.results import IntervalName, PopulationResults
from capturerecap.base.table_model import TableModel
from capturerecap.data.table import Table
from capturerecap.data.tabulation import of_one_register, tabulate
from capturerecap.messages import counted, listing
from capturerecap.model_choice import Models, Plan, accepted_by, plan_for, plan_of
from capturerecap.notes import Kind, Note, collected, warn
from capturerecap.progress import with_progress

#: ``make(model, keywords)`` sets one model up on the data.
Maker = Callable[[Any, dict[str, Any]], object]


class Fitted(NamedTuple):
    """The fits of a plan by label, and the warnings that each gave."""

    fits: dict[str, PopulationResults]
    warnings: dict[str, list[Note]]
    #: Each fit's label, by its name in the plan. A label adds what was chosen from the data.
    labels: dict[str, str]

    def add(self, other: "Fitted") -> None:
        """Take in the fits of another plan."""
        self.fits.update(other.fits)
        self.warnings.update(other.warnings)
        self.labels.update(other.labels)

    def warn_once(self) -> None:
        """Give one warning for all the fits. It is of every category that any of them gave."""
        warned = {label: own for label, own in self.warnings.items() if own}
        notes = [note for own in warned.values() for note in own]
        if len(notes) == 1:
            (label,) = warned
            warn(replace(notes[0], finding=f"{label}: {notes[0].finding}"))
        elif notes:
            finding = (
                f"{len(warned)} of the {counted(len(self.fits), 'model')} gave warnings: "
                f"{listing(warned, 8)}."
            )
            remedy = "They are in the comparison's notes."
            warn(Note(Kind.OTHER, finding, remedy, _of_every_category(notes)))


def _of_every_category(notes: list[Note]) -> type[Warning]:
    """Return a category that a filter for any of the notes' categories would match."""
    given = list(dict.fromkeys(note.category for note in notes if note.category))
    narrowest = [own for own in given if not any(own in other.__mro__[1:] for other in given)]
    return narrowest[0] if len(narrowest) == 1 else type("ModelWarning", tuple(narrowest), {})


def fit_plan(
    plan: Plan, options: Mapping[str, Any], make: Maker, refusals: Literal["raise", "skip", "list"]
) -> Fitted:
    """Fit each model, keeping the warnings that are among its notes.

    A model that refuses the data joins those skipped, unless `refusals` is "raise". With "skip" the
    first model, and one that takes an option of the user's, must still fit.
    """
    found = Fitted({}, {}, {})
    about_the_data: list[Note] = []
    for name, choice in with_progress(plan.models.items(), len(plan.models), "Models"):
        label = f"{name} ({choice.detail})" if choice.detail else name
        with collected() as given:
            try:
                fit = choice.results_of(make(choice.model, choice.options(options)))
            except ValueError as error:
                is_needed = not found.fits or accepted_by(choice.model, options)
                if refusals == "raise" or (refusals == "skip" and is_needed):
                    raise
                plan.skipped[label] = f"it refused the data ({error})"
                continue
        unbounded = fit.analysis.unbounded_note(fit.analysis.default_population, 0.05)
        own = {*fit.structured_notes, unbounded}
        found.fits[label] = fit
        found.labels[name] = label
        found.warnings[label] = [note for note in given if note in own]
        about_the_data += [note for note in given if note not in own]
    # Every model may have read the data for itself.
    for note in dict.fromkeys(about_the_data):
        warn(note)
    return found


def from_formula(
    formula: str, data: Any, layout: dict[str, Any], plan: Plan | None
) -> tuple[Table | None, bool, Maker]:
    """Tabulate the data, unless they are one register or `plan` has only regressions.

    Also tells whether they are one register, and returns what sets a model up: on that table if
    it can, and otherwise on the rows.
    """

    def takes_rows(model: Any) -> bool:
        return isinstance(model, type) and not issubclass(model, TableModel)

    one_register, data = of_one_register(formula, data, layout)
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

    return table, one_register, make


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
