"""A problem as the image of a simpler one: without the continuous variables that are fixed, slack
or defined by an equality, and where that pays, with its integers written in 0-1 digits."""

import copy
from collections import deque
from dataclasses import dataclass, field

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from qbb.model.arrays import Flags, Floats, Ints, Sparse
from qbb.model.problem import MAX_DENSE, MAX_ENTRIES, Problem, rows
from qbb.model.variables import INTEGER, Domains, domains

_NOISE = 2e-15  # what is left of a sum by this share of its terms has cancelled
_MOST_JOINT = 4_000_000  # entries of the equations that are solved together
_WIDEST = 1023  # the largest range that is written in digits
_MOST_DIGITS = 600  # for a nonconvex problem in general integers

Expression = dict[int, float]  # weights of the original's variables that stay; -1 is the constant


@dataclass
class Image:
    """x = T z + shift for a point z of `problem`, except that each of the `slacks` takes up what
    its row leaves. Each of the `defined` is solved for. Both are pairs of a variable and a row."""

    original: Problem
    problem: Problem
    T: Sparse
    shift: Floats
    slacks: list[tuple[int, int]] = field(default_factory=list)
    defined: list[tuple[int, int]] = field(default_factory=list)
    source: Ints = field(default_factory=lambda: np.zeros(0, np.int64))  # each z's variable

    def restore(self, z: Floats) -> Floats:
        given, A = self.original, self.original.A
        d = domains(given.lb, given.ub, given.integrality)
        x = np.clip(self.T @ z + self.shift, d.lo, d.hi)
        activity = A @ x
        for j, r in self.slacks:
            if r >= 0:
                a = float(A[r, j])
                lacking = np.clip(activity[r], given.lower[r], given.upper[r]) - activity[r]
                moved = np.clip(x[j] + lacking / a, d.lo[j], d.hi[j])
                activity[r], x[j] = activity[r] + a * (moved - x[j]), moved
        return x + 0.0

    def project(self, x: Floats) -> Floats:
        """A z whose image agrees with x where it can. Digits are listed from the smallest up."""
        z, left = np.zeros(self.T.shape[1]), x - self.shift
        if not self.source.size:
            return z
        weights = self.T[self.source, np.arange(self.source.size)]
        two_valued = (
            (self.problem.lb == 0.0) & (self.problem.ub == 1.0) & (self.problem.integrality == 1)
        )
        for k in reversed(range(self.source.size)):
            j = self.source[k]
            z[k] = float(left[j] > weights[k] - 0.5) if two_valued[k] else left[j]
            left[j] -= weights[k] * z[k]
        return z


def image_of(problem: Problem, stepwise: bool = False) -> Image | None:
    """None if there is nothing to gain. If `stepwise`, only as a proof can follow: one variable at
    a time, and only to a 0-1 problem."""
    problem = problem if stepwise else _with_row_bounds(problem)
    d = domains(problem.lb, problem.ub, problem.integrality)
    if (d.lo > d.hi).any():
        return None
    Q, columns = sp.csr_array(abs(problem.Q) + abs(problem.Q.T)), sp.csc_array(problem.A)
    fixed, plain = d.lo == d.hi, ~d.integer & ~d.holed & (d.lo < d.hi)
    lonely = plain & (np.diff(columns.indptr) <= 1)
    slack = lonely & (problem.c == 0.0) & (np.diff(Q.indptr) == 0)
    lower, upper, slacks = problem.lower.copy(), problem.upper.copy(), []
    for j in np.flatnonzero(slack).tolist():
        entries = slice(columns.indptr[j], columns.indptr[j + 1])
        slacks.append((j, int(columns.indices[entries].max(initial=-1))))
        for r, a in zip(columns.indices[entries], columns.data[entries], strict=True):
            least, most = sorted((a * d.lo[j], a * d.hi[j]))
            lower[r] -= most if lower[r] > -np.inf else 0.0
            upper[r] -= least if upper[r] < np.inf else 0.0
    solver = _Equations(problem, d, lower, upper, plain & ~slack, fixed | slack, slack)
    solver.one_by_one()
    if solver.unknown.any() and not stepwise:
        solver.together()
    if not solver.unknown.any() and not d.holed.any():
        image = _build(problem, d, solver, slacks, digits=False)
        if image is not None and _suits_digits(image.problem):
            return _build(problem, d, solver, slacks, digits=True)
        if not stepwise and image is not None:
            return image if image.problem.c.size < problem.c.size else None
    if stepwise:
        return None
    solver.lonely_ones(lonely)
    image = _build(problem, d, solver, slacks, False) if solver.defined else None
    if image is None or _entries(image.problem) > 2 * _entries(problem) + 20_000:
        solver.forget()
        image = _build(problem, d, solver, slacks, False) if (fixed | slack).any() else None
    return image


