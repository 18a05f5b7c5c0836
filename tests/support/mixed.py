"""Small mixed problems, and their optima by enumeration with a QP solve for each integer point."""

import itertools
from dataclasses import dataclass

import clarabel
import numpy as np
import scipy.sparse as sp
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint

import qbb
from qbb.testing import problems
from tests.support.cases import sometimes

SHAPES = ["convex", "singular", "linear", "integers", "bilinear", "switched", "defined"]


@dataclass
class MixedCase:
    """A minimisation. The problem is its negative if `maximize`."""

    Q: np.ndarray
    c: np.ndarray
    A: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    lb: np.ndarray
    ub: np.ndarray
    kinds: np.ndarray
    maximize: bool = False
    offset: float = 0.0

    @classmethod
    def of(cls, p):
        Q, c, offset = ((-1.0 if p.maximize else 1.0) * v for v in (p.Q.toarray(), p.c, p.offset))
        rows = p.A.toarray(), p.lower, p.upper
        return cls(Q, c, *rows, p.lb, p.ub, p.integrality, p.maximize, offset)

    @property
    def sense(self):
        return -1.0 if self.maximize else 1.0

    def problem(self, **more):
        return qbb.Problem(
            self.sense * self.Q,
            self.sense * self.c,
            LinearConstraint(self.A, self.lower, self.upper) if len(self.A) else (),
            self.sense * self.offset,
            self.maximize,
            bounds=(self.lb, self.ub),
            integrality=self.kinds,
            **more,
        )

    def value(self, x):
        return x @ self.Q @ x + self.c @ x + self.offset

    def feasible(self, x):
        semi_off = (self.kinds >= 2) & (x == 0)
        activity, slack = self.A @ x, 1e-8 * (1 + np.abs(self.A) @ np.abs(x))
        return (
            (semi_off | ((self.lb <= x) & (x <= self.ub))).all()
            and (x == np.rint(x))[self.kinds % 2 == 1].all()
            and ((self.lower - slack <= activity) & (activity <= self.upper + slack)).all()
        )

    def pieces(self):
        """Every box in which the integers are fixed and no hole is left."""
        choices = []
        for lb, ub, kind in zip(self.lb, self.ub, self.kinds, strict=True):
            own = [(v, v) for v in np.arange(np.ceil(lb), ub + 1e-9)] if kind % 2 else [(lb, ub)]
            choices.append(own + [(0.0, 0.0)] * int(kind >= 2))
        return (np.array(box).T for box in itertools.product(*choices))

    def optimum(self):
        """inf if there is no point, and -inf if there is no minimum."""
        return min((self.least_in(lo, hi) for lo, hi in self.pieces()), default=np.inf)

    def by_setting(self):
        """The feasible settings of the integers, and the least value of each."""
        least = {}
        for lo, hi in self.pieces():
            setting = tuple(lo[self.kinds % 2 == 1])
            if (value := self.least_in(lo, hi)) < least.get(setting, np.inf):
                least[setting] = value
        settings = np.array([*least]).reshape(len(least), (self.kinds % 2).sum())
        return settings, np.array([*least.values()])

    def least_in(self, lo, hi):
        free, x = lo < hi, np.where(lo < hi, 0.0, lo)
        A, used = self.A[:, free], self.A @ x
        lower, upper, blank = self.lower - used, self.upper - used, ~A.any(axis=1)
        if (lo > hi).any() or (lower[blank] > 1e-9).any() or (upper[blank] < -1e-9).any():
            return np.inf
        if not free.any():
            return self.value(x)
        H = self.Q + self.Q.T
        rows = np.vstack([A[~blank], np.eye(free.sum())])
        lower, upper = np.append(lower[~blank], lo[free]), np.append(upper[~blank], hi[free])
        cost = (self.c + H @ x)[free]
        return self.value(x) + least_of_qp(H[free][:, free], cost, rows, lower, upper)


def least_of_qp(H, cost, rows, lower, upper):
    equal = lower == upper
    with_sides = np.column_stack([rows, upper])[equal]
    if equal.any() and np.linalg.matrix_rank(with_sides) > np.linalg.matrix_rank(rows[equal]):
        # Equations that may contradict each other. Clarabel can call those solved, at a huge point.
        x = np.linalg.lstsq(rows[equal], upper[equal])[0]
        if not np.allclose(rows[equal] @ x, upper[equal]):
            return np.inf
    above, below = np.isfinite(upper) & ~equal, np.isfinite(lower) & ~equal
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-10
    solution = clarabel.DefaultSolver(
        sp.csc_matrix(np.triu(H)),
        cost,
        sp.csc_matrix(np.vstack([rows[equal], rows[above], -rows[below]])),
        np.concatenate([upper[equal], upper[above], -lower[below]]),
        [clarabel.ZeroConeT(equal.sum()), clarabel.NonnegativeConeT(above.sum() + below.sum())],
        settings,
    ).solve()
    status = str(solution.status)
    if "DualInfeasible" in status:  # which says nothing of whether there is a point
        return np.inf if least_of_qp(0 * H, 0 * cost, rows, lower, upper) == np.inf else -np.inf
    return np.inf if "Infeasible" in status else solution.obj_val if "Solved" in status else np.nan


