"""Each tuned number and each small rule, on a design that misses without it."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import capturerecap as cr
import capturerecap.formula.api as crf
from capturerecap import simulation as sim
from capturerecap.intervals import thresholds
from capturerecap.models.regression.huggins.areas import effects
from capturerecap.models.two_lists.bbm.calibration import allowance_for_small_strata
from capturerecap.notes import Kind, collected
from tests import areas
from tests.helpers import limits, quietly
from tests.studies import total_coverage, unclustered_coverage

CELLS = ["x11", "x10", "x01"]
Z = stats.norm.isf(0.025)


def test_every_threshold_is_tested_here():
    names = [name for name in vars(thresholds) if name.isupper()]
    assert [name for name in names if f"test_{name.lower()}" not in globals()] == []


@pytest.mark.slow
def test_lopsided():
    """Here Wald's upper limit is too low in 8% of tables. Those are the ones that warn."""
    missed = unwarned = 0
    for counts in np.random.default_rng(0).multinomial(300, [0.0625, 0.1875, 0.1875, 0.5625], 200):
        with collected() as notes:
            found = cr.Mt(counts[:3]).fit().get_nlfun(lambda params: params[0]).iloc[0]
        missed += found["upper"] < 300
        unwarned += found["upper"] < 300 and not notes
    assert missed >= 10 and unwarned <= 5
    assert cr.Mt([180, 420, 420]).fit().get_nlfun(lambda params: params[0]).size


@pytest.mark.slow
def test_notable_bias():
    """Sixty small areas keep their sizes while the lists improve, and Mt's bias fakes a fall."""
    rng, rows = np.random.default_rng(0), []
    areas = pd.MultiIndex.from_product([[0, 1], range(60)], names=["year", "area"]).to_frame(False)
    chance = np.where(areas["year"], 0.8, 0.35)
    shares = np.column_stack([chance**2, *[chance * (1 - chance)] * 2, (1 - chance) ** 2])
    for _ in range(40):
        counts = rng.multinomial(rng.poisson(70, len(areas)), shares)[:, :3]
        counts[:, 0] = np.maximum(counts[:, 0], 1)
        model = crf.mt("~ year + C(area)", areas.assign(**dict(zip(CELLS, counts.T, strict=True))))
        for method in ("mle", "corrected"):
            with collected() as notes:
                lower, upper = model.fit(method).fit_rates("~ year").conf_int().loc["year"]
            rows.append([lower <= 0 <= upper, any(note.kind == Kind.BIAS for note in notes)])
    plain, corrected = np.reshape(rows, (-1, 2, 2)).mean(0)
    assert plain[0] < 0.85 and plain[1] == 1
    assert corrected[0] >= 0.9 and corrected[1] == 0


def test_short_interval():
    assert total_coverage(sim.mt(1000, 0.95, 0.95), cr.Mt, 2000) >= 0.95
    # Here over ten are unseen, so only this rule rounds. Without it the interval covers 94.4%.
    assert total_coverage(sim.mt(2200, 0.9, 0.9), cr.Mt, 20_000) >= 0.95


def test_few_unseen():
    """A long interval whose lower limit is near the count. Unrounded, it covers under 93%."""
    scenario, options = sim.bbm([200, 30], 0.96, [0.6, 0.5], 0), {"dependence": "common"}
    assert total_coverage(scenario, cr.BBM, 2000, "calibrated", **options) >= 0.95


@pytest.mark.sweep
def test_noncentrality():
    """Without it this covers about 80%."""
    scenario = sim.bbm([15] * 200, 0.5, np.linspace(0.2, 0.9, 200), 0.4)
    assert total_coverage(scenario, cr.BBM, 50, dependence="common") >= 0.93


def test_negligible_noncentrality():
    """Large strata have Moreira's cut-off itself, and the allowance starts without a step."""
    sizes = np.geomspace(2000, 5, 200)
    factor = allowance_for_small_strata(sizes[:, None, None] * np.full((4, 3), 1 / 3), Z)
    assert factor[0] == pytest.approx(1, abs=1e-9) and factor[-1] > 1.05
    assert (np.abs(np.diff(factor)) < 0.005).all()


@pytest.mark.slow
def test_profile_strata():
    counts = sim.bbm([400] * 101, 0.6, np.linspace(0.2, 0.9, 101), 0.3).table(0).counts
    many, few = (quietly(cr.BBM(own, dependence="common")) for own in (counts, counts[::20]))
    assert "approximated" in many.analysis.default_population.description
    assert "approximated" not in few.analysis.default_population.description


