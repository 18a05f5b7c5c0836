"""A quadratic program with linear constraints, in 0-1, integer and continuous variables."""

import copy
import hashlib
import math
from collections.abc import Callable, Iterable
from dataclasses import is_dataclass
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from qbb.model.arrays import Floats, Sparse, real_array, real_matrix
from qbb.model.checks import require_flag
from qbb.model.errors import InputError
from qbb.model.exact import exact_products, plus_product
from qbb.model.gap import floor_for
from qbb.model.labels import Labels, Table, align, has_labels, in_order_of, labels_of
from qbb.model.logic import Logic
from qbb.model.units import find_units, in_units
from qbb.model.variables import (
    INTEGER,
    bound_sides,
    domains,
    read_bounds,
    read_integrality,
    read_names,
)

MAX_VARIABLES = 100_000
MAX_DENSE = 3000  # variables for the 0-1 tree, which holds dense matrices of up to twice this order
MAX_SDP_VARIABLES = 1500
MAX_ROWS = 1_000_000
MAX_ENTRIES = 25_000_000  # in Q, and in the rows
_PART_OF_A_STEP = 1e-3

# The fields that describe the variables, and those written in them. A problem in other variables
# has its own, and takes every other field from the problem that it stands for.
_OF_VARIABLES = ("lb", "ub", "integrality", "names", "labels")
_IN_VARIABLES = (
    "Q",
    "c",
    "offset",
    "A",
    "lower",
    "upper",
    "row_names",
    "function",
    "gradient",
    "hessian",
    "oracle",
)


class Unformed(NamedTuple):
    """What stands in for a Q that is too large to form. Reading that problem's `Q` is refused."""

    terms: Callable[[Floats], Floats]  # numbers whose sum is x @ Q @ x
    gap_floor: float
    units: Floats


class Problem:
    """Minimise or maximise `x @ Q @ x + c @ x + offset` over the x that obey the rows.

    Q            any square matrix, dense or sparse, or None for a linear objective
    constraints  one `scipy.optimize.LinearConstraint` or several
    bounds       a `scipy.optimize.Bounds` or a pair (lb, ub); 0 and 1 by default, None for none
    integrality  0 continuous, 1 integer (the default), 2 semi-continuous, 3 semi-integer
    names        one for each variable, for messages and files
    row_names    likewise, one for each row of the constraints
    function     a convex function of x that is added to the objective (concave for a maximum),
                 with its `gradient`, and optionally its `hessian`
    oracle       `oracle(cost, lb, ub)` returns a feasible x within those bounds that minimises
                 `cost @ x`, or None if there is none. Only the points it knows are feasible.

    Every array is copied. pandas tables are aligned by label. The variables take the order of
    `names` if those are the labels, and otherwise that of the first table.
    """

    labels: Labels | None = None  # of the variables, if they came from pandas
    row_names: tuple[str, ...] | None = None
    logic: Logic | None = None  # indicators and special ordered sets, from a file or from Pyomo
    unformed: Unformed | None = None  # for a large plant
    source_files: tuple[str, ...] = ()  # the real paths that it was read from
    scales: Floats | float = 1.0  # the function and the oracle take each variable times its scale

    def __init__(
        self,
        Q: Any,
        c: Any = None,
        constraints: Any = (),
        offset: float = 0.0,
        maximize: bool = False,
        *,
        bounds: Any = None,
        integrality: Any = None,
        names: Any = None,
        row_names: Any = None,
        function: Callable[[Floats], Any] | None = None,
        gradient: Callable[[Floats], Any] | None = None,
        hessian: Callable[[Floats], Any] | None = None,
        oracle: Callable[[Floats, Floats, Floats], Any] | None = None,
    ) -> None:
        constraints = _listed(constraints)
        if Q is None and c is None:
            c = np.zeros(_count(constraints, bounds, integrality, names))
        self.Q, self.c = _objective(Q, c)
        n = self.c.size
        self.A, self.lower, self.upper = _rows(constraints, n)
        self.row_names = _row_names(row_names, self.lower.size)
        lb, ub = bound_sides(bounds, n)
        self.names = read_names(names, n)
        if any(labels_of(part) is not None for part in (Q, c, lb, ub, integrality, names)):
            lb, ub, integrality = self._align(Q, c, lb, ub, integrality, names)
        self.lb, self.ub = read_bounds(lb, ub, n)
        self.integrality = read_integrality(integrality, n)
        _require_functions(function=function, gradient=gradient, hessian=hessian, oracle=oracle)
        self.function = function
        self.gradient = gradient
        self.hessian = hessian
        self.oracle = oracle
        constant = real_array("offset", offset)
        if constant.size != 1:
            raise InputError(f"offset must be one number, but its shape is {constant.shape}")
        self.offset = float(constant.item())
        require_flag("maximize", maximize)
        self.maximize = bool(maximize)

    def _align(self, Q: Any, c: Any, lb: Any, ub: Any, integrality: Any, names: Any) -> list[Any]:
        """Put the objective and the names in one order, and return the bounds and kinds in it."""
        tables = [
            Table("Q", Q, (0, 1)),
            Table("c", c, (1,) if np.shape(c) == (1, self.c.size) else (0,)),
            Table("bounds.lb", lb),
            Table("bounds.ub", ub),
            Table("integrality", integrality),
        ]
        matrix = Table("a LinearConstraint", self.A, (1,))  # SciPy drops its labels
        if labels_of(names) is None and any(has_labels(table, self.names) for table in tables):
            self.labels, values = align("variables", [*tables, matrix], self.names)
        else:
            tables += [Table("names", names if labels_of(names) else self.names)]
            self.labels, values = align("variables", [*tables, matrix])
            self.names = read_names(values[5], self.c.size)
        self.Q, self.c = _objective(values[0], values[1])
        return values[2:5]

    def as_point(self, name: str, given: Any) -> Any:
        """Return a pandas Series in the order of the variables, and anything else as it is."""
        return in_order_of(name, given, self.labels, self.names)

    def __repr__(self) -> str:
        sense = "maximise" if self.maximize else "minimise"
        return f"<qbb.Problem: {sense}, {self.c.size} variables, {self.lower.size} rows>"


