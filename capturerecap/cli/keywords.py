"""Turn the words of the flags into the keywords of the package's functions."""

import argparse
import csv
import re
from collections.abc import Callable
from typing import Any

import pandas as pd

from capturerecap.cli.arguments import DESIGN, KEYWORDS, LINKAGE, Options
from capturerecap.data.linkage import Linkage
from capturerecap.data.survey import Design


def _pairs(items: list[str], convert: Callable[[str], Any], usage: str) -> dict[str, Any]:
    try:
        return {label: convert(value) for label, value in (item.rsplit("=", 1) for item in items)}
    except ValueError:
        raise ValueError(usage) from None


def _nested(items: list[str], usage: str) -> dict[str, dict[str, list[str]]]:
    """Read OUTER:INNER=A,B. A level that has a comma goes in double quotes, as in a CSV file."""
    found: dict[str, dict[str, list[str]]] = {}
    for item in items:
        parts = re.fullmatch(r"([^:]+):(.+?)(?<![<>])=(.+)", item, re.DOTALL)
        if parts is None:
            raise ValueError(usage)
        found.setdefault(parts[1], {}).setdefault(parts[2], []).extend(next(csv.reader([parts[3]])))
    return found


def _rate(text: str) -> Any:
    return tuple(map(int, text.split("/"))) if "/" in text else float(text)


def _rates(items: list[str]) -> Any:
    usage = "Give a rate as 0.92 or 184/200, or for each stratum as Male=184/200 Female=190/200."
    if len(items) == 1 and "=" not in items[0]:
        return _pairs(["=" + items[0]], _rate, usage)[""]
    return _pairs(items, _rate, usage)


def _standard(factors: list[list[str]]) -> dict[str, dict[str, float]]:
    usage = "--standard takes a factor and then LEVEL=WEIGHT for each, such as age 0-64=92 65+=8."
    if any(len(words) < 2 for words in factors):
        raise ValueError(usage)
    return {factor: _pairs(weights, float, usage) for factor, *weights in factors}


def _benchmark(words: list[str]) -> float | pd.Series:
    usage = (
        "--benchmark takes one total, or a column and then LEVEL=TOTAL for each: region N=9 S=7."
    )
    if len(words) == 1:
        return _pairs(["=" + words[0]], float, usage)[""]
    if "=" in words[0]:
        return pd.Series(_pairs(words, float, usage))
    return pd.Series(_pairs(words[1:], float, usage)).rename_axis(words[0])


# Flags whose words are not yet what the keyword takes.
_CONVERSIONS: dict[str, Callable[[Any], Any]] = {
    "ratio": lambda items: _pairs(
        items, float, "--ratio takes STRATUM=SIZE for each stratum, such as Male=1.147 Female=1."
    ),
    "codes": lambda items: _pairs(
        items, str, "--codes takes VALUE=FLAG for each value, such as x=1 =0 9=NA."
    ),
    "groups": lambda names: int(names[0]) if len(names) == 1 and names[0].isdigit() else names,
    "coarse": lambda items: _nested(
        items, "--coarse takes FACTOR:LABEL=LEVEL,LEVEL, such as age:adult=18-44,45+."
    ),
    "absent": lambda items: _nested(
        items, "--absent takes LIST:FACTOR=LEVEL,LEVEL, such as register:year=2019,2020."
    ),
    "phi_range": tuple,
    "standard": _standard,
    "benchmark": _benchmark,
    **dict.fromkeys(["id", "sheet"], lambda names: names[0] if len(names) == 1 else names),
    "conflicts": lambda words: words[0] if words in (["raise"], ["first"], ["missing"]) else words,
    **dict.fromkeys(["precision", "recall", "audit_links", "audit_unlinked"], _rates),
}


def given(arguments: argparse.Namespace, options: Options) -> dict[str, Any]:
    """Return those of a group's options that the user set, as keywords."""
    values = {name: getattr(arguments, name) for name in options}
    return {
        KEYWORDS.get(name, name): _CONVERSIONS[name](value) if name in _CONVERSIONS else value
        for name, value in values.items()
        if value is not None
    }


def sampling(arguments: argparse.Namespace) -> dict[str, Any]:
    """Return the keywords design= and linkage=, as far as their flags are set."""
    design, rates, keywords = given(arguments, DESIGN), given(arguments, LINKAGE), dict[str, Any]()
    if design and "weights" not in design:
        raise ValueError("A survey's design needs --weights.")
    if design:
        keywords["design"] = Design(**design)
    external = rates.pop("external", False)
    if external and not rates:
        raise ValueError(
            "--external describes error rates. Give --precision, --recall or an audit."
        )
    audit = {name.removeprefix("audit_"): value for name, value in rates.items() if "audit" in name}
    if audit and (len(audit) < len(rates) or not {"links", "unlinked"} <= audit.keys()):
        raise ValueError("An audit needs --audit-links and --audit-unlinked, and no other rates.")
    if rates:
        make = Linkage.from_audit if audit else Linkage
        keywords["linkage"] = make(**audit or rates, external=external)
    return keywords
