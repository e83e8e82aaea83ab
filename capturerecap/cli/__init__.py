"""The ``capturerecap`` command."""

from capturerecap.cli.commands import main

__all__ = ["main"]
