import csv
import io
import sys

import pandas as pd
import pytest
import xlwt

import capturerecap as cr
from tests.helpers import ours_allowed

LABELS = ["NA", "None", "Zürich"]
# Each file's rows, and the formula and keywords that count it.
FILES = {
    "cells": (
        [["region", "a", "b", "n"]]
        + [
            [r, a, b, n * k]
            for k, r in enumerate(LABELS, 1)
            for a, b, n in [(1, 1, 310), (1, 0, 12_045), (0, 1, 1_200_500)]
        ],
        "a + b ~ region",
        {"freq_weights": "n"},
    ),
    "individuals": (
        [["id", "a", "b", "weight", "region"]]
        + [
            [
                f"{i:04d}",
                "yes" if i % 3 else "no",
                "yes" if i % 3 < 2 else "no",
                50.25 + i,
                LABELS[i % 4 % 3],
            ]
            for i in range(30)
        ],
        "a + b ~ region + I(weight > 60.5)",
        {},
    ),
    "sightings": (
        [["person", "list", "region"]]
        + [
            [f"{'0' * (i % 2)}{i // 2 + 1}", name, LABELS[i % 3]]
            for i in range(24)
            for name in ["census", "survey"][i % 4 // 3 : 2 - (i % 4 == 1)]
        ],
        "~ region",
        {"id": "person", "source": "list", "lists": ["census", "survey"]},
    ),
    "histories": (
        [["history", "region"]]
        + [[h, LABELS[i % 2 * 2]] for i, h in enumerate(["011", "001", "010", "011", "001"] * 3)],
        "history ~ region",
        {},
    ),
    "histories alone": (
        [["history"]] + [[h] for h in ["011", "001", "110", "011", "100"] * 2],
        "history ~ 1",
        {},
    ),
}


def as_csv(
    rows, sep=",", ending="\n", decimal=".", thousands="", pad="", quoting=csv.QUOTE_MINIMAL
):
    def cell(value):
        if not isinstance(value, str):
            value = f"{value:,}".translate({ord(","): thousands, ord("."): decimal})
        return pad + value + pad

    buffer = io.StringIO()
    writer = csv.writer(buffer, delimiter=sep, lineterminator="\n", quoting=quoting)
    writer.writerows([map(cell, row) for row in rows])
    return buffer.getvalue().replace("\n", ending)


def titled(rows):
    return [["Table 2. Cases found, by source"], ["Second draft"], [], *rows]


def padded(rows):
    return [row + [""] * (len(rows[-1]) + 1 - len(row)) for row in rows]


SAVED = {
    "bom": lambda rows: as_csv(rows).encode("utf-8-sig"),
    "utf-16 tabs": lambda rows: as_csv(rows, "\t", "\r\n").encode("utf-16"),
    "utf-16 without a mark": lambda rows: as_csv(rows).encode("utf-16-be"),
    "windows": lambda rows: as_csv(rows, ending="\r\n").encode("cp1252"),
    "old mac": lambda rows: as_csv(rows, ending="\r").encode(),
    "doubled returns": lambda rows: as_csv(rows, ending="\r\r\n").encode(),
    "german": lambda rows: as_csv(rows, ";", decimal=",", thousands=".").encode(),
    "french": lambda rows: as_csv(titled(rows), ";", decimal=",", thousands="\u00a0").encode(),
    "swiss": lambda rows: as_csv(rows, ";", thousands="'").encode(),
    "thousands": lambda rows: as_csv(rows, thousands=",").encode(),
    "decimal commas in quotes": lambda rows: as_csv(rows, decimal=",").encode(),
    "hint": lambda rows: ("sep=|\n" + as_csv(rows, "|")).encode(),
    "title": lambda rows: as_csv(titled(rows)).encode(),
    "title with commas": lambda rows: ("Cases, by source, draft\n" + as_csv(rows)).encode(),
    "padded title": lambda rows: as_csv(padded(titled(rows)), ";").encode(),
    "blank rows": lambda rows: as_csv(
        [*padded([[], rows[0], [], *rows[1:4], [], *rows[4:]]), [], []]
    ).encode(),
    "spaces": lambda rows: as_csv(rows, pad=" ").encode(),
    "quotes": lambda rows: as_csv(rows, quoting=csv.QUOTE_ALL).encode(),
}


def check(path, name):
    rows, formula, keywords = FILES[name]
    expected = pd.DataFrame(rows[1:], columns=rows[0])
    with ours_allowed():
        frame = cr.read(path)
    assert frame.to_dict("list") == expected.to_dict("list")
    assert cr.tabulate(formula, frame, **keywords) == cr.tabulate(formula, expected, **keywords)


@pytest.mark.parametrize("way", SAVED)
@pytest.mark.parametrize("name", FILES)
def test_text_files_as_people_save_them(tmp_path, name, way):
    (path := tmp_path / "data.csv").write_bytes(SAVED[way](FILES[name][0]))
    check(path, name)


@pytest.mark.parametrize("name", FILES)
def test_workbooks(tmp_path, name):
    rows = padded(titled(FILES[name][0]))
    with pd.ExcelWriter(tmp_path / "new.xlsx") as writer:
        pd.DataFrame().to_excel(writer, sheet_name="Empty")
        pd.DataFrame(rows, dtype=object).to_excel(
            writer, header=False, index=False, startcol=1, startrow=1
        )
    book = xlwt.Workbook()
    sheet = book.add_sheet("Data")
    for i, row in enumerate(rows):
        for j, value in enumerate(row):
            sheet.write(i, j, value)
    book.save(tmp_path / "old.xls")
    check(tmp_path / "new.xlsx", name)
    check(tmp_path / "old.xls", name)


def test_sheets_and_three_decimals(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "book.xlsx") as writer:
        for name in ("A", "B"):
            pd.DataFrame({"x": [1.234, 5], "s": name}).to_excel(
                writer, sheet_name=name, index=False
            )
    assert (
        cr.read(path, sheet="B").to_dict("list")
        == cr.read(path, sheet=1).to_dict("list")
        == {"x": [1.234, 5], "s": ["B", "B"]}
    )
    for options, message in [({}, "Choose one with sheet="), ({"sheet": "C"}, "no sheet 'C'")]:
        with pytest.raises(cr.DataError, match=message):
            cr.read(path, **options)


@pytest.mark.parametrize(
    ("encoding", "label"),
    [("cp1252", "Côte d'Ivoire"), ("cp1251", "Московская область"), ("cp932", "東京都の女性")],
)
def test_a_code_page_is_guessed_aloud(read, encoding, label):
    content = f"region,n\n{label},1\nother,2\n".encode(encoding)
    with pytest.warns(cr.DataWarning, match="pass encoding="):
        assert read(content)["region"][0] == label
    assert read(content, encoding=encoding)["region"][0] == label


def test_options_settle_ambiguities(read):
    content = "s;n\nx;1.234\ny;980\n"
    assert [read(content, decimal=mark)["n"][0] for mark in ",."] == [1234, 1.234]
    assert read("s;n;w\nx;1.234;2,5\ny;980;3\n")["n"][0] == 1234
    assert read("id,n\n1.10,1\n1.1,2\n", text="id")["id"].tolist() == ["1.10", "1.1"]
    assert list(read("x,y\n1,2\n5,6\n7,8\n".replace("1,2", "a,b"), header=2)) == ["a", "b"]


def test_small_things(read):
    assert read("a,s\n1,NA\nNA,None\n,x\n").isna().sum().tolist() == [2, 0]
    assert read('id,h\n12E3,="01"\n1234567890123456789,\'10\n').to_numpy().tolist() == [
        ["12E3", "01"],
        ["1234567890123456789", "10"],
    ]
    assert list(read(",a,b\n0,1,0\n1,1,1\n")) == ["Unnamed: 0", "a", "b"]
    assert list(read("2019,2020,s\n1,0,x\n1,1,x\n")) == ["2019", "2020", "s"]
    assert read("s,n\nx,1\ny,\n")["n"].isna().tolist() == [False, True]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("s,n\nx,1\ny,2\n\nSource: a survey\n", "as a footnote"),
        ("s,n\nx,1\ns,n\ny,2\n", "repeating the header"),
    ],
)
def test_skipped_rows_are_reported(read, content, message):
    with pytest.warns(cr.DataWarning, match=message):
        assert read(content)["n"].tolist() == [1, 2]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("s;n\nx;1.234\ny;980\n", {}, "'1.234' in row 2.*decimal="),
        ("s\tn\nx\t1,234\n", {}, "decimal="),
        ("s,n\nx,1.250\ny,980\n", {}, "decimal="),
        ("s;n\nx;1.5\ny;2,5\n", {}, "mixes decimal"),
        ("s;n\nx;1.5\n", {"decimal": ","}, "do not fit"),
        ("s,n\nx,5\ny,1,234\nz,7\n", {}, "Row 3 has '234'.*quotes"),
        ("s,n\nx,2,100\ny,1,234\n", {}, "Row 2 has '100'"),
        ("1,0,x\n1,1,x\n", {}, "looks like data"),
        ("s,s\nx,1\n", {}, "More than one column"),
        ('s,n\n"x,1\ny,2\n', {}, "unclosed quote"),
        ("s,n\n", {}, "no rows"),
        ('s,n\n"' + "x" * 150_000, {}, "Cannot read line"),
        (b"s,n\n" + bytes(range(128, 256)), {}, "cannot be told"),
        ("", {}, "empty"),
        ("s,n\nx,1\n", {"header": 9}, "past the end"),
        ("s,n\nx,1\n", {"text": "id"}, "text= names"),
        ("s,n\nx,1\n", {"sep": ", "}, "one character"),
        ("s,n\nx,1\n", {"groups": 2}, "for MARK files"),
        (b"s,n\n\xff,1\n", {"encoding": "utf-8"}, "cannot be read as utf-8"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), {}, "not text"),
        ("s,n\nçéöü,1\n".encode() + b"x\xff,2\n", {}, "stray byte in line 3"),
        (b"PK\x03\x04 broken", {}, "not a readable Excel"),
    ],
)
def test_errors_name_the_cause(read, content, options, message):
    with pytest.raises(ValueError, match=message):
        read(content, **options)


