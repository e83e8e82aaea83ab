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

    #: ``draw(n, rng)`` returns `n` replicates.
    draw: Callable[[int, np.random.Generator], Array]
    #: How many to draw from one seed.
    chunk: int
    #: What is to be applied to the draws, unless they are sizes already.
    statistic: Statistic | None = None
    #: How many chunks make one task. The draws do not depend on it.
    together: int = 1

    @ignore_float_errors
    def sizes(self, *chunks: tuple[int, Seed]) -> Array:
        """Return the sizes for some chunks, each a number of replicates and their seed."""
        drawn = [self.draw(n, np.random.default_rng(seed)) for n, seed in chunks]
        joined = drawn[0] if len(drawn) == 1 else np.concatenate(drawn)
        return joined if self.statistic is None else self.statistic(joined)


@dataclass(frozen=True)
class _Resampled:
    sources: Sequence[ErrorSource]
    counts: Array

    def __call__(self, n: int, rng: np.random.Generator) -> Array:
        counts = self.counts
        for source in self.sources:
            counts = source.resample(counts, n, rng)
        return counts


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
    return Replicates(_Resampled(sources, counts), max(chunk, 1), statistic)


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


@explaining_memory
def run_bootstrap(
    replicates: Replicates, width: int, nrep: int, rng: Seed, n_jobs: int | None
) -> Array:
    """Return `nrep` replicates of `width` sizes; if there are several, with their total last."""
    chunks = list(slices(nrep, 1, replicates.chunk))
    seeds = parallel.spawn(rng, len(chunks))
    seeded = [(c.stop - c.start, seed) for c, seed in zip(chunks, seeds, strict=True)]
    tasks = [tuple(seeded[own]) for own in slices(len(chunks), 1, replicates.together)]
    found = with_progress(
        parallel.run(replicates.sizes, tasks, n_jobs), len(tasks), "Bootstrap chunks"
    )
    draws, done = np.empty((nrep, width + 1 if width > 1 else 1), order="F"), 0
    for sizes in found:
        draws[done : done + len(sizes), :width] = sizes
        done += len(sizes)
    if width > 1:
        draws[:, :-1].sum(1, out=draws[:, -1])
    return draws
