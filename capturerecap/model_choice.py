"""Which models to fit to a table: those that suit it, or those that the user names."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

from capturerecap.base.model import PopulationModel
from capturerecap.base.registry import all_models
from capturerecap.base.results import PopulationResults
from capturerecap.checks import check_choice
from capturerecap.data.table import DENSE_LISTS, Table
from capturerecap.models.many_lists.loglinear.selection import Selection
from capturerecap.models.regression.zero_truncated.likelihood import FAMILIES

#: A model's name or class; a fit, to be repeated with its options; or a function of a table.
ModelLike: TypeAlias = str | PopulationResults | Callable[..., Any]
Models: TypeAlias = ModelLike | Sequence[ModelLike] | Mapping[str, ModelLike]

# The search among log-linear models is left out, to save time, above this many lists
_MOST_LISTS_SELECTED = 11
# or this many strata.
_MOST_STRATA_SEARCHED = 30
# With shared terms it is left out above this many cells times the candidates' coefficients.
_MOST_SHARED_ENTRIES = 50_000


def accepted_by(function: Any, options: Mapping[str, Any]) -> dict[str, Any]:
    """Return those of the options that a function or class takes."""
    return {
        name: value
        for name, value in options.items()
        if name in inspect.signature(function).parameters
    }


class Choice(NamedTuple):
    """One model to fit."""

    #: A class, or a function that turns a table into a model, a selection or results.
    model: Callable[..., Any]
    #: The model's keywords, which override the user's, and those of its ``fit``.
    keywords: Mapping[str, Any] = {}
    settings: Mapping[str, Any] = {}
    #: What was chosen from the data, which a comparison adds to the model's label.
    detail: str = ""
    #: The options by which a user states this model's assumption, and so asks for it.
    stated_by: tuple[str, ...] = ()

    def options(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """Return the model's keywords, with those of the user's that it takes."""
        return accepted_by(self.model, given) | dict(self.keywords)

    def results_of(self, made: object) -> PopulationResults:
        """Fit what `model` has made, unless it is fitted already."""
        if isinstance(made, Selection):
            return made.best()
        if isinstance(made, PopulationModel):
            # A sampler is seeded, so that the same call gives the same answer.
            seeded = any("rng" in method.keywords for method in made.methods.values())
            seed: dict[str, Any] = {"rng": 0} if seeded else {}
            made = made.fit(**seed | dict(self.settings))
        if not isinstance(made, PopulationResults):
            raise TypeError(
                "A function in models= must turn a table into a model or its results, not into a "
                f"{type(made).__name__}."
            )
        return made


class Plan(NamedTuple):
    """Models by label, and why others were skipped."""

    models: dict[str, Choice]
    skipped: dict[str, str]

    def unused(self, options: Mapping[str, Any]) -> list[str]:
        """Name the options that none of the models takes."""
        used = {name for own in self.models.values() for name in accepted_by(own.model, options)}
        return [name for name in options if name not in used]


def _named(name: str, *stated_by: str, **keywords: Any) -> Choice:
    return Choice(all_models()[name], keywords, stated_by=stated_by)


def _for_two_lists(table: Table, options: Mapping[str, Any]) -> Plan:
    unknown = {"phi": None, "odds_ratio": None}
    plan = Plan({"Petersen": _named("petersen")}, {})
    if table.survey_totals is None:
        plan.models["Chapman"], plan.models["Mt"] = _named("chapman"), _named("mt")
        plan.models["Mtb, adjusted"] = _named("mtb", **unknown)
    else:
        plan.skipped["Chapman and the adjusted Mtb"] = "they take no design"
    known = [(name, options[name]) for name in unknown if name in options]
    for name, value in known or [("phi", 0.5), ("phi", 2), ("phi", 4)]:
        plan.models[f"Mtb, {name} {value:g}"] = _named("mtb", name, **unknown | {name: value})
    if len(table.strata) == 1:
        plan.skipped["BBM"] = "it needs two or more strata"
        return plan
    if "independent" in options:
        plan.models["BBM I"] = _named("bbm", "independent", dependence=None)
        if "ratio" in options:
            plan.models["Wolter 2"] = _named("wolter", dependence=None)
    else:
        plan.skipped["BBM I"] = "it needs independent="
    plan.models["BBM II"] = _named("bbm", "dependence", independent=None, dependence="common")
    return plan


def _for_many_occasions() -> Plan:
    alike = {"time": False, "interactions": None}
    models = {
        "Equal chances (M0)": _named("loglinear", **alike, heterogeneity=None),
        "Schnabel": _named("schnabel"),
        "Chao's lower bound": _named("chao"),
        "Mh, Darroch": _named("loglinear", **alike, heterogeneity="darroch"),
        "Jackknife": _named("jackknife"),
    }
    return Plan(
        models, {"Models with a term for each list": f"they take at most {DENSE_LISTS} lists"}
    )


def is_quick_to_search(table: Table, shared: bool) -> bool:
    """Tell whether the search among log-linear models takes no more than a few seconds."""
    lists = len(table.lists)
    if lists > _MOST_LISTS_SELECTED:
        return False
    if not shared or len(table.strata) == 1:
        return len(table.strata) <= (_MOST_STRATA_SEARCHED if lists < 5 else 2)
    strata = table.stratification
    levels = sum(len(set(strata.column(factor))) - 1 for factor in range(len(strata.factors)))
    return table.counts.size * lists * (levels + lists) <= _MOST_SHARED_ENTRIES


def _for_several_lists(table: Table, options: Mapping[str, Any]) -> Plan:
    lists, plain = len(table.lists), {"interactions": None, "heterogeneity": None}
    plan = Plan({"Independent (Mt)": _named("loglinear", **plain)}, {})
    plan.models["Chao's lower bound"] = _named("loglinear", interactions=None, heterogeneity="chao")
    if options.keys() & plain.keys():
        plan.models["As given"] = _named("loglinear", *plain)
        return plan
    others = "The search for the best interactions, and the models of dependence"
    if table.parts.absent.any() and not options.get("shared"):
        plan.skipped[others] = "the strata have different lists. Pass shared=True"
    elif not table.is_plain:
        plan.skipped["The search for the best interactions, and the Bayesian models"] = (
            "they take no design"
        )
        plan.models["Sample coverage"] = _named("sample_coverage")
    elif not is_quick_to_search(table, options.get("shared", False)):
        plan.skipped[others] = (
            "they are slow on so many lists or strata. Name interactions=, or use select() in "
            "Python"
        )
    else:
        best = all_models()["loglinear"](
            table, shared=options.get("shared", False)
        ).best_interactions()
        plan.models["Best AIC"] = _named("loglinear", interactions=best)._replace(detail=best)
        plan.models["Sample coverage"] = _named("sample_coverage")
        if lists <= 5:
            plan.models["Average over graphs"] = _named("graphical")
        if lists == 3:
            plan.skipped["TBM"] = "it rests on an order of the lists that only you can choose"
        plan.skipped["Latent classes"] = "they can take up to a minute"
    return plan


def plan_for(table: Table | None, options: Mapping[str, Any]) -> Plan:
    """Choose models that bracket the assumptions a reader might make. None is one register."""
    if table is None:
        models = {name.capitalize(): _named("zero_truncated", family=name) for name in FAMILIES}
        return Plan(
            models,
            {} if "inflation" in options else {"One-inflated models": "they need inflation="},
        )
    if len(table.lists) == 2:
        return _for_two_lists(table, options)
    if len(table.lists) > DENSE_LISTS:
        return _for_many_occasions()
    return _for_several_lists(table, options)


def _choice_of(model: ModelLike) -> tuple[str, Choice]:
    """Return a label for something in ``models=``, and what it stands for."""
    if isinstance(model, str):
        check_choice("Each name in models", model, sorted(all_models()))
        return model, _named(model)
    if isinstance(model, PopulationResults):
        settings = model.analysis.settings
        repeated = {"method": settings.method, **settings.options}
        own = Choice(type(model.model), model.model.given_options(), repeated)
        return type(model.model).__name__, own
    if not callable(model):
        raise TypeError(
            "models= takes names such as 'chapman', classes, fits or functions of a table, not "
            f"{model!r}."
        )
    return getattr(model, "__name__", repr(model)), Choice(model)


def plan_of(models: Models) -> Plan:
    """Read the user's ``models=``."""
    if isinstance(models, Mapping):
        chosen = [(str(label), _choice_of(model)[1]) for label, model in models.items()]
    elif isinstance(models, Sequence) and not isinstance(models, str):
        chosen = [_choice_of(model) for model in models]
    else:
        chosen = [_choice_of(models)]
    if not chosen or len(dict(chosen)) < len(chosen):
        raise ValueError(
            "models= needs one or more models, each with its own name. To name them, pass a dict."
        )
    return Plan(dict(chosen), {})
