"""A function for each model, which takes a formula and a DataFrame.

Each is the ``from_formula`` of a model's class: ``bbm`` is that of `capturerecap.BBM`. It
takes the data arguments of `capturerecap.tabulate` and the keywords of its class.
"""

from collections.abc import Callable as _Callable
from typing import Any as _Any

from capturerecap.base.registry import MODELS as _MODELS

__all__ = sorted(_MODELS)


def __getattr__(name: str) -> _Callable[..., _Any]:
    if name not in _MODELS:
        raise AttributeError(f"There is no model {name!r}; there are {', '.join(sorted(_MODELS))}.")
    return _MODELS[name].from_formula


def __dir__() -> list[str]:
    return sorted(_MODELS)
