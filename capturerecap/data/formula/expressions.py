"""Evaluate one piece of a formula on rows of data. A missing value stays missing.

The piece is Python code. It is run on the rows in which all its columns are present, so
``I(age >= 18)`` cannot make a child of someone of unknown age.
"""

import ast
import re
import types
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy.builtins

from capturerecap.data.formula.gaps import GapFollower, missing_aware_names
from capturerecap.data.formula.syntax import (
    advice_on_failure,
    check_comparisons,
    free_nodes,
    function_name,
    name_of,
    names_in,
    quoted,
)
from capturerecap.data.formula.truth import TruthChecker
from capturerecap.data.records.frames import aligned, as_values, column, spread, unknown_column
from capturerecap.data.records.values import as_text, is_missing
from capturerecap.exceptions import DataError
from capturerecap.messages import listing
from capturerecap.numerics.arrays import Array

_PATSY = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}
# The formula's own grammar, which no function of the caller's replaces.
_RESERVED = ("C", "I", "Q")
_BOX = type(patsy.builtins.C([]))

# After their first argument these take edges, knots or levels, not a value for each row.
_TAKE_SETTINGS = {"cut", "qcut", "digitize", "isin", "C", "bs", "cr", "cc"}


class Scope(NamedTuple):
    """Rows of data: what has a value for each of them, by name, and the caller's other variables.

    `known` lists all the frame's columns, for messages.
    """

    index: pd.Index
    columns: dict[str, Any]
    variables: Mapping[str, Any]
    known: pd.Index

    def take(self, rows: Array, names: Iterable[str] | None = None) -> "Scope":
        """Keep the rows at the given positions, and only the named columns if any are."""
        kept = self.columns if names is None else {name: self.columns[name] for name in names}
        columns = {name: values.take(rows, axis=0) for name, values in kept.items()}
        return self._replace(index=self.index[rows], columns=columns)


class Evaluated(NamedTuple):
    """A Series, or a (rows, columns) array, and what was learnt in computing it."""

    values: Any
    #: The stateful transforms, such as center(x), in the order in which they are written.
    transforms: tuple[Any, ...] = ()
    #: Whether C(...) declared it categorical, and with what contrast.
    categorical: bool = False
    contrast: Any = None


class _Rewriter(ast.NodeTransformer):
    """Bind each function and each Q("...") to a name of its own, which no column can hide."""

    def __init__(self, scope: Scope, transform: Callable[[Any], Any]) -> None:
        self.scope, self.transform = scope, transform
        self.bound: dict[str, Any] = {}

    def _bind(self, value: Any) -> ast.Name:
        name = f"_bound_{len(self.bound)}"
        self.bound[name] = value
        return ast.Name(name, ast.Load())

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if (name := quoted(node)) is not None:
            found = {**self.scope.variables, **self.scope.columns}
            if name not in found:
                raise unknown_column(name, self.scope.known)
            return self._bind(found[name])
        function = self._function(node.func)
        if hasattr(function, "__patsy_stateful_transform__"):
            node.func = self._bind(self.transform(function))
        elif function is not None and isinstance(node.func, ast.Name):
            node.func = self._bind(function)
        return self.generic_visit(node)

    def _function(self, node: ast.expr) -> Any:
        """Find what is called, if it is patsy's, the caller's or in one of the caller's modules."""
        if isinstance(node, ast.Attribute):
            name = getattr(node.value, "id", "")
            module = self.scope.variables.get(name) if name else self._function(node.value)
            return (
                getattr(module, node.attr, None) if isinstance(module, types.ModuleType) else None
            )
        name = getattr(node, "id", "")
        own = self.scope.variables.get(name)
        return own if callable(own) and name not in _RESERVED else _PATSY.get(name)

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        module = self.scope.variables.get(getattr(node.value, "id", ""))
        if isinstance(module, types.ModuleType) and hasattr(module, node.attr):
            node.value = self._bind(module)
        return self.generic_visit(node)


