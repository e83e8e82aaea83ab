"""Optional dependencies, imported when first used."""

import importlib
from types import ModuleType


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import `module`, or say which extra provides it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs {module.split('.')[0]}, from the {extra!r} extra. In the "
            f'capturerecap source folder, run: pip install ".[{extra}]"'
        ) from error
