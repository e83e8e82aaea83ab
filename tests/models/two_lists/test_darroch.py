"""Darroch's model, against SPAS, worked values and a general optimiser."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import capturerecap as cr
import capturerecap.formula.api as crf
from capturerecap import simulation as sim
from capturerecap.models.two_lists.darroch import maximum, profile
from tests.benchmarks.incomplete import MOVEMENT
from tests.helpers import limits, ours_allowed, quietly

LABELS = [[80, 20], [10, 40]], [160, 170], [120, 180]
WIDE = np.array([[60, 25, 8], [12, 30, 55]]), np.array([240, 310]), np.array([330, 260, 240])
FORMULA = "list1 + list2 ~ first + second"
PEOPLE = MOVEMENT["Little movement"].individuals(0)


def total(results):
    return results.population.iloc[-1][["estimate", "std_err"]].tolist()


@pytest.mark.parametrize(
    ("coverage", "expected"), [("own", (1620, 132.36)), ("other", (1500, 90.77))]
)
def test_labels_that_disagree(coverage, expected):
    results = cr.Darroch(*LABELS, coverage=coverage).fit()
    assert total(results) == pytest.approx(expected, rel=1e-4)
    assert results.deviance == pytest.approx(0, abs=1e-8)
    assert results.get_population(by="second")["estimate"].iloc[:2].sum() == pytest.approx(
        expected[0]
    )


@pytest.mark.parametrize(
    ("name", "expected", "interval", "deviance"),
    [
        ("conne_1991", (67881.87, 3592.88), (61513, 76841), 2.482),
        ("harrison_2011", (73439.81, 10424.7), (54589, 117921), 2.882),
    ],
)
def test_spas(public, name, expected, interval, deviance):
    formula = "marked + recovered ~ mark_week.clip(2, 5) + recovery_week.clip(1, 5)"
    results = quietly(crf.darroch(formula, public.data(name), freq_weights="count"))
    assert total(results) == pytest.approx(expected, rel=1e-5)
    assert limits(results) == pytest.approx(interval, rel=1e-5)
    assert (results.deviance, results.df_resid) == pytest.approx((deviance, 1), abs=1e-3)


def test_the_fit_and_its_profile_are_those_of_a_general_optimiser():
    m, v, u = WIDE

    def loss(theta, f0=None):
        both, never, odds = np.exp(theta[:6]).reshape(2, 3), np.exp(theta[6:8]), np.exp(theta[8:])
        counts, means = np.r_[m.ravel(), v, u], np.r_[both.ravel(), never, odds @ both]
        if f0 is not None:
            counts, means = np.r_[counts, f0], np.r_[means, odds @ never]
        return (means - counts + counts * np.log(counts / means)).sum()

    def least(*f0):
        start = np.log(np.r_[m.ravel(), v, 4, 4])
        return optimize.minimize(loss, start, f0, "BFGS", "3-point", tol=1e-9)

    results, best, observed = cr.Darroch(*WIDE).fit(), least(), sum(x.sum() for x in WIDE)
    sizes = (m.sum(1) + v) * (1 + np.exp(best.x[8:]))
    np.testing.assert_allclose(results.params, sizes, rtol=1e-5)
    assert results.deviance == pytest.approx(2 * best.fun, rel=1e-6)
    for limit in limits(results):
        assert 2 * (least(limit - observed).fun - best.fun) == pytest.approx(3.8415, abs=1e-3)


def test_more_marking_than_recovery_strata_is_the_transpose():
    wide, tall = cr.Darroch(*WIDE).fit(), cr.Darroch(WIDE[0].T, WIDE[2], WIDE[1]).fit()
    np.testing.assert_allclose(tall.population, wide.population)
    np.testing.assert_allclose(tall.fittedvalues, wide.fittedvalues.T)
    with pytest.raises(cr.DataError, match="sizes by 'first' are not identified"):
        tall.get_population(by="first")
    with pytest.raises(cr.DataError, match="the sizes are by either"):
        tall.get_population(by=["first", "second"])


@settings(max_examples=10)
@given(st.integers(2, 200), st.integers(1, 500), st.integers(1, 500))
def test_one_stratum_is_mt(x11, x10, x01):
    ours, mt = quietly(cr.Darroch([[x11]], [x10], [x01])), quietly(cr.Mt([x11, x10, x01]))
    assert total(ours) == pytest.approx(total(mt), rel=1e-5)
    assert (
        limits(ours, "0") == limits(ours) == pytest.approx(limits(mt, method="profile"), rel=1e-3)
    )


def both_orders(m, v, u, **options):
    return quietly(cr.Darroch(m, v, u, **options)), quietly(
        cr.Darroch(np.transpose(m), u, v, **options)
    )


# Older versions of SLSQP, the reference here, step past a bound by rounding and say so.
@pytest.mark.filterwarnings("ignore:Values in x were outside bounds")
def test_a_square_matrix_keeps_both_lists_coverage_within_bounds():
    m, v, u = np.array([[8, 12], [1, 55]]), [108, 176], [183, 64]

    def loss(logs, f0=None):
        theta, rho, sigma = np.exp(logs[:4]).reshape(2, 2), logs[4:6], logs[6:]
        counts, means = np.r_[m.ravel(), v, u], np.r_[theta.ravel(), theta @ sigma, rho @ theta]
        if f0 is not None:
            counts, means = np.r_[counts, f0], np.r_[means, rho @ theta @ sigma]
        return (means - counts + counts * np.log(counts / means)).sum()

    def least(*f0):
        bounds = [(-5, 10)] * 4 + [(1e-12, None)] * 4
        starts = np.random.default_rng(0).uniform(1, 4, (4, 8))
        found = (optimize.minimize(loss, x, f0, "SLSQP", bounds=bounds, tol=1e-13) for x in starts)
        return min(found, key=lambda result: result.fun)

    best = least()
    for results in both_orders(m, v, u):
        expected = np.exp(best.x[:4]) @ np.outer(1 + best.x[4:6], 1 + best.x[6:]).ravel()
        assert total(results)[0] == pytest.approx(expected, rel=1e-5)
        assert results.deviance == pytest.approx(2 * best.fun, rel=1e-5)
        assert "to have everyone in '1'" in " ".join(results.notes)
        assert results.get_population(by="second").iloc[-1].tolist() == pytest.approx(
            results.population.iloc[-1].tolist(), rel=1e-5
        )
    for limit in limits(results):
        assert 2 * (least(limit - 607).fun - best.fun) == pytest.approx(3.8415, abs=1e-3)
    one_sided = [total(results)[0] for results in both_orders(m, v, u, coverage="first")]
    assert one_sided == pytest.approx([1941, 2438], abs=0.5)


@pytest.mark.sweep
def test_a_stratum_with_no_overlap_leaves_the_total_unbounded_in_either_order():
    m = [[282, 81, 0, 59], [0, 4, 0, 12], [15, 3, 0, 47], [45, 25, 0, 440]]
    one, other = both_orders(m, [1012, 126, 476, 1116], [975, 267, 999, 879])
    assert total(one)[0] == total(other)[0] == np.inf and limits(one) == limits(other)


def test_the_greater_of_two_maxima_is_found():
    both = [[160, 120, 72, 82], [80, 60, 36, 41]]
    with pytest.warns((cr.AssumptionWarning, cr.IdentifiabilityWarning)) as caught:
        results = cr.Darroch(both, [3592, 532], [7960, 9720, 6264, 7934]).fit()
    assert total(results)[0] == pytest.approx(114805.5, abs=0.1)
    said = " ".join(str(each.message) for each in caught)
    assert all(x in said for x in ("singular", "to have everyone in '0'", "data reject"))


def test_a_ridge_has_no_estimate():
    with pytest.warns(cr.IdentifiabilityWarning, match=r"about 239\d.\d to 440\d.\d fits equally"):
        results = cr.Darroch([[40, 20], [20, 10]], [140, 170], [400, 200]).fit()
    assert results.population["estimate"].isna().all()
    assert limits(results)[0] < 2400 and 4400 < limits(results)[1] < np.inf
    with pytest.raises(cr.DataError, match="a range of sizes fits equally well"):
        results.bootstrap(10)


@pytest.mark.parametrize("coverage", ["own", "other"])
def test_a_row_with_no_recaptures_is_unbounded(coverage):
    with pytest.warns(cr.IdentifiabilityWarning, match="no finite estimate for '1'.* Pool"):
        results = cr.Darroch([[40, 20], [0, 0]], [140, 170], [400, 300], coverage=coverage).fit()
    assert total(results)[0] == limits(results)[1] == np.inf


def test_the_other_lists_sizes_warn_if_they_come_from_another_fit():
    results = cr.Darroch([[50, 30], [20, 40]], [30, 900], [300, 300], coverage="first").fit()
    with pytest.warns(cr.AssumptionWarning, match="with the lists exchanged"):
        results.get_population(by="second")


def test_the_tests_for_pooling_are_pearsons():
    m, v, u = WIDE
    results = cr.Darroch(*WIDE).fit()
    expected = [stats.chi2_contingency(x, correction=False) for x in ([m.sum(0), u], [m.sum(1), v])]
    np.testing.assert_allclose(results.test_pooling(), [[x[0], x[2], x[1]] for x in expected])
    assert "equal coverage by list1" in str(results.summary())


def test_the_bootstrap_agrees_with_the_standard_errors():
    results = cr.Darroch(*(10 * x for x in WIDE)).fit()
    drawn = results.bootstrap(600, rng=0).population
    np.testing.assert_allclose(drawn["std_err"], results.population["std_err"], rtol=0.1)


def test_a_share_of_the_total_has_the_standard_error_of_its_bootstrap():
    results = cr.Darroch(*(np.multiply(10, x) for x in LABELS)).fit()
    draws = results.bootstrap(600, rng=0).draws
    expected = (draws["0"] / draws["Total"]).std()
    assert results.get_ratio("0", "Total")["std_err"] == pytest.approx(expected, rel=0.1)


def test_rows_give_the_matrix():
    counts = MOVEMENT["Little movement"].counts(0)
    results = crf.darroch(FORMULA, PEOPLE).fit()
    np.testing.assert_allclose(results.population, cr.Darroch(*counts).fit().population)
    assert crf.darroch("list1 + list2 ~ first.clip(0, 1) + second", PEOPLE).df_resid == 1


def test_a_series_is_matched_by_its_labels():
    both = pd.DataFrame(LABELS[0], ["May", "June"], ["x", "y"])
    results = cr.Darroch(both, pd.Series({"June": 170, "May": 160}), LABELS[2]).fit()
    assert results.params.round().to_dict() == {"N[May]": 520, "N[June]": 1100}
    with pytest.raises(cr.DataError, match="index of first_only differs"):
        cr.Darroch(both, pd.Series([160, 170]), LABELS[2])


def test_missing_and_stray_labels():
    gaps = PEOPLE.assign(first=PEOPLE["first"].mask(PEOPLE.index < 3))
    with pytest.raises(cr.DataError, match="'first' is missing in 3 rows of people in 'list1'"):
        crf.darroch(FORMULA, gaps)
    assert crf.darroch(FORMULA, gaps, missing="drop").nobs == len(PEOPLE) - 3
    with pytest.warns(cr.DataWarning, match="those values are not used"):
        assert crf.darroch(FORMULA, PEOPLE.fillna(0)).nobs == len(PEOPLE)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cr.Darroch([1, 2], [1], [1]), "must be a matrix"),
        (lambda: cr.Darroch([[1, 2]], [1, 1], [1, 1]), "Give one for each row"),
        (lambda: cr.Darroch([[1, 0]], [1], [1, 0]), "Nobody in 'list2' has the label '1'"),
        (lambda: cr.Darroch([[80, 20], [10, 40], [90, 60]], [9, 7, 16], [5, 5]), "2 is the sum"),
        (lambda: cr.Darroch([[-1]], [1], [1]), "both"),
        (lambda: cr.Darroch(np.ones((31, 31)), [1] * 31, [1] * 31), "at most 30 strata"),
        (lambda: cr.Darroch(*LABELS, coverage="both"), "coverage"),
        (lambda: cr.Darroch([[5], [6]], [7, 9], [8], coverage="first"), "cannot tell the sizes"),
        (
            lambda: cr.Darroch(*LABELS, coverage="other").fit().get_population(method="profile"),
            "closed form",
        ),
        (lambda: crf.darroch("list1 + list2 ~ first", PEOPLE), "the label that each gave"),
        (lambda: crf.darroch(FORMULA, PEOPLE, subset="list2 == 0"), "Nobody with a label"),
        (lambda: crf.darroch(FORMULA, PEOPLE, linkage=cr.Linkage(1, 0.9)), "takes no linkage"),
        (lambda: sim.darroch([9, 9], 0.5, [[1, 0]], 0.5), "a row for each of N"),
        (lambda: sim.darroch([9], 0.5, [[0.7, 0.7]], 0.5), "add up to at most 1"),
    ],
)
def test_mistakes(call, message):
    with ours_allowed(), pytest.raises(ValueError, match=message):
        call()


def test_one_person_in_two_strata_is_pointed_here():
    seen = pd.DataFrame({"id": [1, 1, 2], "list": ["a", "b", "a"], "week": ["1", "2", "1"]})
    with pytest.raises(cr.DataError, match="crf.darroch"):
        cr.tabulate("~ week", seen, id="id", source="list", lists=["a", "b"])


def test_the_scenario_has_its_expected_counts():
    scenario = sim.darroch([10**8, 2 * 10**8], [0.2, 0.4], [[0.8, 0.1], [0.3, 0.7]], [0.5, 0.25])
    both, first_only, second_only = (x / 1e8 for x in scenario.counts(0))
    np.testing.assert_allclose(both, [[0.08, 0.005], [0.12, 0.14]], rtol=0.01)
    np.testing.assert_allclose([first_only, second_only], [[0.115, 0.54], [0.5, 0.23]], rtol=0.01)


def test_every_stratum_is_followed_to_the_end_of_a_ridge():
    """Here 40 rho1 + 20 rho2 = 400 fits exactly, so rho1 reaches 10 and rho2 reaches 20."""
    model = cr.Darroch([[40, 20], [20, 10]], [140, 170], [400, 200], coverage="first")
    lower, upper = quietly(model).analysis.estimates.best_range
    np.testing.assert_allclose([lower, upper], [[200, 200, 2400], [2200, 4200, 4400]], rtol=0.005)


@pytest.mark.sweep
def test_a_few_starts_reveal_the_profiles_that_need_them_all(monkeypatch):
    """Some profiles of these tables have a second maximum, which following them would miss."""
    lag = np.arange(7) - np.arange(6)[:, None]
    movement = np.where(lag >= 0, 0.4 * 0.6**lag, 0)
    scenario = cr.simulation.darroch([300] * 6, 0.2, movement, 0.25)
    tables = [scenario.counts(seed) for seed in (8, 10, 12, 17)]

    def all_limits():
        return [quietly(cr.Darroch(*table)).population[["lower", "upper"]] for table in tables]

    found = all_limits()
    monkeypatch.setattr(profile, "_TRIED_FIRST", 10**6)
    np.testing.assert_allclose(found, all_limits(), rtol=1e-5)
    monkeypatch.setattr(profile._Profiles, "restart", lambda self, rows, at: np.inf)
    assert not np.allclose(found, all_limits(), rtol=1e-3)


def test_the_limits_do_not_depend_on_how_many_searches_step_together(monkeypatch):
    together = cr.Darroch(*WIDE).fit().population
    slices = maximum.slices
    monkeypatch.setattr(maximum, "slices", lambda total, width, budget: slices(total, 1, 2))
    pd.testing.assert_frame_equal(cr.Darroch(*WIDE).fit().population, together, rtol=1e-9)
