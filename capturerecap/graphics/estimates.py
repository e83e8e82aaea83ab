"""Plots of estimates and their uncertainty."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from capturerecap.base.bootstrap import BootstrapResults
from capturerecap.base.compare import side_by_side
from capturerecap.base.results import PopulationResults
from capturerecap.base.summary.text import level_text
from capturerecap.data.strata import TOTAL
from capturerecap.graphics.style import (
    ACCENT,
    GREY,
    INK,
    draw_arrow,
    in_full,
    label_text,
    legend_above,
    new_axes,
    row_height,
    rows_of,
    size_label,
    span_of,
)
from capturerecap.messages import listing
from capturerecap.models.many_lists.latent_class.results import LatentClassResults
from capturerecap.models.many_lists.loglinear.selection import Selection, leading_populations
from capturerecap.models.many_lists.posterior import PosteriorResults, draws_of
from capturerecap.models.pes.results import PESResults
from capturerecap.models.two_lists.mtb.results import BayesResults

_MOST_ROWS = 200
_FOREST_COLUMNS = ("observed", "estimate", "lower", "upper")


def plot_forest(results: Any, stratum: Any = TOTAL, alpha: float = 0.05, ax: Any = None) -> Any:
    """Plot estimates and intervals: of one fit's strata, or of several models.

    Parameters
    ----------
    results : results, dict of results or DataFrame
        A fit or bootstrap; several fits by name; a selection, for its leading models; or a
        frame from ``get_population`` or `compare`.
    stratum : label or None
        With several models, the stratum to show; None for all.
    alpha : float
        One minus the level of the intervals, unless a frame is given.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.figure.Figure
    """
    if isinstance(results, Mapping):
        frame = side_by_side(results, alpha)
    elif isinstance(results, Selection):
        frame = leading_populations(results, alpha)
        if stratum is not None:
            frame, stratum = rows_of(frame, stratum), None
    elif isinstance(results, PopulationResults | BootstrapResults):
        frame = results.get_population(alpha)
    elif isinstance(results, pd.DataFrame) and set(_FOREST_COLUMNS) <= set(results.columns):
        frame = results
    else:
        raise TypeError(
            "plot_forest takes the results of fit(), a dict of them, a bootstrap, a selection, or "
            f"a frame with the columns {listing(_FOREST_COLUMNS)}."
        )
    if frame.index.nlevels > 1 and stratum is not None:
        frame = rows_of(frame, stratum)
    else:
        stratum = None
    if len(frame) > _MOST_ROWS:
        raise ValueError(
            f"{len(frame):,} rows are too many for a forest plot (at most {_MOST_ROWS}). Pass some "
            "rows of population, or get_population(by=...)."
        )
    labels = [", ".join(map(str, x)) if isinstance(x, tuple) else x for x in frame.index]
    ax = new_axes(ax, 1.4 + row_height(labels, 0.35) * len(frame))
    (left, right), rows = span_of(frame), np.arange(len(frame))
    lower, size, upper = (
        frame[name].to_numpy(dtype=float) for name in ("lower", "estimate", "upper")
    )
    bounded, finite = np.isfinite(upper), np.isfinite(size)
    ax.hlines(rows[bounded], lower[bounded], upper[bounded], color=INK, linewidth=1.5)
    for row in rows[~bounded]:
        draw_arrow(ax, (lower[row], row), (right, row))
    ax.plot(size[finite], rows[finite], "o", color=INK, label="estimate")
    for row in rows[~finite]:
        ax.text(right, row, " ∞", color=INK, fontsize="x-large", va="center")
    ax.plot(frame["observed"], rows, "|", color=GREY, markersize=12, label="observed")
    ax.set_yticks(rows, [label_text(label) for label in labels])
    ax.set(xlim=(left, right), ylim=(len(frame) - 0.4, -0.6), xlabel=size_label(stratum))
    in_full(ax.xaxis)
    legend_above(ax)
    return ax.figure


def plot_distribution(
    results: BootstrapResults | BayesResults | PosteriorResults,
    stratum: Any = None,
    alpha: float = 0.05,
    ax: Any = None,
) -> Any:
    """Plot the bootstrap or posterior distribution of N, with the estimate and its limits.

    Parameters
    ----------
    results : results
        A bootstrap, or a Bayesian fit.
    stratum : label, optional
        By default the total; a posterior over several strata needs one.
    alpha : float
        One minus the level of the percentile or posterior limits.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.figure.Figure
    """
    if not isinstance(results, BootstrapResults | BayesResults | PosteriorResults):
        raise TypeError(
            "Pass results.bootstrap(), or a Bayesian fit, such as Mtb's method='bayes'."
        )
    key, notes = TOTAL if stratum is None else str(stratum), []
    percentile: dict[str, Any] = (
        {"method": "percentile"} if isinstance(results, BootstrapResults) else {}
    )
    row = rows_of(pd.concat({0: results.get_population(alpha, **percentile)}), key).iloc[0]
    ax = new_axes(ax)
    if isinstance(results, BayesResults):
        curve = results.posterior(stratum=stratum)
        curve = curve[curve.cumsum() <= 0.9995 * curve.sum()] if len(curve) > 50 else curve
        ax.fill_between(curve.index, curve, color=INK, alpha=0.4, step="mid")
        ax.set_ylabel("Posterior probability")
    else:
        draws = results.draws[key].to_numpy()
        finite = draws[np.isfinite(draws)]
        quartiles = np.quantile(finite, [0.25, 0.75]) if len(finite) else np.zeros(2)
        shown = finite[finite <= quartiles[1] + 8 * (quartiles[1] - quartiles[0])]
        bins: Any = 50
        if not percentile and len(shown):
            # Bins that each hold as many whole numbers have no false spikes.
            width = max(np.ceil(np.ptp(shown) / bins), 1)
            bins = np.arange(shown.min() - 0.5, shown.max() + width, width)
        ax.hist(shown, bins=bins, color=INK, alpha=0.4)
        ax.set_ylabel("Replicates" if percentile else "Posterior draws")
        beyond = {
            "off the scale": len(finite) - len(shown),
            "infinite": np.isinf(draws).sum(),
            "undefined": np.isnan(draws).sum(),
        }
        notes = [f"{count:,} {what}" for what, count in beyond.items() if count]
    ax.axvline(row["estimate"], color=INK, label="estimate")
    ax.axvline(row["lower"], color=GREY, linestyle="--", label=f"{100 * (1 - alpha):.6g}% limits")
    if row["upper"] <= ax.get_xlim()[1]:
        ax.axvline(row["upper"], color=GREY, linestyle="--")
    else:
        notes.append("upper limit " + ("∞" if np.isinf(row["upper"]) else f"{row['upper']:,.0f}"))
    if notes:
        ax.text(
            0.99,
            0.5,
            "\n".join(f"{note} →" for note in notes),
            color=ACCENT,
            ha="right",
            va="center",
            transform=ax.transAxes,
        )
    ax.set_xlabel(size_label(stratum))
    ax.set_ylim(bottom=0)
    in_full(ax.xaxis)
    legend_above(ax)
    return ax.figure


def plot_undercount(
    results: PESResults, by: Any = None, alpha: float = 0.05, ax: Any = None
) -> Any:
    """Plot a census's net undercount by group, as a percentage of the population.

    Parameters
    ----------
    results : results
        A fit of `PES`.
    by : str or list of str, optional
        As in ``coverage``.
    alpha : float
        One minus the level of the intervals.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.figure.Figure
    """
    if not isinstance(results, PESResults):
        raise TypeError("plot_undercount shows a census's coverage. Pass a fit of crf.pes.")
    table = results.coverage(by)
    if len(table) > _MOST_ROWS:
        raise ValueError(
            f"{len(table):,} rows are too many to plot (at most {_MOST_ROWS}). Pass by=."
        )
    ax, rows = new_axes(ax, 1.4 + row_height(table.index, 0.35) * len(table)), np.arange(len(table))
    rate, std_err = 100 * table[["net_undercount_rate", "net_undercount_rate_std_err"]].to_numpy().T
    bounded = np.isfinite(std_err)
    ax.errorbar(
        rate,
        rows,
        xerr=results.analysis.quantile(alpha) * np.where(bounded, std_err, 0),
        fmt="o",
        color=INK,
    )
    for row in rows[~bounded]:
        ax.annotate(" infinite standard error", (rate[row], row), color=ACCENT, va="center")
    ax.axvline(0, color=GREY, linewidth=1)
    ax.set_yticks(rows, [label_text(label) for label in table.index])
    label = f"Net undercount, % of the population ({level_text(alpha)} intervals)"
    ax.set(ylim=(len(table) - 0.4, -0.6), xlabel=label)
    return ax.figure


def plot_trace(
    results: LatentClassResults, stratum: Any = TOTAL, chains: int = 8, ax: Any = None
) -> Any:
    """Plot the draws of N in order. Chains that have mixed cover the same range, and cross often.

    Parameters
    ----------
    results : results
        A fit of `LatentClass`.
    stratum : label
    chains : int
        How many of the chains to show.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.figure.Figure
    """
    if not isinstance(results, LatentClassResults):
        raise TypeError(
            "Only a sampler has a trace. Pass a fit of LatentClass, or use plot_distribution."
        )
    found = rows_of(pd.concat({0: results.diagnostics}), stratum).iloc[0]
    ax = new_axes(ax)
    draws = draws_of(results.analysis)[results.analysis.group(stratum)].sum(0)
    ax.plot(draws[:chains].T, linewidth=0.7, alpha=0.8)
    ax.set(
        xlabel="Draw",
        ylabel=size_label(stratum),
        title=f"R-hat {found['r_hat']:.3f}, {found['ess']:,.0f} effective draws",
    )
    in_full(ax.yaxis)
    return ax.figure
