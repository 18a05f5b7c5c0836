"""A dimod model as a `Problem`. A spin becomes a 0-1 variable that is 1 for +1."""

from collections.abc import Hashable, Mapping
from functools import partial
from typing import Any

import dimod
import numpy as np
import scipy.sparse as sp

from qbb.conversion.common import padded, rows_with_constants, usable_names
from qbb.conversion.points import Converted, value_in
from qbb.formats.builder import Coefficients
from qbb.model.arrays import Floats, Sparse
from qbb.model.errors import InputError
from qbb.model.problem import Problem, require_size

_WAYS_ROUND = {
    dict: "pass a dict of coefficients to sample_qubo or sample_ising",
    dimod.BinaryPolynomial: "reduce it with dimod.make_quadratic first",
    dimod.DiscreteQuadraticModel: (
        "convert it with dimod.ConstrainedQuadraticModel.from_discrete_quadratic_model first"
    ),
}


def converted(model: Any) -> Problem:
    model = as_dimod(model)
    if isinstance(model, dimod.BQM):
        problem, spin = unconstrained(model)
    else:
        model = as_cqm(model)
        problem, spin = constrained(model)
    return Converted.of(problem, partial(_read_point, list(model.variables), spin))


def _read_point(variables: list[Hashable], spin: Floats, given: Any) -> Any:
    """Read a sample, whose labels may be text, or the best one of a sample set."""
    if isinstance(given, dimod.SampleSet):
        if not len(given):
            raise InputError("the sample set is empty")
        given = given.first.sample
    if not isinstance(given, Mapping):
        return given
    x = padded([value_in(given, v if v in given else str(v), str(v)) for v in variables])
    return np.where((spin == 1.0) & (x == -1.0), 0.0, x)


def unconstrained(bqm: Any) -> tuple[Problem, Floats]:
    variables = list(bqm.variables)
    return _problem(bqm, variables, [bqm.vartype] * len(variables))


def as_dimod(model: Any) -> Any:
    """Return a BQM, a QM or a CQM. OpenJij's models have a BQM's attributes, but not its class."""
    if isinstance(model, dimod.BQM | dimod.QuadraticModel | dimod.ConstrainedQuadraticModel):
        return model
    if all(hasattr(model, part) for part in ("linear", "quadratic", "offset", "vartype")):
        return dimod.BQM(dict(model.linear), dict(model.quadratic), model.offset, model.vartype)
    advice = "".join(f"; {way}" for kind, way in _WAYS_ROUND.items() if isinstance(model, kind))
    raise InputError(
        "qbb takes a BinaryQuadraticModel, a QuadraticModel or a ConstrainedQuadraticModel, "
        f"not a {type(model).__name__}{advice}"
    )


def as_cqm(model: Any) -> Any:
    if isinstance(model := as_dimod(model), dimod.ConstrainedQuadraticModel):
        return model
    cqm = dimod.ConstrainedQuadraticModel()
    cqm.set_objective(model)
    return cqm


def constrained(cqm: Any) -> tuple[Problem, Floats]:
    variables = list(cqm.variables)
    kinds = [cqm.vartype(v) for v in variables]
    lb = [0.0 if cqm.vartype(v) is dimod.SPIN else cqm.lower_bound(v) for v in variables]
    ub = [cqm.upper_bound(v) for v in variables]
    return _problem(
        cqm.objective,
        variables,
        kinds,
        constraints=_constraints(cqm),
        bounds=(_absent_if_default(padded(lb)), _absent_if_default(padded(ub))),
        integrality=padded([kind is not dimod.REAL for kind in kinds]),
        row_names=[str(label) or repr(label) for label in cqm.constraints],
    )


def _problem(
    objective: Any, variables: list[Hashable], kinds: list[Any], **more: Any
) -> tuple[Problem, Floats]:
    """Return the problem, and a 1 for each spin. A spin is twice a 0-1 variable, less 1."""
    require_size(len(variables))
    spin = padded([kind is dimod.SPIN for kind in kinds])
    Q, c = _terms(objective, {v: j for j, v in enumerate(variables)}, spin.size)
    scale = sp.diags_array(1.0 + spin)
    shift = -spin
    problem = Problem(
        scale @ Q @ scale,
        scale @ (c + Q @ shift + Q.T @ shift),
        offset=float(objective.offset) + shift @ (Q @ shift + c),
        names=usable_names([str(v) for v in variables]) or None,
        **more,
    )
    return problem, spin


def _absent_if_default(bounds: Floats) -> Floats:
    """Treat dimod's default bound of an integer, the largest that it can hold, as no bound."""
    return np.where(np.abs(bounds) >= 2.0**53 - 1, np.copysign(np.inf, bounds), bounds)


def _terms(model: Any, places: dict[Hashable, int], n: int) -> tuple[Sparse, Floats]:
    Q = Coefficients()
    c = np.zeros(n)
    for v, bias in model.iter_linear():
        c[places[v]] = bias
    for u, v, bias in model.iter_quadratic():
        Q.add(places[u], places[v], float(bias))
    return Q.matrix((n, n)), c


def _constraints(cqm: Any) -> Any:
    places = {v: j for j, v in enumerate(cqm.variables)}
    spins = {v for v in places if cqm.vartype(v) is dimod.SPIN}
    A = Coefficients()
    constants = []
    lower = []
    upper = []
    for r, (label, row) in enumerate(cqm.constraints.items()):
        if row.lhs.is_soft():
            raise InputError(
                f"constraint {label!r} is soft, and qbb takes hard ones only; "
                "put its penalty in the objective"
            )
        if any(bias for _, _, bias in row.lhs.iter_quadratic()):
            raise InputError(f"constraint {label!r} is quadratic, and qbb takes linear ones only")
        constants.append(float(row.lhs.offset))
        for v, bias in row.lhs.iter_linear():
            A.add(r, places[v], float(bias) * (2.0 if v in spins else 1.0))
            constants[r] -= float(bias) * (v in spins)
        lower.append(-np.inf if row.sense is dimod.sym.Sense.Le else float(row.rhs))
        upper.append(np.inf if row.sense is dimod.sym.Sense.Ge else float(row.rhs))
    matrix = A.matrix((len(lower), max(len(places), 1)))
    return rows_with_constants(matrix, constants, lower, upper)
