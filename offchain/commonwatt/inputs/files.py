"""A file's bytes and text, however it was packed and encoded."""

import codecs
import gzip
import logging
import re
import zlib
from pathlib import Path

from commonwatt.model.errors import InputError

_log = logging.getLogger(__name__)

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CHUNK_BYTES = 2**20
_NOT_UTF8 = re.compile("[\udc80-\udcff]+")


def read_bytes(path: Path, limit_bytes: int) -> bytes:
    """The content, gunzipped if need be."""
    try:
        if (size_bytes := path.stat().st_size) > limit_bytes:
            raise too_large(path, "it has", limit_bytes)
        with path.open("rb") as stored:
            packed = stored.peek(2)[:2] == b"\x1f\x8b"
            stream = gzip.GzipFile(fileobj=stored) if packed else stored
            # `read` reserves all that it is asked for, so a file is asked only for its own size.
            chunks = [stream.read(size_bytes + 1)]
            left_bytes = limit_bytes - len(chunks[0])
            while left_bytes >= 0 and (chunk := stream.read(_CHUNK_BYTES)):
                chunks.append(chunk)
                left_bytes -= len(chunk)
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise InputError(f"{path}: this gzip file is damaged: download it again") from None
    except OSError as error:
        raise InputError(f"{path}: cannot read it ({error.strerror}): check the path") from None
    if left_bytes < 0:
        raise too_large(path, "unpacked, it has", limit_bytes)
    return b"".join(chunks)


def too_large(path: Path, subject: str, limit_bytes: int) -> InputError:
    return InputError(
        f"{path}: {subject} more than the limit of {limit_bytes // 2**20} MiB: split it up"
    )


def decode(path: Path, content: bytes) -> str:
    """The text, with plain line ends."""
    return as_utf8(path, content).decode()


def as_utf8(path: Path, content: bytes) -> bytes:
    """The text in UTF-8 with plain line ends, and with no copy where it is that already."""
    encoding = _wide_encoding(content)
    try:
        if encoding:
            content = content.decode(encoding).encode()
        elif b"\0" not in content and not _is_utf8(content):
            content = _NOT_UTF8.sub(
                _from_code_page, content.decode(errors="surrogateescape")
            ).encode()
            _log.warning("%s: it is not UTF-8: read as Windows-1252", path)
    except UnicodeError:
        content = b"\0"
    if b"\0" in content:
        raise InputError(f"{path}: this is not text in a known encoding: save it as UTF-8")
    if b"\r" in content:
        content = content.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    # Files that were joined have a mark in the middle, and DOS ended a file with Ctrl-Z.
    return content.replace(codecs.BOM_UTF8, b"").removesuffix(b"\x1a")


def _wide_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:200]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2:
            return encoding
    return None


def _from_code_page(stray: re.Match[str]) -> str:
    """Only the bytes that are not UTF-8, because a file that was edited twice may have both."""
    return stray[0].encode(errors="surrogateescape").decode("cp1252")


def _is_utf8(content: bytes) -> bool:
    try:
        return content.isascii() or bool(content.decode())
    except UnicodeDecodeError:
        return False
