"""Recording a tree of boxes, and giving its steps back in depth-first order."""

import struct
import weakref
from array import array
from collections.abc import Iterator
from tempfile import SpooledTemporaryFile

import numpy as np

from qbb.formats.output import chunks_of, close_quietly
from qbb.model.arrays import Floats, Ints

END, SPLIT, PLANE, RAY, FIXINGS = (bytes([code]) for code in range(5))
_IN_MEMORY = 2**24  # bytes


def vector(indices: Ints, values: Floats) -> bytes:
    return (
        struct.pack("<I", values.size)
        + indices.astype("<u4").tobytes()
        + values.astype("<f8").tobytes()
    )


def sparse(dense: Floats) -> bytes:
    used = np.flatnonzero(dense)
    return vector(used, dense[used])


class BoxLog:
    """The steps of some nodes: each one's number, steps, and first child's number or 0."""

    def __init__(self) -> None:
        self._steps: list[bytes] = []
        self.finished: list[tuple[int, bytes, int]] = []

    def plane(self, x: Floats, duals: Floats, bound: float) -> None:
        if bound > -np.inf:
            self._steps.append(
                RAY + sparse(duals) if bound == np.inf else PLANE + sparse(x) + sparse(duals)
            )

    def fixings(self, sides: Ints, lo: Floats, hi: Floats) -> None:
        self._steps.append(
            FIXINGS + vector(sides, np.where(sides % 2, hi[sides // 2], lo[sides // 2]))
        )

    def split(self, j: int, at: float) -> None:
        self._steps.append(SPLIT + struct.pack("<Id", j, at))

    def finish(self, number: int, first_child: int) -> None:
        """The steps since the last call are this node's."""
        steps, self._steps = b"".join(self._steps), []
        self.keep(number, steps, first_child)

    def keep(self, number: int, steps: bytes, first_child: int) -> None:
        self.finished.append((number, steps, first_child))


class BoxTreeLog(BoxLog):
    """Those of a whole tree. Node 0 stands for what was known of the root before node 1, the root
    itself, was opened. A full disk is reported when they are read."""

    def __init__(self, folder: str | None) -> None:
        super().__init__()
        self._file = SpooledTemporaryFile(_IN_MEMORY, dir=folder)  # noqa: SIM115
        weakref.finalize(self, close_quietly, self._file)
        self.table = array("q")  # for each node: where its steps start, their length, its child
        self._length = 0
        self._error: OSError | None = None

    def keep(self, number: int, steps: bytes, first_child: int) -> None:
        self.table.extend([0] * (3 * max(number + 1, first_child + 2) - len(self.table)))
        self.table[3 * number : 3 * number + 3] = array(
            "q", [self._length, len(steps), first_child]
        )
        self.add(steps)

    def add(self, steps: bytes) -> None:
        self._length += len(steps)
        try:
            if self._error is None:
                self._file.write(steps)
        except OSError as error:
            self._error = error

    def chunks(self) -> Iterator[bytes]:
        """All the steps, in the order that the table goes by."""
        if self._error is not None:
            raise self._error
        yield from chunks_of(self._file)

    def steps(self) -> Iterator[bytes]:
        if self._error is not None:
            raise self._error
        waiting = [1, 0]
        while waiting:
            number = waiting.pop()
            start, length, child = self.table[3 * number : 3 * number + 3] or (0, 0, 0)
            self._file.seek(start)
            yield self._file.read(length) + (b"" if child or not number else END)
            waiting += [child + 1, child] if child else []
        self._file.seek(self._length)
