"""From the bytes of a delimited file to a grid of text."""

import codecs
import csv
import io
import itertools
import re
from collections import Counter

import pandas as pd

from capturerecap.exceptions import DataError, DataWarning, warn
from capturerecap.extras import require

# UTF-32's marks begin with UTF-16's, so they come first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = [f"cp{number}" for number in (*range(1250, 1259), 874, 932, 949, 950)] + ["gb18030"]
_SEPARATORS = "\t;|,"
_SAMPLE_ROWS = 200


def _declared(raw: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return encoding
    head = raw[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 8 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _guess_code_page(raw: bytes) -> str:
    lenient = raw.decode("utf-8", "replace")
    broken = lenient.count("\ufffd")
    if len(re.findall(r"[^\x00-\x7f]", lenient)) > 4 * broken:
        line = lenient.count("\n", 0, lenient.index("\ufffd")) + 1
        raise DataError(
            f"The file is UTF-8 but for a stray byte in line {line}, as when files in two "
            "encodings are joined. Correct it, or pass encoding=."
        )
    detector = require(
        "charset_normalizer", "files", "Reading a file that is not UTF-8, without encoding=,"
    )
    lines = [line for line in raw.splitlines() if not line.isascii()]
    sample = b"\n".join(dict.fromkeys(lines))[:100_000]
    matches = list(detector.from_bytes(sample, cp_isolation=_CODE_PAGES))
    # Western letters come singly among ASCII ones; other alphabets come in runs. On a
    # few labels the detector cannot tell the Latin pages apart, and 1252 is the commonest.
    runs = re.findall(rb"[\x80-\xff]+", sample)
    western = sum(map(len, runs)) < 2 * len(runs) and not re.search(rb"[\x81\x8d\x8f\x90\x9d]", raw)
    if western and (
        not matches or any("cp1252" in match.could_be_from_charset for match in matches)
    ):
        encoding = "cp1252"
    elif matches:
        encoding = matches[0].encoding
    else:
        raise DataError(
            "The file is not UTF-8, and its encoding cannot be told. Pass encoding=, or save it "
            "as UTF-8."
        )
    example = lines[0].decode(encoding, "replace").strip()[:60]
    warn(
        f"The file is not UTF-8 and does not say what it is. It was read as {encoding}, giving "
        f"{example!r}. If that looks wrong, pass encoding=.",
        DataWarning,
    )
    return encoding


def decode(raw: bytes, encoding: str | None) -> str:
    """Return the text of a file, with any line ends turned into newlines."""
    encoding = encoding or _declared(raw)
    if encoding is None:
        if b"\0" in raw.rstrip(b"\0"):
            raise DataError("The file is not text or an Excel workbook. Save it as CSV or .xlsx.")
        try:
            raw.decode("utf-8")
            encoding = "utf-8"
        except UnicodeDecodeError:
            encoding = _guess_code_page(raw)
    try:
        text = raw.decode(encoding)
    except (UnicodeError, LookupError) as error:
        raise DataError(
            f"The file cannot be read as {encoding}: {error}. Pass another encoding=."
        ) from error
    return re.sub(r"\r+\n|[\r\x85\u2028]", "\n", text.replace("\ufeff", "").rstrip("\0\x1a"))


def _rows(text: str, separator: str, most: int | None = None) -> list[list[str]]:
    reader = csv.reader(
        io.StringIO(text), delimiter=separator, skipinitialspace=separator != "\t", strict=False
    )
    try:
        return list(itertools.islice(reader, most))
    except csv.Error as error:
        raise DataError(
            f"Cannot read line {reader.line_num}: {error}. Look for an unclosed quote."
        ) from error


def _merit(text: str, separator: str) -> float:
    """Score a separator by how many rows it splits alike, into fields free of the others."""
    rows = [row for row in _rows(text, separator, _SAMPLE_ROWS) if any(row)]
    widths = Counter(len(row) for row in rows if len(row) > 1)
    if not widths or (2 * widths.total() <= len(rows) and widths.total() < 3):
        return 0.0
    width, count = widths.most_common(1)[0]
    fields = [field.strip() for row in rows if len(row) == width for field in row]
    clean = sum(not re.search(r"[\t;|]|\D,|,\D|,.*,", field) for field in fields)
    return count * (clean + 0.1) / len(fields)


def split(text: str, separator: str | None) -> tuple[pd.DataFrame, str]:
    """Return the fields, indexed by row number from 1, and the separator."""
    hint = re.match(r'"?sep=(.)"?\n', text)
    if hint:
        text, separator = text[hint.end() - 1 :], separator or hint[1]
    if separator is None:
        head = text[:200_000]
        merits = {candidate: _merit(head, candidate) for candidate in _SEPARATORS}
        separator = max(merits, key=merits.__getitem__) if any(merits.values()) else "\x1f"
    if len(separator) != 1:
        raise ValueError(f"sep must be one character, not {separator!r}.")
    width = max(line.count(separator) for line in text.split("\n")) + 1
    try:
        grid = pd.read_csv(
            io.StringIO(text),
            sep=separator,
            header=None,
            names=range(width),
            index_col=False,
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=separator != "\t",
        )
    except (pd.errors.ParserError, pd.errors.ParserWarning) as error:
        raise DataError(
            f"Cannot split the file into columns: {str(error).strip()}. Look for an unclosed quote."
        ) from error
    return grid.set_axis(grid.index + 1).fillna(""), separator
