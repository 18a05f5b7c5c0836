"""From multipliers of any quality to a convex objective that is a valid bound.

Nothing here trusts the SDP. The multipliers only weigh terms whose sign is known at every feasible
point, and convexity comes from an eigenvalue computed afterwards.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qbb.binary.form.standard import StandardForm
from qbb.binary.sdp.affine import AffineSet
from qbb.binary.sdp.hypermetric import NO_CLIQUES, CliqueTerms
from qbb.binary.sdp.lift import Lift
from qbb.model.arrays import Floats, Ints, Sparse
from qbb.model.tolerances import EPSILON

_ROUNDING = 2e-13  # about 1,000 roundings, as a share of the sum of the sizes of a point's terms
_NEARLY_CONVEX = 1e-9  # the most negative eigenvalue allowed, as a share of the largest


@dataclass(frozen=True)
class DualSolution:
    """The multipliers behind a `ConvexObjective`."""

    shift: Floats  # of each x * x - x
    on_equations: bool = False  # the result is convex only where they hold
    products: tuple[Lift, Floats] | None = None  # and their weights, without the lift's constant
    cliques: CliqueTerms = NO_CLIQUES


@dataclass(frozen=True)
class StoredMultipliers:
    """A recipe as docs/proof-format.md stores it."""

    shift: Floats
    weights: NDArray[np.float32]
    slacks: list[tuple[Any, ...]]
    equations: Ints
    multipliers: Floats
    cliques: CliqueTerms = NO_CLIQUES


class ConvexObjective(NamedTuple):
    """g(z) = constant + linear @ z + z @ hessian @ z / 2, convex everywhere.

    At a feasible z and for any set F of variables that are 1 there, the objective is at least g(z),
    plus `slack[i] @ z` for each i in F, plus `pair[i, j] * z[j]` for each pair {i, j} that meets F.
    The `cliques` come on top. The constant is lowered by a margin that covers rounding, here and in
    the node bounds.
    """

    constant: float
    linear: Floats  # (N,)
    hessian: Floats  # (N, N)
    pair: Floats  # (N, N), symmetric and nonnegative
    slack: Floats  # (N, N)
    cliques: CliqueTerms = NO_CLIQUES
    dual_solution: DualSolution | None = None

    def at(self, z: Floats) -> float:
        return float(self.constant + self.linear @ z + 0.5 * z @ self.hessian @ z)


def shifted(form: StandardForm, shift: Floats) -> ConvexObjective:
    """Add `shift @ (x * x - x)`, which the caller knows to make Q convex everywhere."""
    return _embed(form, form.Q + np.diag(shift), form.c - shift, 0.0)._replace(
        dual_solution=DualSolution(shift)
    )


def eigenvalue_shift(form: StandardForm) -> ConvexObjective:
    """Hammer and Rubin's reformulation: subtract Q's smallest eigenvalue from its diagonal."""
    return shifted(form, np.full(form.c.size, -form.eigenvalues[0]))


def is_convex(form: StandardForm) -> bool:
    if (form.Q.diagonal() < 0.0).any():
        return False
    return bool(form.eigenvalues[0] >= -_NEARLY_CONVEX * form.eigenvalues[-1])


def unchanged(form: StandardForm) -> ConvexObjective | None:
    """The objective as it is, or None if it is not convex. A hair's breadth is made up."""
    if not is_convex(form):
        return None
    return shifted(form, np.full(form.c.size, max(-form.eigenvalues[0], 0.0)))


def blend(plain: ConvexObjective, second: ConvexObjective, share: float) -> ConvexObjective:
    """Return the objective `share` of the way from a `plain` one, which has no cliques, to another.
    Each promise of theirs holds for the mixture."""
    names = ("constant", "linear", "hessian", "pair", "slack")
    mixed = {
        name: (1.0 - share) * getattr(plain, name) + share * getattr(second, name) for name in names
    }
    cliques = second.cliques._replace(weight=share * second.cliques.weight)
    return ConvexObjective(**mixed, cliques=cliques)


def dominant_shift(form: StandardForm) -> ConvexObjective:
    """Make Q diagonally dominant. It is weak, but takes no time."""
    diagonal = form.Q.diagonal()
    return shifted(form, np.abs(form.Q).sum(axis=1) - np.abs(diagonal) - diagonal)


def from_diagonal(form: StandardForm, space: AffineSet, u: Floats) -> ConvexObjective:
    """The paper's QCR: add `u @ (x * x - x)`. The result equals the objective where feasible."""
    Q, c, constant, lowest = _make_convex(form.Q + np.diag(u), form.c - u, 0.0, space)
    dual_solution = DualSolution(u - lowest, bool(space.normals.size))
    return _embed(form, Q, c, constant)._replace(dual_solution=dual_solution)


