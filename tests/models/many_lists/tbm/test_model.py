import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special

import capturerecap as cr
from capturerecap import simulation as sim
from capturerecap.models.many_lists.tbm.likelihood import KINDS, cell_probabilities
from capturerecap.models.many_lists.tbm.maximum import exact_fits
from tests.helpers import (
    assert_derivatives_match,
    assert_sound,
    histories,
    limits,
    ours_allowed,
    public_table,
    quietly,
)
from tests.studies import tbm_coverage

EXACT, TWO_SOLUTIONS = [120, 56, 84, 140, 90, 54, 156], [112, 108, 76, 104, 114, 156, 108]


def by_hand(p, alphas):
    (p1, p2, p3), (q1, q2, q3), (a1, a2, a3, a4), a = p, 1 - p, alphas, 1 - sum(alphas)
    return np.array(
        [
            p1 * (a * p2 * p3 + a1 * p3 + (a2 + a3) * p2 + a4),
            p1 * q3 * (a * p2 + a1),
            p1 * q2 * (a * p3 + a3),
            p1 * q2 * (a * q3 + a2),
            q1 * p2 * (a * p3 + a2),
            q1 * p2 * (a * q3 + a3),
            q1 * p3 * (a * q2 + a1),
            q1 * (a * q2 * q3 + a1 * q3 + (a2 + a3) * q2 + a4),
        ]
    )


def test_the_cells_are_the_papers():
    p, alphas = np.array([0.3, 0.6, 0.8]), np.array([0.05, 0.1, 0.15, 0.2])
    assert cell_probabilities(p, alphas, KINDS[0]) == pytest.approx(by_hand(p, alphas))


@pytest.mark.sweep
@pytest.mark.parametrize("form", ["stirling", "exact"])
def test_an_exact_fit_its_derivatives_and_an_optimiser(form):
    model = cr.TBM(histories(EXACT), log_factorial=form)
    results = model.fit()
    assert results.params.tolist() == pytest.approx(
        [1000, 0.4, 0.3, 0.5, 0.1, 0.2, 0.1], rel=1e-7 if form == "stirling" else 0.03
    )
    assert model.loglike(results.params) == pytest.approx(results.llf)
    assert_derivatives_match(model, results.params.to_numpy() * 1.01)
    assert model.fit("bfgs").params.to_numpy() == pytest.approx(results.params, rel=2e-3)
    assert (
        results.llf - results.profile(limits(results, method="profile"))
    ).tolist() == pytest.approx([1.92073] * 2, abs=1e-4)
    assert "order of the lists is itself an assumption" in " ".join(str(results.summary()).split())


@pytest.mark.sweep
@pytest.mark.parametrize("seed", range(8))
def test_no_optimiser_finds_a_higher_likelihood(seed):
    rng, model = np.random.default_rng(seed), 1 + seed % 2
    counts = rng.integers(3, 200, 7)

    def deviance(x):
        alphas = np.insert(x[4:], 2 if model == 1 else 3, 0)
        return (
            2
            * special.kl_div(
                counts, 1000 * x[3:].sum() * by_hand(x[:3], alphas / x[3:].sum())[:7] + 1e-12
            ).sum()
        )

    bounds = [(1e-6, 1 - 1e-6)] * 3 + [(1e-9, None)] * 4
    best = min(
        optimize.minimize(deviance, rng.uniform(0.05, 0.9, 7), bounds=bounds).fun for _ in range(12)
    )
    assert quietly(cr.TBM(histories(counts), model=model)).deviance <= best + 1e-5


def test_a_second_solution_is_named_and_spanned():
    with pytest.warns(cr.IdentifiabilityWarning, match="1,385.6 as well as 1,000.0"):
        results = cr.TBM(histories(TWO_SOLUTIONS), model=2).fit()
    lower, upper = limits(results)
    assert lower < 1000 and upper > 1385.632


def test_negative_dependence_rejects_the_model():
    with pytest.warns(cr.AssumptionWarning, match="The data reject this model"):
        cr.TBM(histories([20, 10, 200, 300, 200, 300, 100])).fit()


@pytest.mark.slow
@pytest.mark.parametrize("size", [1e4, 1e5, 1e6, 1e8])
def test_bounds_are_the_ends_of_the_curve_of_exact_fits(size):
    counts = (size * by_hand(np.array([0.4, 0.5, 0.3]), [0.05, 0.1, 0.15, 0.05])[:7]).round()
    shares, odds = exact_fits(counts[None], np.linspace(1e-4, 1 - 1e-4, 200_000))
    sizes = counts[:4].sum() / special.expit(odds[(shares >= 0).all(-1), 0])
    with ours_allowed():
        found = cr.TBM(histories(counts)).fit().bounds().iloc[0]
    assert found["lower"] < found["least"] < size < found["greatest"] <= found["upper"]
    assert found["least"] == pytest.approx(sizes.min(), rel=1e-4)
    assert found["greatest"] > 0.999 * sizes.max()


def test_bounds_with_no_upper_limit_warn():
    with ours_allowed(), pytest.warns(cr.IdentifiabilityWarning, match="With all four alphas"):
        quietly(cr.TBM(histories([12, 60, 27, 230, 3, 49, 247]))).bounds()


@pytest.mark.sweep
@settings(max_examples=15)
@given(
    st.lists(st.sampled_from([0, 0, 1, 7, 300]), min_size=7, max_size=7).filter(any),
    st.sampled_from([1, 2]),
)
def test_any_counts_give_a_sound_table(counts, model):
    assert_sound(quietly(cr.TBM(histories([counts, EXACT]), model=model)))


@pytest.mark.parametrize("name", ["wtc", "gaza", "spina_bifida_ny"])
@pytest.mark.parametrize("model", [1, 2])
def test_against_an_independent_optimiser(public, name, model):
    expected = public.reference("own_tbm")["data"][name][f"TBM-{model}"]
    results = quietly(cr.TBM(public_table(public, name), model=model))
    found = [
        results.params["N"],
        results.bse["N"],
        *limits(results, method="profile"),
        results.deviance,
    ]
    assert found == pytest.approx(
        [expected["N"], expected["std_err"], *expected["profile_95"], expected["deviance"]],
        rel=1e-5,
        abs=1e-5,
    )


@pytest.mark.sweep
@pytest.mark.parametrize("name", ["Model 1", "Model 2, one alpha"])
def test_intervals_cover(name):
    assert tbm_coverage(name, [1000, 1000], 100).min() >= 0.93


def test_bad_input():
    with pytest.raises(cr.DataError, match="TBM is for three lists"):
        cr.TBM([1, 2, 3])
    with pytest.raises(ValueError, match="add up to at most 1"):
        sim.tbm(100, 0.5, 0.5, 0.5, 0.6, 0.6)
    with pytest.raises(ValueError, match="one stratum at a time"):
        cr.TBM(histories([EXACT, EXACT])).fit().profile()
