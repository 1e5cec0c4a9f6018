"""Reading a file: unpacked if it is compressed, and decoded if it is text."""

import gzip
import io
import os
import zipfile
import zlib
from pathlib import Path

from lossnet import _limits
from lossnet._errors import ModelError, UnclearEncodingError, brief, warn

ZIP_START, PARQUET_START = b"PK\x03\x04", b"PAR1"
_UNICODE = ("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
_ENCODINGS = (*_UNICODE, "cp1252")
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "is an old .xls workbook, or has a password; save it as .xlsx or CSV",
    b"%PDF-": "is a PDF document; save the table as .xlsx or CSV",
}


def read_file(path: Path, limit: int, encoding: str | None = None) -> str | bytes:
    """A file's text; or its bytes, if it is a workbook or Parquet.

    A .gz file, or a .zip of one file, gives what it holds.
    """
    unsized_limit = min(limit, _limits.UNSTREAMED_TABLE_BYTES)
    try:
        with path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size  # 0 for a pipe.
            _limits.within(size, limit, "bytes")
            content = file.read(size or unsized_limit + 1)
    except OSError as error:
        raise ModelError(f"cannot be read: {error.strerror}") from None
    except ValueError:
        raise ModelError("is not a possible name for a file") from None
    _limits.within(len(content), size or unsized_limit, "bytes")
    try:
        content = _unpacked(content, unsized_limit)
    except (OSError, EOFError, RuntimeError, ValueError, zlib.error, zipfile.BadZipFile) as error:
        raise ModelError(f"cannot be unpacked: {error}") from None
    for start, advice in _OTHER_FORMATS.items():
        if content.startswith(start):
            raise ModelError(advice)
    if content.startswith(ZIP_START) or content[:4] == content[-4:] == PARQUET_START:
        return content
    return decode(content, encoding, str(path))


def _unpacked(content: bytes, limit: int) -> bytes:
    if content.startswith(b"\x1f\x8b"):
        content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(limit + 1)
    elif content.startswith(ZIP_START):
        archive = zipfile.ZipFile(io.BytesIO(content))
        if "[Content_Types].xml" in archive.namelist():  # An xlsx workbook.
            return content
        # macOS adds hidden files to an archive.
        names = [n for n in archive.namelist() if n.rpartition("/")[2][:1] not in ("", ".")]
        if len(names) != 1:
            raise ModelError(f"it holds {len(names)} files; give one alone, or a workbook as .xlsx")
        content = archive.open(names[0]).read(limit + 1)
    else:
        return content
    _limits.within(len(content), limit, "unpacked bytes")
    return content


def decode(content: bytes, encoding: str | None = None, name: str = "the file") -> str:
    """The text, with plain line ends and no byte-order mark."""
    import chardet

    advice = "name its encoding with --encoding (in Python, encoding=)"
    if not encoding:
        # The whole file is examined, since its only accent may be in the last row.
        found = chardet.detect(content, max_bytes=len(content) + 1, include_encodings=_ENCODINGS)
        if not (encoding := found["encoding"]):
            raise UnclearEncodingError(f"is not text in Unicode or Windows-1252; {advice}")
        if encoding.lower() not in _UNICODE:
            warn([f"{name} is not Unicode, and was read as {encoding}; if that is wrong, {advice}"])
    try:
        text = content.decode(encoding)
    except UnicodeError:
        raise UnclearEncodingError(f"is not text in {encoding}; {advice}") from None
    return io.IncrementalNewlineDecoder(None, True).decode(text.removeprefix("\ufeff"), True)


def sentence(error: Exception) -> str:
    """An error's message with its full stop, so that advice can follow it."""
    return str(error) if str(error).endswith(("?", ".")) else f"{error}."


def check_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike) or "\0" in str(path) or path == "":
        raise ModelError(f"{brief(path)} is not a file's path")
    return Path(path)
