"""Unpack a compressed file, told by its first bytes."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from typing import Any

from capturerecap.exceptions import DataError
from capturerecap.memory import Limit
from capturerecap.messages import listing

#: The most bytes of a file, once unpacked.
MOST_BYTES = Limit(2**26, 2**30)
_STREAMS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh91AY": bz2, b"\xfd7zXZ\x00": lzma}
# A zip with one of these is a workbook.
_WORKBOOK_PARTS = {"[Content_Types].xml", "mimetype"}


def check_bytes(name: str, size: int) -> None:
    """Refuse a file too large to read whole."""
    if MOST_BYTES.exceeded_by(size):
        raise DataError(
            f"{name} is over the limit of {MOST_BYTES.here / 2**20:,.0f} MiB. Pass its chunks to "
            "tabulate instead, as from pandas.read_csv(path, chunksize=1_000_000)."
        )


def _drained(stream: Any, name: str) -> bytes:
    with stream:
        raw = stream.read(MOST_BYTES.here + 1)
    check_bytes(f"{name}, unpacked,", len(raw))
    return raw


def _from_zip(raw: bytes, name: str, member: str | None) -> tuple[bytes, str] | None:
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        if _WORKBOOK_PARTS.intersection(archive.namelist()):
            check_bytes(f"{name}, unpacked,", sum(item.file_size for item in archive.infolist()))
            return None
        files = [
            item.filename
            for item in archive.infolist()
            if not item.is_dir() and not re.search(r"(^|/)(\.[^./]|__MACOSX)", item.filename)
        ]
        chosen = [file for file in files if member in (None, file, file.removeprefix("./"))]
        chosen = chosen or [file for file in files if member == file.rpartition("/")[2]]
        if len(chosen) != 1:
            raise DataError(
                f"{name} holds {listing(files, 12) or 'no file'}. Choose one with member=."
            )
        return _drained(archive.open(chosen[0]), name), chosen[0]


def unpacked(raw: bytes, name: str, member: str | None) -> tuple[bytes, str, bool]:
    """Return a file's contents and their name, and whether `member` chose them from a zip."""
    try:
        head = raw[:3] + b"9" + raw[4:7] if raw.startswith(b"BZh") else raw[:7]
        for signature, library in _STREAMS.items():
            if head.startswith(signature):
                inner = re.sub(r"\.(gz|bz2|xz)$", "", name, flags=re.IGNORECASE)
                return _drained(library.open(io.BytesIO(raw)), name), inner, False
        if zipfile.is_zipfile(io.BytesIO(raw)) and raw.startswith(b"PK"):
            found = _from_zip(raw, name, member)
            if found is not None:
                return *found, True
    except (
        OSError,
        EOFError,
        RuntimeError,
        zlib.error,
        lzma.LZMAError,
        zipfile.BadZipFile,
    ) as error:
        raise DataError(
            f"Cannot unpack {name}: {error}. Unpack it yourself, or get it again."
        ) from error
    return raw, name, False
