"""The user's own bound and branching rule, as every tree calls them.

A tree describes a node in its own variables and units, and gets its answer in those. Nothing here
raises: a failure stops the run in an orderly way, and `Hooks.failure` is raised once it has ended.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from qbb.model.arrays import Floats
from qbb.model.checks import is_real
from qbb.model.errors import InputError
from qbb.model.node import BoundFunction, BranchFunction, Node, is_index
from qbb.model.problem import Problem, gap_floor, is_countable, objective_at
from qbb.model.tolerances import DEFAULT_GAP
from qbb.model.variables import domains, listed
from qbb.presolve.transform import Transform, postsolve_all
from qbb.runtime.limits import Limits
from qbb.tree.mapping import box_before, relaxed_point_before
from qbb.tree.pool import SolutionPool
from qbb.tree.restriction import Restriction

_ROUNDING = 1e-12  # the share of the user's bound that is put down to its rounding
_WRONG = 1e-9  # the share of an integer point's value by which a bound must pass it to be refused
_MOST_REMEMBERED = 2_000_000  # variables of the boxes that are held against later points


class SearchNode(NamedTuple):
    """A node in the variables of the problem that is searched, with a bound in its pool's units."""

    lo: Floats
    hi: Floats
    x: Floats
    bound: float
    depth: int


class _Claim(NamedTuple):
    """What the user's function said of a box."""

    lb: Floats
    ub: Floats
    bound: float
    depth: int


class _KnownPoint(NamedTuple):
    x: Floats
    value: float


class Hooks:
    """Calls the user's functions for one run, and checks what they return.

    Every value is in the user's sense. Only the thread that called `solve` may use it.
    """

    def __init__(
        self,
        problem: Problem,
        limits: Limits,
        bound: BoundFunction | None,
        branch: BranchFunction | None,
    ) -> None:
        self.problem = problem
        self.domains = domains(problem.lb, problem.ub, problem.integrality)
        self.sense = -1.0 if problem.maximize else 1.0
        self.bound = bound
        self.branch = branch
        self.failure: Exception | None = None
        self.is_refuted = False  # whether their bound has cut off a point
        self._limits = limits
        self._floor = gap_floor(problem)
        self._tolerance = _WRONG if is_countable(problem) else DEFAULT_GAP
        self._known: list[_KnownPoint] = []
        self._claims: list[_Claim] = []

    def ask_bound(self, node: Node) -> float | None:
        """Return their bound for the node, or None if they have none or it cannot be used."""
        claim = _Claim(node.lb.copy(), node.ub.copy(), math.nan, node.depth)
        given = self._call(self.bound, node)
        if isinstance(given, np.ndarray) and given.ndim == 0:
            given = given.item()
        if given is None:
            return None
        if not is_real(given) or math.isnan(given):
            self._fail(InputError(f"your bound must return a number or None, not {given!r}"))
            return None
        claim = claim._replace(bound=float(given))
        for point in self._known:
            self._hold_against(claim, point)
        is_stronger = self.sense * claim.bound > self.sense * node.bound
        if is_stronger and len(self._claims) * claim.lb.size < _MOST_REMEMBERED:
            self._claims.append(claim)
        return None if self.failure else claim.bound

    def ask_branch(self, node: Node) -> int | None:
        """Return their variable for the node, or None if they have none or it cannot be used."""
        is_free = node.lb < node.ub
        is_discrete = self.domains.integer | self.domains.holed
        if not (is_free & is_discrete).any():  # only variables of qbb's own are left
            return None
        given = self._call(self.branch, node)
        if given is None:
            return None
        if not is_index(given):
            fault = f"must return a variable's index or None, not {given!r}"
        elif not 0 <= given < is_free.size:
            fault = f"returned {given}, but the indices go from 0 to {is_free.size - 1}"
        elif not is_discrete[given]:
            fault = f"chose {listed(self.problem.names, [int(given)])}, which is continuous"
        elif not is_free[given]:
            name = listed(self.problem.names, [int(given)])
            fault = f"chose {name}, which is fixed at this node; choose one with node.lb < node.ub"
        else:
            return int(given)
        self._fail(InputError(f"your branching rule {fault}"))
        return None

    def know(self, x: Floats, value: float) -> None:
        """Hold their bounds, the earlier ones too, against this feasible point."""
        point = _KnownPoint(x, value)
        self._known.append(point)
        for claim in self._claims:
            self._hold_against(claim, point)

    def rule_out(self, x: Floats, value: float) -> None:
        """Hold their bounds so far against the best point of a search, and no later bound against
        any point so far. The next search has more rows, which its `node.bound` takes into account.
        """
        self.know(x, value)
        self._known.clear()

    def _hold_against(self, claim: _Claim, point: _KnownPoint) -> None:
        excess = self.sense * (claim.bound - point.value)
        if excess <= self._tolerance * abs(point.value) + DEFAULT_GAP * self._floor:
            return
        if (claim.lb <= point.x).all() and (point.x <= claim.ub).all():
            self.is_refuted = True
            self._fail(
                InputError(
                    f"your bound is not valid: it gave {claim.bound:.12g} for a node at depth "
                    f"{claim.depth}, which cuts off a known feasible point with the objective "
                    f"{point.value:.12g}"
                )
            )

    def _call(self, function: BoundFunction | BranchFunction | None, node: Node) -> Any:
        if function is None or self.failure is not None:
            return None
        try:
            return function(node)
        except Exception as error:
            self._fail(error)
        except KeyboardInterrupt:
            self._limits.interrupt()
        return None

    def _fail(self, error: Exception) -> None:
        self.failure = self.failure or error
        self._limits.interrupt()


