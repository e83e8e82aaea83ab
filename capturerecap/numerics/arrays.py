"""Small array helpers shared by the estimators."""

import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, ParamSpec, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
#: Lower and upper limits.
Limits = tuple[Array, Array]
P = ParamSpec("P")
T = TypeVar("T")


def ignore_float_errors(function: Callable[P, T]) -> Callable[P, T]:
    """Silence NumPy inside `function`, which deals with inf and NaN itself."""

    @functools.wraps(function)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> T:
        with np.errstate(all="ignore"):
            return function(*args, **kwargs)

    return wrapper


def qr_triangle(matrix: Array) -> Array:
    """Return R of a matrix's QR factors, which has the same cross-products in fewer rows."""
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def ratio(top: Any, bottom: Any) -> Array:
    """Divide, with 0/0 = 0: an empty cell adds nothing, whatever its probability."""
    return np.where(top == 0, 0.0, top / bottom)


def softplus(x: Array) -> Array:
    """Return log(1 + e^x), as -special.log_expit(-x) does, in a third of the time."""
    return np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x)))


def largest_in_rows(values: Array) -> Array:
    """Return each row's largest absolute value, without a copy of a large array."""
    return np.maximum(values.max(1), -values.min(1))


def cells(counts: Array) -> tuple[Array, Array, Array]:
    """Split two-list counts into x11, x10 and x01."""
    return counts[..., 0], counts[..., 1], counts[..., 2]


def positive_root(a: Any, b: Any, c: Any, discriminant: Any = None) -> Array:
    """Return (-b + sqrt(b² - 4ac)) / 2a without cancellation."""
    root = np.sqrt(np.maximum(b * b - 4 * a * c if discriminant is None else discriminant, 0))
    return np.where(b > 0, -2 * c / (b + root), ratio(root - b, 2 * a))


def slices(total: int, width: int, budget: int = 2**15) -> Iterator[slice]:
    """Cut `total` rows of `width` numbers into pieces of about `budget` numbers."""
    step = max(1, budget // max(width, 1))
    return (slice(start, min(start + step, total)) for start in range(0, total, step))


def sum_over(values: Array, groups: list[Array]) -> Array:
    """Sum the last axis over each group of positions."""
    starts = np.cumsum([0, *map(len, groups[:-1])])
    return np.add.reduceat(values[..., np.concatenate(groups)], starts, axis=-1)


def any_over(marks: Array, groups: list[Array]) -> Array:
    """Tell whether any of each group of positions is marked, along the last axis."""
    return sum_over(marks.astype(int), groups) > 0


def required(value: T | None) -> T:
    """Return an optional value that the caller knows to be present."""
    assert value is not None
    return value


class Parts(NamedTuple):
    """Groups cut into parts: each part's `members` and `piece`, and each group's parts."""

    members: list[Array]
    piece: Array
    groups: list[Array]


def cut_by_piece(groups: list[Array], piece: Array) -> Parts:
    """Cut each group of positions into the parts that lie in one piece."""
    owner = np.repeat(np.arange(len(groups)), list(map(len, groups)))
    members = np.concatenate(groups)
    order = np.lexsort((members, piece[members], owner))
    owner, members = owner[order], members[order]
    starts = np.flatnonzero(np.diff(owner, prepend=-1) | np.diff(piece[members], prepend=-1))
    firsts = np.flatnonzero(np.diff(owner[starts]))
    return Parts(
        np.split(members, starts[1:]),
        piece[members[starts]],
        np.split(np.arange(len(starts)), firsts + 1),
    )
