import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats.proportion import proportion_confint

import capturerecap as cr
import capturerecap.formula.api as crf
from tests.helpers import limits, ours_allowed, quietly
from tests.inventories import multiplier_coverage


def multiplier(used, weights=1.0, clients=200, **design):
    sample = pd.DataFrame({"used": used, "w": weights, "site": np.arange(len(used)) % 10})
    census = pd.DataFrame({"count": [clients]})
    return quietly(crf.pes("used ~ 1", sample, design=cr.Design("w", **design), census=census))


def inverted(share, size, df):
    alpha = 2 * stats.norm.sf(stats.t.ppf(0.975, df))
    return 200 / np.array(proportion_confint(share * size, size, alpha, "wilson"))[::-1]


def test_few_clients_in_a_weighted_sample():
    rng = np.random.default_rng(2)
    used, weights = rng.random(250) < 0.02, 1 / rng.lognormal(2, 0.8, 250)
    results = multiplier(used, weights)
    assert not any("symmetric" in note for note in results.notes)
    share = np.average(used, weights=weights)
    variance = (share * results.bse.item() / results.params.item()) ** 2
    size = min(share * (1 - share) / variance, weights.sum() ** 2 / (weights**2).sum())
    assert limits(results) == pytest.approx(inverted(share, size, 249))
    assert limits(results, method="t")[0] < 200 < limits(results)[0]
    assert limits(pickle.loads(pickle.dumps(results))) == limits(results, method="wilson")
    with ours_allowed():
        assert limits(results.bootstrap(200, rng=0))[0] >= 200


@pytest.mark.parametrize(("design", "size"), [({}, 300), ({"clusters": "site"}, 10)])
def test_with_nobody_or_everybody_matched_the_clusters_are_the_sample(design, size):
    lower, upper = limits(multiplier(np.zeros(300), **design))
    with np.errstate(divide="ignore"):
        assert lower == pytest.approx(inverted(0, size, size - 1)[0]) and upper == np.inf
    assert limits(multiplier(np.ones(300), **design)) == pytest.approx(inverted(1, size, size - 1))


@pytest.mark.sweep
@pytest.mark.simulation
def test_it_covers():
    assert 0.93 <= multiplier_coverage(400, 7)[0] <= 0.985
