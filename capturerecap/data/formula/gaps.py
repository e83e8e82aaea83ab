"""Follow the missing values that arise within an expression, as in ``x.replace(9, np.nan) > 1``.

A later step could turn them into False. So the result of every step is examined, and a row is
missing if any step left it so, unless a function that is meant for missing values took it over.
"""

import ast
from typing import Any

import numpy as np
import pandas as pd

from capturerecap.data.formula.syntax import OWN_SCOPE, function_name, names_in
from capturerecap.numerics.arrays import Array

_TESTS = {"isna", "isnull", "notna", "notnull", "isnan", "isfinite"}
_FILLS = {"fillna", "nan_to_num", "combine_first"}
# After the condition, these pass a missing value on or leave it unused.
_CHOICES = {"where", "mask"}


def missing_aware_names(tree: ast.AST) -> set[str]:
    """Return the names whose missing values the code deals with itself."""
    calls = (node for node in ast.walk(tree) if isinstance(node, ast.Call))
    return {x for call in calls if function_name(call) in _TESTS | _FILLS for x in names_in(call)}


def _call(method: str, *arguments: ast.expr) -> ast.Call:
    follower = ast.Name(GapFollower.NAME, ast.Load())
    return ast.Call(ast.Attribute(follower, method, ast.Load()), list(arguments), [])


class GapFollower(ast.NodeTransformer):
    """Rewrites code so that its steps report here, and gathers what they report."""

    #: The name under which the rewritten code expects this object.
    NAME = "_gap_follower"

    def __init__(self, rows: int) -> None:
        self.rows, self.tested = rows, np.zeros(rows, dtype=bool)
        #: The gaps of each operand that is being evaluated, the whole expression first.
        self.open = [np.zeros(rows, dtype=bool)]

    @property
    def gaps(self) -> Array:
        """Mark the rows that a step left missing, and that the code did not ask about."""
        return self.open[0] & ~self.tested

    def _has_rows(self, value: Any) -> bool:
        kinds = pd.Series | np.ndarray | pd.api.extensions.ExtensionArray
        return isinstance(value, kinds) and value.shape == (self.rows,)

    def step(self, value: Any) -> Any:
        """Note where a step's result is missing."""
        if self._has_rows(value):
            self.open[-1] |= np.asarray(pd.isna(value))
        return value

    def begin(self) -> None:
        """Start an operand of a function that is meant for missing values."""
        self.open.append(np.zeros(self.rows, dtype=bool))

    def end(self, begun: None, value: Any, is_test: bool) -> Any:
        """Return that operand, missing wherever one of its steps was."""
        gaps = self.open.pop()
        if not self._has_rows(value):
            self.open[-1] |= gaps
            return value
        self.tested |= gaps & is_test
        if (gaps & ~np.asarray(pd.isna(value))).any():
            series = pd.Series(value)
            return series.astype("boolean" if series.dtype == bool else series.dtype).mask(gaps)
        return value

    def _operand(self, node: ast.expr, name: str) -> ast.expr:
        return _call("end", _call("begin"), node, ast.Constant(name in _TESTS))

    def visit(self, node: ast.AST) -> Any:
        if isinstance(node, OWN_SCOPE):
            return node
        name = function_name(node) if isinstance(node, ast.Call) else ""
        self.generic_visit(node)
        if isinstance(node, ast.Call) and name in _TESTS | _FILLS | _CHOICES:
            first = int(name in _CHOICES)
            node.args[first:] = [self._operand(each, name) for each in node.args[first:]]
            for keyword in node.keywords:
                keyword.value = self._operand(keyword.value, name)
            if isinstance(node.func, ast.Attribute):
                node.func.value = self._operand(node.func.value, name)
        is_step = isinstance(node, ast.Call | ast.BinOp | ast.Subscript | ast.Name)
        return _call("step", node) if is_step and isinstance(node, ast.expr) else node
