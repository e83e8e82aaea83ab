"""The arguments of ``fit``, in our order or in statsmodels'."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, Literal, Protocol, TypedDict, TypeVar, cast

from capturerecap.numerics.arrays import Array

F = TypeVar("F", bound=Callable[..., Any])

_OUR_ORDER = ("method", "start_params", "maxiter", "disp")
_STATSMODELS_ORDER = (
    "start_params",
    "method",
    "maxiter",
    "full_output",
    "disp",
    "callback",
    "retall",
)
_IGNORED = ("cov_type", "full_output", "skip_hessian")

OptimizerName = Literal[
    "newton", "bfgs", "lbfgs", "nm", "powell", "cg", "ncg", "basinhopping", "minimize"
]


class _HasArray(Protocol):
    """An array or a Series. pandas ships no types, so naming Series would allow anything."""

    def __array__(self) -> Array: ...


#: Starting values, as statsmodels takes them first.
StartParams = Sequence[float] | _HasArray


class FitOptions(TypedDict, total=False):
    """The further keywords of ``fit`` that statsmodels has. Most are for one optimiser."""

    cov_type: Literal["nonrobust"]
    use_t: bool | None
    warn_convergence: bool
    full_output: bool
    skip_hessian: bool
    callback: Callable[[Array], object]
    retall: bool
    tol: float
    ridge_factor: float
    gtol: float
    norm: float
    epsilon: float
    m: int
    pgtol: float
    factr: float
    maxfun: int
    xtol: float
    ftol: float
    avextol: float
    niter: int
    T: float
    stepsize: float
    interval: int
    niter_success: int
    minimizer: dict[str, Any]
    seed: int
    min_method: str


#: Any model's ``fit`` takes None for these.
COMMON_KEYWORDS = (*_OUR_ORDER, *FitOptions.__annotations__, "cov_kwds")


def _by_keyword(positional: Sequence[object], keywords: dict[str, Any]) -> dict[str, Any]:
    """Name the positional arguments, and leave out any of those that is None."""
    first, second, *_ = (*positional, None, None)
    start_first = not isinstance(first, str | None) or (first is None and isinstance(second, str))
    names = _STATSMODELS_ORDER if start_first else _OUR_ORDER
    if len(positional) > len(names):
        raise TypeError(f"fit() takes at most {len(names)} positional arguments here.")
    named = dict(zip(names, positional, strict=False))
    for name, value in named.items():
        if value is not None and keywords.get(name) is not None:
            raise TypeError(f"fit() got multiple values for argument {name!r}.")
    given = [*keywords.items(), *named.items()]
    return {name: value for name, value in given if value is not None or name not in names}


def takes_either_order(fit: F) -> F:
    """Let a ``fit`` be called as ``fit("mme", start)`` and as ``fit(start, "bfgs")``."""

    @functools.wraps(fit)
    def reordered(self: object, *positional: object, **keywords: object) -> object:
        return fit(self, **_by_keyword(positional, keywords))

    return cast(F, reordered)


def drop_ignored_kwargs(keywords: dict[str, Any]) -> dict[str, Any]:
    """Check and drop the keywords of statsmodels that change nothing here."""
    if keywords.get("cov_type", "nonrobust") != "nonrobust":
        raise ValueError(
            f"cov_type={keywords['cov_type']!r} treats the rows as independent observations, "
            "which misleads when the number of rows is itself the information about N. Use "
            "cov_type='nonrobust', or bootstrap()."
        )
    return {name: value for name, value in keywords.items() if name not in _IGNORED}
