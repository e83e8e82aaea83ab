"""The empirical interval, wherever an interval method is taken, and the note that gives it."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import capturerecap as cr
from capturerecap import simulation as sim
from capturerecap.intervals.empirical import errors_in_log_unseen
from capturerecap.intervals.thresholds import SHARE_MISSED, SYSTEMATIC_SD
from tests.benchmarks import real_lists
from tests.cases import CASES, DATA_OPTIONS
from tests.helpers import CHILD_DEATHS, VOLES, histories, limits, ours_allowed, quietly, text_of

EMPIRICAL = {"method": "empirical"}
DEPENDENT = sim.latent_class([3000, 2000], [0.7, 0.3], [[0.1] * 3, [0.6] * 3]).table(rng=1)
POOLED = histories(DEPENDENT.counts.sum(0))


def by_hand(row, sd, z=1.959963984540054):
    n = row["observed"]
    c, low, high = np.log(
        np.maximum(row[["estimate", "lower", "upper"]].to_numpy(float), n) - n + 0.5
    )
    ends = c - np.sqrt((c - low) ** 2 + (z * sd) ** 2), c + np.sqrt((high - c) ** 2 + (z * sd) ** 2)
    return [n + max(np.exp(end) - 0.5, 0) for end in ends]


def by_the_regression(row):
    n = row["observed"]
    c, high = np.log(row[["estimate", "upper"]].to_numpy(float) - n + 0.5)
    end = np.log(n) + 0.38 + 0.72 * (c - np.log(n)) + np.hypot(high - c, 0.92 * 1.959963984540054)
    return n + np.exp(end) - 0.5


@pytest.mark.parametrize("sd", [None, 0, 0.5])
@pytest.mark.parametrize(
    "model", [cr.Chapman(CHILD_DEATHS), cr.BBM(CHILD_DEATHS, independent="Male")]
)
def test_every_row_follows_the_formula_and_the_estimate_stays(model, sd):
    results = model.fit()
    own, found = results.population, results.get_population(**EMPIRICAL, systematic_sd=sd)
    for label, row in own.iterrows():
        expected = by_hand(row, SYSTEMATIC_SD if sd is None else sd)
        if sd is None:
            expected[1] = max(expected[1], by_the_regression(row))
        assert found.loc[label, ["lower", "upper"]].tolist() == pytest.approx(expected)
    assert found.drop(columns=["lower", "upper"]).equals(own.drop(columns=["lower", "upper"]))
    by_conf_int = results.conf_int(**EMPIRICAL, systematic_sd=sd).iloc[:2]
    np.testing.assert_allclose(by_conf_int, found[["lower", "upper"]].iloc[:2])


@pytest.mark.parametrize(
    ("counts", "expected", "by_sd_alone"),
    [
        ((900, 60, 40), (1000, 1170.7), 1036.2),
        ((300, 200, 200), (712.7, 2623.7), 2043.6),
        ((120, 280, 180), (620.9, 4787.0), 4787.0),
    ],
)
def test_two_lists_that_look_nearly_complete_have_a_higher_upper_limit(
    counts, expected, by_sd_alone
):
    results = cr.Chapman(counts).fit()
    assert limits(results, **EMPIRICAL) == pytest.approx(expected, abs=0.06)
    own_sd = limits(results, **EMPIRICAL, systematic_sd=SYSTEMATIC_SD)
    assert own_sd == pytest.approx([expected[0], by_sd_alone], abs=0.06)


def test_each_stratum_and_each_sum_has_the_rule_by_its_own_share_missed():
    results = cr.Chapman([(900, 60, 40), (9000, 900, 300), (120, 280, 180)]).fit()
    own, found = results.population, results.get_population(**EMPIRICAL)["upper"]
    for label in "0", "1", "Total":
        assert found[label] == pytest.approx(by_the_regression(own.loc[label]))
    assert found["2"] == pytest.approx(by_hand(own.loc["2"], SYSTEMATIC_SD)[1])


def test_so_does_a_stratum_in_which_only_two_of_the_lists_operated():
    results = CASES["loglinear absent"].fit()
    own, found = results.population, results.get_population(**EMPIRICAL)
    assert found["upper"].iloc[0] == pytest.approx(by_the_regression(own.iloc[0]))


@pytest.mark.parametrize("model", [cr.LogLinear, cr.Huggins, cr.Jackknife])
def test_above_five_lists_it_holds_the_interval_of_chaos_bound(model):
    table = sim.latent_class(400, [0.5, 0.5], [[0.05] * 8, [0.6] * 8]).table(rng=1)
    bound = by_hand(cr.Chao(table).fit().population.iloc[-1], SYSTEMATIC_SD)
    results = quietly(model(table))
    assert model is cr.Jackknife or by_hand(results.population.iloc[-1], SYSTEMATIC_SD)[1] < 400
    results.remove_data()
    with pytest.warns(cr.AssumptionWarning, match="untested on more than 5 lists"):
        assert limits(results, **EMPIRICAL)[1] == pytest.approx(bound[1]) and bound[1] > 400


@pytest.mark.parametrize(("alpha", "z"), [(0.2, 1.2815515655446004), (0.01, 2.5758293035489004)])
@pytest.mark.parametrize("sd", [None, 0.5])
def test_the_margin_follows_the_level(alpha, z, sd):
    results = cr.Mt([60, 280, 280]).fit()
    expected = by_hand(results.get_population(alpha).iloc[-1], sd or SYSTEMATIC_SD, z)
    assert limits(results, alpha=alpha, **EMPIRICAL, systematic_sd=sd) == pytest.approx(expected)


def test_an_error_is_measured_against_the_limit_on_the_side_of_the_truth():
    # In log(f0 + 1/2), the estimate is 3 and its limits are 2 and 7.
    size, lower, upper = (np.full(2, 99.5 + np.exp(value)) for value in (3, 2, 7))
    truth = 99.5 + np.exp([1, 4])
    error, std_err = errors_in_log_unseen(truth, np.full(2, 100), size, (lower, upper), 2)
    np.testing.assert_allclose([error, std_err], [[2, -1], [0.5, 2]])


def test_an_infinite_estimate_has_its_lower_limit_lowered():
    results = quietly(cr.Mt([0, 180, 60]))
    unseen = (limits(results)[0] - 240 + 0.5) * np.exp(-1.959964 * SYSTEMATIC_SD) - 0.5
    assert limits(results, **EMPIRICAL) == pytest.approx([240 + unseen, np.inf])


@given(
    counts=st.lists(st.lists(st.integers(0, 200), min_size=3, max_size=3), min_size=1, max_size=3),
    model=st.sampled_from([cr.Chapman, cr.Mt, cr.Mtb, cr.Mb, cr.Nour, cr.Chao]),
)
def test_it_holds_the_default_and_grows_with_the_level(counts, model):
    with ours_allowed():
        results = model(np.add(counts, [0, 1, 0])).fit()
        wide, narrow = (results.get_population(alpha, "empirical") for alpha in (0.01, 0.05))
    for outer, inner in (wide, narrow), (narrow, results.population):
        assert (outer["lower"] <= inner["lower"] * (1 + 1e-9)).all()
        assert (outer["upper"] >= inner["upper"] * (1 - 1e-9)).all()
    assert (wide["lower"] >= wide["observed"]).all()


@pytest.mark.parametrize("model", [cr.Mtb, cr.Mb, cr.Nour, cr.Mingoti, cr.Jackknife])
def test_an_estimator_that_is_far_out_takes_the_interval_of_independence(model):
    results, independent = quietly(model(VOLES)), cr.Mt(VOLES).fit().get_population(**EMPIRICAL)
    own, found = results.population, results.get_population(**EMPIRICAL)
    np.testing.assert_allclose(found["lower"], np.minimum(own["lower"], independent["lower"]))
    np.testing.assert_allclose(found["upper"], np.maximum(own["upper"], independent["upper"]))
    expected = by_hand(own.iloc[-1], 0.5)
    assert limits(results, **EMPIRICAL, systematic_sd=0.5) == pytest.approx(expected)


@pytest.mark.parametrize("model", [cr.LogLinear, cr.Huggins, cr.Chao])
def test_a_fixed_model_holds_the_interval_of_the_best_by_bic(model):
    best = by_hand(cr.LogLinear(POOLED).select("bic").best().population.iloc[-1], SYSTEMATIC_SD)
    results = quietly(model(DEPENDENT))
    assert by_hand(results.population.iloc[-1], SYSTEMATIC_SD)[1] < best[1]
    found = results.get_population(**EMPIRICAL, by="stratum")
    assert found["upper"].iloc[-1] == pytest.approx(best[1])
    assert found["upper"].iloc[:-1].sum() == pytest.approx(best[1], rel=0.001)
    results.remove_data()
    assert limits(pickle.loads(pickle.dumps(results)), **EMPIRICAL)[1] == pytest.approx(best[1])


def test_the_selection_takes_it_everywhere():
    selection = cr.LogLinear(POOLED).select()
    plain = selection.average().iloc[-1]
    found = selection.average(**EMPIRICAL, systematic_sd=0.5).iloc[-1]
    assert found[["lower", "upper"]].tolist() == pytest.approx(by_hand(plain, 0.5))
    bootstrap = pickle.loads(pickle.dumps(selection.bootstrap(30, rng=0)))
    assert limits(bootstrap, **EMPIRICAL)[1] >= by_hand(bootstrap.population.iloc[-1], 1)[1]
    summary, empirical = selection.summary(nrep=30), selection.summary(nrep=30, **EMPIRICAL)
    low, high = empirical.tables[1].data[-1][4:6]
    assert f"empirical interval is {low} to {high}" in text_of(summary)
    with pytest.raises(ValueError, match="For a selection, method must be"):
        selection.average(method="log")


def test_compare_and_sensitivity_take_it():
    with ours_allowed():
        found = cr.compare(VOLES, **EMPIRICAL)
    assert set(found["interval"]) == {"empirical"} and "Mtb, phi 4" in found.index
    expected = cr.Mt(VOLES).fit().get_population(**EMPIRICAL)[["lower", "upper"]]
    np.testing.assert_allclose(found.loc["Mt", ["lower", "upper"]], expected)
    at_one = cr.Chapman(VOLES).fit().sensitivity(phi=1, **EMPIRICAL)
    np.testing.assert_allclose(at_one[["lower", "upper"]], expected)


@pytest.mark.parametrize(
    ("name", "option", "what"),
    [
        ("mt", "design", "a sample survey"),
        ("huggins", "design", "a sample survey"),
        ("pes", "plain", "a sample survey"),
        ("zero_truncated", "plain", "one register"),
        ("chao register", "plain", "one register"),
        ("schnabel", "plain", "a Schnabel census"),
    ],
)
def test_where_there_is_no_evidence_the_user_must_give_the_error(name, option, what):
    results = CASES[name].fit(**DATA_OPTIONS[option])
    for source in results, results.bootstrap(5, rng=0):
        with pytest.raises(ValueError, match=f"none of {what}. Pass systematic_sd="):
            source.get_population(**EMPIRICAL)
    own, found = limits(results), limits(results, **EMPIRICAL, systematic_sd=0.5)
    assert found[0] <= own[0] and found[1] > own[1]
    assert "empirical" not in str(results.summary())


def test_above_five_lists_it_is_said_to_be_untested():
    results = cr.Chao(sim.mt(900, *[0.2] * 6).table(0)).fit()
    assert "untested on more than 5 lists" in text_of(results.summary())
    for source in results, results.bootstrap(5, rng=0):
        with pytest.warns(cr.AssumptionWarning, match="untested on more than 5 lists"):
            source.get_population(**EMPIRICAL)
    assert limits(results, **EMPIRICAL, systematic_sd=1)[1] > limits(results)[1]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"systematic_sd": 1}, "belongs to"),
        ({"systematic_sd": 1, "method": "log"}, "belongs to"),
        ({"systematic_sd": -1, **EMPIRICAL}, "at least 0"),
        ({"systematic_sd": np.inf, **EMPIRICAL}, "at least 0"),
    ],
)
def test_a_standard_deviation_that_cannot_be_used_is_refused(keywords, message):
    with pytest.raises(ValueError, match=message):
        cr.Chapman(VOLES).fit().get_population(**keywords)


@pytest.mark.parametrize("name", ["bbm", "chapman", "mtb", "mtb k", "loglinear", "huggins", "tbm"])
def test_a_summary_gives_the_totals_empirical_interval_once(name):
    results = CASES[name].fit()
    with ours_allowed():
        lower, upper = limits(results, alpha=0.1, **EMPIRICAL)
        assert "only if the assumption" not in text_of(results.summary(**EMPIRICAL))
        text = text_of(results.summary(0.1, by="sex"))
    assert text.count(f"90% empirical interval is {lower:.1f} to {upper:.1f}") == 1


@pytest.mark.parametrize("name", ["mtb phi", "mtb odds ratio", "mtb bayes", "bbm ratio", "wolter"])
def test_the_note_is_left_out_where_the_user_supplied_what_identifies_the_size(name):
    assert "empirical" not in str(CASES[name].fit().summary())


@pytest.mark.sweep
def test_the_shipped_constant_is_the_one_that_the_public_tables_give(public, monkeypatch):
    monkeypatch.setattr(real_lists, "FOLDER", public.folder)
    with ours_allowed():
        assert round(real_lists.derived_sd()[1], 2) == SYSTEMATIC_SD
        derived = real_lists.derived_regression()
        others = np.array([real_lists.derived_regression(name) for name in real_lists.SOURCES])
    std_errors = others.std(0) * np.sqrt(len(others) - 1)
    assert (np.abs(np.subtract(derived, SHARE_MISSED)) < std_errors).all()
