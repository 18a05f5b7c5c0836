"""Text files as people save them: any line ending, a byte order mark, UTF-16, Latin-1 or gzip."""

import codecs
import gzip
import io
import os
import re
import zlib
from collections.abc import Iterator

from qbb.model.arrays import LARGEST_NUMBER
from qbb.model.errors import InputError

MAX_BYTES = 256 * 2**20  # after unpacking
NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_SIGNED = re.compile(rf"[+-]?{NUMBER}", re.ASCII)
_LINE = re.compile(r"\S[^\n]*")
_PACKED = {b"PK\x03\x04": "zip", b"BZh9": "bzip2", b"\xfd7zX": "xz", b"\x28\xb5\x2f\xfd": "zstd"}


def read_text(path: str) -> str:
    """The file's text, with every line ending as a line feed."""
    limit = f"larger than the limit of {MAX_BYTES // 2**20} MiB"
    try:
        with open(path, "rb") as file:
            if os.fstat(file.fileno()).st_size > MAX_BYTES or len(raw := _read(file)) > MAX_BYTES:
                raise InputError(f"the file is {limit}")
        if raw.startswith(b"\x1f\x8b"):
            if _unpacks_past_the_limit(raw):
                raise InputError(f"unpacked, the file is {limit}")
            raw = gzip.decompress(raw)
    except (EOFError, gzip.BadGzipFile, zlib.error):
        raise InputError("the gzip file is damaged or cut short") from None
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read the file: {reason(error)}") from None
    if packer := _PACKED.get(raw[:4]):
        raise InputError(f"this is a {packer} file; unpack it, or pack it with gzip")
    text = _decode(raw)
    if "\0" in text:
        raise InputError("this is not a text file")
    # A file converted to CRLF twice ends its lines with CR CR LF. Ctrl-Z ends old DOS files.
    for ending in ("\r\r\r\n", "\r\r\n", "\r\n", "\r") if "\r" in text else ():
        text = text.replace(ending, "\n")
    text = text.rstrip("\x1a").replace("\N{MINUS SIGN}", "-")
    if not text or text.isspace():
        raise InputError("the file is empty")
    return text


def _read(file: io.BufferedReader) -> bytes:
    """A pipe has no size, and asking for the limit at once would reserve it."""
    pieces: list[bytes] = []
    while len(pieces) * 2**20 <= MAX_BYTES and (piece := file.read(2**20)):
        pieces.append(piece)
    return b"".join(pieces)


def _unpacks_past_the_limit(raw: bytes) -> bool:
    size = 0
    with gzip.GzipFile(fileobj=io.BytesIO(raw)) as stream:
        while size <= MAX_BYTES and (piece := stream.read(2**20)):
            size += len(piece)
    return size > MAX_BYTES


def _decode(raw: bytes) -> str:
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return raw.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError:
        return raw.decode("latin-1")


def lines(text: str) -> Iterator[tuple[int, str]]:
    """The lines that are not blank, each with its number."""
    number, end = 1, 0
    for match in _LINE.finditer(text):
        start = match.start()
        number += text.count("\n", end, start)
        start, end = text.rfind("\n", end, start) + 1, match.end()
        yield number, text[start:end]


def at_line(number: int, cause: object) -> InputError:
    return InputError(f"line {number}: {cause}")


def is_number(word: str) -> bool:
    return _SIGNED.fullmatch(word) is not None


def finite(word: str, what: str) -> float:
    if not is_number(word):
        hint = "; a comma is ambiguous, so put spaces between numbers and write 1234.5"
        raise InputError(
            f"{what} must be a finite number, not {quoted(word)}{hint * (',' in word)}"
        )
    if abs(value := float(word)) > LARGEST_NUMBER:
        raise InputError(f"{what} is {quoted(word)}; the limit is {LARGEST_NUMBER:g}")
    return value


def quoted(word: str) -> str:
    return repr(word if len(word) <= 60 else word[:57] + "...")


def printable(name: str) -> str:
    """A user's name for a terminal: quoted and escaped if it holds a control character."""
    return name if name.isprintable() else repr(name)


def reason(error: Exception) -> str:
    return str(getattr(error, "strerror", None) or error)
