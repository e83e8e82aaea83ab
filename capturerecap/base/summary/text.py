"""Numbers as text, and users' labels as text that stays text in LaTeX and spreadsheets."""

import re

import numpy as np

_LATEX = {char: "\\" + char for char in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # After the \\ that ends a row, these would be read as its options.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "\n": " ",
}
# A smaller number would lose its digits, so it is written with an exponent.
_LEAST_PLAIN = 1e-3
# So is a larger one, whose last digits would mean nothing.
_MOST_PLAIN = 1e15


def latex_text(text: str) -> str:
    """Escape text for LaTeX."""
    return "".join(_LATEX.get(char, char) for char in text)


def spreadsheet_text(text: str) -> str:
    """Keep a spreadsheet from running text as a formula, by a leading apostrophe."""
    risky = re.match(r"\s*[=+\-@]|[\t\r]", text) and not re.fullmatch(r"-?[\d.]+(e[+-]?\d+)?", text)
    return "'" + text if risky else text


def size_text(value: float) -> str:
    """Write a size in full."""
    return "-" if np.isnan(value) else f"{value:.1f}"


def number_text(value: float, digits: int = 4) -> str:
    """Write a parameter or statistic, in exponent form only if it would vanish."""
    if np.isnan(value):
        return "-"
    return (
        f"{value:.{digits}f}"
        if value == 0 or _LEAST_PLAIN <= abs(value) < _MOST_PLAIN
        else f"{value:.3g}"
    )


def level_text(alpha: float) -> str:
    """Write the level of an interval: 95%."""
    return f"{100 * (1 - alpha):.6g}%"