@pytest.mark.slow
def test_bias_of_bound():
    """The plain profile covers about 89%."""
    assert total_coverage(sim.tbm(300, 0.4, 0.5, 0.35), cr.TBM, 150) >= 0.95


def test_clear_of_bound():
    """An alpha two standard errors from 0 still lowers the limit, and one at six does not."""
    scenario = sim.tbm(10**6, 0.4, 0.5, 0.35, alpha1=0.2, alpha2=0.15, alpha4=0.1)
    shares = scenario.table(0).counts / 10**6

    def fitted(size):
        results = cr.TBM(scenario.table_of(np.round(size * shares))).fit()
        clearest_doubt = (results.params / results.bse).filter(like="alpha").min()
        return clearest_doubt, limits(results)[0] / limits(results, method="profile")[0]

    (doubtful, lowered), (clear, unchanged) = fitted(1500), fitted(30_000)
    assert 1.5 < doubtful < 3 and lowered < 0.995
    assert clear > 6 and unchanged == pytest.approx(1, abs=1e-5)


def test_added_people():
    """With one dominant list the log interval covers about 65%."""
    assert total_coverage(sim.mt(3000, 0.95, 0.05, 0.05), cr.SampleCoverage, 1000) >= 0.93


@pytest.mark.slow
def test_small_cluster():
    """With the number of households held fixed this covers about 55%."""
    assert unclustered_coverage("Households, Bernoulli sample of 2%", 0.8, 100) >= 0.88


@pytest.mark.parametrize("odds_ratio", [1 / 5, 5])
def test_systematic_sd(odds_ratio):
    """Real pairs of lists are often this dependent, and the default interval then always misses."""
    scenario = sim.mtb(2000, 0.4, 0.3, odds_ratio / (0.7 + 0.3 * odds_ratio))
    estimators = {name: sim.Estimator(cr.Chapman, interval=name) for name in (None, "empirical")}
    default, empirical = sim.study({"": scenario}, estimators, 30, rng=0)["coverage"]
    assert (default, empirical) == (0, 1)


def test_share_missed():
    """A register misses 5% whom the other list seldom has either. The lists look 99.7% complete."""
    scenario = sim.latent_class(5000, [0.94, 0.06], [[0.97, 0.95], [0.08, 0.08]])
    estimators = {
        str(sd): sim.Estimator(cr.Chapman, interval="empirical", systematic_sd=sd)
        for sd in (None, thresholds.SYSTEMATIC_SD)
    }
    with_rule, without = sim.study({"": scenario}, estimators, 30, rng=0)["coverage"]
    assert (with_rule, without) == (1, 0)


def test_nearly_complete():
    for counts, is_said in ((900, 60, 40), True), ((300, 200, 200), False):
        results = cr.Chapman(counts).fit()
        for method in None, "empirical":
            text = " ".join(str(results.summary(method=method)).split())
            assert ("look over 90% complete in 'Total'" in text) == is_said


def test_shared_terms_allow_for_a_history_that_nobody_has():
    """Here f0 is in proportion to a count whose mean is 2. Without that this covers about 80%."""
    scenario, options = sim.mt([260] * 6, 0.8, 0.91, 0.056), {"interactions": "list1:list2"}
    assert total_coverage(scenario, cr.LogLinear, 200, shared=True, **options) >= 0.93


@pytest.mark.slow
def test_a_weak_shared_term_widens_the_interval():
    """Removing its bias shrinks the variance too far. On that variance alone this covers 93%."""
    scenario, options = sim.mt([200, 200], 0.05, 0.05, 0.1), {"interactions": "list1:list2"}
    assert total_coverage(scenario, cr.LogLinear, 2000, shared=True, **options) >= 0.95


