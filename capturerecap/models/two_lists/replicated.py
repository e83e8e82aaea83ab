"""The results of a table that is weighted by a design, or corrected for linkage error."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from capturerecap import parallel
from capturerecap.base.bootstrap import (
    CHUNK_CELLS,
    BootstrapResults,
    check_request,
    draw_tables,
    with_sums,
)
from capturerecap.base.results import Population
from capturerecap.base.views import Fitter
from capturerecap.checks import check_number
from capturerecap.fitting.fit import Fit
from capturerecap.intervals.interval import (
    IntervalRequest,
    normal_quantile,
    population_frame,
    resolve,
    size_intervals,
)
from capturerecap.models.two_lists.results import TwoListResults
from capturerecap.numerics.arrays import ignore_float_errors, ratio, required, slices, sum_over
from capturerecap.uncertainty.replication import replicated_fit, resampled_sizes, with_linkage_noise
from capturerecap.uncertainty.survey import (
    WithoutLikelihood,
    check_t,
    describe_design,
    resample_clusters,
    t_population,
)


class ReplicatedResults(WithoutLikelihood, TwoListResults, kind="ReplicatedResults"):
    """The results of a fit with ``design=`` or ``linkage=``. See also `TwoListResults`.

    What rests on the likelihood (``aic``, ``profile``, likelihood ratio tests) is not available.
    """

    @property
    def _df(self) -> float:  # type: ignore[override]
        return np.inf if self._table.survey_totals is None else self._table.survey_totals.df

    @ignore_float_errors
    def _rows(
        self, estimator: Fitter, fit: Fit, alpha: float, method: str | None, by: Any
    ) -> Population:
        labelled, counts = self._groups(by), self._counts
        groups = list(labelled.values())
        observed, size = sum_over(counts[0].sum(-1), groups), sum_over(fit.size[0], groups)
        error = fit.size_std_errors(groups)[0]
        if self._table.survey_totals is not None:
            check_t(method)
            frame = t_population(list(labelled), observed, size, error, self._quantile(alpha))
            # A bound on alpha pushes the estimate one way, so span the fit without it too.
            shift = np.nan_to_num(
                sum_over(required(fit.unconstrained_size)[0], groups) - size, posinf=np.inf
            )
            frame["lower"] = np.maximum(frame["lower"] + np.minimum(shift, 0), 0)
            frame["upper"] += np.maximum(shift, 0)
            return Population(frame, "t", [])
        method = resolve(estimator, self._sizes, method)
        method = "calibrated" if method == "hypergeometric" else method
        own = size_intervals(
            method, IntervalRequest(estimator, counts, estimator.fit(counts), groups, alpha)
        )
        assert fit.covariance.cov_factor is not None
        spread = np.linalg.norm(sum_over(fit.covariance.cov_factor.T, groups), axis=0)
        factor, finite = np.exp(normal_quantile(alpha) * ratio(spread, size)), np.isfinite(size)
        lower = np.where(
            finite, size - np.hypot(size - own.lower[0], size - size / factor), own.lower[0]
        )
        upper = np.where(finite, size + np.hypot(own.upper[0] - size, size * factor - size), np.inf)
        # The number observed is itself uncertain, but N is at least the longer list.
        least = sum_over(counts[0, :, 0] + counts[0, :, 1:].max(-1), groups)
        frame = population_frame(
            list(labelled), observed, size, error, np.maximum(lower, least), upper
        )
        return Population(frame, method, [])

    def _compute_population(self, alpha: float, method: str | None, by: Any) -> Population:
        return self._rows(self._procedure, self._fit, alpha, method, by)

    def _assuming(
        self, measure: str, value: Any, level: float, by: Any, method: str | None = None
    ) -> pd.DataFrame:
        estimator = self._procedure_assuming(measure, value)
        alpha = 1 - check_number("level", level, 0, 1)
        return self._rows(
            estimator, replicated_fit(estimator, self._table), alpha, method, by
        ).frame

    def _facts(self) -> dict[str, str]:
        facts, table = super()._facts(), self._table
        if table.survey_totals is not None:
            del facts["Individuals observed"]
            facts |= {
                "Observed, weighted": f"{self.nobs:,.1f}",
                "Design": describe_design(table.survey_totals),
            }
        return facts | ({} if table.correction is None else {"Linkage": repr(table.correction[0])})

    def bootstrap(
        self, nrep: int = 1000, rng: Any = None, n_jobs: int | None = 1, by: Any = None
    ) -> BootstrapResults:
        """Refit to clusters drawn with replacement within the design's strata (Rao and Wu).

        Without a design, tables are drawn from the fitted population. Each replicate has its own
        draw of any linkage error. The arguments are those of `TableResults.bootstrap`.
        """
        table, survey, size = self._table, self._table.survey_totals, self._fit.size[0]
        self._groups(by)
        nrep = check_request(nrep, table.strata, size)
        statistic = partial(resampled_sizes, self._procedure, table)
        if survey is None:
            generator = np.random.default_rng(parallel.spawn(rng, 1)[0])
            size, means = (x[0] for x in self._procedure.generating_means(self._counts, self._fit))
            draws = np.concatenate(
                [
                    ignore_float_errors(self._procedure.sizes)(
                        with_linkage_noise(
                            table,
                            draw_tables(generator, size, means, rows.stop - rows.start),
                            generator,
                        )
                    )
                    for rows in slices(nrep, means.size, CHUNK_CELLS)
                ]
            )
            draws = with_sums(draws)
        else:
            draws = resample_clusters(statistic, survey, nrep, rng, n_jobs)
        default, df = ("percentile", None) if survey is None else ("t", survey.df)
        least = self._counts[0, :, 0] + self._counts[0, :, 1:].max(-1)
        return BootstrapResults._report(
            self.population, draws, self._view.strata, least, by, default, df
        )
