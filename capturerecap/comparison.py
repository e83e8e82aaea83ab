"""Choose models that suit a table, fit them, and set them side by side."""

import inspect
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import pandas as pd

from capturerecap.base.compare import side_by_side
from capturerecap.base.registry import MODELS
from capturerecap.base.results import PopulationResults
from capturerecap.data.table import DENSE_LISTS, Table
from capturerecap.exceptions import warn
from capturerecap.models.regression.zero_truncated.likelihood import FAMILIES
from capturerecap.progress import with_progress

# The search among log-linear models is left out, to save time, above this many lists
_MOST_LISTS_SELECTED = 11
# or this many strata.
_MOST_STRATA_SEARCHED = 30


class Plan(NamedTuple):
    """Models by label, each a name and its keywords; and why others were skipped."""

    models: dict[str, tuple[str, dict[str, Any]]]
    skipped: dict[str, str]


def _for_two_lists(table: Table, options: dict[str, Any]) -> Plan:
    unknown = {"phi": None, "odds_ratio": None}
    plan = Plan({"Petersen": ("petersen", {})}, {})
    if table.survey_totals is None:
        plan.models.update(
            {"Chapman": ("chapman", {}), "Mt": ("mt", {}), "Mtb, adjusted": ("mtb", unknown)}
        )
    else:
        plan.skipped["Chapman and the adjusted Mtb"] = "they take no design"
    known = [(name, options[name]) for name in unknown if name in options]
    for name, value in known or [("phi", 0.5), ("phi", 2)]:
        plan.models[f"Mtb, {name} {value:g}"] = ("mtb", unknown | {name: value})
    if len(table.strata) == 1:
        plan.skipped["BBM"] = "it needs two or more strata"
        return plan
    if "independent" in options:
        plan.models["BBM I"] = ("bbm", {"dependence": None})
        if "ratio" in options:
            plan.models["Wolter 2"] = ("wolter", {"dependence": None})
    else:
        plan.skipped["BBM I"] = "it needs independent="
    plan.models["BBM II"] = ("bbm", {"independent": None, "dependence": "common"})
    return plan


def _for_many_occasions() -> Plan:
    alike = {"time": False, "interactions": None}
    models: dict[str, tuple[str, dict[str, Any]]] = {
        "Equal chances (M0)": ("loglinear", alike | {"heterogeneity": None}),
        "Schnabel": ("schnabel", {}),
        "Chao's lower bound": ("chao", {}),
        "Mh, Darroch": ("loglinear", alike | {"heterogeneity": "darroch"}),
        "Jackknife": ("jackknife", {}),
    }
    return Plan(
        models, {"Models with a term for each list": f"they take at most {DENSE_LISTS} lists"}
    )


def _for_several_lists(table: Table, options: dict[str, Any]) -> Plan:
    lists, plain = len(table.lists), {"interactions": None, "heterogeneity": None}
    plan = Plan({"Independent (Mt)": ("loglinear", plain)}, {})
    plan.models["Chao's lower bound"] = ("loglinear", plain | {"heterogeneity": "chao"})
    if options.keys() & plain.keys():
        plan.models["As given"] = ("loglinear", {})
        return plan
    others = "The search for the best interactions, and the models of dependence"
    if not table.is_plain:
        plan.skipped["The search for the best interactions, and the Bayesian models"] = (
            "they take no design"
        )
        plan.models["Sample coverage"] = ("sample_coverage", {})
    elif lists > _MOST_LISTS_SELECTED or len(table.strata) > (
        _MOST_STRATA_SEARCHED if lists < 5 else 2
    ):
        plan.skipped[others] = (
            "they are slow on so many lists or strata. Name interactions=, or use select() in "
            "Python"
        )
    else:
        best = MODELS["loglinear"](table, shared=options.get("shared", False)).select().index[0]
        plan.models[f"Best AIC ({best})"] = ("loglinear", {"interactions": best})
        plan.models["Sample coverage"] = ("sample_coverage", {})
        if lists <= 5:
            plan.models["Average over graphs"] = ("graphical", {})
        if lists == 3:
            plan.skipped["TBM"] = "it rests on an order of the lists that only you can choose"
        plan.skipped["Latent classes"] = "they can take up to a minute"
    return plan


def plan_for(table: Table | None, options: dict[str, Any]) -> Plan:
    """Choose models that bracket the assumptions a reader might make. None is one register."""
    if table is None:
        models = {name.capitalize(): ("zero_truncated", {"family": name}) for name in FAMILIES}
        return Plan(
            models,
            {} if "inflation" in options else {"One-inflated models": "they need inflation="},
        )
    if len(table.lists) == 2:
        return _for_two_lists(table, options)
    return (
        _for_many_occasions()
        if len(table.lists) > DENSE_LISTS
        else _for_several_lists(table, options)
    )


def accepted_by(function: Any, options: dict[str, Any]) -> dict[str, Any]:
    """Return those of the options that a function or class takes."""
    return {
        name: value
        for name, value in options.items()
        if name in inspect.signature(function).parameters
    }


def fit_plan(
    plan: Plan,
    options: dict[str, Any],
    make: Callable[[str, dict[str, Any]], Any],
    strict: bool = False,
) -> dict[str, PopulationResults]:
    """Fit each model that `make(name, keywords)` sets up, putting its label on its warnings.

    Unless `strict`, one that refuses the data joins those skipped.
    """
    fits = {}
    for label, (name, fixed) in with_progress(plan.models.items(), len(plan.models), "Models"):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                fits[label] = make(name, accepted_by(MODELS[name], options) | fixed).fit()
            except ValueError as error:
                if strict or not fits or accepted_by(MODELS[name], options):
                    raise
                plan.skipped[label] = f"it refused the data ({error})"
        for warning in caught:
            warn(f"{label}: {warning.message}", warning.category)
    return fits


def compare(fits: Any, alpha: float = 0.05, by: Any = None, **options: Any) -> pd.DataFrame:
    """Put several fits side by side.

    Models that fit two lists equally well can give very different sizes, and AIC
    cannot choose between them: the spread of the estimates is the finding.

    Parameters
    ----------
    fits : dict or Table
        Results, by the name each is to have. Given a table, models that suit it are chosen and
        fitted, and the frame's ``attrs["skipped"]`` says which were not, and why.
    alpha, by
        As in ``get_population``.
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
        for name in options:
            raise TypeError(f"{name}= is for the models that compare chooses when given a Table.")
        return side_by_side(fits, alpha, by)
    plan = plan_for(fits, options)
    for name in options.keys() - {
        key for model, _ in plan.models.values() for key in accepted_by(MODELS[model], options)
    }:
        raise ValueError(f"{name}= applies to none of the models for this table. Drop it.")
    frame = side_by_side(
        fit_plan(plan, options, lambda name, own: MODELS[name](fits, **own)), alpha, by
    )
    frame.attrs["skipped"] = plan.skipped
    return frame
