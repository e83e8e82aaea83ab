"""Files that were once miscounted or refused, and the remedies that their messages offer."""

import io
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import capturerecap as cr
from capturerecap import simulation as sim

INPUTS = Path(__file__).parents[1] / "data" / "inputs"
LINKED = "'~ 1' --id tag --source occ --lists a b"


@pytest.fixture
def fit(run):
    def call(line, *more):
        file, *arguments = shlex.split(line)
        model = [] if "--model" in line else ["--model", "petersen"]
        code, out, err = run(
            "fit", str(INPUTS / file), *arguments, *more, *model, "--format", "csv"
        )
        return (pd.read_csv(io.StringIO(out), index_col=0) if code == 0 else None), err

    return call


@pytest.mark.parametrize(
    ("line", "observed", "estimate"),
    [
        ("two_groups.inp '~ 1' --groups 2 --model chapman", 160, 295.5),
        ("two_groups_cov.inp '~ 1' --groups 2", 6, 8),
        (
            "linked_missing_sex.csv '~ sex' --id person --source list --lists A B --missing drop",
            70,
            100,
        ),
        ("linked_missing_sex.csv '~ sex' --id person --source list --lists A B", 70, 100),
        (f"tagids.csv {LINKED}", 3, 4),
        ("unseen_q_thousands.csv 'a+b ~ 1' --freq-weights n --decimal ,", 3670, 11873.1),
        ("unseen_q_thousands2.csv 'a+b ~ 1' --freq-weights n", 3670, 11873.1),
        ("occasions_numbered.csv '~ 1' --lists 1 2 3 --model loglinear", 3, 3.4),
        ("dates_de.csv '~ 1' --lists *.2021 --model loglinear", 3, 3.4),
        *(
            (f"{name} 'a + b ~ 1' --freq-weights n", 75, 112.5)
            for name in ("space.txt", "r_write_table.txt", "r_write_table.tsv")
        ),
    ],
)
def test_files_are_counted_rightly(fit, line, observed, estimate):
    found = fit(line)[0].loc["Total"]
    assert found["observed"] == observed and found["estimate"] == pytest.approx(estimate, abs=0.4)


def test_mark_labels_its_groups(fit):
    found, err = fit("glabel.inp '~ group'")
    assert found["observed"].to_dict() == {"Males": 75, "Females": 85, "Total": 160} and not err


@pytest.mark.parametrize(
    ("line", "message", "remedy", "observed"),
    [
        ("whole_covariate.inp '~ 1' --model loglinear", "Pass --groups", "--groups 1", [6]),
        ("zero_freq_covariate.inp '~ 1'", "Pass --groups", "--groups 1", [31]),
        ("frac.inp '~ 1'", "Pass --groups", "--groups 2", [162]),
        (
            "missing_age.csv 'a + b ~ I(age >= 18)'",
            "is missing in 3 rows",
            "--missing 'drop'",
            [3, 3, 6],
        ),
        (
            "missing_age.csv 'a + b ~ I(age >= 18)'",
            "is missing in 3 rows",
            "--missing 'stratum'",
            [3, 3, 3, 9],
        ),
        (
            "missing_age.csv 'a + b ~ 1' --subset 'age > 17'",
            "missing values in 3 rows",
            "--missing 'drop'",
            [3],
        ),
        (f"na_id.csv {LINKED}", "'tag' is missing in 4 rows", "--missing 'drop'", [3]),
        (
            "unseen_q_thousands.csv 'a+b ~ 1' --freq-weights n",
            "'1.250' in row 3",
            "--decimal ','",
            [3670],
        ),
        (
            "infants.csv 'a + b ~ pd.cut(age, [0, 18, 99])' --missing drop",
            "0, which is outside the bins",
            "--subset 'age > 0'",
            [2, 3, 5],
        ),
    ],
)
def test_a_refusal_offers_a_remedy_that_works(fit, line, message, remedy, observed):
    found, err = fit(line)
    assert found is None and message in err and remedy.split()[0] in err
    assert fit(line, *shlex.split(remedy))[0]["observed"].tolist() == pytest.approx(observed)


@pytest.mark.parametrize(
    ("file", "cells"),
    [
        ("blank_for_no.csv", (2, 2, 1)),
        ("coded12.csv", (2, 2, 1)),
        ("xmarks.csv", (2, 2, 1)),
        ("sino.csv", (1, 1, 1)),
    ],
)
@pytest.mark.parametrize("missing", ["raise", "drop"])
def test_the_codes_that_a_message_proposes_are_right(fit, file, cells, missing):
    line = f"{file} 'a + b ~ 1' --missing {missing}"
    err = fit(line)[1]
    assert "drop" not in err and "> 0" not in err
    proposed = re.search(r"--codes(?: \w*=\d)+", err)[0]
    np.testing.assert_allclose(fit(line, *proposed.split())[0], cr.Petersen(cells).fit().population)


def test_occasions_are_not_silently_summed(fit):
    assert (
        "Schnabel's estimator, which gives 200 here"
        in fit("schnabel.csv 'margins(M, n, m) ~ 1'")[1]
    )


def test_an_absent_identifier_is_named_as_such(fit):
    assert "no column 'tg'" in fit("tagids.csv '~ 1' --id tg --source occ --lists a b")[1]


@pytest.mark.slow
def test_comparing_many_occasions_names_what_it_skips(run, monkeypatch):
    monkeypatch.setattr("capturerecap.progress.DELAY", 0)
    sim.mt(1500, *[0.12] * 13).individuals(0).to_csv("nights.csv", index=False)
    code, out, err = run("compare", "nights.csv", "~ 1")
    assert (
        code == 0
        and "Chao's lower bound" in out
        and "Skipped: The search" in out
        and "Models" not in err
    )
