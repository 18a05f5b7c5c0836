"""One model, written by each tool. `python -m tests.formats.writing` stores them in `written/`.

maximise  3a - 2b + k - y/2 + 5ab - 2ak - y² + 5
1 <= a + b + k <= 3,   a - y >= -1.5,   k + 2b + y = 4,   a, b 0-1,   k in -2..5,   y free
"""

from pathlib import Path

import pytest

WRITTEN = Path(__file__).parent / "written"
OPTIMUM, POINT = 8.5, {"a": 1, "b": 1, "k": 1, "y": 1}


def objective(a, b, k, y):
    return 3 * a - 2 * b + k - 0.5 * y + 5 * a * b - 2 * a * k - y * y + 5


def gurobi(path):
    gp = pytest.importorskip("gurobipy", reason="Gurobi is a peer, and not a dependency")
    with gp.Env(params={"OutputFlag": 0}) as env, gp.Model(env=env) as model:
        a, b = model.addVar(vtype="B", name="a[0,1]"), model.addVar(vtype="B", name="b")
        k, y = model.addVar(-2, 5, vtype="I", name="k"), model.addVar(-gp.GRB.INFINITY, name="y")
        model.setObjective(objective(a, b, k, y), gp.GRB.MAXIMIZE)
        model.addRange(a + b + k, 1, 3, name="span[0]")
        model.addConstr(a - y >= -1.5)
        model.addConstr(k + 2 * b + y == 4)
        model.write(str(path))


def cplex(path):
    with pytest.importorskip(
        "cplex", reason="CPLEX is a peer, and not a dependency"
    ).Cplex() as model:
        model.set_results_stream(None)
        model.set_warning_stream(None)
        model.variables.add([3, -2, 1, -0.5], [0, 0, -2, -1e20], [1, 1, 5, 1e20], "BBIC", [*"abky"])
        rows = [["abk", [1, 1, 1]], ["ay", [1, -1]], ["kby", [1, 2, 1]]]
        rows = [[[*names], weights] for names, weights in rows]
        model.linear_constraints.add(rows, "RGE", [1, -1.5, 4], [2, 0, 0])
        model.objective.set_quadratic_coefficients([("a", "b", 5), ("a", "k", -2), ("y", "y", -2)])
        model.objective.set_offset(5)
        model.objective.set_sense(model.objective.sense.maximize)
        model.write(str(path))


def scip(path):
    library = pytest.importorskip("pyscipopt", reason="SCIP is a peer, and not a dependency")
    model = library.Model()
    model.hideOutput()
    a, b = model.addVar("a", "B"), model.addVar("b", "B")
    k, y = model.addVar("k", "I", -2, 5), model.addVar("y", lb=None)
    stand_in = model.addVar("quadobjvar", lb=None)
    model.addCons(stand_in <= objective(a, b, k, y) - 5, name="quadobj")
    model.setObjective(stand_in + 5, "maximize")
    model.addCons((a + b + k <= 3) >= 1)
    model.addCons(a - y >= -1.5)
    model.addCons(k + 2 * b + y == 4)
    model.writeProblem(str(path), verbose=False)


def pyomo_model():
    import pyomo.environ as pyo

    m = pyo.ConcreteModel()
    m.a, m.b = pyo.Var(domain=pyo.Binary), pyo.Var(domain=pyo.Binary)
    m.k, m.y = pyo.Var(domain=pyo.Integers, bounds=(-2, 5)), pyo.Var()
    m.profit = pyo.Objective(expr=objective(m.a, m.b, m.k, m.y), sense=pyo.maximize)
    m.span = pyo.Constraint(expr=(1, m.a + m.b + m.k, 3))
    m.room = pyo.Constraint(expr=m.a - m.y + 2 >= 0.5)
    m.total = pyo.Constraint(expr=m.k + 2 * m.b + m.y == 4)
    return m


def pyomo(path):
    pyomo_model().write(str(path), io_options={"symbolic_solver_labels": True})


def dimod_model():
    """As a minimisation."""
    import dimod

    (a, b), cqm = dimod.Binaries("ab"), dimod.ConstrainedQuadraticModel()
    k = dimod.Integer("k", lower_bound=-2, upper_bound=5)
    y = dimod.Integer("y", lower_bound=-50, upper_bound=50)  # it takes no squares of reals
    cqm.set_objective(-objective(a, b, k, y))
    for row in (a + b + k >= 1, a + b + k + 1 <= 4, a - y >= -1.5, k + 2 * b + y == 4):
        cqm.add_constraint(row, label=f"r{len(cqm.constraints)}")
    return cqm


def dimod(path):
    import dimod

    path.write_text(dimod.lp.dumps(dimod_model()))


FILES = {
    f"{tool.__name__}.{kind}": tool
    for tool in (gurobi, cplex, scip, pyomo)
    for kind in ("lp", "mps")
}
FILES["dimod.lp"] = dimod

if __name__ == "__main__":
    for name, tool in FILES.items():
        tool(WRITTEN / name)
