"""The one bootstrap loop. Its draws depend on the seed alone, and not on the workers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from capturerecap import parallel
from capturerecap.checks import check_whole
from capturerecap.exceptions import DataError
from capturerecap.memory import Limit, explaining_memory
from capturerecap.messages import listing
from capturerecap.numerics.arrays import Array, ignore_float_errors, slices
from capturerecap.parallel import Seed
from capturerecap.progress import with_progress
from capturerecap.uncertainty.sources import ErrorSource, Statistic, Survey

#: The cells drawn at a time: few enough to stay in the processor's cache.
CHUNK_CELLS = 2**16
#: NumPy draws from populations up to this size.
MOST_SIZE = 9e18
# A survey's replicates come from a sparse product, which needs larger chunks to be fast.
_CHUNK_TOTALS = 2**18
_MOST_DRAWS = Limit(5 * 10**7, 5 * 10**8)


class Replicates(NamedTuple):
    """How to make bootstrap replicates of some sizes."""

    #: ``draw(n, rng)`` returns `n` replicates, (n, sizes).
    draw: Callable[[int, np.random.Generator], Array]
    #: How many to draw in one task.
    chunk: int


@dataclass(frozen=True)
class _Resampled:
    statistic: Statistic
    sources: Sequence[ErrorSource]
    counts: Array

    @ignore_float_errors
    def __call__(self, n: int, rng: np.random.Generator) -> Array:
        counts = self.counts
        for source in self.sources:
            counts = source.resample(counts, n, rng)
        return self.statistic(counts)


def resampling(
    statistic: Statistic, sources: Sequence[ErrorSource], counts: Array, cost: int = 1
) -> Replicates:
    """Replicate a statistic of `counts`, which each source of error resamples in turn.

    A statistic that takes `cost` times as long as one fit gets smaller chunks.
    """
    first = sources[0]
    if isinstance(first, Survey):
        chunk = _CHUNK_TOTALS // max(first.totals.count, len(first.totals.full))
    else:
        chunk = CHUNK_CELLS // (counts.size * cost)
    return Replicates(_Resampled(statistic, sources, counts), max(chunk, 1))


def check_bootstrap(nrep: int, labels: Sequence[str], size: Array) -> int:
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


def _draw_chunk(replicates: Replicates, n: int, seed: np.random.SeedSequence) -> Array:
    return replicates.draw(n, np.random.default_rng(seed))


@explaining_memory
def run_bootstrap(
    replicates: Replicates, width: int, nrep: int, rng: Seed, n_jobs: int | None
) -> Array:
    """Return `nrep` replicates of `width` sizes; if there are several, with their total last."""
    chunks = list(slices(nrep, 1, replicates.chunk))
    seeds = parallel.spawn(rng, len(chunks))
    tasks = ((replicates, c.stop - c.start, seed) for c, seed in zip(chunks, seeds, strict=True))
    found = with_progress(parallel.run(_draw_chunk, tasks, n_jobs), len(chunks), "Bootstrap chunks")
    draws = np.empty((nrep, width + 1 if width > 1 else 1), order="F")
    for chunk, sizes in zip(chunks, found, strict=True):
        draws[chunk, :width] = sizes
    if width > 1:
        draws[:, :-1].sum(1, out=draws[:, -1])
    return draws
