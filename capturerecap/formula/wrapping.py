"""What each formula function gains when it is imported."""

import functools
import inspect
import re
from collections.abc import Callable
from typing import Any, TypeVar, cast

import capturerecap._core as _core  # noqa: F401

from capturerecap.base.registry import MODELS
from capturerecap.data.tabulation import tabulate

F = TypeVar("F", bound=Callable[..., Any])

#: How a docstring refers to the meaning of the data keywords, which is written once.
AS_IN_TABULATE = "As in `capturerecap.tabulate`."


def parameter_entries(docstring: str | None) -> dict[str, str]:
    """Return the entry of a numpydoc Parameters section for each name that it describes."""
    section = re.search(r"Parameters\n-+\n(.*?)(\n\n|\Z)", inspect.cleandoc(docstring or ""), re.S)
    entries = re.split(r"\n(?=\S)", section[1]) if section else []
    return {name: entry for entry in entries for name in re.split(r" :|\n", entry)[0].split(", ")}


def _with_data_keywords(docstring: str) -> str:
    """Replace the reference to `tabulate` by its entries, so that ``help`` shows them."""
    entries = parameter_entries(tabulate.__doc__)
    return re.sub(
        rf"^(.*)\n    {re.escape(AS_IN_TABULATE)}$",
        lambda found: "\n".join(entries[name] for name in found[1].split(", ")),
        inspect.cleandoc(docstring),
        flags=re.M,
    )


def formula_function(function: F) -> F:
    """Complete a function's docstring, and let its model explain a keyword that it lacks."""
    known = inspect.signature(function).parameters

    @functools.wraps(function)
    def call(*positional: object, **keywords: object) -> object:
        if keywords.keys() <= known.keys():
            return function(*positional, **keywords)
        return MODELS[function.__name__].from_formula(*positional, **keywords)

    # Python's -OO strips docstrings.
    call.__doc__ = function.__doc__ and _with_data_keywords(function.__doc__)
    call.__module__ = "capturerecap.formula.api"
    return cast(F, call)


def registered_later(name: str) -> Callable[..., Any]:
    """Return the function of a family that a user has registered with ``alias=``."""
    if name not in MODELS:
        raise AttributeError(f"There is no model {name!r}; there are {', '.join(sorted(MODELS))}.")
    return cast(Callable[..., Any], MODELS[name].from_formula)


def model_names() -> list[str]:
    """Return the name of every model's function."""
    return sorted(MODELS)
