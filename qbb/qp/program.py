"""A convex QP with fixed H and rows, solved again and again for other costs and bounds."""

from enum import Enum
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from qbb.compiled.jit import record
from qbb.model.arrays import Floats, Sparse
from qbb.qp.factors import new_factors
from qbb.qp.phases import optimise
from qbb.qp.sparse import Matrix, new_marks, new_vector
from qbb.qp.tableau import Tableau

# Tolerances are for the scaled problem. They affect how good a caller's bound is, not its validity.
_DUAL_TOLERANCE = 1e-10
_PIVOT_TOLERANCE = 1e-9  # as a share of the column's largest entry
_LEAST_PRIMAL_TOLERANCE = 1e-13  # whatever the caller aims for
_MOST_PRIMAL_TOLERANCE = 1e-9
_SMALL_VIOLATION = 1e-7  # up to this, an infeasibility may come from rounding alone
# A row whose entries span more powers of two, as in x <= 1e9 b, does not scale its columns.
_WIDEST_ROW = 18
_SCALING_PASSES = 4  # geometric scaling gains little after the first few


class Care(Enum):
    """How carefully a solve works, as factors on the primal, dual and pivot tolerances."""

    USUAL = 1.0, 1.0, 1.0
    TIGHTER = 1e-2, 1e-4, 1e-3
    SAFER_PIVOTS = 1e-2, 1e-2, 100.0  # which also starts cold


class Hidden(NamedTuple):
    """The last variables and the last `rows` of a program, which solves neither set nor report.
    Those variables lie between 0 and `hi`, and they add the `constant` to the objective."""

    hi: Floats
    rows: int
    constant: float


_NOTHING_HIDDEN = Hidden(np.zeros(0), 0, 0.0)


