"""Comparisons with what R computes on synthetic data; `make.R` writes both."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import capturerecap.formula.api as crf
from tests.helpers import by_vgams_names, quietly

FOLDER = Path(__file__).parent
PEOPLE, R = pd.read_csv(FOLDER / "people.csv"), json.loads((FOLDER / "results.json").read_text())


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("t", {}),
        ("t_by_list", {"slopes": "list"}),
        ("b", {"behavior": True, "time": False}),
        ("tb", {"behavior": True}),
    ],
)
def test_huggins_is_vgams(name, options):
    theirs = R["huggins"][name]
    ours = crf.huggins("a + b + c + d ~ age + sex", PEOPLE, **options).fit()
    assert by_vgams_names(ours.params, "abcd") == pytest.approx(theirs["coef"], rel=1e-6)
    assert ours.llf == pytest.approx(theirs["loglik"], rel=1e-10)
    assert ours.population["estimate"].item() == pytest.approx(theirs["N"], rel=1e-7)
    # With a behavioural effect VGAM's expected information differs from the observed.
    if "behavior" not in options:
        assert by_vgams_names(ours.bse, "abcd") == pytest.approx(theirs["se"], rel=1e-5)
        assert ours.population["std_err"].item() == pytest.approx(theirs["N_se"], rel=1e-5)


@pytest.mark.parametrize(
    ("name", "options", "renamed"),
    [
        ("independent", {}, {}),
        ("equal", {"time": False}, {"k": "beta"}),
        ("pairs", {"interactions": "a:b + c:d"}, {}),
        ("triple", {"interactions": "a:b:c"}, {}),
        ("poisson", {"heterogeneity": "poisson"}, {"I(2^k - 1)": "tau"}),
        ("darroch", {"heterogeneity": "darroch"}, {"I(k^2/2)": "tau"}),
    ],
)
def test_loglinear_is_rs_glm(name, options, renamed):
    theirs = R["loglinear"][name]
    ours = quietly(crf.loglinear("a + b + c + d ~ 1", PEOPLE, **options))
    coef, se = (pd.Series(theirs[key]).rename(renamed) for key in ("coef", "se"))
    unseen, spread = np.exp(coef.pop("(Intercept)")), se.pop("(Intercept)")
    assert ours.params.to_dict() == pytest.approx({"N": len(PEOPLE) + unseen, **coef}, rel=1e-8)
    assert ours.bse.to_dict() == pytest.approx(
        {"N": np.sqrt(unseen + (unseen * spread) ** 2), **se}, rel=1e-7
    )
    assert [ours.aic, ours.deviance, ours.df_resid] == pytest.approx(
        [theirs[key] for key in ("aic", "deviance", "df")], rel=1e-9
    )
