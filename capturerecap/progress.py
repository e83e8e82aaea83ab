"""Show the progress of anything that takes more than a few seconds, on standard error."""

import sys
import time
from collections.abc import Iterable, Iterator
from importlib.util import find_spec
from typing import TypeVar

from capturerecap.extras import require

T = TypeVar("T")

# Seconds of work before anything is shown.
DELAY = 2.0
# Seconds between plain lines.
_EVERY = 5.0


def _is_watched() -> bool:
    """Tell whether standard error is a terminal or a notebook."""
    in_notebook = type(sys.stderr).__module__.startswith(("ipykernel", "marimo"))
    return in_notebook or (hasattr(sys.stderr, "isatty") and sys.stderr.isatty())


def _plain_lines(items: Iterable[T], total: int | None, what: str) -> Iterator[T]:
    due = time.monotonic() + DELAY
    for done, item in enumerate(items, start=1):
        yield item
        if time.monotonic() >= due and done != total:
            print(f"{what}: {done:,}" + (f" of {total:,}" if total else ""), file=sys.stderr)
            due = time.monotonic() + _EVERY


def with_progress(
    items: Iterable[T], total: int | None, what: str, progress: bool | None = None
) -> Iterable[T]:
    """Pass `items` on, with a bar if tqdm is installed and otherwise an occasional line.

    By default nothing is written to a log or a pipe. With `progress` True the bar shows at once and
    anywhere, and with False never.
    """
    if not progress and (progress is False or total == 1 or not _is_watched()):
        return items
    # In a notebook, tqdm.auto warns if it cannot draw a widget.
    module = "tqdm.auto" if find_spec("ipywidgets") else "tqdm"
    try:
        tqdm = require(module, "progress", "A progress bar").tqdm
    except ImportError:
        if progress:
            raise
        return _plain_lines(items, total, what)
    return tqdm(items, what, total, delay=0 if progress else DELAY, leave=bool(progress))
