import pickle

import numpy as np
import pandas as pd
import pytest

import capturerecap as cr
import capturerecap.formula.api as crf
from tests.helpers import quietly
from tests.incomplete_tables import ABSENT, LATE_LIST

FORMULA = "a + b + c ~ period"


def test_shared_terms_give_the_worked_values():
    results = crf.loglinear(
        FORMULA, LATE_LIST, shared=True, interactions="a:b + a:c", **ABSENT
    ).fit()
    expected = [[380, 500, 24.430], [840, 1000, 37.947], [1220, 1500, 58.965]]
    found = results.population[["observed", "estimate", "std_err"]]
    np.testing.assert_allclose(found, expected, rtol=1e-4)
    text = " ".join(str(results.summary()).split())
    assert "List c: absent from 'early'" in text and "39.7%" in text and "refers people" in text


def test_the_bootstrap_of_a_large_table_agrees_with_the_standard_errors():
    large = LATE_LIST.assign(count=20 * LATE_LIST["count"])
    results = crf.loglinear(FORMULA, large, shared=True, interactions="a:b + a:c", **ABSENT).fit()
    drawn = results.bootstrap(1500, rng=0).population
    np.testing.assert_allclose(drawn["std_err"], results.population["std_err"], rtol=0.06)


@pytest.mark.parametrize("model", [crf.loglinear, crf.chao, crf.jackknife])
def test_unshared_strata_are_fitted_on_their_own_lists(model):
    results = quietly(model(FORMULA, LATE_LIST, **ABSENT))
    early = quietly(model("a + b ~ 1", LATE_LIST.tail(3), freq_weights="count"))
    late = quietly(model("a + b + c ~ 1", LATE_LIST.head(7), freq_weights="count"))
    parts = np.vstack([early.population, late.population])
    np.testing.assert_allclose(results.population.iloc[:2], parts)
    assert results.population["std_err"].iloc[-1] == pytest.approx(np.hypot(*parts[:, 2]))
    assert str(pickle.loads(pickle.dumps(results)).summary()) == str(results.summary())
    drawn = results.bootstrap(300, rng=0).draws
    np.testing.assert_allclose(drawn.median(), results.population["estimate"], rtol=0.05)


def test_a_blank_and_a_zero_are_the_same_there():
    table = cr.tabulate(FORMULA, LATE_LIST, **ABSENT)
    assert table == cr.tabulate(FORMULA, LATE_LIST.fillna(0), **ABSENT)
    assert table == cr.tabulate(FORMULA, [LATE_LIST[:4], LATE_LIST[4:]], **ABSENT)
    assert "c absent from 'early'" in repr(table + table)


def test_undeclared_absence_warns():
    with pytest.warns(cr.DataWarning, match="'c' has nobody in 'early', .* absent="):
        crf.chao(FORMULA, LATE_LIST.fillna(0), freq_weights="count").fit()
    few = LATE_LIST.fillna(0).assign(count=[160] * 4 + [40, 80, 80, 10, 10, 5])
    assert "absent=" not in str(crf.chao(FORMULA, few, freq_weights="count").fit().notes)


def test_a_list_that_is_empty_in_every_stratum_is_not_called_absent():
    results = quietly(cr.Chapman(cr.Table([0, 0], [0, 0], [40, 60])))
    assert "absent=" not in str(results.notes)


@pytest.mark.parametrize(
    ("absent", "message"),
    [
        ({"b": {"period": "early"}}, "'b' has 2 rows in strata where absent="),
        ({"d": {"period": "early"}}, "names the list 'd'"),
        ({"c": {"period": "erly"}}, "Did you mean 'early'"),
        ({"c": {"year": 1}}, "'year'"),
        ({"c": "early"}, "takes a dict for each list"),
        ("c", "takes a dict for each list"),
    ],
)
def test_mistakes(absent, message):
    with pytest.raises(ValueError, match=message):
        cr.tabulate(FORMULA, LATE_LIST.fillna(0), freq_weights="count", absent=absent)


def test_refusals():
    table = cr.tabulate(FORMULA, LATE_LIST, **ABSENT)
    gaps = LATE_LIST.assign(period=LATE_LIST["period"].mask(LATE_LIST.index == 3))
    for call, message in [
        (cr.TBM(table).fit, "In 'early' the only lists are 'a', 'b'. TBM is for three"),
        (cr.LogLinear(table).select, "Pass shared=True"),
        (lambda: cr.backtest(table), "exact size on every list"),
        (crf.loglinear(FORMULA, gaps, missing="allocate", **ABSENT).fit, "nobody can be allocated"),
        (
            crf.mt("a + c ~ period", LATE_LIST.query("a == 1 or c == 1"), **ABSENT).fit,
            "an estimate needs two",
        ),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


@pytest.mark.slow
def test_parts_that_have_one_seed_are_drawn_independently():
    """Each period lacks another of four lists, and has the same counts on the other three."""
    cells = LATE_LIST.head(7)[["a", "b", "c", "count"]].assign(count=[30, 14, 21, 35, 22, 14, 39])
    data = pd.concat(
        [cells.assign(d=0, period="x"), cells.rename(columns={"c": "d"}).assign(c=0, period="y")]
    )
    absent = {"d": {"period": "x"}, "c": {"period": "y"}}
    model = crf.graphical("a + b + c + d ~ period", data, freq_weights="count", absent=absent)
    draws = quietly(model).draws
    assert abs(draws["x"].corr(draws["y"], method="spearman")) < 0.1
