"""A plant's problem as a choice of one site for each unit, to be minimised.

A *unit* is a facility, or several that are kept together. The rows are read from the problem, so
any that were added after the plant's own are honoured too.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import connected_components

from qbb.large_plants.propagation import narrow
from qbb.model.arrays import Flags, Floats, Ints, Sparse
from qbb.model.feasibility import Feasibility
from qbb.model.problem import MAX_DENSE
from qbb.plant.gqap import Gqap


class Traffic(NamedTuple):
    """Unit j at site l adds `flow[t, j, i] * distance[t, l, k]` to unit i at site k, summed over t.
    There is one t if the flows or the distances are symmetric, and otherwise one for each
    direction. A layout's traffic costs half the sum over its units."""

    flow: Floats  # (1 or 2, units, units), with 0 on the diagonal
    distance: Floats  # (1 or 2, sites, sites)


class Rows(NamedTuple):
    """All the rows but those that place each facility once: `lower <= A x + B y <= upper`, with x
    by unit and site, and y the variables for opening and overflow."""

    A: Sparse
    B: Sparse
    lower: Floats
    upper: Floats
    tolerance: Floats
    kinds: list[str]  # of the plant's rules, and "" for a row that was added


class UnitForm:
    """`allowed` says where each unit may be, as far as single rows show. It is all false if they
    show that there is no layout."""

    def __init__(self, problem: Gqap) -> None:
        self.problem = problem
        self.plant = plant = problem.plant
        self.rules = Feasibility(problem)
        self.sense = -1.0 if problem.maximize else 1.0
        self.unit_of = _units(problem)
        n, m = plant.installation.shape
        self.members = sp.csr_array((np.ones(n), (self.unit_of, np.arange(n))))
        self.shape = self.members.shape[0], m
        self.is_exclusive = plant.one_to_a_site

        d = self.rules.domains
        self.extra_cost = self.sense * problem.c[n * m :]
        self.extra_lo = d.lo[n * m :]
        self.extra_hi = d.hi[n * m :]
        self.rows = self._rows()
        is_fixed = problem.placed(d.lo) > 0.0
        is_barred = (problem.placed(d.hi) < 1.0) | (is_fixed.sum(axis=1)[:, None] > is_fixed)
        self.allowed: Flags = self.members @ is_barred.astype(float) == 0.0
        narrow(self.allowed, self.rows.A, *self._sides_of_placements())

    @property
    def suits_a_tree(self) -> bool:
        """Whether some placements are allowed, and few enough for the 0-1 search."""
        return 0 < int(self.allowed[self.unit_of].sum()) <= MAX_DENSE - self.extra_cost.size

    def costs(self) -> tuple[Floats, Traffic]:
        """Return what each unit costs by itself at each site, and the traffic between them. The
        traffic of a unit that has only one site counts among the former."""
        plant = self.plant
        flow = plant.flow
        if self.shape[0] < len(flow):
            flow = self.members @ (self.members @ flow.T).T
        flow = self.sense * plant.unit_cost * flow
        distance = plant.distance
        linear = self.members @ (self.sense * self.problem.placed(self.problem.c))
        linear += np.outer(flow.diagonal(), distance.diagonal())
        np.fill_diagonal(flow, 0.0)
        fixed = np.flatnonzero(self.allowed.sum(axis=1) == 1)
        sites = self.allowed[fixed].argmax(axis=1)
        linear += flow[:, fixed] @ distance.T[sites]
        flow[:, fixed] = 0.0
        linear += flow[fixed].T @ distance[sites]
        flow[fixed] = 0.0
        return linear, _traffic(flow, distance)

    def cheapest_sites(self, costs: Floats) -> Ints | None:
        """Return the cheapest site for each unit, or None if no choice has a finite cost. If each
        site takes one unit, they are all different. No other row counts."""
        if not self.is_exclusive:
            return costs.argmin(axis=1) if (costs < np.inf).any(axis=1).all() else None
        try:
            units, sites = linear_sum_assignment(costs)
        except ValueError:
            return None
        return sites if units.size == len(costs) else None

    def point(self, sites: Ints) -> Floats:
        """Return the problem's point in which each unit is at its one of the sites."""
        placed = np.zeros(self.plant.installation.shape)
        placed[np.arange(len(placed)), sites[self.unit_of]] = 1.0
        return self.problem.point(placed)

    def _rows(self) -> Rows:
        rules = self.rules
        n, m = self.plant.installation.shape
        A = rules.A[n:]
        by_unit = sp.csr_array(A[:, : n * m] @ sp.kron(self.members.T, sp.eye_array(m), "csr"))
        by_unit.eliminate_zeros()
        kinds: list[str] = [rule.kind for rule in self.problem.rules[n:]]
        kinds += [""] * (A.shape[0] - len(kinds))
        sides = rules.lower[n:], rules.upper[n:]
        return Rows(by_unit.sorted_indices(), A[:, n * m :], *sides, rules.allowed[n:], kinds)

    def _sides_of_placements(self) -> tuple[Floats, Floats]:
        """Return the sides that `rows.A` has to meet, whatever is opened and rented."""
        rows = self.rows
        rising = rows.B.maximum(0.0)
        falling = rows.B.minimum(0.0)
        most = rising @ self.extra_hi + falling @ self.extra_lo
        least = rising @ self.extra_lo + falling @ self.extra_hi
        return rows.lower - rows.tolerance - most, rows.upper + rows.tolerance - least


def _units(problem: Gqap) -> Ints:
    """Return each facility's unit."""
    n = len(problem.plant.flow)
    first, second = np.array(problem.plant.together, np.int64).reshape(-1, 2).T
    links = sp.csr_array((np.ones(first.size), (first, second)), (n, n))
    return connected_components(links, directed=False)[1].astype(np.int64)


def _traffic(flow: Floats, distance: Floats) -> Traffic:
    if np.array_equal(distance, distance.T):
        flows, distances = [flow + flow.T], [distance]
    elif np.array_equal(flow, flow.T):
        flows, distances = [flow], [distance + distance.T]
    else:
        flows, distances = [flow, flow.T], [distance, distance.T]
    return Traffic(np.array(flows, order="C"), np.array(distances, order="C"))
