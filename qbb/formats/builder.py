"""A model with named variables and rows, as a reader collects it."""

import math
from array import array
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from qbb.files.text import at_line, quoted
from qbb.formats.logic import LogicBuilder, Switch
from qbb.formats.stand_in import Quadratic, Rows, never_negative
from qbb.model.arrays import Floats, Sparse
from qbb.model.errors import InputError
from qbb.model.problem import MAX_ENTRIES, MAX_ROWS, MAX_VARIABLES, Problem, require_size, rows
from qbb.model.variables import INFINITE, INTEGER, domains

# Gurobi takes a constant in an LP file's objective for a variable. So qbb writes the offset as the
# cost of this variable, fixed at 1, and reads that back as an offset.
CONSTANT = "qbb_constant"


class Coefficients:
    """The entries of a sparse matrix. Those in one place add up."""

    def __init__(self) -> None:
        self.i = array("i")
        self.j = array("i")
        self.values = array("d")

    def add(self, i: int, j: int, value: float) -> None:
        self.i.append(i)
        self.j.append(j)
        self.values.append(value)
        if len(self.values) > MAX_ENTRIES:
            require_size(len(self.values), MAX_ENTRIES, "entries or more in one matrix")

    def take_from(self, start: int) -> list[tuple[int, float]]:
        """Remove the entries from this one on, and return their columns and values."""
        taken = list(zip(self.j[start:], self.values[start:], strict=True))
        del self.i[start:], self.j[start:], self.values[start:]
        return taken

    def matrix(self, shape: tuple[int, int]) -> Sparse:
        return sp.csr_array((np.array(self.values), (np.array(self.i), np.array(self.j))), shape)


class Folded(Problem):
    """A problem without the variable `folded`, which stood for its file's quadratic objective."""

    folded = ""


class _QuadraticRow(NamedTuple):
    line: int
    products: Coefficients


class _StandIn(NamedTuple):
    """A variable that is to be replaced by what its quadratic row, at `side`, makes it."""

    variable: int
    row: int
    side: float
    products: Sparse


