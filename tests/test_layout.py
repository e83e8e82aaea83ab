"""The package keeps the shape that docs/contributing.md describes."""

import ast
import importlib
import pickle
import re
from pathlib import Path

import pytest

import capturerecap as cr
from capturerecap._compat.modules import MOVED
from capturerecap.base.registry import MODELS


@pytest.mark.parametrize("module", MOVED)
def test_the_modules_of_earlier_releases_still_import(module):
    for name in MOVED[module]:
        found = getattr(importlib.import_module(f"capturerecap.{module}"), name)
        assert callable(found)
        assert pickle.loads(f"ccapturerecap.{module}\n{name}\n.".encode()) is found


PACKAGE, TESTS = Path(cr.__file__).parent, Path(__file__).parent
LAYERS = ["numerics", "data", "io", "fitting", "uncertainty", "intervals", "base", "models"]
ON_TOP = ["formula", "datasets", "simulation", "graphics", "cli", "comparison", "planning"]
ON_TOP += ["backtesting", "model_choice", "dependence", "reporting", "_compat"]


def imports_between_modules():
    """Yield each module's path within the package, and that of each module that it imports."""
    for path in PACKAGE.rglob("*.py"):
        own = path.relative_to(PACKAGE).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("capturerecap"):
                for alias in node.names:
                    yield own, (*node.module.split(".")[1:], alias.name)


def test_a_folder_imports_only_from_those_above_it():
    rank = dict.fromkeys(ON_TOP, len(LAYERS)) | {name: i for i, name in enumerate(LAYERS)}
    upward = [
        (own, other)
        for own, other in imports_between_modules()
        if own[0] in LAYERS and rank.get(other[0], 0) > rank[own[0]]
    ]
    assert not upward


def test_no_family_imports_a_sibling():
    families = {
        tuple(model.__module__.removesuffix(".model").split(".")[1:]) for model in MODELS.values()
    }
    crossing = [
        (own, other)
        for own, other in imports_between_modules()
        for family in families
        if own[0] == "models" and other[: len(family)] == family != own[: len(family)]
    ]
    assert not crossing


def test_no_module_imports_a_private_name():
    private = [
        (own, other)
        for own, other in imports_between_modules()
        if re.match(r"_[a-zA-Z]", other[-1]) and other[-1] != "_compat"
    ]
    assert not private


def test_the_tests_mirror_the_package():
    folders = {path.parent.relative_to(TESTS) for path in TESTS.rglob("test_*.py")}
    unmatched = {
        folder.as_posix()
        for folder in folders
        if not (PACKAGE / folder).is_dir() and not (PACKAGE / f"{folder}.py").is_file()
    }
    assert unmatched == {"reference"}


def test_nothing_swaps_the_warning_filters_that_all_threads_share():
    used = {
        node.attr
        for path in PACKAGE.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Attribute)
    }
    assert not used & {"catch_warnings", "simplefilter", "filterwarnings", "resetwarnings"}
