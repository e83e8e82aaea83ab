import pickle

import numpy as np
import pytest
from matplotlib import pyplot
from scipy import special, stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import capturerecap as cr
from capturerecap import simulation as sim
from capturerecap.models.many_lists.latent_class.likelihood import LogPosterior
from capturerecap.models.many_lists.latent_class.sampler import Chains, advance
from tests.helpers import histories, numerical_jacobian, public_table, quietly

TABLE = sim.latent_class([300, 200], [0.7, 0.3], [[0.3] * 3, [0.7] * 3]).table(0)
short = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ConvergenceWarning")


def test_the_gradient():
    target = LogPosterior(TABLE.indicators, TABLE.counts[:1].T, 3)
    at, alpha = np.random.default_rng(0).normal(size=11), np.array([0.7])
    expected = numerical_jacobian(lambda x: target.log_density(x[:, None], alpha), at)
    assert target.gradient(at[:, None], alpha).ravel() == pytest.approx(
        np.ravel(expected), rel=1e-5
    )


@pytest.mark.slow
def test_one_class_matches_quadrature():
    table = histories([3, 6, 5, 20, 4, 15, 12])
    sizes, in_lists = np.arange(65, 3000), table.counts[0] @ table.indicators
    log_mass = special.gammaln(sizes) - special.gammaln(sizes - 64)
    log_mass += special.betaln(in_lists + 1, sizes[:, None] - in_lists + 1).sum(1)
    exact = sizes[np.searchsorted(special.softmax(log_mass).cumsum(), [0.025, 0.5, 0.975])]
    found = cr.LatentClass(table, classes=1).fit(rng=0, draws=400).quantiles().iloc[0]
    assert found.tolist() == pytest.approx(exact, rel=0.02)


@pytest.mark.sweep
@pytest.mark.simulation
def test_simulation_based_calibration():
    """Under the prior 1/N, fixing the number seen leaves the other priors as they are."""
    rng, ranks, seen = np.random.default_rng(0), [], 25
    for _ in range(150):
        first, chances = rng.beta(1, max(rng.gamma(0.25, 4), 1e-9)), rng.random((2, 3))
        cells = np.where(TABLE.indicators[:, None], chances, 1 - chances).prod(-1) @ [
            first,
            1 - first,
        ]
        unseen = rng.negative_binomial(seen, cells.sum())
        target = LogPosterior(
            TABLE.indicators, 1.0 * rng.multinomial(seen, cells / cells.sum(), 1).T, 2
        )
        draws = advance(target, Chains.start(target, 19, rng), 25, tune=False)[1][:, -1]
        ranks.append((draws < unseen).sum() + rng.integers((draws == unseen).sum() + 1))
    assert stats.chisquare(np.bincount(np.array(ranks) // 4, minlength=5)).pvalue > 0.01


@pytest.mark.sweep
@short
def test_results_depend_on_the_seed_alone_and_are_saved_whole():
    model, settings = cr.LatentClass(TABLE, classes=3), {"chains": 33, "draws": 10}
    results = model.fit(rng=1, **settings)
    assert results.draws.equals(model.fit(rng=1, n_jobs=2, **settings).draws)
    assert results.draws.index.levshape == (33, 10) and results.draws.index.names == [
        "chain",
        "draw",
    ]
    loaded = pickle.loads(pickle.dumps(results))
    assert str(loaded.summary()) == str(results.summary()) and "posterior median" in str(
        loaded.summary()
    )
    total = results.draws["0"] + results.draws["1"]
    assert results.population["estimate"].iloc[-1] == np.quantile(total, 0.5, method="inverted_cdf")
    other = model.fit(rng=2, chains=2, draws=10)
    assert (
        cr.pool([results, other])["estimate"].iloc[-1]
        == cr.compare({1: results, 2: other})["estimate"].iloc[[2, 5]].mean()
    )
    for plot in (cr.graphics.plot_trace, cr.graphics.plot_distribution, cr.graphics.plot_forest):
        assert plot(results).axes[0].lines
    pyplot.close("all")
    for use in (lambda: results.aic, results.bootstrap, results.profile, results.predict):
        with pytest.raises(NotImplementedError, match="no meaning for a posterior"):
            use()


@pytest.mark.sweep
def test_a_short_run_warns_and_a_default_one_runs_until_it_need_not():
    model = cr.LatentClass(histories(TABLE.counts[0]), classes=2)
    with pytest.warns(ConvergenceWarning, match="R-hat is .* Raise draws="):
        assert not model.fit(rng=0, chains=2, draws=20).converged
    found = model.fit(rng=0).diagnostics.iloc[0]
    assert found["r_hat"] <= 1.05 and found["ess"] >= 1000


@pytest.mark.sweep
def test_a_default_run_keeps_what_a_run_of_that_length_keeps():
    model = cr.LatentClass(histories(TABLE.counts[0]), classes=2)
    default = model.fit(rng=0).draws
    assert default.equals(model.fit(rng=0, draws=default.index.levshape[1]).draws)


@pytest.mark.sweep
def test_chains_that_linger_in_a_minor_mode_leave_the_lower_limit_alone(public):
    """In 384,000 draws the mode near 12,000 holds 0.1%, and the lower limit is 15,640."""
    model = cr.LatentClass(public_table(public, "uk_slavery_5"))
    lower = [model.fit(rng=seed).population["lower"].iloc[-1] for seed in range(3)]
    assert lower == pytest.approx([15_640] * 3, rel=0.04)


@pytest.mark.sweep
def test_against_lcmcr(public):
    found = cr.LatentClass(public_table(public, "hiv_rome")).fit(rng=0).quantiles().iloc[0].tolist()
    assert found == pytest.approx([9364, 10_935, 13_073], rel=0.03) and found[1] == pytest.approx(
        10_935, rel=0.01
    )


def test_bad_input():
    with pytest.raises(cr.DataError, match="Two lists cannot"):
        cr.LatentClass([1, 2, 3])
    with pytest.raises(cr.DataError, match="needs whole counts"):
        cr.LatentClass(TABLE.with_counts(TABLE.counts + 0.5))
    with pytest.raises(cr.DataError, match="Use fewer classes"):
        cr.LatentClass(TABLE, classes=10**5)
    with pytest.raises(ValueError, match="times draws are over"):
        cr.LatentClass(TABLE).fit(draws=10**12)
    with pytest.raises(ValueError, match="a row for each of the shares"):
        sim.latent_class(100, [1], [0.5, 0.5])
    with pytest.raises(TypeError, match="Only a sampler has a trace"):
        cr.graphics.plot_trace(cr.Mt([5, 6, 7]).fit())


@pytest.mark.sweep
def test_strata_that_are_sampled_together_each_get_their_own_posterior():
    counts = [[3, 6, 5, 20, 4, 15, 12], [0] * 7, [300, 0, 500, 900, 400, 1500, 1200]]
    found = quietly(cr.LatentClass(histories(counts), classes=1), rng=0, draws=200).quantiles()
    for k in (0, 2):
        sizes, in_lists = np.arange(sum(counts[k]), 20_000), counts[k] @ TABLE.indicators
        log_mass = special.gammaln(sizes) - special.gammaln(sizes - sizes[0] + 1)
        log_mass += special.betaln(in_lists + 1, sizes[:, None] - in_lists + 1).sum(1)
        exact = sizes[np.searchsorted(special.softmax(log_mass).cumsum(), [0.025, 0.5, 0.975])]
        assert found.iloc[k].tolist() == pytest.approx(exact, rel=0.03)
