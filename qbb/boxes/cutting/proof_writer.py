"""A part of a 0-1 proof that branch and cut has bounded."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qbb.boxes.cutting.graph import Graph
from qbb.boxes.incumbent import BoxPool
from qbb.boxes.log import END, BoxTreeLog
from qbb.model.arrays import Ints
from qbb.proof.envelope import line


class Units(NamedTuple):
    """What the claim of a 0-1 proof reads of a part's form. This bound needs no conversion."""

    unit: float = 0.0
    scale: float = 1.0


@dataclass(frozen=True)
class CertifiedEdges:
    """The checker will find at least this `bound`, from the log or from the costs alone."""

    graph: Graph
    bound: float
    log: BoxTreeLog | None
    form = Units()


def certify(graph: Graph, pool: BoxPool, lowest: float, log: BoxTreeLog | None) -> CertifiedEdges:
    """With rounded costs, the checker's value of a single point is up to twice their slack low."""
    if graph.slack:
        bound = np.nextafter(min(lowest, pool.value) - 2.0 * graph.slack * graph.scale, -np.inf)
        return CertifiedEdges(graph, float(bound), log)
    return CertifiedEdges(graph, pool.proven(lowest), log)


def part_blocks(certified: CertifiedEdges, variables: Ints, rows: Ints) -> Iterator[bytes]:
    """`variables` and `rows` are the problem's numbers for the part's own."""
    graph = certified.graph
    sides = 2 * rows[graph.row_sides // 2] + graph.row_sides % 2
    about = {"variables": variables.tolist(), "sides": sides.tolist(), "scale": graph.scale}
    yield line(about | {"edges": graph.size})
    yield np.append(graph.first, graph.second).astype("<u4").tobytes()
    yield graph.cost.astype("<i8").tobytes()
    yield from [END] if certified.log is None else certified.log.steps()
