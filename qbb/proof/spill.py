"""Where a proof's steps wait until the run ends: in memory while they are few, then in a file."""

import os
import threading
import weakref
from collections.abc import Iterator
from tempfile import TemporaryFile
from typing import IO

import numpy as np
from numpy.typing import NDArray

from qbb.formats.output import chunks_of, close_quietly

_IN_MEMORY = 2**24  # bytes


class SpillBuffer:
    """Any thread may add to it. A full disk loses the proof and not the search, so the OSError is
    raised only when the bytes are read."""

    def __init__(self, folder: str | None, skipped: int = 0) -> None:
        """The first `skipped` bytes are left empty, and are not among the `chunks`."""
        self._folder, self._skipped, self._lock = folder, skipped, threading.Lock()
        self._held, self.size = bytearray(skipped), skipped
        self._file: IO[bytes] | None = None
        self._error: OSError | None = None

    def add(self, data: bytes | memoryview) -> None:
        with self._lock:
            self._held += data
            self.size += len(data)
            if len(self._held) > _IN_MEMORY:
                self._spill()

    def require_whole(self) -> None:
        """Afterwards the bytes are all in memory, or all in the file."""
        if self._file is not None and self._held:
            self._spill()
        if self._error is not None:
            raise self._error

    def chunks(self) -> Iterator[bytes]:
        """All that was added."""
        self.require_whole()
        if self._file is None:
            yield bytes(self._held[self._skipped :])
        else:
            yield from chunks_of(self._file, self._skipped)

    def drain(self) -> bytes:
        """All that was added, which it then forgets."""
        data = b"".join(self.chunks())
        self._file, self._held, self.size = None, bytearray(self._skipped), self._skipped
        return data

    def read(self, start: int, length: int) -> bytes:
        self.require_whole()
        if self._file is None:
            return bytes(self._held[start : start + length])
        self._file.seek(start)
        return self._file.read(length)

    def pieces(self) -> NDArray[np.uint8]:
        """All the bytes, to be changed in place."""
        self.require_whole()
        if self._file is None:
            return np.frombuffer(self._held, np.uint8)
        return np.asarray(np.memmap(self._file, np.uint8, "r+"))

    def _spill(self) -> None:
        try:
            if self._file is None:
                self._file = TemporaryFile(dir=self._folder)  # noqa: SIM115
                weakref.finalize(self, close_quietly, self._file)
            if self._error is None:
                self._file.seek(0, os.SEEK_END)
                self._file.write(self._held)
                self._file.flush()
        except OSError as error:
            self._error = error
        self._held = bytearray()
