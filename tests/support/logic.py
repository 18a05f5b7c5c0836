"""Small LP files with indicators and special ordered sets, and their optima by enumeration."""

import itertools
from dataclasses import dataclass

import clarabel
import numpy as np
import scipy.sparse as sp

from qbb.formats.lp import parse_lp

SWITCHES = 2


@dataclass
class Case:
    """The variables are x0, x1 and so on, and the last two are the switches."""

    squares: np.ndarray
    costs: np.ndarray
    lb: np.ndarray
    ub: np.ndarray
    integer: np.ndarray
    rows: list  # of coefficients and an upper side
    indicators: list  # of a switch, its value, coefficients, a relation and a side
    sets: list  # of a level and the members in order

    def text(self):
        squares = " ".join(f"+ {2 * q} x{j}^2" for j, q in enumerate(self.squares))
        lines = ["Minimize", f" {_sum(self.costs)} + [ {squares} ] / 2", "Subject To"]
        lines += [f" r{r}: {_sum(a)} <= {side}" for r, (a, side) in enumerate(self.rows)]
        for k, (j, value, a, relation, side) in enumerate(self.indicators):
            lines.append(f" i{k}: x{j} = {value} -> {_sum(a)} {relation} {side}")
        lines += ["Bounds", *(f" {lo} <= x{j} <= {self.ub[j]}" for j, lo in enumerate(self.lb))]
        lines += ["General", *(f" x{j}" for j in np.flatnonzero(self.integer)), "SOS"]
        for k, (level, members) in enumerate(self.sets):
            weights = sorted(f"x{j}:{place}" for place, j in enumerate(members))
            lines.append(f" s{k}: S{level}:: {' '.join(weights)}")
        return "\n".join([*lines, "End", ""])

    def problem(self):
        return parse_lp(self.text())

    def values(self):
        """Return the least value of each feasible setting of the integers, the lowest first."""
        integers = np.flatnonzero(self.integer)
        ranges = [range(int(self.lb[j]), int(self.ub[j]) + 1) for j in integers]
        windows = [range(max(len(members) - level + 1, 1)) for level, members in self.sets]
        least = [
            min(self._least(integers, setting, one) for one in itertools.product(*windows))
            for setting in itertools.product(*ranges)
        ]
        return sorted(value for value in least if value < np.inf)

    def _least(self, integers, setting, windows):
        lb, ub = self.lb.copy(), self.ub.copy()
        lb[integers] = ub[integers] = setting
        for (level, members), start in zip(self.sets, windows, strict=True):
            zeros = members[:start] + members[start + level :]
            lb[zeros], ub[zeros] = np.maximum(lb[zeros], 0), np.minimum(ub[zeros], 0)
        if (lb > ub).any():
            return np.inf
        rows = list(self.rows)
        for j, value, a, relation, side in self.indicators:
            signs = {"<=": [1], ">=": [-1], "=": [1, -1]}[relation] if lb[j] == value else []
            rows += [(sign * a, sign * side) for sign in signs]
        A, sides = (np.array(part, float) for part in zip(*rows, strict=True))
        if (lb == ub).all():
            return self.squares @ lb**2 + self.costs @ lb if (A @ lb <= sides).all() else np.inf
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        G = sp.csc_matrix(np.vstack([A, np.eye(lb.size), -np.eye(lb.size)]))
        P = sp.csc_matrix(np.diag(2.0 * self.squares))
        cone = [clarabel.NonnegativeConeT(G.shape[0])]
        found = clarabel.DefaultSolver(
            P, 1.0 * self.costs, G, np.r_[sides, ub, -lb], cone, settings
        )
        found = found.solve()
        return np.inf if "Infeasible" in str(found.status) else found.obj_val


def _sum(coefficients):
    return " ".join(f"{a:+} x{j}" for j, a in enumerate(coefficients))


def drawn(seed):
    """Return a case whose variables are 0-1, integer, continuous or mixed, in turn."""
    random = np.random.default_rng(seed)
    n = 4
    kind = seed % 4
    lb = np.zeros(n) if kind == 0 else random.choice([0.0, 0.0, -1.0], n)
    ub = np.ones(n) if kind == 0 else random.choice([1.0, 2.0], n)
    integer = {2: np.zeros(n, bool), 3: np.arange(n) < 1}.get(kind, np.ones(n, bool))

    def coefficients():
        return random.integers(-3, 4, n + SWITCHES) * (random.random(n + SWITCHES) < 0.6)

    def indicator():
        relation = random.choice(["<=", ">=", "="], p=[0.4, 0.4, 0.2])
        switch, value = n + random.integers(SWITCHES), random.integers(2)
        return switch, value, coefficients(), relation, random.integers(-2, 3)

    def special():
        return random.integers(1, 3), random.permutation(n)[: random.integers(2, 5)].tolist()

    return Case(
        random.integers(0, 3, n + SWITCHES),
        random.integers(-9, 5, n + SWITCHES),
        np.r_[lb, np.zeros(SWITCHES)],
        np.r_[ub, np.ones(SWITCHES)],
        np.r_[integer, np.ones(SWITCHES, bool)],
        [(coefficients(), random.integers(-1, 5))],
        [indicator() for _ in range(random.integers(1, 5))],
        [special() for _ in range(random.integers(0, 3))],
    )


def lp(objective, rows, rest=""):
    return parse_lp(f"{objective}\nSubject To\n{rows}\n{rest}\nEnd\n")
