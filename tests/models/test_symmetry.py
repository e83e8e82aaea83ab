"""Every model gives one answer in any order of the lists, unless the manual says otherwise."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import capturerecap as cr
import capturerecap.formula.api as crf
from capturerecap.base.registry import all_models
from tests.helpers import ours_allowed, quietly

RATIO = {"ratio": {0: 1, 1: 1.2}}
#: The number of lists, and the options.
SYMMETRIC = {
    "petersen": (2, {}),
    "chapman": (2, {}),
    "nour": (2, {}),
    "mt": (2, {}),
    "shared_population": (2, {}),
    "wolter": (2, RATIO | {"independent": 0}),
    "wolter common": (2, RATIO | {"dependence": "common"}),
    "loglinear": (3, {"interactions": "a:b"}),
    "loglinear shared": (3, {"heterogeneity": "darroch", "shared": True}),
    "chao": (3, {}),
    "jackknife": (3, {}),
    "sample_coverage": (3, {}),
    "graphical": (3, {}),
    "huggins": (3, {}),
}
COLUMNS = ["estimate", "std_err", "lower", "upper"]


def test_each_model_is_tested_here_or_said_to_depend_on_the_order():
    page = (Path(__file__).parents[2] / "docs" / "models.md").read_text("utf-8")
    sentence = re.search(r"The order of the lists matters in[^.]*", page)[0]
    ordered = {
        name
        for name, model in all_models().items()
        if re.search(rf"\b{model.__name__}\b", sentence)
    }
    tested = {name.split()[0] for name in SYMMETRIC} | {"darroch", "latent_class"}
    # A register has one list, and a census and its survey have different roles.
    assert tested | ordered | {"zero_truncated", "pes"} == set(all_models())
    assert not tested & ordered


def cells(lists, counts):
    flags = (np.arange(2**lists - 1, 0, -1)[:, None] >> np.arange(lists)) & 1
    frame = pd.DataFrame(np.tile(flags, (2, 1)), columns=list("abc"[:lists]))
    return frame.assign(g=np.repeat([0, 1], len(flags)), n=counts)


@pytest.mark.parametrize("name", SYMMETRIC)
@settings(max_examples=8)
@given(data=st.data())
def test_a_model_of_a_table(name, data):
    lists, options = SYMMETRIC[name]
    size = 2 * (2**lists - 1)
    counts = data.draw(st.lists(st.integers(1, 200), min_size=size, max_size=size))
    names = "abc"[:lists]
    order = data.draw(st.permutations(names).filter(lambda own: own != list(names)))
    model = getattr(crf, name.split()[0])
    with ours_allowed():
        one, other = (
            model(f"{' + '.join(own)} ~ C(g)", cells(lists, counts), freq_weights="n", **options)
            .fit()
            .population
            for own in (names, order)
        )
    np.testing.assert_allclose(one[COLUMNS], other[COLUMNS], rtol=1e-5)


@pytest.mark.sweep
@pytest.mark.parametrize("coverage", ["own", "other"])
@settings(max_examples=20)
@given(st.integers(2, 3), st.integers(2, 3), st.sampled_from([2, 10, 60]), st.integers(0, 10**6))
def test_darroch(coverage, rows, columns, most, seed):
    rng = np.random.default_rng(seed)
    m = rng.integers(0, most, (rows, columns))
    v, u = rng.integers(1, 300, rows), rng.integers(1, 300, columns)
    one, other = (
        quietly(cr.Darroch(*counts, coverage=coverage)).population[COLUMNS].iloc[-1]
        for counts in ((m, v, u), (m.T, u, v))
    )
    np.testing.assert_allclose(one, other, rtol=1e-4)


@pytest.mark.sweep
@pytest.mark.filterwarnings("ignore:The chains for")
def test_latent_classes_within_the_error_of_sampling():
    data = cells(3, [30, 14, 21, 35, 22, 14, 39] * 2)
    one, other = (
        crf.latent_class(f"{lists} ~ 1", data, freq_weights="n", classes=2).fit(rng=0, draws=300)
        for lists in ("a + b + c", "c + a + b")
    )
    assert one.params["N"] == pytest.approx(other.params["N"], abs=0.2 * one.bse["N"])
