"""Writing files so that a failure leaves what was there."""

import bz2
import contextlib
import gzip
import itertools
import lzma
import os
import stat
import tempfile
from collections.abc import Callable, Iterable, Iterator
from typing import IO, Any

from qbb.formats.text import printable, reason
from qbb.model.errors import InputError, OutputError

_PACKERS: dict[str, Callable[[IO[bytes]], Any]] = {
    ".gz": lambda raw: gzip.GzipFile("", "wb", 4, raw, mtime=0),
    ".bz2": lambda raw: bz2.BZ2File(raw, "wb"),
    ".xz": lambda raw: lzma.LZMAFile(raw, "wb", preset=1),  # noqa: SIM115
}


def write_text(path: str, text: str) -> None:
    write_lines(path, [text], ending="")


def write_lines(path: str, lines: Iterable[str], ending: str = "\n") -> None:
    """Compressed, if the name ends in .gz, .bz2 or .xz."""
    packer = _PACKERS.get(os.path.splitext(path.lower())[1], contextlib.nullcontext)
    with replacing(path) as raw, packer(raw) as file:
        lines = iter(lines)
        while batch := list(itertools.islice(lines, 4096)):
            file.write((ending.join(batch) + ending).encode(errors="backslashreplace"))


def make_folder(path: str) -> None:
    with _writing(path):
        os.makedirs(path, exist_ok=True)


def folder_for(path: str) -> str | None:
    """Where the file is, or will be. None for a device or a pipe."""
    direct = os.path.exists(path) and not stat.S_ISREG(os.stat(path).st_mode)
    return None if direct else os.path.dirname(os.path.realpath(path))


def require_writable(path: str) -> None:
    """Fail now, and not after a long run, if `replacing` is sure to."""
    if not path or "\0" in path:
        raise InputError(f"{path!r} is not a file name")
    with _writing(path):
        if (folder := folder_for(path)) is not None:
            with tempfile.TemporaryFile(dir=folder):
                pass
        elif os.path.isdir(path):
            raise IsADirectoryError("Is a directory")


@contextlib.contextmanager
def replacing(path: str) -> Iterator[IO[bytes]]:
    """Replace the file only once the new one is whole. A device or pipe is written directly."""
    target, direct = os.path.realpath(path), folder_for(path) is None
    draft = path if direct else f"{target}.{os.getpid()}.part"
    try:
        with _writing(path):
            with open(draft, "wb") as file:
                yield file
                if not direct:
                    file.flush()
                    os.fsync(file.fileno())
            if not direct:
                os.replace(draft, target)
    finally:
        if not direct:
            with contextlib.suppress(OSError):
                os.remove(draft)


@contextlib.contextmanager
def _writing(path: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise OutputError(f"{printable(path)}: cannot write the file: {reason(error)}") from None


def same_file(path: str, other: str) -> bool:
    if folder_for(path) is None or "\0" in other:
        return False
    if os.path.exists(path) and os.path.exists(other):
        return os.path.samefile(path, other)
    return os.path.realpath(path) == os.path.realpath(other)


def chunks_of(file: IO[bytes], start: int = 0) -> Iterator[bytes]:
    """Of a temporary file, which is left ready to be added to."""
    try:
        file.seek(start)
        while chunk := file.read(2**22):
            yield chunk
    finally:
        file.seek(0, os.SEEK_END)


def close_quietly(file: IO[bytes]) -> None:
    """A temporary file, whose last bytes no one will miss on a full disk."""
    with contextlib.suppress(OSError):
        file.close()
