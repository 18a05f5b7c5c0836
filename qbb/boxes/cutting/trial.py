"""Whether branch and cut suits a problem, judged by some rounds at its root."""

import functools

import numpy as np

from qbb.boxes.cutting.cutter import Cutter
from qbb.boxes.cutting.search import ROOT_STALLED
from qbb.boxes.incumbent import BoxPool
from qbb.model.options import Options
from qbb.model.problem import Problem
from qbb.runtime.limits import Limits

_TIME_SHARE = 0.25  # of a time limit
_WORK = 10_000  # times the square of the number of variables: about the SDP's first rounds
# The share of the plain gap that may be left: the first, and the second more for each variable,
# since the SDP's own root and tree get worse with the size.
_LEFT, _LEFT_BY_SIZE = 0.02, 1e-4


def passes_trial(cutter: Cutter, limits: Limits) -> bool:
    """The cutter keeps the trial's cuts and its best point."""
    graph, pool, own = cutter.graph, BoxPool(cutter.model), limits.portion(_TIME_SHARE)
    allowed, box = _LEFT + _LEFT_BY_SIZE * graph.n, (np.zeros(graph.size), np.ones(graph.size))
    for plane in cutter.rounds(*box, pool, own, ROOT_STALLED):
        left = 0.0 if plane.is_ray else cutter.gap_left(graph.value(plane.least), pool)
        if left <= allowed or cutter.work > _WORK * graph.n**2:
            break
    else:  # the last round may have found a better point
        left = cutter.gap_left(graph.value(plane.least), pool)
    cutter.program.rest()
    return left <= allowed


@functools.cache
def load_kernels() -> None:
    """Those of separation. A frustrated triangle calls them all."""
    cutter = Cutter(Problem(np.ones((3, 3)), np.full(3, -3.0)), Options())
    z = np.ones(cutter.graph.size)
    near, _ = cutter.separator.rounded(z, np.arange(z.size))
    cutter.separator.cuts(z, near, 0.1, 0)
