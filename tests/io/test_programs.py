"""Other programs' files. Those in samples/ are written by R, from the script beside them."""

import bz2
import gzip
import lzma
import sys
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


def test_a_sas_catalog_beside_the_file_gives_the_labels(tmp_path):
    (tmp_path / "formats.sas7bcat").write_bytes((SAMPLES / "catalog.sas7bcat").read_bytes())
    (path := tmp_path / "cases.sas7bdat").write_bytes((SAMPLES / "formatted.sas7bdat").read_bytes())
    assert counted(cr.read(path)) == CHILD_DEATHS


@pytest.mark.parametrize("name", ["labelled.rds", "cases.sav", "cases.dta"])
def test_labels_can_be_chosen(name):
    for labels, first in [(False, 1), ([], 1), (["n"], 1), ("sex", "Male"), (True, "Male")]:
        assert cr.read(SAMPLES / name, labels=labels)["sex"].iloc[0] == first
    with pytest.raises(cr.DataError, match="labels= names 'sx'"):
        cr.read(SAMPLES / name, labels="sx")


def test_every_kind_of_column_in_r():
    frame = cr.read(SAMPLES / "kinds.rds")
    assert list(frame.index) == ["first", "second"]
    assert frame.iloc[0].astype(str).to_dict() == {
        "long": "9007199254740993",
        "local": "2021-01-01 08:00:00",
        "parts": "2021-01-01 08:00:00",
        "flag": "True",
        "text": "é",
        "level": "high",
        "sequence": "1",
        "pair.x": "1.5",
        "pair.y": "3.5",
        "inner.u": "7.0",
        "inner.v": "9.0",
        "nested": "[1, 2]",
    }
    assert frame.iloc[1, :6].isna().all() and frame["level"].cat.ordered


def test_packed_formats_are_measured_unpacked(tmp_path, monkeypatch):
    frame = pd.DataFrame({"a": [1] * 4000, "note": "x" * 100})
    monkeypatch.setattr("capturerecap.io.archives.MOST_BYTES", Limit(10**5, 10**5))
    for name, write in [
        ("a.parquet", frame.to_parquet),
        ("a.arrow", frame.to_feather),
        ("a.xlsx", frame.to_excel),
    ]:
        write(path := tmp_path / name)
        assert path.stat().st_size < 10**5
        with pytest.raises(cr.DataError, match="unpacked, is over the limit"):
            cr.read(path)


def test_a_folder_of_parquet_keeps_its_partitions(tmp_path):
    cr.datasets.child_deaths().to_parquet(path := tmp_path / "d.parquet", partition_cols="stratum")
    found = cr.tabulate("~ C(stratum, levels=['Male', 'Female'])", cr.read(path))
    assert found == CHILD_DEATHS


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
