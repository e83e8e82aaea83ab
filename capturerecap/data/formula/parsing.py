"""Split a formula into its pieces, by patsy's grammar, and find the caller's variables in it."""

import ast
import re
from collections import ChainMap
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
import patsy

from capturerecap.data.formula.expressions import Expression
from capturerecap.exceptions import DataError, outside_caller

COUNT_LAYOUTS = ("cells", "margins")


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
    if frame is None:
        return {}
    # A name in a string makes no closure, so look in the functions that this one is written in.
    scopes, code, outer = [frame.f_locals], frame.f_code, frame.f_back
    while outer is not None:
        if any(constant is code for constant in outer.f_code.co_consts):
            scopes, code = [*scopes, outer.f_locals], outer.f_code
        outer = outer.f_back
    return ChainMap(scopes[0], frame.f_globals, *scopes[1:])


def _with_names_written_out(text: str, namespace: Mapping[str, Any]) -> str:
    """Replace Q(name), where `name` is the caller's variable, by Q("its value")."""

    def written_out(found: re.Match[str]) -> str:
        try:
            return f"Q({str(eval(found[1], {}, namespace))!r})"
        except Exception as error:
            raise DataError(
                f"Cannot evaluate {found[0]} in the formula: {error}. Put a column's name in "
                "quotes."
            ) from error

    return re.sub(r"\bQ\(\s*([A-Za-z_][\w.]*(?:\[[^\]]+\])*)\s*\)", written_out, text)


def read_terms(text: str) -> patsy.ModelDesc:
    """Parse a formula, or one side of it, raising a PatsyError for whatever cannot be parsed."""
    try:
        return patsy.ModelDesc.from_formula(text)
    except patsy.PatsyError:
        raise
    except Exception as error:
        # On some texts patsy's tokenizer fails an assertion, or runs past the end.
        raise patsy.PatsyError("it has a stray symbol, or an unclosed quote or bracket") from error


def interaction_terms(text: str) -> list[list[Expression]]:
    """Return the factors of each term in ``interactions=``."""
    if not text.strip() or text == "none":
        return []
    try:
        codes = [[factor.code for factor in term.factors] for term in read_terms(text).rhs_termlist]
        for code in chain.from_iterable(codes):
            ast.parse(code, mode="eval")
    except (patsy.PatsyError, SyntaxError) as error:
        raise DataError(
            f"Cannot read interactions={text!r}. Write them as 'a:b + b:c', with "
            'Q("the name") for a list whose name has spaces.'
        ) from error
    return [list(map(Expression, term)) for term in codes if term]


@dataclass(frozen=True)
class Formula:
    """A parsed formula, with those of the caller's variables that it mentions.

    `layout` is "cells" or "margins" if the left side is such a call, and `left`
    then holds its arguments.
    """

    text: str
    layout: str | None
    left: tuple[Expression, ...]
    right: tuple[Expression, ...]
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
        namespace = caller_namespace(eval_env)
        text = _with_names_written_out(text, namespace)
        try:
            description = read_terms(text)
            left, right = (
                tuple(dict.fromkeys(factor.code for term in terms for factor in term.factors))
                for terms in (description.lhs_termlist, description.rhs_termlist)
            )
            mentioned = {name for code in left + right for name in Expression(code).names}
        except (patsy.PatsyError, SyntaxError) as error:
            remedy = 'Write a column whose name has spaces or symbols as Q("the name").'
            if "||" in text:
                remedy = "Write one bar: Huggins takes (1 | area), and its effects are correlated."
            raise DataError(
                f"Cannot read the formula {text!r}: {str(error).splitlines()[0]}. {remedy}"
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
        times = isinstance(call, ast.Call) and getattr(call.func, "id", "") == "times"
        if (
            times
            and isinstance(call, ast.Call)
            and len(call.args) == 1
            and not callable(namespace.get("times"))
        ):
            layout, left = "times", (ast.unparse(call.args[0]),)
        variables = {"np": np, "pd": pd}
        variables |= {name: namespace[name] for name in mentioned if name in namespace}
        return cls(
            text, layout, tuple(map(Expression, left)), tuple(map(Expression, right)), variables
        )
