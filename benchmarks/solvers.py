"""qbb and its peers behind one call: one thread, the same gap, and the solve alone timed.

The peers get each problem as a minimisation, with no row that has two different sides. Gurobi is
not among them, because its licence forbids publishing benchmark results.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

import qbb
from qbb.model.options import DEFAULT_GAP

CPLEX_SIZE = 1000  # the most variables, and rows, that its free licence takes


@dataclass(frozen=True)
class Outcome:
    seconds: float
    proved: bool
    x: list[float] | None
    bound: float  # from below, on the objective times `sense`


def sense(problem: qbb.Problem) -> float:
    return -1.0 if problem.maximize else 1.0


def run_qbb(problem: qbb.Problem, cap: float) -> Outcome:
    started = time.perf_counter()
    result = qbb.solve(problem, time_limit=cap, threads=1)
    seconds = time.perf_counter() - started
    x = None if result.x is None else result.x.tolist()
    return Outcome(seconds, result.status == "optimal", x, sense(problem) * result.bound)


def run_scip(problem: qbb.Problem, cap: float) -> Outcome:
    from pyscipopt import Expr, Model, quicksum
    from pyscipopt.scip import Term

    model = Model()
    model.hideOutput()
    model.setParams({"limits/time": cap, "limits/gap": DEFAULT_GAP, "lp/threads": 1})
    columns = zip(_types(problem), problem.lb, problem.ub, sense(problem) * problem.c, strict=True)
    x = [model.addVar(vtype=kind, lb=lb, ub=ub, obj=cost) for kind, lb, ub, cost in columns]
    model.addObjoffset(sense(problem) * problem.offset)
    for row, lower, upper in zip(problem.A.toarray(), problem.lower, problem.upper, strict=True):
        activity = quicksum(row[j] * x[j] for j in np.flatnonzero(row))
        if lower == upper:
            model.addCons(activity == upper)
        else:
            model.addCons(activity <= upper if upper < np.inf else activity >= lower)
    Q = sp.coo_array(sense(problem) * (sp.triu(problem.Q) + sp.triu(problem.Q.T, 1)))
    terms = zip(Q.row.tolist(), Q.col.tolist(), Q.data.tolist(), strict=True)
    quadratic = model.addVar(lb=None, obj=1.0)  # SCIP takes only a linear objective
    model.addCons(Expr({Term(x[i], x[j]): q for i, j, q in terms}) <= quadratic)
    started = time.perf_counter()
    model.optimize()
    seconds = time.perf_counter() - started
    point = [model.getVal(variable) for variable in x] if model.getNSols() else None
    proved = model.getStatus() in ("optimal", "gaplimit")
    return Outcome(seconds, proved, point, model.getDualbound())


def run_cplex(problem: qbb.Problem, cap: float, linearise: bool = True) -> Outcome:
    import cplex

    with cplex.Cplex() as model:
        for silence in ("log", "results", "warning"):
            getattr(model, f"set_{silence}_stream")(None)
        model.parameters.threads.set(1)
        model.parameters.timelimit.set(cap)
        model.parameters.mip.tolerances.mipgap.set(DEFAULT_GAP)
        if not linearise:
            model.parameters.preprocessing.qtolin.set(0)
        lb, ub = (np.clip(side, -1e20, 1e20).tolist() for side in (problem.lb, problem.ub))
        model.variables.add((sense(problem) * problem.c).tolist(), lb, ub, _types(problem))
        model.objective.set_offset(sense(problem) * problem.offset)
        capped = problem.upper < np.inf
        senses = "".join(np.where(problem.lower == problem.upper, "E", np.where(capped, "L", "G")))
        if senses:
            sides = np.where(capped, problem.upper, problem.lower).tolist()
            model.linear_constraints.add(_rows(problem.A), senses, sides)
        model.objective.set_quadratic(_rows(sense(problem) * (problem.Q + problem.Q.T)))
        started = time.perf_counter()
        model.solve()
        seconds = time.perf_counter() - started
        solution = model.solution
        proved = solution.get_status() in (101, 102)  # optimal, and optimal within the gap
        point = solution.get_values() if solution.is_primal_feasible() else None
        return Outcome(seconds, proved, point, solution.MIP.get_best_objective())


def _types(problem: qbb.Problem) -> str:
    binary = (problem.lb == 0.0) & (problem.ub == 1.0)
    return "".join(np.where(problem.integrality == 1, np.where(binary, "B", "I"), "C"))


def _rows(matrix: sp.csr_array) -> list[list[object]]:
    return [[np.flatnonzero(row).tolist(), row[row != 0].tolist()] for row in matrix.toarray()]


PEERS: dict[str, Callable[[qbb.Problem, float], Outcome]] = {
    "CPLEX qtolin=0": lambda problem, cap: run_cplex(problem, cap, linearise=False),
    "CPLEX": run_cplex,
    "SCIP": run_scip,
}
