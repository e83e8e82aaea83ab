import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import special

import capturerecap as cr
import capturerecap.formula.api as crf
from capturerecap import simulation as sim
from tests.helpers import histories, ours_allowed, public_table, quietly


def with_frequencies(frequencies, lists):
    seen = [("1" * k).ljust(lists, "0") for k in range(1, len(frequencies) + 1)]
    return cr.tabulate("~ 1", pd.DataFrame({"history": seen, "count": frequencies}))


HARE = with_frequencies([25, 22, 13, 5, 1, 2], 6)
NIGHTS = pd.DataFrame(
    1 * (np.random.default_rng(0).random((300, 18)) < np.linspace(0.03, 0.3, 300)[:, None])
).add_prefix("n")
NIGHTS = cr.tabulate("~ 1", NIGHTS[NIGHTS.any(axis=1)], lists="n*")


def size_and_error(results):
    return [results.params["N"], results.bse["N"]]


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (cr.Chao(HARE), [79.837, 6.374]),
        (cr.Chao(HARE, bias_corrected=True), [78.870, 5.957]),
        (cr.Jackknife(HARE, order=1), [88.833, 6.180]),
        (cr.Jackknife(HARE, order=2), [93.767, 9.395]),
        (cr.Jackknife(HARE), [88.833, 6.180]),
    ],
)
def test_the_snowshoe_hares_as_in_spader(model, expected):
    assert size_and_error(model.fit()) == pytest.approx(expected, abs=6e-4)


def test_one_register_as_in_spader():
    data = {"y": [1, 2, 3, 4, 5, 6], "n": [1645, 183, 37, 13, 1, 1]}
    for model, options, expected in [
        (crf.chao, {}, [9270.13, 662.29]),
        (crf.chao, {"bias_corrected": True}, [9225.50, 655.95]),
        (crf.jackknife, {"order": 2}, [4984.99, 99.29]),
    ]:
        assert size_and_error(
            quietly(model("times(y) ~ 1", data, freq_weights="n", **options))
        ) == pytest.approx(expected, abs=6e-3)


def test_the_third_jackknife_is_burnham_and_overtons():
    t, (f1, f2, f3) = 6, (25, 22, 13)
    expected = (
        68
        + (3 * t - 6) / t * f1
        - (3 * t**2 - 15 * t + 19) / (t * (t - 1)) * f2
        + (t - 3) ** 3 / (t * (t - 1) * (t - 2)) * f3
    )
    assert cr.Jackknife(HARE, order=3).fit().params["N"] == pytest.approx(expected)


@pytest.mark.parametrize(
    "name", ["hare", "hiv_rome", "spina_bifida_ny", "wtc", "diabetes_casale", "uk_slavery_5"]
)
def test_sample_coverage_as_in_care1(public, name):
    model, expected = (
        cr.SampleCoverage(public_table(public, name)),
        public.reference("care1")["data"][name],
    )
    for method, key in {"independent": "Indep", "sufficient": "HSC", "low": "LSC"}.items():
        theirs = (
            np.inf if key == "HSC" and expected["own_slope"] >= 1 else expected[key]["estimate"]
        )
        assert quietly(model, method=method).params["N"] == pytest.approx(theirs, rel=1e-7)
    if name == "hare":
        assert model.fit().bse["N"] == pytest.approx(12.24, abs=0.006)


@pytest.mark.parametrize("method", ["independent", "sufficient", "low"])
def test_sample_coverage_is_exact_for_independent_lists_and_its_error_is_the_bootstraps(method):
    results = cr.SampleCoverage(
        histories(sim.mt(10_000, 0.4, 0.5, 0.6)._state()["means"].round())
    ).fit(method)
    assert results.params["N"] == pytest.approx(10_000)
    assert results.bootstrap(2000, rng=0).population["std_err"].item() == pytest.approx(
        results.bse["N"], rel=0.06
    )


@pytest.mark.parametrize(
    ("model", "category", "message"),
    [
        (cr.Chao(with_frequencies([25, 2, 3], 6)), cr.AssumptionWarning, "bias_corrected=True"),
        (
            cr.Chao(with_frequencies([25], 6), bias_corrected=True),
            cr.IdentifiabilityWarning,
            "no upper limit",
        ),
        (
            cr.Jackknife(with_frequencies([1774, 115, 7], 6)),
            cr.AssumptionWarning,
            "many individuals seen again",
        ),
        (
            cr.SampleCoverage(histories([2, 18, 18, 162, 18, 162, 162])),
            cr.AssumptionWarning,
            "Use method='low'",
        ),
    ],
)
def test_each_warns_outside_its_conditions(model, category, message):
    with pytest.warns(category, match=message):
        model.fit()


