"""Fits side by side."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from capturerecap.base.results import PopulationResults
from capturerecap.exceptions import DataWarning, warn
from capturerecap.messages import listing


def side_by_side(
    fits: Mapping[str, PopulationResults], alpha: float = 0.05, by: Any = None
) -> pd.DataFrame:
    """Stack the populations of several fits; `capturerecap.compare` adds the choice of models."""
    if not isinstance(fits, Mapping) or not fits:
        raise ValueError('compare takes a dict of fits: compare({"name": results, ...}).')
    frames = {}
    for name, fit in fits.items():
        if not isinstance(fit, PopulationResults):
            raise TypeError(
                f"{name!r} is a {type(fit).__name__}, not results. Call .fit() on the model."
            )
        population = fit._population(alpha, None, by)
        maximised = fit._maximised
        criteria = {
            key: getattr(fit, key) if maximised else np.nan for key in ("llf", "aic", "bic")
        }
        kind = fit._view.likelihood if maximised else ""
        frames[name] = population.frame.assign(
            interval=population.method, **criteria, likelihood=kind
        )
    distinct: list[object] = []
    for name, fit in fits.items():
        if fit._maximised:
            distinct += [fit._view.data] * (fit._view.data not in distinct)
            frames[name].attrs["table"] = distinct.index(fit._view.data) + 1
    for frame in frames.values():
        number = frame.attrs.pop("table", None)
        if number and len(distinct) > 1:
            frame["likelihood"] += f", of table {number}"
    observed = {fit.nobs for fit in fits.values()}
    if len(observed) > 1:
        warn(
            f"The fits are to different data, with {listing(sorted(observed))} individuals "
            "observed. They are shown together, but their criteria cannot be compared.",
            DataWarning,
        )
    return pd.concat(frames, names=["model"])
