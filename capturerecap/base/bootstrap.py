"""The results of a bootstrap."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd

from capturerecap.base.analysis import BootstrapPlan, By
from capturerecap.base.population import population_frame
from capturerecap.base.real_lists import (
    EMPIRICAL,
    Evidence,
    check_systematic_sd,
    empirical_with_warning,
)
from capturerecap.checks import check_choice
from capturerecap.data.strata import Strata
from capturerecap.exceptions import DataError, IdentifiabilityWarning
from capturerecap.intervals.interval import has_no_width
from capturerecap.intervals.normal import log_limits
from capturerecap.intervals.request import normal_quantile, t_quantile
from capturerecap.notes import Kind, Note, warn
from capturerecap.numerics.arrays import Array, ignore_float_errors, sum_over
from capturerecap.storage import State, Stored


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
        by: By = None,
        default: str = "log",
        df: float | None = None,
        evidence: Evidence | None = None,
    ) -> None:
        # A column for each stratum, then the total. `fitted` has the fit's own table, and
        # as "least" how many are known to be there.
        self._labels, self._draws, self._fitted = list(labels), draws, fitted
        self._strata, self._by = strata, by if isinstance(by, str | None) else list(by)
        # The usual kind of interval, and a survey's degrees of freedom.
        self._default, self._df = default, df
        self._evidence = evidence or Evidence(0, "a bootstrap saved by an earlier release")
        self.nrep = len(draws)
        self.n_infinite = int(np.isinf(draws[:, -1]).sum())
        self.n_undefined = int(np.isnan(draws[:, -1]).sum())

    @classmethod
    def of_draws(
        cls, draws: Array, plan: BootstrapPlan, default: str, df: float | None = None
    ) -> "BootstrapResults":
        """Wrap the draws of a plan, warning of any that are not finite."""
        population, least = plan.population, plan.known_members
        if len(population) > draws.shape[1]:
            # One stratum is its own total.
            draws = draws[:, [0, 0]]
        names = ("observed", "estimate", "lower", "upper")
        fitted = {name: population[name].to_numpy(float) for name in names}
        fitted["least"] = fitted["observed"]
        if least is not None:
            fitted["least"] = np.append(least, least.sum())[: len(population)]
        results = cls(
            list(population.index), draws, fitted, plan.strata, plan.by, default, df, plan.evidence
        )
        if results.n_infinite or results.n_undefined:
            warn(
                Note(
                    Kind.UNBOUNDED,
                    f"Of {results.nrep:,} replicates, {results.n_infinite:,} are infinite and "
                    f"{results.n_undefined:,} undefined.",
                    "They stay in .draws and count against the limits; std_err is that of the "
                    "finite ones alone.",
                    IdentifiabilityWarning,
                )
            )
        return results

    def _summed(self, by: By) -> tuple[list[str], Array, dict[str, Array]]:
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

    def get_draws(self, by: By = None) -> pd.DataFrame:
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
        self,
        alpha: float = 0.05,
        method: Literal["log", "percentile", "t", "empirical"] | None = None,
        by: By = None,
        *,
        systematic_sd: float | None = None,
    ) -> pd.DataFrame:
        """Return the original estimates with bootstrap standard errors and intervals.

        Parameters
        ----------
        alpha : float
            One minus the level of the intervals.
        method : {"log", "percentile", "t", "empirical"}, optional
            Chao's interval on the bootstrap standard error, or quantiles of the draws.
            Either has no upper limit if over alpha/2 of the draws are not finite.
            Where the fit misses nobody, the draws cannot vary, and the fit's own 95%
            limits are shown (NaN at another level). "empirical" widens the default.
        by : str or list of str, optional
            Factors to keep, summing over the others.
        systematic_sd : float, optional
            As in `PopulationResults.get_population`.

        Returns
        -------
        DataFrame
        """
        check_systematic_sd(method, systematic_sd)
        if method == EMPIRICAL:
            own, by = self.get_population(alpha, None, by), self._by if by is None else by
            return empirical_with_warning(own, self._evidence, alpha, by, systematic_sd)
        kind = method or self._default
        check_choice("method", kind, ["log" if self._df is None else "t", "percentile", EMPIRICAL])
        z, (labels, draws, fitted) = normal_quantile(alpha), self._summed(by)
        observed, size = fitted["observed"], fitted["estimate"]
        std_err = finite_spread(draws)
        if kind == "percentile":
            lower, upper = _percentiles(draws, alpha)
        else:
            if self._df is None:
                lower, upper = log_limits(observed, size, std_err, z)
            else:
                half_width = t_quantile(alpha, self._df) * std_err
                lower, upper = size - half_width, size + half_width
            upper[(~np.isfinite(draws)).mean(0) > alpha / 2] = np.inf
        if self._df is None:
            self._widen_where_none_missed(lower, upper, draws, fitted, std_err, alpha)
        # Under a design the number observed is itself an estimate, and no floor.
        lower = np.maximum(lower, fitted["least"] if self._df is None else 0)
        return population_frame(labels, observed, size, std_err, lower, np.maximum(upper, lower))

    @staticmethod
    def _widen_where_none_missed(
        lower: Array,
        upper: Array,
        draws: Array,
        fitted: dict[str, Array],
        std_err: Array,
        alpha: float,
    ) -> None:
        """Where the estimate misses nobody, span the percentiles and the fit's own limits."""
        no_width = has_no_width(fitted["observed"], fitted["estimate"], std_err)
        if no_width.any():
            low, high = _percentiles(draws[:, no_width], alpha)
            # The fit's limits are at 95%, and so are safe for any lower level.
            own = alpha >= 0.05
            lower[no_width] = np.minimum(low, fitted["lower"][no_width] if own else 0)
            spread = high > fitted["estimate"][no_width]
            upper[no_width] = np.maximum(
                high, np.where(own | spread, fitted["upper"][no_width], np.nan)
            )

    def __repr__(self) -> str:
        counts = f"{self.n_infinite:,} infinite, {self.n_undefined:,} undefined"
        return f"Bootstrap of {self.nrep:,} replicates ({counts})\n{self.population!r}"

    def _state(self) -> State:
        strata = self._strata and self._strata.state()
        parts: State = {"labels": self._labels, "draws": self._draws, "fitted": self._fitted}
        parts["evidence"] = self._evidence._asdict()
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
            state["evidence"] and Evidence(**state["evidence"]),
        )
