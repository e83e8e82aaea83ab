import math

import mpmath
import numpy as np
import pytest

import capturerecap as cr
from capturerecap.numerics.factorial import correction, remainder
from tests.oracles import log_factorial

SIZES = [1e-3, 0.5, 1, 7, 15.9, 16, 100, 1e5, 1e10]


@pytest.fixture(autouse=True)
def sixty_digits():
    with mpmath.workdps(60):
        yield


@pytest.mark.parametrize("order", [0, 1, 2])
def test_corrections_match_high_precision(order):
    def exact(n):
        return mpmath.loggamma(n + 1) - n * mpmath.log(n) + n

    def rest(n):
        return exact(n) - mpmath.log(2 * mpmath.pi * n) / 2

    found = correction(np.array(SIZES), "exact", order), remainder(np.array(SIZES), order)
    for values, function in zip(found, (exact, rest), strict=True):
        expected = [float(mpmath.diff(function, mpmath.mpf(n), order)) for n in SIZES]
        np.testing.assert_allclose(values, expected, rtol=1e-9)


def test_loglike_keeps_its_digits_at_census_size():
    cells, size, p1, p2 = (3 * 10**9, 2 * 10**9, 3 * 10**9 + 50_000), 1e10 + 7, 0.5, 0.6
    chances = [
        mpmath.mpf(a) * b for a in (p1, 1 - p1) for b in (mpmath.mpf(p2), 1 - mpmath.mpf(p2))
    ]
    terms = zip([*cells, size - sum(cells)], chances, strict=True)
    expected = mpmath.loggamma(size + 1) + sum(
        x * mpmath.log(p) - mpmath.loggamma(x + 1) for x, p in terms
    )
    found = cr.Mt(cr.Table(*cells), log_factorial="exact").loglike([size, p1, p2])
    assert found == pytest.approx(float(expected), abs=1e-8)


def test_the_three_forms_are_the_terms_of_stirlings_series():
    n = np.array([1.0, 10, 100])
    exact, three, two = (log_factorial(n, form) for form in ("exact", "stirling3", "stirling"))
    np.testing.assert_allclose(exact, [math.log(math.factorial(k)) for k in (1, 10, 100)])
    np.testing.assert_allclose(two, n * np.log(n) - n)
    np.testing.assert_allclose(exact - three, 1 / (12 * n), rtol=0.03)
