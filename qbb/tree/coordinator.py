"""The coordinator: it lends nodes to workers, and counts them as open until their report is in.

So a task that is lost costs only its time, and a checkpoint can be taken at any moment.
"""

import contextlib
import math
import queue
import time
import uuid
from collections import Counter
from collections.abc import Callable
from concurrent.futures import CancelledError
from dataclasses import dataclass
from typing import Any, Protocol

from qbb.model.arrays import Floats
from qbb.model.errors import InputError
from qbb.runtime.limits import Limits
from qbb.tree.policy import Policy
from qbb.tree.tasks import Hand, Parcel, Report, Task, build, hold, work

_FIRST_WORK = 20_000_000  # that a tree takes before it is worth sending its root
_WAIT = 0.05  # seconds for a report, before the limits are looked at again
_CENSUS = 0.5  # seconds between two looks at which workers there are
_MOST_LOSSES = 50  # tasks in a row, after which the cluster is given up


class Lender(Protocol):
    """A tree, as far as the coordinator needs one."""

    @property
    def waiting(self) -> int:
        """The open nodes that are not lent. Those above the cutoff may count."""

    def root(self) -> Callable[[], Hand]: ...

    def lend(self, most: int) -> tuple[Parcel, int]:
        """Some nodes, and the task's ticket."""

    def incumbent(self) -> Floats | None: ...

    def absorb(self, parcel: Parcel) -> None: ...

    def receive(self, ticket: int, report: Report) -> None: ...


@dataclass(frozen=True)
class _Loan:
    task: Task
    worker: str
    bound: float


class Loans:
    def __init__(self, client: Any, lender: Lender, limits: Limits) -> None:
        self._client, self._lender, self._limits, self._policy = client, lender, limits, Policy()
        self._loans: dict[Any, _Loan] = {}  # by future
        self._done: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._threads: dict[str, int] = {}  # by worker
        self._load = Counter[str]()
        self._token, self._root = f"qbb-{uuid.uuid4().hex}", None
        self._counted, self._losses = -math.inf, 0
        self.nodes = self.slots = self.lent = 0

    @property
    def bound(self) -> float:
        return min((loan.bound for loan in self._loans.values()), default=math.inf)

    def parcels(self) -> list[Parcel]:
        return [loan.task.parcel for loan in self._loans.values()]

    def ready(self, work: int) -> bool:
        """Whether the workers search. While there are none, the caller does, with every node."""
        if work < _FIRST_WORK:
            return False
        if time.monotonic() >= self._counted + _CENSUS:
            self._threads = {}
            if self._losses < _MOST_LOSSES and self._client.status == "running":
                with contextlib.suppress(*_lost()):
                    self._threads = self._client.nthreads()
            self._counted, self.slots = time.monotonic(), sum(self._threads.values())
        if not self.slots:
            self.abandon()
        return self.slots > 0

    def abandon(self) -> None:
        """Take back every node as it was lent. Dask cancels a task whose future is gone."""
        for future in [*self._loans]:
            self._lender.absorb(self._settle(future).task.parcel)
        self._root = None

    def advance(self, most_nodes: float) -> int:
        """Lend, and wait a little for reports. Return their work for one worker."""
        try:
            self._lend(most_nodes)
            return self._collect() // self.slots
        except Exception as error:
            if self._client.status == "running" and not isinstance(error, _lost()):
                raise
            self._counted, self._losses = -math.inf, self._losses + 1
            self.abandon()
            return 0

    def _lend(self, most_nodes: float) -> None:
        policy, lender, slots = self._policy, self._lender, self.slots
        if self._root is None:
            self._root = self._send(lender.root())
        if most_nodes < math.inf:
            most_nodes -= sum(loan.task.most_nodes for loan in self._loans.values())
        share = math.ceil(most_nodes / slots) if most_nodes < math.inf else math.inf
        for depth in range(1, policy.tasks_each(slots, lender.waiting) + 1):
            for worker, threads in self._threads.items():
                while self._load[worker] < depth * threads and lender.waiting and most_nodes > 0:
                    seconds = min(
                        policy.seconds(slots, lender.waiting), 0.3 * self._limits.seconds_left()
                    )
                    parcel, ticket = lender.lend(policy.handful(slots, lender.waiting))
                    allowed = min(share, most_nodes)
                    most_nodes -= allowed if allowed < math.inf else 0
                    self._submit(Task(parcel, ticket, lender.incumbent(), seconds, allowed), worker)

    def _send(self, root: Callable[[], Hand]) -> Any:
        import cloudpickle  # for a user's functions
        import dask

        with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1TB"}):
            key = f"qbb-root-{uuid.uuid4().hex}"
            return self._client.submit(hold, cloudpickle.dumps(root), key=key)

    def _submit(self, task: Task, worker: str) -> None:
        try:
            future = self._client.submit(
                work,
                build(),
                self._token,
                self._root,
                task,
                key=f"qbb-subtree-{uuid.uuid4().hex}",
                workers=[worker],
                allow_other_workers=True,
            )
        except BaseException:
            self._lender.absorb(task.parcel)
            raise
        self._loans[future] = _Loan(task, worker, float(task.parcel["bound"].min()))
        self._load[worker] += 1
        self.lent += task.parcel["bound"].size
        future.add_done_callback(self._done.put)

    def _settle(self, future: Any) -> _Loan:
        loan = self._loans.pop(future)
        self._load[loan.worker] -= 1
        self.lent -= loan.task.parcel["bound"].size
        future.release()
        return loan

    def _collect(self) -> int:
        done, total = [], 0
        with contextlib.suppress(queue.Empty):
            done.append(self._done.get(timeout=_WAIT))
            while True:
                done.append(self._done.get_nowait())
        for future in (future for future in done if future in self._loans):
            try:
                report: Report = future.result(timeout=_WAIT * 100)
            except _lost():
                self._counted, self._losses, self._root = -math.inf, self._losses + 1, None
                self._lender.absorb(self._settle(future).task.parcel)
                continue
            except ImportError as error:
                raise InputError(
                    f"a worker lacks a package that the search needs: {error}"
                ) from None
            task, self._losses = self._settle(future).task, 0
            self._lender.receive(task.ticket, report)
            self._policy.learn(task.parcel["bound"].size, not report.left)
            self.nodes, total = self.nodes + report.nodes, total + report.work
        return total


def _lost() -> tuple[type[Exception], ...]:
    """How Dask says that a worker, a task or the scheduler is gone."""
    from distributed import KilledWorker
    from distributed.client import ClosedClientError

    return KilledWorker, ClosedClientError, CancelledError, OSError
