"""Default intervals cover where the plain ones miss. Many more are in the validation."""

import numpy as np
import pandas as pd
import pytest

import capturerecap as cr
import capturerecap.formula.api as crf
from capturerecap import simulation as sim
from capturerecap.intervals.interval import size_limits
from capturerecap.intervals.request import IntervalRequest
from capturerecap.models.two_lists.bbm.varied import VARIED_INTERVALS, VariedModelOne
from capturerecap.models.two_lists.intervals import CALIBRATED
from capturerecap.models.two_lists.known_dependence import at_dependence
from tests.helpers import histories, limits, ours_allowed, quietly
from tests.studies import total_coverage


def in_groups(size, groups, kinds):
    index = pd.MultiIndex.from_product([range(groups), range(kinds)], names=["group", "kind"])
    return pd.Series(size, index)


FIRST = {"independent": {"kind": [0]}, "within": "group"}
HARD_DESIGNS = {
    "Petersen, small": (sim.mt(25, 0.5, 0.5), cr.Petersen, {}),
    "SharedPopulation": (sim.mt(100, 0.3, 0.3), cr.SharedPopulation, {}),
    "Mtb, one list nearly complete": (sim.mtb(100, 0.9, 0.2, 1.5), cr.Mtb, {"phi": 1.5}),
    "Mtb, 200 strata": (sim.mtb([100] * 200, 0.3, 0.2, 1.5), cr.Mtb, {"phi": 1.5}),
    "BBM I, ten alphas of 0": (sim.bbm([1000] * 11, 0.6, 0.7, 0), cr.BBM, {"independent": 0}),
    "BBM I, ten groups": (sim.bbm(in_groups(100, 10, 2), 0.3, 0.3, [0, 0.3] * 10), cr.BBM, FIRST),
    "BBM I, groups on good lists": (
        sim.bbm(in_groups(100, 5, 3), 0.93, 0.12, 0),
        cr.BBM,
        FIRST | {"direction": "negative"},
    ),
    "BBM II, strata alike": (sim.bbm([1000] * 10, 0.6, 0.7, 0.4), cr.BBM, {"dependence": "common"}),
    "Wolter, ten groups": (
        sim.bbm(in_groups(100, 10, 2), 0.3, 0.3, [0, 0.3] * 10),
        cr.Wolter,
        FIRST | {"ratio": dict.fromkeys(in_groups(1, 10, 2).index, 1)},
    ),
}


@pytest.mark.sweep
@pytest.mark.parametrize("name", HARD_DESIGNS)
def test_a_design_that_the_plain_interval_misses(name):
    scenario, model, options = HARD_DESIGNS[name]
    assert total_coverage(scenario, model, 600, **options) >= 0.93


@pytest.mark.sweep
@pytest.mark.simulation
def test_huggins_covers_on_a_small_population():
    rng, scenario = np.random.default_rng(2026), sim.mt(25, 0.5, 0.5)
    found = np.array([limits(quietly(cr.Huggins(scenario.table(rng)))) for _ in range(1500)])
    assert ((found[:, 0] <= 25) & (found[:, 1] >= 25)).mean() >= 0.93


def test_moments_within_groups_have_the_limits_of_the_likelihood():
    table = sim.bbm(in_groups(3000, 2, 3), 0.6, [0.2, 0.5, 0.8] * 2, 0.3).table(0)
    model = cr.BBM(table, dependence="common", within="group")
    assert limits(quietly(model, method="mme")) == pytest.approx(limits(quietly(model)))


def test_chao_covers_with_few_seen_twice():
    """The log interval of the corrected bound covers about 70%."""
    scenario = sim.mt(464, *[0.023] * 3)
    assert total_coverage(scenario, cr.Chao, 2000, bias_corrected=True) >= 0.93


@pytest.mark.sweep
def test_schumacher_covers():
    """The published t limits cover about 92% here."""
    rng, scenario, hits = np.random.default_rng(2026), sim.mt(300, *[0.2] * 4), []
    for _ in range(300):
        model = crf.schnabel("list1 + list2 + list3 + list4 ~ 1", scenario.individuals(rng))
        lower, upper = limits(quietly(model, method="schumacher"))
        hits.append(lower <= 300 <= upper)
    assert np.mean(hits) >= 0.95


