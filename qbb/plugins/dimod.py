"""qbb as a dimod sampler. It returns the best sample that it found, or with `solutions` a list."""

from typing import Any

import dimod
import numpy as np

import qbb
from qbb.conflicts.explanation import Explanation
from qbb.conversion.dimod import as_cqm, as_dimod, constrained, unconstrained
from qbb.model.arrays import Floats
from qbb.plugins.common import solve_to_status

__all__ = ["QbbSampler"]
_OPTIONS = [name for name in qbb.solve.__kwdefaults__ or {} if name != "x0"]


class QbbSampler(dimod.Sampler):  # type: ignore[misc]
    """The options are those of `qbb.solve`, but for `x0`. A sample set's `info` has qbb's `status`,
    `bound`, `gap`, `nodes` and `seconds`, and with `solutions` also `solutions_complete`."""

    @property
    def parameters(self) -> dict[str, list[str]]:
        return {name: [] for name in _OPTIONS}

    @property
    def properties(self) -> dict[str, Any]:
        return {"version": qbb.__version__}

    def sample(self, bqm: Any, **options: Any) -> Any:
        """Minimise a binary quadratic model. A constrained one goes on to `sample_cqm`."""
        bqm = as_dimod(bqm)
        options = self.remove_unknown_kwargs(**options)
        if not isinstance(bqm, dimod.BinaryQuadraticModel):
            return self.sample_cqm(bqm, **options)
        variables = list(bqm.variables)
        problem, spin = unconstrained(bqm)
        samples, info = _solve(problem, spin, len(variables), options)
        if not variables:
            samples = samples[:0]  # as from dimod.ExactSolver
        return dimod.SampleSet.from_samples_bqm(
            (samples.astype(np.int8), variables), bqm, info=info
        )

    def sample_cqm(self, cqm: Any, **options: Any) -> Any:
        """Minimise a quadratic model, whose constraints, if it has any, are linear and hard."""
        cqm = as_cqm(cqm)
        options = self.remove_unknown_kwargs(**options)
        variables = list(cqm.variables)
        samples, info = _solve(*constrained(cqm), len(variables), options)
        sampleset = dimod.SampleSet.from_samples_cqm((samples, variables), cqm)
        sampleset.info.update(info)
        return sampleset

    def explain(self, cqm: Any, **options: Any) -> Explanation:
        """Return `qbb.explain`'s conflict, with the model's labels as text."""
        return qbb.explain(constrained(as_cqm(cqm))[0], **options)


def _solve(
    problem: qbb.Problem, spin: Floats, variables: int, options: dict[str, Any]
) -> tuple[Floats, dict[str, Any]]:
    """Solve, and return the samples as the rows of an array."""
    result = solve_to_status(problem, options)
    info = {key: getattr(result, key) for key in ("status", "bound", "gap", "nodes", "seconds")}
    if result.solutions_complete is not None:
        info["solutions_complete"] = result.solutions_complete
    points = np.reshape([one.x for one in result.solutions], (-1, spin.size))
    return (points * (1.0 + spin) - spin)[:, :variables], info
