import numpy as np
import pytest

from capturerecap.numerics.newton import newton_maximize

PEAKS = np.array([[0.3], [5.0], [-40.0]])


def loglike(rows, params):
    return -np.sqrt(1 + (params - PEAKS[rows]) ** 2)[:, 0]


def newton_step(rows, params):
    """A full step takes x to -x^3, so without halving the search diverges from |x| > 1."""
    x = params - PEAKS[rows]
    step = -x * (1 + x * x)
    return step, np.abs(step[:, 0])


def test_halving_brings_each_problem_to_its_own_maximum():
    params, converged = newton_maximize(loglike, newton_step, np.zeros((3, 1)), 100, 1e-6)
    assert converged.all() and params == pytest.approx(PEAKS, abs=1e-9)


def test_only_the_problems_that_run_out_of_steps_are_unconverged():
    converged = newton_maximize(loglike, newton_step, np.zeros((3, 1)), 4, 1e-3)[1]
    assert converged.tolist() == [True, False, False]


def test_a_search_that_cannot_go_uphill_stops_unconverged():
    calls = []

    def downhill(rows, params):
        calls.append(rows)
        return -1e6 * np.ones((1, 1)), np.array([1e6])

    assert not newton_maximize(loglike, downhill, np.zeros((1, 1)), 100, 1e-6)[1].any()
    assert len(calls) == 1
