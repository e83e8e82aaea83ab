"""What the plots share."""

import textwrap
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from capturerecap.data.strata import TOTAL
from capturerecap.extras import require
from capturerecap.messages import listing

INK, GREY, ACCENT = "C0", "0.45", "C3"
_PLAIN_LEGEND = {"frameon": False, "borderaxespad": 0, "columnspacing": 1.2, "fontsize": "small"}
# The characters in one line of a label.
_LABEL_WIDTH = 30
_MOST_LINES = 6
# The height of such a line, in inches.
_LINE_HEIGHT = 0.17


def new_axes(ax: Any, height: float = 4.0) -> Any:
    """Return `ax`, or axes in a new figure."""
    if ax is None:
        pyplot = require("matplotlib.pyplot", "plot", "Plotting")
        ax = pyplot.subplots(figsize=(6.4, height), layout="constrained")[1]
    return ax


def plain_text(text: Any) -> str:
    """Keep a label from being typeset as mathematics."""
    return str(text).replace("$", r"\$")


def label_text(text: Any, width: int = _LABEL_WIDTH) -> str:
    """Wrap a long label. Only a very long one is cut, since its end may be what tells it apart."""
    wrapped = textwrap.fill(
        str(text), width, max_lines=_MOST_LINES, placeholder=" …", break_on_hyphens=False
    )
    return plain_text(wrapped)


def row_height(labels: Iterable[Any], least: float) -> float:
    """Return the height in inches of a row that has room for any of the labels."""
    lines = max((label_text(label).count("\n") + 1 for label in labels), default=1)
    return max(least, _LINE_HEIGHT * (lines + 0.3))


def legend_above(ax: Any, *entries: Any, columns: int = 3) -> None:
    """Put the legend over the axes, where it hides nothing and cannot pass for data."""
    ax.legend(*entries, ncols=columns, loc="lower right", bbox_to_anchor=(1, 1), **_PLAIN_LEGEND)


def size_label(stratum: Any) -> str:
    """Name an axis of sizes."""
    whose = "" if stratum in (None, TOTAL) else f" of {stratum}"
    return label_text(f"Population size{whose}", 40)


def in_full(axis: Any) -> None:
    """Write an axis's numbers without an exponent or offset."""
    axis.set_major_formatter(lambda value, _: f"{value:,.12g}")
    if axis.axis_name == "x":
        # Long numbers would run into each other.
        longest = len(f"{max(map(abs, axis.get_view_interval())):,.0f}")
        axis.axes.locator_params("x", nbins=3 if longest > 6 else 5)


def rows_of(frame: pd.DataFrame, stratum: Any) -> pd.DataFrame:
    """Select one stratum's rows."""
    labels = frame.index.get_level_values("stratum")
    if str(stratum) not in labels:
        raise ValueError(f"There is no stratum {stratum!r}; there are {listing(labels.unique())}.")
    return frame[labels == str(stratum)].droplevel("stratum")


def span_of(frame: pd.DataFrame) -> tuple[float, float]:
    """Return limits that show every finite value, with room for arrows."""
    values = frame[["observed", "estimate", "lower", "upper"]].to_numpy(dtype=float)
    low, high = values[np.isfinite(values)].min(), values[np.isfinite(values)].max()
    width = max(high - low, 1)
    return low - 0.05 * width, high + (0.25 if np.isinf(values).any() else 0.05) * width


def draw_arrow(ax: Any, start: tuple[float, float], end: tuple[float, float]) -> None:
    """Draw an arrow that may leave the axes."""
    style = {"arrowstyle": "-|>", "color": INK, "shrinkA": 0, "shrinkB": 0, "linewidth": 1.5}
    ax.annotate("", end, start, arrowprops=style, annotation_clip=False)
