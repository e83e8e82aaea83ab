"""A picture of the data: how the lists overlap."""

from typing import Any

import numpy as np

from capturerecap.base.model import PopulationModel
from capturerecap.base.results import PopulationResults
from capturerecap.checks import check_whole
from capturerecap.data.strata import TOTAL
from capturerecap.data.table import as_table
from capturerecap.graphics.style import INK, label_text, new_axes, row_height

# The heights of the bars and of each list's row of dots, in inches.
_BARS, _ROW = 2.4, 0.24


def plot_overlaps(table: Any, stratum: Any = None, most: int = 30, ax: Any = None) -> Any:
    """Draw an UpSet plot: a bar for each history, above dots that mark its lists.

    Parameters
    ----------
    table : Table
        Or a model or results that has one.
    stratum : label, optional
        By default all together.
    most : int
        How many histories to show, the commonest first.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.figure.Figure
    """
    model = table.model if isinstance(table, PopulationResults) else table
    if isinstance(model, PopulationModel):
        table = model.history_table()
        if table is None:
            raise TypeError(
                f"This {type(model).__name__} keeps no counts by capture history. Pass a Table, "
                "from cr.tabulate."
            )
    table = as_table(table)
    rows = (
        slice(None)
        if stratum in (None, TOTAL)
        else table.stratification.locate(stratum, "stratum=")
    )
    counts, flags, lists = table.counts[rows].sum(0), table.indicators, len(table.lists)
    order = np.argsort(-counts, kind="stable")[
        : min(check_whole("most", most, 1), max(np.count_nonzero(counts), 1))
    ]
    names = [f"{x} ({size:,.0f})" for x, size in zip(table.lists, counts @ flags, strict=True)]
    height = row_height(names, _ROW)
    ax, places = new_axes(ax, _BARS + 0.6 + height * lists), np.arange(len(order))
    bars = ax.bar(places, counts[order], color=INK)
    ax.bar_label(
        bars,
        [f"{count:,.0f}" for count in counts[order]],
        padding=2,
        fontsize="small" if len(order) <= 20 else "x-small",
        rotation=90 * (len(order) > 7),
    )
    if rest := counts.sum() - counts[order].sum():
        text = f"{rest:,.0f} more in rarer histories"
        ax.text(0.98, 0.95, text, ha="right", va="top", transform=ax.transAxes)
    # The dots share the axes of the bars, below zero, so that no layout can cut them off.
    top = 1.25 * max(counts.max(), 1)
    heights = -top * height / _BARS * (np.arange(lists) + 0.6)
    column, row = np.indices((len(order), lists))
    marked = flags[order] > 0
    colours = np.where(marked, INK, "0.88").ravel()
    ax.scatter(column.ravel(), heights[row].ravel(), c=colours, s=min(30, 400 / len(order)))
    first, last = marked.argmax(1), lists - 1 - marked[:, ::-1].argmax(1)
    ax.vlines(places, heights[first], heights[last], color=INK)
    ax.set_yticks(heights, [label_text(name) for name in names])
    ax.set(xticks=[], xlim=(-0.6, len(order) - 0.4), ylim=(heights[-1] + heights[0], top))
    ax.set(xlabel="Individuals in exactly the lists marked", frame_on=False)
    ax.tick_params(length=0)
    return ax.figure
