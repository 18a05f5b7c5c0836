"""qbb and its peers behind one call, with the same gap and with the solve alone timed.

Each solver is imported when it is used, and only qbb's public names are, so that it can be that of
another checkout. Gurobi is left out, because its licence forbids publishing benchmark results.
"""

import math
import tempfile
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.optimize import LinearConstraint

GAP = 1e-6  # qbb's default
_CPLEX_SIZE = 1000  # the most variables, and rows, that its free edition takes
_CPLEX_INFINITY = 1e20
_CPLEX_NOT_CONVEX = 5002


@dataclass(frozen=True)
class Traffic:
    """A plant's Q, which is not formed: the Kronecker product of its flows and its distances.

    Any variables after the placements have no products."""

    flow: NDArray[np.float64]
    distance: NDArray[np.float64]

    def __matmul__(self, x: NDArray[np.float64]) -> NDArray[np.float64]:
        placements = len(self.flow) * len(self.distance)
        placed = x[:placements].reshape(len(self.flow), -1)
        return np.pad((self.flow @ placed @ self.distance.T).ravel(), (0, x.size - placements))


class Model(NamedTuple):
    """The arrays of a `qbb.Problem`. A `plant` holds the arguments of `qbb.gqap`, which qbb gets
    in place of the arrays. No peer can take one."""

    Q: sp.csr_array | Traffic
    c: NDArray[np.float64]
    offset: float
    A: sp.csr_array
    lower: NDArray[np.float64]
    upper: NDArray[np.float64]
    lb: NDArray[np.float64]
    ub: NDArray[np.float64]
    integrality: NDArray[Any]
    maximize: bool
    plant: Mapping[str, Any] | None = None

    @property
    def sense(self) -> float:
        """The factor that makes the objective one to minimise."""
        return -1.0 if self.maximize else 1.0


class Outcome(NamedTuple):
    """What a solver says. The `bound` is in the model's own sense, and `incumbents` has the
    seconds and the value of each best point so far."""

    status: str
    seconds: float | None = None
    nodes: int | None = None
    x: NDArray[np.float64] | None = None
    bound: float | None = None
    proof_bytes: int | None = None
    check_seconds: float | None = None
    incumbents: tuple[tuple[float, float], ...] = ()
    megabytes: int | None = None


class Job(NamedTuple):
    """One solve. The solver calls `starting` when it has built its model."""

    model: Model
    cap: float
    threads: int
    starting: Callable[[], None]


def run_qbb(job: Job, **options: Any) -> Outcome:
    import qbb

    problem = _qbb_problem(job.model)
    job.starting()
    started = time.perf_counter()
    result = qbb.solve(problem, time_limit=job.cap, threads=job.threads, **options)
    seconds = time.perf_counter() - started - result.times.compile
    found = [(now.seconds, now.objective) for now in result.history if now.objective is not None]
    return Outcome(
        result.status, seconds, result.nodes, result.x, result.bound, incumbents=tuple(found)
    )


def run_qbb_with_proof(job: Job) -> Outcome:
    import qbb

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "proof")
        outcome = run_qbb(job, proof=path)
        started = time.perf_counter()
        verdict = qbb.check(_qbb_problem(job.model), path)
        return outcome._replace(
            status=outcome.status if verdict else "error: the proof was rejected",
            check_seconds=time.perf_counter() - started,
            proof_bytes=path.stat().st_size,
        )


def run_scip(job: Job) -> Outcome:
    import pyscipopt

    model = job.model
    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.setParams({"limits/time": job.cap, "limits/gap": GAP, "lp/threads": job.threads})
    columns = zip(_types(model), model.lb, model.ub, model.sense * model.c, strict=True)
    x = [scip.addVar(vtype=kind, lb=lb, ub=ub, obj=cost) for kind, lb, ub, cost in columns]
    scip.addObjoffset(model.sense * model.offset)
    for (places, values), lower, upper in zip(
        _rows(model.A), model.lower.tolist(), model.upper.tolist(), strict=True
    ):
        activity = pyscipopt.quicksum(a * x[j] for j, a in zip(places, values, strict=True))
        scip.addCons(pyscipopt.scip.ExprCons(activity, lhs=lower, rhs=upper))
    hessian = _hessian(model)
    Q = sp.coo_array(sp.triu(hessian) - sp.diags_array(hessian.diagonal() / 2.0))
    entries = zip(Q.row.tolist(), Q.col.tolist(), Q.data.tolist(), strict=True)
    products = pyscipopt.Expr({pyscipopt.scip.Term(x[i], x[j]): q for i, j, q in entries})
    scip.addCons(products <= scip.addVar(lb=None, obj=1.0))  # SCIP's objective has to be linear
    job.starting()
    started = time.perf_counter()
    scip.optimize()
    seconds = time.perf_counter() - started
    statuses = {"gaplimit": "optimal", "timelimit": "time_limit"}
    status = statuses.get(scip.getStatus(), scip.getStatus())
    point = np.array([scip.getVal(variable) for variable in x]) if scip.getNSols() else None
    return Outcome(status, seconds, scip.getNTotalNodes(), point, model.sense * scip.getDualbound())