def two_clusters_a_stratum(counts):
    cells = pd.DataFrame({"a": [1, 1, 0] * 2, "b": [1, 0, 1] * 2, "sex": [*"fffmmm"]})
    people = cells.loc[cells.index.repeat(np.ravel(counts))].reset_index(drop=True)
    cluster = np.random.default_rng(0).integers(16, size=len(people))
    return people.assign(cluster=cluster, area=cluster // 2, weight=10.0)


DESIGN = cr.Design("weight", "area", "cluster")


@pytest.mark.parametrize(
    ("direction", "men"), [("positive", [190, 210, 230]), ("negative", [230, 170, 170])]
)
def test_a_survey_interval_spans_the_fit_without_the_bound(direction, men):
    people = two_clusters_a_stratum([[200, 200, 200], men])
    bounded, free = (
        quietly(crf.bbm("a + b ~ sex", people, independent="f", direction=own, design=DESIGN))
        for own in (direction, "either")
    )
    assert bounded.params["alpha[m]"] == 0
    for label in bounded.population.index:
        own, other = bounded.population.loc[label], free.population.loc[label]
        assert abs(own["estimate"] - other["estimate"]) > 50
        half_width = stats.t.isf(0.025, 8) * own["std_err"]
        assert own["lower"] == pytest.approx(min(own.iloc[1], other.iloc[1]) - half_width)
        assert own["upper"] == pytest.approx(max(own.iloc[1], other.iloc[1]) + half_width)


def test_the_bootstrap_of_two_clusters_a_stratum_has_the_jackknifes_variance():
    """Rao and Wu draw one of the two, and double its weight."""
    people = two_clusters_a_stratum([[200, 200, 200]] * 2)
    results = crf.mt("a + b ~ 1", people, design=DESIGN).fit()
    draws = results.bootstrap(4000, rng=0).draws.iloc[:, 0]
    assert draws.mean() == pytest.approx(results.params["N"], rel=0.005)
    assert draws.std() == pytest.approx(results.bse["N"], rel=0.05)


def test_ready_made_replicates_have_one_degree_of_freedom_fewer_than_their_number():
    people = two_clusters_a_stratum([[200, 200, 200]] * 2)
    for group in range(4):
        people[f"rep{group}"] = 10 * (people["cluster"] % 4 != group) * 4 / 3
    design = cr.Design("weight", replicates="rep*", scale=3 / 4)
    row = crf.mt("a + b ~ 1", people, design=design).fit().population.iloc[-1]
    assert (row["upper"] - row["estimate"]) / row["std_err"] == pytest.approx(3.182446)


def test_identifying_level():
    """The strata are alike, so N is not identified, yet by chance they differ at p = 0.003."""
    scenario = sim.bbm([1000] * 4, 0.5, 0.5, 0.4)
    tables = (scenario.table(seed) for seed in range(3000))
    table = next(t for t in tables if 0.001 < stats.chi2_contingency(t.counts).pvalue < 0.004)
    assert limits(quietly(cr.BBMRegression(table, dependence="common")))[1] == np.inf


@pytest.mark.slow
def test_adds_biases():
    """With a term for each of 200 small strata, the estimate's own limits are too high."""
    results = quietly(cr.Huggins(sim.mt([80] * 200, 0.4, 0.4).table(0), slopes="list"))
    assert limits(results)[0] < 16000 < limits(results, method="log")[0]


def _unusual_areas_covered():
    design = areas.Design(100, 60, log_odds=(1, 1), spread=0.3, unusual=5)
    return np.mean([areas.outcome(design, seed)["unusual"] for seed in range(12)])


@pytest.mark.sweep
def test_unusual_spread(monkeypatch):
    covered = _unusual_areas_covered()
    monkeypatch.setattr(effects, "UNUSUAL_SPREAD", 0)
    assert covered > _unusual_areas_covered() + 0.03


@pytest.mark.sweep
def test_unusual_share(monkeypatch):
    covered = _unusual_areas_covered()
    monkeypatch.setattr(effects, "UNUSUAL_SHARE", 1e-4)
    assert covered > _unusual_areas_covered() + 0.03


def test_unusual_level():
    study = areas.draw(areas.Design(100, 100, log_odds=(1, 1), spread=0.3, unusual=5), 0)
    with collected():
        results = study.fit()
    unusual = results.compare_areas().query("unusual")
    drawn = np.quantile(results.analysis.sizes("area").draws, 0.975, axis=0)
    assert (unusual["upper"] >= unusual["own_upper"]).all()
    assert (unusual["own_upper"] > 1.1 * drawn[unusual.index.astype(int)]).any()


def test_largest_upper_ratio():
    """Here the draws alone would put the upper limit in the millions."""
    for seed in range(30):
        with collected() as notes:
            results = areas.draw(areas.Design(30, 20, log_odds=(-2, -2)), [77, seed]).fit()
        if 1e6 < np.quantile(results.analysis.sizes(None).draws, 0.975, method="lower") < np.inf:
            break
    else:
        pytest.fail("No study had such draws.")
    assert np.isinf(limits(results)[1]) and Kind.UNBOUNDED in [note.kind for note in notes]


def test_large_spread():
    with pytest.warns(cr.AssumptionWarning, match="log odds have a standard deviation of"):
        areas.draw(areas.Design(100, 60, spread=2), 0).fit()


def test_few_seen_in_area():
    with pytest.warns(cr.AssumptionWarning, match="were seen in the average area"):
        areas.draw(areas.Design(300, 3), 0).fit()
