"""Fit several models to a table, and set them side by side."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

from capturerecap.base.analysis import By
from capturerecap.base.compare import side_by_side
from capturerecap.base.results import IntervalName, PopulationResults
from capturerecap.data.table import Table
from capturerecap.exceptions import warn
from capturerecap.model_choice import Models, Plan, accepted_by, plan_for, plan_of
from capturerecap.progress import with_progress


def fit_plan(
    plan: Plan,
    options: Mapping[str, Any],
    make: Callable[[Any, dict[str, Any]], object],
    strict: bool = False,
) -> dict[str, PopulationResults]:
    """Fit each model that `make(model, keywords)` sets up, putting its label on its warnings.

    Unless `strict`, one that refuses the data joins those skipped.
    """
    fits = {}
    for label, choice in with_progress(plan.models.items(), len(plan.models), "Models"):
        label = f"{label} ({choice.detail})" if choice.detail else label
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                fits[label] = choice.results_of(make(choice.model, choice.options(options)))
            except ValueError as error:
                if strict or not fits or accepted_by(choice.model, options):
                    raise
                plan.skipped[label] = f"it refused the data ({error})"
        for warning in caught:
            warn(f"{label}: {warning.message}", warning.category)
    return fits


def compare(
    fits: Mapping[str, PopulationResults] | Table,
    alpha: float = 0.05,
    by: By = None,
    *,
    models: Models | None = None,
    method: IntervalName | None = None,
    systematic_sd: float | None = None,
    **options: Any,
) -> pd.DataFrame:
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
    DataFrame
        Indexed by model and stratum, with the columns of ``population``, the kind of
        ``interval``, and for maximum likelihood fits ``llf``, ``aic``, ``bic`` and the
        kind of ``likelihood``. Only criteria with the same entry there compare: fits to
        different strata are marked as of different tables.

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
    fitted = fit_plan(plan, options, lambda model, own: model(fits, **own), models is not None)
    frame = side_by_side(fitted, alpha, by, method, systematic_sd)
    frame.attrs["skipped"] = plan.skipped
    return frame
