"""A picture of the data: how the lists overlap."""

from typing import Any

import numpy as np

from capturerecap.checks import check_whole
from capturerecap.data.strata import TOTAL
from capturerecap.data.table import as_table
from capturerecap.graphics.style import INK, in_full, new_axes, plain_text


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
        The bars go here, and the dots below it.

    Returns
    -------
    matplotlib.figure.Figure
    """
    table = as_table(getattr(getattr(table, "model", table), "table", table))
    rows = (
        slice(None)
        if stratum in (None, TOTAL)
        else table.stratification.locate(stratum, "stratum=")
    )
    counts, flags, lists = table.counts[rows].sum(0), table.indicators, len(table.lists)
    order = np.argsort(-counts, kind="stable")[
        : min(check_whole("most", most, 1), max(np.count_nonzero(counts), 1))
    ]
    ax, places = new_axes(ax, 3 + 0.28 * lists), np.arange(len(order))
    bars = ax.bar(places, counts[order], color=INK)
    ax.bar_label(
        bars,
        [f"{count:,.0f}" for count in counts[order]],
        padding=2,
        fontsize="small",
        rotation=90 * (len(order) > 12),
    )
    ax.set(xticks=[], ylabel="Individuals", xlim=(-0.6, len(order) - 0.4))
    ax.margins(y=0.18)
    in_full(ax.yaxis)
    if rest := counts.sum() - counts[order].sum():
        ax.text(
            0.98,
            0.95,
            f"{rest:,.0f} more in rarer histories",
            ha="right",
            va="top",
            transform=ax.transAxes,
        )
    height = 0.1 * lists
    dots = ax.inset_axes([0, -height, 1, height], sharex=ax)
    column, row = np.indices((len(order), lists))
    marked = flags[order] > 0
    dots.scatter(
        column.ravel(), row.ravel(), c=np.where(marked, INK, "0.88").ravel(), s=30, zorder=2
    )
    dots.vlines(
        places, marked.argmax(1), lists - 1 - marked[:, ::-1].argmax(1), color=INK, zorder=3
    )
    names = [
        f"{plain_text(name)} ({size:,.0f})"
        for name, size in zip(table.lists, counts @ flags, strict=True)
    ]
    dots.set_yticks(range(lists), names)
    dots.set(ylim=(lists - 0.5, -0.5), frame_on=False)
    dots.tick_params(length=0)
    return ax.figure
