"""The caller's variables in a fitted formula: how they are saved, and found again."""

import contextlib
import datetime
import hashlib
import importlib
import inspect
import types
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from capturerecap.data.formula.parsing import caller_namespace
from capturerecap.data.plain import frame_from_state, frame_state
from capturerecap.exceptions import DataError

Saved = tuple[str, Any]
_SCALARS = (
    str,
    bytes,
    bool,
    int,
    float,
    complex,
    type(None),
    datetime.date,
    datetime.timedelta,
    range,
)


def _is_plain(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.dtype != object or all(map(_is_plain, value.ravel()))
    if type(value) is dict:
        return all(map(_is_plain, value.items()))
    if type(value) in (list, tuple, set, frozenset):
        return all(map(_is_plain, value))
    return type(value) in (*_SCALARS, datetime.datetime) or isinstance(value, np.generic)


def _imported(module: str, name: str) -> Any:
    try:
        return getattr(importlib.import_module(module), name)
    except (ImportError, AttributeError, ValueError, TypeError):
        return None


def fingerprint(function: Any) -> str:
    """Describe a function by its words and the values it uses, which any Python would agree on."""
    code = getattr(function, "__code__", None)
    if code is None:
        return ""
    closure = inspect.getclosurevars(function)
    used = [*closure.nonlocals.values(), *closure.globals.values(), function.__defaults__]
    try:
        words = inspect.getsource(function).split()
    except (OSError, TypeError):
        words = [*code.co_names, *(repr(x) for x in code.co_consts if _is_plain(x))]
    text = repr([words, [np.asarray(x, dtype=object).tolist() for x in used if _is_plain(x)]])
    return hashlib.sha256(text.encode()).hexdigest()


def describe(value: Any) -> Saved:
    """Describe a variable plainly; as "lost" if that cannot be done."""
    if isinstance(value, types.ModuleType):
        return "module", value.__name__
    if isinstance(value, np.ufunc) and _imported("numpy", value.__name__) is value:
        return "attribute", ("numpy", value.__name__)
    if callable(value):
        path = str(getattr(value, "__module__", "")), getattr(value, "__qualname__", "")
        if path[0] != "__main__" and _imported(*path) is value:
            return "attribute", path
        return ("function", fingerprint(value)) if fingerprint(value) else ("lost", "object")
    if isinstance(value, pd.Timestamp | pd.Timedelta):
        return "scalar", frame_state(pd.DataFrame({0: [value]}))
    if isinstance(value, pd.Series | pd.Index):
        return type(value).__name__ if isinstance(value, pd.Series) else "Index", frame_state(
            pd.DataFrame({0: value})
        )
    return ("value", value) if _is_plain(value) else ("lost", "object")


def found_again(saved: Mapping[str, Saved]) -> dict[str, Any]:
    """Return the variables that can be rebuilt from their descriptions."""
    variables: dict[str, Any] = {}
    for name, (kind, value) in saved.items():
        if kind == "module":
            with contextlib.suppress(ImportError):
                variables[name] = importlib.import_module(value)
        elif kind == "attribute" and _imported(*value) is not None:
            variables[name] = _imported(*value)
        elif kind in ("scalar", "Series", "Index"):
            values = frame_from_state(value)[0]
            variables[name] = (
                values.iloc[0]
                if kind == "scalar"
                else pd.Index(values)
                if kind == "Index"
                else values
            )
        elif kind in ("value", "array"):
            variables[name] = np.array(value) if kind == "array" else value
    return variables


def supplied(absent: Mapping[str, Saved], eval_env: Any) -> dict[str, Any]:
    """Return the variables that a saved fit lacks; only a dict is trusted to hold them."""
    namespace, found = caller_namespace(eval_env), {}
    for name, (kind, saved) in absent.items():
        value = namespace.get(name) if name in namespace else None
        same = callable(value) and (
            fingerprint(value) == saved if kind == "function" else kind == "attribute"
        )
        if not same and (isinstance(eval_env, int) or name not in namespace):
            raise DataError(
                f"The formula uses {name!r}, which could not be saved with the fit, and nothing "
                f"here is known to be the same. Pass the original in eval_env={{{name!r}: ...}}."
            )
        found[name] = value
    return found
