"""How each peer and library writes a `qbb.Problem`, and what it makes of a file.

A writer returns the names that its file gives the variables. A reader returns a problem."""

import highspy
import numpy as np
import pytest
import scipy.sparse as sp

import qbb
from qbb.model.problem import rows

INF = np.inf


def peer(name):
    return pytest.importorskip(name, reason=f"{name} is a peer, and not a dependency")


def linear(weights, x):
    return sum(float(w) * v for w, v in zip(weights, x, strict=True) if w)


def objective(p, x):
    Q = p.Q.tocoo()
    products = (float(q) * x[j] * x[k] for j, k, q in zip(Q.row, Q.col, Q.data, strict=True))
    return linear(p.c, x) + sum(products) + p.offset


def sums(p, x):
    return zip(
        p.lower.tolist(), (linear(a, x) for a in p.A.toarray()), p.upper.tolist(), strict=True
    )


def inequalities(p, x):
    for lower, body, upper in sums(p, x):
        if lower == upper:
            yield body == upper
            continue
        if lower > -INF:
            yield body >= lower
        if upper < INF:
            yield body <= upper


def columns(p, binary=lambda lb, ub: lb >= 0 and ub <= 1):
    """Each variable's name, bounds and letter: B, C, I, S for semi-continuous or N."""
    for name, lb, ub, kind in zip(
        p.names, p.lb.tolist(), p.ub.tolist(), p.integrality, strict=True
    ):
        yield name, lb, ub, "B" if kind == 1 and binary(lb, ub) else "CISN"[kind]


def is_zero_one(lb, ub):
    return (lb, ub) == (0, 1)


def finite(bound):
    return bound if abs(bound) < INF else None


def problem(Q, c, offset, maximize, A, lower, upper, lb, ub, letters, names):
    kinds = ["CISN".index(letter.replace("B", "I")) for letter in letters]
    lower, upper = (np.where(np.abs(v) < 1e20, v, np.copysign(INF, v)) for v in (lower, upper))
    constraints = rows(A, lower, upper) if len(lower) else ()
    lb, ub = np.array(lb), np.array(ub)
    return qbb.Problem(
        Q, c, constraints, offset, maximize, bounds=(lb, ub), integrality=kinds, names=names
    )


def by_sense(senses, sides):
    lower = [-INF if s in "<L" else b for s, b in zip(senses, sides, strict=True)]
    return lower, [INF if s in ">G" else b for s, b in zip(senses, sides, strict=True)]


def gurobi_writes(p, path):
    gp = peer("gurobipy")
    with gp.Env(params={"OutputFlag": 0}) as env, gp.Model(env=env) as model:
        x = [model.addVar(lb, ub, vtype=kind, name=name) for name, lb, ub, kind in columns(p)]
        model.setObjective(objective(p, x), -1 if p.maximize else 1)
        for r, (lower, body, upper) in enumerate(sums(p, x)):
            model.addRange(body, lower, upper, f"row-{r}").Lazy = 2 * (r == 1)
        model.write(path)
    return p.names


def gurobi_reads(path):
    gp = peer("gurobipy")
    with gp.Env(params={"OutputFlag": 0}) as env, gp.read(path, env) as m:
        sides = by_sense(m.getAttr("Sense"), m.getAttr("RHS")) if m.NumConstrs else ([], [])
        c, *rest = (m.getAttr(name) for name in ("Obj", "LB", "UB", "VType", "VarName"))
        return problem(m.getQ(), c, m.ObjCon, m.ModelSense < 0, m.getA(), *sides, *rest)


def quiet_cplex():
    model = peer("cplex").Cplex()
    for stream in ("results", "warning", "log"):
        getattr(model, f"set_{stream}_stream")(None)
    return model


def cplex_writes(p, path):
    with quiet_cplex() as model:
        names, lb, ub, kinds = map(list, zip(*columns(p), strict=True))
        model.variables.add(p.c.tolist(), lb, ub, "".join(kinds), names)
        for a, lower, upper in zip(p.A.toarray().tolist(), p.lower, p.upper, strict=True):
            sense = (
                "E" if lower == upper else "L" if lower == -INF else "G" if upper == INF else "R"
            )
            side, width = upper if sense == "L" else lower, upper - lower if sense == "R" else 0
            model.linear_constraints.add([[list(range(len(a))), a]], sense, [side], [width])
        H = sp.triu(p.Q + p.Q.T).tocoo()
        for j, k, h in zip(H.row.tolist(), H.col.tolist(), H.data.tolist(), strict=True):
            model.objective.set_quadratic_coefficients(j, k, h)
        model.objective.set_offset(p.offset)
        model.objective.set_sense(-1 if p.maximize else 1)
        model.write(path)
    return p.names


def cplex_reads(path):
    with quiet_cplex() as model:
        model.read(path)
        x, f, constraints = model.variables, model.objective, model.linear_constraints
        n = x.get_num()
        H, A = np.zeros((n, n)), np.zeros((constraints.get_num(), n))
        curved = f.get_quadratic() if f.get_num_quadratic_nonzeros() else []
        for matrix, pairs in ((H, curved), (A, constraints.get_rows() if len(A) else [])):
            for row, pair in zip(matrix, pairs, strict=False):
                row[pair.ind] = pair.val
        sides = by_sense(constraints.get_senses(), constraints.get_rhs()) if len(A) else ([], [])
        kinds = x.get_types() if model.get_problem_type() in (1, 7) else "C" * n
        rest = x.get_lower_bounds(), x.get_upper_bounds(), kinds, x.get_names()
        return problem(H / 2, f.get_linear(), f.get_offset(), f.get_sense() < 0, A, *sides, *rest)


