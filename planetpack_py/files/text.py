"""Bytes to text: the one place that opens, unzips and decodes what a user supplies."""

import codecs
import contextlib
import gzip
import io
import os
import sys
import zlib
from collections.abc import Iterator, Mapping
from contextvars import ContextVar
from typing import BinaryIO

from planetpack_py.errors import PlanetPackError

MOST_BYTES = 256 * 2**20  # in one file, after unzipping
MOST_LINES = 2_100_000  # in one file
_GZIP_MARK = b"\x1f\x8b"
# The contents, by path, that `supplied` has put in place of files on the disk.
_SUPPLIED: ContextVar[Mapping[str, bytes] | None] = ContextVar("supplied", default=None)
# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def describe_os_error(error: OSError) -> str:
    """Return the system's words for an error, in lower case, to go inside a message."""
    return (error.strerror or str(error)).lower()


def too_large(path: str) -> PlanetPackError:
    """Return the refusal to raise for a file over the limit of bytes or lines."""
    return PlanetPackError(
        f"{path}: over the limit of {MOST_BYTES >> 20} MB or {MOST_LINES:,} lines; "
        "bin the data, or cut the file down"
    )


def _read_within_limit(stream: BinaryIO | gzip.GzipFile, path: str) -> bytes:
    raw = stream.read(MOST_BYTES + 1)
    if len(raw) > MOST_BYTES:
        raise too_large(path)
    return raw


@contextlib.contextmanager
def supplied(files: Mapping[str, bytes]) -> Iterator[None]:
    """Read these paths from memory, as a job must on a machine that does not have them."""
    token = _SUPPLIED.set(files)
    try:
        yield
    finally:
        _SUPPLIED.reset(token)


def read_bytes(path: str) -> bytes:
    """Return the contents of a file, or of standard input for '-', unzipped if gzipped."""
    files = _SUPPLIED.get() or {}
    if path in files:
        return files[path]
    try:
        if path == "-":
            raw = _read_within_limit(sys.stdin.buffer, "standard input")
        else:
            with open(path, "rb") as stream:
                if os.fstat(stream.fileno()).st_size > MOST_BYTES:
                    raise too_large(path)
                raw = _read_within_limit(stream, path)
    except OSError as error:
        raise PlanetPackError(
            f"{path}: {describe_os_error(error)}; check the path and its permissions"
        ) from None
    if raw[:2] != _GZIP_MARK:
        return raw
    try:
        return _read_within_limit(gzip.GzipFile(fileobj=io.BytesIO(raw)), path)
    except (OSError, EOFError, zlib.error):
        raise PlanetPackError(
            f"{path}: the gzip stream is damaged or cut short; get it again"
        ) from None


def decode(raw: bytes) -> str:
    """Decode bytes as UTF-16 or UTF-32 if they look so, else as UTF-8, else as Windows-1252."""
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if raw.startswith(mark)), None)
    head = raw[:2000]
    if not encoding and head.count(0) > len(head) // 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if encoding:
        return raw.decode(encoding, errors="replace")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        # Numbers read the same in every legacy code page; at worst a label's accent is wrong.
        return raw.decode("cp1252", errors="replace")


def as_text(raw: bytes, path: str) -> str:
    """Return a file's bytes as text, with every kind of line end made a newline.

    `path` is for the refusal of a file that is binary or too long.
    """
    text = decode(raw).rstrip("\x1a\x00")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if text.count("\n") > MOST_LINES:
        raise too_large(path)
    if "\x00" in text:
        raise PlanetPackError(f"{path}: this is a binary file; export it as text, CSV or .xlsx")
    return text.replace("\ufeff", "")


def read_text(path: str) -> str:
    """Return the text of a file, or of standard input for '-'."""
    return as_text(read_bytes(path), path)


def exists(path: str) -> bool:
    """Return whether the path is a file, on the disk or among those that are `supplied`."""
    return path in (_SUPPLIED.get() or ()) or os.path.isfile(path)
