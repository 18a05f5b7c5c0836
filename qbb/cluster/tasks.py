"""What passes between the coordinator and a worker, and what a worker runs."""

import contextlib
import pickle
import threading
import time
from dataclasses import dataclass
from typing import Any, Protocol

import qbb
from qbb.model.arrays import Floats
from qbb.model.errors import InputError

Parcel = dict[str, Any]  # open nodes as arrays, among them each one's `bound`
_GRACE = 0.1  # the share of its time that a task uses before it returns with a better point


@dataclass(frozen=True)
class Task:
    parcel: Parcel
    ticket: int  # what it names its nodes by, in a proof
    incumbent: Floats | None
    seconds: float
    most_nodes: float


@dataclass
class Report:
    """`left` are the nodes that are still open. `notes` are for the lender alone."""

    left: list[Parcel]
    nodes: int
    work: int
    incumbent: Floats | None
    notes: dict[str, Any]


class Hand(Protocol):
    """A worker's search over one root, kept from task to task."""

    @property
    def value(self) -> float:
        """Of the best point that it knows."""

    def start(self, task: Task) -> None: ...

    def step(self, most_nodes: float) -> bool:
        """Search for a moment, up to so many nodes since `start`. False when it is done."""

    def report(self) -> Report: ...

    def close(self) -> None: ...


_kept = threading.local()


def hold(root: bytes) -> bytes:
    """A task of its own, so that Dask can make the root again if every worker that had it dies."""
    return root


def work(version: str, token: str, root: bytes, task: Task) -> Report:
    """`root` is a pickled function that makes the `Hand`."""
    if version != qbb.__version__:
        raise InputError(f"a worker has qbb {qbb.__version__}, and this is {version}")
    if getattr(_kept, "token", None) != token:
        with contextlib.suppress(AttributeError):
            _kept.hand.close()
        _kept.token, _kept.hand = None, pickle.loads(root)()
    hand: Hand = _kept.hand
    _kept.token = None  # until it is known to be in order again
    hand.start(task)
    started, value = time.monotonic(), hand.value
    while hand.step(task.most_nodes):
        share = _GRACE if hand.value < value else 1.0
        if time.monotonic() - started >= share * task.seconds:
            break
    report = hand.report()
    _kept.token = token
    return report
