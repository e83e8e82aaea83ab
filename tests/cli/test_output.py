"""Where the command writes, in what encoding, and how it points to a row."""

import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

INPUTS = Path(__file__).parents[1] / "data" / "inputs"


@pytest.mark.parametrize("command", ["fit", "compare", "backtest"])
def test_output_holds_what_would_have_been_printed(run, command):
    words = [command, "three.csv", "~ 1", "--format", "csv"]
    words += ["--model", "loglinear"] if command == "fit" else ["--models", "chao"]
    code, printed, _ = run(*words)
    assert run(*words, "--output", "out.csv")[:2] == (0, "") and code == 0
    assert Path("out.csv").read_text("utf-8") == printed
    code, _, said = run(*words, "--output", "three.csv")
    assert code == 1 and "the data's own file" in said
    code, _, said = run(*words, "--output", "nowhere/out.csv")
    assert code == 1 and "Cannot write nowhere/out.csv" in said


def test_a_pipe_gets_utf8_whatever_the_locale(tmp_path):
    (path := tmp_path / "u.csv").write_text(
        "x11,x10,x01,g\n10,20,30,Łódź\n11,21,31,Bern\n", "utf-8"
    )
    command = ["fit", str(path), "~ g", "--model", "chapman", "--format", "csv"]
    done = subprocess.run(
        [sys.executable, "-m", "capturerecap", *command],
        capture_output=True,
        env=os.environ | {"PYTHONIOENCODING": "cp1252"},
        check=True,
    )
    assert "Łódź".encode() in done.stdout


def test_an_error_gives_the_files_line(run):
    Path("gap.csv").write_text("A title\n\na,b\n1,1\n1,\n0,1\n1,0\n")
    code, _, said = run("fit", "gap.csv", "a + b ~ 1", "--model", "chapman")
    assert code == 1 and "row 5" in said and "index" not in said


def test_sheets_and_identifiers_take_several_words_or_one_before_the_file(run):
    layout = ["--source", "sheet", "--lists", "register", "lab", "--model", "petersen"]
    file = [str(INPUTS / "two_sheets.xlsx"), "~ 1"]
    several = run("fit", *file, "--sheet", "register", "lab", "--id", "code", "born", *layout)
    flags = ["--sheet", "register", "--sheet", "lab", "--id", "code", "--id", "born"]
    assert several == run("fit", *flags, *file, *layout)
    assert several[0] == 0 and "16.0" in several[1]


@pytest.mark.parametrize(
    ("name", "words", "expected"),
    [
        ("darroch_matrix.csv", ["~ 1", "--model", "darroch"], "3149.33"),
        ("appearances.csv", ["~ 1", "--model", "chao", "--id", "person"], "82.93"),
        ("three_wide.csv", ["~ site", "--model", "loglinear"], "Total,315"),
    ],
)
def test_layouts(run, name, words, expected):
    code, printed, _ = run("fit", str(INPUTS / name), *words, "--format", "csv")
    assert code == 0 and expected in printed


def test_a_report_saved_under_another_suffix_is_said_to_be_html(run):
    code, _, said = run("report", "child_deaths.csv", "~ 1", "--output", "x.docx")
    assert code == 0 and "HTML" in said


def test_compare_takes_a_row_for_each_appearance(run):
    visits = pd.read_csv(INPUTS / "appearances.csv")
    visits.groupby("person").size().to_frame("k").to_csv("times.csv")
    by_id = run("compare", str(INPUTS / "appearances.csv"), "~ 1", "--id", "person", "--format=csv")
    assert by_id[:2] == (0, run("compare", "times.csv", "times(k) ~ 1", "--format=csv")[1])
