"""The package's error and warnings."""

import inspect
import os
from types import FrameType

_PACKAGE = os.path.dirname(__file__) + os.sep


class DataError(ValueError):
    """The data cannot be used as given. The message names the cause and the remedy."""


class DataWarning(UserWarning):
    """The data were used, but may not mean what was assumed. The message says what was done."""


class IdentifiabilityWarning(UserWarning):
    """The data do not bound the population size, or do not determine a parameter."""


class AssumptionWarning(UserWarning):
    """An estimator was applied outside the conditions under which it holds."""


def outside_caller() -> tuple[FrameType | None, int]:
    """Return the nearest frame outside the package, and how far out it is."""
    frame, depth = inspect.currentframe(), 0
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, depth = frame.f_back, depth + 1
    return frame, depth


class NotAvailable(NotImplementedError, AttributeError):
    """A member that has no meaning for some fit. Being an AttributeError keeps hasattr working."""