def run_cplex(job: Job, linearise: bool = True) -> Outcome:
    import cplex

    model = job.model
    if max(model.A.shape) > _CPLEX_SIZE:
        job.starting()
        return Outcome("too_large")
    with cplex.Cplex() as solver:
        for stream in ("log", "results", "warning", "error"):
            getattr(solver, f"set_{stream}_stream")(None)
        solver.parameters.threads.set(job.threads)
        solver.parameters.timelimit.set(job.cap)
        solver.parameters.mip.tolerances.mipgap.set(GAP)
        if not linearise:
            solver.parameters.preprocessing.qtolin.set(0)
        _load_into_cplex(solver, model)
        job.starting()
        started = time.perf_counter()
        try:
            solver.solve()
        except cplex.exceptions.CplexSolverError as error:
            if error.args[2] != _CPLEX_NOT_CONVEX:
                raise
            target = solver.parameters.optimalitytarget
            target.set(target.values.optimal_global)
            started = time.perf_counter()
            solver.solve()
        seconds = time.perf_counter() - started
        solution = solver.solution
        statuses = {101: "optimal", 102: "optimal", 107: "time_limit", 108: "time_limit"}
        return Outcome(
            statuses.get(solution.get_status(), solution.get_status_string()),
            seconds,
            solution.progress.get_num_nodes_processed(),
            np.array(solution.get_values()) if solution.is_primal_feasible() else None,
            model.sense * solution.MIP.get_best_objective(),
        )


SOLVERS: dict[str, Callable[..., Outcome]] = {
    "qbb": run_qbb,
    "qbb-proof": run_qbb_with_proof,
    "cplex": run_cplex,
    "scip": run_scip,
}


def _qbb_problem(model: Model) -> Any:
    import qbb

    if model.plant is not None:
        return qbb.gqap(**model.plant)
    return qbb.Problem(
        model.Q,
        model.c,
        LinearConstraint(model.A, model.lower, model.upper) if model.lower.size else (),
        model.offset,
        model.maximize,
        bounds=(model.lb, model.ub),
        integrality=model.integrality,
    )


def _load_into_cplex(solver: Any, model: Model) -> None:
    lb = np.maximum(model.lb, -_CPLEX_INFINITY).tolist()
    ub = np.minimum(model.ub, _CPLEX_INFINITY).tolist()
    solver.variables.add((model.sense * model.c).tolist(), lb, ub, _types(model))
    solver.objective.set_offset(model.sense * model.offset)
    for row, lower, upper in zip(
        _rows(model.A), model.lower.tolist(), model.upper.tolist(), strict=True
    ):
        if lower == upper:
            solver.linear_constraints.add([row], "E", [upper])
        elif math.isfinite(lower) and math.isfinite(upper):
            solver.linear_constraints.add([row], "R", [lower], [upper - lower])
        elif math.isfinite(upper):
            solver.linear_constraints.add([row], "L", [upper])
        elif math.isfinite(lower):
            solver.linear_constraints.add([row], "G", [lower])
    solver.objective.set_quadratic(_rows(_hessian(model)))


def _hessian(model: Model) -> sp.csr_array:
    """Return the Hessian of the objective that a peer minimises."""
    if isinstance(model.Q, Traffic):
        raise ValueError("the peers are not given plants")
    return model.sense * (model.Q + model.Q.T)


def _types(model: Model) -> str:
    if (model.integrality > 1).any():
        raise ValueError("the peers are not given semi-continuous variables")
    binary = (model.lb == 0.0) & (model.ub == 1.0)
    return "".join(np.where(model.integrality == 1, np.where(binary, "B", "I"), "C"))


def _rows(matrix: sp.csr_array) -> list[list[Any]]:
    """Return the columns and the values of each row."""
    lists = matrix.tolil()
    return [list(row) for row in zip(lists.rows, lists.data, strict=True)]
