"""The *key* of a row or a cut, which is 32-bit integers, and the inequality that it stands for.

| key                                                    | inequality                 |
| -1 - k                                                 | the graph's k-th side      |
| numbers that are not negative                          | an odd cycle (`cycles`)    |
| CLIQUE, literals                                       | at most one of those holds |
| IMPLICATION, side, root, excess, then cells with flows | see `implications`         |

Cell 4e + 2a + b is 1 where edge e's first end is a and its second is b.
"""

import itertools
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from qbb.boxes.cutting.graph import Graph
from qbb.compiled.jit import Record, entry, inlined, kernel, record
from qbb.model.arrays import Flags, Floats, Ints, Sparse

CLIQUE = -1
IMPLICATION = -2
Numbers = NDArray[np.int32]


class Inequalities(NamedTuple):
    """`matrix @ columns >= sides`. Its divisor gives each a size that suits the simplex."""

    matrix: Sparse
    sides: Ints
    divisors: Floats


class _Tables(NamedTuple):
    """A graph, and the sum that is being made of an inequality's terms."""

    first: Ints
    second: Ints
    forbidden: Ints
    column_of: Ints
    row_start: Ints
    row_column: Ints
    row_weight: Ints
    row_side: Ints
    sums: Ints  # for each column
    is_touched: Flags
    touched: Ints
    state: Record


def row_keys(sides: Ints) -> list[bytes]:
    return [key.tobytes() for key in (-1 - sides).astype(np.int32)]


def split_keys(numbers: Numbers, ends: Ints) -> list[bytes]:
    """Return the keys that lie one after another in `numbers`, and have these ends."""
    places = [0, *(4 * ends).tolist()]
    data = numbers[: places[-1] // 4].tobytes()
    return [data[start:end] for start, end in itertools.pairwise(places)]


@kernel
def _add_column(t: _Tables, column: int, weight: int) -> None:
    if not t.is_touched[column]:
        t.is_touched[column] = True
        t.touched[t.state.touched] = column
        t.state.touched += 1
    t.sums[column] += weight


@kernel
def _add_literal(t: _Tables, vertex: int, value: int, weight: int) -> None:
    t.state.constant += weight * (1 - value)
    if vertex < t.column_of.size - 1:
        _add_column(t, t.column_of[vertex], weight * (2 * value - 1))


@kernel
def _add_edge(t: _Tables, edge: int, negated: int, weight: int) -> None:
    """Add a multiple of the edge, or of 1 less the edge."""
    if edge < t.sums.size:
        t.state.constant += weight * negated
        _add_column(t, edge, weight * (1 - 2 * negated))
        return
    a = t.forbidden[edge - t.sums.size] >> 1
    b = t.forbidden[edge - t.sums.size] & 1
    negated ^= a ^ b  # the sum of the two forbidden literals is the edge if a and b are equal
    t.state.constant += weight * negated
    _add_literal(t, t.first[edge], a, weight * (1 - 2 * negated))
    _add_literal(t, t.second[edge], b, weight * (1 - 2 * negated))


@inlined
def _add_key(t: _Tables, numbers: Numbers, start: int, end: int) -> float:
    """Make the sum one that the key's inequality keeps at 0 or above. Return its divisor."""
    kind = numbers[start]
    if kind >= 0:
        t.state.constant = -1
        for k in range(start, end):
            _add_edge(t, numbers[k] >> 1, numbers[k] & 1, 1)
    elif end == start + 1:
        t.state.constant = -t.row_side[-1 - kind]
        for k in range(t.row_start[-1 - kind], t.row_start[-kind]):
            _add_column(t, t.row_column[k], t.row_weight[k])
    elif kind == CLIQUE:
        t.state.constant = 1
        for k in range(start + 1, end):
            _add_literal(t, numbers[k] >> 1, numbers[k] & 1, -1)
    else:
        root = int(np.int64(numbers[start + 2]))
        excess = int(np.int64(numbers[start + 3]))
        t.state.constant = 0
        _add_literal(t, root >> 1, root & 1, -2 * excess)
        for k in range(start + 4, end, 2):
            edge = numbers[k] >> 2
            a = (numbers[k] >> 1) & 1
            b = numbers[k] & 1
            weight = min(int(np.int64(numbers[k + 1])), excess)
            # Twice a cell is its two literals, less 1 where just one of them holds.
            _add_literal(t, t.first[edge], a, weight)
            _add_literal(t, t.second[edge], b, weight)
            _add_edge(t, edge, a ^ b, -weight)
        return float(excess)
    return 1.0


@entry
def _write_out(
    t: _Tables,
    numbers: Numbers,
    places: Ints,
    starts: Numbers,
    columns: Numbers,
    weights: Ints,
    sides: Ints,
    divisors: Floats,
) -> None:
    """Write the inequality of each key, which lies between two of the `places` in `numbers`."""
    used = 0
    for r in range(sides.size):
        t.state.touched = 0
        divisors[r] = _add_key(t, numbers, places[r], places[r + 1])
        sides[r] = -t.state.constant
        for k in range(t.state.touched):
            column = t.touched[k]
            if t.sums[column]:
                columns[used] = column
                weights[used] = t.sums[column]
                used += 1
            t.sums[column] = 0
            t.is_touched[column] = False
        starts[r + 1] = used


class KeyReader:
    """Turns the keys of one graph into inequalities."""

    def __init__(self, graph: Graph) -> None:
        rows = graph.rows
        self._lengths = np.diff(rows.indptr)
        self._tables = _Tables(
            graph.first,
            graph.second,
            graph.forbidden,
            graph.column_of,
            row_start=rows.indptr.astype(np.int64),
            row_column=rows.indices.astype(np.int64),
            row_weight=rows.data,
            row_side=graph.sides.lower,
            sums=np.zeros(graph.size, np.int64),
            is_touched=np.zeros(graph.size, np.bool_),
            touched=np.zeros(graph.size, np.int64),
            state=record(touched=0, constant=0),
        )

    def inequalities(self, keys: list[bytes]) -> Inequalities:
        count = len(keys)
        lengths = np.fromiter(map(len, keys), np.int64, count) // 4
        places = np.append(0, np.cumsum(lengths))
        numbers = np.frombuffer(bytearray().join(keys), np.int32)
        heads = numbers[places[:-1]]
        most = 2 * numbers.size + self._lengths[-1 - heads[(lengths == 1) & (heads < 0)]].sum()
        starts = np.zeros(count + 1, np.int32)
        columns = np.empty(most, np.int32)
        weights = np.empty(most, np.int64)
        sides = np.empty(count, np.int64)
        divisors = np.empty(count)
        _write_out(self._tables, numbers, places, starts, columns, weights, sides, divisors)
        entries = weights[: starts[-1]], columns[: starts[-1]], starts
        return Inequalities(sp.csr_array(entries, (count, self._tables.sums.size)), sides, divisors)
