"""A simulation of many workers, which replays the recorded subtrees of one real tree.

The tree is recorded in small pieces, each with its counted work and the pieces that it leaves open.
Tasks are then made of pieces by the coordinator's own rules. The optimum is known from the start.
"""

import heapq
import itertools
import math
from collections import deque
from dataclasses import dataclass, field

import qbb
from benchmarks.instances import instance, new_parser
from benchmarks.tables import print_header, print_machine, print_row
from qbb.binary.form.standard import standardise
from qbb.binary.sdp.methods import reformulations
from qbb.binary.search.distributed import BinaryTaskWorker
from qbb.binary.search.root import BinaryRoot
from qbb.binary.search.threads import ThreadPool
from qbb.binary.search.tree import ChoiceTree
from qbb.binary.search.worker import BinaryWorker
from qbb.compiled.blas import blas_threads
from qbb.model.options import Options
from qbb.runtime.limits import Limits
from qbb.tree.policy import Policy
from qbb.tree.tasks import Task

_PIECE = 1  # nodes
_NODE_COST = 2e-6  # of the coordinator, for each node that comes back
_LATENCY = 0.002  # seconds each way
_LENGTHS = {"a minute": 60.0, "an hour": 3600.0, "a day": 86400.0}  # that the tree is stretched to


@dataclass
class Piece:
    bound: float
    seconds: float = 0.0
    left: list["Piece"] = field(default_factory=list)


class Plain(Policy):
    """For comparison: every task takes a second, and gets the best nodes."""

    def seconds(self, slots: int, waiting: int) -> float:
        return 1.0


def record(problem: qbb.Problem) -> tuple[Piece, float]:
    """The root's piece, and the seconds of them all."""
    solved, form, options = qbb.solve(problem), standardise(problem), Options(threads=1)
    rounds = reformulations(form, "auto", lambda: math.inf)
    with BinaryWorker(form, options, Limits(None)) as engine, blas_threads(1):
        found = next(one for one in rounds if one.iterations >= solved.root.sdp_iterations)
        root = BinaryRoot(engine, found, precise=False)
        batch = (
            ChoiceTree(ThreadPool(engine, options), found.convex, root.chr_rate)
            .frontiers[0]
            .export(1)
        )
    worker, first = (
        BinaryTaskWorker(form, options, found.convex, (root.chr_rate, root.continuous)),
        Piece(0.0),
    )
    waiting, total, point = [(first, batch)], 0.0, solved.x
    while waiting:
        piece, batch = waiting.pop()
        worker.start(Task(batch, 0, point, 0.0, _PIECE))
        worker.step(_PIECE)
        report, point = worker.report(), None
        piece.seconds = 1e-9 * report.work
        total += piece.seconds
        for left in report.left:
            for k in range(left["node"].size):
                piece.left.append(Piece(float(left["bound"][k])))
                waiting.append(
                    (
                        piece.left[-1],
                        left | {name: left[name][k : k + 1] for name in ("bound", "node")},
                    )
                )
    worker.close()
    return first, total


def _search(given: list[Piece], seconds: float) -> tuple[list[Piece], float]:
    """One task, depth-first from its best node: the pieces that it leaves, and its time."""
    heap, stack, spent = [(piece.bound, id(piece), piece) for piece in given], list[Piece](), 0.0
    while (heap or stack) and spent < seconds:
        piece = stack.pop() if stack else heapq.heappop(heap)[2]
        spent += piece.seconds
        stack += piece.left
    return [entry[2] for entry in heap] + stack, spent


def replay(
    root: Piece, workers: int, policy: Policy, stretch: float, cost: float
) -> tuple[float, float]:
    """The seconds, and the share of them that the coordinator is busy. It takes `cost` a task."""
    order = itertools.count()
    waiting, now, busy = [(root.bound, next(order), root)], 0.0, 0.0
    reports: list[tuple[float, int, int, int, list[Piece]]] = []
    free_at, idle, single = [0.0] * workers, deque(range(workers)), deque[int]()
    while waiting or reports:
        while waiting and (idle or (single and policy.tasks_each(workers, len(waiting)) > 1)):
            if idle:
                single.append(worker := idle.popleft())
            else:
                worker = single.popleft()
            seconds, count = (
                policy.seconds(workers, len(waiting)),
                policy.batch_size(workers, len(waiting)),
            )
            best = count if isinstance(policy, Plain) else 1
            given = [
                (heapq.heappop(waiting) if k < best else waiting.pop())[2] for k in range(count)
            ]
            stack, spent = _search(given, seconds / stretch)
            spent *= stretch
            now, busy = now + 0.5 * cost, busy + cost
            free_at[worker] = max(free_at[worker], now + _LATENCY) + spent
            heapq.heappush(reports, (free_at[worker] + _LATENCY, next(order), worker, count, stack))
        while reports:
            ready, _, worker, count, left = heapq.heappop(reports)
            now = max(now, ready) + 0.5 * cost + _NODE_COST * len(left)
            busy += _NODE_COST * len(left)
            policy.learn(count, not left)
            for piece in left:
                heapq.heappush(waiting, (piece.bound, next(order), piece))
            if worker in single:
                single.remove(worker)
                idle.append(worker)
            else:
                single.append(worker)
            if not reports or reports[0][0] > now:
                break
    return now, busy / now


def longest_path(piece: Piece) -> float:
    return piece.seconds + max(map(longest_path, piece.left), default=0.0)


def main() -> int:
    parser = new_parser(__doc__, math.inf, "nothing here")
    parser.add_argument(
        "--task-cost", type=float, default=0.004, help="the coordinator's seconds a task"
    )
    arguments = parser.parse_args()
    print_machine()
    root, total = record(instance(arguments.data, (arguments.only or ["50-10-95"])[0], "original"))
    print_header("one worker's time", "rule", "16 workers", "128", "1,024", text_columns=2)
    for length, rule in itertools.product(_LENGTHS, (Plain, Policy)):
        stretch = _LENGTHS[length] / total
        runs = [
            replay(root, workers, rule(), stretch, arguments.task_cost)
            for workers in (16, 128, 1024)
        ]
        cells = [f"{stretch * total / seconds:.0f}x ({busy:.0%})" for seconds, busy in runs]
        print_row(length, "qbb's" if rule is Policy else "plain", *cells)
    print(f"\nThe longest path allows {total / longest_path(root):.0f}x at most.")
    return 0


if __name__ == "__main__":
    raise SystemExit(main())
