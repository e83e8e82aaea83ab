import pickle

import numpy as np
import pytest
from scipy import signal, special

import capturerecap as cr
from capturerecap.models.many_lists.graphical.likelihood import decomposable_graphs, log_posterior
from tests.helpers import histories, public_table, quietly

COUNTS = np.array([12.0, 40, 18, 134, 20, 95, 110])
# Cliques, then separators.
GRAPHS = {
    "a + b + c": (["a", "b", "c"], []),
    "a:b + c": (["ab", "c"], []),
    "a:c + b": (["ac", "b"], []),
    "a + b:c": (["bc", "a"], []),
    "a:b + a:c": (["ab", "ac"], ["a"]),
    "a:b + b:c": (["ab", "bc"], ["b"]),
    "a:c + b:c": (["ac", "bc"], ["c"]),
}


def brute_force(counts, most=20_000):
    """Return each graph's share of each f0, from Dirichlet-multinomial margins."""
    unseen = np.arange(most)
    full = np.column_stack([np.tile(counts, (most, 1)), unseen]).reshape(most, 2, 2, 2)
    size = counts.sum() + unseen

    def marginal(lists):
        margin = full.sum(tuple(1 + i for i in range(3) if "abc"[i] not in lists)).reshape(most, -1)
        weight = 1 / margin.shape[1]
        return (special.gammaln(margin + weight) - special.gammaln(weight)).sum(
            1
        ) - special.gammaln(size + 1)

    logs = [
        sum(map(marginal, cliques)) - sum(map(marginal, separators))
        for cliques, separators in GRAPHS.values()
    ]
    return special.softmax(logs + special.gammaln(size) - special.gammaln(unseen + 1))


def test_the_number_of_graphs():
    assert [len(decomposable_graphs(lists)[1]) for lists in (3, 4, 5)] == [8, 61, 822]


def test_against_brute_force():
    joint, results = brute_force(COUNTS), cr.Graphical(histories(COUNTS)).fit()
    assert results.graphs["Total"][list(GRAPHS)].tolist() == pytest.approx(joint.sum(1), rel=1e-4)
    expected = 429 + np.searchsorted(joint.sum(0).cumsum(), [0.025, 0.5, 0.975])
    assert results.population[["lower", "estimate", "upper"]].iloc[0].tolist() == expected.tolist()
    assert results.posterior([800, 1000]).tolist() == pytest.approx(
        joint.sum(0)[[371, 571]], rel=1e-5
    )


def test_a_total_is_the_convolution_of_its_strata():
    other = COUNTS[[0, 2, 1, 3, 4, 6, 5]] * 2
    results = pickle.loads(
        pickle.dumps(quietly(cr.Graphical(histories([COUNTS, other, 0 * other]))))
    )
    mass = signal.fftconvolve(brute_force(COUNTS).sum(0), brute_force(other).sum(0))
    expected = 3 * 429 + np.searchsorted(mass.cumsum(), [0.025, 0.5, 0.975])
    assert results.quantiles().iloc[-1].tolist() == pytest.approx(expected, rel=0.005)
    assert "The likeliest graphs" in str(results.summary()) and results.params.iloc[2] == 0
    with pytest.raises(ValueError, match="has no posterior"):
        results.posterior(stratum="2")


def test_an_answer_that_hangs_on_delta():
    with pytest.warns(cr.IdentifiabilityWarning, match="hangs on the prior"):
        cr.Graphical(histories([0, 1, 1, 60, 0, 50, 40])).fit()


@pytest.mark.parametrize(
    "name",
    [
        "hiv_rome",
        "spina_bifida_ny",
        "gaza",
        "uk_slavery_5",
        "western_us_5",
        "wtc",
        "diabetes_casale",
        "congenital_massachusetts",
    ],
)
def test_dgas_quantiles_on_its_own_grid(public, name):
    counts = public_table(public, name).counts[0]
    expected = public.reference("dga")["data"][name][f"delta={1 / (len(counts) + 1)}"]
    unseen = np.arange(expected["missing_grid"][1] + 1.0)
    logs = [
        special.logsumexp(log_posterior(counts, part, expected["delta"], True), 0)
        for part in np.array_split(unseen, 20)
    ]
    found = counts.sum() + np.searchsorted(
        special.softmax(np.concatenate(logs)).cumsum(), [0.025, 0.25, 0.5, 0.75, 0.975]
    )
    assert found.tolist() == list(expected["quantiles"].values())


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("gaza", [52_150, 79_324, 82_398]),
        ("wtc", [13_060, 13_401, 13_766]),
        ("uk_slavery_5", [10_387, 22_990, 33_510]),
    ],
)
def test_without_the_complete_graph(public, name, expected):
    assert (
        quietly(cr.Graphical(public_table(public, name))).quantiles().iloc[0].tolist() == expected
    )


def test_two_lists_are_refused():
    with pytest.raises(cr.DataError, match="takes 3 to 5 lists"):
        cr.Graphical([1, 2, 3])


@pytest.mark.parametrize("scale", [10**2, 10**6])
def test_the_quantiles_are_those_of_a_sum_over_every_size(scale):
    """With hundreds of millions, the posterior is far narrower than the first nodes are apart."""
    counts = scale * np.array([60.0, 60, 90, 90, 140, 140, 210])
    results = cr.Graphical(histories(counts)).fit()
    reach = int(300 * np.sqrt(scale))
    unseen = np.arange(max(210 * scale - reach, 0), 210 * scale + reach, dtype=float)
    mass = special.softmax(special.logsumexp(log_posterior(counts, unseen, 1 / 8, False), 0))
    expected = counts.sum() + unseen[np.searchsorted(mass.cumsum(), [0.5, 0.025, 0.975])]
    found = results.population[["estimate", "lower", "upper"]].iloc[0]
    np.testing.assert_allclose(found, expected, atol=0.03 * np.sqrt(scale), rtol=0)
