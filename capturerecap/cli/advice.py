"""Rewrite the advice in a message, such as missing='drop', as the flags that follow it."""

import ast
import re
import shlex
from typing import Any

from capturerecap.cli.arguments import COVERAGE, DATA, FILE, FIT, KEYWORDS, MODEL, QUANTITIES, flag

_NAMES = "|".join(
    [
        *FILE,
        *DATA,
        *MODEL,
        *FIT,
        *COVERAGE,
        *QUANTITIES,
        "by",
        *KEYWORDS.values(),
        "systematic_sd",
        "min_observed",
    ]
)
_VALUE = (
    r"""'[^']*'|"[^"]*"|\{[^{}]*\}|<\w+>|\[\.\.\.\]|\(low, high\)|-?\d+(?:\.\d+)?\b|True|False"""
)
_KEYWORD = re.compile(rf"""(?<![\w'"(-])({_NAMES})=({_VALUE})?""")
_INTERVAL = re.compile(r"get_population\(method='(\w+)'\)|method='(empirical)'")
_DESIGN = re.compile(r"design=(cr\.Design\([^()]*\))?")
_FIT = re.compile(r"""fit\((?:method=)?['"](\w+)['"]\)""")


def _as_flag(found: re.Match[str]) -> str:
    name, text = found[1], found[2] or ""
    try:
        value = ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return f"{flag(name)} {text}".strip()
    if isinstance(value, bool):
        return flag(name if value else f"no_{name}")
    if isinstance(value, dict):
        words = [f"{key}={'NA' if meaning is None else meaning}" for key, meaning in value.items()]
        return " ".join([flag(name), *map(shlex.quote, words)])
    return f"{flag(name)} {text}"


def as_flags(message: Any) -> str:
    """Return a message in the command's own terms."""
    message = _DESIGN.sub("--weights, --strata and --clusters", str(message))
    text = _FIT.sub(r"--method \1", _INTERVAL.sub(r"--interval \1\2", str(message)))
    return _KEYWORD.sub(_as_flag, text)
