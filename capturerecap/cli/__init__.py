"""The ``capturerecap`` command."""

import sys
from collections.abc import Sequence

from capturerecap.cli.arguments import parse

__all__ = ["main"]

# What a shell reports for a program that Ctrl-C has stopped.
_INTERRUPTED = 130


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command.

    Parameters
    ----------
    argv : sequence of str, optional
        The arguments; by default those of the process.

    Returns
    -------
    int
        0 on success, 1 for a mistake in the data or options, and 130 if interrupted.
    """
    arguments = parse(list(sys.argv[1:] if argv is None else argv))
    try:
        # Imported only now, since it takes seconds.
        from capturerecap.cli.commands import run

        return run(arguments)
    except KeyboardInterrupt:
        return _INTERRUPTED
