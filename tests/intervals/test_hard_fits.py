"""Fits at the edge of what the data can tell: each gives a real limit, and says what to do."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special

import capturerecap as cr
import capturerecap.formula.api as crf
from capturerecap import simulation as sim
from tests.helpers import histories, limits, quietly
from tests.studies import SPARSE_TABLES, rejection_rate

REGISTER = pd.DataFrame({"y": [1, 2, 3, 4, 8], "n": [200, 30, 10, 5, 3]})


def summary_text(results):
    return " ".join(str(results.summary()).split())


@pytest.mark.parametrize("model", [cr.Mt, cr.Chapman])
def test_a_stray_record_is_named_with_the_total_of_the_rest(model):
    rest = model([500, 300, 300]).fit().population.iloc[-1]
    with pytest.warns(cr.IdentifiabilityWarning, match="merge '1' with a similar") as caught:
        model([[500, 300, 300], [0, 1, 0]]).fit()
    assert f"The other strata hold {rest['estimate']:.1f}" in str(caught[0].message)


def test_an_unbounded_negative_binomial_has_the_profiles_lower_limit():
    with pytest.warns(cr.IdentifiabilityWarning):
        results = crf.zero_truncated("y ~ 1", REGISTER, freq_weights="n", family="negbin").fit()
    y, n = REGISTER["y"].to_numpy(), REGISTER["n"].to_numpy()

    def profile(size):
        """The conditional likelihood, among the parameters that give this Horvitz-Thompson N."""
        missed = 1 - n.sum() / size

        def loss(log_shape):
            shape = np.exp(log_shape)
            log_q = np.log(-np.expm1(np.log(missed) / shape))
            ways = special.gammaln(y + shape) - special.gammaln(shape)
            return -n @ (ways + y * log_q + np.log(missed / (1 - missed)))

        return -optimize.minimize_scalar(loss, bounds=(-14, 3), method="bounded").fun

    best = profile(1e7)
    lowest = optimize.brentq(
        lambda size: 2 * (best - profile(size)) - special.chdtri(1, 0.05), 500, 1e5
    )
    assert limits(results) == pytest.approx([lowest, np.inf], rel=0.02)


def test_a_jackknife_that_finds_nobody_missed_has_an_upper_limit():
    rows = pd.DataFrame({"a": [1, 0], "b": [0, 1], "c": [0, 1], "n": [5, 50]})
    results = quietly(crf.jackknife("a + b + c ~ 1", rows, freq_weights="n"))
    assert limits(results)[0] == 55 < limits(results)[1] < 70
    assert limits(results, method="log")[1] < 70


def test_a_standard_error_of_zero_is_explained():
    assert "standard error of 0 means nothing" in summary_text(quietly(cr.Chapman([1, 89, 0])))
    assert "means nothing" not in summary_text(cr.Chapman([30, 20, 20]).fit())


def test_shared_terms_have_a_profile_interval():
    counts = np.array([[30, 20, 24, 60, 25, 50, 45], [12, 14, 9, 31, 11, 22, 26]])
    results = quietly(cr.LogLinear(histories(counts), shared=True))
    flags = results.model.table.indicators

    def loglike(sizes):
        p = (counts @ flags).sum(0) / sizes.sum()
        unseen = sizes - counts.sum(1)
        lists = (counts @ flags).sum(0) @ np.log(p / (1 - p)) + sizes.sum() * np.log1p(-p).sum()
        return (sizes * np.log(sizes) - unseen * np.log(unseen)).sum() + lists

    def profile(first):
        loss = lambda second: -loglike(np.array([first, second]))  # noqa: E731
        return -optimize.minimize_scalar(loss, bounds=(126, 400), method="bounded").fun

    estimate = results.params.iloc[0]
    for limit in limits(results, "0", method="profile"):
        assert 2 * (profile(estimate) - profile(limit)) == pytest.approx(3.8415, abs=0.01)


DEPENDENT = sim.latent_class(5000, [0.7, 0.3], [[0.1] * 3, [0.6] * 3]).table(rng=1)


@pytest.mark.parametrize(
    ("model", "method"),
    [
        (cr.LogLinear(DEPENDENT), "mle"),
        (cr.LogLinear(DEPENDENT), "corrected"),
        (cr.LogLinear(DEPENDENT, shared=True), "mle"),
        (cr.Huggins(DEPENDENT), None),
        (cr.SampleCoverage(DEPENDENT), "independent"),
    ],
)
def test_independence_is_rejected_with_its_deviance(model, method):
    deviance = quietly(cr.LogLinear(DEPENDENT)).deviance
    with pytest.warns(cr.AssumptionWarning, match=f"reject this model .deviance {deviance:.1f}"):
        model.fit(method)


@pytest.mark.sweep
@pytest.mark.simulation
@pytest.mark.parametrize("name", list(SPARSE_TABLES)[1:4])
def test_the_test_of_fit_holds_its_level_on_sparse_tables(name):
    assert rejection_rate(name, cr.LogLinear, 100) <= 0.03
