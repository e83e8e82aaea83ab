"""Find a workbook's error cells, such as #REF!, which calamine reads as blanks."""

import io
import posixpath
import re
import zipfile
from xml.etree import ElementTree

from capturerecap.extras import require
from capturerecap.io.archives import check_bytes

#: The text of each error cell, by its row from 1 and its column from 0.
Errors = dict[tuple[int, int], str]

_OFFICE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_VALUE_TYPE = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}value-type"


def _member(book: zipfile.ZipFile, name: str) -> bytes:
    check_bytes("The workbook, unpacked,", book.getinfo(name).file_size)
    return book.read(name)


def _column_of(reference: str) -> int:
    """Return the position of a cell's column: 0 for A7, and 26 for AA7."""
    number = 0
    for letter in reference.rstrip("0123456789"):
        number = 26 * number + ord(letter) - ord("A") + 1
    return number - 1


def _part_of(book: zipfile.ZipFile, sheet: str) -> str:
    """Return the name of a sheet's XML within an .xlsx file."""
    sheets = ElementTree.fromstring(_member(book, "xl/workbook.xml")).iterfind(".//{*}sheet")
    own = next(each for each in sheets if each.get("name") == sheet)
    link = next(value for key, value in own.attrib.items() if key.endswith("}id"))
    links = ElementTree.fromstring(_member(book, "xl/_rels/workbook.xml.rels"))
    target = next(each.attrib["Target"] for each in links if each.get("Id") == link)
    return posixpath.normpath(posixpath.join("/xl", target)).lstrip("/")


def _in_xlsx(book: zipfile.ZipFile, sheet: str) -> Errors:
    content = _member(book, _part_of(book, sheet))
    errors: Errors = {}
    if not re.search(rb"""\st=["']e["']""", content):
        return errors
    # A row or a cell that does not give its place follows the one before it.
    number = 0
    for row in ElementTree.fromstring(content).iterfind(".//{*}row"):
        number = int(row.get("r", number + 1))
        column = -1
        for cell in row.iterfind("{*}c"):
            column = _column_of(cell.attrib["r"]) if "r" in cell.attrib else column + 1
            if cell.get("t") == "e":
                errors[number, column] = cell.findtext("{*}v") or "#VALUE!"
    return errors


def _in_ods(book: zipfile.ZipFile, sheet: str) -> Errors:
    content = _member(book, "content.xml")
    errors: Errors = {}
    if b'value-type="error"' not in content:
        return errors
    tables = ElementTree.fromstring(content).iter(f"{_OFFICE}table")
    table = next(each for each in tables if each.get(f"{_OFFICE}name") == sheet)
    first_row = 1
    for row in table.iter(f"{_OFFICE}table-row"):
        rows = range(first_row, first_row + int(row.get(f"{_OFFICE}number-rows-repeated", 1)))
        first_column = 0
        for cell in row:
            repeats = int(cell.get(f"{_OFFICE}number-columns-repeated", 1))
            columns = range(first_column, first_column + repeats)
            if cell.get(_VALUE_TYPE) == "error":
                text = "".join(cell.itertext()).strip()
                errors |= {(number, column): text for number in rows for column in columns}
            first_column = columns.stop
        first_row = rows.stop
    return errors


def _in_xls(raw: bytes, sheet: str) -> Errors:
    xlrd = require("xlrd", "files", "Reading an .xls workbook")
    book = xlrd.open_workbook(file_contents=raw, on_demand=True, logfile=io.StringIO())
    cells = book.sheet_by_name(sheet)
    return {
        (row + 1, column): xlrd.error_text_from_code[cells.cell_value(row, column)]
        for row in range(cells.nrows)
        for column, kind in enumerate(cells.row_types(row))
        if kind == xlrd.XL_CELL_ERROR
    }


def error_cells(raw: bytes, sheet: str) -> Errors:
    """Return the error cells of one sheet. Those of a binary .xlsb workbook cannot be found."""
    if not zipfile.is_zipfile(io.BytesIO(raw)) or not raw.startswith(b"PK"):
        return _in_xls(raw, sheet)
    with zipfile.ZipFile(io.BytesIO(raw)) as book:
        if "xl/workbook.xml" in book.namelist():
            return _in_xlsx(book, sheet)
        return _in_ods(book, sheet) if "content.xml" in book.namelist() else {}
