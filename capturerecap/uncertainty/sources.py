"""What makes an estimate vary: who is captured, who is sampled, and how the lists were linked.

A source of error says how an estimator's input varies. It knows nothing of the model, so any
estimator can be combined with any source.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from capturerecap.numerics.arrays import Array, ignore_float_errors, ratio
from capturerecap.numerics.replicates import SurveyTotals
from capturerecap.progress import with_progress

#: A function of a batch of inputs, (batch, ...), that returns (batch, values).
Statistic = Callable[[Array], Array]

# NumPy refuses probabilities whose sum rounds to over one.
_ROOM_FOR_ROUNDING = 1e-15
# The step of a central difference along a linkage error, in its standard deviations.
_STEP = 1e-3


class ErrorSource(Protocol):
    """One reason why the input of an estimator could have been different."""

    def deviations(self, statistic: Statistic, counts: Array) -> Iterator[Array]:
        """Yield chunks, (rows, values), whose squares and products add up to the covariance."""

    def resample(self, counts: Array, n: int, rng: np.random.Generator) -> Array:
        """Return `n` bootstrap versions of `counts`, which may be a batch of `n` already."""


@ignore_float_errors
def draw_tables(rng: np.random.Generator, size: Array, means: Array, count: int) -> Array:
    """Draw `count` tables, (count, ..., cells), from populations of `size` with these means."""
    seen = ratio(means, np.maximum(size, means.sum(-1))[..., None]) * (1 - _ROOM_FOR_ROUNDING)
    # NumPy gives the last cell, the unobserved one, whatever probability is left.
    probabilities = np.concatenate([seen, np.zeros((*size.shape, 1))], axis=-1)
    draws = rng.multinomial(np.round(size).astype(np.int64), probabilities, (count, *size.shape))
    # With the replicates innermost, sums over strata and cells are fast.
    return draws[..., :-1].astype(float, order="F")


@dataclass(frozen=True)
class Multinomial:
    """Capture alone: a population of `size`, (strata,), with expected counts `means`."""

    size: Array
    means: Array

    def deviations(self, statistic: Statistic, counts: Array) -> Iterator[Array]:
        """Yield nothing: each estimator has its own, analytic, covariance for this source."""
        return iter(())

    def resample(self, counts: Array, n: int, rng: np.random.Generator) -> Array:
        """Draw tables from the population, its unobserved cell included."""
        return draw_tables(rng, self.size, self.means, n)


def _unchanged(totals: Array) -> Array:
    return totals


@dataclass(frozen=True)
class Survey:
    """The sampling of a survey's clusters. Their spread includes that of capture.

    `prepare` turns a batch of the survey's totals, (batch, totals), into the estimator's input.
    """

    totals: SurveyTotals
    prepare: Callable[[Array], Array] = _unchanged

    def deviations(self, statistic: Statistic, counts: Array) -> Iterator[Array]:
        """Yield the scaled deviations of the jackknife, or of ready-made replicates."""

        @ignore_float_errors
        def at(totals: Array) -> Array:
            return statistic(self.prepare(totals))

        centre, chunks = at(self.totals.full[None]), self.totals.replicates()
        for totals, scales in with_progress(chunks, self.totals.chunks, "Replicate chunks"):
            with np.errstate(invalid="ignore"):
                deviations = (at(totals) - centre) * np.sqrt(scales)[:, None]
            yield deviations

    def resample(self, counts: Array, n: int, rng: np.random.Generator) -> Array:
        """Draw clusters with replacement within the design's strata (Rao and Wu)."""
        if self.totals.stratum is None:
            raise ValueError(
                "Ready-made replicate weights do not tell the clusters, so there is nothing to "
                "resample. The standard errors in .population already come from those replicates."
            )
        return self.prepare(self.totals.resampled(n, rng))

    def describe(self) -> str:
        """Say how the standard errors are found."""
        totals = self.totals
        how = f"{totals.count:,} replicate weights"
        if totals.stratum is not None:
            how = f"jackknife of {totals.count:,} clusters in {totals.stratum.max() + 1:,} strata"
        return f"{how}; {totals.df:,g} degrees of freedom"


@dataclass(frozen=True)
class LinkageError:
    """The doubt that remains once the overlap has been corrected for linkage error.

    `directions`, (errors, strata, cells), is how the counts move for one standard deviation of
    each of some independent errors.
    """

    directions: Array
    description: str

    def deviations(self, statistic: Statistic, counts: Array) -> Iterator[Array]:
        """Yield how far the statistic moves along each direction, by the delta method."""
        if len(self.directions):
            with np.errstate(all="ignore"):
                ahead = statistic(np.maximum(counts + _STEP * self.directions, 0))
                behind = statistic(np.maximum(counts - _STEP * self.directions, 0))
                slopes = (ahead - behind) / (2 * _STEP)
            yield slopes

    def resample(self, counts: Array, n: int, rng: np.random.Generator) -> Array:
        """Give each replicate its own normal draw of the errors."""
        errors = rng.standard_normal((n, len(self.directions)))
        return np.maximum(counts + np.tensordot(errors, self.directions, 1), 0)


@dataclass(frozen=True)
class ErrorSources:
    """The sources of error that the data bring. With no survey, capture is `Multinomial`."""

    survey: Survey | None = None
    linkage: LinkageError | None = None

    def __iter__(self) -> Iterator[ErrorSource]:
        return (source for source in (self.survey, self.linkage) if source is not None)

    @property
    def have_likelihood(self) -> bool:
        """Tell whether the counts are of independent individuals, as a likelihood assumes."""
        return self.survey is None and self.linkage is None

    def deviations(self, statistic: Statistic, counts: Array) -> Iterator[Array]:
        """Yield the deviations of every source in turn, as they are independent."""
        for source in self:
            yield from source.deviations(statistic, counts)