class NodeHooks:
    """Translates between one search and the run's `Hooks`.

    A component's node has the other components fixed at their incumbents, so it is not shown to
    the user until they all have one.
    """

    def __init__(self, hooks: Hooks, transforms: Sequence[Transform], pool: SolutionPool) -> None:
        self.has_bound = hooks.bound is not None
        self.has_branch = hooks.branch is not None
        self._hooks = hooks
        self._transforms = transforms
        self._pool = pool
        self._size = hooks.problem.c.size  # any further variables are qbb's own
        self._rest = sum(one.rest for one in transforms if isinstance(one, Restriction))
        self._told = math.inf  # the value of the last incumbent that the hooks were given

    def bound(self, node: SearchNode) -> float:
        """Return the user's bound for the node in the pool's units, or -inf if there is none.

        Call it before any fixing by the cutoff, which could hide a known point from the check.
        """
        if not self.has_bound or (shown := self._shown(node)) is None:
            return -math.inf
        self._tell_incumbent()
        given = self._hooks.ask_bound(shown)
        sense = self._hooks.sense
        if given is None or math.isinf(given):
            return -math.inf if given is None else sense * given
        safe = given - sense * _ROUNDING * (abs(given) + abs(self._rest))
        bound = self._pool.search_value(safe - self._rest)
        return max(bound, self._pool.cutoff) if sense * given >= sense * shown.cutoff else bound

    def branch(self, node: SearchNode) -> int | None:
        """Return the search's variable that the user wants to branch on, or None for qbb's choice.
        It is an integer or has a hole, and is not fixed in the node."""
        if not self.has_branch or (shown := self._shown(node)) is None:
            return None
        if (chosen := self._hooks.ask_branch(shown)) is None:
            return None
        marks = np.zeros(self._user_point(node.x).size)
        marks[chosen] = 1.0
        for transform in self._transforms:
            marks = transform.inherit(marks)
        free = np.flatnonzero((marks > 0.0) & (node.lo < node.hi))
        return int(free[0]) if free.size else None

    def _shown(self, node: SearchNode) -> Node | None:
        if not math.isfinite(self._rest):
            return None
        pool = self._pool
        lo, hi = node.lo, node.hi
        for transform in reversed(self._transforms):
            lo, hi = box_before(transform, lo, hi)
        lb = np.maximum(lo[: self._size], self._hooks.domains.lo) + 0.0
        ub = np.minimum(hi[: self._size], self._hooks.domains.hi) + 0.0
        x = self._user_point(node.x.clip(node.lo, node.hi))[: self._size]
        cutoff = pool.cutoff if pool.has_point else math.inf
        return Node(
            lb=lb,
            ub=ub,
            x=x.clip(lb, ub),
            bound=pool.user_value(min(node.bound, cutoff)) + self._rest,
            cutoff=pool.user_value(cutoff) + self._rest,
            depth=int(node.depth),
        )

    def _user_point(self, z: Floats) -> Floats:
        for transform in reversed(self._transforms):
            z = relaxed_point_before(transform, z)
        return z

    def _tell_incumbent(self) -> None:
        pool = self._pool
        if pool.value < self._told and (z := pool.x) is not None:
            self._told = pool.value
            problem = self._hooks.problem
            x = postsolve_all(self._transforms, z)[: self._size]
            # Under a cap, the search's own value may not be the true one.
            value = pool.user_value(pool.value) if problem.function else objective_at(problem, x)
            self._hooks.know(x, value)
