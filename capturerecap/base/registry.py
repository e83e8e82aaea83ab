"""The one table of models, from which the formula functions and the command take theirs."""

import importlib
from typing import Any

#: Each model's class, by the name that its class statement gives: ``alias="bbm"``.
MODELS: dict[str, Any] = {}


def all_models() -> dict[str, Any]:
    """Return `MODELS`, once the package's own have been imported."""
    importlib.import_module("capturerecap._public")
    return MODELS