class ModelBuilder:
    """Collects a model. Variables start as continuous, from 0 up. Q is as in x'Qx."""

    def __init__(self) -> None:
        self.index: dict[str, int] = {}
        self.c = array("d")
        self.lb = array("d")
        self.ub = array("d")
        self.kinds = array("b")
        self.row_names: list[str] = []
        self.lower = array("d")
        self.upper = array("d")
        self.A = Coefficients()
        self.Q = Coefficients()
        self.offset = 0.0
        self.maximize = False
        self.logic = LogicBuilder()
        self._switch_lines: dict[int, int] = {}  # by variable, where it is first a switch
        self._quadratic_rows: dict[int, _QuadraticRow] = {}

    def variable(self, name: str) -> int:
        """Return the variable's number. A new name is a new variable."""
        j = self.index.get(name)
        if j is None:
            j = self.index[name] = len(self.index)
            require_size(j + 1, MAX_VARIABLES, "variables or more")
            self.c.append(0.0)
            self.lb.append(0.0)
            self.ub.append(math.inf)
            self.kinds.append(0)
        return j

    def row(self, name: str) -> int:
        """Add a row with no sides, and return its number."""
        require_size(len(self.row_names) + 1, MAX_ROWS, "rows or more")
        self.row_names.append(name)
        self.lower.append(-math.inf)
        self.upper.append(math.inf)
        return len(self.row_names) - 1

    def switch_row(self, r: int, variable: int, value: float, line: int) -> None:
        """Make row r count only where the variable has this value."""
        if value not in (0.0, 1.0):
            cause = f"must act at 0 or at 1, not at {value:g}"
            raise InputError(f"the indicator {quoted(self.row_names[r])} {cause}")
        if r in self.logic.switches:
            raise InputError(f"row {quoted(self.row_names[r])} has a second indicator")
        self.logic.switches[r] = Switch(variable, int(value))
        self._switch_lines.setdefault(variable, line)

    def products_of(self, r: int, line: int) -> Coefficients:
        """Return the quadratic terms of row r, for the caller to add to."""
        if r not in self._quadratic_rows:
            self._quadratic_rows[r] = _QuadraticRow(line, Coefficients())
        return self._quadratic_rows[r].products

    def problem(self) -> Problem:
        """Return the model, without a variable that stands for its objective or its offset."""
        names = list(self.index)
        n = len(names)
        if n == 0:
            raise InputError("the model has no variables")
        lb = np.array(self.lb)
        ub = np.array(self.ub)
        valueless = np.flatnonzero((lb >= INFINITE) | (ub <= -INFINITE))
        if valueless.size:
            raise InputError(f"an infinite bound leaves {quoted(names[valueless[0]])} no value")
        Q = self.Q.matrix((n, n))
        c = np.array(self.c)
        offset = self.offset
        A, lower, upper = all_rows = self._rows()
        kept = np.arange(n)
        self._require_binary_switches()
        logic = self.logic.logic(all_rows, self.row_names)
        switched = list(self.logic.switches)
        lower[switched] = -np.inf
        upper[switched] = np.inf
        kept_rows = np.delete(np.arange(len(self.row_names)), switched)
        if stand_in := self._only_stand_in(Q, all_rows):
            t, r, side, products = stand_in
            weight = c[t] / A[r, t]
            Q = Q - weight * products
            c = c - weight * A[[r]].toarray()[0]
            offset += weight * side
            kept = np.delete(kept, t)
            kept_rows = kept_rows[kept_rows != r]
        constant = self._constant(Q, A)
        if constant is not None:
            offset += c[constant]
            kept = kept[kept != constant]
        if kept.size < n:
            Q = Q[kept][:, kept]
            A = A[:, kept]
        problem = (Folded if stand_in else Problem)(
            Q,
            c[kept],
            rows(A[kept_rows], lower[kept_rows], upper[kept_rows]),
            offset,
            self.maximize,
            bounds=(lb[kept], ub[kept]),
            integrality=np.array(self.kinds)[kept],
            names=[names[j] for j in kept],
            row_names=[self.row_names[r] for r in kept_rows],
        )
        if logic is not None:
            problem.logic = logic.in_order(kept)
        if stand_in and isinstance(problem, Folded):
            problem.folded = names[stand_in.variable]
        return problem

    def _require_binary_switches(self) -> None:
        for j, line in self._switch_lines.items():
            if self.kinds[j] != INTEGER or self.lb[j] < 0.0 or self.ub[j] > 1.0:
                name = quoted(list(self.index)[j])
                raise at_line(line, f"{name} switches an indicator, so it must be binary")

    def _rows(self) -> Rows:
        A = self.A.matrix((len(self.row_names), len(self.index)))
        A.eliminate_zeros()
        lower = np.array(self.lower)
        upper = np.array(self.upper)
        lower[lower <= -INFINITE] = -np.inf
        upper[upper >= INFINITE] = np.inf
        return Rows(A, lower, upper)

    def _constant(self, Q: Sparse, A: Sparse) -> int | None:
        """Return the variable whose cost is the offset, if the file has one."""
        j = self.index.get(CONSTANT)
        if j is None or not self.lb[j] == self.ub[j] == 1.0:
            return None
        is_used = A[:, [j]].nnz or Q[:, [j]].nnz or Q[[j]].nnz or self.kinds[j]
        return None if is_used or j in self.logic.variables() else j

    def _only_stand_in(self, Q: Sparse, all_rows: Rows) -> _StandIn | None:
        """Return the stand-in for the objective, if any, and refuse every other quadratic row."""
        found = None
        for r, row in self._quadratic_rows.items():
            products = row.products.matrix(Q.shape)
            if not (products + products.T).count_nonzero():
                continue
            found = None if found else self._stand_in(r, products, Q, all_rows)
            if found is None:
                raise self._quadratic_error(r)
            self._require_slack_bounds(found, all_rows)
        return found

    def _stand_in(self, r: int, products: Sparse, Q: Sparse, all_rows: Rows) -> _StandIn | None:
        """Find a continuous variable that only row r holds, and that the objective presses
        against it. That is how SCIP and MINLPLib write a quadratic objective."""
        lower = all_rows.lower[r]
        upper = all_rows.upper[r]
        if lower > upper:
            return None
        row_counts = np.bincount(all_rows.A.indices, minlength=len(self.c))
        quadratic = (Q + products).tocoo()
        elsewhere = {*np.union1d(quadratic.row, quadratic.col).tolist(), *self.logic.variables()}
        row = all_rows.A[[r]]
        weights = dict(zip(row.indices.tolist(), row.data.tolist(), strict=True))
        for t in sorted(weights, key=self._has_bounds):
            side = lower if (self.c[t] * weights[t] > 0.0) != self.maximize else upper
            is_alone = row_counts[t] == 1 and t not in elsewhere
            if self.kinds[t] == 0 and self.c[t] and is_alone and math.isfinite(side):
                return _StandIn(t, r, side, products)
        return None

    def _require_slack_bounds(self, stand_in: _StandIn, all_rows: Rows) -> None:
        """Refuse the stand-in unless its bounds, which will be dropped, cut nothing off."""
        t, r, side, products = stand_in
        lb = _with_infinities(self.lb)
        ub = _with_infinities(self.ub)
        box = domains(lb, ub, np.array(self.kinds))
        others = np.delete(np.arange(len(self.row_names)), r)
        other_rows = Rows(all_rows.A[others], all_rows.lower[others], all_rows.upper[others])
        row = all_rows.A[[r]].toarray()[0]
        weight = row[t]
        row[t] = 0.0
        for sign, bound in ((1.0, lb[t]), (-1.0, ub[t])):
            scale = -sign / weight
            room = Quadratic(scale * products, scale * row, -scale * side - sign * bound)
            if math.isfinite(bound) and not never_negative(room, box, other_rows):
                raise self._quadratic_error(
                    r,
                    f"; {quoted(list(self.index)[t])} would stand for the objective if it were "
                    f"free, but its bound of {bound:g} may cut off values",
                )

    def _quadratic_error(self, r: int, detail: str = "") -> InputError:
        cause = f"row {quoted(self.row_names[r])} is quadratic, and qbb takes linear rows only"
        return at_line(self._quadratic_rows[r].line, cause + detail)

    def _has_bounds(self, j: int) -> bool:
        return self.lb[j] > -INFINITE or self.ub[j] < INFINITE


def _with_infinities(bounds: "array[float]") -> Floats:
    return np.where(np.abs(bounds) < INFINITE, bounds, np.copysign(np.inf, bounds))
