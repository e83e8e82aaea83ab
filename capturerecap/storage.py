"""How tables, models, results and the other objects are pickled.

A pickle holds a call to `restore` with a kind, a format version and a dict of
built-in values, NumPy arrays and other such objects. It names no class and holds
no pandas, patsy or statsmodels object, so code can move and libraries can change.
`restore` and `users_class` must keep their names and module, and a kind must keep its tag.
"""

import contextlib
import importlib
import traceback
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

FORMAT = 5
State = dict[str, Any]
T = TypeVar("T")

_CLASSES: dict[str, Any] = {}
# The attribute that holds a class's tag. It goes with the class when that is sent to a worker.
_TAG = "_stored_kind"


def register_kind(tag: str, cls: Any) -> None:
    """Store a class's objects under `tag`. It needs ``_state`` and ``_from_state``."""
    known = _CLASSES.get(tag, cls)
    # Reloading a module makes its classes anew.
    if (known.__module__, known.__qualname__) != (cls.__module__, cls.__qualname__):
        raise TypeError(f"The kind {tag!r} belongs to {known.__name__}. Choose another tag.")
    _CLASSES[tag] = cls
    setattr(cls, _TAG, tag)


def kind_of(cls: Any) -> Any:
    """Return a class's tag; a class without one, such as a user's, stands for itself."""
    return vars(cls).get(_TAG, cls)


def users_class(tag: str, module: str) -> Any:
    """Find a class that a user has tagged, importing its module if nothing has that tag yet."""
    if tag not in _CLASSES:
        with contextlib.suppress(ImportError):
            importlib.import_module(module)
    if tag not in _CLASSES:
        raise ValueError(
            f"This was saved with a model of your own, which has kind={tag!r} and was defined in "
            f"{module}. Define or import that class first."
        )
    return _CLASSES[tag]


@dataclass(frozen=True)
class _UsersClass:
    """A user's tagged class, which is pickled as a call to `users_class`."""

    tag: str
    module: str

    def __reduce__(self) -> tuple[Any, ...]:
        return users_class, (self.tag, self.module)


def _is_for_a_worker() -> bool:
    """Tell whether cloudpickle is writing, as joblib and Dask have it do for their workers.

    Pickle's protocol does not tell an object which pickler has asked for its state.
    """
    modules = (frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(None))
    return any("cloudpickle" in module.split(".") for module in modules)


def stored_kind(cls: Any) -> Any:
    """Return what a pickle is to hold in place of a class."""
    kind = kind_of(cls)
    if kind is cls or cls.__module__.startswith("capturerecap."):
        return kind
    # A worker has not run the user's script or notebook, so it needs the class itself.
    return cls if _is_for_a_worker() else _UsersClass(kind, cls.__module__)


def class_of(kind: Any) -> Any:
    """Undo `kind_of` or `stored_kind`."""
    if isinstance(kind, _UsersClass):
        kind = kind.tag
    return _CLASSES[kind] if isinstance(kind, str) else kind


def is_known(kind: str | type) -> bool:
    """Tell whether this release has a class for a kind."""
    return not isinstance(kind, str) or kind in _CLASSES


def reduce(stored: Any) -> tuple[Any, ...]:
    """Return what pickle is to write for an object."""
    return restore, (stored_kind(type(stored)), FORMAT, stored._state())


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
