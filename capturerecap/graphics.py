"""Plots, which need matplotlib (the ``plot`` extra).

Each takes an optional `ax` and returns the figure. An infinite limit is drawn as an
arrow that leaves the plot, and an infinite estimate as the sign ∞.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from capturerecap.data.strata import TOTAL
from capturerecap.extras import require
from capturerecap.messages import listing
from capturerecap.models.mtb.results import BayesResults
from capturerecap.results.base import PopulationResults
from capturerecap.results.bootstrap import BootstrapResults
from capturerecap.results.compare import compare
from capturerecap.results.intervals import normal_quantile
from capturerecap.results.tabular import TableResults

__all__ = ["plot_distribution", "plot_forest", "plot_profile", "plot_residuals", "plot_sensitivity"]

_INK, _GREY, _ACCENT = "C0", "0.45", "C3"
_MOST_ROWS = 200
# Inside the axes, a legend of markers would pass for data.
_ABOVE = {"loc": "lower right", "bbox_to_anchor": (1, 1), "frameon": False, "borderaxespad": 0}
_MEASURES = {
    "phi": ("Assumed phi (ratio of the chances of list 2)", 1),
    "odds_ratio": ("Assumed odds ratio between the lists", 1),
    "alpha": ("Assumed alpha (dependent share)", 0),
}


def _axes(ax: Any, height: float = 4.0) -> Any:
    if ax is None:
        pyplot = require("matplotlib.pyplot", "plot", "Plotting")
        ax = pyplot.subplots(figsize=(6.4, height), layout="constrained")[1]
    return ax


def _plain(text: Any) -> str:
    """Keep a label from being typeset as mathematics."""
    return str(text).replace("$", r"\$")


def _size_label(stratum: Any) -> str:
    return "Population size" + ("" if stratum in (None, TOTAL) else f" of {_plain(stratum)}")


def _in_full(axis: Any) -> None:
    axis.set_major_formatter(lambda value, _: f"{value:,.12g}")


def _rows_of(frame: pd.DataFrame, stratum: Any) -> pd.DataFrame:
    labels = frame.index.get_level_values("stratum")
    if str(stratum) not in labels:
        raise ValueError(f"There is no stratum {stratum!r}; there are {listing(labels.unique())}.")
    return frame[labels == str(stratum)].droplevel("stratum")


def _span(frame: pd.DataFrame) -> tuple[float, float]:
    """Return limits that show every finite value, with room for arrows."""
    values = frame[["observed", "estimate", "lower", "upper"]].to_numpy(dtype=float)
    low, high = values[np.isfinite(values)].min(), values[np.isfinite(values)].max()
    width = max(high - low, 1)
    return low - 0.05 * width, high + (0.25 if np.isinf(values).any() else 0.05) * width


def _arrow(ax: Any, start: tuple[float, float], end: tuple[float, float]) -> None:
    style = {"arrowstyle": "-|>", "color": _INK, "shrinkA": 0, "shrinkB": 0, "linewidth": 1.5}
    ax.annotate("", end, start, arrowprops=style, annotation_clip=False)


def plot_forest(results: Any, stratum: Any = TOTAL, alpha: float = 0.05, ax: Any = None) -> Any:
    """Plot estimates and intervals: of one fit's strata, or of several models.

    Parameters
    ----------
    results : results, dict of results or DataFrame
        A fit or bootstrap; several fits by name; or a frame from ``get_population``
        or `compare`.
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
        frame = compare(results, alpha)
    else:
        frame = results if isinstance(results, pd.DataFrame) else results.get_population(alpha)
    if frame.index.nlevels > 1 and stratum is not None:
        frame = _rows_of(frame, stratum)
    else:
        stratum = None
    if len(frame) > _MOST_ROWS:
        raise ValueError(
            f"{len(frame):,} rows are too many for a forest plot (at most {_MOST_ROWS}). Pass some "
            "rows of population, or get_population(by=...)."
        )
    ax = _axes(ax, 1.4 + 0.35 * len(frame))
    (left, right), rows = _span(frame), np.arange(len(frame))
    lower, size, upper = (
        frame[name].to_numpy(dtype=float) for name in ("lower", "estimate", "upper")
    )
    bounded, finite = np.isfinite(upper), np.isfinite(size)
    ax.hlines(rows[bounded], lower[bounded], upper[bounded], color=_INK, linewidth=1.5)
    for row in rows[~bounded]:
        _arrow(ax, (lower[row], row), (right, row))
    ax.plot(size[finite], rows[finite], "o", color=_INK, label="estimate")
    for row in rows[~finite]:
        ax.text(right, row, " ∞", color=_INK, fontsize="x-large", va="center")
    ax.plot(frame["observed"], rows, "|", color=_GREY, markersize=12, label="observed")
    labels = [
        ", ".join(map(str, label)) if isinstance(label, tuple) else label for label in frame.index
    ]
    ax.set_yticks(rows, [_plain(label) for label in labels])
    ax.set(xlim=(left, right), ylim=(len(frame) - 0.4, -0.6), xlabel=_size_label(stratum))
    _in_full(ax.xaxis)
    ax.legend(ncols=2, **_ABOVE)
    return ax.figure


