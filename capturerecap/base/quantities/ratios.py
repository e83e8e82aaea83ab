"""The ratio of two sizes."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
from scipy import special

from capturerecap.base.quantities.denominators import row_label
from capturerecap.base.quantities.weighted_sums import WeightedSums, with_poisson_variation
from capturerecap.base.sizes import Sizes
from capturerecap.data.strata import TOTAL
from capturerecap.exceptions import IdentifiabilityWarning
from capturerecap.intervals.percentile import finite_spread, percentiles
from capturerecap.intervals.poisson import poisson_means
from capturerecap.intervals.request import t_quantile
from capturerecap.notes import Kind, Note, warn
from capturerecap.numerics.arrays import ignore_float_errors
from capturerecap.numerics.tolerances import EQUAL

COLUMNS = ["estimate", "std_err", "lower", "upper"]


def _combined_limits(top: pd.Series, bottom: pd.Series) -> tuple[float, float]:
    """Combine two sizes' own limits on the log scale, as if independent (Zou and Donner)."""
    if not np.isfinite(np.log([top["estimate"], bottom["estimate"]])).all():
        return top["lower"] / bottom["upper"], top["upper"] / bottom["lower"]
    below, above = (
        [np.log(row[side] / row["estimate"]) for row in (top, bottom)]
        for side in ("lower", "upper")
    )
    ratio = top["estimate"] / bottom["estimate"]
    lower = ratio / np.exp(np.hypot(below[0], above[1]))
    return lower, ratio * np.exp(np.hypot(above[0], below[1]))


def _from_draws(sums: WeightedSums, alpha: float, poisson: bool) -> list[float]:
    """Return the standard error and the limits."""
    assert sums.sizes.draws is not None
    draws = poisson_means(sums.sizes.draws) if poisson else sums.sizes.draws
    top, bottom = sums.matrix @ draws.T
    ratios = top / bottom
    lower, upper = percentiles(ratios, alpha)
    return [float(finite_spread(ratios)), max(float(lower), 0), float(upper)]


def _relative_error(sums: WeightedSums, poisson: bool) -> float:
    """Return the standard error of the log of the ratio, by the delta method."""
    covariance = sums.sizes.covariance
    size = sums.of_strata("estimate")
    if poisson:
        covariance = covariance.plus_diagonal(np.where(np.isfinite(size), size, 0))
    gradient = (np.array([1, -1]) / (sums.matrix @ size)) @ sums.matrix
    return float(np.sqrt(np.maximum(covariance.covariance_of(gradient[None]), 0)).item())


def _warn_undetermined(finding: str) -> None:
    remedy = "Its limits are those that the sizes' limits allow."
    warn(Note(Kind.UNDETERMINED, f"{finding} {remedy}", category=IdentifiabilityWarning))


@ignore_float_errors
def size_ratio(
    sizes: Sizes, numerator: Hashable, denominator: Hashable, alpha: float, poisson: bool
) -> pd.Series:
    """Return the ratio of two rows of a table of populations."""
    population = sizes.population(alpha)
    labels = [row_label(population.index, label) for label in (numerator, denominator)]
    if labels[0] == labels[1]:
        raise ValueError(f"The numerator and the denominator are both {labels[0]!r}. Change one.")
    rows = sizes.strata.rows()
    sums = WeightedSums.plain(sizes, population, [rows[label] for label in labels])
    pair = population.loc[labels].astype(float)
    has_std_errors = np.isfinite(pair["std_err"]).all()
    if poisson:
        pair = with_poisson_variation(pair, sums, alpha, use_draws=False)
    top = pair.iloc[0]
    bottom = pair.iloc[1]
    estimate = top["estimate"] / bottom["estimate"]
    is_share = labels[1] == TOTAL
    std_err = np.nan
    lower = np.nan
    upper = np.nan
    if sizes.draws is not None and np.isfinite(np.log(estimate)):
        std_err, lower, upper = _from_draws(sums, alpha, poisson)
    elif has_std_errors and np.isfinite(np.log(estimate)):
        relative = _relative_error(sums, poisson)
        std_err = estimate * relative
        half_width = t_quantile(alpha, sizes.df) * relative * np.array([-1, 1])
        if is_share and estimate < 1:
            lower, upper = special.expit(special.logit(estimate) + half_width / (1 - estimate))
        else:
            lower, upper = estimate * np.exp(half_width)
    # A ratio that was given stays known, whatever the sizes' limits are.
    is_unbounded = np.isinf(pair["upper"]).any() and not std_err < np.sqrt(EQUAL) * estimate
    if np.isnan(std_err) or is_unbounded:
        low, high = _combined_limits(top, bottom)
        lower = np.fmin(lower, np.nan_to_num(low))
        upper = np.fmax(upper, np.inf if np.isnan(high) else high)
    which = f"The size of {labels[0]!r} or of {labels[1]!r}"
    if not np.isfinite(np.log(estimate)):
        _warn_undetermined(
            f"{which} is infinite or zero, so the data do not determine their ratio."
        )
    elif is_unbounded:
        _warn_undetermined(f"{which} has no upper limit, so the data barely determine their ratio.")
    upper = min(upper, 1) if is_share else upper
    return pd.Series([estimate, std_err, lower, upper], COLUMNS, name=" / ".join(labels))
