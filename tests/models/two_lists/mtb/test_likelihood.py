import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import capturerecap as cr
from capturerecap.models.two_lists.mtb import likelihood
from capturerecap.numerics.factorial import FORMS
from tests import oracles
from tests.helpers import quietly

chance = st.floats(0.01, 0.99)


@given(
    st.tuples(*[st.integers(0, 500)] * 3),
    st.floats(1, 3000),
    chance,
    chance,
    chance,
    st.sampled_from(FORMS),
)
def test_it_equals_the_plain_sum_of_logs(cells, unseen, p1, p, c, form):
    counts, theta = np.array([cells], dtype=float), np.array([[sum(cells) + unseen, p1, p, c / p]])
    with np.errstate(all="ignore"):
        found = likelihood.loglike(counts, *theta.T, form)
    expected = oracles.two_list_loglike([cells], theta[:, 0], p1, c, p, form)
    assert found == pytest.approx(expected, rel=1e-10, abs=1e-9)


def test_a_chance_of_recapture_above_one_is_impossible():
    assert cr.Mtb([30, 153, 8]).loglike([250, 0.7, 0.6, 2]) == -np.inf


def test_a_default_fit_runs_the_papers_equations(monkeypatch):
    right, paper = quietly(cr.Mtb([192, 132, 24])), likelihood.cell_probabilities
    monkeypatch.setattr(likelihood, "cell_probabilities", lambda *x: paper(*x)[..., [1, 0, 2, 3]])
    assert quietly(cr.Mtb([192, 132, 24])).llf < right.llf - 10
