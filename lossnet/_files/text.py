"""Reading a text file however it was saved, and writing any file whole or not at all."""

import codecs
import io
import os
import secrets
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from lossnet import _limits
from lossnet._errors import ModelError, brief

_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        with path.open("rb") as file:
            _limits.within(os.fstat(file.fileno()).st_size, limit, "bytes")
            content = file.read(limit + 1)  # A pipe has no size to check first.
    except OSError as error:
        raise ModelError(f"cannot be read: {error.strerror}") from None
    except ValueError:
        raise ModelError("is not a possible name for a file") from None
    _limits.within(len(content), limit, "bytes")
    return content


def decode(content: bytes, encoding: str | None = None) -> str:
    """The text, with plain line ends and no byte-order mark."""
    file = io.BytesIO(content)
    found = find_encoding(file, encoding)
    file.seek(0)
    return io.TextIOWrapper(file, found).read()


def find_encoding(file: IO[bytes], given: str | None = None) -> str:
    """UTF-8, UTF-16 or Windows-1252: the first in which all of the file can be read."""
    start = file.read(4)
    encodings = [name for mark, name in _MARKS if start.startswith(mark)][:1]
    if not encodings and given:
        encodings = [given]
    if not encodings and b"\0" in start[:2]:
        encodings = ["utf-16-be" if start[0] == 0 else "utf-16-le"]
    for encoding in encodings or ["utf-8", "cp1252"]:
        file.seek(0)
        decoder = codecs.getincrementaldecoder(encoding)()
        with suppress(UnicodeError):
            while block := file.read(2**20):
                decoder.decode(block)
            decoder.decode(b"", final=True)
            return encoding
    raise ModelError(f"is not text in {given or 'UTF-8, UTF-16 or Windows-1252'}")


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A scratch file, with the same suffix, that takes the place of `path` if all goes well."""
    target = Path(os.path.realpath(path))
    scratch = target.with_name(f".{secrets.token_hex(8)}{target.suffix}")
    try:
        yield scratch
        with scratch.open("r+b") as written:
            os.fsync(written.fileno())  # Else a power cut could leave the new name on no content.
        if target.is_file():
            shutil.copymode(target, scratch)
        scratch.replace(target)
    except OSError as error:
        raise ModelError(f"{path}: cannot be written: {error.strerror or error}") from None
    finally:
        with suppress(OSError):
            scratch.unlink()


def sentence(error: Exception) -> str:
    """An error's message with its full stop, so that advice can follow it."""
    return str(error) + "." * (not str(error).endswith(("?", ".")))


def check_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise ModelError(f"{brief(path)} is not a file's path")
    return Path(path)


def check_suffix(path: object, suffixes: Sequence[str]) -> str:
    """The suffix of a file that is to be written, which must be one of these."""
    if (suffix := check_path(path).suffix.lower()) not in suffixes:
        choices = ", ".join(suffixes[:-1]) + " or " * (len(suffixes) > 1) + suffixes[-1]
        raise ModelError(f"{path}: the name must end in {choices}")
    return suffix
