"""The linear program over the edges, in HiGHS's dual simplex, and exact bounds from its duals.

It holds only the cuts and rows that have been violated lately, each under its key.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from qbb.boxes.cutting.cycles import VIOLATED
from qbb.boxes.cutting.graph import Graph
from qbb.boxes.cutting.keys import KeyReader, row_keys
from qbb.model.arrays import Floats, Ints
from qbb.model.feasibility import by_row
from qbb.qp.highs import SIMPLEX, Ending, HighsSession

_COST_SIZE = 1e3  # HiGHS's tolerances are absolute, so a typical cost is made this size
_ROOM = 2.0**61  # for the sizes of a bound's terms, so that no sum overflows
_SLACK = 1e-6
_OPTIONS = {
    **SIMPLEX,
    "simplex_dual_edge_weight_strategy": 1,  # Devex, whose weights cost nothing to set up again
    "simplex_scale_strategy": 0,
}


class Plane(NamedTuple):
    """Within the box, the objective is at least `least`, plus the size of the `reduced` cost of
    each column that is not at its cheaper end. A ray shows instead that the box has no point."""

    least: int
    reduced: Ints
    keys: list[bytes]  # of the cuts and rows that have duals
    duals: Ints
    is_ray: bool = False


class EdgeProgram:
    """The LP of a graph. `z` is its last point, with a value for each column."""

    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        size = graph.size
        sizes = np.abs(graph.cost[graph.cost != 0])
        self._unit = float(sizes.mean()) / _COST_SIZE if sizes.size else 1.0
        self._session = HighsSession(np.zeros(size), np.ones(size), _OPTIONS)
        self._session.set_costs(graph.cost / self._unit)
        self._lo, self._hi = np.zeros(size, np.int64), np.ones(size, np.int64)
        heaviest = by_row(np.maximum, graph.rows, np.abs(graph.rows.data))
        is_pair = (np.diff(graph.rows.indptr) == 2) & (heaviest <= graph.sides.room)
        self._is_conflict = is_pair & bool(graph.forbidden.size)
        self._reader = KeyReader(graph)
        self._keys: list[bytes] = []
        self._matrix = sp.csr_array((0, size), dtype=np.int64)
        self._sides = np.zeros(0, np.int64)
        self._divisors = np.zeros(0)  # of each row, as HiGHS has it
        self._weights = np.zeros(0)  # the most that each row's dual of 1 adds to a bound's sizes
        self._idle = np.zeros(0, np.int64)  # the solves since each row was tight
        self.z: Floats = (graph.cost < 0).astype(np.float64)
        self.work = 0

    def rest(self) -> None:
        """End the simplex's thread until the next solve."""
        self._session.close()

    def enter(self, lo: Floats, hi: Floats) -> None:
        """Make this the box of the next solves."""
        changed = np.flatnonzero((lo != self._lo) | (hi != self._hi))
        self._session.set_bounds(lo[changed], hi[changed], changed)
        self._lo, self._hi = lo.astype(np.int64), hi.astype(np.int64)

    def violated_rows(self) -> list[bytes]:
        """Return the keys of the rows that `z` misses most, at most one for each variable. Cliques
        stand in for those that say no more than a conflict."""
        graph = self._graph
        miss = graph.sides.lower - graph.rows @ self.z
        worst = np.flatnonzero((miss > VIOLATED) & ~self._is_conflict)
        worst = worst[np.argsort(-miss[worst], kind="stable")[: graph.n]]
        self.work += 3 * graph.rows.nnz
        return row_keys(worst)

    def add(self, keys: Iterable[bytes]) -> int:
        """Add these cuts and rows. Return how many were new."""
        known = set(self._keys)
        new = sorted((key for key in dict.fromkeys(keys) if key not in known), key=len)
        if new:
            matrix, sides, divisors = self._reader.inequalities(new)
            sizes = by_row(np.add, matrix, np.abs(matrix.data))
            self._weights = np.append(self._weights, sizes + np.abs(sides) + 1.0)
            self._matrix = sp.vstack([self._matrix, matrix], "csr")
            matrix.data = matrix.data / np.repeat(divisors, np.diff(matrix.indptr))
            self._session.add_rows(matrix, sides / divisors, np.full(len(new), np.inf))
            self._divisors = np.append(self._divisors, divisors)
            self._keys += new
            self._sides = np.append(self._sides, sides)
            self._idle = np.append(self._idle, np.zeros_like(sides))
        return len(new)

    def drop_idle(self, solves: int) -> None:
        """Delete the cuts and rows that were slack in each of the last `solves` solves."""
        kept = self._idle < solves
        if not kept.all():
            self._session.delete_rows(np.flatnonzero(~kept))
            self._keys = [self._keys[k] for k in np.flatnonzero(kept).tolist()]
            self._matrix = self._matrix[kept]
            self._sides = self._sides[kept]
            self._divisors = self._divisors[kept]
            self._weights = self._weights[kept]
            self._idle = self._idle[kept]

    def solve(self, cutoff: float, iterations: int, seconds: float) -> tuple[Plane, bool]:
        """Return a plane, which is valid however the simplex ends, and whether the simplex has
        finished. If so, `z` is the minimum."""
        session = self._session
        graph = self._graph
        ceiling = (cutoff / graph.scale + graph.slack - graph.constant) / self._unit
        session.set_option("objective_bound", ceiling + 1e-9 * abs(ceiling) + _SLACK)
        session.set_option("simplex_iteration_limit", iterations)
        ending = session.run(seconds)
        solution = session.lp_solution()
        self.work += 400_000 + (session.iterations + 30) * self._iteration_work()
        if ending is Ending.INFEASIBLE and (ray := self._ray()) is not None:
            return ray, True
        z = solution.x
        if z.size == graph.size and np.isfinite(z).all():
            self.z = np.clip(z, self._lo, self._hi)
        if ending is Ending.OPTIMAL:
            is_slack = self._matrix @ z - self._sides > _SLACK * self._divisors
            self._idle = np.where(is_slack, self._idle + 1, 0)
        if solution.duals.size == len(self._keys):
            plane = self._plane(
                self._unit * solution.duals / self._divisors, graph.cost, graph.constant
            )
        else:
            plane = self.plain()
        return plane, ending not in (Ending.ITERATION_LIMIT, Ending.TIME_LIMIT)

    def _iteration_work(self) -> int:
        """Return the work of an iteration, which touches only a small part of a large program."""
        entries = 6 * self._matrix.nnz + 5 * self._graph.size
        return 3000 + int(min(entries, 500.0 * math.sqrt(entries)))

    def plain(self) -> Plane:
        """Return the plane whose duals are all 0."""
        cost = self._graph.cost
        least = self._graph.constant + self._least_in_box(cost)
        return Plane(least, cost, [], np.zeros(0, np.int64))

    def _least_in_box(self, costs: Ints) -> int:
        return int(costs @ np.where(costs > 0, self._lo, self._hi))

    def _plane(self, duals: Floats, cost: Ints, constant: int) -> Plane:
        """Return the exact plane of these duals, rounded to integral numbers."""
        duals = np.where(duals > 0.0, duals, 0.0)
        if not (duals * self._weights).sum() < _ROOM:
            duals = np.zeros(duals.size)
        integral = np.rint(duals).astype(np.int64)
        reduced = cost - self._matrix.T @ integral
        used = np.flatnonzero(integral)
        least = constant + int(integral @ self._sides) + self._least_in_box(reduced)
        return Plane(least, reduced, [self._keys[k] for k in used.tolist()], integral[used])

    def _ray(self) -> Plane | None:
        """Return HiGHS's ray in integral numbers, if it then still shows that the box is empty."""
        if (ray := self._session.dual_ray()) is None:
            return None
        ray = ray / self._divisors
        size = float((np.abs(ray) * self._weights).sum())
        if not 0.0 < size < math.inf:
            return None
        plane = self._plane(ray * (0.01 * _ROOM / size), np.zeros_like(self._graph.cost), 0)
        return plane._replace(is_ray=True) if plane.least > 0 else None