class Presolved(Problem):
    """A problem made from the user's. Its bounds have to cover the `inherited` tolerance of each
    row beside its own, its gaps and `units` are those of the user's problem, and a point counts
    only if the user's problem `accepts` what it stands for."""

    inherited: Floats
    gap_floor: float
    units: Floats
    accepts: Callable[[Floats], bool]

    @classmethod
    def of(cls, problem: Problem) -> "Presolved":
        """Return a copy of the problem that shares its arrays."""
        result = cls.__new__(cls)
        result.inherited = np.zeros(problem.lower.size)
        result.gap_floor = gap_floor(problem)
        result.units = units_of(problem)
        vars(result).update(vars(problem))
        return result


def with_fields(problem: Problem, **changes: Any) -> Problem:
    """Return a copy with these fields changed, unchecked. It shares the other arrays. Other rows
    than the problem's have no names, unless those are given too."""
    if unknown := [name for name in changes if not hasattr(problem, name)]:
        raise TypeError(f"a problem has no field {unknown[0]!r}")
    result = copy.copy(problem)
    vars(result).update({"row_names": None} if "A" in changes else {}, **changes)
    return result


def negated(problem: Problem) -> Problem:
    """Return the same problem in the other sense. It must have no function."""
    turned = {"Q": -problem.Q, "c": 0.0 - problem.c, "offset": 0.0 - problem.offset}
    return with_fields(problem, maximize=not problem.maximize, **turned)


def in_variables(problem: Problem, *arguments: Any, **keywords: Any) -> Problem:
    """Return `Problem(*arguments, **keywords)`, as `problem` written in other variables."""
    assert problem.logic is None, "the logical constraints would be lost"
    result = Problem(*arguments, **keywords)
    for name in vars(result).keys() - {*_OF_VARIABLES, *_IN_VARIABLES}:
        setattr(result, name, getattr(problem, name))
    return result


def rows(A: Any, lower: Any, upper: Any) -> Any:
    """Return what `Problem` takes for a `LinearConstraint`. It saves importing scipy.optimize,
    which is a large part of a small solve's time."""
    return SimpleNamespace(A=A, lb=lower, ub=upper)


def all_rows(problem: Problem) -> tuple[Sparse, Floats, Floats]:
    """Return the matrix and the two sides of the problem's rows, and then of its indicators'."""
    if problem.logic is None:
        return problem.A, problem.lower, problem.upper
    given = problem.logic.indicators
    A = sp.vstack([problem.A, given.A], format="csr")
    return A, np.append(problem.lower, given.lower), np.append(problem.upper, given.upper)


