"""Variables that another one determines: x = y and x = 1 - y."""

import numpy as np

from qbb.model.arrays import Flags, Ints
from qbb.model.tolerances import EPSILON
from qbb.presolve.rows import InfeasibleError
from qbb.presolve.state import HARMLESS, PresolveState


def substitute_implied(state: PresolveState) -> None:
    """Keep one variable of each set of equal ones, and replace its opposite too where that puts no
    negative weight in a row. Otherwise the two stay a choice, which the compiled oracles need."""
    rows, n = state.rows, state.n
    if not (rows.lengths == 2).any():
        return
    same, a, b = rows.pairs((True, False, False, True))
    opposite, c, d = rows.pairs((False, True, True, False))
    if not same.size + opposite.size:
        return
    # Literal j stands for y[j], and n + j for 1 - y[j].
    label = _classes(2 * n, np.r_[a, n + a, c, n + c], np.r_[b, n + b, n + d, d])
    kind, other = label[:n], label[n:]
    if (kind == other).any():
        raise InfeasibleError

    links = np.zeros(rows.lower.size, dtype=bool)
    links[same] = links[opposite] = True
    in_rows = np.bincount(rows.column, ~links[rows.row], n) > 0
    in_real_rows = np.bincount(rows.column, rows.slack[rows.row] > 0.0, n) > 0
    first = np.full(2 * n, -1)
    first[kind[::-1]] = np.arange(n)[::-1]
    may_turn = (np.bincount(kind, in_rows | _would_cancel(state), 2 * n) == 0) & (first >= 0)
    turned = may_turn[kind] & (first[other] >= 0) & (~may_turn[other] | (other < kind))
    leader = np.where(in_real_rows, np.arange(n), first[np.where(turned, other, kind)])
    if (leader != np.arange(n)).any():
        state.substitute(1.0 * turned, np.where(turned, -1.0, 1.0), leader)


def _would_cancel(state: PresolveState) -> Flags:
    """Where 1 - y turns a large cost into a difference that loses the digits of the small ones."""
    if state.granularity.integral:
        return np.zeros(state.n, dtype=bool)
    sizes = np.abs(state.linear) + np.abs(state.hessian).sum(axis=1)
    return EPSILON * sizes > HARMLESS * state.granularity.smallest


def _classes(size: int, a: Ints, b: Ints) -> Ints:
    """For each item, the lowest one that the links from a to b join it to."""
    label = np.arange(size)
    while (label[a] != label[b]).any():
        np.minimum.at(label, np.maximum(label[a], label[b]), np.minimum(label[a], label[b]))
        while (label != label[label]).any():
            label = label[label]
    return label
