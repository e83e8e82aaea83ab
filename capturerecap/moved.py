"""Where classes stood in earlier releases. Pickles of those releases look for them there."""

import importlib
import sys
import types

# The old module, and where each of its classes is now.
_MOVED = {
    "results.two_lists": {
        "DependenceTest": "models.bbm.results",
        "BBMResults": "models.bbm.results",
        "BayesResults": "models.mtb.results",
    },
    "results.compare": {"compare": "comparison"},
    "results.regression": {"HugginsResults": "models.huggins.results"},
    "results.selection": {"Selection": "models.loglinear.results"},
    "results.summary": {"Summary2": "results.frame_summary"},
    "models.tabular": {
        "TableModel": "models.base.tabular",
        "TableLikelihood": "models.base.table_likelihood",
    },
}


def keep_old_names() -> None:
    """Make each old name importable."""
    for old, classes in _MOVED.items():
        name = f"capturerecap.{old}"
        module = sys.modules.setdefault(name, types.ModuleType(name))
        for cls, new in classes.items():
            setattr(module, cls, getattr(importlib.import_module(f"capturerecap.{new}"), cls))
