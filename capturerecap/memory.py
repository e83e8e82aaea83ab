"""Limits of size, which are stated for 4 GB of memory and rise where there is more."""

import contextlib
import ctypes
import functools
import os
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import ParamSpec, TypeVar

from capturerecap.exceptions import DataError

P = ParamSpec("P")
T = TypeVar("T")

_STATED_FOR = 4 * 2**30
_CGROUPS, _OWN_CGROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def _memory_on_windows() -> float:
    """Ask Windows, whose MEMORYSTATUSEX is 64 bytes: its own length, a load, and then the total."""
    status = (ctypes.c_uint64 * 8)(64)
    told = vars(ctypes)["windll"].kernel32.GlobalMemoryStatusEx(status)
    return status[1] if told else _STATED_FOR


def _limits_of_cgroups() -> Iterator[int]:
    """Yield the limit of the process's own group and of each above it, in either version."""
    own = [""]
    with contextlib.suppress(OSError):
        lines = (line.split(":", 2) for line in _OWN_CGROUPS.read_text().splitlines())
        own += [path.strip("/") for _, kinds, path in lines if not kinds or "memory" in kinds]
    for group in {group for path in map(Path, own) for group in (path, *path.parents)}:
        for file in (group / "memory.max", "memory" / group / "memory.limit_in_bytes"):
            with contextlib.suppress(OSError, ValueError):
                yield int((_CGROUPS / file).read_text())


def usable_bytes() -> float:
    """Return the memory that this process may use."""
    if sys.platform == "win32" and hasattr(ctypes, "windll"):
        return _memory_on_windows()
    import resource

    caps = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), *_limits_of_cgroups()]
    caps += [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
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
