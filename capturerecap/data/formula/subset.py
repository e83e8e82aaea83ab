"""Which rows ``subset=`` keeps. A condition on a missing value decides nothing."""

import ast
import contextlib
import functools
import operator
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from capturerecap.data.formula.expressions import Expression, Scope
from capturerecap.data.formula.gaps import missing_aware_names
from capturerecap.data.formula.syntax import advice_on_failure, check_comparisons, names_in
from capturerecap.data.formula.truth import check_truth, truth_operands
from capturerecap.data.records.frames import aligned, as_values, column
from capturerecap.data.records.values import is_missing
from capturerecap.exceptions import DataError
from capturerecap.messages import listing
from capturerecap.numerics.arrays import Array

# Text in quotes, a `column name`, an @variable, or pandas' and / or.
_TOKEN = re.compile(r"""("[^"]*"|'[^']*')|`([^`]*)`|@(\w+)|([&|])""")


class Choice(NamedTuple):
    """Marks the rows that are in, and those that a missing value leaves undecided."""

    chosen: Array
    undecided: Array


@dataclass(frozen=True)
class Condition:
    """A condition in the language of ``DataFrame.query``, with the caller's @variables."""

    text: str
    variables: dict[str, Any]

    @classmethod
    def parse(cls, text: str, namespace: Mapping[str, Any]) -> "Condition":
        """Take from `namespace` the variables that `text` mentions."""
        names = [found[3] for found in _TOKEN.finditer(text) if found[3]]
        return cls(text, {name: namespace[name] for name in names if name in namespace})

    @cached_property
    def _as_python(self) -> tuple[ast.expr, dict[str, str]]:
        """Return the condition as Python, and the column behind each name made up for one."""
        aliases: dict[str, str] = {}

        def python(found: re.Match[str]) -> str:
            if found[2] is not None:
                aliases[f"_column_{len(aliases)}"] = found[2]
                return f"_column_{len(aliases) - 1}"
            return found[1] or (
                f"_variable_{found[3]}" if found[3] else {"&": " and ", "|": " or "}[found[4]]
            )

        try:
            return ast.parse(_TOKEN.sub(python, self.text).strip(), mode="eval").body, aliases
        except SyntaxError as error:
            raise DataError(f"Cannot evaluate subset={self.text!r}: {error.msg}.") from error

    @property
    def names(self) -> list[str]:
        """The names in it that may be columns."""
        tree, aliases = self._as_python
        return [aliases.get(name, name) for name in names_in(tree)]

    def _evaluate(self, code: str, frame: pd.DataFrame, scope: Scope, **keywords: Any) -> Any:
        try:
            return frame.eval(code, engine="python", **keywords)
        except Exception as error:
            advice = advice_on_failure(scope.columns.values())
            raise DataError(f"Cannot evaluate subset={self.text!r}: {error}. {advice}") from error

    def _gaps(self, node: ast.expr, scope: Scope) -> Array:
        """Mark the rows in which one comparison meets a missing value."""
        gaps, sides = np.zeros(len(scope.index), dtype=bool), [node]
        if isinstance(node, ast.Compare):
            sides = [node.left, *node.comparators]
            # The idiom x == x asks whether x is there.
            if ast.dump(sides[0]) == ast.dump(sides[1]):
                return gaps
        for name in scope.columns.keys() & set(names_in(node)) - missing_aware_names(node):
            gaps |= is_missing(scope.columns[name])
        for side in sides:
            # What Python cannot evaluate, such as log(x), is left to pandas.
            with contextlib.suppress(DataError):
                if scope.columns.keys() & set(names_in(side)):
                    gaps |= np.asarray(
                        pd.isna(Expression(ast.unparse(side)).evaluate(scope).values)
                    )
        return gaps

    def _decide(self, node: ast.expr, frame: pd.DataFrame, scope: Scope) -> Any:
        """Evaluate in three-valued logic: false and unknown is false, true or unknown is true."""
        if isinstance(node, ast.BoolOp):
            combine = operator.and_ if isinstance(node.op, ast.And) else operator.or_
            return functools.reduce(
                combine, (self._decide(part, frame, scope) for part in node.values)
            )
        if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not | ast.Invert):
            return ~self._decide(node.operand, frame, scope)
        unknown = self._gaps(node, scope)
        known = scope.take(np.flatnonzero(~unknown))
        values = np.zeros(len(frame), dtype=bool)
        if len(known.index):
            names = [known.columns, dict(known.variables)]
            found = self._evaluate(ast.unparse(node), frame[~unknown], known, resolvers=names)
            found = check_truth(aligned(found, known.index, "subset="), ast.unparse(node))
            values[~unknown] = found.fillna(False).to_numpy(dtype=bool)
        return pd.arrays.BooleanArray(values, unknown)

    def __call__(self, frame: pd.DataFrame) -> Any:
        """Return True, False or NA for each row."""
        tree, aliases = self._as_python
        names = {x: aliases.get(x, x) for x in names_in(tree) if aliases.get(x, x) in frame}
        columns = {alias: column(frame, name) for alias, name in names.items()}
        variables = {f"_variable_{name}": value for name, value in self.variables.items()}
        check_comparisons(self.text, tree, columns, variables)
        scope = Scope(frame.index, columns, variables, frame.columns)
        for operand in [tree, *(each for node in ast.walk(tree) for each in truth_operands(node))]:
            if isinstance(operand, ast.Name) and operand.id in columns:
                check_truth(columns[operand.id], names[operand.id])
        has_steps = any(isinstance(node, ast.Call | ast.BinOp) for node in ast.walk(tree))
        if has_steps or any(is_missing(values).any() for values in columns.values()):
            return self._decide(tree, frame[[]], scope)
        return self._evaluate(
            self.text, frame, scope, local_dict=self.variables, resolvers=[columns]
        )


def choose(subset: Any, frame: pd.DataFrame) -> Choice:
    """Apply a `Condition`, a mask, or labels of the index."""
    subset = subset(frame) if isinstance(subset, Condition) else as_values(subset)
    if pd.api.types.infer_dtype(subset if np.ndim(subset) == 1 else np.ravel(subset)) == "boolean":
        mask = aligned(subset, frame.index, "subset=")
        return Choice(mask.to_numpy(dtype=bool, na_value=False), mask.isna().to_numpy())
    labels = pd.Index(np.ravel(subset) if np.ndim(subset) == 0 else subset)
    absent = labels[~labels.isin(frame.index)]
    if len(absent) or labels.has_duplicates:
        raise DataError(
            "subset= must be True or False for each row, or distinct labels from the data's "
            f"index, but has {listing(absent if len(absent) else labels[labels.duplicated()])}."
        )
    return Choice(frame.index.isin(labels), np.zeros(len(frame), dtype=bool))
