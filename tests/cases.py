"""Every model, with each of its own options and methods, from a formula and a frame.

The shared tests cross these with `DATA_OPTIONS`. Files in tests/storage hold their results by name,
so add cases here and never change one.
"""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

import capturerecap as cr
import capturerecap.formula.api as crf
from tests.helpers import ours_allowed
from tests.incomplete_tables import ABSENT, ALLOCATE, GAPS, LATE_LIST
from tests.models.pes.files import CENSUS, DESIGN, E, P

STRATA = [("f", "old"), ("f", "young"), ("m", "old"), ("m", "young")]


def _people(lists, counts):
    """A row for each person, dealt into 12 clusters, from a row of counts for each stratum."""
    codes = np.arange(2 ** len(lists) - 1, 0, -1)
    histories = (codes[:, None] >> np.arange(len(lists))[::-1]) & 1
    cells = pd.DataFrame(np.tile(histories, (len(STRATA), 1)), columns=list(lists))
    cells[["sex", "age"]] = np.repeat(STRATA, len(codes), axis=0)
    rows = cells.loc[cells.index.repeat(np.ravel(counts))].reset_index(drop=True)
    # Arithmetic in place of random draws, which may differ between versions of NumPy.
    scrambled = (rows.index.to_numpy() ** 2 * 7919 + 13) % 1009
    return rows.assign(
        cluster=scrambled % 12,
        weight=10.0 + scrambled % 5,
        income=scrambled % 37 / 10,
        times=rows[list(lists)].sum(axis=1),
    )


