"""Run chunks of random work so that the results depend on the seed alone."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np

from capturerecap.extras import require

T = TypeVar("T")
#: What `numpy.random.default_rng` accepts.
Seed = int | Sequence[int] | np.random.SeedSequence | np.random.Generator | None


def spawn(rng: Seed, count: int) -> list[np.random.SeedSequence]:
    """Return independent seeds, from anything that `numpy.random.default_rng` accepts."""
    entropy = np.random.default_rng(rng).integers(2**63, size=4)
    return np.random.SeedSequence(entropy.tolist()).spawn(count)


def run(
    function: Callable[..., T], tasks: Iterable[tuple[Any, ...]], n_jobs: int | None
) -> Iterator[T]:
    """Yield `function(*task)` in order. With `n_jobs=None`, joblib's active settings decide."""
    if n_jobs is not None and (
        isinstance(n_jobs, bool) or not isinstance(n_jobs, int | np.integer) or n_jobs == 0
    ):
        raise ValueError(f"n_jobs must be a number of workers, or -1 for all, not {n_jobs!r}.")
    if n_jobs == 1 or (n_jobs is None and "joblib" not in sys.modules):
        return (function(*task) for task in tasks)
    joblib = require("joblib", "parallel", "n_jobs")
    if n_jobs is None:
        # A backend chosen with parallel_config, such as Dask, brings its own workers.
        backend, configured = joblib.parallel.get_active_backend()
        n_jobs = (
            -1
            if type(backend).__name__.startswith("Dask") and configured in (None, 1)
            else configured
        )
    streams = getattr(joblib.parallel.get_active_backend()[0], "supports_return_generator", False)
    pool = joblib.Parallel(n_jobs=n_jobs, return_as="generator" if streams else "list")
    return iter(pool(joblib.delayed(function)(*task) for task in tasks))
