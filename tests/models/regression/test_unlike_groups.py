"""A regression that is summed by a column outside its formula warns if those groups differ."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import capturerecap as cr
import capturerecap.formula.api as crf
from capturerecap.notes import collected
from tests.helpers import text_of

ALIKE = "The formula does not have 'area', so these sums assume that the groups are alike"


def people(rng, areas, size, spread, lists="ab"):
    """The areas differ in age, and so in the variance of their residuals."""
    area = np.repeat(range(areas), size)
    age = rng.normal(size=areas)[area] + rng.normal(size=len(area))
    log_odds = 0.7 * age + rng.normal(0, spread, areas)[area] - 0.3 * (len(lists) - 2)
    flags = {name: rng.random(len(area)) < expit(log_odds) for name in lists}
    frame = pd.DataFrame({"area": area, "age": age, **flags})
    frame["times"] = rng.poisson(np.exp(log_odds / 2))
    return frame.assign(
        weight=20.0, cluster=rng.integers(40, size=len(area)), sex=rng.random(len(area)) < 0.5
    )


FITS = {
    "huggins": lambda d: crf.huggins("a + b ~ age", d.query("a or b")),
    "design": lambda d: crf.huggins(
        "a + b ~ age", d.query("a or b"), design=cr.Design(weights="weight", clusters="cluster")
    ),
    "bbm": lambda d: crf.bbm_regression(
        "a + b ~ age + sex", d.query("a or b"), p1="~ age", independent={"sex": True}
    ),
    "register": lambda d: crf.zero_truncated("times ~ age", d.query("times > 0")),
    "chao": lambda d: crf.zero_truncated("times ~ age", d.query("times > 0"), family="chao"),
}


def warns(model, by="area"):
    with collected() as notes:
        model.fit().get_population(by=by)
    return any("groups are alike" in note.finding for note in notes)


@pytest.mark.parametrize("name", FITS)
def test_every_regression_warns_only_if_the_groups_differ(name):
    rng = np.random.default_rng(0)
    assert warns(FITS[name](people(rng, 20, 300, 0.8)))
    assert not warns(FITS[name](people(rng, 20, 300, 0)))


def test_many_lists_are_tested_by_the_times_seen():
    data = people(np.random.default_rng(0), 20, 100, 0.5, "abcdefgh").query("a|b|c|d|e|f|g|h")
    assert warns(crf.huggins("a + b + c + d + e + f + g + h ~ age", data))


def test_the_warning_reaches_what_is_derived_and_the_summary():
    data = people(np.random.default_rng(0), 30, 200, 0.5)
    results = FITS["huggins"](data).fit()
    with pytest.warns(cr.AssumptionWarning, match=ALIKE):
        results.get_completeness(by="area", method="empirical")
    with pytest.warns(cr.AssumptionWarning, match=ALIKE):
        assert "(1 | area)" in text_of(results.summary(by="area"))
    assert not warns(crf.huggins("a + b ~ age + C(area)", data.query("a or b")))


def test_pooled_areas_warn_of_a_column_that_their_formula_lacks():
    data = people(np.random.default_rng(0), 30, 100, 0.5).query("a or b").eval("old = age > 0")
    assert warns(crf.huggins("a + b ~ (1 | area)", data), "old")
    assert not warns(crf.huggins("a + b ~ (1 | area)", data), ["area", "sex"])


@pytest.mark.sweep
@pytest.mark.simulation
@pytest.mark.parametrize(("areas", "size"), [(2, 300), (30, 20), (300, 3)])
def test_a_true_model_seldom_warns(areas, size):
    rng = np.random.default_rng(1)
    assert sum(warns(FITS["huggins"](people(rng, areas, size, 0))) for _ in range(150)) <= 5
