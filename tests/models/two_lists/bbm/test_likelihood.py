import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import capturerecap as cr
from capturerecap.models.two_lists.bbm import likelihood
from capturerecap.numerics.factorial import FORMS
from tests import oracles
from tests.helpers import CHILD_DEATHS, VOLES

chance, signed = st.floats(0.01, 0.99), st.floats(-0.99, 0.99)


@given(
    st.tuples(*[st.integers(0, 500)] * 3),
    st.floats(1, 3000),
    chance,
    chance,
    signed,
    st.sampled_from(FORMS),
)
def test_it_equals_the_plain_sum_of_logs(cells, unseen, p1, p2, alpha, form):
    counts, theta = np.array([cells], dtype=float), np.array([[sum(cells) + unseen, p1, p2, alpha]])
    with np.errstate(all="ignore"):
        found = likelihood.loglike(counts, *theta.T, form)
    rest = (1 - abs(alpha)) * p2
    c, p = rest + max(alpha, 0), rest + max(-alpha, 0)
    expected = oracles.two_list_loglike([cells], theta[:, 0], p1, c, p, form)
    assert found == pytest.approx(expected, rel=1e-10, abs=1e-9)


def test_it_is_the_multinomial_law_of_the_papers_construction():
    rng = np.random.default_rng(0)
    first, second, dependent = rng.random((3, 10**6)) < [[0.6], [0.3], [0.4]]
    for alpha, copied in ((0.4, first), (-0.4, ~first)):
        drawn = np.bincount(2 * ~first + ~np.where(dependent, copied, second)) / 10**6
        chances = likelihood.cell_probabilities(0.6, 0.3, alpha)
        assert chances == pytest.approx(drawn, abs=0.002)
        found = likelihood.loglike(
            np.array([[30.0, 20, 10]]), np.array([90.0]), 0.6, 0.3, alpha, "exact"
        )
        assert found == pytest.approx(stats.multinomial.logpmf([30, 20, 10, 30], 90, chances))


@pytest.mark.parametrize("scale", [1, 10**8])
def test_the_model_keeps_its_digits_at_any_size(scale):
    results = cr.BBM(CHILD_DEATHS.counts * scale, independent=1).fit()
    assert results.model.loglike(results.params) == pytest.approx(results.llf, abs=1e-9)


@pytest.mark.parametrize("options", [{"independent": "Female"}, {"dependence": "common"}])
def test_a_default_fit_runs_the_papers_equations(options, monkeypatch):
    right, paper = cr.BBM(VOLES, **options).fit(), likelihood.cell_probabilities
    monkeypatch.setattr(likelihood, "cell_probabilities", lambda *x: paper(*x) * [0.99, 1, 1, 1])
    wrong = cr.BBM(VOLES, **options).fit()
    np.testing.assert_allclose(wrong.fittedvalues, right.fittedvalues * [0.99, 1, 1])
    assert wrong.llf != pytest.approx(right.llf, abs=1e-4)
