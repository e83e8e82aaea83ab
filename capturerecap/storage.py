"""How tables, models, results and the other objects are pickled.

A pickle holds a call to `restore` with a kind, a format version and a dict of
built-in values, NumPy arrays and other such objects. It names no class and holds
no pandas, patsy or statsmodels object, so code can move and libraries can change.
`restore` must keep its name and module, and a kind must keep its tag.
"""

import importlib
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, TypeVar

FORMAT = 4
State = dict[str, Any]
T = TypeVar("T")

_CLASSES: dict[str, Any] = {}
_TAGS: dict[Any, str] = {}


def register_kind(tag: str, cls: Any) -> None:
    """Store a class's objects under `tag`. It needs ``_state`` and ``_from_state``."""
    known = _CLASSES.get(tag, cls)
    # Reloading a module makes its classes anew.
    if (known.__module__, known.__qualname__) != (cls.__module__, cls.__qualname__):
        raise TypeError(f"The kind {tag!r} belongs to {known.__name__}. Choose another tag.")
    _CLASSES[tag], _TAGS[cls] = cls, tag


def kind_of(cls: Any) -> Any:
    """Return a class's tag; a class without one, such as a user's, stands for itself."""
    return _TAGS.get(cls, cls)


def class_of(kind: Any) -> Any:
    """Undo `kind_of`."""
    return _CLASSES[kind] if isinstance(kind, str) else kind


def is_known(kind: str | type) -> bool:
    """Tell whether this release has a class for a kind."""
    return not isinstance(kind, str) or kind in _CLASSES


def reduce(stored: Any) -> tuple[Any, ...]:
    """Return what pickle is to write for an object."""
    return restore, (kind_of(type(stored)), FORMAT, stored._state())


class Stored(ABC):
    """An object with a plain, versioned state: ``class Table(Stored, kind="Table")``."""

    def __init_subclass__(cls, kind: str | None = None, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if kind is not None:
            register_kind(kind, cls)

    @abstractmethod
    def _state(self) -> State:
        """Return everything needed to rebuild the object."""

    @classmethod
    @abstractmethod
    def _from_state(cls, state: State) -> Any:
        """Rebuild the object."""

    def __reduce__(self) -> tuple[Any, ...]:
        return reduce(self)


def stored_tuple(tag: str) -> Callable[[T], T]:
    """Store a NamedTuple, which cannot inherit from `Stored`, by the names of its fields."""

    def register(cls: Any) -> Any:
        register_kind(tag, cls)
        cls._state, cls._from_state = cls._asdict, staticmethod(lambda state: cls(**state))
        cls.__reduce__ = reduce
        return cls

    return register


def restore(kind: str | type, version: int, state: State) -> Any:
    """Rebuild a pickled object."""
    # A kind is registered by its class, which nothing may have imported yet.
    importlib.import_module("capturerecap._public")
    if version < FORMAT:
        # Imported here, because the conversions need the classes that this module serves.
        from capturerecap._compat.formats import upgraded

        kind, state = upgraded(kind, version, state)
    if version > FORMAT or not is_known(kind):
        raise ValueError(
            f"This file was saved by a newer capturerecap ({kind!r} in format {version}; this "
            f"release reads up to format {FORMAT}). Upgrade capturerecap to open it."
        )
    return class_of(kind)._from_state(state)
