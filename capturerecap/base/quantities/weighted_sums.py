"""Weighted sums of sizes, such as standardised rates, with limits that agree with plain sums'.

Each model has its own rule for a plain sum, which may be a profile likelihood. So a weighted sum
takes the general rule for sums, or the quantiles of its draws, and is then moved by as many
standard errors as would turn that rule's limits for the plain sum into the model's own.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from capturerecap.base.sizes import Sizes
from capturerecap.intervals.empirical import log_unseen
from capturerecap.intervals.percentile import finite_spread, percentiles
from capturerecap.intervals.poisson import combined_on_log_scale, gamma_limits, poisson_means
from capturerecap.intervals.request import t_quantile
from capturerecap.intervals.sums import summed_limits
from capturerecap.numerics.arrays import Array, Limits, ignore_float_errors, ratio
from capturerecap.numerics.tolerances import EQUAL

COLUMNS = ["observed", "estimate", "std_err", "lower", "upper"]


@dataclass(frozen=True)
class WeightedSums:
    """Some sums of `sizes`, whose table of populations is `parts`.

    The strata of all the sums are end to end in `members`, with their `weights`.
    """

    sizes: Sizes
    parts: pd.DataFrame
    members: Array
    weights: Array
    #: Where each sum's members start, and then where the last one's end.
    starts: Array

    @classmethod
    def plain(cls, sizes: Sizes, parts: pd.DataFrame, groups: list[Array]) -> "WeightedSums":
        """Give every member of each group the weight 1."""
        members = np.concatenate(groups)
        return cls(sizes, parts, members, np.ones(len(members)), np.cumsum([0, *map(len, groups)]))

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """The weights as (sums, strata). Those of 0 are left out, as a size may be infinite."""
        shape = len(self.starts) - 1, len(self.sizes.strata.levels)
        matrix = sparse.csr_array((self.weights, self.members, self.starts), shape, copy=True)
        matrix.eliminate_zeros()
        return matrix

    def of_strata(self, name: str) -> Array:
        """Return a column of `parts`, without the total."""
        return self.parts[name].to_numpy(float)[: len(self.sizes.strata.levels)]

    @property
    def largest_weight(self) -> Array:
        """The largest weight in each sum."""
        return np.maximum.reduceat(self.weights, self.starts[:-1])

    @cached_property
    def draws(self) -> Array | None:
        """The sums in each draw, if the sizes have draws."""
        return None if self.sizes.draws is None else (self.matrix @ self.sizes.draws.T).T

    @cached_property
    def estimate(self) -> Array:
        """The estimate of each sum."""
        if self.sizes.by_median and self.draws is not None:
            return np.median(self.draws, axis=0)
        return self.matrix @ self.of_strata("estimate")

    @cached_property
    def finite_std_err(self) -> Array:
        """The standard errors, without the strata that have none."""
        if self.draws is not None:
            return finite_spread(self.draws)
        return np.sqrt(self.sizes.covariance.variances_of(self.matrix))

    def _weighted(self, values: Array) -> Array:
        return np.where(self.weights > 0, self.weights * values[self.members], 0)[None]

    def general_limits(self, alpha: float) -> Limits:
        """Return the quantiles of the draws, or else the limits by the general rule for sums."""
        if self.draws is not None:
            return percentiles(self.draws, alpha)
        std_err = np.nan_to_num(self.of_strata("std_err"), posinf=np.inf)
        lower, upper = summed_limits(
            self._weighted(self.of_strata("observed")),
            self._weighted(self.of_strata("estimate") - self.sizes.bias),
            self._weighted(std_err) ** 2,
            (self._weighted(self.of_strata("lower")), self._weighted(self.of_strata("upper"))),
            np.split(np.arange(len(self.members)), self.starts[1:-1]),
            t_quantile(alpha, self.sizes.df),
        )
        # That rule is for independent strata, so allow for what their covariances add.
        inflation = self.finite_std_err / np.sqrt((self.matrix * self.matrix) @ std_err**2)
        is_known = np.isfinite(self.estimate) & np.isfinite(inflation) & (inflation > 0)
        return (
            np.where(is_known, self.estimate - inflation * (self.estimate - lower[0]), lower[0]),
            np.where(is_known, self.estimate + inflation * (upper[0] - self.estimate), upper[0]),
        )


@ignore_float_errors
def weighted_table(sums: WeightedSums, of_plain: pd.DataFrame, alpha: float) -> pd.DataFrame:
    """Return sums whose weights average 1, given the table of populations of the plain sums."""
    plain = replace(sums, weights=np.ones(len(sums.weights)))
    scale = sums.finite_std_err / plain.finite_std_err
    scale = np.where(np.isfinite(scale) & (scale > 0), scale, 1)
    limits = []
    sides = "lower", "upper"
    for side, own, general in zip(
        sides, sums.general_limits(alpha), plain.general_limits(alpha), strict=True
    ):
        shift = of_plain[side].to_numpy() - general
        limits.append(own + scale * np.where(np.isfinite(general), shift, 0))
    known = np.minimum(sums.of_strata("observed"), sums.of_strata("lower"))
    # The limits hold the estimate, unless that is below the number known to exist.
    is_held = (of_plain["lower"] <= of_plain["estimate"]).to_numpy()
    lower = np.where(is_held, np.fmin(limits[0], sums.estimate), limits[0])
    lower = np.maximum(lower, sums.matrix @ known)
    lacks_std_err = sums.matrix @ (1.0 * np.isinf(sums.of_strata("std_err"))) > 0
    columns = [
        sums.matrix @ sums.of_strata("observed"),
        sums.estimate,
        np.where(lacks_std_err, np.inf, sums.finite_std_err),
        lower,
        np.fmax(np.fmax(limits[1], sums.estimate), lower),
    ]
    # A plain sum may be determined although its strata are not.
    is_plain = (sums.largest_weight < 1 + EQUAL)[:, None]
    values = np.where(is_plain, of_plain[COLUMNS].to_numpy(float), np.transpose(columns))
    return pd.DataFrame(values, of_plain.index, COLUMNS)


@ignore_float_errors
def widened_alike(table: pd.DataFrame, own: pd.DataFrame, empirical: pd.DataFrame) -> pd.DataFrame:
    """Widen weighted sums as the empirical interval widens plain ones: in squares, in log f0."""

    def log_f0(frame: pd.DataFrame, name: str) -> Array:
        return log_unseen(frame[name].to_numpy(), frame["observed"].to_numpy())

    limits = {}
    for side, sign in ("lower", -1), ("upper", 1):
        before, after, weighted = (
            log_f0(frame, side) - log_f0(frame, "estimate") for frame in (own, empirical, table)
        )
        distance = np.sqrt(weighted**2 + np.fmax(after**2 - before**2, 0))
        end = log_f0(table, "estimate") + sign * distance
        # An infinite estimate has no distances, so its lower limit moves by the same factor.
        moved = log_f0(table, side) + log_f0(empirical, side) - log_f0(own, side)
        unseen = np.exp(np.where(np.isnan(end), moved, end)) - 0.5
        limits[side] = table["observed"].to_numpy() + np.maximum(unseen, 0)
    return table.assign(
        lower=np.fmin(limits["lower"], table["lower"]),
        upper=np.fmax(limits["upper"], table["upper"]),
    )


@ignore_float_errors
def with_poisson_variation(
    table: pd.DataFrame, sums: WeightedSums, alpha: float, use_draws: bool
) -> pd.DataFrame:
    """Turn a table of the sums of true sizes into one of the sums of their Poisson means."""
    estimate, std_err, lower, upper = table[COLUMNS[1:]].to_numpy(float).T
    size = sums.of_strata("estimate")
    size = np.where(np.isfinite(size), size, sums.of_strata("lower"))
    is_finite = np.isfinite(estimate)
    centre = np.where(is_finite, estimate, lower)
    mean_weight = ratio((sums.matrix * sums.matrix) @ size, sums.matrix @ size)
    variance = centre * mean_weight
    poisson = gamma_limits(centre, variance, sums.largest_weight, alpha)
    if use_draws and sums.sizes.draws is not None and sums.draws is not None:
        with_it = percentiles((sums.matrix @ poisson_means(sums.sizes.draws).T).T, alpha)
        without = percentiles(sums.draws, alpha)
        # The table's own limits may be wider than the quantiles, and that margin is kept.
        lower = np.fmin(np.maximum(lower * with_it[0] / without[0], 0), poisson[0])
        upper = np.fmax(np.fmax(upper + with_it[1] - without[1], upper), poisson[1])
    else:
        lower, upper = combined_on_log_scale(centre, (lower, upper), poisson)
    std_err = np.sqrt(np.nan_to_num(std_err, posinf=np.inf) ** 2 + variance)
    return table.assign(std_err=std_err, lower=lower, upper=upper)
