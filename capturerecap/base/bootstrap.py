"""The parametric bootstrap."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from capturerecap import parallel
from capturerecap.checks import check_choice, check_whole
from capturerecap.data.strata import Strata
from capturerecap.exceptions import DataError, IdentifiabilityWarning, warn
from capturerecap.intervals.interval import (
    collapses,
    normal_limits,
    normal_quantile,
    population_frame,
)
from capturerecap.memory import Limit, explaining_memory
from capturerecap.messages import listing
from capturerecap.numerics.arrays import Array, ignore_float_errors, ratio, slices, sum_over
from capturerecap.progress import with_progress
from capturerecap.storage import State, Stored

# Cells drawn at a time: few enough to stay in the processor's cache.
CHUNK_CELLS = 2**16
_MOST_DRAWS = Limit(5 * 10**7, 5 * 10**8)
#: NumPy draws from populations up to this size.
MOST_SIZE = 9e18
# NumPy refuses chances whose sum rounds to over one.
_ROOM_FOR_ROUNDING = 1e-15


@ignore_float_errors
def draw_tables(rng: np.random.Generator, size: Array, means: Array, count: int) -> Array:
    """Draw `count` tables, (count, ..., cells), from populations of `size` with these means."""
    probabilities = ratio(means, np.maximum(size, means.sum(-1))[..., None]) * (
        1 - _ROOM_FOR_ROUNDING
    )
    probabilities = np.concatenate([probabilities, np.zeros((*size.shape, 1))], axis=-1)
    draws = rng.multinomial(np.round(size).astype(np.int64), probabilities, (count, *size.shape))
    # With the replicates innermost, sums over strata and cells are fast.
    return draws[..., :-1].astype(float, order="F")


def _estimate_chunk(
    estimator: Callable[[Array], Array], size: Array, means: Array, count: int, seed: Any
) -> Array:
    return estimator(draw_tables(np.random.default_rng(seed), size, means, count))


def check_request(nrep: Any, labels: Sequence[str], size: Array) -> int:
    """Refuse a bootstrap that has no population to draw from, or that is too large."""
    nrep = check_whole("nrep", nrep, 2)
    if not (size < MOST_SIZE).all():
        raise DataError(
            "Cannot bootstrap: the estimate for "
            f"{listing(np.array(labels)[~(size < MOST_SIZE)])} is infinite (or above 9e18), so "
            "there is no fitted population to draw from. Report the lower limit in .population."
        )
    if _MOST_DRAWS.exceeded_by(nrep * len(size)):
        raise ValueError(
            f"nrep times the number of strata is over {_MOST_DRAWS.here:,}. Lower nrep."
        )
    return nrep


@explaining_memory
def bootstrap_table(
    estimator: Callable[[Array], Array],
    size: Array,
    means: Array,
    nrep: int,
    rng: Any,
    n_jobs: int | None,
    fits: int = 1,
) -> Array:
    """Return the estimates from `nrep` tables drawn from the fit, with a last column of totals.

    `fits` is how many the estimator makes for each table.
    """
    pieces = list(slices(nrep, means.size * max(fits // 4, 1), CHUNK_CELLS))
    seeds = parallel.spawn(rng, len(pieces))
    tasks = (
        (estimator, size, means, p.stop - p.start, s) for p, s in zip(pieces, seeds, strict=True)
    )
    strata = len(size)
    draws = np.empty((nrep, strata + (strata > 1)), order="F")
    found = with_progress(
        parallel.run(_estimate_chunk, tasks, n_jobs), len(pieces), "Bootstrap chunks"
    )
    for piece, sizes in zip(pieces, found, strict=True):
        draws[piece, :strata] = sizes
    if strata > 1:
        draws[:, :-1].sum(1, out=draws[:, -1])
    return draws


@ignore_float_errors
def finite_spread(draws: Array) -> Array:
    """Return the standard deviation of the finite values along the first axis."""
    finite = np.isfinite(draws)
    if finite.all():
        return draws.std(0, ddof=1)
    count, values = finite.sum(0), np.where(finite, draws, 0)
    squares = np.square((values - values.sum(0) / count) * finite).sum(0)
    return np.where(count > 1, np.sqrt(squares / (count - 1)), np.inf)


def _percentiles(draws: Array, alpha: float) -> tuple[Array, Array]:
    # An undefined replicate could have been anywhere, so it counts against both limits.
    undefined = np.isnan(draws)
    return (
        np.quantile(np.where(undefined, -np.inf, draws), alpha / 2, 0, method="lower"),
        np.quantile(np.where(undefined, np.inf, draws), 1 - alpha / 2, 0, method="higher"),
    )


class BootstrapResults(Stored, kind="BootstrapResults"):
    """The replicates of a parametric bootstrap. Made by ``results.bootstrap``.

    Attributes
    ----------
    nrep : int
        The number of replicates.
    n_infinite, n_undefined : int
        How many replicates have an infinite total, and how many have none (NaN).
    """

    def __init__(
        self,
        labels: Sequence[str],
        draws: Array,
        fitted: dict[str, Array],
        strata: Strata | None = None,
        by: Any = None,
        default: str = "log",
        df: float | None = None,
    ) -> None:
        # A column for each stratum, then the total. `fitted` has the fit's own table, and
        # as "least" how many are known to be there.
        self._labels, self._draws, self._fitted = list(labels), draws, fitted
        self._strata, self._by = strata, by if isinstance(by, str | None) else list(by)
        # The usual kind of interval, and a survey's degrees of freedom.
        self._default, self._df = default, df
        self.nrep = len(draws)
        self.n_infinite = int(np.isinf(draws[:, -1]).sum())
        self.n_undefined = int(np.isnan(draws[:, -1]).sum())

    @classmethod
    def _report(
        cls,
        population: pd.DataFrame,
        draws: Array,
        strata: Strata,
        least: Array | None = None,
        by: Any = None,
        default: str = "log",
        df: float | None = None,
    ) -> "BootstrapResults":
        """Wrap the draws of a fit's `population`, warning of any that are not finite."""
        if len(population) > draws.shape[1]:
            draws = draws[:, [0, 0]]
        names = ("observed", "estimate", "lower", "upper")
        fitted = {name: population[name].to_numpy(float) for name in names}
        fitted["least"] = (
            fitted["observed"]
            if least is None
            else np.append(least, least.sum())[: len(population)]
        )
        results = cls(list(population.index), draws, fitted, strata, by, default, df)
        if results.n_infinite or results.n_undefined:
            warn(
                f"Of {results.nrep:,} replicates, {results.n_infinite:,} are infinite and "
                f"{results.n_undefined:,} undefined. They stay in .draws and count against the "
                "limits; std_err is that of the finite ones alone.",
                IdentifiabilityWarning,
            )
        return results

    def _summed(self, by: Any) -> tuple[list[str], Array, dict[str, Array]]:
        """Return the labels, draws and fitted values of the rows that `by` asks for."""
        by = self._by if by is None else by
        if by is None or not len(by):
            return self._labels, self._draws, self._fitted
        if self._strata is None or not self._strata.factors:
            raise DataError(
                f"These draws have no strata to sum by={by!r}. Pass by= to bootstrap() itself."
            )
        rows = self._strata.rows(by)
        groups = [*list(rows.values())[:-1], np.array([len(self._labels) - 1])]
        fitted = {name: sum_over(values, groups) for name, values in self._fitted.items()}
        return list(rows), sum_over(self._draws, groups), fitted

    def get_draws(self, by: Any = None) -> pd.DataFrame:
        """Return the sizes in each replicate.

        Parameters
        ----------
        by : str or list of str, optional
            Factors to keep, summing over the others.

        Returns
        -------
        DataFrame
        """
        labels, draws, _ = self._summed(by)
        return pd.DataFrame(draws, columns=pd.Index(labels, name="stratum"), copy=True)

    @property
    def draws(self) -> pd.DataFrame:
        """The sizes: a row for each replicate, a column for each stratum and the total."""
        return self.get_draws()

    @property
    def population(self) -> pd.DataFrame:
        """The original estimates, with bootstrap standard errors and 95% intervals."""
        return self.get_population()

    def get_population(
        self, alpha: float = 0.05, method: str | None = None, by: Any = None
    ) -> pd.DataFrame:
        """Return the original estimates with bootstrap standard errors and intervals.

        Parameters
        ----------
        alpha : float
            One minus the level of the intervals.
        method : {"log", "percentile", "t"}, optional
            Chao's interval on the bootstrap standard error, or quantiles of the draws.
            Either has no upper limit if over alpha/2 of the draws are not finite.
            Where the fit misses nobody, the draws cannot vary, and the fit's own 95%
            limits are shown (NaN at another level).
        by : str or list of str, optional
            Factors to keep, summing over the others.

        Returns
        -------
        DataFrame
        """
        method = method or self._default
        check_choice("method", method, ["log" if self._df is None else "t", "percentile"])
        z, (labels, draws, fitted) = normal_quantile(alpha), self._summed(by)
        observed, size = fitted["observed"], fitted["estimate"]
        error = finite_spread(draws)
        if method != "percentile":
            lower, upper = normal_limits(observed, size, error, z, "log")
            if self._df is not None:
                lower, upper = size + np.outer(
                    [1, -1], special.stdtrit(self._df, alpha / 2) * error
                )
            upper[(~np.isfinite(draws)).mean(0) > alpha / 2] = np.inf
        else:
            lower, upper = _percentiles(draws, alpha)
        if self._df is None:
            self._mend_collapsed(lower, upper, draws, fitted, error, alpha)
        lower = np.maximum(lower, fitted["least"] * (self._df is None))
        return population_frame(labels, observed, size, error, lower, np.maximum(upper, lower))

    @staticmethod
    def _mend_collapsed(
        lower: Array,
        upper: Array,
        draws: Array,
        fitted: dict[str, Array],
        error: Array,
        alpha: float,
    ) -> None:
        """Where the estimate misses nobody, span the percentiles and the fit's own limits."""
        stuck = collapses(fitted["observed"], fitted["estimate"], error)
        if stuck.any():
            low, high = _percentiles(draws[:, stuck], alpha)
            # The fit's limits are at 95%, and so are safe for any lower level.
            own = alpha >= 0.05
            lower[stuck] = np.minimum(low, fitted["lower"][stuck] if own else 0)
            spread = high > fitted["estimate"][stuck]
            upper[stuck] = np.maximum(high, np.where(own | spread, fitted["upper"][stuck], np.nan))

    def __repr__(self) -> str:
        counts = f"{self.n_infinite:,} infinite, {self.n_undefined:,} undefined"
        return f"Bootstrap of {self.nrep:,} replicates ({counts})\n{self.population!r}"

    def _state(self) -> State:
        strata = self._strata and self._strata.state()
        parts = {"labels": self._labels, "draws": self._draws, "fitted": self._fitted}
        return parts | {"strata": strata, "by": self._by, "default": self._default, "df": self._df}

    @classmethod
    def _from_state(cls, state: State) -> "BootstrapResults":
        strata = Strata(**state["strata"]) if state["strata"] else None
        return cls(
            state["labels"],
            state["draws"],
            state["fitted"],
            strata,
            state["by"],
            state["default"],
            state["df"],
        )


def with_sums(draws: Array) -> Array:
    """Add a last column of totals to the draws of several strata."""
    return np.column_stack([draws, draws.sum(1)]) if draws.shape[1] > 1 else draws
