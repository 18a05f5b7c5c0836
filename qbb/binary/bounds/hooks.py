"""The kernels' side of the user's own bound and branching rule. Python reads the node from the
workspace."""

from qbb.compiled.callback import call
from qbb.compiled.jit import Record, kernel, record


def no_hooks() -> Record:
    """`bound_address` and `branch_address` are those of a `Callback`, or 0 for none. `bound` is the
    node's on the way there and the user's on the way back, and `group` is the one to branch on."""
    return record(bound_address=0, branch_address=0, bound=0.0, group=-1)


@kernel
def ask_bound(hooks: Record, bound: float) -> float:
    """Return the stronger of the node's bound and the user's."""
    hooks.bound = bound
    call(hooks.bound_address)
    return max(bound, hooks.bound)


@kernel
def ask_group(hooks: Record, bound: float) -> int:
    """Return the free group that the user wants to branch on, or -1 for any."""
    hooks.group = -1
    if hooks.branch_address != 0:
        hooks.bound = bound
        call(hooks.branch_address)
    return int(hooks.group)
