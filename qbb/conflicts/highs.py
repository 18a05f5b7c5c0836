"""HiGHS as a guide. It is quick on linear rows, but its tolerances are not qbb's, so nothing that
it says is taken on trust."""

import threading
import time
from typing import Any, NamedTuple

import highspy
import numpy as np

from qbb.model.arrays import Floats
from qbb.model.problem import Problem
from qbb.model.variables import domains
from qbb.runtime.background import OverdueError, unless_overdue

_OPTIONS = {"output_flag": False, "threads": 1, "mip_heuristic_run_feasibility_jump": False}
_NEGLIGIBLE = 1e-9  # of a dual ray's largest entry


class Opinion(NamedTuple):
    infeasible: bool = False
    x: Floats | None = None
    ray: Floats | None = None  # of an infeasible relaxation: a weight for each row


def opinion(problem: Problem, seconds: float, relaxed: bool = False) -> Opinion:
    """In a thread of its own, because a thread's first solve fixes HiGHS's scheduler for good."""
    end, over = time.perf_counter() + seconds, threading.Event()

    def ask() -> Opinion:
        highs = _model(problem, relaxed)
        highs.setOptionValue("time_limit", max(end - time.perf_counter(), 0.0))
        for check in (highs.cbMipInterrupt, highs.cbSimplexInterrupt):
            check.subscribe(lambda event: event.interrupt(over.is_set()))
        highs.run()
        if highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
            return Opinion(True, ray=_ray(highs) if relaxed else None)
        found = highs.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible
        return Opinion(x=np.array(highs.getSolution().col_value) if found else None)

    try:
        return unless_overdue(ask, lambda: time.perf_counter() > end)
    except OverdueError:
        return Opinion()
    finally:
        over.set()


def _model(problem: Problem, relaxed: bool) -> Any:
    A, n, highs = problem.A, problem.c.size, highspy.Highs()
    for name, value in (_OPTIONS | ({"presolve": "off"} if relaxed else {})).items():
        highs.setOptionValue(name, value)
    d = domains(problem.lb, problem.ub, problem.integrality)
    semi = (d.hole_hi > 0.0) & np.isfinite(d.hi) & (not relaxed)  # the only ones that HiGHS takes
    highs.addVars(n, np.where(semi, d.hole_hi, d.lo), d.hi)
    highs.addRows(A.shape[0], problem.lower, problem.upper, A.nnz, A.indptr[:-1], A.indices, A.data)
    if not relaxed:
        kinds = (d.integer + 2 * semi).astype(np.uint8)
        highs.changeColsIntegrality(n, np.arange(n, dtype=np.int32), kinds)
    return highs


def _ray(highs: Any) -> Floats | None:
    _, exists, ray = highs.getDualRay()
    return ray * (np.abs(ray) > _NEGLIGIBLE * np.abs(ray).max(initial=0.0)) if exists else None
