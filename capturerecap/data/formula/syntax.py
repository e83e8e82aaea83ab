"""What a piece of Python code mentions, calls and compares."""

import ast
import numbers
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import pandas as pd

from capturerecap.data.records.frames import codes_of_labels
from capturerecap.data.records.values import as_text, distinct, reads_as_number
from capturerecap.exceptions import DataError, DataWarning
from capturerecap.messages import listing
from capturerecap.notes import Kind, Note, warn

_COMPREHENSIONS = (ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp)
#: Code of these kinds has variables of its own, and runs on one value at a time.
OWN_SCOPE = (ast.Lambda, *_COMPREHENSIONS)


def function_name(call: ast.Call) -> str:
    """Return the last word of what is called: "cut" for pd.cut(...)."""
    return str(getattr(call.func, "attr", getattr(call.func, "id", "")))


def quoted(node: ast.AST) -> str | None:
    """Return the name in Q("..."), if the node is such a call."""
    if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "Q" and node.args:
        return str(getattr(node.args[0], "value", ""))
    return None


def name_of(node: ast.AST) -> str | None:
    """Return the name that a node stands for, if it is one."""
    return getattr(node, "id", None) or quoted(node)


def free_nodes(node: ast.AST, own: frozenset[str] = frozenset()) -> Iterator[ast.AST]:
    """Yield the nodes of some code, but for the variables of its lambdas and comprehensions."""
    if isinstance(node, ast.Lambda):
        own |= {argument.arg for argument in node.args.args}
    elif isinstance(node, _COMPREHENSIONS):
        yield from free_nodes(node.generators[0].iter, own)
        targets = (part for loop in node.generators for part in ast.walk(loop.target))
        own |= {part.id for part in targets if isinstance(part, ast.Name)}
    if getattr(node, "id", None) not in own:
        yield node
    for child in ast.iter_child_nodes(node):
        yield from free_nodes(child, own)


def names_in(node: ast.AST) -> list[str]:
    """Return the names that code mentions, those in Q("...") included."""
    return list(dict.fromkeys(filter(None, map(name_of, free_nodes(node)))))


def _compared(tree: ast.AST) -> Iterator[tuple[ast.AST, ast.AST]]:
    for node in ast.walk(tree):
        if isinstance(node, ast.Compare):
            for left, right in zip([node.left, *node.comparators], node.comparators, strict=False):
                yield from ((left, right), (right, left))
        elif isinstance(node, ast.Call) and function_name(node) in ("isin", "eq", "ne", "between"):
            yield from ((getattr(node.func, "value", node), other) for other in node.args)


def _constants(node: ast.AST, variables: Mapping[str, Any]) -> list[Any]:
    try:
        value = (
            variables.get(node.id)
            if isinstance(node, ast.Name)
            else ast.literal_eval(ast.unparse(node))
        )
    except (ValueError, TypeError):
        return []
    return list(value) if isinstance(value, list | tuple | set) else [value]


def check_comparisons(
    code: str, tree: ast.AST, columns: Mapping[str, Any], variables: Mapping[str, Any]
) -> None:
    """Warn of text that is compared with a number, since the two are never equal."""
    for side, other in _compared(tree):
        values = columns.get(name_of(side) or "")
        if not isinstance(values, pd.Series) or name_of(other) in columns:
            continue
        for constant in _constants(other, variables):
            if isinstance(constant, str) and values.dtype.kind == "b":
                raise DataError(
                    f"{code!r} compares {values.name!r}, which holds True and False, with the text "
                    f"{constant!r}. Use the column as it is, or compare it with True or False."
                )
            if isinstance(constant, str):
                held, differs = "numbers", values.dtype.kind in "iuf"
            else:
                held = "text"
                differs = isinstance(constant, numbers.Real) and values.dtype.kind in "OU"
                differs = differs and {type(x) for x in distinct(values)[1]} == {str}
            if differs and (codes := codes_of_labels(values)):
                labels = (f"{label} ({as_text(code)})" for label, code in codes.items())
                raise DataError(
                    f"{code!r} compares {values.name!r} with a code, but the column holds the "
                    f"labels {listing(labels, 10)}. Compare it with a label, or read the file "
                    "with labels=False."
                )
            if differs:
                warn(
                    Note(
                        Kind.READING,
                        f"{code!r} compares {values.name!r}, which holds {held}, with "
                        f"{constant!r}.",
                        "Text never equals a number: add or remove the quotes, or convert the "
                        "column.",
                        DataWarning,
                    )
                )


def advice_on_failure(columns: Iterable[Any]) -> str:
    """Return a remedy for code that failed on these columns, naming any word among numbers."""
    for values in columns:
        if not isinstance(values, pd.Series) or values.dtype.kind not in "OU":
            continue
        texts = pd.Series([as_text(x) for x in distinct(values.dropna())[1]], dtype=object)
        is_number = reads_as_number(texts)
        if is_number.sum() > len(texts) / 2 and not is_number.all():
            return (
                f"{values.name!r} has numbers and also {listing(texts[~is_number])}. Correct "
                "those cells, or leave them empty."
            )
    return "Check it against the columns' names and types."
