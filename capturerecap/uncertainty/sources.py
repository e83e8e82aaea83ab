"""What makes an estimate vary: who is captured, who is sampled, and how the lists were linked.

A source of error says how an estimator's input varies. It knows nothing of the model, so any
estimator can be combined with any source.
"""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from capturerecap.numerics.arrays import Array, ignore_float_errors, ratio, required, slices
from capturerecap.numerics.replicates import SurveyTotals
from capturerecap.progress import with_progress

#: A function of a batch of inputs, (batch, ...), that returns (batch, values).
Statistic = Callable[[Array], Array]

# NumPy refuses probabilities whose sum rounds to over one.
_ROOM_FOR_ROUNDING = 1e-15
# The step of a central difference along an error, in its standard deviations.
_STEP = 1e-3
# The numbers in one chunk of replicates: 16 MB.
_CHUNK_TOTALS = 2**21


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


@ignore_float_errors
def _slopes(statistic: Statistic, at: Array, directions: Array) -> Array:
    """Return a statistic's derivative along each of a batch of directions."""
    # An empty cell is given room for the step, since a step cut short would halve the slope.
    at = np.maximum(at, _STEP * np.abs(directions).max(0))
    ahead, behind = (statistic(np.maximum(at + step * directions, 0)) for step in (_STEP, -_STEP))
    return (ahead - behind) / (2 * _STEP)


def _unchanged(totals: Array) -> Array:
    return totals


@dataclass(frozen=True)
class Survey:
    """The sampling of a survey's clusters. Their spread includes that of capture.

    `prepare` turns a batch of the survey's totals, (batch, totals), into the estimator's input.
    """

    totals: SurveyTotals
    prepare: Callable[[Array], Array] = _unchanged
    #: If the number of units in each design stratum is random, its relative variance.
    count_variance: Array | None = None

    def _with_more_units(self) -> Iterator[tuple[Array, Array]]:
        """Yield replicates in which one design stratum has a standard deviation more units."""
        if self.count_variance is not None:
            of_strata, full = self.totals.by_stratum(), self.totals.full
            for rows in slices(len(self.count_variance), len(full), _CHUNK_TOTALS):
                more = np.sqrt(self.count_variance[rows, None]) * of_strata[rows].toarray()
                yield full + more, np.ones(len(more))

    def deviations(self, statistic: Statistic, counts: Array) -> Iterator[Array]:
        """Yield the scaled deviations of the jackknife, or of ready-made replicates."""

        @ignore_float_errors
        def at(totals: Array) -> Array:
            return statistic(self.prepare(totals))

        centre = at(self.totals.full[None])
        chunks = with_progress(self.totals.replicates(), self.totals.chunks, "Replicate chunks")
        for totals, scales in itertools.chain(chunks, self._with_more_units()):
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
        totals = self.totals.resampled(n, rng)
        if self.count_variance is not None:
            more = rng.normal(0, np.sqrt(self.count_variance), (n, len(self.count_variance)))
            totals = np.maximum(totals + more @ self.totals.by_stratum(), 0)
        return self.prepare(totals)

    def describe(self) -> str:
        """Say how the standard errors are found."""
        totals = self.totals
        how = f"{totals.count:,} replicate weights"
        if totals.stratum is not None:
            how = f"jackknife of {totals.count:,} clusters in {totals.stratum.max() + 1:,} strata"
        if totals.stratum is not None and (single := (np.bincount(totals.stratum) == 1).sum()):
            how += f" ({single:,} with one cluster: {totals.single_cluster})"
        if self.count_variance is not None:
            how += ", whose number is random"
        return f"{how}; {totals.df:,g} degrees of freedom"


@dataclass(frozen=True, kw_only=True)
class SampledIndividuals(Survey):
    """A table's individuals, each sampled alone from post-strata of the given `size`.

    The cells x of a post-stratum have the covariance diag(sum of w²) - x x'/N. For an estimate
    with influences u that gives the variance sum of w² u² - N, which with weights of 1 is the
    multinomial one. It is exact for a Bernoulli sample, and safe for one of fixed size.
    """

    size: Array

    @ignore_float_errors
    def _moves(self, noise: Array) -> Array:
        """Turn standard normal noise, (batch, totals), into errors with that covariance."""
        shape = len(self.size), -1
        root = np.sqrt(required(self.totals.squares)).reshape(shape)
        scaled, noise = ratio(self.totals.full.reshape(shape), root), noise.reshape(-1, *root.shape)
        length = np.square(scaled).sum(-1, keepdims=True)
        shrinkage = 1 - np.sqrt(np.maximum(1 - ratio(length, self.size[:, None]), 0))
        along = ratio((noise * scaled).sum(-1, keepdims=True), length) * scaled
        return (root * (noise - shrinkage * along)).reshape(len(noise), -1)

    def deviations(self, statistic: Statistic, counts: Array) -> Iterator[Array]:
        """Yield how far the statistic moves with each occupied cell, by the delta method."""
        full = self.totals.full
        occupied = np.flatnonzero(full)
        chunks = list(slices(len(occupied), len(full), _CHUNK_TOTALS))
        for rows in with_progress(chunks, len(chunks), "Replicate chunks"):
            moves = self._moves(1.0 * (occupied[rows, None] == np.arange(len(full))))
            yield _slopes(lambda totals: statistic(self.prepare(totals)), full, moves)

    def resample(self, counts: Array, n: int, rng: np.random.Generator) -> Array:
        """Draw normal errors for the cells."""
        moves = self._moves(rng.standard_normal((n, len(self.totals.full))))
        return self.prepare(np.maximum(self.totals.full + moves, 0))

    def describe(self) -> str:
        return f"individuals, each sampled alone; {self.totals.df:,g} degrees of freedom"


@dataclass(frozen=True)
class LinkageError:
    """The doubt that remains once the overlap has been corrected for linkage error.

    `directions`, (errors, strata, cells), is how the counts move for one standard deviation of
    each of some independent errors.
    """

    directions: Array
    description: str
    #: The rates whose audit was too large to have been of these records.
    taken_as_external: tuple[str, ...] = ()
    #: An audit that finds few errors understates their variance too. Each row here, times z², is
    #: how much further the counts may lie on the side of more errors.
    shifts: Array | None = None

    def deviations(self, statistic: Statistic, counts: Array) -> Iterator[Array]:
        """Yield how far the statistic moves along each direction, by the delta method."""
        if len(self.directions):
            yield _slopes(statistic, counts, self.directions)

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