class Program:
    """Minimise x'Hx/2 + cost'x over lower <= Ax <= upper and bounds on x.

    Nothing that it returns has to be exact: a caller takes its bound from `x` and `duals`.
    """

    def __init__(
        self,
        H: Sparse,
        A: Sparse,
        lower: Floats,
        upper: Floats,
        allowed: Floats,
        cost: Floats,
        hidden: Hidden = _NOTHING_HIDDEN,
    ) -> None:
        """`allowed` is the violation to stay within, by variable and then by row. `cost` is a
        typical one, to scale by, and that of the hidden variables."""
        m, n = A.shape
        N = n + m
        shown = n - hidden.hi.size
        upper = np.maximum(lower, upper)  # sides may cross within their tolerance
        columns, rows = _equilibrate(A)
        sizes = np.concatenate([np.abs(cost) * columns, H.diagonal() * columns**2])
        sizes = sizes[sizes > 1e-12 * sizes.max()]
        unit = float(2.0 ** np.round(np.log2(sizes).mean())) if sizes.size else 1.0
        H = H.tocoo()
        A = A.tocoo()
        self._h_scale = columns[H.row] * columns[H.col] / unit
        weights = A.data * columns[A.col] / rows[A.row]
        down = np.concatenate([H.row, n + A.row, A.col])
        across = np.concatenate([H.col, A.col, n + A.row])
        order = np.lexsort((down, across))
        self._h_place = np.argsort(order)[: H.nnz]
        values = np.concatenate([H.data * self._h_scale, weights, -weights])[order]
        start = np.searchsorted(across[order], np.arange(N + 1)).astype(np.int64)
        scale = np.concatenate([columns, rows])
        self._tolerance = np.clip(allowed / scale, _LEAST_PRIMAL_TOLERANCE, _MOST_PRIMAL_TOLERANCE)
        factors = new_factors(N, values.size)
        self.tableau = Tableau(
            state=record(
                unit=unit,
                constant=hidden.constant,
                trial_work=0,  # of strong branching
                cold=True,
                factored=False,
                loaded=False,
                balanced=False,  # whether the values obey the equations
                kept_objective=0.0,
                pivots=0,
                stalls=0,
                random=1,
                infeasible_variable=0,
                violation=0.0,
                primal_noise=0.0,
                dual_noise=_DUAL_TOLERANCE,
                dual_tolerance=_DUAL_TOLERANCE,
                pivot_tolerance=_PIVOT_TOLERANCE,
            ),
            M=Matrix(start, down[order].astype(np.uint32), values),
            factors=factors,
            scale=scale,
            cost=cost * columns / unit,
            low=np.concatenate([np.zeros(n), lower / rows]),
            high=np.concatenate([np.zeros(shown), hidden.hi / columns[shown:], upper / rows]),
            tolerance=self._tolerance.copy(),
            status=np.zeros(N, np.int8),
            value=np.zeros(2 * N),
            basic=np.zeros(N, np.int64),
            position=np.zeros(2 * N, np.int64),
            dual_shift=np.zeros(N),
            left=np.zeros(factors.divisor.size, np.int64),
            weight=np.ones(N),
            column=new_vector(N),
            overlap=new_vector(N),
            suspects=new_marks(2 * N),
            side=np.zeros(N),
            ray=np.zeros(2 * N),
            x=np.zeros(shown),
            duals=np.zeros(m - hidden.rows),
            kept_value=np.zeros(2 * N),
            kept_weight=np.zeros(N),
            kept_status=np.zeros(N, np.int8),
        )
        self.x = self.tableau.x  # each solve overwrites both
        self.duals = self.tableau.duals
        # A view reads a field many times faster than a record does.
        self._work = np.frombuffer(self.tableau.factors.state.data, np.int64)[-1:]
        self.pivot_work = 300 + 10 * N + values.size // 4

    @property
    def work(self) -> int:
        return int(self._work[0])

    def solve(self, cost: Floats, lo: Floats, hi: Floats, cutoff: float, budget: int) -> int:
        """Solve, and return an outcome from `phases`. After PAUSED or CUT_OFF, the next call goes
        on."""
        return optimise(self.tableau, cost, lo, hi, cutoff, budget, True)

    def basis(self) -> bytes:
        """Return the basis for `load`, or nothing if there is none."""
        return b"" if self.tableau.state["cold"] else self.tableau.status.tobytes()

    def load(self, basis: bytes) -> None:
        """Make the next solve start from this basis, or cold if it is empty."""
        state = self.tableau.state
        state["cold"] = not basis
        state["factored"] = False
        state["loaded"] = True
        if basis:
            self.tableau.status[:] = np.frombuffer(basis, np.int8)

    def set_hessian(self, entries: Floats) -> None:
        """Give H's entries new values, in their first order."""
        self.tableau.M.value[self._h_place] = entries * self._h_scale
        self.tableau.state["factored"] = False

    def relax_violated_bound(self) -> bool:
        """After INFEASIBLE, tolerate the bound's violation from now on if it was small. Return
        whether it was."""
        state = self.tableau.state
        if not state.violation <= _SMALL_VIOLATION:
            return False
        tolerance = self.tableau.tolerance
        j = state.infeasible_variable
        tolerance[j] = 2.0 * (tolerance[j] + state.violation)
        return True

    def take_care(self, care: Care) -> None:
        """Set the tolerances of the next solves."""
        primal, dual, pivot = care.value
        state = self.tableau.state
        state.dual_tolerance = _DUAL_TOLERANCE * dual
        state.pivot_tolerance = _PIVOT_TOLERANCE * pivot
        self.tableau.tolerance[:] = np.maximum(self._tolerance * primal, 1e-14)
        if care is not Care.USUAL:
            state.factored = False
        if care is Care.SAFER_PIVOTS:
            state.cold = True


def _equilibrate(A: Sparse) -> tuple[Floats, Floats]:
    """Return powers of two for the columns and the rows, which bring A's entries near 1."""
    m, n = A.shape
    entries = sp.coo_array(A)
    logs = np.log2(np.abs(entries.data))
    columns = np.zeros(n)
    rows = np.zeros(m)
    highest, lowest = np.full(m, -np.inf), np.full(m, np.inf)
    np.maximum.at(highest, entries.row, logs)
    np.minimum.at(lowest, entries.row, logs)
    even = (highest - lowest <= _WIDEST_ROW)[entries.row]
    row = entries.row[even]
    column = entries.col[even]
    even_logs = logs[even]
    in_row = np.maximum(np.bincount(row, minlength=m), 1)
    in_column = np.maximum(np.bincount(column, minlength=n), 1)
    for _ in range(_SCALING_PASSES):
        rows = np.bincount(row, even_logs + columns[column], m) / in_row
        columns = np.bincount(column, rows[row] - even_logs, n) / in_column
    columns = np.round(columns)
    rows = np.full(m, -np.inf)
    np.maximum.at(rows, entries.row, logs + columns[entries.col])
    return np.exp2(columns), 2.0 ** np.where(rows > -np.inf, np.round(rows), 0.0)