def mixed_case(seed, shape, open_ends=False):
    """Whole-numbered rows, so that no point is feasible or not by a rounding error."""
    rng = np.random.default_rng(seed)
    ints, reals, m = (
        rng.integers(1, 4),
        rng.integers(0 if shape == "integers" else 1, 4),
        rng.integers(0, 4),
    )
    reals = ints if shape == "switched" else reals
    n, whole = ints + reals, slice(0, ints)
    lb = rng.integers(-3, 2, n).astype(float)
    ub = lb + rng.integers(0, 5, n)
    kinds = np.array([1] * ints + [0] * reals) + 2 * (rng.random(n) < 0.15)
    M = rng.integers(-3, 4, (n, {"singular": 1, "linear": 0}.get(shape, n + 1)))
    Q = M @ M.T * rng.choice([1.0, 0.1])
    if shape in ("integers", "bilinear", "defined"):
        Q[whole] += rng.integers(-9, 10, (ints, n))
    if shape == "bilinear":
        Q[ints:, ints:] *= rng.integers(0, 2) * np.eye(reals)[-1] * np.eye(reals)
    A = rng.integers(-3, 4, (m, n)) * (rng.random((m, n)) < 0.7)
    activity = A @ np.rint(rng.uniform(lb, ub)) + rng.choice([0, 0, 0, 0.5, 3], m)
    lower, upper = (activity + s * rng.choice([0, 1, 2, np.inf], m) for s in (-1, 1))
    if shape == "switched":
        lb[whole], ub[whole], kinds[:] = 0, 1, kinds % 2
        Q[whole], Q[:, whole], eye = 0, 0, np.eye(ints)
        A = np.vstack([A, np.hstack([-3 * eye, eye]), np.hstack([-rng.integers(-2, 2) * eye, eye])])
        lb[ints:], ub[ints:] = -2, 3
        lower = np.concatenate([lower, [-np.inf] * ints, [0] * ints])
        upper = np.concatenate([upper, [0] * ints, [np.inf] * ints])
    if shape == "defined":
        kinds[:] = kinds % 2
        defining = np.tril(rng.integers(-2, 3, (reals, n)), ints - 1 + 3 * rng.integers(0, 2))
        defining[:, ints:][np.diag_indices(reals)] = rng.choice([1, -2, 3], reals)
        sides = rng.integers(-2, 3, reals)
        A, lower, upper = np.vstack([A, defining]), np.append(lower, sides), np.append(upper, sides)
        lb[ints:], ub[ints:] = lb[ints:] - 6, ub[ints:] + 6
    if open_ends:
        lb[(kinds == 0) & (rng.random(n) < 0.5)] = -np.inf
        ub[(kinds % 2 == 0) & (rng.random(n) < 0.5)] = np.inf
    c = rng.integers(-12, 13, n) * rng.choice([1.0, 0.3])
    return MixedCase(
        Q, c, 1.0 * A, lower, upper, lb, ub, kinds, bool(rng.integers(2)), rng.choice([0, 7.5])
    )


def mixed_cases(shapes=SHAPES, open_ends=False):
    seeded = st.builds(
        mixed_case, st.integers(0, 10**6), st.sampled_from(shapes), st.just(open_ends)
    )
    if open_ends or shapes != SHAPES:
        return seeded
    return sometimes(problems("mixed", max_variables=4).map(MixedCase.of), seeded)


def assert_right(case, result, optimum):
    """The result of a finished run."""
    if not np.isfinite(optimum):
        assert result.status == ("infeasible" if optimum > 0 else "unbounded")
        assert case.sense * result.bound == optimum
        return
    noise = 2e-6 * (1 + abs(optimum))
    assert result.status == "optimal"
    assert case.feasible(result.x)
    assert abs(case.sense * result.objective - case.value(result.x)) <= 1e-4 * noise
    assert abs(case.sense * result.objective - optimum) <= noise
    assert optimum - noise <= case.sense * result.bound <= optimum + 0.1 * noise