def quiet_scip():
    model = peer("pyscipopt").Model()
    model.hideOutput()
    return model


def scip_writes(p, path):
    model = quiet_scip()
    x = [model.addVar(name, kind, finite(lb), finite(ub)) for name, lb, ub, kind in columns(p)]
    t, value = model.addVar("stand_in", lb=None), objective(p, x) - p.offset
    model.addCons(t <= value if p.maximize else t >= value)
    model.setObjective(t + p.offset, "maximize" if p.maximize else "minimize")
    for row in inequalities(p, x):
        model.addCons(row)
    model.writeProblem(path, verbose=False)
    return p.names


def scip_reads(path):
    """Its interface does not give the objective's matrix, so it writes what it has read."""
    model = quiet_scip()
    model.readProblem(path)
    model.writeProblem(f"{path}.mps", verbose=False)
    return qbb.read(f"{path}.mps")


def highs_writes(p, path):
    highs, n = highspy.Highs(), p.c.size
    highs.silent()
    highs.addVars(n, p.lb, p.ub)
    for j, name in enumerate(p.names):
        highs.passColName(j, name)
        highs.changeColCost(j, p.c[j])
        highs.changeColIntegrality(j, highspy.HighsVarType(int(p.integrality[j])))
    highs.addRows(p.lower.size, p.lower, p.upper, p.A.nnz, p.A.indptr, p.A.indices, p.A.data)
    H = sp.csc_array(sp.tril(p.Q + p.Q.T))
    highs.passHessian(n, H.nnz, 1, H.indptr, H.indices, H.data)
    highs.changeObjectiveOffset(p.offset)
    highs.changeObjectiveSense(highspy.ObjSense(-1 if p.maximize else 1))
    highs.writeModel(path)
    return p.names


def highs_reads(path):
    highs = highspy.Highs()
    highs.silent()
    assert highs.readModel(path) != highspy.HighsStatus.kError
    model = highs.getModel()
    lp, n = model.lp_, model.lp_.num_col_

    def matrix(given, height):
        return sp.csc_array((given.value_, given.index_, given.start_), (height, n)).toarray()

    H = matrix(model.hessian_, n) if model.hessian_.dim_ else np.zeros((n, n))
    kinds = ["CISN"[int(kind)] for kind in lp.integrality_] or "C" * n
    head = H - np.diag(H.diagonal()) / 2, lp.col_cost_, lp.offset_, int(lp.sense_) < 0
    rest = lp.col_lower_, lp.col_upper_, kinds, lp.col_names_
    return problem(*head, matrix(lp.a_matrix_, lp.num_row_), lp.row_lower_, lp.row_upper_, *rest)


def pyomo_writes(p, path):
    pyo, domains = peer("pyomo.environ"), {"B": "Binary", "I": "Integers", "C": "Reals"}
    model = pyo.ConcreteModel()
    model.x, model.rows = pyo.Var(p.names), pyo.ConstraintList()
    x = list(model.x.values())
    for variable, (_, lb, ub, kind) in zip(x, columns(p, is_zero_one), strict=True):
        variable.domain, variable.bounds = getattr(pyo, domains[kind]), (finite(lb), finite(ub))
    model.f = pyo.Objective(expr=objective(p, x), sense=-1 if p.maximize else 1)
    for lower, body, upper in sums(p, x):
        model.rows.add((finite(lower), body, finite(upper)))
    _, key = model.write(path, io_options={"symbolic_solver_labels": True})
    return [model.solutions.symbol_map[key].byObject[id(variable)] for variable in x]


def pulp_writes(p, path):
    pulp = peer("pulp")
    model = pulp.LpProblem("m", pulp.LpMaximize if p.maximize else pulp.LpMinimize)
    x = [
        pulp.LpVariable(name, finite(lb), finite(ub), "Continuous" if kind == "C" else "Integer")
        for name, lb, ub, kind in columns(p)
    ]
    model.setObjective(objective(p, x))
    for row in inequalities(p, x):
        model.addConstraint(row)
    (model.writeLP if path.endswith(".lp") else model.writeMPS)(path)
    return [variable.name for variable in x]


def dimod_writes(p, path):
    dimod = peer("dimod")
    model, x = dimod.ConstrainedQuadraticModel(), []
    for name, lb, ub, kind in columns(p, is_zero_one):
        make = dimod.Real if kind == "C" else dimod.Integer
        x.append(dimod.Binary(name) if kind == "B" else make(name, lower_bound=lb, upper_bound=ub))
    model.set_objective(objective(p, x))
    for r, row in enumerate(inequalities(p, x)):
        model.add_constraint(row, label=f"r{r}")
    with open(path, "w") as file:
        dimod.lp.dump(model, file)
    return p.names


def dimod_reads(path):
    model = peer("dimod").lp.load(path)
    names, f, constraints = list(model.variables), model.objective, model.constraints.values()
    Q = np.zeros((len(names), len(names)))
    for u, v, weight in f.iter_quadratic():
        Q[names.index(u), names.index(v)] += weight
    c, *A = ([g.linear.get(v, 0.0) for v in names] for g in (f, *(r.lhs for r in constraints)))
    sides = by_sense([r.sense.value[0] for r in constraints], [r.rhs for r in constraints])
    kinds = ["C" if model.vartype(v).name == "REAL" else "I" for v in names]
    bounds = ([bound(v) for v in names] for bound in (model.lower_bound, model.upper_bound))
    return problem(Q, c, f.offset, False, A, *sides, *bounds, kinds, names)
