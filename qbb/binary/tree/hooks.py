"""Showing the workspace's node to the user's own bound and branching rule."""

from collections.abc import Callable

import numpy as np

from qbb.binary.tree.worker import BinaryWorker
from qbb.tree.hooks import NodeHooks, SearchNode


def install_hooks(worker: BinaryWorker, hooks: NodeHooks) -> None:
    """Have the worker's trees call the user's functions."""
    w = worker.w

    def ask_bound() -> None:
        w.hooks.bound = hooks.bound(_node(worker))

    def ask_group() -> None:
        if (j := hooks.branch(_node(worker))) is not None:
            w.hooks.group = w.sub.group[w.sub.local[worker.form.position[j]]]

    def address(ask: Callable[[], None]) -> int:
        def ask_and_poll() -> None:
            ask()
            worker.poll()  # the meter does not see how long the user's function takes

        return worker.address_of(ask_and_poll)

    if hooks.has_bound:
        w.hooks.bound_address = address(ask_bound)
    if hooks.has_branch:
        w.hooks.branch_address = address(ask_group)


def _node(worker: BinaryWorker) -> SearchNode:
    w = worker.w
    sub = w.sub
    ones = np.zeros(w.domain.active.size)
    ones[sub.ones[: sub.size.ones]] = 1.0
    z = ones.copy()
    z[sub.variable[: sub.size.n]] = w.relaxed.x[: sub.size.n]
    position = worker.form.position
    return SearchNode(
        lo=ones[position],
        hi=w.domain.active[position].astype(np.float64),
        x=z[position],
        bound=float(w.hooks.bound),
        depth=int(w.settings.depth),
    )
