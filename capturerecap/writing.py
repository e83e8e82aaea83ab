"""Write a file so that a failure leaves the earlier one whole."""

import os
import secrets
import shutil
from pathlib import Path


def write_whole(path: str | os.PathLike[str], content: bytes) -> None:
    """Write beside `path`, and take its place only when all of `content` is on the disk."""
    target = Path(path).expanduser()
    if target.exists() and not target.is_file():
        # A device or a pipe has no earlier content, and must not be replaced.
        target.write_bytes(content)
        return
    # A link stays a link.
    file = target.resolve()
    temporary = file.with_name(f".capturerecap-{secrets.token_hex(8)}.tmp")
    try:
        if file.exists():
            # Replacing a file would succeed even if it were read-only.
            file.open("r+b").close()
        with temporary.open("xb") as stream:
            if file.exists():
                shutil.copymode(file, temporary)
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        temporary.replace(file)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(target)) from None
    finally:
        if temporary.exists():
            temporary.unlink()
