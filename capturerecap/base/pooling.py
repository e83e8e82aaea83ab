"""One table of populations from fits to several imputed or relinked data sets."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from capturerecap.base.analysis import By
from capturerecap.base.population import population_frame
from capturerecap.base.results import PopulationResults
from capturerecap.exceptions import DataError, DataWarning, IdentifiabilityWarning
from capturerecap.intervals.request import normal_quantile
from capturerecap.messages import listing
from capturerecap.notes import Kind, Note, warn
from capturerecap.numerics.arrays import Array, ignore_float_errors
from capturerecap.numerics.tolerances import NEARLY_INFINITE

# A sampler's settings and a linkage's error rates are no part of the model.
_FREE_TO_DIFFER = ("rng", "chains", "draws", "n_jobs", "linkage")
# Relinking two lists can at most double the number observed, and in practice moves it far less.
_MOST_OBSERVED_RATIO = 1.5


@ignore_float_errors
def _rubin(columns: dict[str, Array], alpha: float) -> tuple[Array, Array, Array, Array]:
    """Return the pooled size, standard error and limits, from arrays of (fits, rows)."""
    sizes, count = columns["estimate"], len(columns["estimate"])
    size, between = sizes.mean(0), (1 + 1 / count) * sizes.var(0, ddof=1)
    # A size on its bound has no standard error, and adds only to the spread.
    within = np.where(np.isnan(columns["std_err"]), 0, columns["std_err"] ** 2).mean(0)
    df = (count - 1) * (1 + np.where(between > 0, within / between, np.inf)) ** 2
    z, t = normal_quantile(alpha), stats.t.isf(alpha / 2, np.minimum(df, NEARLY_INFINITE))
    # Each side takes the fits' own distance to that limit, so the interval stays lopsided.
    below, above = (
        t * np.sqrt(np.square((columns[side] - sizes) / z).mean(0) + between)
        for side in ("lower", "upper")
    )
    finite = np.isfinite(size)
    lower = np.where(finite, size - below, columns["lower"].min(0))
    upper = np.where(finite & np.isfinite(columns["upper"]).all(0), size + above, np.inf)
    std_err = np.where(finite, np.sqrt(within + between), np.inf)
    return size, std_err, np.maximum(lower, 0), upper


def _choices(fit: PopulationResults) -> dict[str, object]:
    """Return what the user chose that makes a fit's model, by keyword."""
    settings = fit.analysis.settings
    chosen = {**fit.model.given_options(), "method": settings.method, **settings.options}
    return {name: value for name, value in chosen.items() if name not in _FREE_TO_DIFFER}


def _check_one_model(fits: list[PopulationResults]) -> None:
    """Refuse fits that differ in more than their data."""
    remedy = "To set models side by side, use compare."
    titles = list(dict.fromkeys(fit.analysis.description[0] for fit in fits))
    if len(titles) > 1:
        raise ValueError(
            f"Rubin's rules combine fits of one model, and these are of {listing(titles)}. {remedy}"
        )
    first, *others = map(_choices, fits)
    for other in others:
        for name in first | other:
            if first.get(name) != other.get(name):
                raise ValueError(
                    f"Rubin's rules combine fits of one model, and these differ in {name}=: "
                    f"{first.get(name)!r} and {other.get(name)!r}. {remedy}"
                )
    if len({np.isfinite(fit.analysis.df) for fit in fits}) > 1:
        raise ValueError(
            "Some of the fits have a survey design and some have none, so they estimate different "
            "populations. Give all of them the same design=."
        )


def _warn_of_different_data(fits: list[PopulationResults]) -> None:
    observed = [fit.nobs for fit in fits]
    if max(observed) > _MOST_OBSERVED_RATIO * min(observed):
        warn(
            Note(
                Kind.READING,
                f"The fits have from {min(observed):,.0f} to {max(observed):,.0f} individuals "
                "observed, which is too far apart for versions of one data set.",
                "Rubin's rules do not combine different populations; to add those, fit them as "
                "strata.",
                DataWarning,
            )
        )


def pool(
    fits: Iterable[PopulationResults] | Mapping[Any, PopulationResults],
    alpha: float = 0.05,
    by: By = None,
) -> pd.DataFrame:
    """Combine fits to imputed or relinked versions of one data set, by Rubin's rules.

    The variance is the mean of the fits' own, plus (1 + 1/m) times that between their m
    estimates. Each limit adds the same spread to the fits' own distance to that limit,
    with Student's t on Rubin's degrees of freedom.

    Parameters
    ----------
    fits : sequence or dict of results
        Two or more fits of one model, with the same options and strata.
    alpha, by
        As in ``get_population``.

    Returns
    -------
    DataFrame
        As ``results.population``. ``observed`` is the mean over the fits, and no interval
        starts below the least of them.

    Examples
    --------
    >>> import capturerecap as cr
    >>> linkages = [cr.Table.from_margins(550, 990, links) for links in (165, 170, 175)]
    >>> pooled = cr.pool([cr.Chapman(table).fit() for table in linkages])
    >>> pooled[["estimate", "std_err"]].round().to_numpy().tolist()
    [[3194.0, 214.0]]
    """
    if isinstance(fits, Mapping):
        fits = fits.values()
    fits = list(fits) if isinstance(fits, Iterable) else [fits]
    if len(fits) < 2:
        raise ValueError("pool needs two or more fits, one for each imputed or relinked data set.")
    for fit in fits:
        if not isinstance(fit, PopulationResults):
            raise TypeError(f"pool takes results, not a {type(fit).__name__}. Call .fit() first.")
    _check_one_model(fits)
    frames = [fit.get_population(alpha, by=by) for fit in fits]
    labels = frames[0].index
    for frame in frames:
        if len(odd := labels.symmetric_difference(frame.index)):
            raise DataError(
                f"The stratum {listing(odd)} is in some fits and not in others. Pass by= to sum "
                "over it, or merge it with another before fitting."
            )
    _warn_of_different_data(fits)
    columns = {
        name: np.array([frame.loc[labels, name] for frame in frames], dtype=float)
        for name in ("observed", "estimate", "std_err", "lower", "upper")
    }
    size, std_err, lower, upper = _rubin(columns, alpha)
    if not any(np.isfinite(fit.analysis.df) for fit in fits):
        lower = np.maximum(lower, columns["observed"].min(0))
    if np.isinf(upper).any():
        warn(
            Note(
                Kind.UNBOUNDED,
                f"Some of the fits set no upper limit on {listing(labels[np.isinf(upper)])}, so "
                "the pooled interval has none.",
                "Report its lower limit.",
                IdentifiabilityWarning,
            )
        )
    return population_frame(list(labels), columns["observed"].mean(0), size, std_err, lower, upper)