def _with_row_bounds(problem: Problem) -> Problem:
    """A modelling layer writes an integer's bounds as rows of one entry. Those rows stay."""
    A, single = problem.A, np.flatnonzero(np.diff(problem.A.indptr) == 1)
    single = single[problem.integrality[A.indices[A.indptr[single]]] == INTEGER]
    j, a = A.indices[A.indptr[single]], A.data[A.indptr[single]]
    ends = problem.lower[single] / a, problem.upper[single] / a
    result = copy.copy(problem)
    result.lb, result.ub = problem.lb.copy(), problem.ub.copy()
    np.maximum.at(result.lb, j, np.clip(np.where(a > 0.0, *ends), -np.inf, 1e15))
    np.minimum.at(result.ub, j, np.clip(np.where(a < 0.0, *ends), -1e15, np.inf))
    return result


def _entries(problem: Problem) -> int:
    return int(problem.Q.nnz + problem.A.nnz)


def _suits_digits(problem: Problem) -> bool:
    """The 0-1 tree wins where nearly all variables are 0-1, and on small nonconvex problems."""
    span = np.floor(problem.ub + 1e-9) - np.ceil(problem.lb - 1e-9)
    if span.max() > _WIDEST:
        return False
    digits = np.ceil(np.log2(span + 1.0))
    if digits.sum() > MAX_DENSE or digits[span > 1.0].sum() <= 0.25 * digits.sum():
        return bool(digits.sum() <= MAX_DENSE)
    if digits.sum() > _MOST_DIGITS:
        return False
    Q = (-1.0 if problem.maximize else 1.0) * problem.Q.toarray()
    return bool(np.linalg.eigvalsh(Q + Q.T)[0] < -1e-9 * np.abs(Q).max())


class _Equations:
    """Solves the equalities for the `unknown` continuous variables."""

    def __init__(
        self,
        problem: Problem,
        d: Domains,
        lower: Floats,
        upper: Floats,
        unknown: Flags,
        gone: Flags,
        slack: Flags,
    ) -> None:
        self.A = sp.csr_array(problem.A @ sp.diags_array(1.0 * ~slack))
        self.A.eliminate_zeros()
        self.lower, self.upper, self.unknown, self.gone = lower, upper, unknown.copy(), gone
        self.constant = np.where(gone, np.clip(0.0, d.lo, d.hi), 0.0)
        self._equal = (lower == upper) & np.isfinite(upper)
        self.defined: list[tuple[int, int]] = []
        self.expressions: dict[int, Expression] = {}

    def forget(self) -> None:
        self.defined, self.expressions = [], {}

    def _row(self, r: int) -> dict[int, float]:
        entries = slice(self.A.indptr[r], self.A.indptr[r + 1])
        return dict(
            zip(self.A.indices[entries].tolist(), self.A.data[entries].tolist(), strict=True)
        )

    def _rest(self, r: int, without: Flags) -> Expression:
        """Row r's side, less its terms in all but these variables."""
        rest: Expression = {-1: float(self.upper[r])}
        for k, a in self._row(r).items():
            if not without[k]:
                own = {-1: self.constant[k]} if self.gone[k] else {k: 1.0}
                for name, weight in self.expressions.get(k, own).items():
                    before = rest.get(name, 0.0)
                    total = before - a * weight
                    rest[name] = total if abs(total) > _NOISE * abs(before) else 0.0
        return rest

    def _define(self, j: int, r: int, without: Flags) -> None:
        a = self._row(r)[j]
        self.expressions[j] = {k: v / a for k, v in self._rest(r, without).items() if v}
        self.defined.append((j, r))
        self.unknown[j] = self._equal[r] = False

    def one_by_one(self) -> None:
        """From each equality whose other variables are known."""
        columns, size = sp.csc_array(self.A), 0
        left = np.rint((self.A != 0.0) @ self.unknown.astype(float)).astype(np.int64)
        ready = deque(np.flatnonzero(self._equal & (left == 1)).tolist())
        while ready and size < MAX_ENTRIES // 10:
            if left[r := ready.popleft()] == 1:
                j = next(k for k in self._row(r) if self.unknown[k])
                self._define(j, r, self.unknown)
                size += len(self.expressions[j])
                for other in columns.indices[columns.indptr[j] : columns.indptr[j + 1]].tolist():
                    left[other] -= 1
                    ready += [other] * bool(left[other] == 1 and self._equal[other])

    def together(self) -> None:
        """All that are left at once, if the equalities determine them well."""
        variables = np.flatnonzero(self.unknown)
        among = np.flatnonzero(self._equal & (abs(self.A) @ self.unknown.astype(float) > 0.0))
        if among.size < variables.size or among.size * self.A.shape[1] > _MOST_JOINT:
            return
        block = self.A[among][:, variables].toarray()
        scaled = block / np.abs(block).max(axis=1, keepdims=True)
        chosen = scipy.linalg.qr(scaled.T, mode="r", pivoting=True)[1][: variables.size]
        singular = np.linalg.svd(scaled[chosen], compute_uv=False)
        if not singular[-1] > 1e-5 * singular[0]:
            return
        rests = np.zeros((variables.size, self.A.shape[1] + 1))
        for row, r in zip(rests, among[chosen].tolist(), strict=True):
            rest = self._rest(r, self.unknown)
            row[list(rest)] = list(rest.values())
        inverse = np.linalg.inv(block[chosen])
        solved = inverse @ rests
        solved[
            np.abs(solved)
            <= 1e-13 * (np.abs(inverse).max(axis=1, keepdims=True) * np.abs(rests).max(axis=0))
        ] = 0.0
        for j, r, row in zip(variables.tolist(), among[chosen].tolist(), solved, strict=True):
            self.expressions[j] = {
                (k + 1) % row.size - 1: row[k] for k in np.flatnonzero(row).tolist()
            }
            self.defined.append((j, r))
        self.unknown[:] = False

    def lonely_ones(self, lonely: Flags) -> None:
        """Each variable that is in one equality and no other row, whatever else that row holds."""
        columns, only = sp.csc_array(self.A), np.zeros_like(lonely)
        for j in np.flatnonzero(lonely & self.unknown).tolist():
            for r in columns.indices[columns.indptr[j] : columns.indptr[j + 1]].tolist():
                row = self._row(r) if self._equal[r] else {}
                if row and abs(row[j]) >= 1e-4 * max(map(abs, row.values())):
                    only[j] = True
                    self._define(j, r, only)
                    only[j] = False