def covered(estimator, interval, scenario, draws=1000):
    counts, strata = scenario.draw_counts(np.random.default_rng(0), draws), len(scenario.N)
    request = IntervalRequest(estimator, counts, [np.arange(strata)], 0.05)
    lower, upper = size_limits(interval, request)[:2]
    return (lower <= scenario.N.sum()), (scenario.N.sum() <= upper)


@pytest.mark.sweep
@pytest.mark.parametrize("strata", [1, 40])
@pytest.mark.parametrize(
    ("measure", "ends", "make"),
    [
        ("phi", (0.7, 1.5), lambda sizes, phi: sim.mtb(sizes, 0.5, 0.4, phi)),
        (
            "odds_ratio",
            (0.5, 2),
            lambda sizes, odds: sim.mtb(sizes, 0.5, 0.4, odds / (0.6 + 0.4 * odds)),
        ),
        ("alpha", (-0.1, 0.2), lambda sizes, alpha: sim.bbm(sizes, 0.5, 0.5, alpha)),
    ],
)
def test_bounds_cover_at_both_ends_of_their_range(measure, ends, make, strata):
    for truth in ends:
        low, high = (
            covered(at_dependence(measure, end), CALIBRATED, make([150] * strata, truth))
            for end in ends
        )
        assert (low[0] & high[1]).mean() >= 0.95


def test_the_varied_model_one_covers():
    scenario = sim.mtb([300, 300], [0.6, 0.48], [0.4, 0.3], [1.5, 2])
    low, high = covered(
        VariedModelOne(np.array([True, False]), 0.8, 1.5), VARIED_INTERVALS[0], scenario
    )
    assert 0.93 <= (low & high).mean() <= 0.98


def test_bounds_are_the_fits_at_the_two_ends():
    table = sim.mt([200, 300], 0.5, 0.5).table(0)
    found = cr.Petersen(table).fit().bounds(phi=(0.8, 2))
    low, high = (cr.Mtb(table, phi=phi).fit().population for phi in (0.8, 2))
    assert list(found) == ["observed", "least", "greatest", "lower", "upper"]
    assert found["least"].equals(low["estimate"]) and found["upper"].equals(high["upper"])
    with pytest.raises(ValueError, match="must be a pair"):
        cr.Mt(table).fit().bounds(phi=(2, 1))
    with pytest.warns(cr.IdentifiabilityWarning, match="At alpha = 0.9"):
        cr.Mt(table).fit().bounds(alpha=(0, 0.9))


def test_the_adjusted_summary_shows_the_range_of_phi_beside_its_own_interval():
    results = quietly(cr.Mtb([192, 132, 24]))
    upper = results.bounds(phi=(0.5, 4))["upper"].item()
    line = next(line for line in str(results.summary()).splitlines() if line.count(" to ") == 2)
    assert line.split() == f"Total 368.4 to 392.7 348.0 to {upper:.1f}".split()


@pytest.mark.parametrize(
    ("model", "options", "scenario"),
    [
        (cr.Mt, {}, sim.mt([100] * 200, 0.3, 0.4)),
        (cr.Mtb, {"phi": 1.5}, sim.mtb([100] * 200, 0.4, 0.2, 1.5)),
        (cr.Mtb, {"odds_ratio": 2}, sim.mtb([100] * 200, 0.4, 0.25, 1.6)),
        (cr.LogLinear, {"interactions": "list1:list2"}, sim.mt([100] * 200, 0.3, 0.3, 0.3)),
    ],
)
def test_the_corrected_total_is_nearly_unbiased(model, options, scenario):
    estimator = sim.Estimator(model, fit={"method": "corrected"}, interval=False, **options)
    table = sim.study({"": scenario}, {"": estimator}, 40, rng=0)
    assert abs(table["relative_bias"].iloc[-1]) < 0.008
    with pytest.warns(cr.AssumptionWarning, match="too high by about.*corrected"):
        model(scenario.table(0), **options).fit()


@pytest.mark.parametrize("model", [cr.Mt, cr.LogLinear])
def test_two_independent_lists_are_corrected_as_chapman_did(model):
    table, columns = cr.Table([3, 17], [20, 38], [11, 82]), ["estimate", "std_err"]
    found, chapman = model(table).fit("corrected").population, cr.Chapman(table).fit().population
    assert found["estimate"].tolist() == pytest.approx(chapman["estimate"].tolist())
    assert found[columns].to_numpy() == pytest.approx(chapman[columns].to_numpy())


