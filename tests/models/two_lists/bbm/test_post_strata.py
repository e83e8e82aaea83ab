"""BBM and Wolter on crossed strata: levels, within=, calibration and the corrected fit."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import capturerecap as cr
import capturerecap.formula.api as crf
from capturerecap import simulation as sim
from capturerecap.models.two_lists.bbm.calibration import conditional_cutoff
from tests.helpers import CHILD_DEATHS, batch_limits, limits, ours_allowed, quietly

TAIWAN = cr.tabulate("~ year + sex", cr.datasets.taiwan_drug_users())
ALIKE = [
    (528, 72, 190),
    (545, 58, 199),
    (498, 101, 171),
    (520, 77, 182),
    (533, 70, 205),
    (509, 88, 168),
]
RATIO = {"F": 1, "M": 1.1, "X": 0.9}


def crossed(groups, kinds="FM", size=300, p2=0.6, alpha=0.3):
    index = pd.MultiIndex.from_product([range(groups), list(kinds)], names=["age", "sex"])
    alphas = alpha if np.ndim(alpha) else [0] + [alpha] * (len(kinds) - 1)
    return sim.bbm(
        pd.Series(size, index), 0.6, np.resize(p2, len(index)), np.resize(alphas, len(index))
    )


@pytest.mark.parametrize(
    "independent",
    [
        "Female",
        ["Female"],
        {"sex": "Female"},
        {"sex": ["Female"]},
        "sex=Female",
        ["1999:Female", (2000, "Female")],
    ],
)
def test_ways_to_name_the_independent_strata(independent):
    assert cr.BBM(TAIWAN, independent=independent).independent == ("1999:Female", "2000:Female")


def test_a_ratio_by_level_or_by_group():
    options = {"independent": "Female", "within": "year"}
    plain = cr.BBM(TAIWAN, ratio={"Male": 7, "Female": 1}, **options).ratio
    assert list(plain.values()) == [1, 7, 1, 7]
    assert cr.BBM(TAIWAN, ratio={"sex": {"Male": 7, "Female": 1}}, **options).ratio == plain
    nested = {1999: {"Male": 9, "Female": 1}, 2000: {"Male": 6, "Female": 1}}
    size = cr.Wolter(TAIWAN, ratio=nested, **options).fit().params.to_numpy()
    assert size[1::2] / size[::2] == pytest.approx([9, 6])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"independent": {"sex": "female"}}, "level 'female'.*Did you mean"),
        ({"independent": {"age": "Female"}}, "independent='age' is not a factor"),
        ({"independent": "Female", "within": "age"}, "within='age' is not a factor"),
        ({"independent": "1999:Female", "within": "year"}, "'2000' has no independent stratum"),
        ({"dependence": "common", "within": ["year", "sex"]}, "no second stratum"),
        ({"independent": "Female", "ratio": {"Male": 7, "Female": 1}}, r"pass within=\['year'\]"),
        (
            {"independent": "Female", "within": "year", "ratio": {"Male": 7}},
            "no size for '1999:Female'",
        ),
        (
            {"independent": "Female", "within": "year", "ratio": {1: {"Male": 7}, 2: {"Male": 7}}},
            "not a group",
        ),
    ],
)
def test_assumptions_that_cannot_be_read(options, message):
    with pytest.raises(cr.DataError, match=message):
        cr.BBM(TAIWAN, **options)


def test_a_level_that_two_factors_have_is_ambiguous():
    frame = pd.DataFrame({"a": list("yynn"), "b": list("ynyn"), "x11": 9, "x10": 8, "x01": 7})
    with pytest.raises(cr.DataError, match="the factors 'a', 'b' all have"):
        crf.bbm("~ a + b", frame, independent="y")


@pytest.mark.sweep
@pytest.mark.parametrize(
    ("model", "options", "method"),
    [
        (cr.BBM, {"independent": "F"}, "mle"),
        (cr.BBM, {"independent": "F"}, "mme"),
        (cr.BBM, {"independent": "F"}, "corrected"),
        (cr.BBM, {"independent": "F", "ratio": RATIO}, "mle"),
        (cr.BBM, {"dependence": "common"}, "mle"),
        (cr.Wolter, {"independent": "F", "ratio": RATIO}, None),
    ],
)
def test_within_is_the_same_as_separate_fits(model, options, method):
    table = crossed(3, "FMX", 2000, [0.3, 0.6, 0.8]).table(1)
    whole = quietly(model(table, within="age", **options), method=method)
    parts = [
        quietly(model(cr.Table(*counts.T, ["F", "M", "X"]), **options), method=method)
        for counts in table.counts.reshape(3, 3, 3)
    ]
    rows = np.concatenate([part.population.to_numpy()[:3] for part in parts])
    assert whole.population.to_numpy()[:9] == pytest.approx(rows, rel=1e-5)
    totals = np.array([part.population.to_numpy()[3] for part in parts])
    by_age = whole.get_population(by="age")
    assert by_age.to_numpy()[:3] == pytest.approx(totals, rel=1e-5)
    assert by_age.loc["Total", "std_err"] == pytest.approx(np.linalg.norm(totals[:, 2]))
    covariance = whole.cov_params().iloc[:9, :9].to_numpy()
    assert covariance[3:6, 3:6] == pytest.approx(parts[1].cov_params().iloc[:3, :3].to_numpy())
    assert not covariance[:3, 3:].any()
    assert pickle.loads(pickle.dumps(whole)).population.equals(whole.population)
    if method == "mle":
        assert whole.params["p1[1]"] == pytest.approx(parts[1].params["p1"])
        assert whole.aic == pytest.approx(sum(part.aic for part in parts))
        assert whole.model.loglike(whole.params) == pytest.approx(whole.llf)
        statistics = [part.test_dependence().statistic for part in parts]
        assert whole.test_dependence().statistic == pytest.approx(sum(statistics))


@pytest.mark.parametrize("ratio", [None, {"F": 1, "M": 1}])
def test_an_optimiser_finds_the_same_maximum_within_groups(ratio):
    model = cr.BBM(crossed(2, size=900).table(1), independent="F", within="age", ratio=ratio)
    assert model.fit("newton").params.to_numpy() == pytest.approx(model.fit().params, rel=1e-4)


def test_the_weights_of_the_test_convolve_over_groups():
    results = cr.BBM(crossed(3).table(0), independent="F", within="age").fit()
    assert results.test_dependence().weights == pytest.approx(stats.binom.pmf(range(4), 3, 0.5))


def test_the_bootstrap_and_studies_take_within():
    scenario, options = crossed(3, size=900), {"independent": "F", "within": "age"}
    results = cr.BBM(scenario.table(0), **options).fit()
    drawn = results.bootstrap(2000, rng=0, by="sex").population["std_err"].to_numpy()
    assert drawn == pytest.approx(results.get_population(by="sex")["std_err"], rel=0.1)
    table = sim.study({"": scenario}, {"": sim.Estimator(cr.BBM, **options)}, 300, rng=0)
    assert table["coverage"].min() > 0.92


def test_the_corrected_fit_is_chapmans_on_the_collapsed_table():
    results = cr.BBM(TAIWAN, independent="Female", within="year").fit("corrected")
    found = results.get_population(by="year")[["estimate", "std_err"]].to_numpy()[:2]
    assert found == pytest.approx(np.array([[24289.0, 6770.66], [33316.14, 11225.24]]), abs=0.01)


@pytest.mark.parametrize(
    "options",
    [{"dependence": "common"}, {"independent": "Male", "ratio": {"Male": 1, "Female": 1}}],
)
def test_only_model_one_is_corrected(options):
    with pytest.raises(ValueError, match="'corrected' is for Model I"):
        cr.BBM(CHILD_DEATHS, **options).fit("corrected")


def test_a_corrected_size_below_the_count_is_explained():
    with (
        pytest.warns(cr.AssumptionWarning, match="The data reject this model"),
        pytest.warns(cr.AssumptionWarning, match="so that sums stay unbiased"),
    ):
        cr.BBM([[50, 10, 2], [20, 5, 30]], independent=0).fit("corrected")


def test_the_conditional_cutoff():
    strata, signal = np.array([[4, 4, 10, 40, 40, 2], [7, 10, 30, 100, 1000, 1]])
    found = conditional_cutoff(strata, 1.0 * signal, stats.norm.isf(0.025))
    assert found == pytest.approx([np.inf, 5.6916, 5.5314, 6.3633, 3.9936, 3.8415], abs=1e-4)
    results = quietly(cr.BBM(ALIKE, dependence="common"))
    assert limits(results) == pytest.approx([4849.2, 13209.4], abs=0.06)


def test_model_two_on_many_strata_is_close_to_the_full_profile():
    counts = sim.bbm([400] * 120, 0.6, np.linspace(0.2, 0.9, 120), 0.3).table(0)
    results = cr.BBM(counts, dependence="common").fit()
    quick = results.population[["lower", "upper"]].to_numpy()
    full = batch_limits(results.analysis, results.analysis.counts[None], [np.array([0])])
    assert quick[0] == pytest.approx(np.ravel(full), rel=0.01)


def test_model_one_pools_its_strata():
    table = crossed(5, size=900).table(3)
    pooled = cr.BBM(table.counts.reshape(5, 2, 3).sum(0), independent=0).fit()
    results = quietly(cr.BBM(table, independent="F"))
    assert results.get_population(by="sex")[["lower", "upper"]].to_numpy() == pytest.approx(
        pooled.population[["lower", "upper"]].to_numpy(), rel=1e-6
    )


@pytest.mark.sweep
@given(st.integers(0, 1000), st.sampled_from([None, "age"]), st.sampled_from([20, 200]))
def test_a_calibrated_interval_contains_the_estimate(seed, within, size):
    results = quietly(
        cr.BBM(crossed(4, size=size, alpha=0).table(seed), independent="F", within=within)
    )
    with ours_allowed():
        rows = pd.concat([results.population, results.get_population(by="sex")])
    assert (rows[["observed", "lower", "estimate", "upper"]].diff(axis=1).fillna(0) >= 0).all(
        axis=None
    )


def test_many_bounds_on_alpha_bias_the_total_and_the_fit_says_so():
    model = cr.BBM(crossed(1, "FABCDEGHIJK", 240, alpha=0).table(1), independent="F")
    with pytest.warns(cr.AssumptionWarning, match=r"too high.*fit\(method='corrected'\)"):
        model.fit()


def test_a_model_that_the_data_reject():
    table = sim.bbm([900] * 3, [0.4, 0.8, 0.6], 0.5, [0, 0, 0.3]).table(0)
    with pytest.warns(cr.AssumptionWarning, match="The data reject this model"):
        cr.BBM(table, independent=[0, 1]).fit()


def test_varying_model_ones_assumptions_recovers_the_truth():
    size, n1 = 1e6, 0.6e6
    # The references have phi = 1.5 (c = 0.6, p = 0.4), or the free stratum has p1 = 0.48.
    prone = [[0.6 * n1, 0.4 * n1, 160_000], [0.7 * n1, 0.3 * n1, 0.1 * size]]
    found = cr.BBM(prone, independent=0).fit().sensitivity(reference_phi=1.5)
    assert found["estimate"].tolist() == pytest.approx([size, size, 2 * size])
    lower = [[0.5 * n1, 0.5 * n1, 0.2 * size], [0.4 * size, 0.08 * size, 0.1 * size]]
    found = cr.BBM(lower, independent=0).fit().sensitivity(p1_ratio=[0.8, 1])
    assert found["estimate"].tolist() == pytest.approx(size * np.array([1, 1, 2, 1, 0.8, 1.8]))
    with pytest.raises(ValueError, match="varies an assumption of BBM's Model I"):
        cr.Mt([5, 6, 7]).fit().sensitivity(p1_ratio=1)


def test_a_summary_of_hundreds_of_strata_is_short():
    summary = quietly(cr.BBM(crossed(200).table(0), independent="F", within="age")).summary()
    text = str(summary)
    assert len(text.splitlines()) < 90 and "381 more" in text and "where sex is 'F'" in text
    assert "100:M" in summary.as_csv() and "100:M" not in summary.as_html()
    summary.max_rows = None
    assert "100:M" in str(summary)