def test_a_file_over_the_limit_is_refused_unread(tmp_path):
    with (path := tmp_path / "huge.csv").open("wb") as file:
        file.truncate(2**30 + 1)
    with pytest.raises(cr.DataError, match="over the limit of .* MiB"):
        cr.read(path)


def test_a_missing_extra_is_named(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "charset_normalizer", None)
    with pytest.raises(ImportError, match=r"\.\[files\]"):
        read("s,n\né,1\n".encode("cp1252"))


ROWS = {"a": [1, 1, 0], "b": [1, 0, 1], "n": [20, 30, 25]}


@pytest.mark.parametrize(
    "content",
    [
        "  a   b    n\n  1   1   20\n  1   0   30  # checked\n  0   1   25\n",
        "# Cases, by list, 2020\n#\na,b,n\n1,1,20\n# the second batch\n1,0,30\n0,1,25\n# end",
        "# a b n\n1 1 20\n1 0 30\n0 1 25\n",
        "#a,b,n\n1,1,20\n1,0,30\n0,1,25\n",
        '"a","b","n"\n"x",1,1,20\n"y",1,0,30\n"z",0,1,25\n',
        "a b n\nfirst 1 1 20\nsecond 1 0 30\nthird 0 1 25\n",
        "A title\n\na b n\n1 1 20\n1 0 30\n0 1 25\n",
    ],
)
def test_spaces_comments_and_row_names(read, content):
    assert read(content)[list(ROWS)].to_dict("list") == ROWS


