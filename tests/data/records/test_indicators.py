import numpy as np
import pandas as pd
import pytest

import capturerecap as cr

CELLS = cr.Table(2, 2, 1)


def marked(yes, no):
    return {"a": [yes, yes, no, yes, yes], "b": [yes, no, yes, no, yes]}


@pytest.mark.parametrize(
    ("yes", "no", "codes"),
    [
        ("x", None, {"X": 1, "": 0}),
        (1, np.nan, {None: False}),
        (2, 1, {"2": "yes", 1.0: "no"}),
        ("Sí", "No", {"Sí": 1}),
        (0, 1, {0: 1, 1: 0}),
        (True, False, {1: 1, 2: 0}),
    ],
)
def test_codes(yes, no, codes):
    assert cr.tabulate("a + b ~ 1", marked(yes, no), codes=codes) == CELLS


def test_codes_for_each_list_and_for_histories():
    data = {"a": marked(1, 2)["a"], "b": marked(2, 1)["b"]}
    assert cr.tabulate("a + b ~ 1", data, codes={"a": {2: 0}, "b": {2: 1, 1: 0}}) == CELLS
    assert (
        cr.tabulate("h ~ 1", {"h": ["xx", "x.", ".x", "x.", "xx"]}, codes={"x": 1, ".": 0}) == CELLS
    )


def test_a_code_may_mean_unknown():
    data = pd.concat([pd.DataFrame(marked(1, 0)), pd.DataFrame({"a": [9, 8], "b": [1, 1]})])
    with pytest.raises(cr.DataError, match="None is not known. If these are numbers of captures"):
        cr.tabulate("a + b ~ 1", data)
    assert cr.tabulate("a + b ~ 1", data, codes={9: None, 8: None}, missing="drop") == CELLS
    assert cr.tabulate("I(a > 0) + b ~ 1", data) == cr.Table(4, 2, 1)


def test_patterns_pick_columns_and_sources():
    data = pd.DataFrame(marked(1, 0)).add_prefix("in_").assign(inside=1)
    assert cr.tabulate("~ 1", data, lists="in_*").lists == ("in_a", "in_b")
    assert cr.tabulate("~ 1", data, lists=["inside", "in_?"]).lists == ("inside", "in_a", "in_b")
    seen = {"who": [1, 1, 2], "wave": ["w2", "w1", "w1"]}
    assert cr.tabulate("~ 1", seen, id="who", source="wave", lists="w*") == cr.Table(1, 1, 0)


@pytest.mark.parametrize(
    ("formula", "data", "keywords", "message"),
    [
        ("a + b ~ 1", marked(1, 0), {"codes": {1: 1, 2: 0}}, "has the value 0"),
        ("a + b ~ 1", marked(1, 0), {"codes": [1, 0]}, "codes must be a dict"),
        ("a + b ~ 1", marked(1, 0), {"codes": {1: 2}}, "gives 1 the meaning 2"),
        ("a + b ~ 1", marked(1, 0), {"codes": {"x": 1, "X": 0}}, "gives 'X' the meaning 0"),
        ("a + b ~ 1", marked(1, None), {"missing": "drop"}, "only yes and blank"),
        ("cells(a, b, b) ~ 1", marked(1, 0), {"codes": {"x": 1}}, "hold counts. Drop codes="),
        ("~ 1", marked(1, 0), {"lists": "in_*"}, "picks none from the columns 'a', 'b'"),
    ],
)
def test_errors(formula, data, keywords, message):
    with pytest.raises(ValueError, match=message):
        cr.tabulate(formula, data, **keywords)
