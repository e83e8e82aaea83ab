"""Default intervals cover where the plain ones miss. The whole grid is in the validation."""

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
from tests.benchmarks.grid import ROWS, designs, measure
from tests.helpers import histories, ours_allowed, quietly

CHOSEN = {
    ("Petersen", 1, (25, 0.5, 0.5)),
    ("SharedPopulation", 1, (100, 0.3, 0.3)),
    ("Mt", 1, (1000, 0.95, 0.95)),
    ("Mtb, phi 1.5", 1, (100, 0.9, 0.3)),
    ("Mtb, phi 1.5", 200, (100, 0.3, 0.3)),
    ("BBM I: positive, alpha 0", 11, (1000, 0.6, 0.7)),
    ("BBM I, within: positive, alpha 0.3", 20, (100, 0.3, 0.3)),
    ("BBM II: positive, alpha 0.4, alike", 10, (1000, 0.6, 0.7)),
    ("Wolter 2, within", 20, (100, 0.3, 0.3)),
    ("Huggins", 1, (25, 0.5, 0.5)),
}


@pytest.mark.sweep
@pytest.mark.parametrize("key", sorted(CHOSEN), ids=str)
def test_a_design_that_the_plain_interval_misses(key):
    design = next(design for design in designs() if design[:3] == key)
    found = measure(design, 0.5)
    assert min(found[row] for row in ROWS) >= 93


def covered(estimator, interval, scenario, draws=1000):
    counts, strata = scenario.draw_counts(np.random.default_rng(0), draws), len(scenario.N)
    request = IntervalRequest(estimator, counts, [np.arange(strata)], 0.05)
    lower, upper, _ = size_limits(interval, request)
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
    results = cr.Mtb([192, 132, 24]).fit()
    upper = results.bounds(phi=(0.5, 2))["upper"].item()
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
    if model is cr.Mt:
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


def test_huggins_keeps_the_log_interval_where_that_covers():
    large, small = (cr.Huggins(np.array([6, 6, 6]) * scale).fit() for scale in (100, 1))
    assert large.population.equals(large.get_population(method="log"))
    assert "log-transformed" in str(large.summary()) and "calibrated" in str(small.summary())
    assert small.population["lower"].item() < small.get_population(method="log")["lower"].item()


@pytest.mark.parametrize("model", [cr.Chao, cr.SampleCoverage])
def test_estimators_from_frequencies_cover_when_few_are_missed(model):
    with ours_allowed():
        found = sim.study({"": sim.mt(25, 0.7, 0.7, 0.7)}, {"": model}, 2000, rng=0)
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
