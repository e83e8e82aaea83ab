"""Fits side by side."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from capturerecap.base.analysis import Analysis, By
from capturerecap.base.results import PopulationResults
from capturerecap.exceptions import DataWarning, warn
from capturerecap.messages import listing


def _likelihood_labels(analyses: list[Analysis]) -> list[str]:
    """Name each fit's likelihood, and its table if they are not all of one."""
    distinct: list[Analysis] = []
    for analysis in analyses:
        if analysis.likelihood and not any(map(analysis.has_same_data, distinct)):
            distinct.append(analysis)

    def label(analysis: Analysis) -> str:
        if analysis.likelihood is None or len(distinct) == 1:
            return analysis.likelihood or ""
        number = list(map(analysis.has_same_data, distinct)).index(True) + 1
        return f"{analysis.likelihood}, of table {number}"

    return list(map(label, analyses))


def side_by_side(
    fits: Mapping[str, PopulationResults],
    alpha: float = 0.05,
    by: By = None,
    method: str | None = None,
    systematic_sd: float | None = None,
) -> pd.DataFrame:
    """Stack the populations of several fits; `capturerecap.compare` adds the choice of models."""
    if not isinstance(fits, Mapping) or not fits:
        raise ValueError('compare takes a dict of fits: compare({"name": results, ...}).')
    for name, fit in fits.items():
        if not isinstance(fit, PopulationResults):
            raise TypeError(
                f"{name!r} is a {type(fit).__name__}, not results. Call .fit() on the model."
            )
    frames, likelihoods = {}, _likelihood_labels([fit.analysis for fit in fits.values()])
    for (name, fit), likelihood in zip(fits.items(), likelihoods, strict=True):
        population = fit.analysis.population(alpha, method, by, systematic_sd)
        llf, aic, bic = fit.analysis.criteria() if likelihood else (np.nan,) * 3
        frames[name] = population.frame.assign(
            interval=population.interval.name, llf=llf, aic=aic, bic=bic, likelihood=likelihood
        )
    observed = {fit.nobs for fit in fits.values()}
    if len(observed) > 1:
        warn(
            f"The fits are to different data, with {listing(sorted(observed))} individuals "
            "observed. They are shown together, but their criteria cannot be compared.",
            DataWarning,
        )
    return pd.concat(frames, names=["model"])
