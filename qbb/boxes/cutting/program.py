"""The linear program over the edges, in HiGHS's dual simplex, and exact bounds from its duals.

It holds only the cuts and rows that have been violated lately. Each has a *key*: 32-bit integers
that are a cut's literals, or -1 - k for the k-th of the graph's rows.
"""

import math
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import highspy
import numpy as np
import scipy.sparse as sp

from qbb.boxes.cutting.cycles import VIOLATED
from qbb.boxes.cutting.graph import Graph
from qbb.model.arrays import Floats, Ints, Sparse

_COST_SIZE = 1e3  # HiGHS's tolerances are absolute, so a typical cost is made this size
_ROOM = 2.0**61  # for the sizes of a bound's terms, so that no sum overflows
_SLACK = 1e-6
_ROW = 4  # bytes in the key of a row
_OPTIONS = {
    "output_flag": False,
    "threads": 1,
    "presolve": "off",
    "solver": "simplex",
    "simplex_dual_edge_weight_strategy": 1,  # Devex, whose weights cost nothing to set up again
    "simplex_scale_strategy": 0,
}


class Plane(NamedTuple):
    """Within the box, `cost @ edges` is at least `least`, plus the size of the `reduced` cost of
    each edge that is not at its cheaper end. A ray shows instead that the box has no point."""

    least: int
    reduced: Ints
    keys: list[bytes]  # of the cuts and rows that have duals
    duals: Ints
    is_ray: bool = False