def portfolio(covariance, assets):
    """Weights that add up to 1, each at most its own switch, and at most so many switches on."""
    n = len(covariance)
    is_switch = np.repeat([0, 1], n)
    rows = [
        LinearConstraint([1 - is_switch, is_switch], [1, 0], [1, assets]),
        LinearConstraint(np.hstack([np.eye(n), -np.eye(n)]), ub=0),
    ]
    return qbb.Problem(np.pad(covariance, (0, n)), None, rows, integrality=is_switch)


def market(n, seed=0):
    rng = np.random.default_rng(seed)
    factors = rng.normal(size=(n, 3))
    return factors @ factors.T + np.diag(rng.uniform(2, 4, n))


def least_squares(joint):
    """Eight 0-1 variables, and residuals M x - b. If `joint`, no row has one residual alone."""
    rng = np.random.default_rng(0)
    M, b = rng.normal(size=(5, 8)), rng.normal(size=5)
    mix, is_residual = np.eye(5) + joint * 0.3, np.repeat([0, 1], [8, 5])
    rows = LinearConstraint(mix @ np.hstack([M, -np.eye(5)]), mix @ b, mix @ b)
    bounds = np.where(is_residual, -np.inf, 0), np.where(is_residual, np.inf, 1)
    return (
        qbb.Problem(np.diag(is_residual), None, rows, bounds=bounds, integrality=1 - is_residual),
        M,
        b,
    )


def with_constant_and_slacks(problem):
    """As a file may have it: a column fixed at 1 that costs 7, and a slack in each inequality."""
    n, slacks = problem.c.size, np.eye(problem.lower.size)[:, problem.lower < problem.upper]
    k = slacks.shape[1]
    A = np.hstack([problem.A.toarray(), np.zeros((len(slacks), 1)), slacks])
    return qbb.Problem(
        np.pad(problem.Q.toarray(), (0, k + 1)),
        np.concatenate([problem.c, [7], np.zeros(k)]),
        LinearConstraint(A, problem.upper, problem.upper),
        bounds=(np.repeat([0, 1, 0], [n, 1, k]), np.repeat([1, 1, np.inf], [n, 1, k])),
        integrality=np.repeat([1, 0], [n, k + 1]),
    )


def whole_shares(seed, n, total):
    """Return the problem of whole shares of a total that are nearest to some targets, and those."""
    weights = np.random.default_rng(seed).random(n) + 0.1
    target = total * weights / weights.sum()
    row = LinearConstraint(np.ones(n), total, total)
    return qbb.Problem(np.eye(n), -2 * target, row, target @ target, bounds=(0, total)), target


def rebalancing(seed, n, most, spelling):
    """Weights, of which at most so many move away from those held. They are tied to the last n
    variables through purchases and sales, through the sizes of the trades, or by pairs of rows."""
    rng = np.random.default_rng(seed)
    held = rng.dirichlet(np.ones(n))
    eye, zero, step = np.eye(n), np.zeros((n, n)), 3.0 / n
    rows = {
        "trades": [
            ([eye, -eye, eye, zero], held, held),
            ([zero, eye, eye, -step * eye], -np.inf, 0),
        ],
        "sizes": [
            ([eye, -eye, zero], -np.inf, held),
            ([eye, eye, zero], held, np.inf),
            ([zero, eye, -step * eye], -np.inf, 0),
        ],
        "pairs": [([eye, -step * eye], -np.inf, held), ([eye, step * eye], held, np.inf)],
    }[spelling]
    rows = [LinearConstraint(np.hstack(blocks), lower, upper) for blocks, lower, upper in rows]
    place = np.arange(rows[0].A.shape[1])
    is_weight, is_switch = place < n, place >= place.size - n
    rows += [LinearConstraint([is_weight, is_switch], [1, 0], [1, most])]
    c = np.append(-rng.uniform(0, 4, n), np.full(place.size - n, 0.01))
    Q = np.pad(market(n, seed), (0, place.size - n))
    return qbb.Problem(Q, c, rows, bounds=(0, 1), integrality=is_switch)


def facilities(seed, sites, customers):
    """Sites with a cost for opening, whose shares of each customer have squared costs."""
    rng = np.random.default_rng(seed)
    size = sites * customers
    rows = [
        LinearConstraint(
            np.hstack([np.tile(np.eye(customers), sites), np.zeros((customers, sites))]), 1, 1
        ),
        LinearConstraint(np.hstack([np.eye(size), -np.repeat(np.eye(sites), customers, 0)]), ub=0),
    ]
    Q = np.diag(np.append(rng.uniform(1, 50, size), np.zeros(sites)))
    c = np.append(np.zeros(size), rng.uniform(5, 30, sites))
    return qbb.Problem(Q, c, rows, integrality=np.arange(size + sites) >= size)
