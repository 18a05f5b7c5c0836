"""Text files as people save them: any line ending, a byte order mark, UTF-16 or Latin-1."""

import codecs
import re

from qbb.model.errors import InputError

MAX_BYTES = 64 * 2**20


def read_lines(path: str) -> list[str]:
    try:
        with open(path, "rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read the file: {reason(error)}") from None
    if len(raw) > MAX_BYTES:
        raise InputError(f"the file is larger than the limit of {MAX_BYTES // 2**20} MiB")
    text = _decode(raw)
    if "\0" in text:
        raise InputError("this is not a text file; if it is compressed, unpack it first")
    # A file converted to CRLF twice ends its lines with CR CR LF. Ctrl-Z ends old DOS files.
    return re.split(r"\r{0,3}\n|\r", text.rstrip("\x1a"))


def printable(name: str) -> str:
    """A user's name for a terminal: quoted and escaped if it holds a control character."""
    return name if name.isprintable() else repr(name)


def _decode(raw: bytes) -> str:
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return raw.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError:
        return raw.decode("latin-1")


def reason(error: Exception) -> str:
    return str(getattr(error, "strerror", None) or error)
