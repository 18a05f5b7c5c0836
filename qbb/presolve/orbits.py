"""Which points of a 0-1 problem count as one in a list of solutions up to symmetry.

With exactly-one rows, those that differ by an exchange of choices within each row, such as of two
identical sites, that changes neither the objective nor the rows. Without such rows, those that
differ by the complement of a part that costs the same either way, as the two sides of a cut do.
"""

from collections import defaultdict
from collections.abc import Callable

import numpy as np

from qbb.model.arrays import Floats
from qbb.model.problem import Problem
from qbb.presolve.automorphisms import Automorphisms
from qbb.presolve.dominance import complemented, fix_complement_symmetry
from qbb.presolve.hashing import Hashes, hashed
from qbb.presolve.rows import InfeasibleError
from qbb.presolve.state import PresolveState
from qbb.presolve.symmetry import choice_families, has_choices


def representative_of(problem: Problem) -> Callable[[Floats], Floats]:
    """A function that maps all points of one kind to the same one."""
    try:
        state = PresolveState(problem, None)
    except InfeasibleError:
        return lambda x: x
    if has_choices(state):
        return _Orbits(state).representative
    fix_complement_symmetry(state)
    return lambda x: complemented(x, state.complements)


class _Orbits:
    def __init__(self, state: PresolveState) -> None:
        self._search, (group,) = Automorphisms(state, lambda: False), choice_families(state, 1)
        self._colours = self._search.refine(hashed(group, state.singles()))
        self._rigid = np.unique(self._colours).size == state.n
        self._known: defaultdict[int, list[Floats]] = defaultdict(list)

    def representative(self, x: Floats) -> Floats:
        """The first point that was seen of those that a verified symmetry maps to x."""
        if self._rigid:
            return x
        self._search.renew()
        colours = self._coloured(x)
        alike = self._known[hash(np.sort(colours).tobytes())]
        for known in alike:
            image = self._search.match(self._coloured(known), colours)
            if image is not None and np.array_equal(x[image], known):
                return known
        alike.append(x)
        return x

    def _coloured(self, x: Floats) -> Hashes:
        return self._search.refine(self._colours + hashed(x))
