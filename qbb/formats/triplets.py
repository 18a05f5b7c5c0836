"""QUBOs and Max-Cut graphs: a line with two counts, then `i j value` for each entry."""

import re
from array import array

import numpy as np
import scipy.sparse as sp

from qbb.formats.numbers import data_lines, plain_numbers
from qbb.formats.text import at_line, finite
from qbb.model.arrays import Floats, Ints
from qbb.model.errors import InputError
from qbb.model.problem import MAX_ENTRIES, Problem, require_size

QBSOLV = re.compile(
    r"^[ \t]*p[ \t]+qubo[ \t]+\S+[ \t]+(\d{1,18})[ \t]+(\d{1,18})[ \t]+(\d{1,18})",
    re.M | re.I | re.A,
)


class Triplets:
    def __init__(self, text: str, first: int = 1, weights_optional: bool = False) -> None:
        """Variables count from `first` in the file, and from 0 here."""
        rest, numbers, values = data_lines(text), array("q"), array("d")
        line, header = next(rest, (1, []))
        try:
            self.n, count = _counts(header)
            for line, words in rest:
                words += ["1"] * (weights_optional and len(words) == 2)
                if len(words) != 3 or len(numbers) == count:
                    cause = f"the first line says {count:,} entries, and this is one more"
                    raise InputError(cause if len(words) == 3 else "an entry must be 'i j value'")
                values.extend(plain_numbers(words) or [finite(word, "an entry") for word in words])
                numbers.append(line)
            if len(numbers) < count:
                raise InputError(f"the file ends after {len(numbers):,} of its {count:,} entries")
        except InputError as error:
            raise at_line(line, error) from None
        table, self.lines = np.array(values).reshape(-1, 3), numbers
        places = table[:, :2] - first
        bad = (places != np.rint(places)) | (places < 0) | (places >= self.n)
        for k, side in np.argwhere(bad)[:1]:
            wanted = f"a whole number from {first} to {self.n - 1 + first}"
            raise at_line(numbers[k], f"an index must be {wanted}, not {table[k, side]:g}")
        self.i: Ints = places.min(axis=1).astype(np.int64)
        self.j: Ints = places.max(axis=1).astype(np.int64)
        self.values: Floats = table[:, 2]

    def require_once(self, why: str) -> None:
        keys = self.i * self.n + self.j
        order = np.argsort(keys, kind="stable")
        for k in np.flatnonzero(np.diff(keys[order]) == 0)[:1]:
            earlier = self.lines[order[k]]
            raise at_line(self.lines[order[k + 1]], f"line {earlier} has this pair too, so {why}")

    def matrix(self, values: Floats) -> sp.csr_array:
        return sp.csr_array((values, (self.i, self.j)), (self.n, self.n))


def _counts(header: list[str]) -> tuple[int, int]:
    counts = plain_numbers(header) or []
    if (
        len(counts) != 2
        or not all(v.is_integer() for v in counts)
        or counts[0] < 1
        or counts[1] < 0
    ):
        raise InputError(
            "the first line must have the number of variables and the number of entries"
        )
    require_size(int(counts[0]))
    require_size(int(counts[1]), MAX_ENTRIES, "entries")
    return int(counts[0]), int(counts[1])


def parse_qubo(text: str) -> Problem:
    """Minimise x'Qx for a symmetric Q, of which one triangle is listed. qbsolv's files count from
    0, and list each product's whole weight."""
    if header := QBSOLV.search(text):
        counts = f"{header[1]} {int(header[2]) + int(header[3])}"
        text = "\n" * text.count("\n", 0, header.start()) + counts + text[header.end() :]
        entries = Triplets(re.sub(r"(?mi)^[ \t]*c.*", "", text), first=0)
        return Problem(entries.matrix(entries.values))
    entries = Triplets(text)
    entries.require_once("it is unclear whether the file lists one triangle of Q or both; list one")
    return Problem(entries.matrix(entries.values * np.where(entries.i == entries.j, 1.0, 2.0)))


def parse_maxcut(text: str) -> Problem:
    """Maximise the weight of the edges between the nodes at 1 and those at 0."""
    edges = Triplets(text, weights_optional=True)
    edges.require_once("it is unclear whether the edge counts once or twice; list it once")
    weights = edges.values * (edges.i != edges.j)
    degrees = np.bincount(edges.i, weights, edges.n) + np.bincount(edges.j, weights, edges.n)
    half = edges.matrix(-weights)
    return Problem(half + half.T, degrees, maximize=True)
