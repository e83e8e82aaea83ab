"""The modules of earlier releases, which programs may import and pickles may name."""

import importlib
import sys
import types

_TWO, _MANY, _REGRESSION = "models.two_lists", "models.many_lists", "models.regression"
_CLOSED_FORMS = dict.fromkeys(
    ["Bailey", "Chapman", "Mingoti", "Nour", "Petersen"], f"{_TWO}.closed_forms"
)
_FREQUENCIES = dict.fromkeys(["Chao", "Jackknife", "SampleCoverage"], f"{_MANY}.frequencies")

#: For each old module, where its public names are now. "module:name" is a name that changed too.
MOVED: dict[str, dict[str, str]] = {
    "data.files.reader": {"read": "io.reader"},
    "models.base.likelihood_model": {"FullLikelihood": "base.likelihood_model:LikelihoodModel"},
    "models.base.model": {"PopulationModel": "base.model"},
    "models.base.posterior": {"PosteriorResults": f"{_MANY}.posterior"},
    "models.base.table_likelihood": {"TableLikelihood": "_compat.classes"},
    "models.base.tabular": {"TableModel": "base.table_model"},
    "models.tabular": {
        "TableModel": "base.table_model",
        "TableLikelihood": "_compat.classes",
    },
    "models.bbm.results": dict.fromkeys(["BBMResults", "DependenceTest"], f"{_TWO}.bbm.results"),
    "models.graphical.results": {"GraphicalResults": f"{_MANY}.graphical.results"},
    "models.huggins.regression": {"RegressionResults": f"{_REGRESSION}.results"},
    "models.huggins.results": {"HugginsResults": f"{_REGRESSION}.huggins.results"},
    "models.latent_class.results": {"LatentClassResults": f"{_MANY}.latent_class.results"},
    "models.loglinear.results": {"Selection": f"{_MANY}.loglinear.selection"},
    "models.mtb.results": {"BayesResults": f"{_TWO}.mtb.results"},
    "models.tbm.results": {"TBMResults": f"{_MANY}.tbm.results"},
    "models.zero_truncated.results": {
        "ZeroTruncatedResults": f"{_REGRESSION}.zero_truncated.results"
    },
    "models.mb": {"Mb": f"{_TWO}.mb"},
    "models.shared_population": {"SharedPopulation": f"{_TWO}.shared_population"},
    "models.wolter": {"Wolter": f"{_TWO}.wolter"},
    "results.base": {"PopulationResults": "base.results"},
    "results.bootstrap": {"BootstrapResults": "base.bootstrap"},
    "results.compare": {"compare": "comparison"},
    "results.frame_summary": {"Summary2": "base.summary.frames"},
    "results.inference": {"ParameterInference": "base.inference"},
    "results.pooling": {"pool": "base.pooling"},
    "results.prediction": {"Prediction": f"{_REGRESSION}.prediction"},
    "results.regression": {"HugginsResults": f"{_REGRESSION}.huggins.results"},
    "results.selection": {"Selection": f"{_MANY}.loglinear.selection"},
    "results.summary": {
        "Block": "base.summary.summary",
        "Summary": "base.summary.summary",
        "Summary2": "base.summary.frames",
    },
    "results.tabular": {"TableResults": "base.table_results"},
    "results.two_lists": {
        "BayesResults": f"{_TWO}.mtb.results",
        "BBMResults": f"{_TWO}.bbm.results",
        "DependenceTest": f"{_TWO}.bbm.results",
    },
}

# A family's classes stood in its package, and in that package's module "model".
_FAMILIES = {
    "bbm": {"BBM": f"{_TWO}.bbm"},
    "closed_forms": _CLOSED_FORMS,
    "frequencies": _FREQUENCIES,
    "graphical": {"Graphical": f"{_MANY}.graphical"},
    "huggins": {"Huggins": f"{_REGRESSION}.huggins"},
    "latent_class": {"LatentClass": f"{_MANY}.latent_class"},
    "loglinear": {"LogLinear": f"{_MANY}.loglinear"},
    "mt": {"Mt": f"{_TWO}.mt"},
    "mtb": {"Mtb": f"{_TWO}.mtb"},
    "schnabel": {"Schnabel": f"{_MANY}.schnabel"},
    "tbm": {"TBM": f"{_MANY}.tbm"},
    "zero_truncated": {"ZeroTruncated": f"{_REGRESSION}.zero_truncated"},
}
for _family, _classes in _FAMILIES.items():
    MOVED[f"models.{_family}"] = MOVED[f"models.{_family}.model"] = _classes


class _OldModule(types.ModuleType):
    """A module that no longer exists, whose public names are imported from where they are now."""

    def __getattr__(self, name: str) -> object:
        place = MOVED.get(self.__name__.removeprefix("capturerecap."), {}).get(name)
        if place is None:
            raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")
        importlib.import_module("capturerecap._core")
        module, _, new_name = place.partition(":")
        return getattr(importlib.import_module(f"capturerecap.{module}"), new_name or name)


def _register(name: str) -> types.ModuleType:
    if name not in sys.modules:
        parent, _, last = name.rpartition(".")
        sys.modules[name] = _OldModule(name)
        setattr(_register(parent), last, sys.modules[name])
    return sys.modules[name]


def register_old_modules() -> None:
    """Make each old module importable."""
    for still_there in ("data", "models"):
        importlib.import_module(f"capturerecap.{still_there}")
    for old in MOVED:
        _register(f"capturerecap.{old}")
