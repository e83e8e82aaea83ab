"""A regression's fitted coverage against one of its covariates."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from capturerecap.data.formula.expressions import Expression
from capturerecap.graphics.style import label_text, legend_above, new_axes
from capturerecap.messages import listing
from capturerecap.models.regression.histories.results import HistoryResults
from capturerecap.numerics.arrays import Array

_POINTS = 100
# The share of the space between two levels over which the lists' points are spread.
_SPREAD = 0.5


def _covariates(results: HistoryResults) -> dict[str, bool]:
    """Return the columns that the model reads, and whether each is used as a number."""
    data = results.model.regression_data
    frame = results.model.individuals.frame
    is_number: dict[str, bool] = {}
    for side in [*data.matrices, *data.groupings.values()]:
        for code in side.levels:
            for name in frame.columns.intersection(Expression(code).operands):
                is_label = code.startswith("C(") or frame[name].dtype.kind not in "iuf"
                is_number[name] = is_number.get(name, True) and not is_label
    return is_number


def _typical(values: pd.Series, weights: Array, is_number: bool) -> Any:
    """Return the median of a number, or the commonest level, among those seen."""
    counts = pd.Series(weights).groupby(values.to_numpy(), sort=is_number).sum()
    return (counts.cumsum() >= counts.sum() / 2).idxmax() if is_number else counts.idxmax()


def plot_coverage(
    results: HistoryResults,
    covariate: str,
    at: Mapping[str, Any] | None = None,
    alpha: float = 0.05,
    ax: Any = None,
) -> Any:
    """Plot the fitted probability of each list, and of any, against a covariate.

    Parameters
    ----------
    results : results
        A fit of `Huggins` or `BBMRegression`.
    covariate : str
        A column that the model's formulas use.
    at : dict, optional
        Values of the other covariates. By default each is at its median or commonest level among
        those seen. The axis says which were used.
    alpha : float
        One minus the level of the pointwise intervals.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.figure.Figure
    """
    if not isinstance(results, HistoryResults):
        raise TypeError(
            "plot_coverage takes a fit of Huggins or BBMRegression. For strata, use "
            "plot_completeness."
        )
    is_number = _covariates(results)
    for name in [covariate, *(at or {})]:
        if name not in is_number:
            raise ValueError(
                f"{name!r} is not a covariate of the model. Its covariates are: "
                f"{listing(is_number, 12) or 'none'}."
            )
    people = results.model.individuals
    held = {
        name: _typical(people.frame[name], people.weights, own) for name, own in is_number.items()
    }
    held |= at or {}
    del held[covariate]
    values = people.frame[covariate].dropna()
    if is_number[covariate]:
        grid = np.linspace(values.min(), values.max(), _POINTS)
    else:
        grid = values.drop_duplicates().sort_values().to_numpy()
    rows = pd.DataFrame({covariate: grid, **held})
    each = results.get_prediction(rows, "mean").summary_frame(alpha)
    curves = {name: each.xs(name, level="list") for name in results.model.lists}
    curves["Any list"] = results.get_prediction(rows, "any").summary_frame(alpha)
    ax = new_axes(ax)
    handles = []
    for number, curve in enumerate(curves.values()):
        colour = "0.2" if number == len(curves) - 1 else f"C{number % 10}"
        middle, low, high = curve[["predicted", "ci_lower", "ci_upper"]].to_numpy().T
        if is_number[covariate]:
            style = "--" if number == len(curves) - 1 else "-"
            handles += ax.plot(grid, middle, style, color=colour)
            ax.fill_between(grid, low, high, color=colour, alpha=0.15, linewidth=0)
        else:
            places = np.arange(len(grid)) + _SPREAD * (number / (len(curves) - 1) - 0.5)
            handles += ax.plot(places, middle, "o", color=colour)
            ax.vlines(places, low, high, color=colour)
    if not is_number[covariate]:
        names = [label_text(level, 16) for level in grid]
        ax.set_xticks(np.arange(len(grid)), names, rotation=90 * (len(grid) > 5))
    others = ", ".join(
        f"{name} = {value:.4g}" if isinstance(value, float) else f"{name} = {value}"
        for name, value in held.items()
    )
    label = f"{covariate}, at {others}" if others else covariate
    ax.set(xlabel=label_text(label, 70), ylabel="Fitted coverage", ylim=(0, 1))
    legend_above(ax, handles, [label_text(name) for name in curves])
    return ax.figure
