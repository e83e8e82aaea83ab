"""The sizes of a bootstrap: the fit's estimates, with errors and limits from the draws."""

import contextlib
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from capturerecap.base.analysis import BootstrapPlan
from capturerecap.base.listed import Listed
from capturerecap.base.population import population_frame
from capturerecap.base.real_lists import (
    EMPIRICAL,
    Evidence,
    check_systematic_sd,
    empirical_with_warning,
)
from capturerecap.base.sizes import FittedSizes, Sizes
from capturerecap.checks import check_choice
from capturerecap.data.strata import By, Strata
from capturerecap.exceptions import DataError, IdentifiabilityWarning, NotAvailable
from capturerecap.intervals.interval import has_no_width
from capturerecap.intervals.normal import log_limits
from capturerecap.intervals.percentile import finite_spread, percentiles
from capturerecap.intervals.request import normal_quantile, t_quantile
from capturerecap.notes import Kind, Note, warn
from capturerecap.numerics.arrays import Array, sum_over
from capturerecap.numerics.factored import FactoredCovariance


def _exact_counts(sizes: Sizes) -> Listed | None:
    with contextlib.suppress(NotAvailable):
        if sizes.listed.std_err is None:
            return sizes.listed
    return None


def _warn_if_not_finite(totals: Array) -> None:
    if not np.isfinite(totals).all():
        warn(
            Note(
                Kind.UNBOUNDED,
                f"Of {len(totals):,} replicates, {np.isinf(totals).sum():,} are infinite and "
                f"{np.isnan(totals).sum():,} undefined.",
                "They stay in .draws and count against the limits; std_err is that of the finite "
                "ones alone.",
                IdentifiabilityWarning,
            )
        )


@dataclass(frozen=True)
class Replicated:
    """What a bootstrap holds. Its arrays have an entry for each stratum, and then the total."""

    labels: list[str]
    draws: Array
    #: The columns of the fit's own table, and as "least" how many are known to be there.
    fitted: dict[str, Array]
    strata: Strata | None
    #: The usual kind of interval, and a survey's degrees of freedom.
    default: str
    df: float | None
    evidence: Evidence
    #: How many are in each list, if those are exact counts.
    listed: Listed | None = None
    #: Otherwise the fit's own sizes, which know the error of those counts. They are not saved.
    of_fit: FittedSizes[Any] | None = None

    @classmethod
    def of_plan(
        cls, draws: Array, plan: BootstrapPlan, evidence: Evidence, default: str
    ) -> "Replicated":
        """Gather the draws of a plan, warning of any that are not finite."""
        sizes = plan.sizes
        population = plan.population
        if len(population) > draws.shape[1]:
            # One stratum is its own total.
            draws = draws[:, [0, 0]]
        _warn_if_not_finite(draws[:, -1])
        names = ("observed", "estimate", "lower", "upper")
        fitted = {name: population[name].to_numpy(float) for name in names}
        df = sizes.df if np.isfinite(sizes.df) else None
        # Under a design the number observed is itself an estimate, and no floor.
        fitted["least"] = fitted["observed"] if df is None else np.zeros(len(population))
        for name, values in ("least", plan.known_members), ("bias", sizes.bias):
            if values is not None:
                fitted[name] = np.append(values, values.sum())[: len(population)]
        labels = list(population.index)
        listed = _exact_counts(sizes)
        of_fit = sizes if listed is None else None
        return cls(labels, draws, fitted, sizes.strata, default, df, evidence, listed, of_fit)

    def summed(self, by: By) -> "Replicated":
        """Keep some factors, and sum over the others."""
        if by is None or not len(by):
            return self
        if self.strata is None or not self.strata.factors:
            raise DataError(
                f"These draws have no strata to sum by={by!r}. Pass by= to bootstrap() itself."
            )
        strata, members = self.strata.summed(by)
        groups = [*members, np.array([len(self.labels) - 1])]
        return replace(
            self,
            labels=[*strata.labels, self.labels[-1]],
            draws=sum_over(self.draws, groups),
            fitted={name: sum_over(values, groups) for name, values in self.fitted.items()},
            strata=strata,
            listed=self.listed and self.listed.summed(members),
        )


