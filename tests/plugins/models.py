import pyomo.environ as pyo


def dispatch(sense=pyo.minimize):
    m = pyo.ConcreteModel()
    m.on = pyo.Var(range(3), domain=pyo.Binary)
    m.p = pyo.Var(range(3), bounds=(0, 4))
    cost = sum((j + 1) * m.p[j] ** 2 + (3 - j) * m.on[j] for j in range(3))
    m.cost = pyo.Objective(expr=cost if sense == pyo.minimize else -cost, sense=sense)
    m.demand = pyo.Constraint(expr=sum(m.p.values()) == 7)
    m.link = pyo.Constraint(range(3), rule=lambda m, j: m.p[j] <= 9 * m.on[j])
    m.least = pyo.Constraint(expr=m.p[2] >= 1.2 * m.on[2])
    m.span = pyo.Constraint(expr=(-5, m.p[1] - m.p[2], 0.1))
    return m
