"""The oracle for assignment and transportation: rows that count variables, and share none.

Each row is a site that takes from `fewest` to `most` groups, and one more site holds the
variables in no row. Every group stays at its cheapest site under the sites' duals. Shortest
augmenting paths move groups from the sites with too many, and raise duals as they go, so the
duals give a bound at any time. A last node, the sink, lets a site's quota vary within its limits.
"""

from typing import NamedTuple

import numpy as np

from qbb.binary.form.standard import KernelModel
from qbb.binary.form.subproblem import Subproblem
from qbb.binary.oracles.cardinality import count_limits
from qbb.binary.oracles.found import Found, keep, rounding
from qbb.compiled.jit import Record, kernel
from qbb.compiled.meter import must_stop
from qbb.model.arrays import Floats, Ints

_NODE = np.dtype(
    [
        ("potential", float),
        ("distance", float),
        ("fewest", np.int64),
        ("most", np.int64),
        ("quota", np.int64),
        ("excess", np.int64),  # the groups at a site less its quota; the sink's balances the sum
        ("before", np.int64),  # the node before it on the shortest path ...
        ("through", np.int64),  # ... and the variable that leads here, or -1 beside the sink
        ("settled", bool),
    ],
    align=True,
)


class FlowNetwork(NamedTuple):
    nodes: Record  # (m + 2,) of _NODE
    site: Ints  # (N,)


def new_network(model: KernelModel) -> FlowNetwork:
    nodes = np.zeros(model.rows.lower.size + 2, dtype=_NODE)
    return FlowNetwork(nodes, np.zeros(model.groups.of.size, dtype=np.int64))


@kernel
def transport(
    net: FlowNetwork,
    units: Floats,
    sub: Subproblem,
    cost: Floats,
    duals: Floats,
    vertex: Ints,
    found: Found,
    meter: Record,
) -> float:
    """Look for the cheapest vertex, and return a bound on every vertex."""
    groups, nodes = sub.size.groups, net.nodes
    for r in range(sub.size.rows):
        nodes[r].potential = duals[r] * units[sub.source_row[r]]
    left = assign(net, units, sub, cost, vertex, found.state.deadline, meter)
    if left < 0:
        return np.inf
    # The Lagrangian, in which each group's least is taken afresh.
    bound, size, total, level = 0.0, 0.0, 0.0, nodes[sub.size.rows + 1].potential
    for s in range(sub.size.rows + 1):
        potential = nodes[s].potential = nodes[s].potential - level
        term = potential * (nodes[s].most if potential > 0.0 else nodes[s].fewest)
        bound, size = bound - term, size + abs(term)
    for g in range(groups):
        least = np.inf
        for i in range(sub.start[g], sub.start[g + 1]):
            least = min(least, cost[i] + nodes[net.site[i]].potential)
        bound, size, total = bound + least, size + abs(least), total + cost[vertex[g]]
    meter.work += 2 * sub.size.n
    if left == 0 and total < found.state.ceiling:
        keep(found, vertex, total, groups, meter)
    return bound - rounding(groups + sub.size.rows, size)


@kernel
def assign(
    net: FlowNetwork,
    units: Floats,
    sub: Subproblem,
    cost: Floats,
    vertex: Ints,
    deadline: int,
    meter: Record,
) -> int:
    """Make `vertex` the cheapest, starting from the duals that the rows' nodes hold. Return 0 if
    it is, 1 if the work ran out, and -1 if the subproblem is empty."""
    groups, nodes, sink = sub.size.groups, net.nodes, sub.size.rows + 1
    meter.work += 50 + 4 * sub.size.n + 15 * sink
    no_row = nodes[sink - 1]
    no_row.potential, no_row.fewest, no_row.most = 0.0, 0, groups
    for s in range(sink):
        nodes[s].excess = 0
    for g in range(groups):
        least, vertex[g] = np.inf, sub.start[g]
        for i in range(sub.start[g], sub.start[g + 1]):
            k = sub.column_start[i]
            net.site[i] = sub.row[k] if k < sub.column_start[i + 1] else sink - 1
            if cost[i] + nodes[net.site[i]].potential < least:
                least, vertex[g] = cost[i] + nodes[net.site[i]].potential, i
        nodes[net.site[vertex[g]]].excess += 1
    nodes[sink].potential, nodes[sink].excess = 0.0, -groups
    for s in range(sink):
        node = nodes[s]
        if s < sink - 1:
            node.fewest, node.most = count_limits(sub, units, s)
        if node.fewest > node.most:
            return -1
        node.quota = min(max(node.excess, node.fewest), node.most)
        if node.potential != 0.0:
            node.quota = node.most if node.potential > 0.0 else node.fewest
        node.excess -= node.quota
        nodes[sink].excess += node.quota
    for source in range(sink + 1):
        while nodes[source].excess > 0:
            if must_stop(meter, deadline):
                return 1
            if not _augment(net, sub, cost, source, vertex, meter):
                return -1
    return 0


@kernel
def _augment(
    net: FlowNetwork, sub: Subproblem, cost: Floats, source: int, vertex: Ints, meter: Record
) -> bool:
    """Send one unit from `source` to the nearest node that lacks one. False if none is in reach."""
    nodes, sink = net.nodes, sub.size.rows + 1
    for s in range(sink + 1):
        nodes[s].distance, nodes[s].settled = np.inf, False
    at, distance = source, 0.0
    nodes[at].distance = distance
    while nodes[at].excess >= 0:
        nodes[at].settled = True
        base = distance - nodes[at].potential
        if at == sink:
            for s in range(sink):
                if nodes[s].quota > nodes[s].fewest:
                    _reach(nodes[s], base, at, -1)
        elif nodes[at].quota < nodes[at].most:
            _reach(nodes[sink], base, at, -1)
        for g in range(sub.size.groups):
            if net.site[vertex[g]] == at:
                for i in range(sub.start[g], sub.start[g + 1]):
                    _reach(nodes[net.site[i]], base + (cost[i] - cost[vertex[g]]), at, i)
                meter.work += 3 * (sub.start[g + 1] - sub.start[g])
        meter.work += 20 + sub.size.groups + 2 * sink
        at, distance = -1, np.inf
        for s in range(sink + 1):
            if not nodes[s].settled and nodes[s].distance < distance:
                at, distance = s, nodes[s].distance
        if at < 0:
            return False
    for s in range(sink + 1):
        if nodes[s].settled:
            nodes[s].potential += distance - nodes[s].distance
    nodes[source].excess -= 1
    nodes[at].excess += 1
    while at != source:
        before, i = nodes[at].before, nodes[at].through
        if i >= 0:
            vertex[sub.group[i]] = i
        elif at == sink:
            nodes[before].quota += 1
        else:
            nodes[at].quota -= 1
        at = before
    return True


@kernel
def _reach(node: Record, base_cost: float, before: int, through: int) -> None:
    if base_cost + node.potential < node.distance and not node.settled:
        node.distance, node.before, node.through = base_cost + node.potential, before, through