def test_a_hash_that_may_be_data(read):
    content = "id,a,b\n#1,1,1\n2,1,0\n3,0,1\n"
    with pytest.warns(cr.DataWarning, match="Row 2 starts with '#'"):
        assert len(read(content)) == 3
    assert [len(read(content, comment=mark)) for mark in ("", "#")] == [3, 2]
    assert read('s n\n"a # b" 2,5\nc 3\n').to_dict("list") == {"s": ["a # b", "c"], "n": [2.5, 3]}


def test_files_with_no_header(read):
    assert read("# two nights\n11\n01\n10\n01\n")["history"].tolist() == ["11", "01", "10", "01"]
    assert cr.tabulate("~ 1", read("11 20\n10 30\n01 25\n")) == cr.Table(20, 30, 25)
    with pytest.warns(cr.DataWarning, match="taken as list1, list2"):
        assert cr.tabulate("~ 1", read("1,1\n1,0\n0,1\n")) == cr.Table(1, 1, 1)
    assert read("1,0,x\n1,1,x\n", header=0).shape == (2, 3)
    assert list(read("5,10,s\n1,1,x\n", header=1)) == ["5", "10", "s"]
    assert list(read("Nights,,\nid,1,2\nA,1,0\nB,1,1\n")) == ["id", "1", "2"]


def test_an_odd_cell_changes_nothing_about_the_others(read):
    assert read("s;n\nw;320\nx;1.250\ny;<5\nz;?\n", decimal=",")["n"].tolist() == [
        320,
        1250,
        "<5",
        "?",
    ]
    assert read("tag,n\n1.10,1\n1.1,2\n")["tag"].tolist() == ["1.10", "1.1"]


def test_codes_do_not_make_an_na_a_blank(read):
    content, options = "a,b\n1,1\n1,\n1,NA\n,1\n", {"codes": {"": 0}, "missing": "drop"}
    with pytest.raises(cr.DataError, match="both blanks and NA.*text='b'"):
        cr.tabulate("a + b ~ 1", read(content), **options)
    assert cr.tabulate("a + b ~ 1", read(content, text="b"), **options) == cr.Table(1, 1, 1)