class BootstrapSizes(Sizes):
    """Sums of a bootstrap's draws."""

    def __init__(self, replicated: Replicated, by: By) -> None:
        self.replicated = replicated.summed(by)
        self.by = by
        self.df = np.inf if replicated.df is None else replicated.df

    @cached_property
    def strata(self) -> Strata:
        strata = self.replicated.strata
        labels = self.replicated.labels[:-1]
        if not labels:
            return Strata.none()
        # An earlier release may have saved only the labels.
        return strata if strata is not None and strata.factors else Strata.named(labels)

    @property
    def draws(self) -> Array:
        return self.replicated.draws[:, : len(self.strata.levels)]

    @cached_property
    def covariance(self) -> FactoredCovariance:
        return FactoredCovariance.of_draws(self.draws)

    @property
    def covariance_df(self) -> float:
        return min(self.df, len(self.draws) - 1)

    @property
    def bias(self) -> Array:
        return self.replicated.fitted.get("bias", super().bias)[: len(self.strata.levels)]

    @property
    def listed(self) -> Listed:
        of_fit = self.replicated.of_fit
        if of_fit is not None:
            return of_fit.analysis.sizes(self.by or of_fit.by).listed
        if self.replicated.listed is None:
            raise NotAvailable(
                "This bootstrap has no counts of the lists. Under a design or an allocation their "
                "errors need the fit, which is not saved with it, and an earlier release saved "
                "none. Use get_completeness on the fit itself."
            )
        return self.replicated.listed

    def population(
        self, alpha: float = 0.05, method: str | None = None, systematic_sd: float | None = None
    ) -> pd.DataFrame:
        check_systematic_sd(method, systematic_sd)
        if method == EMPIRICAL:
            evidence = self.replicated.evidence
            own = self.population(alpha)
            return empirical_with_warning(own, evidence, alpha, self.by, systematic_sd)
        is_survey = np.isfinite(self.df)
        kind = method or self.replicated.default
        check_choice("method", kind, ["t" if is_survey else "log", "percentile", EMPIRICAL])
        z = normal_quantile(alpha)
        draws = self.replicated.draws
        fitted = self.replicated.fitted
        observed = fitted["observed"]
        size = fitted["estimate"]
        std_err = finite_spread(draws)
        if kind == "percentile":
            lower, upper = percentiles(draws, alpha)
        else:
            if is_survey:
                half_width = t_quantile(alpha, self.df) * std_err
                lower = size - half_width
                upper = size + half_width
            else:
                lower, upper = log_limits(observed, size, std_err, z)
            upper[(~np.isfinite(draws)).mean(0) > alpha / 2] = np.inf
        if not is_survey:
            self._widen_where_none_missed(lower, upper, std_err, alpha)
        lower = np.maximum(lower, fitted["least"])
        labels = self.replicated.labels
        return population_frame(labels, observed, size, std_err, lower, np.maximum(upper, lower))

    def _widen_where_none_missed(
        self, lower: Array, upper: Array, std_err: Array, alpha: float
    ) -> None:
        """Where the estimate misses nobody, span the percentiles and the fit's own limits."""
        fitted = self.replicated.fitted
        no_width = has_no_width(fitted["observed"], fitted["estimate"], std_err)
        if no_width.any():
            low, high = percentiles(self.replicated.draws[:, no_width], alpha)
            # The fit's limits are at 95%, and so are safe for any lower level.
            own = alpha >= 0.05
            lower[no_width] = np.minimum(low, fitted["lower"][no_width] if own else 0)
            spread = high > fitted["estimate"][no_width]
            upper[no_width] = np.maximum(
                high, np.where(own | spread, fitted["upper"][no_width], np.nan)
            )
