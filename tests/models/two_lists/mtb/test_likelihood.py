import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import capturerecap as cr
from capturerecap.models.two_lists.likelihood import mtb_link, stable_loglike
from capturerecap.models.two_lists.mtb import likelihood
from capturerecap.numerics.factorial import FORMS

chance = st.floats(0.01, 0.99)


@given(
    st.tuples(*[st.integers(0, 500)] * 3),
    st.floats(1, 3000),
    chance,
    chance,
    chance,
    st.sampled_from(FORMS),
)
def test_the_papers_form_equals_the_stable_one(cells, unseen, p1, p, c, form):
    counts, theta = np.array([cells], dtype=float), np.array([[sum(cells) + unseen, p1, p, c / p]])
    with np.errstate(all="ignore"):
        stable = stable_loglike(counts, mtb_link(theta)[0], form)
    assert likelihood.loglike(counts, *theta.T, form) == pytest.approx(stable, rel=1e-10, abs=1e-9)


def test_a_chance_of_recapture_above_one_is_impossible():
    assert cr.Mtb([30, 153, 8]).loglike([250, 0.7, 0.6, 2]) == -np.inf