def digit_weights(span: int) -> list[int]:
    """Their sums are the numbers from 0 to `span`."""
    powers = [2**k for k in range(span.bit_length() - 1)]
    return sorted([*powers, span - sum(powers)])


def _build(
    problem: Problem, d: Domains, solved: _Equations, slacks: list[tuple[int, int]], digits: bool
) -> Image | None:
    """None if it would be too large."""
    n, solved_for = problem.c.size, np.array(list(solved.expressions), np.int64)
    source = np.flatnonzero(~solved.gone & ~np.isin(np.arange(n), solved_for))
    weights, shift = np.ones(source.size), solved.constant.copy()
    if digits:
        lists = [digit_weights(int(span)) for span in (d.hi - d.lo)[source]]
        shift[source] = d.lo[source]
        source = np.repeat(source, [len(one) for one in lists])
        weights = np.array([weight for one in lists for weight in one], np.float64)
    size = max(source.size, 1)  # a problem has a variable, even if nothing depends on it
    T = sp.csr_array((weights, (source, np.arange(source.size))), (n, size))
    terms = [(j, k % (n + 1), v) for j, one in solved.expressions.items() for k, v in one.items()]
    table = np.array(terms, np.float64).reshape(-1, 3)
    E = sp.csr_array((table[:, 2], table[:, :2].T.astype(np.int64)), (n, n + 1))
    T, shift = sp.csr_array(T + E[:, :n] @ T), shift + E @ np.append(shift, 1.0)
    lengths = np.diff(T.indptr).astype(float)
    if min(lengths @ ((problem.Q != 0.0) @ lengths), size**2) > MAX_ENTRIES:
        return None

    kept = ~np.isin(np.arange(problem.lower.size), [r for _, r in solved.defined])
    bounded = solved_for[np.isfinite(d.lo[solved_for]) | np.isfinite(d.hi[solved_for])]
    A = sp.vstack([solved.A[kept], sp.eye_array(n, format="csr")[bounded]], format="csr")
    lower = np.concatenate([solved.lower[kept], d.lo[bounded]]) - A @ shift
    upper = np.concatenate([solved.upper[kept], d.hi[bounded]]) - A @ shift
    Q, c, own = problem.Q, problem.c, source.size and not digits
    linear = c + Q @ shift + Q.T @ shift
    linear_sizes = np.abs(c) + abs(Q) @ np.abs(shift) + abs(Q.T) @ np.abs(shift)
    smaller = Problem(
        _cleaned(T.T @ (Q @ T), abs(T.T) @ (abs(Q) @ abs(T))),
        (T.T @ linear) * (np.abs(T.T @ linear) > _NOISE * (abs(T.T) @ linear_sizes)),
        rows(_cleaned(A @ T, abs(A) @ abs(T)), lower, upper),
        problem.offset + shift @ (Q @ shift + c),
        problem.maximize,
        bounds=(problem.lb[source], problem.ub[source]) if own else None,
        integrality=problem.integrality[source] if own else None,
        names=[problem.names[j] if problem.names else f"x[{j}]" for j in source] if own else None,
    )
    return Image(problem, smaller, T, shift, slacks, solved.defined, source)


def _cleaned(matrix: Sparse, sizes: Sparse) -> Sparse:
    return matrix.multiply(abs(matrix) > _NOISE * sizes)
