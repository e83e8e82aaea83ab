"""Import the models, and all that they need, under one of Python's import locks.

A family's package and its modules import each other, and so do those of SciPy and statsmodels. Two
threads that enter such a cycle at different points can deadlock. So each module that users import
imports this one first: one thread does the work, and the others wait for it.
"""

import importlib
import pkgutil
import warnings

from capturerecap import models

_filters_before = list(warnings.filters)
for _module in pkgutil.walk_packages(models.__path__, f"{models.__name__}."):
    importlib.import_module(_module.name)
for _name in ("backtesting", "comparison", "io.reader"):
    importlib.import_module(f"capturerecap.{_name}")
# statsmodels adds filters for its warnings, which must not override those already set.
warnings.filters[:] = sorted(warnings.filters, key=lambda own: own not in _filters_before)  # type: ignore[index]
