"""Each area's own estimate beside its pooled one."""

from typing import Any

import numpy as np

from capturerecap.graphics.style import INK, label_text, legend_above, new_axes
from capturerecap.models.regression.huggins.areas.results import AreaResults

# The most areas that are named on the axis, and the most unusual ones that are named otherwise.
_MOST_TICKS = 40
_MOST_NAMED = 8


def plot_areas(results: AreaResults, alpha: float = 0.05, ax: Any = None) -> Any:
    """Plot each area's own estimate beside its pooled one, as the share of it that was seen.

    The areas are in order of the number seen, so the plot shows that the smallest are pooled most.
    An own estimate that is infinite is a share of 0.

    Parameters
    ----------
    results : results
        A fit of `Huggins` with a term ``(1 | area)``.
    alpha : float
        One minus the level of the pooled intervals.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.figure.Figure
    """
    if not isinstance(results, AreaResults):
        raise TypeError(
            "plot_areas takes a fit of Huggins with a term such as (1 | area). For strata, use "
            "plot_forest."
        )
    areas = results.compare_areas(alpha).sort_values("observed", kind="stable")
    shares = areas[["estimate", "upper", "lower", "own_estimate"]].rdiv(areas["observed"], axis=0)
    pooled, low, high, own = shares.to_numpy().T
    place = np.arange(1, len(areas) + 1)
    size = np.clip(45 / np.sqrt(len(areas)), 1.5, 5)
    ax = new_axes(ax)
    ax.vlines(place, low, high, color="C0", alpha=0.3, linewidth=size / 3)
    ax.plot(place, pooled, "o", color="C0", markersize=size, label="Pooled, with its interval")
    hollow = {"markerfacecolor": "none", "markeredgewidth": 0.7, "clip_on": False}
    ax.plot(place, own, "o", color=INK, markersize=size, label="Own data alone", **hollow)
    unusual = np.flatnonzero(areas["unusual"])
    if len(unusual):
        ax.plot(place[unusual], own[unusual], "D", color="C3", label="Unusual", clip_on=False)
    if len(areas) <= _MOST_TICKS:
        ax.set_xticks(place, [label_text(name, 16) for name in areas.index], rotation=90)
    else:
        for position in np.argsort(areas["pvalue"].to_numpy())[: min(len(unusual), _MOST_NAMED)]:
            point = place[position], own[position]
            name = label_text(areas.index[position], 16)
            ax.annotate(name, point, (6, -3), textcoords="offset points", fontsize="small")
    fewest, most = areas["observed"].iloc[[0, -1]]
    ax.set(
        xlabel=f"Areas, in order of the number seen ({fewest:,.0f} to {most:,.0f})",
        ylabel="Share seen by any list",
        ylim=(0, 1.03),
    )
    ax.yaxis.set_major_formatter(lambda value, _: f"{value:.0%}")
    legend_above(ax)
    return ax.figure
