"""Reports of every kind of data."""

import functools
from pathlib import Path

import numpy as np
import pandas as pd

import capturerecap as cr
import capturerecap.formula.api as crf
from tests import areas, regressions
from tests.cases import CLUSTERS, FOUR, LINKAGE, REGISTER, THREE, TWO
from tests.helpers import ours_allowed
from tests.incomplete_tables import ABSENT, ALLOCATE, GAPS, LATE_LIST

HOSTILE = '<script>alert("x")</script> & $a_b$ <img src=//example.org/a> 李'
LONG = "A_very_long_label_with_no_space_in_it_" * 3
DEATHS = cr.datasets.child_deaths()
LABELLED = THREE.assign(sex=THREE["sex"].map({"f": HOSTILE, "m": LONG}), count=THREE["age"])
NOTIFIED = pd.read_csv(Path(__file__).parents[1] / "data" / "inputs" / "notifications.csv")
TINY = pd.DataFrame(
    [[f"d{k}", 2000, 6000, 800] for k in range(5)] + [["tiny", 0, 4, 1]],
    columns=["area", "x11", "x10", "x01"],
)
DISTRICTS = (
    areas.draw(areas.Design(40, 15, 0.7), 0).seen.eval("area = 100 + area").astype({"area": str})
)
AT_RISK = DISTRICTS[["area"]].drop_duplicates().assign(population=5000)


def crossed():
    """6,000 people in 60 strata, on three lists of which two depend on each other."""
    rng = np.random.default_rng(0)
    levels = {"year": range(2018, 2023), "age": ["old", "middle", "young"], "region": list("NESW")}
    strata = pd.MultiIndex.from_product(levels.values(), names=levels).to_frame(index=False)
    people = strata.loc[strata.index.repeat(100)].reset_index(drop=True)
    main = [
        -1.2 + 0.5 * (people["age"] == "old").to_numpy(),
        np.full(6000, -1.4),
        np.full(6000, -1.0),
    ]
    return regressions.log_linear_draw(rng, people, main, {(0, 1): 1.0}).assign(count=1)


CROSSED = crossed()
BBM = crf.bbm("a + b ~ sex + age", TWO, independent="f", within="age").fit()
REGRESSION = crf.huggins("a + b + c ~ sex + income", THREE, interactions="a:b + b:c").fit()

CALLS = {
    "two lists": (("~ stratum", DEATHS), {}),
    "bbm": (("~ stratum", DEATHS), {"independent": "Female"}),
    "a table": ((cr.Table(17, 38, 82),), {"phi": 2, "alpha": 0.1}),
    "no overlap": ((cr.Table(0, 38, 82),), {}),
    "four lists": (("a + b + c + d ~ 1", FOUR), {}),
    "labels": (
        (f"a + b + Q({HOSTILE!r}) ~ sex + C(count)", LABELLED.rename(columns={"c": HOSTILE})),
        {"title": HOSTILE, "by": "sex"},
    ),
    "allocated": (("a + b ~ group", GAPS), ALLOCATE),
    "allocated, three lists": (
        ("a + b + c ~ sex", THREE.assign(sex=THREE["sex"].mask(THREE.index % 9 == 0))),
        {"missing": "allocate", "models": ["loglinear", "chao"]},
    ),
    "absent": (("a + b + c ~ period", LATE_LIST), ABSENT | {"interactions": "a:b", "shared": True}),
    "survey": (("a + b ~ sex", TWO), {"design": CLUSTERS}),
    "linkage": (("a + b ~ sex", TWO), {"linkage": LINKAGE, "systematic_sd": 0.3}),
    "regression": (("a + b ~ sex + income", TWO), {"models": ["huggins"]}),
    "register": (("times(times) ~ sex", REGISTER), {}),
    "register, by a table": (("times(times) ~ 1", REGISTER), {"models": ["chao", "jackknife"]}),
    "inventory": (
        ("~ year + age", NOTIFIED),
        {"denominators": NOTIFIED, "standard": {"age": {"0-14": 26.0, "15-64": 66.0, "65+": 8.0}}},
    ),
    "one tiny district": (("~ area", TINY), {}),
    "districts": (
        ("a + b ~ area", DISTRICTS),
        {"freq_weights": "count", "denominators": AT_RISK, "by": "area", "per": 1000},
    ),
    "districts, withheld": (
        ("a + b ~ area", DISTRICTS),
        {"freq_weights": "count", "min_count": 10},
    ),
    "sparse, three lists": (
        ("a + b + c ~ year + age + region", CROSSED),
        {"freq_weights": "count"},
    ),
    "late list": (("a + b + c ~ period", LATE_LIST), ABSENT),
    "own fit": ((BBM,), {"by": "sex"}),
    "own regression": ((REGRESSION,), {"by": "sex"}),
    "a failure": ((cr.tabulate("a + b + c + d ~ 1", FOUR),), {"models": ["loglinear", "tbm"]}),
}


@functools.cache
def page(name):
    arguments, keywords = CALLS[name]
    with ours_allowed():
        return cr.report(*arguments, **keywords)