def plot_profile(
    results: TableResults,
    stratum: Any = None,
    kind: str | Sequence[str] = "profile",
    N: Any = None,
    alpha: float = 0.05,
    ax: Any = None,
) -> Any:
    """Plot likelihood curves in N, each less its maximum, with the interval's cut-off.

    Parameters
    ----------
    results : results
    stratum, N
        As in ``results.profile``.
    kind : str or sequence of str
        One or more of "profile", "modified" and "adjusted".
    alpha : float
        One minus the level that the cut-off marks.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.figure.Figure
    """
    cutoff, ax, depth = -(normal_quantile(alpha) ** 2) / 2, _axes(ax), 0.0
    for name, style in zip(
        [kind] if isinstance(kind, str) else kind, ["-", "--", ":"], strict=False
    ):
        curve = results.profile(N, stratum, name)
        N, curve = curve.index, curve[np.isfinite(curve)]
        exact_top = name == "profile" and results.method in ("mle", "profile")
        curve = curve - (results.llf if exact_top else curve.max())
        (line,) = ax.plot(curve.index, curve, style, label=name)
        depth = min(depth, curve.min())
        if curve.iloc[-1] > cutoff:
            ax.plot(curve.index[-1], curve.iloc[-1], ">", color=line.get_color())
    label = f"{100 * (1 - alpha):.6g}% cut-off"
    if depth > cutoff / 10:
        # At the cut-off's scale such a curve would be a flat line.
        ax.plot([], [], " ", label=f"{label} ({cutoff:.2f}) is far below")
    else:
        ax.axhline(cutoff, color=_GREY, linewidth=1, label=label)
        ax.set_ylim(max(min(depth, cutoff) * 1.1, 3 * cutoff), -cutoff / 8)
    ax.set(xlabel=_size_label(stratum), ylabel="Log likelihood less its maximum")
    _in_full(ax.xaxis)
    ax.legend(frameon=False)
    return ax.figure


def plot_sensitivity(results: Any, stratum: Any = TOTAL, ax: Any = None, **assumed: Any) -> Any:
    """Plot N against the assumed dependence.

    Parameters
    ----------
    results : results or DataFrame
        A fit to two lists, or a frame from ``results.sensitivity``.
    stratum : label
    ax : matplotlib.axes.Axes, optional
    **assumed
        With a fit, the arguments of ``sensitivity``; by default phi from 0.5 to 2.

    Returns
    -------
    matplotlib.figure.Figure
    """
    if not isinstance(results, pd.DataFrame):
        default = {} if set(assumed) & set(_MEASURES) else {"phi": np.linspace(0.5, 2, 31)}
        results = results.sensitivity(**default, **assumed)
    frame = _rows_of(results, stratum).sort_index()
    label, independence = _MEASURES[str(frame.index.name)]
    ax, (bottom, top), x = _axes(ax), _span(frame), frame.index.to_numpy()
    upper, size = frame["upper"].to_numpy(), frame["estimate"].to_numpy()
    ax.fill_between(
        x,
        frame["lower"],
        np.minimum(upper, top),
        color=_INK,
        alpha=0.2,
        linewidth=0,
        label="interval",
    )
    ax.plot(x[np.isfinite(size)], size[np.isfinite(size)], ".-", color=_INK, label="estimate")
    for value, estimate in zip(x[np.isinf(upper)], size[np.isinf(upper)], strict=True):
        _arrow(ax, (value, top - 0.08 * (top - bottom)), (value, top))
        if np.isinf(estimate):
            ax.text(value, top, "∞", color=_INK, ha="center", va="bottom")
    ax.axhline(
        frame["observed"].iloc[0], color=_GREY, linestyle="--", label="observed (least possible)"
    )
    if x[0] <= independence <= x[-1]:
        ax.axvline(independence, color=_GREY, linestyle=":", label="independence")
    ax.set(xlabel=label, ylabel=_size_label(stratum), ylim=(bottom, top))
    _in_full(ax.yaxis)
    ax.legend(loc="upper left", edgecolor="none", framealpha=1)
    return ax.figure


