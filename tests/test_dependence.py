import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import capturerecap as cr
from capturerecap import dependence
from capturerecap import simulation as sim

DRAWS = 200_000


def draw(scenario, count=DRAWS):
    return np.moveaxis(scenario.draw_counts(np.random.default_rng(0), count), -1, 0)


def simulated_covariation(scenario, count=DRAWS):
    x11, x10, x01 = draw(scenario, count).mean((1, 2))
    return scenario.N.sum() * x11 / ((x11 + x10) * (x11 + x01)) - 1


@given(*[st.floats(0.02, 0.98)] * 3)
def test_conversions_agree_from_every_side(p1, p, c):
    measures = dependence.convert(p1=p1, p=p, alpha=c - p)
    for name, value in measures._asdict().items():
        assert dependence.convert(p1=p1, p=p, **{name: value}) == pytest.approx(measures, abs=1e-9)


@pytest.mark.parametrize("alpha", [0.3, -0.3])
def test_conversions_match_a_simulation(alpha):
    scenario = sim.bbm(1000, 0.6, 0.5, alpha)
    x11, x10, x01 = draw(scenario).mean((1, 2))
    x00 = 1000 - x11 - x10 - x01
    c, p = x11 / (x11 + x10), x01 / (x01 + x00)
    found = dependence.convert(p1=0.6, p=0.35 + max(-alpha, 0), alpha=alpha)
    assert found == pytest.approx(
        (c - p, c / p, x11 * x00 / (x10 * x01), simulated_covariation(scenario)), rel=3e-3
    )


@pytest.mark.slow
def test_covariation_and_its_bias_match_simulations():
    chances = np.array([[1 / 2, 1 / 2], [1 / 3, 1 / 4]])
    cases = [
        (sim.mtb(2000, 0.3, 0.3, 2), dependence.behavioral_covariation(0.3, 2)),
        (
            sim.heterogeneous(np.repeat(chances, [500, 1500], 0)),
            dependence.heterogeneous_covariation(*chances.T, weights=[1, 3]),
        ),
        (
            sim.heterogeneous(np.repeat(chances[:, [1, 1]], 1000, 0)),
            dependence.heterogeneous_covariation(chances[:, 1]),
        ),
        (
            sim.heterogeneous(lambda rng, n: rng.random((n, 1)) * [1, -1] + [0, 1], 2000),
            dependence.random_effects_covariation(0.5, 0.5, -1 / 12),
        ),
    ]
    for scenario, covariation in cases:
        assert covariation == pytest.approx(simulated_covariation(scenario, 2000), abs=0.004)
        x11, x10, x01 = draw(scenario, 2000)
        mean = np.mean((x11 + x10) * (x11 + x01) / x11)
        for bias in (
            dependence.correlation_bias(covariation, N=2000),
            dependence.correlation_bias(covariation, estimate=mean),
        ):
            assert bias == pytest.approx(mean - 2000, abs=12)


@pytest.mark.parametrize("phi", [0.8, 1, 2])
def test_petersen_under_mtb(phi):
    p = 0.65 / (0.5 + 0.5 * phi)
    x11, x10, x01 = draw(sim.mtb(500, 0.5, p, phi))
    sizes, moments = (x11 + x10) * (x11 + x01) / x11, dependence.petersen_moments(500, 0.5, p, phi)
    assert moments.mean == pytest.approx(sizes.mean(), abs=0.15) and moments.bias == pytest.approx(
        moments.mean - 500
    )
    assert moments.variance == pytest.approx(sizes.var(), rel=0.025)
    assert phi != 2 or moments.variance == pytest.approx(122.6, abs=0.05)


def test_model_ones_moment_estimate():
    x11, x10, x01 = draw(sim.bbm([1200, 1000], 0.6, 0.8, [0.4, 0]))
    sizes = (x11 + x10)[:, 0] * (1 + x01 / x11)[:, 1]
    moments = dependence.model_one_moments(1200, 1000, 0.6, 0.8)
    assert moments.mean == pytest.approx(sizes.mean(), abs=0.3)
    assert moments.variance == pytest.approx(sizes.var(), rel=0.015)
    assert moments.variance**0.5 == pytest.approx(44.7, abs=0.05)


def test_hypergeometric_errors():
    exact = dependence.hypergeometric_errors(250, 100, 100)
    np.testing.assert_allclose(
        exact[["mean", "rmse"]], [[252.3, 24.8], [250, 23.9], [248.5, 23.7], [193.8, 60]], atol=0.05
    )
    assert dependence.hypergeometric_errors(500, 100, 200)["rmse"][:3].tolist() == pytest.approx(
        [57.8, 55.4, 55.0], abs=0.05
    )
    counts = sim.hypergeometric(250, 20, 25).draw_counts(np.random.default_rng(0), DRAWS)
    counts = counts[counts[:, 0, 0] > 0]
    for name, row in dependence.hypergeometric_errors(250, 20, 25).iterrows():
        sizes = getattr(cr, name)([1, 1, 1]).analyze().estimator.sizes(counts)
        assert [row["mean"], row["rmse"]] == pytest.approx(
            [sizes.mean(), np.sqrt(np.mean((sizes - 250) ** 2))], rel=0.005
        )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: dependence.convert(p1=0.5, p=0.5), "exactly one"),
        (lambda: dependence.convert(p1=0.5, p=0.6, phi=2), "impossible"),
        (lambda: dependence.convert(p1=[0.5, 1.2], p=0.6, phi=1), "p1 must be"),
        (lambda: dependence.heterogeneous_covariation([0, 0]), "chance above 0"),
        (lambda: dependence.correlation_bias(0.1), "exactly one"),
        (lambda: dependence.hypergeometric_errors(10, 20, 5), "cannot exceed"),
    ],
)
def test_errors(call, message):
    with pytest.raises(ValueError, match=message):
        call()
