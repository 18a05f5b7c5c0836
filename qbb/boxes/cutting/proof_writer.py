"""A part of a 0-1 proof that branch and cut has bounded."""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from qbb.boxes.cutting.graph import Graph
from qbb.boxes.tree.incumbent import BoxPool
from qbb.boxes.tree.log import END, BoxTreeLog
from qbb.model.arrays import Ints
from qbb.presolve.clashes import BY_COST
from qbb.proof.envelope import line

# The reasons of a conflict whose first or second end may give up its value at no cost.
_FIRST_END = -1
_SECOND_END = -2


@dataclass(frozen=True)
class CertifiedEdges:
    """A bound that the checker will find too, from the log or from the costs alone."""

    graph: Graph
    bound: float
    log: BoxTreeLog | None
    is_rounded = False

    @property
    def least(self) -> Fraction:
        return Fraction(self.bound)

    def blocks(self, variables: Ints, rows: Ints) -> Iterator[bytes]:
        graph = self.graph
        numbers = graph.sides.numbers
        sides = 2 * rows[numbers // 2] + numbers % 2
        about = {"variables": variables.tolist(), "sides": sides.tolist(), "scale": graph.scale}
        yield line(about | {"edges": graph.size, "conflicts": graph.forbidden.size})
        yield np.append(graph.first, graph.second).astype("<u4").tobytes()
        yield graph.edge_cost.astype("<i8").tobytes()
        one, other, reason = graph.conflicts
        by_cost = np.where(one < other, _FIRST_END, _SECOND_END)
        reasons = np.where(reason == BY_COST, by_cost, reason)
        yield np.append(graph.forbidden, reasons).astype("<i4").tobytes()
        if self.log is None:
            yield END
        else:
            yield from self.log.steps()


def certify(graph: Graph, pool: BoxPool, lowest: float, log: BoxTreeLog | None) -> CertifiedEdges:
    """Return the bound to claim. With rounded costs, the checker's value of a single point may be
    too low by twice their slack."""
    if graph.slack:
        bound = np.nextafter(min(lowest, pool.value) - 2.0 * graph.slack * graph.scale, -np.inf)
        return CertifiedEdges(graph, float(bound), log)
    return CertifiedEdges(graph, pool.proven(lowest), log)
