"""Refuse text where a formula needs True or False, and a bar that is no logical or.

Python takes any text for true, "FALSE" included, and takes (1 | area) for a bitwise or.
"""

import ast
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from capturerecap.data.formula.syntax import function_name
from capturerecap.exceptions import DataError

_LOGICAL_FUNCTIONS = {"logical_and", "logical_or", "logical_not", "logical_xor", "any", "all"}
_BOOLEAN_TYPES = {"bool", "'bool'", "'boolean'", "np.bool_", "np.bool"}


def _first_text(value: Any) -> str | None:
    if isinstance(value, str):
        return value
    if getattr(getattr(value, "dtype", None), "kind", "") not in ("O", "U", "T"):
        return None
    return next((each for each in pd.unique(np.ravel(value)) if isinstance(each, str)), None)


def check_truth(value: Any, code: str) -> Any:
    """Return a value that stands for true or false, unless it is text."""
    text = _first_text(value)
    if text is not None:
        raise DataError(
            f"{code!r} is used as true or false, but holds text such as {text!r}, and any text "
            f"would count as true. Compare it with the label that means yes, as in ({code} == "
            "'yes')."
        )
    return value


def _check_boolean(value: Any, code: str) -> Any:
    kind = pd.api.types.infer_dtype(value if np.ndim(value) == 1 else np.ravel(value))
    if kind not in ("boolean", "empty") and not isinstance(value, set | frozenset):
        only_huggins = "Random effects are for Huggins alone, as a term (1 | area) of its formula."
        if code.startswith("1 |"):
            raise DataError(
                f"({code}) cannot be used here. {only_huggins} For a stratum of each area write "
                "C(area)."
            )
        raise DataError(
            f"In {code!r}, a bar means 'or', so both its sides must be True or False. For columns "
            f"of 0 and 1, write I({code}). {only_huggins} It takes no random slopes, since small "
            "areas cannot tell a slope from their coverage; cross the covariate with larger "
            "regions instead."
        )
    return value


def truth_operands(node: ast.AST) -> Iterator[ast.expr]:
    """Yield those of a node's own operands that are taken for true or false."""
    if isinstance(node, ast.BoolOp):
        yield from node.values
    elif isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitAnd | ast.BitOr | ast.BitXor):
        yield from (node.left, node.right)
    elif isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not | ast.Invert):
        yield node.operand
    elif isinstance(node, ast.IfExp):
        yield node.test
    elif isinstance(node, ast.Call):
        name = function_name(node)
        if name in _LOGICAL_FUNCTIONS:
            yield from node.args
        elif name in ("where", "mask"):
            yield from node.args[:1]
        elif name == "astype" and node.args and ast.unparse(node.args[0]) in _BOOLEAN_TYPES:
            yield getattr(node.func, "value", node.func)


class TruthChecker(ast.NodeTransformer):
    """Pass each operand that is taken for true or false through a check, when the code is run."""

    #: What the rewritten code needs in its namespace.
    FUNCTIONS = {"_check_truth": check_truth, "_check_boolean": _check_boolean}

    def __init__(self, tree: ast.AST) -> None:
        self.checks: dict[ast.AST, tuple[str, str]] = {}
        calls = (node for node in ast.walk(tree) if isinstance(node, ast.Call))
        inside_i = {part for call in calls if function_name(call) == "I" for part in ast.walk(call)}
        for node in ast.walk(tree):
            is_bar = isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitOr)
            for operand in truth_operands(node):
                if is_bar and node not in inside_i:
                    self.checks[operand] = "_check_boolean", ast.unparse(node)
                else:
                    self.checks[operand] = "_check_truth", ast.unparse(operand)

    def visit(self, node: ast.AST) -> Any:
        check = self.checks.get(node)
        node = self.generic_visit(node)
        if check is None or not isinstance(node, ast.expr):
            return node
        function, code = check
        return ast.Call(ast.Name(function, ast.Load()), [node, ast.Constant(code)], [])