TWO = _people("ab", [[70, 50, 45], [36, 64, 25], [88, 30, 37], [58, 52, 22]])
THREE = _people(
    "abc",
    [
        [30, 14, 21, 35, 22, 14, 39],
        [26, 12, 19, 30, 20, 12, 33],
        [34, 15, 22, 38, 24, 15, 41],
        [22, 11, 16, 27, 17, 10, 30],
    ],
)
FOUR = _people("abcd", [[9 + k, 5, 6, 11, 5, 8, 4, 17, 6, 4, 9, 19, 10, 18, 21] for k in range(4)])
FIVE = _people(
    "abcde", [[1 + (7 * cell + k) % 4 + cell // 9 for cell in range(31)] for k in range(4)]
)
REGISTER = FOUR.assign(times=FOUR["times"] + 3 * (FOUR["income"] > 3.3))


class Case(NamedTuple):
    """The name of a formula function, what it is given, and the keywords of ``fit``."""

    function: str
    formula: str
    data: pd.DataFrame
    options: dict
    settings: dict

    def model(self, **more):
        with ours_allowed():
            return getattr(crf, self.function)(self.formula, self.data, **self.options | more)

    def fit(self, **more):
        with ours_allowed():
            if "draws" in self.settings:
                # In so short a run one chain may linger, and which does depends on the processor.
                warnings.filterwarnings("ignore", "The chains for")
            return self.model(**more).fit(**self.settings)


CASES = {}


def _add(function, formula, data, *variants, **common):
    """Add a case for each variant: a name, the model's keywords and those of ``fit``."""
    for name, options, settings in variants or [("", {}, {})]:
        label = f"{function} {name}".strip()
        CASES[label] = Case(function, formula, data, common | options, settings)


PLAIN = ("", {}, {})
EXACT = ("exact", {"log_factorial": "exact"}, {})
STIRLING3 = ("stirling3", {"log_factorial": "stirling3"}, {})
CORRECTED = ("corrected", {}, {"method": "corrected"})
BFGS = ("bfgs", {}, {"method": "bfgs"})
BY_SEX, CROSSED = "a + b ~ sex", "a + b ~ sex + age"
ONE, COMMON = {"independent": "f"}, {"dependence": "common"}
RATIO, WITHIN = {"ratio": {"m": 1.05, "f": 1}}, {"within": "age"}

_add("bbm", BY_SEX, TWO, PLAIN, EXACT, STIRLING3, CORRECTED, BFGS, **ONE)
_add(
    "bbm",
    BY_SEX,
    TWO,
    ("moments", ONE, {"method": "mme"}),
    ("negative", ONE | {"direction": "negative"}, {}),
    ("either", ONE | {"direction": "either"}, {}),
    ("ratio", ONE | RATIO, {}),
)
_add("bbm", "a + b ~ age", TWO, ("common", COMMON, {}))
_add(
    "bbm",
    CROSSED,
    TWO,
    ("crossed", ONE, {}),
    ("crossed common", COMMON, {}),
    ("crossed common moments", COMMON, {"method": "mme"}),
    ("within", ONE | WITHIN, {}),
    ("within corrected", ONE | WITHIN, {"method": "corrected"}),
    ("within moments", ONE | WITHIN, {"method": "mme"}),
    ("within ratio", ONE | WITHIN | RATIO, {}),
    ("within common", COMMON | {"within": "sex"}, {}),
)
_add(
    "mt",
    BY_SEX,
    TWO,
    *(PLAIN, EXACT, CORRECTED, BFGS),
    *((method, {}, {"method": method}) for method in ("profile", "modified", "adpl")),
    ("adpl delta", {}, {"method": "adpl", "delta": 0.99}),
)
_add(
    "mtb",
    BY_SEX,
    TWO,
    PLAIN,
    ("k", {}, {"k": 2}),
    ("bayes", {}, {"method": "bayes", "phi_range": (0.8, 2)}),
    ("phi", {"phi": 1.5}, {}),
    ("phi corrected", {"phi": 1.5}, {"method": "corrected"}),
    ("odds ratio", {"odds_ratio": 2}, {}),
    ("odds ratio exact", {"odds_ratio": 2, "log_factorial": "exact"}, {}),
)
_add("mb", BY_SEX, TWO, PLAIN, EXACT, BFGS)
for closed_form in ("petersen", "chapman", "bailey", "mingoti", "nour"):
    _add(closed_form, BY_SEX, TWO)
    _add(closed_form, "a + b ~ 1", TWO, ("one stratum", {}, {}))
_add("wolter", BY_SEX, TWO, ("", ONE, {}), ("common", COMMON, {}), **RATIO)
_add("wolter", CROSSED, TWO, ("within", ONE | WITHIN, {}), **RATIO)
_add("shared_population", BY_SEX, TWO, PLAIN, ("petersen", {}, {"method": "petersen"}))
_add(
    "shared_population",
    "a + b + c + d ~ sex",
    FOUR,
    ("four", {}, {}),
    ("four crossed", {"pairing": "crossed"}, {"method": "petersen"}),
)
_add("loglinear", BY_SEX, TWO, ("two lists", {}, {}))
_add(
    "loglinear",
    "a + b + c ~ sex",
    THREE,
    *(PLAIN, EXACT, CORRECTED, BFGS),
    ("interactions", {"interactions": "a:b"}, {}),
    ("equal lists", {"time": False}, {}),
    *((form, {"heterogeneity": form}, {}) for form in ("chao", "poisson", "darroch", "gamma")),
    ("shared", {"shared": True, "interactions": "a:b + c:sex"}, {}),
    ("shared corrected", {"shared": True}, {"method": "corrected"}),
)
_add("tbm", "a + b + c ~ sex", THREE, PLAIN, ("model 2", {"model": 2}, {}))
_add("tbm", "a + b + c ~ 1", THREE, EXACT, BFGS)
_add("latent_class", "a + b + c ~ sex", THREE, ("", {}, {"rng": 0, "draws": 100}), classes=2)
_add("graphical", "a + b + c ~ sex", THREE)
_add("graphical", "a + b + c ~ 1", THREE, ("complete", {"delta": 1, "complete": True}, {}))
_add("chao", "a + b + c + d ~ sex", FOUR, PLAIN, ("corrected", {"bias_corrected": True}, {}))
_add("chao", "times(times) ~ sex", REGISTER, ("register", {}, {}))
_add("jackknife", "a + b + c + d + e ~ sex", FIVE, PLAIN, ("order", {"order": 2}, {}))
_add("jackknife", "times(times) ~ sex", REGISTER, ("register", {}, {}))
_add(
    "sample_coverage",
    "a + b + c ~ sex",
    THREE,
    PLAIN,
    *((method, {}, {"method": method}) for method in ("low", "independent")),
)
_add("schnabel", "a + b + c + d ~ sex", FOUR, PLAIN, ("schumacher", {}, {"method": "schumacher"}))
_add(
    "huggins",
    "a + b + c ~ sex + income",
    THREE,
    *(PLAIN, BFGS),
    ("slopes", {"slopes": "list"}, {}),
    ("behavior", {"behavior": True, "time": False}, {}),
)
_add(
    "huggins",
    "a + b + c ~ sex + income",
    THREE,
    ("interactions", {"interactions": "a:b:age + c:income"}, {}),
)
_add("huggins", "a + b ~ sex + (1 | cluster)", TWO, ("areas", {}, {}))
_add(
    "huggins",
    "a + b + c ~ sex + income + (1 | cluster)",
    THREE,
    ("areas interactions", {"interactions": "a:b"}, {}),
)
_add(
    "bbm_regression",
    "a + b ~ sex + age + income",
    TWO,
    ("", ONE, {}),
    ("bfgs", ONE, {"method": "bfgs"}),
    ("groups", ONE | {"alpha": "~ age", "direction": "either"}, {}),
    ("common", COMMON, {}),
    ("unidentified", COMMON | {"alpha": "~ sex + age"}, {}),
    p1="~ income",
)
_add(
    "zero_truncated",
    "times ~ sex",
    REGISTER,
    *(PLAIN, BFGS),
    *((name, {"family": name}, {}) for name in ("geometric", "negbin", "chao", "zelterman")),
    *((f"inflated {when}", {"inflation": when}, {}) for when in ("before", "after")),
)
_add(
    "pes",
    "match ~ sex + age_group",
    P,
    PLAIN,
    ("procedure B", {"procedure": "B"}, {}),
    ("logistic", {"procedure": "A"}, {"method": "logistic"}),
    ("no e-sample", {"e_sample": None}, {}),
    ("no census", {"census": None, "data_defined": None}, {}),
    ("synthetic", {"synthetic": "data_defined"}, {}),
    (
        "ratio",
        {"ratio": {"Male": 0.97, "Female": 1}, "independent": "Female", "within": "age_group"},
        {},
    ),
    design=DESIGN,
    e_sample=E,
    census=CENSUS,
    data_defined="data_defined",
    movers="mover",
)
_add("bbm", "a + b ~ group", GAPS, ("allocated", ALLOCATE, {}), independent=["B", "C"])
_add(
    "loglinear",
    "a + b + c ~ period",
    LATE_LIST,
    ("absent", ABSENT, {}),
    ("absent shared", ABSENT | {"shared": True}, {}),
    interactions="a:b + a:c",
)
# A quarter of the people are given the other age by list b.
MOVERS = TWO.assign(
    age_a=TWO["age"].where(TWO["a"] == 1),
    age_b=TWO["age"]
    .where(TWO.index % 4 > 0, TWO["age"].map({"old": "young", "young": "old"}))
    .where(TWO["b"] == 1),
)
_add("darroch", "a + b ~ age_a + age_b", MOVERS, PLAIN, ("other", {"coverage": "other"}, {}))

CLUSTERS = cr.Design("weight", clusters="cluster")
LINKAGE = cr.Linkage(precision=(98, 100), recall=(94, 100))
DATA_OPTIONS = {
    "plain": {},
    "design": {"design": CLUSTERS},
    "linkage": {"linkage": LINKAGE},
    "design and linkage": {"design": CLUSTERS, "linkage": LINKAGE},
}