def from_products(
    form: StandardForm,
    space: AffineSet,
    lift: Lift,
    weights: Floats,
    cliques: CliqueTerms = NO_CLIQUES,
) -> ConvexObjective:
    """The stronger QCR: subtract `weights[i, j] * y[i] * y[j]` over the lifted vector y.

    A weight that would make this invalid is taken as 0. One on a square of a 0-1 variable is
    given back as a linear term.
    """
    binary = np.arange(1, 1 + lift.exclusive.shape[0])
    z = slice(1, 1 + binary.size)
    weights = 0.5 * (weights + weights.T)
    W = np.maximum(weights, 0.0)
    np.fill_diagonal(W, 0.0)
    W[z, z] = np.where(lift.exclusive, weights[z, z], W[z, z])
    W[0, :] = W[:, 0] = 0.0
    W[binary, binary] = weights[binary, binary]
    W[0, z] = W[z, 0] = -0.5 * weights[binary, binary]

    T = lift.matrix
    whole = W.copy() if cliques.weight.size else W
    if cliques.weight.size:
        whole[: z.stop, : z.stop] += cliques.matrix(form.model.groups.of)
    removed = T.T @ (T.T @ whole).T
    Q = form.Q - 0.5 * (removed[1:, 1:] + removed[1:, 1:].T)
    c = form.c - 2.0 * removed[0, 1:]
    pair, slack = released_products(form, T[z.stop :], W[1:, 1:])

    Q, c, constant, lowest = _make_convex(Q, c, -removed[0, 0], space)
    groups = form.model.groups.start.size - 1
    reach = (1.0 + np.abs(T[z.stop :]).sum(axis=1).max(initial=0.0)) ** 2
    constant -= 8.0 * EPSILON * reach * np.abs(W[z.stop :]).sum()  # cancellation in the slacks
    constant -= _ROUNDING * groups**2 * (pair.max() + np.abs(slack).max() + np.abs(W).max())
    constant -= _ROUNDING * float(np.abs(cliques.weight) @ cliques.sizes**2)
    dual_solution = DualSolution(
        np.full(c.size, -lowest), bool(space.normals.size), (lift, W[1:, 1:]), cliques
    )
    return _embed(form, Q, c, constant)._replace(
        pair=pair, slack=slack, cliques=cliques, dual_solution=dual_solution
    )


def released_products(form: StandardForm, slacks: Sparse, W: Floats) -> tuple[Floats, Floats]:
    """A `ConvexObjective`'s `pair` and `slack`. W is over z and then the slacks, rows in (1, x)."""
    N = form.model.groups.of.size
    pair, slack = 2.0 * np.maximum(W[:N, :N], 0.0), np.zeros((N, N))
    np.fill_diagonal(pair, 0.0)
    released = 2.0 * (slacks.T @ W[N:, :N]).T  # row i, in (1, x), holds if z[i] is 1
    slack[:, form.position] = released[:, 1:]
    slack[np.arange(N), np.arange(N)] += released[:, 0]
    return pair, slack


def _make_convex(
    Q: Floats, c: Floats, constant: float, space: AffineSet
) -> tuple[Floats, Floats, float, float]:
    """Shift Q to the edge of convexity on the affine set, then evaluate at the nearest point of
    that set, which makes the function convex everywhere. The last value is the eigenvalue
    that the shift took away."""
    D, normals, origin, lowest = space.directions, space.normals, space.origin, 0.0
    if D.size:
        lowest = np.linalg.eigvalsh(D.T @ Q @ D if normals.size else Q)[0]
        Q, c = Q - lowest * np.eye(c.size), c + lowest
    if not normals.size:
        return Q, c, constant, lowest
    steepest = 2.0 * np.linalg.norm(Q) * (np.sqrt(c.size) + space.distance) + np.linalg.norm(c)
    constant += origin @ Q @ origin + c @ origin - steepest * space.distance
    c = c + 2.0 * Q @ origin
    sizes = np.linalg.norm(Q)
    Q = Q - normals @ (normals.T @ Q)
    Q -= (Q @ normals) @ normals.T
    safety = 4.0 * c.size * EPSILON * sizes  # the projection may have left Q much smaller
    Q = 0.5 * (Q + Q.T) + safety * np.eye(c.size)
    return Q, c - normals @ (normals.T @ c) - safety, float(constant), lowest


def _embed(form: StandardForm, Q: Floats, c: Floats, constant: float) -> ConvexObjective:
    """`in_choices`, with margins for the eigenvalue and for rounding."""
    groups = form.model.groups.start.size - 1
    safety = 4.0 * c.size * EPSILON * (np.linalg.norm(Q) + np.linalg.norm(form.Q))
    terms = abs(constant) + sum(
        groups * np.abs(vector).max() + groups**2 * np.abs(matrix).max()
        for vector, matrix in ((c, Q), (form.c, form.Q))
    )
    convex = in_choices(form, Q, c - safety, float(constant - _ROUNDING * terms))
    convex.hessian[form.position, form.position] += 2.0 * safety
    return convex


def in_choices(form: StandardForm, Q: Floats, c: Floats, constant: float) -> ConvexObjective:
    """x @ Q @ x + c @ x + constant, written in z."""
    size = form.model.groups.of.size
    linear, hessian, nothing = np.zeros(size), np.zeros((size, size)), np.zeros((size, size))
    linear[form.position] = c
    hessian[np.ix_(form.position, form.position)] = 2.0 * Q
    return ConvexObjective(constant, linear, hessian, nothing, nothing)
