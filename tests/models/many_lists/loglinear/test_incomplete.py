"""A selection on an incomplete table fits by Newton's method, and must agree with EM."""

from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import capturerecap.formula.api as crf
from capturerecap.models.many_lists.loglinear import candidates, incomplete
from tests.helpers import ours_allowed, quietly

HISTORIES = ["111", "110", "101", "100", "011", "010", "001"]


def late_list(rng):
    """List c did not operate in the first year."""
    rows = {"history": [*HISTORIES, "110", "100", "010"], "year": [2] * 7 + [1] * 3}
    data = pd.DataFrame(rows).assign(count=rng.integers(20, 200, 10))
    return data, {"absent": {"c": {"year": [1]}}, "shared": True}


def lost_labels(rng, shared=True):
    rows = {"history": HISTORIES * 3, "year": np.repeat([1, 2, np.nan], 7)}
    data = pd.DataFrame(rows).assign(count=rng.integers(5, 100, 21))
    return data, {"missing": "allocate", "shared": shared}


def model_of(data, options, **more):
    with ours_allowed():
        return crf.loglinear(
            "~ C(year)", data, lists=list("abc"), freq_weights="count", **options, **more
        )


@pytest.mark.sweep
@settings(max_examples=6)
@given(
    st.integers(0, 10**6),
    st.sampled_from([late_list, lost_labels, lambda rng: lost_labels(rng, False)]),
)
def test_the_rows_of_a_selection_are_the_fits_by_em(seed, make):
    data, options = make(np.random.default_rng(seed))
    selection = model_of(data, options).select()
    # With the list absent, its own term for the year is barely identified, and EM stops short.
    for name in [name for name in selection.index if "c:" not in name][1:4]:
        alone = quietly(model_of(data, options, interactions=name))
        row = selection.loc[name]
        assert row["aic"] == pytest.approx(alone.aic, abs=1e-6)
        expected = alone.population.iloc[-1]
        if np.isfinite(row["std_err"]):
            assert row["estimate"] == pytest.approx(expected["estimate"], rel=1e-6)
            assert row["std_err"] == pytest.approx(expected["std_err"], rel=1e-4)


@pytest.mark.sweep
@pytest.mark.parametrize("make", [late_list, lost_labels])
def test_screening_chooses_as_em_on_every_model_does(make):
    selection = model_of(*make(np.random.default_rng(0)), interactions="a:b + b:c").select()
    screened = selection.bootstrap(12, 0).draws
    with mock.patch.object(candidates, "MOST_COEFFICIENTS", 0):
        np.testing.assert_allclose(screened, selection.bootstrap(12, 0).draws, rtol=1e-3)


def test_em_takes_over_where_newtons_method_stops_short(monkeypatch):
    model = model_of(*lost_labels(np.random.default_rng(0)))
    expected = model.select()
    monkeypatch.setattr(incomplete, "_MOST_STEPS", 1)
    np.testing.assert_allclose(model.select()["aic"], expected["aic"], atol=1e-6)
