"""What other libraries do to Booleans, missing text, error cells and partitions is undone."""

import io
import zipfile
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

import capturerecap as cr
import capturerecap.formula.api as crf

INPUTS = Path(__file__).parents[1] / "data" / "inputs"


def test_true_and_false_are_booleans_in_text_and_in_a_workbook(read):
    formula = "lab + I((visits > 0) | prescribed) ~ 1"
    pd.read_csv(INPUTS / "prescribed.csv").to_excel(buffer := io.BytesIO(), index=False)
    for data in cr.read(INPUTS / "prescribed.csv"), read(buffer.getvalue(), ".xlsx"):
        assert crf.chapman(formula, data).fit().params["N"] == pytest.approx(39 * 25 / 9 - 1)


def test_booleans_keep_their_blanks_and_can_be_kept_as_text(read):
    content = "a,b\nTRUE,1\nFALSE,1\n,0\n"
    assert read(content)["a"].isna().tolist() == [False, False, True]
    assert read(content, text="a")["a"].tolist()[:2] == ["TRUE", "FALSE"]


def test_text_that_r_made_from_numbers_is_as_r_shows_it():
    area = cr.read(INPUTS / "missing_text.rds")["area"]
    assert area.isna().tolist() == [False, False, True] and area.tolist()[:2] == ["1", "2"]
    assert cr.read(INPUTS / "integer_text.rds")["id"].tolist() == ["100000", "100001"]


def test_valid_r_files_are_read_without_complaint():
    assert cr.read(INPUTS / "cp1252.rds")["g"].iloc[0] == "Zürich"
    assert cr.read(INPUTS / "old_r.rds")["count"].sum() == 75
    assert "9999-12-31" in str(cr.read(INPUTS / "far_date.rds").to_numpy().tolist()).replace(
        "9999, 12, 31", "9999-12-31"
    )
    assert len(cr.read(INPUTS / "posix_zone.rds").dropna()) == 2


def xlsx_with_an_error():
    book = openpyxl.Workbook()
    for row in [["a", "b"], ["x", "x"], ["x", None], [None, "x"], ["x", "#REF!"]]:
        book.active.append(row)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def ods_with_an_error():
    def cell(text):
        if not text:
            return "<table:table-cell/>"
        kind = 'office:value-type="string"'
        if text[0] == "#":
            kind += ' office:string-value="" calcext:value-type="error"'
        return f"<table:table-cell {kind}><text:p>{text}</text:p></table:table-cell>"

    rows = [["a", "b"], ["x", "x"], ["x", ""], ["", "x"], ["x", "#REF!"]]
    body = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in rows)
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text")
    )
    spaces += (
        ' xmlns:calcext="urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0"'
    )
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as book:
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        book.writestr("META-INF/manifest.xml", "<manifest/>")
        book.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:body><office:spreadsheet>"
            f'<table:table table:name="cases">{body}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        )
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("content", "suffix"),
    [
        (xlsx_with_an_error, ".xlsx"),
        (ods_with_an_error, ".ods"),
        ((INPUTS / "error_cell.xls").read_bytes, ".xls"),
    ],
)
def test_an_error_cell_is_not_a_blank(read, content, suffix):
    data = read(content(), suffix)
    with pytest.raises(cr.DataError, match="#REF!"):
        cr.tabulate("a + b ~ 1", data, codes={"x": 1, "": 0})
    table = cr.tabulate("a + b ~ 1", data, codes={"x": 1, "": 0, "#REF!": None}, missing="drop")
    assert (table.counts.tolist(), table.dropped) == ([[1, 1, 1]], 1)


def test_a_parquet_folder_keeps_a_column_that_its_first_file_lacks(tmp_path):
    pd.DataFrame({"list1": [1], "list2": [1]}).to_parquet(tmp_path / "2019.parquet")
    pd.DataFrame({"list1": [1], "list2": [0], "list3": [1]}).to_parquet(tmp_path / "2020.parquet")
    assert cr.read(tmp_path)["list3"].isna().tolist() == [True, False]


def test_partitions_keep_leading_zeros_and_numbers_stay_numbers(tmp_path):
    frame = pd.DataFrame({"area": ["007", "7"], "year": [2019, 2020], "a": [1, 1]})
    frame.to_parquet(tmp_path / "out", partition_cols=["area", "year"])
    found = cr.read(tmp_path / "out").sort_values("year")
    assert found[list(frame)].to_dict("list") == frame.to_dict("list")


def test_a_saved_index_can_be_used_in_a_formula(tmp_path):
    data = cr.datasets.taiwan_drug_users()
    data.set_index(["year", "sex"]).to_parquet(tmp_path / "i.parquet")
    found = cr.read(tmp_path / "i.parquet")
    assert cr.tabulate("~ year + sex", found) == cr.tabulate("~ year + sex", data)


def test_a_sheet_for_each_list_is_stacked():
    rows = cr.read(INPUTS / "two_sheets.xlsx", sheet=["register", "lab"])
    layout = {"id": ["code", "born"], "source": "sheet", "lists": ["register", "lab"]}
    assert cr.tabulate("~ 1", rows, **layout) == cr.Table(3, 5, 3)
    assert rows.equals(cr.read(INPUTS / "two_sheets.xlsx", sheet=[0, 1]))
