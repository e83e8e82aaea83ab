import numpy as np
import pytest
from scipy import stats

import capturerecap as cr
from capturerecap import planning
from capturerecap import simulation as sim


@pytest.mark.parametrize(
    ("size", "margin", "alpha", "n1"),
    [(10_000, 0.1, 0.05, None), (5000, 0.25, 0.1, 300), (10**7, 0.01, 0.05, 9 * 10**6)],
)
def test_planned_lists_reach_their_precision_in_a_simulation(size, margin, alpha, n1):
    n1, n2, overlap = planning.list_sizes(size, margin, alpha, n1=n1)
    assert (
        planning.precision(size, n1, n2, alpha)
        <= margin
        < planning.precision(size, n1 - 1, n2 - 1, alpha)
    )
    both = np.random.default_rng(0).hypergeometric(n1, size - n1, n2, 100_000)
    assert both.mean() == pytest.approx(overlap, rel=0.01)
    assert np.mean(np.abs(n1 * n2 / both / size - 1) > margin) == pytest.approx(alpha, abs=0.012)


def test_the_ends():
    assert planning.precision(100, 100, 5) == 0
    with pytest.warns(cr.AssumptionWarning, match="approximation is rough"):
        assert planning.precision(10_000, 50, 50) == np.inf
    for call in (lambda: planning.precision(100, 200, 5), lambda: planning.list_sizes(100, 10)):
        with pytest.raises(ValueError, match="must be a number"):
            call()


def test_power_matches_the_noncentral_approximation():
    scenario = sim.bbm([6000, 5000], 0.6, 0.5, [0.07, 0])
    expected = scenario.table_of(scenario._means)
    statistic = cr.BBM(expected, independent=1).fit().test_dependence().statistic
    found = planning.dependence_power(scenario, independent=1)
    assert found.power == pytest.approx(
        stats.norm.cdf(np.sqrt(statistic) - 1.645), abs=4 * found.std_err
    )


@pytest.mark.parametrize(
    ("p2", "options"),
    [
        ([0.5, 0.7], {"independent": 0}),
        ([0.5, 0.7, 0.4, 0.6], {"independent": 0}),
        ([0.5, 0.7, 0.4], {"independent": 1, "direction": "negative"}),
        ([0.3, 0.8], {"dependence": "common"}),
    ],
)
def test_the_dependence_test_holds_its_size(p2, options):
    found = planning.dependence_power(sim.bbm([1000] * len(p2), 0.6, p2, 0), **options)
    assert found.power == pytest.approx(0.05, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("strata", [2, 6])
def test_the_size_holds_where_model_two_is_not_identified(strata):
    scenario = sim.bbm([1000] * strata, 0.6, 0.8, 0)
    assert planning.dependence_power(scenario, nrep=3000, dependence="common").power < 0.055


def test_planning_warns_below_an_overlap_of_ten():
    planning.precision(1000, 100, 101)
    with pytest.warns(cr.AssumptionWarning, match="in both lists"):
        planning.precision(1000, 100, 90)
