"""How tables, models and results are pickled.

A pickle holds a call to `restore` with a kind, a format version and a dict of
built-in values, NumPy arrays and other such objects. It names no class and holds
no pandas, patsy or statsmodels object, so code can move and libraries can change.
`restore` must keep its name and module.
"""

from abc import ABC, abstractmethod
from typing import Any

FORMAT = 1
State = dict[str, Any]

_KINDS: dict[str, type["Stored"]] = {}


class Stored(ABC):
    """An object with a plain, versioned state. Its class name is its kind."""

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if cls.__module__.startswith("capturerecap."):
            _KINDS[cls.__name__] = cls

    @abstractmethod
    def _state(self) -> State:
        """Return everything needed to rebuild the object."""

    @classmethod
    @abstractmethod
    def _from_state(cls, state: State) -> Any:
        """Rebuild the object."""

    def __reduce__(self) -> tuple[Any, ...]:
        cls = type(self)
        kind = cls.__name__ if _KINDS.get(cls.__name__) is cls else cls
        return restore, (kind, FORMAT, self._state())


def restore(kind: str | type[Stored], version: int, state: State) -> Any:
    """Rebuild a pickled object. `kind` is a class only for users' own subclasses."""
    if version > FORMAT or (isinstance(kind, str) and kind not in _KINDS):
        raise ValueError(
            f"This file was saved by a newer capturerecap ({kind!r} in format {version}; this "
            f"release reads up to format {FORMAT}). Upgrade capturerecap to open it."
        )
    return (_KINDS[kind] if isinstance(kind, str) else kind)._from_state(state)
