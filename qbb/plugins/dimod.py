"""qbb as a dimod sampler. It returns one sample, the best that it found, or none."""

from collections.abc import Hashable, Sequence
from typing import Any

import dimod
import numpy as np
import scipy.sparse as sp

import qbb
from qbb.formats.sheet import Entries
from qbb.model.arrays import Floats, Sparse
from qbb.model.errors import InputError
from qbb.model.problem import require_size, rows

__all__ = ["QbbSampler"]
_OPTIONS = [name for name in qbb.solve.__kwdefaults__ or {} if name != "x0"]


class QbbSampler(dimod.Sampler):  # type: ignore[misc]
    """The options are those of `qbb.solve`, but for `x0`. A sample set's `info` has qbb's `status`,
    `bound`, `gap`, `nodes` and `seconds`."""

    @property
    def parameters(self) -> dict[str, list[str]]:
        return {name: [] for name in _OPTIONS}

    @property
    def properties(self) -> dict[str, Any]:
        return {"version": qbb.__version__}

    def sample(self, bqm: Any, **options: Any) -> Any:
        """Minimise a binary quadratic model."""
        variables = list(bqm.variables)
        spin = np.full(len(variables), bqm.vartype is dimod.SPIN)
        samples, info = self._solve(bqm, variables, spin, {}, options)
        return dimod.SampleSet.from_samples_bqm(
            (samples.astype(np.int8), variables), bqm, info=info
        )

    def sample_cqm(self, cqm: Any, **options: Any) -> Any:
        """Minimise a constrained quadratic model, whose constraints are linear and hard."""
        variables = list(cqm.variables)
        kinds = [cqm.vartype(v) for v in variables]
        spin = np.array([kind is dimod.SPIN for kind in kinds], dtype=bool)
        lb = np.where(spin, 0.0, [cqm.lower_bound(v) for v in variables])
        more = {
            "constraints": _constraints(cqm, variables, spin),
            "bounds": (
                _absent_if_default(lb),
                _absent_if_default(np.array([cqm.upper_bound(v) for v in variables])),
            ),
            "integrality": [kind is not dimod.REAL for kind in kinds],
        }
        samples, info = self._solve(cqm.objective, variables, spin, more, options)
        sampleset = dimod.SampleSet.from_samples_cqm((samples, variables), cqm)
        sampleset.info.update(info)
        return sampleset

    def _solve(
        self,
        objective: Any,
        variables: list[Hashable],
        spin: Any,
        more: Any,
        options: dict[str, Any],
    ) -> tuple[Floats, dict[str, Any]]:
        """A spin is twice a 0-1 variable, less 1."""
        require_size(len(variables))
        options = self.remove_unknown_kwargs(**options)
        if not variables:
            return np.zeros((0, 0)), {"status": "optimal", "bound": float(objective.offset)}
        Q, c = _terms(objective, {v: j for j, v in enumerate(variables)})
        scale, shift, names = sp.diags_array(1.0 + spin), -1.0 * spin, [str(v) for v in variables]
        problem = qbb.Problem(
            scale @ Q @ scale,
            scale @ (c + Q @ shift + Q.T @ shift),
            offset=float(objective.offset) + shift @ (Q @ shift + c),
            names=names if len(set(names)) == len(names) and all(names) else None,
            **more,
        )
        result = qbb.solve(problem, **options)
        info = {key: getattr(result, key) for key in ("status", "bound", "gap", "nodes", "seconds")}
        points = [] if result.x is None else [scale @ result.x + shift]
        return np.reshape(points, (-1, len(variables))), info


def _absent_if_default(bounds: Floats) -> Floats:
    """dimod gives an integer without a bound the largest that it can hold."""
    return np.where(np.abs(bounds) >= 2.0**53 - 1, np.copysign(np.inf, bounds), bounds)


def _terms(model: Any, places: dict[Hashable, int]) -> tuple[Sparse, Floats]:
    Q, c = Entries(), np.zeros(len(places))
    for v, bias in model.iter_linear():
        c[places[v]] = bias
    for u, v, bias in model.iter_quadratic():
        Q.add(places[u], places[v], float(bias))
    return Q.matrix((c.size, c.size)), c


def _constraints(cqm: Any, variables: Sequence[Hashable], spin: Any) -> Any:
    places, A, lower, upper = {v: j for j, v in enumerate(variables)}, Entries(), [], []
    for r, (label, row) in enumerate(cqm.constraints.items()):
        if row.lhs.is_soft() or any(bias for _, _, bias in row.lhs.iter_quadratic()):
            kind = "soft" if row.lhs.is_soft() else "quadratic"
            raise InputError(f"constraint {label!r} is {kind}, and qbb takes hard linear ones only")
        side = float(row.rhs - row.lhs.offset)
        for v, bias in row.lhs.iter_linear():
            A.add(r, places[v], float(bias) * (1.0 + spin[places[v]]))
            side += float(bias) * spin[places[v]]
        lower.append(-np.inf if row.sense is dimod.sym.Sense.Le else side)
        upper.append(np.inf if row.sense is dimod.sym.Sense.Ge else side)
    return rows(A.matrix((len(lower), len(variables))), lower, upper)
