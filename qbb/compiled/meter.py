"""The work meter. Budgets count work, not seconds, so that a run repeats exactly.

A unit of work is about a nanosecond. Each kernel adds an estimate from the sizes of its loops.
"""

from qbb.compiled.callback import call
from qbb.compiled.jit import Record, kernel, record

MILLISECOND = 1_000_000
POLL_INTERVAL = 10 * MILLISECOND
UNLIMITED = 2**61


def new_meter(seed: int) -> Record:
    """`poll` is the address of a `Callback` that may set `stopped`, or 0 for none."""
    return record(work=0, next_poll=0, poll=0, stopped=False, random=seed % 2**63)


@kernel
def halted(meter: Record) -> bool:
    """Whether Python wants the run to end. It is asked every few milliseconds."""
    if meter.work >= meter.next_poll:
        meter.next_poll = meter.work + POLL_INTERVAL
        if meter.poll != 0:
            call(meter.poll)
    return meter.stopped


@kernel
def must_stop(meter: Record, deadline: int) -> bool:
    return halted(meter) or meter.work >= deadline
