"""The package keeps the shape that docs/contributing.md describes."""

import ast
import graphlib
from pathlib import Path

import pytest

import capturerecap as cr
import capturerecap.formula.api as crf
from capturerecap.models.base.registry import MODELS
from capturerecap.storage import kind_of

PACKAGE = Path(cr.__file__).parent
HELPERS = {
    "checks",
    "exceptions",
    "extras",
    "memory",
    "messages",
    "parallel",
    "progress",
    "storage",
}
# Each may import from those before it.
LAYERS = ["numerics", "data", "results", "models"]
SOURCES = [path for layer in LAYERS for path in sorted((PACKAGE / layer).rglob("*.py"))]


def parts_of(path):
    return path.relative_to(PACKAGE).with_suffix("").parts


def imports(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            yield from ((prefix + alias.name).split(".") for alias in node.names)


@pytest.mark.slow
def test_imports_point_one_way():
    between_families = {}
    for path in SOURCES:
        layer, family, *_ = parts_of(path)
        depth, ours = (
            LAYERS.index(layer),
            [name for name in imports(path) if name[0] == "capturerecap"],
        )
        assert {name[1] for name in ours} <= set(LAYERS[: depth + 1]) | (
            HELPERS if depth else set()
        ), path
        if layer == "models":
            between_families.setdefault(family, set()).update(
                name[2] for name in ours if name[1] == "models" and name[2] != family
            )
    order = list(graphlib.TopologicalSorter(between_families).static_order())
    assert (
        not between_families["base"]
        and between_families["two_lists"] == {"base"}
        and "bbm" in order
    )


def test_only_models_and_results_touch_pandas_or_statsmodels():
    for path in SOURCES:
        layer, *inner = parts_of(path)
        solver = (
            layer == "models"
            and len(inner) == 2
            and inner[0] != "base"
            and inner[1]
            not in ("model", "results", "sensitivity", "replicated", "samples", "regression")
        )
        if layer == "numerics" or solver:
            assert not {name[0] for name in imports(path)} & {"pandas", "statsmodels"}, path


@pytest.mark.slow
def test_the_solvers_name_their_tolerances():
    for path in SOURCES:
        if parts_of(path)[0] in ("numerics", "models"):
            functions = [
                n
                for n in ast.walk(ast.parse(path.read_text("utf-8")))
                if isinstance(n, ast.FunctionDef)
            ]
            values = [
                n.value
                for function in functions
                for n in ast.walk(function)
                if isinstance(n, ast.Constant)
            ]
            assert [x for x in values if isinstance(x, float) and x and not 1e-3 < x < 1e3] == [], (
                path
            )


def test_the_tests_mirror_the_package():
    tests = Path(__file__).parent
    for folder in {path.parent.relative_to(PACKAGE) for path in SOURCES}:
        assert list((tests / folder).glob("test_*.py")), folder


def test_every_model_is_exported_and_has_a_formula_function():
    assert len(MODELS) >= 13 and sorted(MODELS) == crf.__all__ == dir(crf)
    for name, model in MODELS.items():
        assert getattr(cr, model.__name__) is model and model.__name__ in cr.__all__
        assert getattr(crf, name) == model.from_formula and kind_of(model) == model.__name__
    with pytest.raises(AttributeError, match="There is no model 'm0'"):
        crf.m0  # noqa: B018
