"""A synthetic coverage survey, with R's results for it."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

import capturerecap as cr
import capturerecap.formula.api as crf

FOLDER = Path(__file__).with_name("survey")
P, E, CENSUS, MATCHED, FAY, RATIOS = (
    pd.read_csv(FOLDER / f"{name}.csv")
    for name in ("p_sample", "e_sample", "census", "matched", "factors_fay", "sex_ratios")
)
REFERENCE = json.loads((FOLDER / "reference.json").read_text())
DESIGN = cr.Design(weights="weight", strata="stratum", clusters="cluster")
BY_FAY = cr.Design(weights="weight", replicates="r*", scale=0.125, df=30)


def pes(formula="match ~ sex + age_group", data=P, **changes):
    given = {"design": DESIGN, "e_sample": E, "census": CENSUS, "data_defined": "data_defined"}
    return crf.pes(formula, data, **given | {"movers": "mover"} | changes)


def with_fay_weights(frame):
    frame, names = frame.merge(FAY), [name for name in FAY if name.startswith("r")]
    return frame.assign(**frame[names].mul(frame["weight"], axis=0))


def assert_as_in_r(frame, rows, error="se_jkn", rtol=1e-8, columns=("estimate", "std_err")):
    expected = pd.DataFrame(rows).set_index("label")[["estimate", error]]
    shared = frame.index.intersection(expected.index)
    assert len(shared) >= len(frame) - 1
    np.testing.assert_allclose(frame.loc[shared, list(columns)], expected.loc[shared], rtol=rtol)