def test_sizes_that_the_formulas_cannot_give():
    assert "lower bound" in cr.Chao(HARE).fit().notes[0]
    found = quietly(cr.SampleCoverage(histories([30, 1, 1, 200, 1, 200, 200])))
    assert np.isinf(found.params["N"]) and "not identified" in " ".join(found.notes)
    everyone = cr.Chao(with_frequencies([0, 20, 30], 6)).fit().population.iloc[0]
    assert everyone["estimate"] == 50 < everyone["upper"] < 55
    with pytest.raises(ValueError, match="order can be at most 2"):
        cr.Jackknife(histories(range(1, 8)), order=3)
    with pytest.raises(cr.DataError, match="Two lists cannot show"):
        cr.SampleCoverage([1, 2, 3]).fit()


@pytest.mark.parametrize("heterogeneity", [None, "darroch", "gamma", "poisson"])
def test_eighteen_nights_are_fitted_from_their_frequencies(heterogeneity):
    results = cr.LogLinear(NIGHTS, time=False, heterogeneity=heterogeneity).fit()
    k = np.arange(1, 19.0)
    extra = {
        None: [],
        "darroch": [k**2 / 2],
        "gamma": [np.log1p(k / 3.5)],
        "poisson": [(2**k - 1) / 1e3],
    }[heterogeneity]
    counts = NIGHTS.describe()["Total"]["seen in"].to_numpy()
    glm = sm.GLM(
        counts,
        np.column_stack([k**0, k, *extra]),
        sm.families.Poisson(),
        offset=np.log(special.comb(18, k)),
    ).fit(tol=1e-12)
    assert [results.params["N"], results.aic] == pytest.approx(
        [results.nobs + np.exp(glm.params[0]), glm.aic], rel=1e-6
    )
    assert results.model.loglike(results.params) == pytest.approx(results.llf)


def test_eighteen_nights_in_a_selection_and_a_comparison():
    selection = cr.LogLinear(NIGHTS, time=False).select(heterogeneity=True)
    assert (
        len(selection) == 5
        and selection.loc["M0", "weight"] < 0.01
        and "Mh Chao" in str(selection.summary(nrep=10))
    )
    with ours_allowed():
        found = cr.compare(NIGHTS)
    assert found["estimate"].between(270, 345).all() and len(found) == 5 and found.attrs["skipped"]


def test_a_total_over_many_small_strata_warns():
    model = cr.SampleCoverage(sim.mt([60] * 100, 0.35, 0.35, 0.35).table(0))
    with pytest.warns(cr.AssumptionWarning, match="many and small"):
        assert model.fit("independent").population["estimate"].iloc[-1] > 6000


def test_a_register_may_have_any_counts():
    times = np.array([1, 2, 3, 752, 10**7, 1, 2, 600, 900, 900])
    data = pd.DataFrame(
        {"y": times, "n": [30, 12, 5, 1, 2, 20, 15, 1, 3, 1], "s": [0] * 5 + [1] * 5}
    )
    results = crf.chao("times(y) ~ s", data, freq_weights="n").fit()
    for stratum, own in data.groupby("s"):
        f1, f2 = own["n"][:2]
        expected = own["n"].sum() + (1 - 1 / (own["y"] @ own["n"])) * f1**2 / (2 * f2)
        assert results.params.iloc[stratum] == pytest.approx(expected, rel=1e-12)
    assert pickle.loads(pickle.dumps(results)).bootstrap(20, rng=0).draws.shape == (20, 3)


@pytest.mark.parametrize("model", [crf.chao, crf.jackknife])
def test_a_top_class_that_does_not_matter(model):
    data = {"y": [1, 2, 3, 4, 5, "6+"], "n": [300, 120, 50, 30, 20, 10]}
    exact = model("times(y) ~ 1", data | {"y": [1, 2, 3, 4, 5, 9]}, freq_weights="n").fit()
    found = model("times(y) ~ 1", data, freq_weights="n").fit()
    assert found.params.item() == pytest.approx(exact.params.item(), rel=1e-3)


def test_the_jackknifes_order_does_not_hang_on_rounding_error():
    data = pd.DataFrame(np.eye(3, dtype=int), columns=list("abc"))
    for scale in (369.7, 100.1, 1000):
        data["n"] = scale * np.array([0.3, 0.42, 0.28])
        for lists in map(" + ".join, itertools.permutations("abc")):
            with ours_allowed():
                results = crf.jackknife(f"{lists} ~ 1", data, freq_weights="n").fit()
            # The second order, n + (2t - 3) f1 / t, as for whole counts.
            assert results.params["N"] == pytest.approx(2 * scale)