def names_of(problem: Problem) -> tuple[str, ...]:
    """Return the variables' names for a file: their own, or x1, x2 and so on."""
    return problem.names or tuple(f"x{j + 1}" for j in range(problem.c.size))


def by_label(problem: Problem, name: str, point: Any) -> Any:
    """Return a point that is given by label or by name, or as an earlier result or one of its
    solutions, in the order of the problem's variables."""
    if is_dataclass(point) and hasattr(point, "x") and hasattr(point, "assignment"):
        if point.x is None:
            raise InputError(f"{name} is a result that has no point")
        point = point.assignment if point.assignment and hasattr(problem, "plant") else point.x
    return problem.as_point(name, point)


def has_callables(problem: Problem) -> bool:
    return problem.function is not None or problem.oracle is not None


def all_binary(problem: Problem) -> bool:
    integral = (problem.integrality == INTEGER).all()
    return bool(integral and (problem.lb == 0.0).all() and (problem.ub == 1.0).all())


def is_countable(problem: Problem) -> bool:
    """Return whether a search can end at single points, whose values it knows exactly."""
    return bool((problem.integrality % 2 == 1).all()) and problem.function is None


def nearest_allowed(problem: Problem, x: Floats) -> Floats:
    """Return x with each variable moved to a value that it may take, if it has one."""
    d = domains(problem.lb, problem.ub, problem.integrality)
    near = np.clip(np.where(d.integer, np.rint(x), x), d.lo, d.hi)
    end = np.where(near - d.hole_lo < d.hole_hi - near, d.hole_lo, d.hole_hi)
    return np.where((d.hole_lo < near) & (near < d.hole_hi), end, near) + 0.0


def objective_at(problem: Problem, x: Floats) -> float:
    """Return the objective at x without its `function`, correctly rounded."""
    return math.fsum(objective_terms(problem, x).data)


def objective_terms(problem: Problem, x: Floats) -> Floats:
    """Return numbers whose exact sum is the objective at x. The last is the offset."""
    if problem.unformed is not None:
        singles = exact_products(problem.c[x != 0.0], x[x != 0.0])
        return np.concatenate([problem.unformed.terms(x), singles, [problem.offset]])
    Q = problem.Q
    used = x != 0.0
    kept = np.repeat(used, np.diff(Q.indptr)) & used[Q.indices]
    pairs = Q.data[kept]
    singles = problem.c[used]
    if (x[used] != 1.0).any():
        first = np.repeat(x, np.diff(Q.indptr))[kept]
        second = x[Q.indices[kept]]
        pairs = exact_products(exact_products(pairs, first), np.tile(second, 2))
        singles = exact_products(singles, x[used])
    return np.concatenate([pairs, singles, [problem.offset]])


def gradient_at(problem: Problem, x: Floats) -> Floats:
    """Return the gradient of the quadratic at x, correctly rounded."""
    return plus_product(problem.c, sp.hstack([problem.Q, problem.Q.T]), np.tile(x, 2))


def units_of(problem: Problem) -> Floats:
    """Return the unit of each variable, which is 1 unless it is continuous and of an odd size."""
    if isinstance(problem, Presolved):
        return problem.units
    if problem.unformed is not None:
        return problem.unformed.units
    if (problem.integrality % 2 == 1).all():
        return np.ones(problem.c.size)
    cost = -problem.c if problem.maximize else problem.c
    d = domains(problem.lb, problem.ub, problem.integrality)
    A, lower, upper = all_rows(problem)
    return find_units(problem.Q, cost, A, (lower, upper), d)


def gap_floor(problem: Problem) -> float:
    """Return the least that a relative gap is a share of. It matters where the objective is near 0.
    It is lower where a variable can take less than a whole step."""
    if isinstance(problem, Presolved):
        return problem.gap_floor
    if problem.unformed is not None:
        return problem.unformed.gap_floor
    if is_countable(problem):
        return floor_for(np.abs(np.append(problem.Q.data, problem.c)))
    costs = cost_sizes(problem, units_of(problem))
    return min(floor_for(costs), _PART_OF_A_STEP * float(costs.min(initial=1.0)))


def cost_sizes(problem: Problem, units: Floats) -> Floats:
    """Return the absolute entries of c and Q that are not 0, with the variables in these units."""
    products = np.zeros(0) if problem.unformed else in_units(problem.Q, units, units).data
    costs = np.abs(np.append(problem.c * units, products))
    return costs[costs > 0.0]


