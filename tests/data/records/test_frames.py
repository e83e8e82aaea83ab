import sys

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import capturerecap as cr
import capturerecap.formula.api as crf
from capturerecap import simulation as sim
from tests.helpers import CHILD_DEATHS
from tests.models.regression.huggins.test_model import PEOPLE


@pytest.mark.parametrize("convert", [pl.from_pandas, pa.Table.from_pandas])
def test_other_frames_work_wherever_pandas_does(convert):
    people, cells = convert(PEOPLE), convert(CHILD_DEATHS.to_frame().reset_index())
    results = crf.huggins("~ age + sex", people).fit()
    pd.testing.assert_frame_equal(
        results.predict(people), crf.huggins("~ age + sex", PEOPLE).fit().predict()
    )
    assert (
        cr.Mt(cells).table
        == cr.Table(cells["x11"], cells["x10"], cells["x01"], cells["stratum"])
        == CHILD_DEATHS
    )
    extras = convert(pd.DataFrame({"w": PEOPLE["site"], "old": PEOPLE["age"] > 40}))
    assert cr.tabulate(
        "~ sex", people, freq_weights=extras["w"], subset=extras["old"]
    ) == cr.tabulate("~ sex", PEOPLE, freq_weights="site", subset="age > 40")
    assert cr.Table.from_sets(people["site"], cells["x01"]) == cr.Table(0, 3, 2)
    assert "sex" in sim.heterogeneous(
        np.full((len(PEOPLE), 2), 0.5), covariates=people.select(["sex"])
    ).individuals(0)


@pytest.mark.parametrize("make", [pl.DataFrame, pa.table])
def test_long_identifiers_keep_their_digits_beside_a_missing_one(make):
    seen = make({"who": [2**60, 2**60 + 1, 2**60, None], "list": list("aabb")})
    assert cr.tabulate(
        "~ 1", seen, id="who", source="list", lists=["a", "b"], missing="drop"
    ) == cr.Table(1, 1, 0)


def test_polars_needs_no_arrow_and_keeps_an_enums_order(monkeypatch):
    people = pl.from_pandas(PEOPLE).with_columns(pl.col("sex").cast(pl.Enum(["m", "f"])))
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    monkeypatch.delattr(pl.DataFrame, "to_pandas")
    assert cr.tabulate("~ sex", people).strata == ("m", "f")
