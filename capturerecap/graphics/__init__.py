"""Plots, which need matplotlib (the ``plot`` extra).

Each takes an optional `ax` and returns the figure. An infinite limit is drawn as an
arrow that leaves the plot, and an infinite estimate as the sign ∞.
"""

import capturerecap._core as _core  # noqa: F401

from capturerecap.graphics.areas import plot_areas
from capturerecap.graphics.assumptions import plot_profile, plot_sensitivity
from capturerecap.graphics.backtest import plot_backtest
from capturerecap.graphics.coverage import plot_coverage
from capturerecap.graphics.estimates import (
    plot_distribution,
    plot_forest,
    plot_trace,
    plot_undercount,
)
from capturerecap.graphics.overlaps import plot_overlaps
from capturerecap.graphics.quantities import plot_completeness, plot_rates
from capturerecap.graphics.residuals import plot_residuals, plot_rootogram, plot_strata

__all__ = [
    "plot_areas",
    "plot_backtest",
    "plot_completeness",
    "plot_coverage",
    "plot_distribution",
    "plot_forest",
    "plot_overlaps",
    "plot_profile",
    "plot_rates",
    "plot_residuals",
    "plot_rootogram",
    "plot_sensitivity",
    "plot_strata",
    "plot_trace",
    "plot_undercount",
]