def fingerprint(problem: Problem) -> str:
    """Return a digest of the numbers, whatever file or matrix type they came from. Proofs store
    it."""
    Q = problem.Q.sorted_indices()
    A = problem.A.sorted_indices()
    sizes = [problem.c.size, problem.lower.size, problem.maximize, problem.offset]
    parts = [sizes, problem.c, problem.lower, problem.upper]
    kinds = [] if all_binary(problem) else [problem.lb, problem.ub, problem.integrality]
    if problem.logic is not None:
        kinds += problem.logic.numbers()
    digest = hashlib.sha256()
    for part in (*parts, Q.indptr, Q.indices, Q.data, A.indptr, A.indices, A.data, *kinds):
        digest.update((np.asarray(part, np.float64) + 0.0).astype("<f8", copy=False).data)
    return digest.hexdigest()


def require_size(count: int, limit: int = MAX_VARIABLES, what: str = "variables") -> None:
    if count > limit:
        raise InputError(f"the problem has {count:,} {what}; the limit is {limit:,}")


def _require_functions(**given: object) -> None:
    for name, value in given.items():
        if value is not None and not callable(value):
            raise InputError(f"{name} must be a function, not {type(value).__name__}")
    for name, needed in (
        ("function", "gradient"),
        ("gradient", "function"),
        ("hessian", "function"),
    ):
        if given[name] is not None and given[needed] is None:
            raise InputError(f"{name} is given, so {needed} must be too")


def _row_names(names: Any, m: int) -> tuple[str, ...] | None:
    """Return the rows' names. Several may share one, as those of one constraint in a model do."""
    if names is None:
        return None
    given = tuple(names) if isinstance(names, Iterable) and not isinstance(names, str) else None
    if given is None or len(given) != m or not all(isinstance(one, str) and one for one in given):
        raise InputError(f"row_names must be {m} strings, one for each row, and none empty")
    return tuple(map(str, given))


def _listed(constraints: Any) -> list[Any]:
    if constraints is None:
        return []
    return list(constraints) if isinstance(constraints, Iterable) else [constraints]


def _count(constraints: list[Any], bounds: Any, integrality: Any, names: Any) -> int:
    """Return the number of variables, from whatever else shows it."""
    sides = [bounds.lb, bounds.ub] if hasattr(bounds, "ub") else _listed(bounds)
    lengths = [len(part) for part in (*sides, integrality, names) if _is_list(part)]
    lengths += [item.A.shape[-1] for item in constraints if hasattr(getattr(item, "A", 0), "shape")]
    if not lengths:
        raise InputError("Q and c are both None, so the number of variables is unknown")
    require_size(max(lengths))
    return int(max(lengths))


def _is_list(part: Any) -> bool:
    return isinstance(part, list | tuple) or getattr(part, "ndim", 0) == 1


def _require_entries(matrix: Any, where: str) -> None:
    """Refuse a matrix with too many entries, before a copy is made."""
    if sp.issparse(matrix) or isinstance(matrix, np.ndarray):
        count = matrix.nnz if sp.issparse(matrix) else np.count_nonzero(matrix)
        require_size(int(count), MAX_ENTRIES, f"entries in {where}")


def _objective(Q: Any, c: Any) -> tuple[Sparse, Floats]:
    require_size(max(getattr(Q, "shape", None) or [0]))
    _require_entries(Q, "Q")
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


def _rows(constraints: list[Any], n: int) -> tuple[Sparse, Floats, Floats]:
    blocks = [(sp.csr_array((0, n)), np.empty(0), np.empty(0))]
    blocks += [_block(f"constraints[{k}]", item, n) for k, item in enumerate(constraints)]
    matrices, lowers, uppers = zip(*blocks, strict=True)
    require_size(sum(side.size for side in lowers), MAX_ROWS, "rows")
    require_size(sum(matrix.nnz for matrix in matrices), MAX_ENTRIES, "entries in its rows")
    return sp.vstack(matrices, format="csr"), np.concatenate(lowers), np.concatenate(uppers)


def _block(name: str, constraint: Any, n: int) -> tuple[Sparse, Floats, Floats]:
    if not all(hasattr(constraint, part) for part in ("A", "lb", "ub")):
        kind = type(constraint).__name__
        raise InputError(f"{name} must be a scipy.optimize.LinearConstraint, not {kind}")
    _require_entries(constraint.A, "its rows")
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
