"""Reports of every kind of data."""

import functools

import capturerecap as cr
from tests.cases import CLUSTERS, FOUR, LINKAGE, REGISTER, THREE, TWO
from tests.helpers import ours_allowed
from tests.incomplete_tables import ABSENT, ALLOCATE, GAPS, LATE_LIST

HOSTILE = '<script>alert("x")</script> & $a_b$ <img src=//example.org/a> 李'
LONG = "A_very_long_label_with_no_space_in_it_" * 3
DEATHS = cr.datasets.child_deaths()
LABELLED = THREE.assign(sex=THREE["sex"].map({"f": HOSTILE, "m": LONG}), count=THREE["age"])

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
    "a failure": ((cr.tabulate("a + b + c + d ~ 1", FOUR),), {"models": ["loglinear", "tbm"]}),
}


@functools.cache
def page(name):
    arguments, keywords = CALLS[name]
    with ours_allowed():
        return cr.report(*arguments, **keywords)
