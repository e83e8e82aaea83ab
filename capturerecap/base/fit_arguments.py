"""The arguments of ``fit``, in our order or in statsmodels'."""

from collections.abc import Sequence
from typing import Any

_OURS = ("method", "start_params", "maxiter", "disp")
_THEIRS = ("start_params", "method", "maxiter", "full_output", "disp", "callback", "retall")


def by_keyword(positional: Sequence[Any], keywords: dict[str, Any]) -> dict[str, Any]:
    """Name the positional arguments: ``fit("mme", start)`` as well as ``fit(start, "bfgs")``."""
    first, second, *_ = (*positional, None, None)
    start_first = not isinstance(first, str | None) or (first is None and isinstance(second, str))
    names = _THEIRS if start_first else _OURS
    if len(positional) > len(names):
        raise TypeError(f"fit() takes at most {len(names)} positional arguments here.")
    named = dict(zip(names, positional, strict=False))
    for name, value in named.items():
        if value is not None and keywords.get(name) is not None:
            raise TypeError(f"fit() got multiple values for argument {name!r}.")
    return {name: value for name, value in [*keywords.items(), *named.items()] if value is not None}


def drop_ignored_kwargs(keywords: dict[str, Any]) -> dict[str, Any]:
    """Check and drop the keywords of statsmodels that change nothing here."""
    if keywords.get("cov_type", "nonrobust") != "nonrobust":
        raise ValueError(
            f"cov_type={keywords['cov_type']!r} treats the rows as independent observations, "
            "which misleads when the number of rows is itself the information about N. Use "
            "cov_type='nonrobust', or bootstrap()."
        )
    habits = ("cov_type", "full_output", "skip_hessian")
    return {name: value for name, value in keywords.items() if name not in habits}
