import pickle
import subprocess
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest

import capturerecap as cr
from capturerecap import simulation as sim
from capturerecap.simulation import Estimator
from tests.helpers import limits, ours_allowed

SIZES = {"A": 1200, "B": 1000}
MODEL_ONE = Estimator(cr.BBM, independent="B")


def study(scenario, estimator, nrep, **options):
    return sim.study(
        {"s": scenario}, {"e": estimator}, nrep, **{"rng": 0, "progress": False} | options
    )


@pytest.mark.sweep
@pytest.mark.parametrize(
    ("scenario", "chances"),
    [
        (sim.bbm(500, 0.6, 0.8, 0.4), [0.528, 0.072, 0.192]),
        (sim.bbm(500, 0.6, 0.8, -0.4), [0.288, 0.312, 0.352]),
        (sim.mtb(500, 0.5, 0.3, 2), [0.3, 0.2, 0.15]),
        (sim.mt(500, 0.5, 0.2, 0.1), [0.01, 0.09, 0.04, 0.36, 0.01, 0.09, 0.04]),
        (sim.hypergeometric(500, 100, 200), [0.08, 0.12, 0.32]),
        (sim.heterogeneous([[0.8, 0.5], [0.2, 0.1]] * 250), [0.21, 0.29, 0.09]),
        (
            sim.heterogeneous(lambda rng, n: np.repeat(rng.random((n, 1)), 2, 1), 500),
            [1 / 3, 1 / 6, 1 / 6],
        ),
    ],
)
def test_generators_have_their_cell_probabilities(scenario, chances):
    rng = np.random.default_rng(0)
    assert sum(scenario.table(rng) for _ in range(400)).counts[0] / 200_000 == pytest.approx(
        chances, abs=0.004
    )
    assert cr.tabulate("~ 1", scenario.individuals(5)) == scenario.table(5)


def test_strata_by_label():
    scenario = sim.mt(SIZES, 1, {"B": 0, "A": 1})
    assert scenario.N.to_dict() == SIZES
    assert cr.tabulate("~ stratum", scenario.individuals(0)) == cr.Table(
        [1200, 0], [0, 1000], [0, 0], SIZES
    )


@pytest.mark.slow
def test_a_study_equals_a_loop_of_single_fits():
    scenario, nrep = sim.bbm({"A": 240, "B": 200}, 0.6, 0.8, [0.4, 0]), 60
    more = {"parameters": ["alpha[A]", "p1"], "quantiles": [0.025, 0.5, 0.975]}
    row = study(scenario, MODEL_ONE, nrep, **more).set_index("stratum").loc["Total"]
    seed = cr.parallel.spawn(0, 1)[0].spawn(1)[0]
    fits = [
        cr.BBM(scenario.table_of(x), independent="B").fit()
        for x in scenario.draw_counts(np.random.default_rng(seed), nrep)
    ]
    sizes = pd.Series([fit.population["estimate"].iloc[-1] for fit in fits])
    lower, upper = np.array([limits(fit) for fit in fits]).T
    covered, squares = pd.Series((lower <= 440) & (upper >= 440)), (sizes / 440 - 1) ** 2
    expected = {
        "mean": sizes.mean(),
        "mean_mcse": sizes.sem(),
        "std_dev": sizes.std(),
        "mean_alpha[A]": np.mean([fit.params["alpha[A]"] for fit in fits]),
        "mean_p1_mcse": pd.Series([fit.params["p1"] for fit in fits]).sem(),
        **{
            f"quantile_{q}": np.quantile(sizes, q, method="inverted_cdf") for q in more["quantiles"]
        },
        "relative_bias": sizes.mean() / 440 - 1,
        "rrmse": squares.mean() ** 0.5,
        "rrmse_mcse": squares.sem() / 2 / squares.mean() ** 0.5,
        "coverage": covered.mean(),
        "coverage_mcse": covered.sem(),
        "length": np.mean(upper - lower),
        "length_mcse": pd.Series(upper - lower).sem(),
    }
    assert row[list(expected)].to_dict() == pytest.approx(expected)


