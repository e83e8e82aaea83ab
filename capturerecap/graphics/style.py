"""What the plots share."""

from typing import Any

import numpy as np
import pandas as pd

from capturerecap.data.strata import TOTAL
from capturerecap.extras import require
from capturerecap.messages import listing

INK, GREY, ACCENT = "C0", "0.45", "C3"
# Inside the axes, a legend of markers would pass for data.
ABOVE = {"loc": "lower right", "bbox_to_anchor": (1, 1), "frameon": False, "borderaxespad": 0}


def new_axes(ax: Any, height: float = 4.0) -> Any:
    """Return `ax`, or axes in a new figure."""
    if ax is None:
        pyplot = require("matplotlib.pyplot", "plot", "Plotting")
        ax = pyplot.subplots(figsize=(6.4, height), layout="constrained")[1]
    return ax


def plain_text(text: Any) -> str:
    """Keep a label from being typeset as mathematics."""
    return str(text).replace("$", r"\$")


def size_label(stratum: Any) -> str:
    """Name an axis of sizes."""
    return "Population size" + ("" if stratum in (None, TOTAL) else f" of {plain_text(stratum)}")


def in_full(axis: Any) -> None:
    """Write an axis's numbers without an exponent or offset."""
    axis.set_major_formatter(lambda value, _: f"{value:,.12g}")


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
