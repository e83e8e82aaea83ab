"""The plot of a back-test."""

from typing import Any

import numpy as np
import pandas as pd

from capturerecap.graphics.style import (
    ACCENT,
    GREY,
    INK,
    label_text,
    legend_above,
    new_axes,
    row_height,
)
from capturerecap.messages import listing

_COLUMNS = ["model", "truth", "estimate", "lower", "upper", "covered"]
# The axis shows at most this factor either side of the truth.
_WIDEST = 32
_TICKS = [1 / 32, 1 / 16, 1 / 8, 1 / 4, 1 / 3, 1 / 2, 2 / 3, 0.8, 1, 1.25, 1.5, 2, 3, 4, 8, 16, 32]
_MOST_ROWS = 1500


def _ticks(left: float, right: float) -> list[float]:
    """Return round ratios between two ends: only the powers of 2, if they are far apart."""
    wide = right / left > 8
    return [x for x in _TICKS if left <= x <= right and (not wide or np.log2(x) % 1 == 0)]


def plot_backtest(check: pd.DataFrame, ax: Any = None) -> Any:
    """Plot each estimate over the truth, with its interval, in a band for each model.

    Parameters
    ----------
    check : DataFrame
        From `backtest`, or some of its rows.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.figure.Figure
    """
    if not isinstance(check, pd.DataFrame) or not set(_COLUMNS) <= set(check.columns):
        raise TypeError(f"Pass the frame from cr.backtest, with the columns {listing(_COLUMNS)}.")
    if not 0 < len(check) <= _MOST_ROWS:
        raise ValueError(
            f"The plot takes 1 to {_MOST_ROWS:,} rows, not {len(check):,}. Pass those of some "
            "models or references."
        )
    band, models = pd.factorize(check["model"])
    ratios = check[["lower", "estimate", "upper"]].to_numpy(float) / check[["truth"]].to_numpy()
    # Within a model's band the cases are in the order of their estimates.
    rank = pd.Series(ratios[:, 1]).groupby(band).rank(method="first", na_option="bottom")
    rows = band + 0.8 * ((rank.to_numpy() - 0.5) / np.bincount(band)[band] - 0.5)
    shown = np.clip(np.append(ratios[np.isfinite(ratios)], 1), 1 / _WIDEST, _WIDEST)
    left, right = shown.min() / 1.15, shown.max() * (1.5 if np.isinf(ratios).any() else 1.15)
    lower, size, upper = np.clip(ratios, left, right).T

    ax = new_axes(ax, min(1.4 + row_height(models, 0.3) * len(models) + 0.05 * len(check), 12))
    ax.axvline(1, color=GREY, linewidth=1)
    covered = check["covered"].to_numpy(bool)
    unbounded = np.isinf(ratios[:, 2])
    for chosen, color, marker, label in [
        (covered & ~unbounded, INK, "o", "holds the truth"),
        (covered & unbounded, GREY, "o", "no upper limit"),
        (~covered, ACCENT, "x", "misses it"),
    ]:
        ax.hlines(rows[chosen], lower[chosen], upper[chosen], color=color, linewidth=0.8)
        inside = chosen & (size < right)
        ax.plot(size[inside], rows[inside], marker, color=color, markersize=4, label=label)
        beyond = chosen & (upper == right)
        ax.plot(upper[beyond], rows[beyond], ">", color=color, markersize=4, clip_on=False)
    for row in rows[np.isinf(ratios[:, 1])]:
        ax.text(right, row, "  ∞", va="center", color=GREY)
    for edge in np.arange(len(models) - 1) + 0.5:
        ax.axhline(edge, color="0.85", linewidth=0.6)
    ax.set(xscale="log", xlim=(left, right), ylim=(len(models) - 0.5, -0.5))
    ax.set_xticks(_ticks(left, right), [f"{tick:.3g}" for tick in _ticks(left, right)])
    ax.minorticks_off()
    ax.set_yticks(range(len(models)), [label_text(model) for model in models])
    ax.set_xlabel("Estimate over truth")
    legend_above(ax)
    return ax.figure