def plot_distribution(
    results: BootstrapResults | BayesResults,
    stratum: Any = None,
    alpha: float = 0.05,
    ax: Any = None,
) -> Any:
    """Plot the bootstrap or posterior distribution of N, with the estimate and its limits.

    Parameters
    ----------
    results : BootstrapResults or BayesResults
    stratum : label, optional
        By default the total; a posterior over several strata needs one.
    alpha : float
        One minus the level of the percentile or posterior limits.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.figure.Figure
    """
    if not isinstance(results, BootstrapResults | BayesResults):
        raise TypeError("Pass results.bootstrap(), or a fit of Mtb with method='bayes'.")
    key, notes = TOTAL if stratum is None else str(stratum), []
    percentile = {"method": "percentile"} if isinstance(results, BootstrapResults) else {}
    row = _rows_of(pd.concat({0: results.get_population(alpha, **percentile)}), key).iloc[0]
    ax = _axes(ax)
    if isinstance(results, BayesResults):
        curve = results.posterior(stratum=stratum)
        curve = curve[curve.cumsum() <= 0.9995 * curve.sum()] if len(curve) > 50 else curve
        ax.fill_between(curve.index, curve, color=_INK, alpha=0.4, step="mid")
        ax.set_ylabel("Posterior probability")
    else:
        draws = results.draws[key].to_numpy()
        finite = draws[np.isfinite(draws)]
        quartiles = np.quantile(finite, [0.25, 0.75]) if len(finite) else np.zeros(2)
        shown = finite[finite <= quartiles[1] + 8 * (quartiles[1] - quartiles[0])]
        ax.hist(shown, bins=50, color=_INK, alpha=0.4)
        ax.set_ylabel("Replicates")
        beyond = {
            "off the scale": len(finite) - len(shown),
            "infinite": np.isinf(draws).sum(),
            "undefined": np.isnan(draws).sum(),
        }
        notes = [f"{count:,} {what}" for what, count in beyond.items() if count]
    ax.axvline(row["estimate"], color=_INK, label="estimate")
    ax.axvline(row["lower"], color=_GREY, linestyle="--", label=f"{100 * (1 - alpha):.6g}% limits")
    if row["upper"] <= ax.get_xlim()[1]:
        ax.axvline(row["upper"], color=_GREY, linestyle="--")
    else:
        notes.append("upper limit " + ("∞" if np.isinf(row["upper"]) else f"{row['upper']:,.0f}"))
    if notes:
        ax.text(
            0.99,
            0.5,
            "\n".join(f"{note} →" for note in notes),
            color=_ACCENT,
            ha="right",
            va="center",
            transform=ax.transAxes,
        )
    ax.set_xlabel(_size_label(stratum))
    ax.set_ylim(bottom=0)
    _in_full(ax.xaxis)
    ax.legend(frameon=False, loc="upper right")
    return ax.figure


def _binned_residuals(results: Any) -> dict[str, tuple[Any, Any]]:
    """Pool each list's residuals in bins of the fitted chance: singly they are two curves."""
    weights, series = results._view.held()[0].weights, {}
    residuals = results.resid_pearson
    for name, fitted in results.fittedvalues.items():
        bins = np.searchsorted(np.quantile(fitted, np.linspace(0, 1, 21)[1:-1]), fitted)
        bins = np.unique(bins, return_inverse=True)[1]
        total, mean, pooled = (np.bincount(bins, weights * x) for x in (1, fitted, residuals[name]))
        series[name] = mean / total, pooled / np.sqrt(total)
    return series


def plot_residuals(results: PopulationResults, ax: Any = None) -> Any:
    """Plot Pearson residuals: by capture history, or for `Huggins` in bins of the fitted chance.

    Parameters
    ----------
    results : results
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.figure.Figure
    """
    ax = _axes(ax)
    if not isinstance(results, TableResults):
        series: dict[Any, tuple[Any, Any]] = _binned_residuals(results)
        ax.set_xlabel("Fitted chance of the list, given being seen")
    elif len(histories := results._table.histories) <= 31:
        places = np.arange(len(histories))
        series = {label: (places, row) for label, row in results.resid_pearson.iterrows()}
        ax.set_xticks(places, histories, rotation=90 * (len(places) > 15))
        ax.set_xlabel(f"History ({_plain(', '.join(results._view.lists))})")
    else:
        pairs = zip(results.fittedvalues.to_numpy(), results.resid_pearson.to_numpy(), strict=True)
        series = dict(zip(results._table.strata, pairs, strict=True))
        ax.set(xlabel="Expected count", xscale="log")
    many = len(series) > 6
    handles = [
        ax.plot(x, y, "o", alpha=0.7, markersize=5, color=_INK if many else None)[0]
        for x, y in series.values()
    ]
    ax.axhline(0, color=_GREY, linewidth=1)
    for level in (-2, 2):
        ax.axhline(level, color=_GREY, linewidth=1, linestyle=":")
    ax.set_ylabel("Pearson residual")
    if results.df_resid <= 0:
        message = "No degrees of freedom are left, so residuals cannot check this model"
        ax.text(0.5, 0.75, message, ha="center", transform=ax.transAxes)
    if len(series) > 1 and not many:
        ax.legend(handles, [_plain(label) for label in series], ncols=len(series), **_ABOVE)
    return ax.figure
