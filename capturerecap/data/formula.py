"""Parse a formula with patsy and evaluate its pieces, building no design matrix."""

import ast
from collections import ChainMap
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from capturerecap.exceptions import DataError, outside_caller
from capturerecap.messages import listing, suggestion

COUNT_LAYOUTS = ("cells", "margins")
_BOX = type(patsy.builtins.C([]))


def caller_namespace(eval_env: Any) -> Mapping[str, Any]:
    """Return the variables of the nearest caller outside the package.

    As in patsy, an integer looks that many frames further out.
    """
    if isinstance(eval_env, patsy.EvalEnvironment):
        return eval_env.namespace
    if not isinstance(eval_env, int):
        return eval_env
    frame = outside_caller()[0]
    for _ in range(eval_env):
        frame = frame and frame.f_back
    return {} if frame is None else ChainMap(frame.f_locals, frame.f_globals)


def names_in(code: str) -> list[str]:
    """Return the variables that a piece of a formula mentions, those in Q("...") included."""
    names = []
    for node in ast.walk(ast.parse(code, mode="eval")):
        if isinstance(node, ast.Name):
            names.append(node.id)
        elif isinstance(node, ast.Call) and getattr(node.func, "id", "") == "Q" and node.args:
            names.append(getattr(node.args[0], "value", ""))
    return names


def plain_name(code: str) -> str:
    """Return the column inside Q("..."), or else the code itself."""
    node = ast.parse(code, mode="eval").body
    if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "Q" and node.args:
        return str(getattr(node.args[0], "value", code))
    return code


@dataclass(frozen=True)
class Formula:
    """A parsed formula, with those of the caller's variables that it mentions.

    `layout` is "cells" or "margins" if the left side is such a call, and `left`
    then holds its arguments.
    """

    text: str
    layout: str | None
    left: tuple[str, ...]
    right: tuple[str, ...]
    variables: dict[str, Any]

    @classmethod
    def parse(cls, text: str, eval_env: Any) -> "Formula":
        """Parse `text`, taking variables from `eval_env`."""
        if not isinstance(text, str):
            raise DataError(
                f"The formula must be a string such as 'first + second ~ sex', not "
                f"{type(text).__name__}. It comes first, then the data."
            )
        if "~" not in text:
            raise DataError(
                f"The formula {text!r} has no '~'. Put the lists on its left and the strata on "
                "its right, as in 'first + second ~ sex', or 'first + second ~ 1' for no strata."
            )
        try:
            description = patsy.ModelDesc.from_formula(text)
            left, right = (
                tuple(dict.fromkeys(factor.code for term in terms for factor in term.factors))
                for terms in (description.lhs_termlist, description.rhs_termlist)
            )
            mentioned = {name for code in left + right for name in names_in(code)}
        except (patsy.PatsyError, SyntaxError) as error:
            raise DataError(
                f"Cannot read the formula {text!r}: {str(error).splitlines()[0]}. Write a column "
                'whose name has spaces or symbols as Q("the name").'
            ) from error
        if any(len(term.factors) > 1 for term in description.lhs_termlist):
            raise DataError(f"Join the lists in {text!r} with '+', not with ':' or '*'.")
        layout = None
        call = ast.parse(left[0], mode="eval").body if len(left) == 1 else None
        if isinstance(call, ast.Call) and getattr(call.func, "id", "") in COUNT_LAYOUTS:
            layout = ast.unparse(call.func)
            if len(call.args) != 3 or call.keywords:
                raise DataError(
                    f"{layout}(...) takes three columns by position: cells(both, first_only, "
                    "second_only) or margins(first, second, both)."
                )
            left = tuple(map(ast.unparse, call.args))
        namespace = caller_namespace(eval_env)
        # The caller's own C or I, if any, must not hide patsy's.
        wanted = mentioned.difference(patsy.builtins.__all__)
        variables = {"np": np, "pd": pd}
        variables |= {name: namespace[name] for name in wanted if name in namespace}
        return cls(text, layout, left, right, variables)

    def evaluate(self, code: str, frame: pd.DataFrame) -> pd.Series:
        """Return the value of one piece in each row of `frame`, with categories if it sets any."""
        name = plain_name(code)
        if name in frame.columns:
            return column(frame, name)
        factor, state = patsy.EvalFactor(code), {}  # type: ignore[var-annotated]
        memorise(factor, state, self.variables, frame)
        value = evaluate(factor, state, frame)
        return unboxed(value, frame, name) if is_boxed(value) else aligned(value, frame, name)


