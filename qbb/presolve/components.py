"""The sets of variables that share neither a product nor a row."""

import numpy as np

from qbb.model.arrays import Flags, Ints
from qbb.presolve.state import PresolveState

_MERGED_SIZE = 32  # variables that cost less to search together than to set up apart
_SWEPT = 8  # components that array operations take off before networkx is worth its import
_MOST_EDGES = 20_000  # for networkx, which spends about a microsecond on each


def components(state: PresolveState) -> list[Ints]:
    """Each is sorted."""
    linked = state.hessian != 0.0
    rows = state.rows
    first = rows.column[rows.starts[rows.row]]
    linked[first, rows.column] = linked[rows.column, first] = True
    found: list[Ints] = []
    left, degrees = np.ones(state.n, dtype=bool), None
    while left.any():
        if len(found) >= _SWEPT:
            degrees = linked.sum(axis=1) if degrees is None else degrees
            if degrees[left].sum() <= 2 * _MOST_EDGES:
                return found + _many_components(linked, np.flatnonzero(left))
        reached = _reach(linked, int((left if degrees is None else left * degrees).argmax()))
        found.append(np.flatnonzero(reached))
        left &= ~reached
    return found


def merged_components(state: PresolveState) -> list[Ints]:
    """The components from the smallest up, with the tiny ones joined."""
    if state.n <= _MERGED_SIZE:
        return [np.arange(state.n)]
    joined: list[Ints] = []
    for members in sorted(components(state), key=len):
        if joined and joined[-1].size + members.size <= _MERGED_SIZE:
            joined[-1] = np.union1d(joined[-1], members)
        else:
            joined.append(members)
    return joined


def _reach(linked: Flags, seed: int) -> Flags:
    reached = np.arange(len(linked)) == seed
    front = reached.copy()
    while front.any() and not reached.all():
        front = linked[front].any(axis=0) & ~reached
        reached |= front
    return reached


def _many_components(linked: Flags, variables: Ints) -> list[Ints]:
    import networkx as nx  # its import takes longer than a small solve

    graph = nx.empty_graph(variables.tolist())
    a, b = np.nonzero(linked[variables])
    graph.add_edges_from(zip(variables[a].tolist(), b.tolist(), strict=True))
    return [np.array(sorted(members)) for members in nx.connected_components(graph)]
