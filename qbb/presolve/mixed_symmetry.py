"""Symmetric choices of a mixed problem, found in a 0-1 relaxation of it and then verified."""

from collections import Counter
from collections.abc import Callable

import numpy as np

from qbb.model.arrays import Ints
from qbb.model.problem import Problem
from qbb.presolve.affine import AffineTransform
from qbb.presolve.state import PresolveState
from qbb.presolve.symmetry import fix_symmetric_choices


def mirrored_variables(
    problem: Problem, expansion: AffineTransform, stop: Callable[[], object]
) -> Ints:
    """Return 0-1 variables that some optimum of the problem has at 0. The `expansion` writes a
    relaxation in the same variables as a 0-1 problem, which may have more symmetries."""
    source = expansion.source
    state = PresolveState(expansion.problem, None, proving=True)
    fix_symmetric_choices(state, stop)
    assert state.trace is not None
    is_binary = (problem.integrality == 1) & (problem.lb == 0.0) & (problem.ub == 1.0)
    mirrored: list[int] = []
    for _, row, removed, permutations in (s for s in state.trace.steps if s[0] == "symmetry"):
        holds = is_binary[source[expansion.problem.A[[row]].indices]].all()
        if not holds or not all(_is_symmetry(problem, *source[one]) for one in permutations):
            break  # each later step builds on this one
        mirrored += source[removed].tolist()
    return np.array(mirrored, np.int64)


def _is_symmetry(problem: Problem, origins: Ints, targets: Ints) -> bool:
    """Return whether moving these variables leaves the problem exactly as it is."""
    image = np.arange(problem.c.size)
    image[origins] = targets
    Q = problem.Q + problem.Q.T
    by_variable = problem.c, problem.lb, problem.ub, problem.integrality
    return (
        np.array_equal(image[origins], targets)
        and np.unique(image).size == image.size
        and all(np.array_equal(values[image], values) for values in by_variable)
        and not (Q[image][:, image] != Q).nnz
        and _rows(problem, image) == _rows(problem, np.arange(image.size))
    )


def _rows(problem: Problem, image: Ints) -> Counter[object]:
    A = problem.A
    entries = list(zip(image[A.indices].tolist(), A.data.tolist(), strict=True))
    limits = zip(A.indptr[:-1], A.indptr[1:], problem.lower, problem.upper, strict=True)
    return Counter((frozenset(entries[start:end]), low, high) for start, end, low, high in limits)
