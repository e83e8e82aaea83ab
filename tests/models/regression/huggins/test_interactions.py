"""Huggins' model with lists that depend on each other."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st

import capturerecap as cr
import capturerecap.formula.api as crf
from tests import regressions
from tests.cases import THREE
from tests.helpers import assert_derivatives_match, histories, ours_allowed, quietly, text_of
from tests.models.regression.examples import example

DATA = example("three_lists")


def model(interactions, formula="age", data=DATA, **options):
    formula = f"a + b + c ~ {formula}"
    return crf.huggins(formula, data, freq_weights="count", interactions=interactions, **options)


RESULTS = model("a:b + c:age").fit()


def test_the_checked_values():
    assert RESULTS.population.iloc[0][["estimate", "std_err"]].round(2).tolist() == [2446.26, 63.36]
    assert RESULTS.params[["a:b", "age", "c:age"]].round(5).tolist() == [0.91895, 0.01881, -0.03786]
    assert RESULTS.bse["a:b"].round(5) == 0.11114
    assert "on the other lists only through a:b" in text_of(RESULTS.summary())
    assert_derivatives_match(RESULTS.model, RESULTS.params.to_numpy() + 0.001)


def test_it_is_a_poisson_regression_with_an_intercept_for_each_age():
    counts = DATA.set_index(["a", "b", "c", "age"])["count"].unstack(fill_value=0).stack()
    cells = counts.rename("n").reset_index()
    formula = "n ~ 0 + C(age) + a + b + c + I(a + b + c):age + a:b + a:b:age + a:age + b:age"
    glm = smf.glm(formula, cells, family=sm.families.Poisson()).fit()
    results = quietly(model("a:b:age"))
    for name in ("a:b", "a:b:age", "a:age"):
        assert results.params[name] == pytest.approx(glm.params[name], rel=1e-6)
        assert results.bse[name] == pytest.approx(glm.bse[name], rel=1e-5)
    missed = np.exp(glm.params.filter(like="C(age)")).sum()
    assert results.population["estimate"].item() == pytest.approx(DATA["count"].sum() + missed)


@pytest.mark.slow
@settings(max_examples=15)
@given(
    st.lists(st.lists(st.integers(1, 90), min_size=7, max_size=7), min_size=2, max_size=3),
    st.sampled_from(["list1:list2", "list1:list2 + list3:stratum", "list1:list3:stratum"]),
)
def test_with_factors_alone_it_is_loglinear_with_shared_terms(counts, interactions):
    frame = histories(counts, ["list1", "list2", "list3"]).to_frame().stack().rename("count")
    frame = frame.rename_axis(["stratum", "history"]).reset_index()
    frame["history"] = frame["history"].str.removeprefix("x")
    with ours_allowed():
        ours = crf.huggins("~ 1", frame, interactions=interactions).fit()
        theirs = crf.loglinear("~ stratum", frame, interactions=interactions, shared=True).fit()
        found = ours.get_population(by="stratum")
    columns = ["estimate", "std_err"]
    np.testing.assert_allclose(found[columns], theirs.population[columns], rtol=1e-5)
    shared = ours.params.index.intersection(theirs.params.index)
    assert len(shared) == len(ours.params) - 3
    np.testing.assert_allclose(ours.params[shared], theirs.params[shared], atol=1e-5)


@pytest.mark.parametrize(
    "other",
    [
        lambda: model([("a", "b"), "age:c"]),
        lambda: model("b*a + c*age"),
        lambda: model("a:b + c:age + a:age + b:age", "1"),
        lambda: model("a:b + c:age + a:age + b:age"),
        lambda: model("a:b + c:age", slopes="list"),
    ],
)
def test_other_ways_to_write_the_terms(other):
    results = other().fit()
    expected = RESULTS if len(results.params) == 6 else model("a:b", slopes="list").fit()
    assert results.llf == pytest.approx(expected.llf) and results.df_model == expected.df_model


def test_a_name_means_the_factor_that_the_formula_makes_of_it():
    data = DATA.assign(band=DATA["age"] // 30)
    names = quietly(model("c:band", "C(band)", data)).params.index
    assert list(names[-2:]) == ["c:C(band)[T.1]", "c:C(band)[T.2]"]


def test_a_table_and_sightings_give_the_same_fit():
    terms = "a:b + c:sex"
    expected = quietly(crf.huggins("a + b + c ~ sex", THREE, interactions=terms))
    table = cr.tabulate("a + b + c ~ sex", THREE)
    assert quietly(cr.Huggins(table, interactions=terms)).llf == pytest.approx(expected.llf)
    long = THREE.reset_index().melt(["index", "sex"], list("abc")).query("value == 1")
    with ours_allowed():
        sightings = crf.huggins("~ sex", long, id="index", source="variable", interactions=terms)
    assert quietly(sightings).llf == pytest.approx(expected.llf)


def test_a_slope_of_ones_own_goes_with_behaviour_and_with_many_lists():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.random((400, 14)) < 0.3).add_prefix("in").assign(x=rng.random(400))
    frame = frame[frame.iloc[:, :14].any(axis=1)]
    results = crf.huggins("~ 1", frame, lists="in*", interactions="in3:x", behavior=True).fit()
    assert list(results.params.index[-2:]) == ["in3:x", "behavior"]
    assert_derivatives_match(results.model, results.params.to_numpy() + 0.01)
    with pytest.raises(cr.DataError, match="limited to 10 lists"):
        crf.huggins("~ 1", frame, lists="in*", interactions="in3:in4")


def test_predictions_residuals_and_tests():
    eta = RESULTS.predict({"age": 40}, "linear").iloc[0]
    a, b, c, ab = np.exp(eta)
    pair = 1 + a + b + a * b * ab
    expected = [(a + a * b * ab) / pair, (b + a * b * ab) / pair, c / (1 + c)]
    assert RESULTS.predict({"age": 40}).iloc[0].tolist() == pytest.approx(expected)
    assert RESULTS.predict({"age": 40}, "any").item() == pytest.approx(1 - 1 / pair / (1 + c))
    np.testing.assert_allclose(DATA["count"] @ RESULTS.resid_response, 0, atol=1e-5)
    statistic, _, df = RESULTS.compare_lr_test(quietly(model("c:age")))
    assert df == 1
    assert statistic == pytest.approx(RESULTS.wald_test_terms().table.loc["a:b", "statistic"], 0.05)
    with pytest.raises(ValueError, match="not a special case"):
        RESULTS.compare_lr_test(quietly(model("a:c")))


@pytest.mark.slow
def test_it_bootstraps_and_is_saved():
    std_err = RESULTS.population["std_err"].item()
    assert RESULTS.bootstrap(150, rng=0).population["std_err"].item() == pytest.approx(
        std_err, 0.15
    )
    loaded = pickle.loads(pickle.dumps(RESULTS))
    loaded.remove_data()
    assert str(pickle.loads(pickle.dumps(loaded)).summary()) == str(RESULTS.summary())


def test_independence_is_rejected_with_advice():
    with pytest.warns(cr.AssumptionWarning, match="reject this model.*add interactions="):
        model(None).fit()


def test_separation():
    data = DATA[DATA["a"] * DATA["b"] == 0]
    with pytest.warns(cr.IdentifiabilityWarning, match="no finite estimate of 'a:b'.*N is finite"):
        assert model("a:b + c:age", data=data).fit().params["a:b"] == -np.inf
    data = DATA[(DATA["a"] + DATA["b"]) * DATA["c"] == 0]
    assert quietly(model("a:b", data=data)).population["estimate"].item() == np.inf


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: model("a:b:c"), "interaction of all the lists, a:b:c, is not identified"),
        (
            lambda: crf.huggins("a + b ~ 1", THREE[THREE["c"] == 0], interactions="a:b"),
            "Assume a value for it with sensitivity",
        ),
        (lambda: model("a:agee"), "neither one of the lists.*Did you mean 'age'"),
        (lambda: model("a:b + age"), "'age' of interactions= has no list in it"),
        (lambda: model("a:b +"), "Cannot read interactions="),
        (lambda: model("a:b", behavior=True), "two models of the same dependence"),
        (lambda: model("c:age + c:I(2 * age)"), "'c:age' is constant or a combination"),
        (
            lambda: quietly(
                crf.huggins("a + b + c ~ sex", THREE, interactions="(a + b + c):sex")
            ).t_test_pairwise("sex"),
            "Every list has its own effects",
        ),
    ],
)
def test_errors(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.sweep
@pytest.mark.simulation
def test_it_covers():
    assert regressions.coverage(regressions.interactions, 150, 5)["total"].mean() >= 0.91
