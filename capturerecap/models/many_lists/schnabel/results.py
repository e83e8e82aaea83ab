"""The results of Schnabel's and Schumacher and Eschmeyer's estimators."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from capturerecap import parallel
from capturerecap.base.bootstrap import BootstrapResults, check_request, with_sums
from capturerecap.base.derived import variance_of_rows
from capturerecap.base.inference import refuse
from capturerecap.base.results import Population, PopulationResults
from capturerecap.base.views import ModelView
from capturerecap.checks import check_choice
from capturerecap.data.strata import Strata
from capturerecap.intervals.interval import normal_quantile, population_frame
from capturerecap.intervals.sums import combined_without_bias
from capturerecap.models.many_lists.schnabel.formulas import Occasions
from capturerecap.numerics.arrays import ignore_float_errors, ratio, sum_over
from capturerecap.progress import with_progress

_WHY = "needs a likelihood or capture histories. Use Huggins or LogLinear on the histories."


@dataclass(frozen=True, kw_only=True)
class OccasionsView(ModelView):
    """A series of occasions, as its results see it."""

    strata: Strata
    occasions: Occasions


class SchnabelResults(PopulationResults, kind="SchnabelResults"):
    """The results of `Schnabel`. See also `PopulationResults`."""

    _view: OccasionsView

    @property
    def _sizes(self) -> int:  # type: ignore[override]
        return len(self._view.strata.labels)

    def _compute_population(self, alpha: float, method: str | None, by: Any) -> Population:
        check_choice("For this fit, method", method, [None, "inverse"])
        rows, occasions = self._view.strata.rows(by), self._view.occasions
        groups, observed = list(rows.values()), occasions.observed
        size, _, lower, upper = occasions.estimate(self.method, alpha)
        # An empty stratum adds nothing to a sum.
        pieces = lower[None], np.where(observed > 0, np.maximum(upper, lower), 0)[None]
        low, high = combined_without_bias(size[None], pieces, groups, normal_quantile(alpha))
        first, alone, observed = (
            [g[0] for g in groups],
            [len(g) == 1 for g in groups],
            sum_over(observed, groups),
        )
        lower = np.maximum(np.where(alone, lower[first], low[0]), observed)
        upper = np.maximum(np.where(alone, upper[first], high[0]), lower)
        frame = population_frame(
            list(rows),
            observed,
            sum_over(size, groups),
            self._fit.size_std_errors(groups)[0],
            lower,
            upper,
        )
        return Population(frame, "inverse", [])

    def _interval_name(self, method: str) -> str:
        return "the inverses of t limits for 1/N, or of Poisson ones if recaptures are few"

    def _variance_of(self, weights: dict[str, float], by: Any) -> float:
        return variance_of_rows(self._fit, self._view.strata.rows(by), weights)

    def bootstrap(
        self, nrep: int = 1000, rng: Any = None, n_jobs: int | None = 1, by: Any = None
    ) -> BootstrapResults:
        """Draw each occasion's recaptures anew, with the numbers caught and marked held fixed.

        The arguments are those of `TableResults.bootstrap`.
        """
        own, strata, size = self._view.occasions, self._view.strata, self._fit.size[0]
        nrep, generator = (
            check_request(nrep, strata.labels, size),
            np.random.default_rng(parallel.spawn(rng, 1)[0]),
        )
        share = np.minimum(ignore_float_errors(ratio)(own.marked, size[own.stratum]), 1)
        drawn = (
            generator.binomial(np.round(own.caught).astype(np.int64), share)
            for _ in with_progress(range(nrep), nrep, "Replicates")
        )
        draws = np.array(
            [dataclasses.replace(own, recaptured=1.0 * m).estimate(self.method)[0] for m in drawn]
        )
        return BootstrapResults._report(self.population, with_sums(draws), strata, by=by)

    profile = refuse("profile", _WHY)
    predict = refuse("predict", _WHY)
