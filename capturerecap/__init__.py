"""Population size from overlapping lists, with R-style formulas on statsmodels.

The formula functions are in `capturerecap.formula.api`.
"""

import importlib as _importlib
import typing as _typing
from importlib.util import find_spec as _find_spec

from capturerecap._compat.modules import register_old_modules as _register_old_modules

__version__ = "0.4.0"

if _typing.TYPE_CHECKING:
    from capturerecap._public import *  # noqa: F403
    from capturerecap._public import __all__ as __all__
else:
    # statsmodels takes seconds to import, so it waits for the first use of a name. The command can
    # then give its help at once.
    def _load() -> dict[str, object]:
        public = _importlib.import_module("capturerecap._public")
        globals().update({name: getattr(public, name) for name in [*public.__all__, "__all__"]})
        return globals()

    def __getattr__(name: str) -> object:
        if name.isidentifier() and _find_spec(f"capturerecap.{name}"):
            return _importlib.import_module(f"capturerecap.{name}")
        if name not in _load():
            raise AttributeError(f"module 'capturerecap' has no attribute {name!r}")
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted(_load())


_register_old_modules()
