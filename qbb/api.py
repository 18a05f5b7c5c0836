"""The public functions. They check their arguments before the solver, and Numba, are imported."""

from collections.abc import Callable
from dataclasses import fields
from typing import Any

from qbb.model.errors import InputError
from qbb.model.options import DEFAULT_GAP, Options
from qbb.model.problem import Problem
from qbb.model.result import Progress, Result


def solve(
    problem: Problem,
    *,
    bound: str = "chr",
    reformulation: str = "auto",
    time_limit: float | None = None,
    node_limit: int | None = None,
    gap: float = DEFAULT_GAP,
    abs_gap: float = 0.0,
    threads: int | None = None,
    seed: int = 0,
    x0: Any = None,
    verbose: bool = False,
    callback: Callable[[Progress], object] | None = None,
    **unknown: object,
) -> Result:
    """Solve to optimality, or until a limit or Ctrl-C. The result's bound is valid either way.

    bound          the node bound: "chr" or "continuous"
    reformulation  "auto", "eigenvalue", "qcr" (the paper's) or "strong"
    time_limit     seconds, the root's included
    node_limit     nodes to bound at most
    gap, abs_gap   the relative and the absolute distance from the bound that counts as optimal;
                   with integral costs, a `gap` of 1e-6 or less gives the exact optimum
    threads        the most threads to use
    seed           for the local search
    x0             a 0-1 starting point; an infeasible one serves as a hint
    verbose        print a progress table on standard error
    callback       gets each progress report, and stops the run by returning true
    """
    for name in unknown:
        known = ", ".join([*(field.name for field in fields(Options)), "x0"])
        raise InputError(f"unknown option {name!r}; the options are: {known}")
    options = Options(
        bound, reformulation, time_limit, node_limit, gap, abs_gap, threads, seed, verbose, callback
    )
    from qbb.solver import run

    return run(problem, options, x0)
