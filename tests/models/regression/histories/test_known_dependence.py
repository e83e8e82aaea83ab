"""A regression of two lists at an assumed dependence, which is Mtb with covariates."""

import numpy as np
import pytest

import capturerecap as cr
import capturerecap.formula.api as crf
from capturerecap import simulation as sim
from tests.cases import CASES, CLUSTERS, TWO
from tests.helpers import CHILD_DEATHS, ours_allowed, quietly
from tests.models.regression.examples import example

DATA = example("model_one")
RESULTS = crf.huggins("a + b ~ age + sex", DATA, freq_weights="count", slopes="list").fit()


def test_the_checked_values():
    sizes = RESULTS.sensitivity(odds_ratio=[1, 2])["estimate"]
    assert sizes.tolist() == pytest.approx([2680.5, 3042.93], abs=0.05)
    assert sizes.iloc[1].round(2) == 3042.93
    assert RESULTS.sensitivity(phi=1.5)["estimate"].round(2).item() == 3122.20
    at_independence = RESULTS.sensitivity(phi=1, by="sex").droplevel(0).drop(columns="at_minimum")
    np.testing.assert_allclose(at_independence, RESULTS.get_population(by="sex"), rtol=1e-6)


@pytest.mark.parametrize("assumed", [{"phi": 1.4}, {"odds_ratio": 0.5}])
@pytest.mark.parametrize(
    "model",
    [
        cr.Huggins(CHILD_DEATHS, slopes="list"),
        cr.BBMRegression(CHILD_DEATHS, independent="Female"),
    ],
)
def test_on_strata_it_is_the_tables_sensitivity(model, assumed):
    found = model.fit().sensitivity(**assumed, by="stratum")
    expected = cr.Mt(CHILD_DEATHS).fit().sensitivity(**assumed).loc[found.index]
    columns = ["estimate", "std_err"]
    np.testing.assert_allclose(found[columns], expected[columns], rtol=1e-5)


def test_bounds_span_the_ends():
    ends = RESULTS.sensitivity(phi=[0.9, 2], by="sex", level=0.9)
    bounds = RESULTS.bounds(phi=(0.9, 2), by="sex", level=0.9)
    assert bounds["lower"].equals(ends.loc[0.9, "lower"])
    assert bounds["upper"].equals(ends.loc[2.0, "upper"])


def test_an_assumption_that_leaves_nobody_or_everybody_missed():
    row = RESULTS.sensitivity(phi=0.2).iloc[0]
    assert row["at_minimum"] and row["lower"] == row["estimate"] == 2318
    with pytest.warns(cr.IdentifiabilityWarning, match="no upper limit"):
        no_overlap = quietly(cr.Huggins([0, 20, 30]))
        assert no_overlap.sensitivity(phi=2)["estimate"].item() == np.inf


def test_many_terms_have_their_bias_removed():
    table = sim.mt([60] * 25, 0.5, 0.5).table(0)
    results = quietly(cr.Huggins(table, slopes="list"))
    with ours_allowed():
        found = results.sensitivity(odds_ratio=1).iloc[0]
    np.testing.assert_allclose(found["lower"], results.population["lower"].item(), rtol=1e-3)


def test_under_a_design():
    found = crf.huggins("a + b ~ sex", TWO, slopes="list", design=CLUSTERS).fit().sensitivity(phi=2)
    expected = crf.mtb("a + b ~ sex", TWO, phi=2, design=CLUSTERS).fit().population
    assert found["estimate"].item() == pytest.approx(expected["estimate"].iloc[-1])
    assert found["std_err"].item() == pytest.approx(expected["std_err"].iloc[-1], rel=0.02)


def test_it_needs_two_lists():
    with pytest.raises(NotImplementedError, match="defined for two lists, and this fit has 3"):
        CASES["huggins"].fit().bounds(phi=(1, 2))
    with pytest.raises(NotImplementedError, match="this fit is of one register"):
        CASES["zero_truncated"].fit().sensitivity(phi=2)