def test_a_corrected_fit_is_finite_with_no_overlap_but_has_no_upper_limit():
    with pytest.warns(cr.IdentifiabilityWarning, match="no upper limit"):
        row = cr.LogLinear(histories([0, 0, 0, 9, 0, 8, 7])).fit("corrected").population.iloc[0]
    assert np.isfinite(row["estimate"]) and np.isinf(row["upper"])


@pytest.mark.sweep
def test_huggins_with_a_term_for_each_stratum_covers():
    scenario, hits = sim.mt([100] * 60, 0.35, 0.35), []
    with pytest.warns(cr.AssumptionWarning, match="too high by about"):
        cr.Huggins(scenario.table(0), slopes="list").fit()
    for seed in range(60):
        with ours_allowed():
            total = quietly(cr.Huggins(scenario.table(seed), slopes="list")).population.iloc[0]
        hits.append(total["lower"] <= 6000 <= total["upper"])
    assert np.mean(hits) >= 0.9


def one_register(counts):
    times = pd.DataFrame({"seen": [1, 2, 3, 4], "n": counts})
    return crf.zero_truncated("seen ~ 1", times, freq_weights="n")


@pytest.mark.parametrize(
    "make",
    [
        lambda: cr.Huggins([21, 2, 1]),
        lambda: cr.Chao(histories([9, 4, 4, 2, 3, 1, 2])),
        lambda: cr.SampleCoverage(histories([9, 4, 4, 2, 3, 1, 2])),
        lambda: one_register([3, 6, 8, 12]),
    ],
)
def test_an_interval_reaches_the_number_observed_when_nobody_may_be_missed(make):
    with ours_allowed():
        row = make().fit().population.iloc[-1]
    assert row["lower"] == row["observed"] < row["estimate"]


def test_huggins_interval_is_nearly_the_log_interval_on_large_counts():
    large, small = (cr.Huggins(np.array([6, 6, 6]) * scale).fit() for scale in (100, 1))
    assert limits(large) == pytest.approx(limits(large, method="log"), rel=0.001)
    assert limits(small)[0] < limits(small, method="log")[0] - 1


@pytest.mark.parametrize("model", [cr.Chao, cr.SampleCoverage])
@pytest.mark.parametrize(("size", "probability"), [(25, 0.7), (100, 0.6), (25, 0.3)])
def test_estimators_from_frequencies_cover_on_small_tables(model, size, probability):
    with ours_allowed():
        found = sim.study({"": sim.mt(size, *[probability] * 3)}, {"": model}, 2000, rng=0)
    assert found["coverage"].iloc[-1] >= 0.93


@pytest.mark.parametrize("separated", [(20, 0, 0), (0, 12, 8)])
def test_a_separated_stratum_leaves_huggins_correction_of_the_others_alone(separated):
    counts = sim.mt([100] * 30, 0.35, 0.35).table(0).counts
    with ours_allowed():
        alone, together = (
            quietly(cr.Huggins(rows, slopes="list")).population["lower"].item()
            for rows in (counts, [*counts, separated])
        )
    assert together == pytest.approx(alone + 20, abs=0.1)


@pytest.mark.parametrize(
    ("scenario", "options"),
    [
        (sim.bbm([115, 86], 0.97, [0.66, 0.65], [0, 0.2]), {"independent": 0}),
        (sim.bbm([60] * 6, 0.95, np.linspace(0.5, 0.9, 6), [0] + [0.2] * 5), {"independent": 0}),
        (sim.bbm([100] * 6, 0.94, np.linspace(0.5, 0.9, 6), 0.1), {"dependence": "common"}),
    ],
    ids=["Model I, a stratum often seen whole", "Model I", "Model II"],
)
def test_a_known_ratio_covers_where_few_are_missed(scenario, options):
    options = options | {"ratio": scenario.N.to_dict()}
    assert total_coverage(scenario, cr.BBM, 100, "profile", **options) < 0.8
    assert total_coverage(scenario, cr.BBM, 100, **options) >= 0.93


def test_a_sum_allows_for_a_stratum_whose_empty_cell_leaves_it_no_variance():
    """The first stratum's x01 has a mean of 2.4. By the variances alone this covers 91%."""
    scenario = sim.mtb([296, 596], 0.923, [0.107, 0.6], 1.5)
    assert total_coverage(scenario, cr.Mtb, 4000, phi=1.5) >= 0.94
