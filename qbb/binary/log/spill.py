"""Where a tree's pieces wait until the run ends: in memory while they are few, then in a file."""

import math
import threading
import weakref
from collections.abc import Iterator
from tempfile import TemporaryFile
from types import SimpleNamespace
from typing import IO

import numpy as np
from numpy.typing import NDArray

from qbb.binary.form.standard import KernelModel
from qbb.binary.log.steps import THREAD_SHIFT, ProofLog, new_log
from qbb.compiled.callback import Callback
from qbb.compiled.jit import Record
from qbb.formats.output import chunks_of, close_quietly

_IN_MEMORY = 2**24  # bytes
_START = 8  # bytes that are left empty, so that no piece is at place 0


class ChoiceTreeLog:
    def __init__(self, folder: str | None) -> None:
        self._folder, self._lock = folder, threading.Lock()
        self._held = bytearray(_START)
        self._file: IO[bytes] | None = None
        self._error: OSError | None = None
        self.states: list[Record] = []  # each trail's `named` and `leaves`, by its number

    def new_log(self, model: KernelModel, meter: Record) -> tuple[ProofLog, Callback]:
        """One for the next thread. The callback has to live as long as it does."""
        log = new_log(model, True, len(self.states))
        self.states.append(log.state)
        callback = Callback(lambda: self.take(log), meter)
        log.state.flush = callback.address
        return log, callback

    def take(self, log: ProofLog) -> None:
        """A full disk loses the proof, and is reported then. The search goes on."""
        used, log.state.used = int(log.state.used), 0
        self.add(log.data[:used].data)

    def add(self, pieces: bytes | memoryview) -> None:
        with self._lock:
            self._held += pieces
            if len(self._held) > _IN_MEMORY:
                self._spill()

    def reserve(self, named: int = 0, leaves: float = math.inf) -> int:
        """The number of a trail that is kept elsewhere, or was in an earlier run."""
        self.states.append(SimpleNamespace(named=named, leaves=leaves))
        return len(self.states) - 1

    def chunks(self) -> Iterator[bytes]:
        """The pieces so far, as `add` takes them."""
        if self._error is not None:
            raise self._error
        if self._file is not None:
            yield from chunks_of(self._file, _START)
        yield bytes(self._held[0 if self._file else _START :])

    def drain(self) -> bytes:
        """The pieces so far, which it then forgets."""
        pieces = b"".join(self.chunks())
        self._file, self._held = None, bytearray(_START)
        return pieces

    def nodes(self) -> list[int]:
        """How many each thread has named."""
        return [int(state.named) % (1 << THREAD_SHIFT) for state in self.states]

    def pieces(self) -> NDArray[np.uint8]:
        """All of them, to be changed in place."""
        if self._file is not None:
            self._spill()
        if self._error is not None:
            raise self._error
        if self._file is None:
            return np.frombuffer(self._held, np.uint8)
        return np.asarray(np.memmap(self._file, np.uint8, "r+"))

    def _spill(self) -> None:
        try:
            if self._file is None:
                self._file = TemporaryFile(dir=self._folder)  # noqa: SIM115
                weakref.finalize(self, close_quietly, self._file)
            if self._error is None:
                self._file.write(self._held)
                self._file.flush()
        except OSError as error:
            self._error = error
        self._held = bytearray()