@pytest.mark.sweep
@pytest.mark.parametrize(
    ("scenario", "estimator", "low", "high"),
    [
        (sim.bbm(SIZES, 0.6, 0.8, [0.4, 0]), MODEL_ONE, 0.935, 0.965),
        (sim.bbm({"A": 240, "B": 200}, 0.5, 0.6, [0.8, 0]), MODEL_ONE, 0.935, 0.965),
        (sim.mt({"A": 240, "B": 200}, 0.6, 0.7), cr.Mt, 0.935, 0.965),
        (sim.bbm(SIZES, 0.6, [0.3, 0.8], 0.4), Estimator(cr.BBM, dependence="common"), 0.93, 1),
        (sim.bbm(SIZES, 0.6, 0.8, 0.4), Estimator(cr.BBM, dependence="common"), 0.93, 1),
    ],
)
def test_default_intervals_cover(scenario, estimator, low, high):
    with ours_allowed():
        assert study(scenario, estimator, 4000)["coverage"].between(low, high).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("size", "p1", "p2", "alpha", "mean", "rrmse", "nour"),
    [(1200, 0.6, 0.8, 0.4, 1201.0, 0.0374, 1010.3), (240, 0.5, 0.6, 0.8, 242.1, 0.115, 136.9)],
)
def test_the_papers_simulation_reproduces(size, p1, p2, alpha, mean, rrmse, nour):
    scenario = sim.bbm({"A": size, "B": size // 1.2}, p1, p2, [alpha, 0])
    moments = study(
        scenario, Estimator(cr.BBM, independent="B", fit={"method": "mme"}, interval=False), 200_000
    ).iloc[0]
    assert moments["mean"] == pytest.approx(mean, abs=0.4) and moments["rrmse"] == pytest.approx(
        rrmse, rel=0.01
    )
    assert np.isnan(moments["coverage"])
    assert study(scenario, Estimator(cr.Nour, interval=False), 200_000)["mean"][0] == pytest.approx(
        nour, abs=0.3
    )


def test_the_nested_bootstrap():
    scenario = sim.bbm(SIZES, 0.6, 0.8, [0.4, 0])
    nested = study(scenario, MODEL_ONE, 1500, bootstrap=200)
    analytic = study(scenario, Estimator(cr.BBM, independent="B", interval="log"), 1500)
    assert nested["coverage"].between(0.93, 0.97).all()
    np.testing.assert_allclose(nested["length"], analytic["length"], rtol=0.02)


def test_infinite_estimates_are_counted():
    with pytest.warns(cr.IdentifiabilityWarning, match="infinite or undefined"):
        row = study(sim.mt(100, 0.1, 0.1), cr.Petersen, 2000).iloc[0]
    assert row["n_infinite"] == row["n_unbounded"] == pytest.approx(2000 * 0.99**100, rel=0.1)


def test_memory_does_not_grow_with_the_draws():
    peaks = []
    for nrep in (50_000, 1_000_000):
        tracemalloc.start()
        study(sim.mt(500, 0.5, 0.5), Estimator(cr.Chapman, interval=False), nrep)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.5 * peaks[0]


def test_the_progress_bar(capsys, monkeypatch):
    study(sim.mt(500, 0.5, 0.5), cr.Chapman, 10, progress=True)
    assert "100%" in capsys.readouterr().err
    for module in ("tqdm", "tqdm.auto"):
        monkeypatch.setitem(sys.modules, module, None)
    assert len(study(sim.mt(500, 0.5, 0.5), cr.Chapman, 10, progress=None)) == 1
    with pytest.raises(ImportError, match="'progress' extra"):
        study(sim.mt(500, 0.5, 0.5), cr.Chapman, 10, progress=True)


@pytest.mark.sweep
def test_results_do_not_depend_on_the_number_of_workers():
    scenario, estimator = (
        sim.bbm(SIZES, 0.6, 0.8, [0.4, 0]),
        Estimator(cr.BBM, independent="B", interval="log"),
    )
    assert study(scenario, estimator, 30_000, n_jobs=1).equals(
        study(scenario, estimator, 30_000, n_jobs=2)
    )
    for model, nrep in ((cr.Mt, 50_000), (cr.Huggins, 60)):
        results = model(scenario.table(0)).fit()
        assert results.bootstrap(nrep, rng=3).draws.equals(
            results.bootstrap(nrep, rng=3, n_jobs=2).draws
        )


DASK = """
import dask.dataframe as dd, joblib, pandas as pd
from distributed import Client, LocalCluster, get_task_stream
import capturerecap as cr

if __name__ == "__main__":
    scenario = cr.simulation.mt({"A": 900, "B": 700}, 0.5, 0.4)
    def run():
        estimator = cr.simulation.Estimator(cr.Chapman, interval="log")
        return cr.simulation.study({"s": scenario}, {"e": estimator}, 40_000, rng=1)
    local, people = run(), scenario.individuals(0).reset_index()
    # A person's two sightings land in different partitions.
    sightings = people.melt(["index", "stratum"]).query("value == 1")
    cluster = LocalCluster(n_workers=2, host="127.0.0.1", dashboard_address=None)
    with cluster, Client(cluster):
        with joblib.parallel_config("dask"), get_task_stream() as stream:
            assert run().equals(local)
        assert stream.data, "the cluster did no work"
        cut = 500
        formula = "~ stratum + I(index > cut)"
        assert cr.tabulate(formula, dd.from_pandas(people, 5)) == cr.tabulate(formula, people)
        layout = {"id": "index", "source": "variable", "lists": ["list1", "list2"]}
        table = cr.tabulate("~ stratum", dd.from_pandas(sightings, 7), **layout)
        assert table == scenario.table(0)
    print("agreed")
"""


@pytest.mark.sweep
def test_on_a_local_dask_cluster(tmp_path):
    # A process of its own keeps the cluster's threads and warnings from the other tests.
    (script := tmp_path / "cluster.py").write_text(DASK)
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=240)
    assert done.stdout.strip() == "agreed", done.stderr


SCENARIO = sim.mt(100, 0.5, 0.5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sim.mt(10.5, 0.5, 0.5), "whole number"),
        (lambda: sim.mt(10, 1.5, 0.5), "p1 must be"),
        (lambda: sim.mt(10, "half", 0.5), "array of numbers"),
        (lambda: sim.mt(SIZES, [0.5] * 3, 0.5), "one for each"),
        (lambda: sim.mtb(10, 0.5, 0.6, 2), "a probability"),
        (lambda: sim.hypergeometric(10, 11, 2), "no larger than N"),
        (lambda: sim.heterogeneous([0.5, 0.5]), "a row for each"),
        (lambda: sim.heterogeneous([[0.5]]), "2 to 15 lists"),
        (lambda: sim.heterogeneous(lambda rng, n: [0.5], 9), "must return"),
        (lambda: sim.heterogeneous([[0.5, 0.5]], covariates=pd.DataFrame()), "covariates has 0"),
        (lambda: sim.mt(10**9, 0.5, 0.5).individuals(), "Use table"),
        (lambda: sim.study([SCENARIO], {"e": cr.Mt}), "must be a dict"),
        (lambda: study(cr.Table(1, 2, 3), cr.Mt, 10), "Make each scenario"),
        (
            lambda: study(SCENARIO, cr.Mt, 10, parameters="phi"),
            "No estimator has .*phi.* Name some",
        ),
        (lambda: study(SCENARIO, cr.Mt, 10, quantiles=[2.5, 97.5]), "quantiles must be"),
        (lambda: study(SCENARIO, cr.Mt, 10**9, quantiles=0.5), "every estimate is kept"),
        (lambda: study(SCENARIO, cr.Huggins, 10), "For Huggins"),
        (
            lambda: study(SCENARIO, Estimator(cr.Mt, interval="profile"), 10, bootstrap=10),
            "use 'log'",
        ),
    ],
)
def test_errors(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def test_a_scenario_with_covariates_and_a_study_of_a_regression():
    people = pd.DataFrame({"x": np.arange(3000) % 10 / 10, "sex": ["f", "m", "m"] * 1000})
    scenario = sim.bbm_regression(
        people, lambda d: 0.3 + 0.4 * d.x, 0.5, 0.4 * (people["sex"] == "m"), by="sex"
    )
    scenario = pickle.loads(pickle.dumps(scenario))
    p1 = 0.3 + 0.4 * 0.45
    expected = [[500 * p1, 500 * p1, 500 * (1 - p1)], [1400 * p1, 600 * p1, 600 * (1 - p1)]]
    np.testing.assert_allclose(
        scenario.draw_counts(np.random.default_rng(0), 300).mean(0), expected, 0.02
    )
    tabulated = cr.tabulate("~ sex", scenario.individuals(1))
    np.testing.assert_array_equal(tabulated.counts, scenario.table(1).counts)
    estimators = {
        "Mt": cr.Mt,
        "Huggins": sim.Estimator(cr.Huggins, formula="~ sex", slopes="list"),
        "BBM": sim.Estimator(cr.BBMRegression, formula="~ sex", p1="~ x", independent="f"),
    }
    found = sim.study({"one": scenario}, estimators, 6, rng=0).set_index(["estimator", "stratum"])
    np.testing.assert_allclose(found.loc["Huggins", "mean"], found.loc["Mt", "mean"], rtol=1e-6)
    assert found.loc[("Mt", "m"), "coverage"] == 0 and found.loc[("BBM", "m"), "coverage"] > 0.6
    with pytest.raises(ValueError, match="no bootstrap for a regression"):
        sim.study({"one": scenario}, estimators, 6, bootstrap=10)
    with pytest.raises(ValueError, match="one for each of the 3,000 individuals"):
        sim.bbm_regression(people, [0.5, 0.5], 0.5, 0)
    with pytest.raises(ValueError, match="Rename those of covariates"):
        sim.bbm_regression(people.assign(list1=1), 0.5, 0.5, 0)


def test_quantiles_count_infinite_estimates_and_span_chunks():
    # The overlap is 0 in 33% of draws, 1 in 41% and 2 in 20%.
    scenario = sim.hypergeometric(100, 10, 10)
    with pytest.warns(cr.IdentifiabilityWarning, match="infinite"):
        found = study(
            scenario, Estimator(cr.Petersen, interval=False), 10**6, quantiles=[0.2, 0.5, 0.7]
        )
    assert found.filter(like="quantile").iloc[0].tolist() == [50, 100, np.inf]


def test_a_parameter_is_missing_where_the_estimator_lacks_it():
    scenario = sim.mt(2000, 0.5, 0.8)
    estimators = {
        "Chapman": cr.Chapman,
        "Mt": Estimator(cr.Mt, interval=False),
        "Huggins": Estimator(cr.Huggins, formula="~ 1"),
    }
    name = cr.Huggins.from_formula("~ 1", scenario.individuals(0)).exog_names[1]
    found = sim.study({"s": scenario}, estimators, 8, parameters=["p2", name], rng=0)
    np.testing.assert_allclose(found["mean_p2"], [np.nan, 0.8, np.nan], atol=0.02)
    np.testing.assert_allclose(found[f"mean_{name}"], [np.nan, np.nan, np.log(4)], atol=0.12)
