import pickle

import joblib
import numpy as np
import pytest

import capturerecap as cr
import capturerecap.formula.api as crf
from capturerecap.base.bootstrap import BootstrapResults
from capturerecap.base.bootstrap_sizes import Replicated
from capturerecap.base.registry import MODELS
from capturerecap.base.table_model import TableModel
from capturerecap.intervals.percentile import finite_spread
from tests.fits import FITS
from tests.helpers import VOLES, fit_arguments, limits, ours_allowed, quietly

# The fits that are a function of a table alone. A sampler's also depends on its random numbers.
OF_ONE_TABLE = [
    name
    for name in FITS
    if issubclass(MODELS[name.split()[0]], TableModel) and name != "latent_class"
]


class TestBootstrap:
    def test_every_model(self, results):
        if results.analysis.method.bayesian:
            with pytest.raises(NotImplementedError, match="no meaning for a posterior"):
                results.bootstrap()
            return
        with ours_allowed():
            boot = results.bootstrap(30, rng=1)
            assert boot.draws.equals(results.bootstrap(30, rng=np.random.default_rng(1)).draws)
        assert list(boot.draws) == list(boot.population.index) == list(results.population.index)
        assert boot.draws["Total"].nunique() > 15 and "30 replicates" in repr(boot)
        for method in ("t" if results.use_t else "log", "percentile"):
            population = pickle.loads(pickle.dumps(boot)).get_population(method=method)
            assert population["estimate"].equals(results.population["estimate"])
            fixed = population if results.analysis.observed_is_fixed else population.tail(1)
            assert (fixed["lower"] >= fixed["observed"]).all() or results.use_t

    @pytest.mark.sweep
    @pytest.mark.grid
    @pytest.mark.parametrize("name", OF_ONE_TABLE)
    def test_the_batch_and_the_single_fit_agree(self, name):
        results = FITS[name]()
        model, table, rng = results.model, results.model.table, np.random.default_rng(0)
        # A model's table is paired already.
        options = {key: value for key, value in model.given_options().items() if key != "pairing"}
        # Thinned tables reach the boundaries and infinity.
        counts = np.asfortranarray(
            [rng.poisson(table.counts * share) for share in [1, 0.2, 0.05, 0.02] * 3], dtype=float
        )
        for cells, sizes in zip(counts, results.analysis.estimator.sizes(counts), strict=True):
            try:
                single = quietly(
                    type(model)(
                        table.from_parts(cells, table.stratification, table.lists),
                        **options,
                    ),
                    **fit_arguments(results),
                )
            except cr.DataError:
                assert np.isnan(sizes).any() or not cells.any()
            else:
                np.testing.assert_allclose(single.params.iloc[: len(sizes)], sizes, rtol=1e-7)

    @pytest.mark.parametrize("model", [cr.Mt, cr.Mtb, cr.Nour])
    def test_the_unobserved_cell_is_drawn_too(self, model):
        # At high capture rates, resampling only the observed rows gives quite another spread.
        results = quietly(model([8100, 900, 900]))
        boot = results.bootstrap(20_000, rng=0)
        assert boot.population["std_err"].item() == pytest.approx(results.bse["N"], rel=0.02)
        assert limits(boot, method="percentile") == pytest.approx(
            limits(results), abs=results.bse["N"] / 4
        )

    def test_infinite_and_undefined_replicates_are_counted(self):
        with pytest.warns(cr.IdentifiabilityWarning, match="are infinite"):
            boot = cr.Petersen([2, 19, 14]).fit().bootstrap(4000, rng=0)
        assert (
            boot.n_infinite
            == np.isinf(boot.draws).sum().item()
            == pytest.approx(4000 * (1 - 2 / 168) ** 168, rel=0.15)
        )
        assert limits(boot)[1] == limits(boot, method="percentile")[1] == np.inf
        with pytest.warns(cr.IdentifiabilityWarning, match="undefined"):
            boot = cr.BBM(VOLES, dependence="common").fit("mme").bootstrap(4000, rng=0)
        assert boot.n_undefined == boot.draws["Total"].isna().sum() > 0

    def test_a_fit_that_misses_nobody_keeps_its_own_interval(self):
        results = cr.Mt([10, 20, 0]).fit()
        assert limits(results.bootstrap(50, rng=0)) == limits(results)

    def test_refusals(self):
        with pytest.raises(cr.DataError, match="no fitted population"):
            quietly(cr.Mt([0, 20, 15])).bootstrap()
        for keywords, message in [
            ({"nrep": 1}, "at least 2"),
            ({"nrep": 10**9}, "Lower nrep"),
            ({"n_jobs": 0}, "n_jobs must"),
        ]:
            with pytest.raises(ValueError, match=message):
                FITS["mt"]().bootstrap(**keywords)


def test_draws_are_summed_by_a_factor():
    results = crf.chapman("~ year + sex", cr.datasets.taiwan_drug_users()).fit()
    boot = pickle.loads(pickle.dumps(results.bootstrap(500, rng=1)))
    men = boot.draws[["1999:Male", "2000:Male"]].sum(axis=1)
    found = boot.get_population(method="percentile", by="sex")
    assert found.loc["Male", "std_err"] == pytest.approx(men.std())
    assert found.loc["Male", "upper"] == pytest.approx(men.quantile(0.975, "higher"))
    assert found["estimate"].equals(results.get_population(by="sex")["estimate"])
    asked = results.bootstrap(500, rng=1, by="sex")
    assert asked.draws.equals(boot.get_draws("sex")) and list(asked.get_draws("year")) == [
        "1999",
        "2000",
        "Total",
    ]
    with pytest.raises(cr.DataError, match="not a factor"):
        results.bootstrap(by="age")
    with pytest.raises(cr.DataError, match="Pass by= to bootstrap"):
        FITS["huggins"]().bootstrap(2, rng=0).get_population(by="sex")


def bootstrap_of(draws):
    analysis = FITS["chapman"]().analysis
    plan = analysis.bootstrap_plan(None)
    return BootstrapResults(Replicated.of_plan(draws, plan, analysis.evidence, "log"))


@pytest.mark.parametrize(("infinite", "unbounded"), [(25, False), (26, True)])
def test_there_is_no_upper_limit_once_over_half_of_alpha_is_infinite(infinite, unbounded):
    draws = np.linspace(250, 450, 1000)[:, None]
    draws[:infinite] = np.inf
    with pytest.warns(cr.IdentifiabilityWarning, match=f"{infinite} are infinite"):
        boot = bootstrap_of(draws)
    assert np.isinf(limits(boot)[1]) == unbounded


def test_an_undefined_replicate_counts_against_both_limits():
    draws = np.arange(1000.0, 2000)[:, None]
    draws[500:510] = np.nan
    with pytest.warns(cr.IdentifiabilityWarning, match="10 undefined"):
        boot = bootstrap_of(draws)
    assert limits(boot, method="percentile") == [1014, 1985]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*multi-threaded:DeprecationWarning")
def test_a_backend_that_cannot_stream():
    results = FITS["mt"]()
    with joblib.parallel_config("multiprocessing"):
        found = results.bootstrap(30_000, rng=1, n_jobs=2)
    assert found.draws.equals(results.bootstrap(30_000, rng=1).draws)


def test_the_spread_of_the_finite_draws():
    draws = np.array([[1.0], [np.inf], [4], [9]])
    assert finite_spread(draws) == pytest.approx([np.std([1, 4, 9], ddof=1)])
