"""From the bytes of a delimited file to a grid of text."""

import codecs
import csv
import io
import itertools
import re
from collections import Counter

import pandas as pd

from capturerecap.exceptions import DataError, DataWarning
from capturerecap.extras import require
from capturerecap.io.header import looks_like_data
from capturerecap.messages import counted
from capturerecap.notes import Kind, Note, warn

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
# A control character, for a file of one column.
_NO_SEPARATOR = "\x1f"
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
        Note(
            Kind.READING,
            f"The file is not UTF-8 and does not say what it is. It was read as {encoding}, "
            f"giving {example!r}.",
            "If that looks wrong, pass encoding=.",
            DataWarning,
            quoted=repr(example),
        )
    )
    return encoding


def decode(raw: bytes, encoding: str | None) -> str:
    """Return the text of a file, with any line ends turned into newlines."""
    encoding = encoding or _declared(raw)
    if encoding is None:
        if b"\0" in raw.rstrip(b"\0"):
            raise DataError(
                "The file is not text, nor of a kind that can be read. Save it as CSV or .xlsx."
            )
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


def _words(line: str) -> list[str]:
    """Split a line at runs of spaces, but not inside quotes."""
    return re.findall(r'"(?:[^"]|"")*"|\S+', line) if '"' in line else line.split()


def _is_table_of_words(lines: list[str], width: int) -> bool:
    """Tell a table laid out by spaces from one column whose labels have spaces, as "Ward 1" has."""
    rows = [_words(line) for line in lines]
    full = [row for row in rows if len(row) == width]
    if not any(looks_like_data([word]) or word[0] == '"' for word in full[-1]):
        return False
    if len(rows[0]) != 1 or len(rows) < 2 or rows[1] is not full[0]:
        return True
    # One word stands above them all. It is a title only if the next line can be the header.
    return not any(looks_like_data([word]) for word in full[0]) or lines[0].startswith('"')


def _detect_separator(text: str) -> str:
    head = text[:200_000]
    merits = {candidate: _merit(head, candidate) for candidate in _SEPARATORS}
    best = max(merits, key=merits.__getitem__) if any(merits.values()) else _NO_SEPARATOR
    lines = [line for line in head.split("\n")[:_SAMPLE_ROWS] if line.strip()]
    widths = [len(_words(line)) for line in lines]
    width, count = Counter(widths).most_common(1)[0] if widths else (0, 0)
    # Decimal commas can look like separators, but then the header has none.
    contested = best != _NO_SEPARATOR and (best != "," or "," in lines[0] or count < len(lines) - 1)
    is_aligned = width > 1 and 2 * count > len(lines) and not contested
    return " " if is_aligned and _is_table_of_words(lines, width) else best


def without_comments(text: str, comment: str | None, separator: str | None) -> str:
    """Blank the comments, keeping the rows' numbers.

    With no `comment` given, a line that starts with "#" is one unless it is laid out as a row.
    """
    if comment is not None:
        pattern = rf'("(?:[^"]|"")*")|{re.escape(comment)}.*'
        return re.sub(pattern, lambda found: found[1] or "", text) if comment else text
    lines = text.split("\n") if "#" in text else []
    marked = [i for i, line in enumerate(lines) if line.lstrip().startswith("#")]
    plain = [
        i for i, line in enumerate(lines) if line.strip() and not line.lstrip().startswith("#")
    ]
    if not marked or len(plain) < 2:
        return text
    separator = separator or _detect_separator("\n".join(lines[i] for i in plain[:_SAMPLE_ROWS]))

    def cells(line: str) -> list[str]:
        return _words(line) if separator == " " else (_rows(line, separator) or [[]])[0]

    width, kept = len(cells(lines[plain[-1]])), []
    for index in marked:
        bare = lines[index].lstrip().lstrip("#")
        like_a_row = width > 1 and len(cells(bare.strip())) == width
        if index == plain[0] - 1 and like_a_row and looks_like_data(cells(lines[plain[0]])):
            # As NumPy writes it: the header is itself a comment.
            lines[index] = lines[index] if bare[:1] == separator != " " else bare.strip()
        elif index < plain[0] or not like_a_row or bare[:1].isspace():
            lines[index] = ""
        else:
            kept.append(index)
    if kept:
        warn(
            Note(
                Kind.READING,
                f"Row {kept[0] + 1} starts with '#' but is laid out like the others, so it was "
                f"read as data ({counted(len(kept), 'such row')} in all).",
                "Pass comment='#' to skip them, or comment='' to confirm this.",
                DataWarning,
            )
        )
    return "\n".join(lines)


def _with_heading_for_row_names(text: str, separator: str) -> str:
    """Add the empty heading that R's write.table leaves out above its row names."""
    start = len(text) - len(text.lstrip("\n"))
    header, *rows = [row for row in _rows(text[start:200_000], separator, _SAMPLE_ROWS) if row] or [
        []
    ]
    rows = rows[:-1] if len(text) > 200_000 else rows
    names = [row[0] for row in rows]
    if not rows or {len(row) for row in rows} != {len(header) + 1} or len(set(names)) < len(names):
        return text
    numbered = names == [str(number + 1) for number in range(len(names))]
    as_r_writes = numbered or text[start] == '"' or separator in ("\t", _NO_SEPARATOR)
    wide = len(header) > 1 or text[start] == '"'
    return (
        text[:start] + separator + text[start:]
        if as_r_writes and wide and any(row[-1] for row in rows)
        else text
    )


def split(text: str, separator: str | None) -> tuple[pd.DataFrame, str]:
    """Return the fields, indexed by row number from 1, and the separator."""
    hint = re.match(r'"?sep=(.)"?\n', text)
    if hint:
        text, separator = text[hint.end() - 1 :], separator or hint[1]
    found = separator = separator or _detect_separator(text)
    if len(separator) != 1:
        raise ValueError(f"sep must be one character, not {separator!r}.")
    if separator == " ":
        # A word that is a lone "#" begins a comment.
        lines = (itertools.takewhile("#".__ne__, _words(line)) for line in text.split("\n"))
        text, separator = "\n".join(map(_NO_SEPARATOR.join, lines)), _NO_SEPARATOR
    text = _with_heading_for_row_names(text, separator)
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
    return grid.set_axis(grid.index + 1).fillna(""), found
