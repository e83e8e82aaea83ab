"""Plots of what an estimate rests on: its likelihood, and the assumed dependence."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from capturerecap.base.results import PopulationResults
from capturerecap.base.summary.text import level_text
from capturerecap.base.table_results import CurveKind, TableResults
from capturerecap.data.strata import TOTAL
from capturerecap.extras import require
from capturerecap.graphics.style import (
    ACCENT,
    GREY,
    INK,
    draw_arrow,
    in_full,
    legend_above,
    new_axes,
    rows_of,
    size_label,
    span_of,
)
from capturerecap.messages import listing
from capturerecap.models.many_lists.tbm.results import TBMResults
from capturerecap.models.regression.histories.results import HistoryResults
from capturerecap.models.two_lists.results import TwoListResults

_MOST_PANELS = 12
_MAXIMISED = {"adpl": "adjusted", "modified": "modified"}
_MEASURES = {
    "phi": ("Assumed phi (ratio of the probabilities of list 2)", 1),
    "odds_ratio": ("Assumed odds ratio between the lists", 1),
    "p1_ratio": ("Assumed coverage by list 1, free over independent strata", 1),
    "reference_phi": ("Assumed phi in the independent strata", 1),
    "alpha": ("Assumed alpha (dependent share)", 0),
}


def _draw_curves(
    results: TableResults, stratum: Any, kinds: list[CurveKind], N: Any, alpha: float, ax: Any
) -> None:
    level, depth = level_text(alpha), 0.0
    by_likelihood = results.method in ("mle", "profile")
    cutoff = -results.analysis.profile_cutoff(alpha) / 2
    own_interval = kinds[0] == _MAXIMISED.get(results.method, "profile")
    label = (
        TOTAL
        if stratum is None
        else results.model.table.strata[results.analysis.one_stratum(stratum)]
    )
    row = results.get_population(alpha).loc[label]
    for name, style in zip(kinds, ["-", "--", ":"], strict=False):
        curve = results.profile(N, stratum, name)
        if N is None and by_likelihood and curve.index[-1] < row["upper"] < np.inf:
            curve = results.profile(
                np.linspace(curve.index[0], 1.1 * row["upper"], 500), stratum, name
            )
        N, curve = curve.index, curve[np.isfinite(curve)]
        curve = curve - (results.llf if by_likelihood and name == "profile" else curve.max())
        if name != "profile" and len(kinds) == 1 and curve.idxmax() > curve.index[0]:
            # The curve plunges at the number observed, which would flatten its peak.
            curve = curve[curve >= 3 * curve.iloc[-1]]
        (line,) = ax.plot(curve.index, curve, style, label=name)
        depth = min(depth, curve.min())
        if curve.iloc[-1] > cutoff:
            ax.plot(curve.index[-1], curve.iloc[-1], ">", color=line.get_color())
    if own_interval:
        left, right = ax.get_xlim()
        band = {"color": INK, "alpha": 0.12, "linewidth": 0, "label": f"{level} interval"}
        ax.axvspan(row["lower"], min(row["upper"], right), **band)
        ax.set_xlim(min(left, row["lower"]), right)
    # An adjusted curve's interval does not come from a cut-off.
    if results.method not in _MAXIMISED:
        if np.isinf(cutoff):
            ax.plot([], [], " ", label=f"no size is rejected at {level}")
        elif depth > cutoff / 10:
            # At the cut-off's scale such a curve would be a flat line.
            ax.plot([], [], " ", label=f"{level} cut-off ({cutoff:.2f}) is far below")
        else:
            ax.axhline(cutoff, color=GREY, linewidth=1, label=f"{level} cut-off")
            ax.set_ylim(max(min(depth, cutoff) * 1.1, 3 * cutoff), -cutoff / 8)
    ax.set(xlabel=size_label(stratum), ylabel="Log likelihood less its maximum")
    in_full(ax.xaxis)
    legend_above(ax, columns=2)


def plot_profile(
    results: TableResults,
    stratum: Any = None,
    kind: str | Sequence[str] | None = None,
    N: Any = None,
    alpha: float = 0.05,
    ax: Any = None,
) -> Any:
    """Plot likelihood curves in N, each less its maximum, with the interval and its cut-off.

    Parameters
    ----------
    results : results
    stratum, N
        As in ``results.profile``. A curve that has no total gets a panel for each stratum.
    kind : str or sequence of str, optional
        One or more of "profile", "modified" and "adjusted". By default the curve that the fit
        maximised.
    alpha : float
        One minus the level of the interval.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.figure.Figure
    """
    if not isinstance(results, PopulationResults):
        raise TypeError(f"plot_profile takes the results of fit(), not a {type(results).__name__}.")
    if not isinstance(results, TableResults):
        # This says why the fit has no curve.
        results.profile()
    kind = _MAXIMISED.get(results.method, "profile") if kind is None else kind
    kinds: list[Any] = [kind] if isinstance(kind, str) else list(kind)
    stratum, strata = None if stratum == TOTAL else stratum, results.model.table.strata
    separate = (
        kinds != ["profile"]
        or results.analysis.profiled is None
        or bool(getattr(results.model, "within", isinstance(results, TBMResults)))
    )
    if stratum is not None or len(strata) == 1 or not separate:
        ax = new_axes(ax)
        _draw_curves(results, stratum, kinds, N, alpha, ax)
        return ax.figure
    if ax is not None or len(strata) > _MOST_PANELS:
        raise ValueError(
            f"This curve has no total, and panels need a figure of their own and at most "
            f"{_MOST_PANELS} strata. Pass stratum=, one of {listing(strata)}."
        )
    pyplot, rows = require("matplotlib.pyplot", "plot", "Plotting"), (len(strata) + 1) // 2
    figure = pyplot.figure(figsize=(9, 3.4 * rows), layout="constrained")
    for place, label in enumerate(strata, start=1):
        _draw_curves(results, label, kinds, N, alpha, figure.add_subplot(rows, 2, place))
    return figure


def plot_sensitivity(results: Any, stratum: Any = TOTAL, ax: Any = None, **assumed: Any) -> Any:
    """Plot N against the assumed dependence, with a line at the fit's own estimate.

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
    is_curve = isinstance(results, pd.DataFrame) and results.index.names[0] in _MEASURES
    if not is_curve and not isinstance(results, TwoListResults | HistoryResults):
        raise TypeError(
            f"A {type(results).__name__} has no sensitivity curve. Pass a fit of a model of two "
            "lists, such as Chapman, Mt, Mtb, BBM or Huggins, or the frame from its "
            "sensitivity()."
        )
    fitted = None
    if not isinstance(results, pd.DataFrame):
        level, by = assumed.get("level", 0.95), assumed.get("by")
        fitted = results.get_population(1 - level, by=by)["estimate"].get(str(stratum))
        default = {} if set(assumed) & set(_MEASURES) else {"phi": np.linspace(0.5, 2, 31)}
        results = results.sensitivity(**default, **assumed)
    frame = rows_of(results, stratum).sort_index()
    label, independence = _MEASURES[str(frame.index.name)]
    neutral = "as fitted" if frame.index.name in ("p1_ratio", "reference_phi") else "independence"
    ax, (bottom, top), x = new_axes(ax), span_of(frame), frame.index.to_numpy()
    upper, size = frame["upper"].to_numpy(), frame["estimate"].to_numpy()
    ax.fill_between(
        x,
        frame["lower"],
        np.minimum(upper, top),
        color=INK,
        alpha=0.2,
        linewidth=0,
        label="interval",
    )
    ax.plot(x[np.isfinite(size)], size[np.isfinite(size)], ".-", color=INK, label="estimate")
    for value, estimate in zip(x[np.isinf(upper)], size[np.isinf(upper)], strict=True):
        draw_arrow(ax, (value, top - 0.08 * (top - bottom)), (value, top))
        if np.isinf(estimate):
            ax.text(value, top, "∞", color=INK, ha="center", va="bottom")
    ax.axhline(
        frame["observed"].iloc[0], color=GREY, linestyle="--", label="observed (least possible)"
    )
    if fitted is not None and np.isfinite(fitted):
        ax.axhline(fitted, color=ACCENT, linewidth=1, label="this fit")
        bottom, top = min(bottom, fitted * 0.99), max(top, fitted * 1.01)
    if x[0] <= independence <= x[-1]:
        ax.axvline(independence, color=GREY, linestyle=":", label=neutral)
    ax.set(xlabel=label, ylabel=size_label(stratum), ylim=(bottom, top))
    in_full(ax.yaxis)
    legend_above(ax)
    return ax.figure
