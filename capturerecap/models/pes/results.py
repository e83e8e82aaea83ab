"""The results of a post-enumeration survey."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from capturerecap.base.bootstrap import BootstrapResults, check_request
from capturerecap.base.inference import refuse
from capturerecap.base.results import METHOD_NAMES, Population
from capturerecap.base.summary.summary import Block
from capturerecap.base.views import ModelView
from capturerecap.data.strata import Strata
from capturerecap.exceptions import AssumptionWarning, warn
from capturerecap.models.pes.estimator import MEASURES, DualSystem, Estimates, coverage_measures
from capturerecap.models.pes.samples import Samples
from capturerecap.numerics.arrays import Array
from capturerecap.numerics.replicates import SurveyTotals, std_errors_of
from capturerecap.numerics.status import FREE
from capturerecap.uncertainty.survey import (
    WithoutLikelihood,
    check_t,
    describe_design,
    deviations,
    resample_clusters,
    t_population,
)

# The step along an error of the linkage, in its standard deviations.
_STEP = 1e-3
_SYNTHETIC = (
    "These areas take the coverage of their post-strata. The errors leave out each area's own "
    "departure from that, so the intervals are far too short: in simulations about half covered."
)


@dataclass(frozen=True, kw_only=True)
class PESView(ModelView):
    """A post-enumeration survey, as its results see it."""

    samples: Samples
    estimator: DualSystem
    #: Each post-stratum's census count, and independent errors in its matches.
    count: Array
    linkage_noise: Array
    #: Whether areas share a post-stratum by their counts, or by their data-defined records.
    by_count: bool


def all_deviations(
    function: Callable[[Estimates], Array],
    estimator: DualSystem,
    totals: SurveyTotals,
    noise: Array,
) -> Iterator[Array]:
    """Yield the deviations of a function of the estimates, by the design and then the linkage."""
    yield from deviations(lambda rows: function(estimator(rows)), totals)
    if len(noise):
        full = np.tile(totals.full, (len(noise), 1))
        ahead, behind = (function(estimator(full, side * _STEP * noise)) for side in (1, -1))
        with np.errstate(invalid="ignore"):
            moved = ahead - behind
        yield moved / (2 * _STEP)


def _resampled(estimator: DualSystem, noise: Array, shares: Any, totals: Array, rng: Any) -> Array:
    more_matches = rng.standard_normal((len(totals), len(noise))) @ noise
    return estimator(totals, more_matches).size @ shares.T


class PESResults(WithoutLikelihood, kind="PESResults"):
    """The results of `PES`. See also `PopulationResults`.

    In `population`, ``observed`` is the census count, which N may be below. ``by=`` takes the
    post-strata's factors or any column of the census.
    """

    _view: PESView

    @property
    def _sizes(self) -> int:  # type: ignore[override]
        return len(self._view.count)

    @property
    def _df(self) -> float:  # type: ignore[override]
        return self._view.samples.totals.df

    def _shares(self, by: Any) -> tuple[list[str], Any]:
        labels, of_count, of_defined, _ = self._view.samples.areas(by)
        return labels, of_count if self._view.by_count else of_defined

    def _compute_population(self, alpha: float, method: str | None, by: Any) -> Population:
        check_t(method)
        (labels, shares), (_, of_count, _, synthetic) = (
            self._shares(by),
            self._view.samples.areas(by),
        )
        if synthetic:
            warn(_SYNTHETIC, AssumptionWarning)
        cov_factor, lost = (
            np.asarray(self._fit.covariance.cov_factor),
            self._fit.status[0, : self._sizes] != FREE,
        )
        error = np.where(
            shares @ lost > 0, np.inf, np.linalg.norm(shares @ cov_factor[: self._sizes], axis=1)
        )
        observed, size = (of_count @ self._view.count).round(6), shares @ self._fit.size[0]
        frame = t_population(labels, observed, size, error, self._quantile(alpha))
        return Population(frame, "t", [], [_SYNTHETIC] * synthetic)

    def _variance_of(self, weights: dict[str, float], by: Any) -> float:
        labels, shares = self._shares(by)
        factors = np.array([weights.get(label, 0) for label in labels]) @ shares
        return float(self._fit.covariance.of_weighted_sizes(factors)[0])

    def _coverage(self, by: Any) -> pd.DataFrame:
        view, (labels, shares) = self._view, self._shares(by)
        _, of_count, of_defined, _ = view.samples.areas(by)
        totals, estimator = view.samples.totals, view.estimator

        def measures(found: Estimates) -> Array:
            defined = found.records @ of_defined.T
            count = defined if view.samples.census is None else of_count @ view.count
            return coverage_measures(
                found.size @ shares.T, found.correct @ of_defined.T, count, defined
            )

        found = estimator(totals.full[None])
        values = measures(found).reshape(len(MEASURES), -1)
        errors = std_errors_of(all_deviations(measures, estimator, totals, view.linkage_noise))
        count = (of_count @ view.count).round(6)
        columns = {"census": count, "imputed": (count - of_defined @ found.records[0]).round(6)}
        for name, value, error in zip(MEASURES, values, errors.reshape(values.shape), strict=True):
            columns |= {name: value, f"{name}_std_err": error}
        return pd.DataFrame(columns, pd.Index(labels, name="stratum"))

    def coverage(self, by: Any = None) -> pd.DataFrame:
        """Return the components of coverage, as a statistics office publishes them.

        Parameters
        ----------
        by : str or list of str, optional
            Factors of the formula, or any columns of the census.

        Returns
        -------
        DataFrame
            The ``census`` count C and the ``imputed`` people in it; then these, each followed
            by its ``_std_err``. ``estimate`` is N. ``net_undercount`` is N - C, positive when the
            census is short, and ``net_undercount_rate`` is that over N. ``correction_factor`` is
            N/C. ``erroneous`` records are the data-defined ones that are not correct.
            ``omissions`` are the people with no correct record, and ``omission_rate`` is that
            over N. Last are ``correct_rate`` and ``match_rate``. The net undercount is the
            omissions, less the erroneous and the imputed.
        """
        if self._view.samples.areas(by)[3]:
            warn(_SYNTHETIC, AssumptionWarning)
        return self._coverage(by)

    def _extra_blocks(self, alpha: float, by: Any) -> list[Block]:
        table = self._coverage(by)

        def with_error(name: str, scale: float = 1, pattern: str = "{:.0f}") -> list[str]:
            pairs = zip(scale * table[name], scale * table[f"{name}_std_err"], strict=True)
            return [f"{pattern.format(value)} ({pattern.format(error)})" for value, error in pairs]

        net = {
            "census count": map("{:.0f}".format, table["census"]),
            "net undercount": with_error("net_undercount"),
            "% of N": with_error("net_undercount_rate", 100, "{:.2f}"),
            "correction factor": with_error("correction_factor", 1, "{:.3f}"),
        }
        parts = {
            "omissions": with_error("omissions"),
            "% of N": with_error("omission_rate", 100, "{:.2f}"),
            "erroneous": with_error("erroneous"),
            "imputed": map("{:.0f}".format, table["imputed"]),
        }
        return [
            Block.of(
                "Net undercount (std err); positive if the census is short", list(table.index), net
            ),
            Block.of(
                "Its components: omissions, less erroneous and imputed", list(table.index), parts
            ),
            *super()._extra_blocks(alpha, by),
        ]

    def _facts(self) -> dict[str, str]:
        rows = self._view.samples.rows
        return {
            "Method": METHOD_NAMES[self.method],
            "P-sample, E-sample": f"{self.nobs:,} and {rows[0].sum():,.0f} rows",
            "Design": describe_design(self._view.samples.totals),
        }

    def bootstrap(
        self, nrep: int = 1000, rng: Any = None, n_jobs: int | None = 1, by: Any = None
    ) -> BootstrapResults:
        """Estimate again from clusters drawn with replacement (Rao and Wu), in both samples alike.

        The arguments are those of `TableResults.bootstrap`.
        """
        view, population, (labels, shares) = (
            self._view,
            self._population(by=by).frame,
            self._shares(by),
        )
        rows = max(len(labels) - 1, 1)
        nrep = check_request(nrep, labels[:rows], population["estimate"].to_numpy()[:rows])
        statistic = partial(_resampled, view.estimator, view.linkage_noise, shares[:rows])
        draws = resample_clusters(statistic, view.samples.totals, nrep, rng, n_jobs)
        strata = view.samples.strata if by is None else Strata.none()
        return BootstrapResults._report(population, draws, strata, default="t", df=self._df)

    predict = refuse("predict", "has no meaning here. Use coverage() for the fitted rates.")
    sensitivity = refuse("sensitivity", "needs both lists in one file. Use petersen with design=.")
    bounds = refuse("bounds", "needs both lists in one file. Use petersen with design=.")
