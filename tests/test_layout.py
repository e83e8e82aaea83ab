"""The package keeps the shape that docs/contributing.md describes."""

import importlib
import pickle

import pytest

import capturerecap as cr
import capturerecap.formula.api as crf
from capturerecap._compat.modules import MOVED
from capturerecap.base.registry import MODELS
from capturerecap.storage import kind_of


@pytest.mark.parametrize("module", MOVED)
def test_the_modules_of_earlier_releases_still_import(module):
    for name in MOVED[module]:
        found = getattr(importlib.import_module(f"capturerecap.{module}"), name)
        assert callable(found)
        assert pickle.loads(f"ccapturerecap.{module}\n{name}\n.".encode()) is found


def test_every_model_is_exported_and_has_a_formula_function():
    assert len(MODELS) >= 13 and sorted(MODELS) == crf.__all__ == dir(crf)
    for name, model in MODELS.items():
        assert getattr(cr, model.__name__) is model and model.__name__ in cr.__all__
        assert getattr(crf, name) == model.from_formula and kind_of(model) == model.__name__
    with pytest.raises(AttributeError, match="There is no model 'm0'"):
        crf.m0  # noqa: B018
