"""Default intervals agree with each other, for every model: across sums, counts and levels."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import capturerecap as cr
from capturerecap import simulation as sim
from tests.cases import CASES, DATA_OPTIONS
from tests.helpers import histories, limits, ours_allowed, quietly

TWO_LISTS = {
    "Mt": (cr.Mt, {}, {}),
    "Mt, corrected": (cr.Mt, {}, {"method": "corrected"}),
    "Mt, adjusted": (cr.Mt, {}, {"method": "adpl"}),
    "Petersen": (cr.Petersen, {}, {}),
    "Chapman": (cr.Chapman, {}, {}),
    "Bailey": (cr.Bailey, {}, {}),
    "Mingoti": (cr.Mingoti, {}, {}),
    "Nour": (cr.Nour, {}, {}),
    "SharedPopulation": (cr.SharedPopulation, {}, {}),
    "Mb": (cr.Mb, {}, {}),
    "Mtb": (cr.Mtb, {}, {}),
    "Mtb, phi": (cr.Mtb, {"phi": 0.5}, {}),
    "Mtb, odds ratio": (cr.Mtb, {"odds_ratio": 2}, {}),
    "BBM I": (cr.BBM, {"independent": 0}, {}),
    "BBM II": (cr.BBM, {"dependence": "common"}, {}),
    "LogLinear": (cr.LogLinear, {}, {}),
    "Huggins": (cr.Huggins, {"slopes": "list"}, {}),
}
THREE_LISTS = {
    "LogLinear, three lists": (cr.LogLinear, {"interactions": "a:b"}, {}),
    "LogLinear, shared": (cr.LogLinear, {"shared": True}, {}),
    "TBM": (cr.TBM, {}, {}),
    "Chao": (cr.Chao, {}, {}),
    "Jackknife": (cr.Jackknife, {"order": 1}, {}),
    "SampleCoverage": (cr.SampleCoverage, {}, {}),
}
MODELS = TWO_LISTS | THREE_LISTS


def fitted(name, counts):
    model, options, fit = MODELS[name]
    table = histories(counts) if name in THREE_LISTS else cr.Table(*np.array(counts).T)
    with ours_allowed():
        return model(table, **options).fit(**fit)


def assert_coherent(results, by=None):
    """No limit of the total is below that of a part with the known members of the others."""
    with ours_allowed():
        rows = results.get_population(by=by)
    parts, total = rows.iloc[:-1].query("observed > 0"), rows.iloc[-1]
    if not results.analysis.have_likelihood or isinstance(results.model, cr.SharedPopulation):
        # Not everyone observed is then known to be a member, but no size is negative.
        others = 0
    else:
        others = total["observed"] - parts["observed"]
    for limit in ("lower", "upper"):
        assert (total[limit] >= (parts[limit] + others) * (1 - 1e-5)).all(), (limit, rows)


@pytest.mark.sweep
@pytest.mark.grid
@pytest.mark.parametrize("name", MODELS)
@settings(max_examples=12)
@given(data=st.data())
def test_a_total_is_at_least_a_stratum_and_the_others_known_members(name, data):
    count = st.one_of(st.integers(0, 3), st.integers(0, 300))
    stratum = st.lists(count, min_size=7, max_size=7).filter(lambda row: any(row[:3]))
    counts = np.array(data.draw(st.lists(stratum, min_size=2, max_size=4)))
    try:
        results = fitted(name, counts if name in THREE_LISTS else counts[:, :3])
    except cr.DataError:
        return
    assert_coherent(results, "stratum")


@pytest.mark.sweep
@pytest.mark.grid
@pytest.mark.parametrize("option", DATA_OPTIONS)
@pytest.mark.parametrize("name", [name for name in CASES if "sex" in CASES[name].formula])
def test_every_case_is_coherent_and_its_levels_are_nested(name, option):
    try:
        results = CASES[name].fit(**DATA_OPTIONS[option])
    except (ValueError, TypeError):
        assert option != "plain"
        return
    assert_coherent(results, "sex")
    with ours_allowed():
        nested = [results.get_population(alpha, by="sex") for alpha in (0.01, 0.05, 0.3)]
    for wide, narrow in itertools.pairwise(nested):
        assert (wide["lower"] <= narrow["lower"] * (1 + 1e-6)).all()
        assert (wide["upper"] >= narrow["upper"] * (1 - 1e-6)).all()


@pytest.mark.parametrize("model", [cr.LogLinear, cr.Mt, cr.Chapman])
def test_a_stratum_with_no_overlap_lifts_the_totals_lower_limit(model):
    results = quietly(model([[150, 120, 130], [0, 180, 60]]))
    lower = results.population["lower"]
    assert lower.iloc[2] >= lower.iloc[1] + 400
    if model is not cr.Chapman:
        assert lower.iloc[2] == pytest.approx(6247, rel=0.001)


def test_a_stratum_on_its_bound_leaves_the_total_coherent_and_the_fit_warns():
    with pytest.warns(cr.AssumptionWarning, match="contradict this phi") as caught:
        results = cr.Mtb([[330, 230, 280], [240, 310, 120]], phi=0.5).fit()
    assert limits(results)[1] == pytest.approx(1546, abs=1)
    assert not any("too high by" in str(warning.message) for warning in caught)


def steps(name, tables, **options):
    return np.diff([limits(fitted(name, counts), **options) for counts in tables], axis=0)


@pytest.mark.sweep
@pytest.mark.parametrize("others", [1, 10])
def test_one_more_record_moves_a_limit_as_it_moves_the_profiles(others):
    tables = [[[5, 15, 15]] * others + [[5, x10, 15]] for x10 in range(40)]
    ours, profile = steps("Mt", tables), steps("Mt", tables, method="profile")
    assert (ours >= 0).all() and (ours <= 1.5 * profile + 1).all()


@pytest.mark.sweep
@pytest.mark.grid
@pytest.mark.parametrize("name", [name for name in MODELS if name != "BBM II"])
@settings(max_examples=4)
@given(seed=st.integers(0, 10**6), strata=st.integers(2, 12))
def test_one_more_record_moves_no_limit_by_a_step(name, seed, strata):
    """Over seven such records, none moves a limit much more than its neighbours do."""
    rng = np.random.default_rng(seed)
    p = rng.uniform(0.4, 0.6, 3)
    if name in THREE_LISTS:
        scenario = sim.tbm([600] * min(strata, 3), *p, alpha1=0.1, alpha2=0.1, alpha4=0.1)
    else:
        scenario = sim.mtb([400] * strata, p[0], p[0], 1.0 if name != "Mtb, phi" else 0.5)
    counts = scenario.table(rng).counts
    one = np.zeros(counts.shape)
    one[-1, rng.integers(counts.shape[1])] = 1
    moves = steps(name, [counts + more * one for more in range(7)])
    # Rounding out to whole numbers moves a limit by up to 1 either way.
    assert (np.abs(np.diff(moves, axis=0)) <= 2 + np.abs(moves).max(0) * 0.75).all(), moves


def test_the_summary_says_that_a_limit_was_extended_or_raised():
    extended = quietly(cr.Mt([[8, 12, 12]] * 100))
    assert limits(extended)[1] == extended.population["estimate"].iloc[-1]
    assert "extended to hold the estimate for 'Total'" in " ".join(str(extended.summary()).split())
    raised = quietly(cr.Mtb([[330, 230, 280], [240, 310, 120]], phi=0.5))
    assert "raised to agree" in raised.analysis.default_population.description


def test_the_summary_names_what_was_computed():
    def description(model):
        return quietly(model).analysis.default_population.description

    assert "sums" not in description(cr.Mt([30, 20, 20]))
    assert "sums combine the strata's limits" in description(cr.Mt([[30, 20, 20]] * 2))
    assert "hypergeometric" in description(cr.Chapman([30, 20, 20]))
    assert "pooled" in description(cr.BBM([[30, 20, 20]] * 3, independent=0))