class EdgeProgram:
    def __init__(self, graph: Graph) -> None:
        self._graph, self._highs, size = graph, highspy.Highs(), graph.size
        for name, value in _OPTIONS.items():
            self._highs.setOptionValue(name, value)
        sizes = np.abs(graph.cost[graph.cost != 0])
        self._unit = float(sizes.mean()) / _COST_SIZE if sizes.size else 1.0
        self._columns = np.arange(size, dtype=np.int32)
        self._highs.addVars(size, np.zeros(size), np.ones(size))
        self._highs.changeColsCost(size, self._columns, graph.cost / self._unit)
        self._lo, self._hi = np.zeros(size, np.int64), np.ones(size, np.int64)
        self._keys: list[bytes] = []
        self._matrix = sp.csr_array((0, size), dtype=np.int64)
        self._sides, self._idle = np.zeros((2, 0), np.int64)  # the solves since each was tight
        self.z: Floats = (graph.cost < 0).astype(np.float64)
        self.work, self._thread = 0, ThreadPoolExecutor(1)  # HiGHS would take over the caller's

    def rest(self) -> None:
        """End its thread until the next solve."""
        self._thread.shutdown()
        self._thread = ThreadPoolExecutor(1)

    def enter(self, lo: Floats, hi: Floats) -> None:
        changed = self._columns[(lo != self._lo) | (hi != self._hi)]
        self._highs.changeColsBounds(changed.size, changed, lo[changed], hi[changed])
        self._lo, self._hi = lo.astype(np.int64), hi.astype(np.int64)

    def violated_rows(self) -> list[bytes]:
        """The worst of them, and no more than there are variables."""
        graph = self._graph
        miss = graph.sides - graph.rows @ self.z
        worst = np.flatnonzero(miss > VIOLATED)
        worst = worst[np.argsort(-miss[worst], kind="stable")[: graph.n]]
        self.work += 3 * graph.rows.nnz
        return [key.tobytes() for key in (-1 - worst).astype(np.int32)]

    def add(self, keys: Iterable[bytes]) -> int:
        """Return how many were new."""
        known = set(self._keys)
        new = sorted((key for key in dict.fromkeys(keys) if key not in known), key=len)
        if new:
            matrix, sides = self._written_out(new)
            entries = matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data.astype(float)
            self._highs.addRows(len(new), sides.astype(float), np.full(len(new), np.inf), *entries)
            self._keys += new
            self._matrix = sp.vstack([self._matrix, matrix], "csr")
            self._sides = np.append(self._sides, sides)
            self._idle = np.append(self._idle, np.zeros_like(sides))
        return len(new)

    def _written_out(self, keys: list[bytes]) -> tuple[Sparse, Ints]:
        """The keys of rows come first."""
        graph, lengths = self._graph, np.array([len(key) for key in keys])
        numbers, rows = np.frombuffer(b"".join(keys), np.int32), int((lengths == _ROW).sum())
        literals, starts = numbers[rows:], np.append(0, np.cumsum(lengths[rows:] // 4))
        signs = 1 - 2 * (literals & 1).astype(np.int64)
        cuts = sp.csr_array((signs, literals >> 1, starts), (starts.size - 1, graph.size))
        sides = 1 - np.diff(np.append(0, np.cumsum(literals & 1))[starts])
        cuts.sum_duplicates()
        if not rows:
            return cuts, sides
        chosen = -1 - numbers[:rows]
        return sp.vstack([graph.rows[chosen], cuts], "csr"), np.append(graph.sides[chosen], sides)

    def drop_idle(self, solves: int) -> None:
        """Those that have been slack in so many solves in a row."""
        kept = self._idle < solves
        if not kept.all():
            gone = np.flatnonzero(~kept).astype(np.int32)
            self._highs.deleteRows(gone.size, gone)
            self._keys = [self._keys[k] for k in np.flatnonzero(kept).tolist()]
            self._matrix, self._sides = self._matrix[kept], self._sides[kept]
            self._idle = self._idle[kept]

    def solve(self, cutoff: float, iterations: int, seconds: float) -> tuple[Plane, bool]:
        """The plane is valid however the simplex ends. If it is finished, `z` is the minimum."""
        highs, graph, Status = self._highs, self._graph, highspy.HighsModelStatus
        ceiling = (cutoff / graph.scale + graph.slack) / self._unit
        highs.setOptionValue("objective_bound", ceiling + 1e-9 * abs(ceiling) + _SLACK)
        highs.setOptionValue("simplex_iteration_limit", iterations)
        highs.setOptionValue("time_limit", highs.getRunTime() + seconds)
        self._thread.submit(highs.run).result()
        status, solution, rows = highs.getModelStatus(), highs.getSolution(), len(self._keys)
        done = max(highs.getInfoValue("simplex_iteration_count")[1], 0)
        self.work += 400_000 + (done + 30) * self._iteration_work()
        if status == Status.kInfeasible and (ray := self._ray()) is not None:
            return ray, True
        duals, z = np.array(solution.row_dual), np.array(solution.col_value)
        if z.size == graph.size and np.isfinite(z).all():
            self.z = np.clip(z, self._lo, self._hi)
        if status == Status.kOptimal:
            self._idle = np.where(self._matrix @ z - self._sides > _SLACK, self._idle + 1, 0)
        plane = self._plane(self._unit * duals, graph.cost) if duals.size == rows else self.plain()
        return plane, status not in (Status.kIterationLimit, Status.kTimeLimit)

    def _iteration_work(self) -> int:
        """On a large program the simplex touches only a small part in each iteration."""
        entries = 6 * self._matrix.nnz + 5 * self._graph.size
        return 3000 + int(min(entries, 500.0 * math.sqrt(entries)))

    def plain(self) -> Plane:
        """That of no duals."""
        return self._plane(np.zeros(len(self._keys)), self._graph.cost)

    def _plane(self, duals: Floats, cost: Ints) -> Plane:
        duals = np.where(duals > 0.0, duals, 0.0)
        if not (duals * self._weights()).sum() < _ROOM:
            duals = np.zeros(duals.size)
        whole = np.rint(duals).astype(np.int64)
        reduced, used = cost - self._matrix.T @ whole, np.flatnonzero(whole)
        least = int(whole @ self._sides + reduced @ np.where(reduced > 0, self._lo, self._hi))
        return Plane(least, reduced, [self._keys[k] for k in used.tolist()], whole[used])

    def _weights(self) -> Floats:
        sums = np.append(0, np.cumsum(np.abs(self._matrix.data)))[self._matrix.indptr]
        return np.diff(sums) + np.abs(self._sides) + 1.0

    def _ray(self) -> Plane | None:
        _, found, ray = self._highs.getDualRay()
        if not found or not 0.0 < (size := float((np.abs(ray) * self._weights()).sum())) < math.inf:
            return None
        plane = self._plane(ray * (0.01 * _ROOM / size), 0 * self._graph.cost)
        return plane._replace(is_ray=True) if plane.least > 0 else None
