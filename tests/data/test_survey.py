"""Designs as offices publish them, against R's survey; see make_designs.R."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import capturerecap as cr
import capturerecap.formula.api as crf
from tests.helpers import quietly
from tests.models.pes.files import CENSUS, DESIGN, E, P

FOLDER = Path(__file__).parents[1] / "models" / "pes" / "survey"
REFERENCE = json.loads((FOLDER / "reference_designs.json").read_text())
PEOPLE = pd.read_csv(FOLDER / "matched.csv")
CLUSTER = pd.factorize(PEOPLE["stratum"].astype(str) + " " + PEOPLE["cluster"].astype(str))[0]
ALONE = np.isin(CLUSTER, [0, CLUSTER.max()])
PEOPLE = PEOPLE.assign(
    cluster=CLUSTER, stratum=np.where(ALONE, CLUSTER, PEOPLE["stratum"].astype(str) + "s")
)


def petersen(design, data=PEOPLE):
    return quietly(crf.petersen("census + pes ~ 1", data, design=design))


@pytest.mark.parametrize("rule", ["certainty", "adjust", "average"])
def test_a_stratum_with_one_cluster(rule):
    design = pickle.loads(
        pickle.dumps(cr.Design("weight", "stratum", "cluster", single_cluster=rule))
    )
    results = petersen(design)
    assert results.bse.item() == pytest.approx(REFERENCE[rule], rel=1e-9)
    assert f"2 with one cluster: {rule}" in " ".join(str(results.summary()).split())
    drawn = pickle.loads(pickle.dumps(results)).bootstrap(20_000, rng=0).population
    assert drawn["std_err"].item() == pytest.approx(REFERENCE[rule], rel=0.03)


def test_a_scale_for_each_replicate():
    weights = np.array(REFERENCE["factors"])[CLUSTER] * PEOPLE[["weight"]].to_numpy()
    data = PEOPLE.join(pd.DataFrame(weights).add_prefix("rep"))
    results = petersen(cr.Design("weight", replicates="rep*", scale=REFERENCE["scales"]), data)
    assert results.bse.item() == pytest.approx(REFERENCE["adjust"], rel=1e-8)
    assert pickle.loads(pickle.dumps(results)).model.table == results.model.table
    with pytest.raises(cr.DataError, match="scale= has 2 values"):
        petersen(cr.Design("weight", replicates="rep*", scale=[0.5, 0.5]), data)


def test_mistakes():
    with pytest.raises(cr.DataError, match="choose a single_cluster="):
        petersen(cr.Design("weight", "stratum", "cluster"))
    with pytest.raises(cr.DataError, match="has only one cluster"):
        petersen(cr.Design("weight", "cluster", "cluster", single_cluster="average"))
    with pytest.raises(ValueError, match="single_cluster"):
        cr.Design("weight", single_cluster="remove")
    with pytest.raises(ValueError, match="describe the design already"):
        cr.Design("weight", replicates="rep*", scale=1, single_cluster="adjust")
    with pytest.raises(ValueError, match="scale"):
        cr.Design("weight", replicates="rep*", scale=[1, -1])


def pes(census=CENSUS, e_sample=E):
    return crf.pes(
        "match ~ sex", P, design=DESIGN, e_sample=e_sample, census=census, movers="mover"
    )


def test_samples_that_share_no_cluster_warn():
    with pytest.warns(cr.DataWarning, match="share no cluster"):
        pes(e_sample=E.assign(cluster=E["cluster"].astype(str) + "e"))


def test_labels_that_were_read_as_one_number_warn():
    data = cr.read(Path(__file__).with_name("inputs") / "strata_decimal.csv")
    with pytest.warns(cr.DataWarning, match="text='stratum'"):
        cr.tabulate("a + b ~ 1", data, design=cr.Design("weight", "stratum", "cluster"))


def test_subtotals_of_regions_under_their_own_names():
    rows = [
        ("N", "a", 310),
        ("N", "b", 452),
        ("N", "North", 762),
        ("S", "c", 605),
        ("S", "d", 120),
        ("S", "South", 725),
    ]
    cells = pd.DataFrame(rows, columns=["region", "district", "count"])
    census = pd.concat([cells.assign(sex="Female"), cells.assign(sex="Male")], ignore_index=True)
    with pytest.raises(cr.DataError, match=r"row 2 \('N', 'North'"):
        pes(census)
    pes(census[census["district"].str.len() == 1])
    multiples = pd.DataFrame(
        {"sex": ["Female", "Male"] * 3, "count": np.repeat([100, 200, 300], 2)}
    )
    with pytest.warns(cr.DataWarning, match="is the sum of other rows. If it is a total"):
        pes(multiples)
