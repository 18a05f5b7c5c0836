"""A problem with its variables in another order."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from qbb.model.arrays import Floats, Ints
from qbb.model.node import Node, is_index
from qbb.model.problem import Problem, in_variables, rows, with_fields
from qbb.study.arms import Arm


def order_for(seed: int, size: int) -> Ints:
    """Seed 0 leaves the variables as they are."""
    return np.random.default_rng(seed).permutation(size) if seed else np.arange(size)


def renumbered_arm(arm: Arm, order: Ints) -> Arm:
    """Return the arm for the `renumbered` problem. The user's functions keep their own numbers."""
    back = np.argsort(order)

    def as_given(node: Node) -> Node:
        return replace(node, lb=node.lb[back], ub=node.ub[back], x=node.x[back])

    def bound(node: Node) -> Any:
        assert arm.bound is not None
        return arm.bound(as_given(node))

    def branch(node: Node) -> Any:
        assert arm.branch is not None
        j = arm.branch(as_given(node))
        return back[j] if is_index(j) and 0 <= j < back.size else j  # the run refuses the others

    return arm._replace(
        bound=None if arm.bound is None else bound,
        branch=None if arm.branch is None else branch,
        priorities=None if arm.priorities is None else arm.priorities[order],
    )


def renumbered(problem: Problem, order: Ints) -> Problem:
    """Its variable k is the given problem's `order[k]`."""
    p, back = problem, np.argsort(order)
    if (order == np.arange(order.size)).all():
        return problem

    def function(x: Floats) -> Any:
        assert p.function is not None
        return p.function(x[back])

    def gradient(x: Floats) -> Any:
        assert p.gradient is not None
        return np.asarray(p.gradient(x[back]))[order]

    def hessian(x: Floats) -> Any:
        assert p.hessian is not None
        return sp.csr_array(p.hessian(x[back]))[order][:, order].toarray()

    def oracle(cost: Floats, lb: Floats, ub: Floats) -> Any:
        assert p.oracle is not None
        x = p.oracle(cost[back], lb[back], ub[back])
        return None if x is None else np.asarray(x)[order]

    calls = (function, gradient, hessian, oracle)
    result = in_variables(
        with_fields(p, logic=None),
        p.Q[order][:, order],
        p.c[order],
        rows(p.A[:, order], p.lower, p.upper) if p.lower.size else (),
        p.offset,
        p.maximize,
        bounds=(p.lb[order], p.ub[order]),
        integrality=p.integrality[order],
        names=[p.names[j] if p.names else f"x[{j}]" for j in order],  # for messages
        **{call.__name__: call for call in calls if getattr(p, call.__name__) is not None},
    )
    result.logic = p.logic and p.logic.in_order(order)
    return result