def _unknown(name: str, frame: pd.DataFrame) -> DataError:
    return DataError(
        f"There is no column {name!r} in the data. The columns are "
        f"{listing(frame.columns, 12)}.{suggestion(name, frame.columns)}"
    )


def _explain(code: str, error: Exception, frame: pd.DataFrame) -> DataError:
    cause = error.__cause__ or error
    if isinstance(cause, NameError):
        absent = [
            name
            for name in names_in(code)
            if name not in frame.columns and repr(name) in str(cause)
        ]
        return _unknown(absent[0] if absent else code, frame)
    return DataError(
        f"Cannot evaluate {code!r} in the formula: {type(cause).__name__}: {cause}. Check it "
        "against the columns' names and types."
    )


def memorise(
    factor: Any, state: dict[str, Any], variables: dict[str, Any], frame: pd.DataFrame
) -> None:
    """Let stateful transforms in `factor`, such as center(x), learn from `frame`."""
    try:
        for step in range(factor.memorize_passes_needed(state, patsy.EvalEnvironment([variables]))):
            factor.memorize_chunk(state, step, frame)
            factor.memorize_finish(state, step)
    except (patsy.PatsyError, ValueError, TypeError) as error:
        raise _explain(factor.code, error, frame) from error


def evaluate(factor: Any, state: dict[str, Any], frame: pd.DataFrame) -> Any:
    """Evaluate a patsy factor on `frame`."""
    try:
        return factor.eval(state, frame)
    except patsy.PatsyError as error:
        raise _explain(factor.code, error, frame) from error


def is_boxed(value: Any) -> bool:
    """Tell whether a value is the result of patsy's C(...)."""
    return isinstance(value, _BOX)


def unboxed(box: Any, frame: pd.DataFrame, name: str) -> pd.Series:
    """Return the column inside C(...), categorical if that sets its levels."""
    series, levels = aligned(box.data, frame, name), box.levels
    if levels is None:
        return series
    codes = pd.Index(list(levels)).get_indexer(pd.Index(series))
    stray = series[(codes < 0) & series.notna().to_numpy()].unique()
    if len(stray):
        raise DataError(
            f"{series.name!r} has the value {listing(stray)}, which is not among its levels "
            f"{listing(levels)}. Correct the value or the levels."
        )
    return pd.Series(
        pd.Categorical.from_codes(codes, pd.Index(list(levels))), series.index, name=series.name
    )


def column(frame: pd.DataFrame, name: str) -> pd.Series:
    """Return the one column of that name."""
    if name not in frame.columns:
        raise _unknown(name, frame)
    found = frame[name]
    if isinstance(found, pd.DataFrame):
        raise DataError(f"The data have more than one column named {name!r}. Rename or drop one.")
    return found


def aligned(values: Any, frame: pd.DataFrame, name: str) -> pd.Series:
    """Match values to the rows of `frame`: a Series by its index, anything else by position."""
    if isinstance(values, pd.Series):
        if values.index.equals(frame.index):
            return values.rename(name)
        if not values.index.is_unique or not frame.index.isin(values.index).all():
            raise DataError(
                f"The index of {name!r} does not match the data's. Align it, or pass "
                "its .to_numpy() to match rows by position."
            )
        return values.reindex(frame.index).rename(name)
    if np.ndim(values) == 0 and name.isidentifier():
        raise _unknown(name, frame)
    if np.shape(values) != (len(frame),):
        raise DataError(
            f"{name!r} must give one value for each of the {len(frame):,} rows, but has shape "
            f"{np.shape(values)}."
        )
    return pd.Series(values, index=frame.index, name=name)
