import numpy as np
import pytest
from scipy import signal

from capturerecap.numerics.chains import effective_size, r_hat

NOISE = np.random.default_rng(0).normal(size=(8, 5000))


@pytest.mark.parametrize("rho", [0, 0.5, 0.9])
def test_an_autoregression_has_its_known_effective_size(rho):
    draws = signal.lfilter([1], [1, -rho], NOISE)
    assert effective_size(np.exp(draws)) == pytest.approx(
        NOISE.size * (1 - rho) / (1 + rho), rel=0.1
    )
    assert r_hat(draws) < 1.01


def test_a_chain_with_another_centre_or_spread_or_a_drift_is_noticed():
    odd = np.arange(8)[:, None] == 0
    for draws in (NOISE + 2 * odd, NOISE * (1 + 5 * odd), NOISE + np.linspace(0, 2, 5000)):
        assert r_hat(draws) > 1.05
