import io
import json
import subprocess
import sys

import pandas as pd
import pytest

import capturerecap as cr
import capturerecap.formula.api as crf

DEATHS = ("child_deaths.csv", "~ stratum")


@pytest.mark.parametrize("form", ["text", "html", "latex"])
def test_fit_prints_the_summary(run, form):
    summary = crf.bbm("~ stratum", cr.datasets.child_deaths(), independent="Female").fit().summary()
    expected = getattr(summary, f"as_{form}")() + "\n"
    assert run("fit", *DEATHS, "--model", "bbm", "--independent", "Female", "--format", form) == (
        0,
        expected,
        "",
    )


@pytest.mark.parametrize("command", [("fit", "--dependence", "common"), ("compare",)])
def test_json_is_valid_with_an_infinite_limit(run, command):
    code, out, err = run(
        command[0], "encephalitis.csv", "~ stratum", *command[1:], "--format", "json"
    )
    document = json.loads(out, parse_constant=pytest.fail)
    assert (code, document["population"][-1]["upper"]) == (0, "Infinity")
    assert err.startswith("capturerecap: warning: ") and "no upper limit" in out


def test_csv_labels_cannot_become_formulas(run):
    cr.datasets.child_deaths().replace({"Male": "=1+1", "Female": "@x"}).to_csv(
        "odd.csv", index=False
    )
    for command in (("fit", "--model", "mt"), ("compare", "--models", "mt")):
        out = run(command[0], "odd.csv", "~ stratum", *command[1:], "--format", "csv")[1]
        assert pd.read_csv(io.StringIO(out))["stratum"].tolist() == ["'=1+1", "'@x", "Total"]


def test_compare_chooses_models_that_suit_the_data(run):
    two = run("compare", *DEATHS, "--independent", "Female")[1]
    assert all(name in two for name in ("Petersen", "Mtb, phi 2", "BBM I ", "BBM II", "544.1"))
    assert "As given" in run("compare", "three.csv", "~ 1", "--interactions", "list1:list2")[1]
    assert (
        "Wolter 2"
        in run("compare", *DEATHS, "--independent", "Male", "--ratio", "Male=1", "Female=1")[1]
    )
    assert "Best AIC" in run("compare", "three.csv", "~ 1", "--format", "html")[1]
    assert "huggins" in run("compare", "three.csv", "~ 1", "--models", "huggins", "loglinear")[1]


def test_csv_keeps_the_notes(run):
    assert "a convention" in run("fit", *DEATHS, "--model", "mtb", "--format", "csv")[2]


def test_a_mark_file(run, tmp_path):
    (tmp_path / "deaths.inp").write_text("11 30 15; 10 153 173; 01 8 7;")
    assert (
        "268.4"
        in run("fit", "deaths.inp", "history ~ group", "--groups", "M", "F", "--independent", "F")[
            1
        ]
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("fit", *DEATHS), "Pass --independent <stratum>"),
        (("fit", "absent.csv", "~ 1"), "Cannot read absent.csv"),
        (("fit", ".", "~ 1"), "Cannot read ."),
        (("fit", "child_deaths.csv", "~ sex"), "no column 'sex'"),
        (("fit", "child_deaths.csv", "~ 1/0 +"), "Cannot read the formula"),
        (("fit", *DEATHS, "--model", "mt", "--phi", "2"), "--phi does not apply"),
        (("fit", *DEATHS, "--model", "mt", "--alpha", "5"), "alpha must be"),
        (("fit", *DEATHS, "--independent", "Female", "--ratio", "2"), "STRATUM=SIZE"),
        (("fit", *DEATHS, "--model", "m0"), "invalid choice"),
        (("compare", *DEATHS, "--behavior"), "any model compared"),
        ((), "required"),
    ],
)
def test_a_mistake_gives_one_message(run, arguments, message):
    code, out, err = run(*arguments)
    assert code != 0 and out == ""
    assert err.startswith("capturerecap: error: ") and err.count("\n") == 1 and message in err


@pytest.mark.sweep
def test_as_a_module(run):
    command = [sys.executable, "-m", "capturerecap", "fit", *DEATHS, "--model", "mt"]
    assert "507.5" in subprocess.run(command, capture_output=True, text=True).stdout


@pytest.mark.sweep
def test_importing_adds_no_package_to_those_of_statsmodels():
    code = (
        "import sys, statsmodels.base.model; before = set(sys.modules); "
        "import capturerecap.formula.api; print(*set(sys.modules) - before)"
    )
    added = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    packages = {name.split(".")[0] for name in added.split()} - sys.stdlib_module_names
    assert {"capturerecap"} <= packages <= {"capturerecap", "statsmodels", "scipy", "patsy"}
