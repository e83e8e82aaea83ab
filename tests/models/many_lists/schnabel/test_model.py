import pickle

import numpy as np
import pandas as pd
import pytest

import capturerecap as cr
import capturerecap.formula.api as crf
from capturerecap import simulation as sim
from tests.helpers import limits, quietly

HARE = pd.DataFrame(
    {"M": [0, 16, 40, 49, 58, 64], "n": [16, 28, 20, 26, 23, 32], "m": [0, 4, 11, 17, 17, 28]}
)
FORMULA = "margins(M, n, m) ~ 1"


def test_the_snowshoe_hares_as_in_fsa():
    model = crf.schnabel(FORMULA, HARE)
    for method, expected in {
        "schnabel": [75.6923077, 68, 106.768447],
        "schumacher": [75.3433779, 69.705196, 81.97393],
    }.items():
        results = pickle.loads(pickle.dumps(quietly(model, method=method)))
        assert [results.params["N"], *limits(results, method="inverse")] == pytest.approx(expected)


def test_few_recaptures_have_poisson_limits():
    results = crf.schnabel(FORMULA, HARE[:3]).fit()
    assert [results.params["N"], limits(results)[1]] == pytest.approx([1248 / 16, 1248 / 8.395386])


def test_histories_margins_and_strata_agree():
    people = sim.mt({"a": 400, "b": 200}, *[0.2] * 6).individuals(0)
    rows = []
    for lake, own in people.groupby("stratum", observed=True):
        seen = own.filter(like="list").to_numpy()
        before = seen.cumsum(1) > seen
        rows.append(
            pd.DataFrame(
                {"M": before.sum(0), "n": seen.sum(0), "m": (seen * before).sum(0), "lake": lake}
            )
        )
    results = crf.schnabel("margins(M, n, m) ~ lake", pd.concat(rows)).fit()
    np.testing.assert_allclose(
        results.population, crf.schnabel("~ stratum", people).fit().population
    )
    assert limits(results)[0] < 600 < limits(results)[1] and "6 occasions" in str(results.summary())
    assert results.get_ratio("a", "b")["lower"] < 2
    # The formula's error is Poisson, which is above the binomial of the bootstrap.
    drawn = results.bootstrap(500, rng=0).population["std_err"] / results.population["std_err"]
    assert drawn.between(0.6, 1).all()


@pytest.mark.sweep
@pytest.mark.parametrize("method", ["schnabel", "schumacher"])
def test_the_interval_covers_or_the_fit_warns(method):
    scenario = sim.mt(400, *[0.1] * 7)
    fits = [quietly(cr.Schnabel(scenario.table(seed)), method=method) for seed in range(400)]
    warned = np.array([bool(fit.notes) for fit in fits])
    covered = np.array([limits(fit)[0] <= 400 <= limits(fit)[1] for fit in fits])
    assert (covered | warned).mean() >= 0.93 and warned.mean() < 0.25


def test_a_regression_that_fits_too_well_warns():
    with pytest.warns(cr.AssumptionWarning, match="closer to its line than chance"):
        crf.schnabel(FORMULA, HARE.assign(m=[0, 4, 8, 13, 13, 20])).fit("schumacher")


@pytest.mark.parametrize(
    ("recaptured", "category", "message"),
    [
        ([0, 0, 1, 0, 0, 0], cr.IdentifiabilityWarning, "under 4 recaptures"),
        ([0, 15, 18, 2, 3, 2], cr.AssumptionWarning, "may not be closed"),
    ],
)
def test_warnings(recaptured, category, message):
    marked = (HARE["n"] - recaptured).cumsum().shift(fill_value=0)
    with pytest.warns(category, match=message):
        crf.schnabel(FORMULA, HARE.assign(M=marked, m=recaptured)).fit()


def test_the_regression_needs_three_occasions():
    with pytest.raises(cr.DataError, match="three or more occasions"):
        crf.schnabel(FORMULA, HARE[:2]).fit("schumacher")
