"""The transform of eliminations, binary expansions and moves of the origin."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

from qbb.model.arrays import Floats, Ints, Sparse
from qbb.model.exact import plus_product
from qbb.model.feasibility import Feasibility
from qbb.model.problem import Presolved, Problem

NO_ROW = -1  # of a slack that is in none


class InRow(NamedTuple):
    """A variable, and the row that its value follows from."""

    variable: int
    row: int


@dataclass
class AffineTransform:
    """x = T z + shift for a point z of `problem`, except that each of the `slacks` takes up what
    its row leaves. Each of the `defined` variables was solved for from its row."""

    original: Problem
    problem: Problem
    T: Sparse
    shift: Floats
    slacks: list[InRow] = field(default_factory=list)
    defined: list[InRow] = field(default_factory=list)
    source: Ints = field(default_factory=lambda: np.zeros(0, np.int64))  # each z's variable
    loss: float = 0.0  # for a proof: the most that rounding changes the objective by

    def __post_init__(self) -> None:
        if isinstance(self.problem, Presolved):
            self.problem.accepts = self._accepts

    @cached_property
    def _rules(self) -> Feasibility:
        return Feasibility(self.original)

    @property
    def has_expansion(self) -> bool:
        """Whether some integer is written in several bits."""
        return bool(np.unique(self.source).size < self.source.size)

    def postsolve(self, z: Floats) -> Floats:
        x = self.T @ z + self.shift
        point = self._completed(x)
        if self.defined and self._rules.missed_row(point) is not None:
            return self._completed(self._refined(x))
        return point

    def _accepts(self, z: Floats) -> bool:
        return self._rules.accepts(self.postsolve(z))

    @cached_property
    def _slack_entries(self) -> list[tuple[int, int, float]]:
        """Each slack that is in a row, with that row and its coefficient there."""
        pairs = [one for one in self.slacks if one.row != NO_ROW]
        if not pairs:
            return []
        variables, rows = np.array(pairs).T
        weights = self.original.A[rows, variables].tolist()
        return [(*pair, a) for pair, a in zip(pairs, weights, strict=True)]

    def _completed(self, x: Floats) -> Floats:
        """Return x within its bounds, and with the slacks set."""
        given = self.original
        d = self._rules.domains
        x = np.clip(np.where(self._rules.implied, np.rint(x), x), d.lo, d.hi)
        activity = given.A @ x
        for j, r, a in self._slack_entries:
            lacking = min(max(activity[r], given.lower[r]), given.upper[r]) - activity[r]
            moved = min(max(x[j] + lacking / a, d.lo[j]), d.hi[j])
            activity[r] += a * (moved - x[j])
            x[j] = moved
        return x + 0.0

    def _refined(self, x: Floats) -> Floats:
        """Solve the defining rows again for what rounding in T left of them."""
        variables, rows = np.array(self.defined).T
        given = self.original
        x = x.copy()
        A = given.A[rows]
        scale = abs(A[:, variables]).max(axis=1).toarray().ravel()
        block = sp.csc_array(sp.diags_array(1.0 / scale) @ A[:, variables])
        for _ in range(2):
            x[variables] += spsolve(block, plus_product(given.upper[rows], A, -x) / scale)
        return x

    def inherit(self, priorities: Floats) -> Floats:
        return priorities[self.source] if self.source.size else np.zeros(self.T.shape[1])

    def project(self, x: Floats) -> Floats:
        """Return the point that stands for x. The bits of an integer are listed from the smallest
        up, and so are set from the last back."""
        z = np.zeros(self.T.shape[1])
        left = x - self.shift
        if not self.source.size:
            return z
        weights = self.T[self.source, np.arange(self.source.size)]
        image = self.problem
        two_valued = (image.lb == 0.0) & (image.ub == 1.0) & (image.integrality == 1)
        for k in reversed(range(self.source.size)):
            j = self.source[k]
            z[k] = float(left[j] > weights[k] - 0.5) if two_valued[k] else left[j]
            left[j] -= weights[k] * z[k]
        return z
