"""Convert the saved states of earlier formats, one format at a time.

Objects inside a state, such as the model of some results, have been rebuilt already.
"""

import re
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from capturerecap.base.bootstrap import BootstrapResults
from capturerecap.base.model import PopulationModel
from capturerecap.base.results import PopulationResults
from capturerecap.data.linkage import Linkage
from capturerecap.data.plain import frame_state
from capturerecap.data.table import Table
from capturerecap.fitting.fit import Fit, LocalMaxima, OptimizerReport
from capturerecap.models.many_lists.frequencies import Chao, Jackknife, SampleCoverage
from capturerecap.models.many_lists.loglinear.selection import Selection
from capturerecap.models.many_lists.schnabel.model import Schnabel
from capturerecap.models.pes import PES
from capturerecap.models.regression.fit import RegressionFit, SurveyErrors
from capturerecap.models.regression.horvitz_thompson import Sums
from capturerecap.models.regression.huggins import Huggins
from capturerecap.models.regression.maximum import RegressionMaximum
from capturerecap.models.regression.model import RegressionModel
from capturerecap.models.two_lists.bbm import BBM
from capturerecap.models.two_lists.darroch import Darroch
from capturerecap.notes import Kind, Note
from capturerecap.numerics.covariance import Covariance
from capturerecap.storage import State, class_of, is_known

# Results that had a class of their own in format 2, and the kind that serves them now.
_MERGED_KINDS = {
    "ReplicatedResults": "TableResults",
    "ReplicatedBBMResults": "BBMResults",
    "SurveyHugginsResults": "HugginsResults",
    "SchnabelResults": "PopulationResults",
}


def _renamed(state: State, old: str, new: str) -> State:
    return {new if name == old else name: value for name, value in state.items()}


def _model_matrix_from_1(state: State, columns: Collection[str], nobs: float) -> State:
    """Convert a model matrix, given the data's columns if they were kept."""
    terms: dict[str, list[int]] = {}
    for position, name in enumerate(state["names"]):
        factors = [
            code for code in state["levels"] if re.search(rf"(^|:){re.escape(code)}($|:|\[)", name)
        ]
        terms.setdefault(":".join(sorted(factors, key=name.index)) or name, []).append(position)

    def is_data(name: str, kind: str, value: Any) -> bool:
        long = isinstance(value, list) and len(value) >= max(nobs, 20)
        return kind not in ("module", "attribute") and (
            name in columns or name in state["levels"] or long
        )

    # That format also kept any of the caller's variables that shared a column's name.
    variables = {
        name: saved for name, saved in state["variables"].items() if not is_data(name, *saved)
    }
    transforms = {
        code: [
            learnt[key] for key in sorted(learnt, key=lambda key: int(re.findall(r"\d+", key)[0]))
        ]
        for code, learnt in state["transforms"].items()
    }
    return state | {
        "terms": terms,
        "unsteady": {},
        "variables": variables,
        "transforms": transforms,
    }


def _regression_data_from_1(state: State) -> State:
    individuals, columns = state["individuals"], {}
    if individuals:
        columns, labels = individuals["frame"]
        values = {
            name: codes if levels is None else pd.Categorical.from_codes(codes, levels)
            for name, (codes, levels) in columns.items()
        }
        individuals = {name: value for name, value in individuals.items() if name != "lists"}
        individuals["frame"] = frame_state(pd.DataFrame(values, index=labels))
    matrix = _model_matrix_from_1(state["design"], columns, state["facts"]["nobs"])
    return state["facts"] | {"design": matrix, "individuals": individuals}


def _from_1_to_2(cls: type, state: State) -> State:
    if issubclass(cls, Huggins):
        state = state | {"data": _regression_data_from_1(state)}
        state["formula"] = state["design"]["formula"]
    if issubclass(cls, PopulationModel):
        return {"formula": None, "attributes": {}} | state
    if issubclass(cls, PopulationResults):
        fit = state["fit"]
        covariance = _renamed(fit["covariance"], "slots", "param_index")
        extra = _renamed(fit["extra"], "drift", "divergence")
        return state | {"fit": fit | {"covariance": covariance, "extra": extra}}
    if issubclass(cls, BootstrapResults):
        fitted = state["fitted"] | {"least": state["fitted"]["observed"]}
        return state | {"fitted": fitted, "strata": None, "by": None}
    if issubclass(cls, Selection):
        return state | {"frame": None}
    return state


