"""Other programs' files. Those in samples/ are written by R, from the script beside them."""

import bz2
import gzip
import lzma
import sys
import types
import zipfile
from pathlib import Path

import pandas as pd
import pyreadstat
import pytest

import capturerecap as cr
from capturerecap.memory import Limit
from tests.helpers import CHILD_DEATHS

SAMPLES = Path(__file__).with_name("samples")


def counted(frame):
    return cr.tabulate(
        "a + b ~ C(sex, levels=['Male', 'Female'])", frame, freq_weights="n", missing="drop"
    )


@pytest.mark.parametrize(
    "name", ["cases.rds", "labelled.rds", "cases.sav", "cases.dta", "cases.sas7bdat", "cases.xpt"]
)
@pytest.mark.parametrize("packed", [False, True])
def test_labels_and_missing_codes(name, packed, tmp_path):
    path = SAMPLES / name
    if packed:
        with zipfile.ZipFile(path := tmp_path / "data", "w") as archive:
            archive.write(SAMPLES / name, "folder/data")
            archive.writestr("__MACOSX/folder/._data", "")
    frame = cr.read(path)
    assert counted(frame) == CHILD_DEATHS and counted(frame).dropped == 1
    assert (
        str(frame["day"].iloc[0]).startswith("2021-05-01")
        and cr.read(path, text="n")["n"].iloc[0] == "30"
    )


def test_an_r_file_of_several_objects():
    with pytest.raises(cr.DataError, match="'cases', 'histories'. Choose one with member="):
        cr.read(SAMPLES / "two_frames.RData")
    assert counted(cr.read(SAMPLES / "two_frames.RData", member="cases")) == CHILD_DEATHS
    assert cr.read(SAMPLES / "two_frames.RData", member="histories")["n"].sum() == 390
    with pytest.raises(cr.DataError, match="no data frame"):
        cr.read(SAMPLES / "no_frame.rds")


def test_a_sas_catalog_beside_the_file_gives_the_labels(tmp_path, monkeypatch):
    # Only SAS writes catalogs, so what pyreadstat would find in one is given here.
    about = types.SimpleNamespace(value_labels={"SEXF": {1.0: "Male", 2.0: "Female"}})
    monkeypatch.setattr(pyreadstat, "read_sas7bcat", lambda path: (None, about))
    (tmp_path / "formats.sas7bcat").touch()
    (path := tmp_path / "cases.sas7bdat").write_bytes((SAMPLES / "formatted.sas7bdat").read_bytes())
    assert counted(cr.read(path)) == CHILD_DEATHS


def test_a_code_that_is_labelled_but_not_declared_missing(tmp_path):
    ages = pd.DataFrame({"age": [30.0, 999]})
    pyreadstat.write_sav(
        ages, str(path := tmp_path / "ages.sav"), variable_value_labels={"age": {999: "unknown"}}
    )
    with pytest.warns(cr.DataWarning, match="999 for 'unknown'"):
        assert cr.read(path)["age"].tolist() == [30, 999]
    pyreadstat.write_sav(
        ages,
        str(path),
        variable_value_labels={"age": {999: "unknown"}},
        missing_ranges={"age": [999]},
    )
    assert cr.read(path)["age"].isna().tolist() == [False, True]


@pytest.mark.parametrize("library", [gzip, bz2, lzma])
def test_compressed_files(library, tmp_path, monkeypatch):
    (path := tmp_path / "data").write_bytes(
        packed := library.compress(b"11 30;\n10 153;\n01 8;\n" + b" " * 5000)
    )
    assert cr.tabulate("~ 1", cr.read(path)) == cr.Table(30, 153, 8)
    monkeypatch.setattr("capturerecap.io.archives.MOST_BYTES", Limit(1000, 1000))
    with pytest.raises(cr.DataError, match="unpacked, is over the limit"):
        cr.read(path)
    path.write_bytes(packed[:20])
    with pytest.raises(cr.DataError, match="Cannot unpack"):
        cr.read(path)


def test_errors(tmp_path, monkeypatch):
    with zipfile.ZipFile(path := tmp_path / "two.zip", "w") as archive:
        archive.writestr("a.csv", "x\n1")
        archive.writestr("b.csv", "x\n2")
    with pytest.raises(cr.DataError, match="holds 'a.csv', 'b.csv'. Choose one with member="):
        cr.read(path)
    (path := tmp_path / "cut.sav").write_bytes((SAMPLES / "cases.sav").read_bytes()[:99])
    with pytest.raises(cr.DataError, match="not a readable SPSS file"):
        cr.read(path)
    with pytest.raises(ValueError, match="header= does not apply to a Stata file"):
        cr.read(SAMPLES / "cases.dta", header=1)
    with pytest.raises(ValueError, match="member= does not apply"):
        cr.read(SAMPLES / "cases.dta", member="x")
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(ImportError, match=r"\.\[stats\]"):
        cr.read(SAMPLES / "cases.dta")
