"""Plots of how a model fits the data."""

from typing import Any

import numpy as np

from capturerecap.base.results import PopulationResults
from capturerecap.base.table_results import TableResults
from capturerecap.graphics.style import (
    ACCENT,
    GREY,
    INK,
    label_text,
    legend_above,
    new_axes,
    plain_text,
)
from capturerecap.intervals.request import normal_quantile
from capturerecap.models.regression.histories.results import HistoryResults
from capturerecap.models.regression.zero_truncated.results import ZeroTruncatedResults
from capturerecap.models.two_lists.bbm.results import BBMResults
from capturerecap.models.two_lists.darroch.results import DarrochResults
from capturerecap.numerics.arrays import ignore_float_errors

_MOST_LABELS = 12


def _binned_residuals(results: Any) -> dict[str, tuple[Any, Any]]:
    """Pool each list's residuals in bins of the fitted probability: singly they are two curves."""
    weights, series = results.model.individuals.weights, {}
    residuals = results.resid_pearson
    for name, fitted in results.fittedvalues.items():
        bins = np.searchsorted(np.quantile(fitted, np.linspace(0, 1, 21)[1:-1]), fitted)
        bins = np.unique(bins, return_inverse=True)[1]
        total, mean, pooled = (np.bincount(bins, weights * x) for x in (1, fitted, residuals[name]))
        series[name] = mean / total, pooled / np.sqrt(total)
    return series


def plot_residuals(results: PopulationResults, ax: Any = None) -> Any:
    """Plot Pearson residuals: by history or recovery stratum, or in a regression by probability.

    Parameters
    ----------
    results : results
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.figure.Figure
    """
    if isinstance(results, ZeroTruncatedResults):
        return plot_rootogram(results, ax=ax)
    if not isinstance(results, TableResults | HistoryResults | DarrochResults):
        raise TypeError("This fit has no residuals. Use plot_forest to see its estimates.")
    ax = new_axes(ax)
    series: dict[Any, tuple[Any, Any]]
    if isinstance(results, DarrochResults):
        residuals = results.resid_pearson
        places = np.arange(residuals.shape[1])
        series = {label: (places, row) for label, row in residuals.iterrows()}
        names = [label_text(name, 16) for name in residuals.columns]
        ax.set_xticks(places, names, rotation=90 * (len(names) > 5))
        ax.set_xlabel(plain_text(f"{residuals.columns.name}, for each {residuals.index.name}"))
    elif not isinstance(results, TableResults):
        series = _binned_residuals(results)
        ax.set_xlabel("Fitted probability of the list, given being seen")
    elif len(histories := results.model.table.histories) <= 31:
        places = np.arange(len(histories))
        series = {label: (places, row) for label, row in results.resid_pearson.iterrows()}
        ax.set_xticks(places, histories, rotation=90 * (len(places) > 7))
        ax.set_xlabel(label_text(f"History ({', '.join(results.model.lists)})", 70))
    else:
        pairs = zip(results.fittedvalues.to_numpy(), results.resid_pearson.to_numpy(), strict=True)
        series = dict(zip(results.model.table.strata, pairs, strict=True))
        ax.set(xlabel="Expected count", xscale="log")
    many = len(series) > 6
    handles = [
        ax.plot(x, y, "o", alpha=0.7, markersize=5, color=INK if many else None)[0]
        for x, y in series.values()
    ]
    ax.axhline(0, color=GREY, linewidth=1)
    for level in (-2, 2):
        ax.axhline(level, color=GREY, linewidth=1, linestyle=":")
    ax.set_ylabel("Pearson residual")
    if results.df_resid <= 0:
        message = "No degrees of freedom are left, so residuals cannot check this model"
        ax.text(0.5, 0.75, message, ha="center", transform=ax.transAxes)
    if len(series) > 1 and not many:
        legend_above(ax, handles, [label_text(label) for label in series], columns=2)
    return ax.figure


@ignore_float_errors
def plot_strata(results: BBMResults, alpha: float = 0.05, ax: Any = None) -> Any:
    """Plot what identifies BBM's Model II: the strata as points, and the line through them.

    The share of list 1 found again is alpha + p1/(1 - p1) x (x01/n1) in every stratum. The
    slope gives p1 and so N. If the error bars allow a level line, N has no upper limit.

    Parameters
    ----------
    results : results
        A fit of `BBM` with ``dependence="common"``. With ``within=`` each group has its line.
    alpha : float
        One minus the level of the error bars.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.figure.Figure
    """
    if (
        not isinstance(results, BBMResults)
        or results.model.strata_assumptions.reference is not None
    ):
        raise TypeError("plot_strata shows Model II. Pass a fit of BBM with dependence='common'.")
    z, ax, groups = normal_quantile(alpha), new_axes(ax), results.model.strata_assumptions.groups
    x11, x10, x01 = results.model.table.counts.T
    n1 = x11 + x10
    x, y, smoothed = x01 / n1, x11 / n1, (x11 + 0.5) / (n1 + 1)
    errors = z * np.sqrt([(x01 + 0.5) * (n1 + x01) / n1**3, smoothed * (1 - smoothed) / n1])
    for number, (label, members) in enumerate(groups.items()):
        colour, suffix = f"C{number % 10}", f"[{label}]" if label else ""
        shown = members[n1[members] > 0]
        ax.errorbar(
            x[shown],
            y[shown],
            errors[1, shown],
            errors[0, shown],
            "o",
            color=colour,
            elinewidth=0.8,
        )
        p1, intercept = results.params[[f"p1{suffix}", f"alpha{suffix}"]]
        ends = np.array([0, (x + errors[0])[shown].max(initial=0)])
        name = f"{label_text(label)} p1 = {p1:.2f}, alpha = {intercept:.2f}".strip()
        ax.plot(ends, intercept + ends * p1 / (1 - p1), color=colour, linewidth=1, label=name)
    if len(n1) <= _MOST_LABELS:
        for index in np.flatnonzero(n1):
            text = label_text(results.model.table.strata[index], 22)
            ax.annotate(
                text,
                (x[index], y[index]),
                (5, -4),
                textcoords="offset points",
                color=GREY,
                va="top",
                fontsize="x-small",
            )
    ax.set(xlabel="In list 2 only, for each one in list 1", ylabel="Share of list 1 also in list 2")
    if len(groups) <= _MOST_LABELS:
        legend_above(ax, columns=1 + (len(groups) > 4))
    return ax.figure


def plot_rootogram(results: ZeroTruncatedResults, most: int = 30, ax: Any = None) -> Any:
    """Hang the numbers seen once, twice, and so on from the fitted curve, on a square-root scale.

    Where the model fits, each bar ends near zero.

    Parameters
    ----------
    results : results
        A fit of `ZeroTruncated`.
    most : int
        The greatest number of times seen to show.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.figure.Figure
    """
    if not isinstance(results, ZeroTruncatedResults):
        raise TypeError("A rootogram is for one register. Pass a fit of crf.zero_truncated.")
    roots, ax = results.frequencies(most) ** 0.5, new_axes(ax)
    ax.bar(
        roots.index,
        roots["observed"],
        bottom=roots["expected"] - roots["observed"],
        color=INK,
        alpha=0.4,
        label="observed",
    )
    ax.plot(roots.index, roots["expected"], "o-", color=ACCENT, label="expected")
    ax.axhline(0, color=GREY, linewidth=1)
    ax.use_sticky_edges = False
    ax.autoscale_view()
    ax.set(xlabel="Times seen", ylabel="Square root of the number of individuals")
    ax.locator_params("x", integer=True)
    legend_above(ax)
    return ax.figure