def _fit_from_2(state: State) -> Fit:
    """Turn the string keys of a fit's "extra" into its fields."""
    extra = state["extra"]
    fit = Fit(
        state["params"],
        state["status"],
        Covariance(**_renamed(state["covariance"], "root", "cov_factor")),
        state["expected"],
        state["loglike"],
        state["k_params"],
        np.ravel(extra.get("converged", True)),
        draws=extra.get("draws"),
        coordinates=extra.get("point"),
        unconstrained_size=extra.get("free_size"),
    )
    if "starts" in extra:
        fit.local_maxima = LocalMaxima(extra["unseen"], extra["loss"], extra["starts"])
    else:
        fit.unseen = extra.get("unseen")
    if "shortfall" in extra:
        names = [name for name in ("iterations", "fcalls", "gcalls", "allvecs") if name in extra]
        retvals = {name: extra[name][0] for name in names}
        fit.optimizer = OptimizerReport(float(extra["shortfall"][0]), retvals)
    if "theta" not in extra:
        return fit
    maximum = RegressionMaximum(
        extra["theta"],
        extra["divergence"],
        fit.covariance.loadings[0],
        extra["loose"],
        float(fit.loglike[0]),
        bool(fit.converged[0]),
    )
    total, unbiased, survey = Sums(*extra["total"]), None, None
    if "unbiased" in extra:
        unbiased = Sums(*extra["unbiased"])
    if "df" in extra:
        survey = SurveyErrors(float(extra["df"]), str(extra["design"][0]), extra["error"])
    return RegressionFit.extending(fit, maximum, total, unbiased, survey)


def _default_interval_of_1(model: PopulationModel, method: str) -> str:
    """Name the interval that was a fit's default before there were calibrated ones."""
    if method == "bayes":
        return "posterior"
    if isinstance(model, Huggins) or (isinstance(model, BBM) and len(model.table.strata) > 100):
        return "log"
    return "profile" if method in ("mle", "profile") else "log"


def _default_interval_of_2(model: PopulationModel) -> str | None:
    """Name the interval that was a fit's default, if it was one that no longer is."""
    if isinstance(model, Chao | Jackknife | SampleCoverage):
        return "log"
    return "inverse" if isinstance(model, Schnabel) else None


def _from_2_to_3(cls: type, state: State) -> State:
    if issubclass(cls, PopulationResults):
        default = _default_interval_of_2(state["model"])
        if not state.get("calibrated"):
            default = _default_interval_of_1(state["model"], state["settings"]["method"])
        return state | {"fit": _fit_from_2(state["fit"]), "default_interval": default}
    if issubclass(cls, Linkage):
        return state | {"external": False}
    if issubclass(cls, Schnabel):
        return {"survey": None} | state
    if issubclass(cls, RegressionModel):
        return state | {"data": {"frequencies": None, "histories": None} | state["data"]}
    if issubclass(cls, Table):
        return {"survey": None, "linkage": None, "incomplete": None} | state
    if issubclass(cls, BootstrapResults):
        return {"default": "log", "df": None, "evidence": None} | state
    if issubclass(cls, Selection) and "forms" not in state:
        # It has one form of model, was stepwise above four lists, and lacks the total's variance.
        model, variance = state["model"], state["variance"]
        return state | {
            "forms": [(model.time, model.heterogeneity)] * len(variance),
            "exact": len(model.lists) <= 4,
            "variance": np.column_stack([variance, variance.sum(-1)]),
        }
    return state


def _from_3_to_4(cls: type, state: State) -> State:
    if issubclass(cls, PopulationResults):
        return state | {"notes": [Note(Kind.OTHER, text).state() for text in state["notes"]]}
    if issubclass(cls, Table):
        return state | {"remarks": [], "register": None}
    if issubclass(cls, RegressionModel):
        return state | {"data": state["data"] | {"remarks": []}}
    if issubclass(cls, Schnabel):
        return state | {"remarks": []}
    if issubclass(cls, BootstrapResults):
        fitted = state["fitted"]
        # Under a design its floor was stored, but not used.
        least = fitted["least"] if state["df"] is None else np.zeros(len(fitted["least"]))
        return state | {"fitted": fitted | {"least": least}, "listed": None}
    if issubclass(cls, PES):
        return state | {"samples": state["samples"] | {"weight_sums": None}}
    if issubclass(cls, Darroch):
        state = state | {"matrix": state["matrix"] | {"remarks": []}}
        rows, columns = state["matrix"]["both"].shape
        # It bounded the first list's coverage alone, and its saved fits keep their results.
        if state["coverage"] == "own" and rows == columns:
            return state | {"coverage": "first"}
    if issubclass(cls, RegressionFit):
        return state | {"least_unseen": 0.0, "survey": state["survey"] and (*state["survey"], None)}
    return state


def _from_4_to_5(cls: type, state: State) -> State:
    if issubclass(cls, RegressionModel):
        return state | {"data": state["data"] | {"further": {}, "groupings": {}}}
    if issubclass(cls, PopulationResults):
        return state | {"use_t": None}
    return state


def upgraded(kind: str | type, version: int, state: State) -> tuple[str | type, State]:
    """Return the kind and the state that an object would be saved with today."""
    if isinstance(kind, str):
        kind = _MERGED_KINDS.get(kind, kind)
    if not is_known(kind):
        return kind, state
    cls = class_of(kind)
    for convert in (_from_1_to_2, _from_2_to_3, _from_3_to_4, _from_4_to_5)[version - 1 :]:
        state = convert(cls, state)
    return kind, state
