"""Plots of completeness, and of rates with their trend."""

from typing import Any

import numpy as np
import pandas as pd

from capturerecap.base.quantities.completeness import ChosenLists
from capturerecap.base.quantities.trend_results import RateResults
from capturerecap.base.size_results import AnyInterval, SizeResults
from capturerecap.data.strata import TOTAL, By
from capturerecap.graphics.style import label_text, legend_above, new_axes, row_height
from capturerecap.messages import listing

_MOST_POINTS = 400
# The share of a row's height over which its lists are spread.
_SPREAD = 0.7
_MARKERS = "osD^v<>"


def _check_count(points: int) -> None:
    if points > _MOST_POINTS:
        raise ValueError(
            f"{points:,} estimates are too many to plot (at most {_MOST_POINTS}). Sum over some "
            "factors with by=."
        )


def _style(number: int) -> dict[str, str]:
    """Tell a series by its marker too, for print without colour."""
    return {"color": f"C{number % 10}", "marker": _MARKERS[number % len(_MARKERS)]}


def plot_completeness(
    results: SizeResults,
    by: By = None,
    lists: ChosenLists = None,
    alpha: float = 0.05,
    method: AnyInterval | None = None,
    ax: Any = None,
) -> Any:
    """Plot the share of the population that each list holds, with its interval.

    Parameters
    ----------
    results : results
        A fit, a bootstrap or a selection.
    by, lists, alpha, method
        As in ``get_completeness``.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.figure.Figure
    """
    if not isinstance(results, SizeResults):
        raise TypeError("plot_completeness takes the results of fit(), a bootstrap or a selection.")
    frame = results.get_completeness(lists, by, alpha, method)
    _check_count(len(frame))
    names = frame.index.unique("list")
    strata = frame.index.unique("stratum").drop(TOTAL).append(pd.Index([TOTAL]))
    ax = new_axes(ax, 1.4 + row_height(strata, 0.15 + 0.12 * len(names)) * len(strata))
    for number, name in enumerate(names):
        own = frame.loc[name]
        place = strata.get_indexer(own.index) + _SPREAD * ((number + 0.5) / len(names) - 0.5)
        style = _style(number)
        ax.hlines(place, own["lower"], own["upper"], color=style["color"], linewidth=1.5)
        label = label_text(name)
        ax.plot(own["estimate"], place, linestyle="", markersize=5, label=label, **style)
    ax.set_yticks(np.arange(len(strata)), [label_text(label) for label in strata])
    ax.set(xlim=(0, 1.01), ylim=(len(strata) - 0.5, -0.5), xlabel="Completeness")
    ax.xaxis.set_major_formatter(lambda value, _: f"{value:.0%}")
    ax.grid(axis="x", alpha=0.3)
    legend_above(ax)
    return ax.figure


def _layout(rates: pd.DataFrame) -> tuple[pd.Series, pd.Series, str]:
    """Return each row's place and its series, and the name of the axis.

    The axis is the first factor that is a number, and the other factors make the series.
    """
    factors = rates.attrs.get("by", [])
    labels = pd.Series(rates.index.astype(str), rates.index)
    levels = labels.str.split(":", expand=True)
    if levels.shape[1] == len(factors):
        for position, name in enumerate(factors):
            numbers = pd.to_numeric(levels[position], errors="coerce")
            if numbers.notna().all():
                series = [", ".join(row) for row in levels.drop(columns=position).to_numpy()]
                return numbers, pd.Series(series, rates.index), name
    return labels.map(label_text), pd.Series("", rates.index), ", ".join(factors)


def _draw_rates(ax: Any, places: Any, rates: pd.DataFrame, top: float, **style: str) -> None:
    bounded = np.isfinite(rates["upper"].to_numpy())
    upper = np.where(bounded, rates["upper"], top)
    ax.vlines(places, rates["lower"], upper, color=style["color"], linewidth=1.5)
    ax.plot(places[~bounded], upper[~bounded], "^", color=style["color"], clip_on=False)
    # matplotlib 3.8 warns if a text is placed by a category's label.
    for place in np.asarray(ax.convert_xunits(places))[np.isinf(rates["estimate"].to_numpy())]:
        ax.text(place, top, " ∞", color=style["color"], fontsize="x-large", va="top")
    ax.plot(places, rates["estimate"].replace(np.inf, np.nan), linestyle="", markersize=5, **style)


def plot_rates(rates: pd.DataFrame, trend: RateResults | None = None, ax: Any = None) -> Any:
    """Plot rates with their intervals, and any trend as a line.

    Parameters
    ----------
    rates : DataFrame
        From ``get_rate``. A factor that is a number, such as the year, makes the horizontal axis.
    trend : RateResults, optional
        From ``fit_rates``, with the same denominators. Its fitted rates are summed and
        standardised as `rates` were.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.figure.Figure
    """
    needed = ["estimate", "lower", "upper"]
    if not isinstance(rates, pd.DataFrame) or not set(needed) <= set(rates.columns):
        raise TypeError(f"plot_rates takes the frame of get_rate, with {listing(needed)}.")
    if trend is not None and not (isinstance(trend, RateResults) and "per" in rates.attrs):
        raise TypeError("A trend is the result of fit_rates, beside the frame of get_rate itself.")
    rates = rates.drop(TOTAL, errors="ignore") if len(rates) > 1 else rates
    _check_count(len(rates))
    per = rates.attrs.get("per")
    standard = rates.attrs.get("standard")
    fitted = None if trend is None else trend.fitted_rates(rates.attrs["by"], standard)
    places, series, name = _layout(rates)
    values = rates[needed].to_numpy()
    top = 1.15 * values[np.isfinite(values)].max(initial=0) or 1.0
    ax = new_axes(ax)
    for number, label in enumerate(series.unique()):
        own = rates[series == label]
        at = places[own.index].to_numpy()
        style = _style(number)
        _draw_rates(ax, at, own, top, label=label_text(label) or "estimate", **style)
        if fitted is not None:
            order = np.argsort(at) if at.dtype.kind in "iuf" else np.arange(len(at))
            line = per * fitted.reindex(own.index).to_numpy()[order]
            name_of_line = None if number else "trend"
            ax.plot(at[order], line, color=style["color"], linewidth=1, label=name_of_line)
    if places.dtype.kind in "iu":
        ax.locator_params("x", integer=True)
        ax.xaxis.set_major_formatter(lambda value, _: f"{value:.0f}")
    elif places.dtype.kind != "f" and len(places) > 6:
        ax.tick_params("x", rotation=90)
    kind = "Rate" if standard is None else "Standardised rate"
    unit = "" if per in (None, 1) else f" for each {per:,.12g}"
    ax.set(ylim=(0, top), xlabel=label_text(name, 70), ylabel=kind + unit)
    legend_above(ax)
    return ax.figure
