"""The lower limit of a survey's size that has no upper one."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import capturerecap as cr
import capturerecap.formula.api as crf
from tests.cases import CASES
from tests.helpers import limits, ours_allowed, quietly

CELLS = pd.DataFrame({"a": [1, 1, 0] * 2, "b": [1, 0, 1] * 2, "g": list("pppqqq")})
ROWS = CELLS.loc[CELLS.index.repeat([60, 50, 40, 0, 50, 40])].reset_index(drop=True)
ROWS = ROWS.assign(w=10.0, c=ROWS.index % 12)
DESIGN = cr.Design(weights="w", clusters="c")


def jackknife_lower_limit(statistic):
    replicates = [statistic(ROWS[ROWS["c"] != c]) * 12 / 11 for c in range(12)]
    std_err = np.sqrt(11 / 12 * np.square(np.subtract(replicates, statistic(ROWS))).sum())
    return statistic(ROWS) - stats.t.isf(0.025, 11) * std_err


def seen_in_q(rows):
    return 10.0 * (rows["g"] == "q").sum()


def petersen_in_p(rows):
    own = rows[rows["g"] == "p"]
    return 10.0 * own["a"].sum() * own["b"].sum() / (own["a"] * own["b"]).sum()


@pytest.mark.parametrize(
    "model",
    [
        lambda: crf.petersen("a + b ~ g", ROWS, design=DESIGN),
        lambda: crf.huggins("a + b ~ g", ROWS, design=DESIGN, slopes="list"),
    ],
)
def test_a_stratum_with_no_overlap_adds_its_number_seen(model):
    total = jackknife_lower_limit(lambda rows: petersen_in_p(rows) + seen_in_q(rows))
    results = quietly(model())
    for own in results, pickle.loads(pickle.dumps(results)):
        assert limits(own, "q", by="g") == pytest.approx([jackknife_lower_limit(seen_in_q), np.inf])
        for by in None, "g":
            assert limits(own, by=by) == pytest.approx([total, np.inf])


def test_a_size_that_rests_on_one_cluster_is_at_least_its_number_seen():
    rows = ROWS[ROWS["g"] == "q"].assign(b=lambda rows: rows["b"] | (rows["c"] == 0))
    found = [
        limits(quietly(model("a + b ~ 1", rows, design=DESIGN)))
        for model in (crf.petersen, crf.huggins)
    ]
    assert found[0] == pytest.approx(found[1]) and 0 < found[0][0] < 900


def test_a_post_stratum_with_no_match_adds_its_correct_records():
    case = CASES["pes no e-sample"]
    data = case.data.assign(match=case.data["match"].where(case.data["sex"] == "Male", 0))
    with ours_allowed():
        results = case._replace(data=data).fit(data_defined=None)
        found, by_wilson = (results.get_population(by="sex", method=x) for x in ("t", None))
    assert (by_wilson["lower"] >= found["lower"] * 0.99).all() and by_wilson["upper"].iloc[
        -1
    ] > 1e99
    assert found.loc["Female", "lower"] == pytest.approx(found.loc["Female", "observed"])
    assert found.loc["Total", "lower"] == pytest.approx(found["lower"].iloc[:2].sum())
