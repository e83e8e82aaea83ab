"""What the results of a sample survey share: t limits, and no likelihood."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from capturerecap import parallel
from capturerecap.base.bootstrap import with_sums
from capturerecap.base.inference import refuse
from capturerecap.base.results import PopulationResults
from capturerecap.base.summary.summary import Block
from capturerecap.base.summary.text import size_text
from capturerecap.base.views import Note
from capturerecap.exceptions import IdentifiabilityWarning
from capturerecap.intervals.interval import normal_quantile, population_frame
from capturerecap.messages import listing
from capturerecap.numerics.arrays import Array, ignore_float_errors, slices
from capturerecap.numerics.replicates import Statistic, SurveyTotals, deviations_of
from capturerecap.progress import with_progress

_WHY = (
    "rests on a likelihood of independent individuals, which weights and clusters, or a corrected "
    "overlap, do not have. Use wald_test, t_test or the intervals."
)


def t_quantile(alpha: float, df: float) -> float:
    """Return the t of a two-sided interval at level 1 - alpha."""
    normal_quantile(alpha)
    return float(-special.stdtrit(df, alpha / 2))


def check_t(method: str | None) -> None:
    """Refuse any interval but the design's own."""
    if method not in (None, "t", "wald"):
        raise ValueError(
            f"method={method!r} treats the weighted counts as individuals. Under a design the "
            "interval is the estimate plus or minus t standard errors: drop method=."
        )


@ignore_float_errors
def t_population(
    labels: Sequence[str], observed: Array, size: Array, error: Array, t: float
) -> pd.DataFrame:
    """Return a table of populations with t limits, which the number observed does not bound."""
    error = np.where(np.isfinite(size), error, np.inf)
    lower = np.where(np.isfinite(error), np.maximum(size - t * error, 0), 0)
    return population_frame(labels, observed, size, error, lower, size + t * error)


def deviations(statistic: Statistic, totals: SurveyTotals) -> Iterator[Array]:
    """Yield a statistic's scaled deviations over a survey's replicates."""
    centre = ignore_float_errors(statistic)(totals.full[None])
    chunks = totals.replicates()
    for chunk in with_progress(chunks, totals.chunks, "Replicate chunks"):
        yield deviations_of(statistic, centre, chunk)


def lost_replicates(names: Any) -> Note:
    """Report the estimates that some replicate could not make."""
    return (
        f"Without one of the clusters there is no finite estimate of {listing(names)}, so its "
        "error is infinite. Merge it with a similar stratum.",
        IdentifiabilityWarning,
    )


def describe_design(totals: SurveyTotals) -> str:
    """Say how the errors were found."""
    how = f"{totals.count:,} replicate weights"
    if totals.stratum is not None:
        how = f"jackknife of {totals.count:,} clusters in {totals.stratum.max() + 1:,} strata"
    return f"{how}; {totals.df:,g} degrees of freedom"


def _resampled(
    statistic: Callable[[Array, Any], Array], totals: SurveyTotals, count: int, seed: Any
) -> Array:
    rng = np.random.default_rng(seed)
    return ignore_float_errors(statistic)(totals.resampled(count, rng), rng)


def resample_clusters(
    statistic: Callable[[Array, Any], Array],
    totals: SurveyTotals,
    nrep: int,
    rng: Any,
    n_jobs: int | None,
) -> Array:
    """Return `statistic(totals, generator)`, with a last column of sums, in a Rao-Wu bootstrap."""
    if totals.stratum is None:
        raise ValueError(
            "Ready-made replicate weights do not tell the clusters, so there is nothing to "
            "resample. The errors in .population already come from those replicates."
        )
    pieces = list(slices(nrep, max(totals.count, len(totals.full)), 2**18))
    tasks = (
        (statistic, totals, piece.stop - piece.start, seed)
        for piece, seed in zip(pieces, parallel.spawn(rng, len(pieces)), strict=True)
    )
    found = with_progress(parallel.run(_resampled, tasks, n_jobs), len(pieces), "Bootstrap chunks")
    return with_sums(np.concatenate(list(found)))


class WithoutLikelihood(PopulationResults):
    """Results whose errors do not come from a likelihood."""

    _has_likelihood = False

    #: The degrees of freedom of the errors, which are infinite without a design.
    _df: float

    @property
    def df_resid_inference(self) -> float:
        """The design's degrees of freedom."""
        return self._df if np.isfinite(self._df) else super().df_resid_inference

    @property
    def _use_t(self) -> bool:  # type: ignore[override]
        return bool(np.isfinite(self._df))

    def _quantile(self, alpha: float) -> float:
        return t_quantile(alpha, self._df) if self._use_t else normal_quantile(alpha)

    def _interval_name(self, method: str) -> str:
        if method != "t":
            return super()._interval_name(method) + ", widened for the error of the linkage rates"
        return "design-based t intervals, which may start below the number observed"

    llf, aic, bic, deviance = (
        property(refuse(name, _WHY)) for name in ("llf", "aic", "bic", "deviance")
    )
    compare_lr_test = refuse("compare_lr_test", _WHY)
    profile = refuse("profile", _WHY)
    adjusted_profile_likelihood = refuse("adjusted_profile_likelihood", _WHY)
    test_dependence = refuse("test_dependence", _WHY)


def linkage_block(labels: Sequence[str], overlaps: Array, sizes: Array) -> Block:
    """Set out the overlap and the estimate before and after the correction, given in two rows."""
    names = ["links", "true overlap", "N as linked", "N corrected"]
    columns = {
        name: map(size_text, row) for name, row in zip(names, [*overlaps, *sizes], strict=True)
    }
    return Block.of("Before and after the correction for linkage error", labels, columns)