@dataclass(frozen=True)
class Expression:
    """One piece of a formula, such as ``sex`` or ``pd.cut(age, edges)``."""

    code: str

    @cached_property
    def tree(self) -> ast.Expression:
        """The code, parsed."""
        return ast.parse(self.code, mode="eval")

    @cached_property
    def _calls(self) -> list[ast.Call]:
        return [node for node in ast.walk(self.tree) if isinstance(node, ast.Call)]

    @cached_property
    def name(self) -> str:
        """The column inside Q("..."), or else the code itself."""
        return quoted(self.tree.body) or self.code

    @cached_property
    def names(self) -> list[str]:
        """All the names that it mentions."""
        return names_in(self.tree)

    @cached_property
    def operands(self) -> list[str]:
        """The names that could be columns: those that are not merely called."""
        called = {call.func for call in self._calls}
        called |= {
            call.func.value
            for call in self._calls
            if isinstance(call.func, ast.Attribute)
            and getattr(call.func.value, "id", "") in ("np", "pd")
        }
        nodes = (node for node in free_nodes(self.tree) if node not in called)
        return list(dict.fromkeys(filter(None, map(name_of, nodes))))

    @cached_property
    def settings(self) -> set[str]:
        """The names that stand where edges, knots or levels do."""
        return {
            name
            for call in self._calls
            if function_name(call) in _TAKE_SETTINGS
            for argument in [*call.args[function_name(call) != "isin" :], *call.keywords]
            for name in names_in(argument)
        }

    def columns_in(self, scope: Scope) -> list[str]:
        """Return the columns that it reads."""
        return [name for name in self.operands if name in scope.columns]

    def _gaps(self, scope: Scope) -> Array:
        gaps = np.zeros(len(scope.index), dtype=bool)
        for name in set(self.columns_in(scope)) - missing_aware_names(self.tree):
            values = scope.columns[name]
            if isinstance(values, pd.Series):
                gaps |= is_missing(values)
            elif isinstance(values, pd.DataFrame):
                # As in other.age or other["age"].
                for word in set(re.findall(r"\w+", self.code)).intersection(values.columns):
                    gaps |= is_missing(values[word])
        return gaps

    def _run(self, scope: Scope, learnt: Sequence[Any] | None) -> tuple[Any, list[Any], Array]:
        """Return the value, the stateful transforms, and the rows that a step left missing."""
        transforms: list[Any] = []

        def stateful(function: Any) -> Callable[..., Any]:
            fresh = learnt is None
            made = function.__patsy_stateful_transform__
            transform = made() if learnt is None else learnt[len(transforms)]
            if isinstance(transform, dict):
                attributes, transform = transform, made()
                vars(transform).update(attributes)
            transforms.append(transform)

            def call(*args: Any, **kwargs: Any) -> Any:
                if fresh:
                    transform.memorize_chunk(*args, **kwargs)
                    transform.memorize_finish()
                return transform.transform(*args, **kwargs)

            return call

        rewriter, follower = _Rewriter(scope, stateful), GapFollower(len(scope.index))
        tree = ast.parse(self.code, mode="eval")
        tree = follower.visit(rewriter.visit(TruthChecker(tree).visit(tree)))
        code = compile(ast.fix_missing_locations(tree), "<formula>", "eval")
        namespace = {**_PATSY, **scope.variables, **scope.columns, **rewriter.bound}
        namespace |= TruthChecker.FUNCTIONS
        try:
            with np.errstate(all="ignore"):
                return eval(code, namespace | {follower.NAME: follower}), transforms, follower.gaps
        except NameError as error:
            if error.name == "offset":
                raise DataError(
                    f"Offsets, as in {self.code!r}, are not supported. Write the term without "
                    "offset(), and its coefficient will be estimated."
                ) from error
            raise unknown_column(error.name or self.code, scope.known) from error
        except (DataError, MemoryError):
            raise
        except Exception as error:
            advice = advice_on_failure(scope.columns[name] for name in self.columns_in(scope))
            raise DataError(
                f"Cannot evaluate {self.code!r} in the formula: {type(error).__name__}: {error}. "
                f"{advice}"
            ) from error

    def _as_rows(self, value: Any, scope: Scope) -> Any:
        if np.ndim(value) == 0 and self.name.isidentifier():
            raise unknown_column(self.name, scope.known)
        if np.ndim(value) == 2 and len(value) == len(scope.index):
            return np.asarray(value, dtype=float)
        return aligned(value, scope.index, self.name)

    def evaluate(self, scope: Scope, learnt: Sequence[Any] | None = None) -> Evaluated:
        """Return the value in each row. Stateful transforms learn anew unless `learnt`."""
        if isinstance(scope.columns.get(self.name), pd.Series):
            return Evaluated(scope.columns[self.name].rename(self.name))
        gaps, present = self._gaps(scope), scope
        if gaps.any():
            if gaps.all():
                return Evaluated(pd.Series(np.nan, scope.index, name=self.name))
            present = scope.take(np.flatnonzero(~gaps), self.columns_in(scope))
        value, transforms, arisen = self._run(present, learnt)
        box = value if isinstance(value, _BOX) else None
        values = self._as_rows(value if box is None else box.data, present)
        if box is not None and box.levels is not None:
            values = _with_levels(values, list(box.levels))
        sources = np.where(arisen, -1, np.arange(len(arisen)))
        values = spread(values, sources, present.index) if arisen.any() else values
        self._refuse_outside_bins(values, present)
        if gaps.any():
            values = spread(values, np.where(gaps, -1, np.cumsum(~gaps) - 1), scope.index)
        return Evaluated(values, tuple(transforms), box is not None, box and box.contrast)

    def _refuse_outside_bins(self, values: Any, scope: Scope) -> None:
        cuts = [call for call in self._calls if function_name(call) == "cut" and call.args]
        if not cuts or not isinstance(values, pd.Series) or not values.isna().any():
            return
        binned = Expression(ast.unparse(cuts[0].args[0]))
        given = binned.evaluate(scope).values
        outside = given[values.isna().to_numpy() & given.notna().to_numpy()]
        if len(outside):
            raise DataError(
                f"{binned.code!r} has the value {listing(outside.unique(), 3)}, which is outside "
                f"the bins of {self.code}. A bin leaves out its lower edge, or with right=False "
                "its upper one. Widen the bins, as with -np.inf and np.inf for the ends, or "
                "leave those rows out with subset=."
            )

    def depends_on_other_rows(
        self, scope: Scope, whole: Evaluated, learnt: Sequence[Any] | None = None
    ) -> bool:
        """Tell whether a row's value depends on the other rows, as in pd.qcut or x - x.mean()."""
        count = len(scope.index)
        if self.name in scope.columns or count < 2:
            return False
        values = pd.DataFrame(whole.values)
        distinct = np.flatnonzero(~values.iloc[:2000].duplicated())
        probes: list[Any] = [
            [0],
            [count - 1],
            distinct[-1:],
            distinct[1:2],
            np.arange(count)[-min(count // 2, 1000) :],
        ]
        for rows in (np.asarray(probe) for probe in probes if np.size(probe)):
            try:
                alone = self.evaluate(scope.take(rows, self.columns_in(scope)), learnt).values
            except DataError:
                return True
            if not _same(pd.DataFrame(alone), values.iloc[rows]):
                return True
        return False


def _same(first: pd.DataFrame, second: pd.DataFrame) -> bool:
    if first.isna().all(axis=None) and second.isna().all(axis=None):
        return True
    if first.shape != second.shape:
        return False
    if all(dtype.kind in "iuf" for dtype in [*first.dtypes, *second.dtypes]):
        numbers = (frame.to_numpy(dtype=float, na_value=np.nan) for frame in (first, second))
        return np.allclose(next(numbers), next(numbers), rtol=1e-9, atol=1e-12, equal_nan=True)
    texts = [
        [as_text(x) for x in frame.astype(object).where(frame.notna(), "").iloc[:, 0]]
        for frame in (first, second)
    ]
    return texts[0] == texts[1]


def _with_levels(values: pd.Series, levels: list[Any]) -> pd.Series:
    """Return the column inside C(..., levels=) as a categorical with those levels."""
    codes = pd.Index(levels).get_indexer(pd.Index(values))
    stray = values[(codes < 0) & values.notna().to_numpy()].unique()
    if len(stray):
        raise DataError(
            f"{values.name!r} has the value {listing(stray)}, which is not among its levels "
            f"{listing(levels)}. Correct the value or the levels."
        )
    return pd.Series(
        pd.Categorical.from_codes(codes, pd.Index(levels)), values.index, name=values.name
    )


def _has_rows(value: Any, rows: int) -> bool:
    return isinstance(value, list | np.ndarray | pd.api.extensions.ExtensionArray) and np.shape(
        value
    )[:1] == (rows,)


def scope_of(
    frame: pd.DataFrame, expressions: Iterable[Expression], variables: Mapping[str, Any]
) -> Scope:
    """Gather what the expressions read. A caller's array with a value for each row is a column."""
    columns: dict[str, Any] = {}
    for expression in expressions:
        for name in expression.operands:
            value = as_values(variables.get(name))
            if name in frame.columns:
                columns[name] = column(frame, name)
            elif name in expression.settings:
                continue
            elif isinstance(value, pd.Series | pd.DataFrame):
                if value.index.equals(frame.index):
                    columns[name] = value
                elif isinstance(value, pd.Series) and name == expression.name:
                    columns[name] = aligned(value, frame.index, name)
            elif _has_rows(value, len(frame)) and not re.search(rf"\b{name}\[\d", expression.code):
                flat = np.ndim(value) == 1
                columns[name] = aligned(value, frame.index, name) if flat else np.asarray(value)
        check_comparisons(expression.code, expression.tree, columns, variables)
    return Scope(frame.index, columns, variables, frame.columns)
