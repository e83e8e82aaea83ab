"""Fits side by side."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from capturerecap.exceptions import DataWarning, warn
from capturerecap.messages import listing
from capturerecap.results.base import PopulationResults


def compare(
    fits: Mapping[str, PopulationResults], alpha: float = 0.05, by: Any = None
) -> pd.DataFrame:
    """Put several fits side by side.

    Models that fit two lists equally well can give very different sizes, and AIC
    cannot choose between them: the spread of the estimates is the finding.

    Parameters
    ----------
    fits : dict
        Results, by the name each is to have.
    alpha, by
        As in ``get_population``.

    Returns
    -------
    DataFrame
        Indexed by model and stratum, with the columns of ``population``, the kind of
        ``interval``, and for maximum likelihood fits ``llf``, ``aic``, ``bic`` and the
        kind of ``likelihood``. Only criteria with the same entry there compare: fits to
        different strata are marked as of different tables.

    Examples
    --------
    >>> import capturerecap as cr
    >>> table = cr.Table(17, 38, 82)
    >>> fits = {"Petersen": cr.Petersen(table).fit(), "phi = 2": cr.Mtb(table, phi=2).fit()}
    >>> cr.compare(fits)[["estimate", "lower", "upper"]].round()
                      estimate  lower  upper
    model    stratum
    Petersen Total       320.0  230.0  501.0
    phi = 2  Total       586.0  409.0  919.0
    """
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
