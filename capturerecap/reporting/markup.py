"""Pieces of HTML. Every function escapes the text that it is given."""

import html
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd


class Html(str):
    """Text that is markup already."""


def element(name: str, *content: str, **attributes: str) -> Html:
    """Return an element. An attribute's underscores become hyphens, and a last one is dropped."""
    given = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{html.escape(value)}"'
        for key, value in attributes.items()
    )
    inner = "".join(part if isinstance(part, Html) else html.escape(part) for part in content)
    return Html(f"<{name}{given}>{inner}</{name}>")


def paragraph(text: str, kind: str = "") -> Html:
    """Return a paragraph, of a class if `kind` is given."""
    return element("p", text, class_=kind) if kind else element("p", text)


def bullets(items: Iterable[str]) -> Html:
    """Return a list."""
    return element("ul", *(element("li", item) for item in items))


def table(caption: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> Html:
    """Return a table whose first column holds labels. On a narrow screen it scrolls by itself."""
    head = element("tr", *(element("th", name, scope="col") for name in header))
    body = (
        element("tr", element("th", label, scope="row"), *(element("td", cell) for cell in cells))
        for label, *cells in rows
    )
    parts = element("caption", caption), element("thead", head), element("tbody", *body)
    return element("div", element("table", *parts), class_="table")


def number(value: float, decimals: int = 0) -> str:
    """Write a number of people, or a rate."""
    if np.isnan(value):
        return "not determined"
    return "unlimited" if np.isinf(value) else f"{value:,.{decimals}f}"


def interval(lower: float, upper: float, decimals: int = 0) -> str:
    """Write a pair of limits."""
    above = f"to {number(upper, decimals)}" if np.isfinite(upper) else "or more"
    return f"{number(lower, decimals)} {above}"


def limits_of(row: pd.Series) -> str:
    """Write the limits in a row of a table of populations."""
    return interval(row["lower"], row["upper"])
