"""A 0-1 quadratic program with linear constraints."""

import hashlib
import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy.sparse as sp

from qbb.model.arrays import Floats, Sparse, real_array, real_matrix
from qbb.model.checks import require_flag
from qbb.model.errors import InputError

MAX_VARIABLES = 3000  # the solver holds several dense matrices of up to twice this order
MAX_ROWS = 100_000


class Problem:
    """Minimise or maximise `x @ Q @ x + c @ x + offset` over 0-1 vectors x that obey the rows.

    `Q` is any square matrix, dense or sparse, or None for a linear objective. `constraints` is
    one `scipy.optimize.LinearConstraint` or several. Every array is copied.
    """

    def __init__(
        self,
        Q: Any,
        c: Any = None,
        constraints: Any = (),
        offset: float = 0.0,
        maximize: bool = False,
    ) -> None:
        self.Q, self.c = _objective(Q, c)
        self.A, self.lower, self.upper = _rows(constraints, self.c.size)
        constant = real_array("offset", offset)
        if constant.size != 1:
            raise InputError(f"offset must be one number, but its shape is {constant.shape}")
        self.offset = float(constant.item())
        require_flag("maximize", maximize)
        self.maximize = bool(maximize)

    def __repr__(self) -> str:
        sense = "maximise" if self.maximize else "minimise"
        return f"<qbb.Problem: {sense}, {self.c.size} variables, {self.lower.size} rows>"


def objective_at(problem: Problem, x: Floats) -> float:
    """The objective at the 0-1 point x, correctly rounded."""
    return math.fsum(objective_terms(problem, x).data)


def objective_terms(problem: Problem, x: Floats) -> Floats:
    Q, ones = problem.Q, x != 0.0
    pairs = Q.data[np.repeat(ones, np.diff(Q.indptr)) & ones[Q.indices]]
    return np.concatenate([pairs, problem.c[ones], [problem.offset]])


def fingerprint(problem: Problem) -> str:
    """A digest of the numbers, whatever file or matrix type they came from. Proofs store it."""
    Q, A = problem.Q.sorted_indices(), problem.A.sorted_indices()
    sizes = [problem.c.size, problem.lower.size, problem.maximize, problem.offset]
    parts = [sizes, problem.c, problem.lower, problem.upper]
    digest = hashlib.sha256()
    for part in (*parts, Q.indptr, Q.indices, Q.data, A.indptr, A.indices, A.data):
        digest.update((np.asarray(part, np.float64) + 0.0).astype("<f8", copy=False).data)
    return digest.hexdigest()


def require_size(variables: int) -> None:
    if variables > MAX_VARIABLES:
        raise InputError(f"the problem has {variables:,} variables; the limit is {MAX_VARIABLES:,}")


def _objective(Q: Any, c: Any) -> tuple[Sparse, Floats]:
    if Q is None and c is None:
        raise InputError("Q and c are both None, so the number of variables is unknown")
    require_size(max(getattr(Q, "shape", None) or [0]))  # before a copy is made
    matrix = None if Q is None else real_matrix("Q", Q)
    if matrix is not None and matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"Q must be square, but its shape is {np.shape(Q)}")
    linear = real_array("c", c) if c is not None or matrix is None else np.zeros(matrix.shape[0])
    if linear.ndim > 2 or (linear.ndim == 2 and 1 not in linear.shape):
        raise InputError(f"c must be a vector, but its shape is {linear.shape}")
    n = linear.size
    require_size(n)
    if matrix is not None and matrix.shape[0] != n:
        raise InputError(f"c has {n} entries, but Q is {matrix.shape[0]} by {matrix.shape[1]}")
    if n == 0:
        raise InputError("the problem has no variables")
    return (sp.csr_array((n, n)) if matrix is None else matrix), linear.ravel()


def _rows(constraints: Any, n: int) -> tuple[Sparse, Floats, Floats]:
    if constraints is None:
        constraints = ()
    if not isinstance(constraints, Iterable):
        constraints = [constraints]
    blocks = [(sp.csr_array((0, n)), np.empty(0), np.empty(0))]
    blocks += [_block(f"constraints[{k}]", item, n) for k, item in enumerate(constraints)]
    matrices, lowers, uppers = zip(*blocks, strict=True)
    if (count := sum(side.size for side in lowers)) > MAX_ROWS:
        raise InputError(f"the problem has {count:,} rows; the limit is {MAX_ROWS:,}")
    return sp.vstack(matrices, format="csr"), np.concatenate(lowers), np.concatenate(uppers)


def _block(name: str, constraint: Any, n: int) -> tuple[Sparse, Floats, Floats]:
    # Duck typing saves importing scipy.optimize, a large part of a small solve's time.
    if not all(hasattr(constraint, part) for part in ("A", "lb", "ub")):
        kind = type(constraint).__name__
        raise InputError(f"{name} must be a scipy.optimize.LinearConstraint, not {kind}")
    A = real_matrix(f"{name}.A", constraint.A)
    if A.shape[1] != n:
        raise InputError(f"{name}.A has {A.shape[1]} columns, but there are {n} variables")
    sides = []
    for part in ("lb", "ub"):
        side = real_array(f"{name}.{part}", getattr(constraint, part), infinite=True)
        if side.ndim > 1 or side.size not in (1, A.shape[0]):
            raise InputError(f"{name}.{part} has shape {side.shape}, but A has {A.shape[0]} rows")
        sides.append(np.broadcast_to(side, A.shape[0]))
    return A, sides[0], sides[1]
