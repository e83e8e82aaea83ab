"""Limits of size, which are stated for 4 GB of memory and rise where there is more."""

import contextlib
import functools
import os
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import ParamSpec, TypeVar

from capturerecap.exceptions import DataError

P = ParamSpec("P")
T = TypeVar("T")

_STATED_FOR = 4 * 2**30
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def usable_bytes() -> float:
    """Return the memory that this process may use, or 4 GB where that cannot be told."""
    if sys.platform == "win32":
        return _STATED_FOR
    import resource

    caps = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    caps += [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            caps.append(int(Path(path).read_text()))
    return min(cap for cap in caps if cap > 0)


@dataclass(frozen=True)
class Limit:
    """The most of something that fits in 4 GB, and the most allowed on any machine."""

    stated: float
    ceiling: float = float("inf")

    @property
    def here(self) -> int:
        """The limit on this machine."""
        return int(min(self.stated * max(usable_bytes() / _STATED_FOR, 1), self.ceiling))

    def exceeded_by(self, amount: float) -> bool:
        """Tell whether `amount` is too much."""
        return amount > self.stated and amount > self.here


class _OutOfMemory(DataError, MemoryError):
    """Memory ran out within the limits, as when the program holds much else."""


def explaining_memory(function: Callable[P, T]) -> Callable[P, T]:
    """Give a failure to allocate inside `function` a cause and a remedy."""

    @functools.wraps(function)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> T:
        try:
            return function(*args, **kwargs)
        except _OutOfMemory:
            raise
        except MemoryError as error:
            job = function.__name__.lstrip("_")
            raise _OutOfMemory(
                f"There is not enough free memory for {job}() on these data. Free "
                "some, pass the data in chunks, or use fewer strata, terms or replicates."
            ) from error

    return wrapper
