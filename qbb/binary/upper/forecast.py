"""What is left of an upper tree, by Knuth's method: solve the nodes along random paths, and divide
what each takes by the chance of reaching it."""

import math
import time
from typing import NamedTuple

import numpy as np

from qbb.binary.tree.worker import BinaryWorker
from qbb.binary.upper.forest import Forest
from qbb.binary.upper.subtree import Subtree

_LEAST_PATHS = 4
_OVERTIME = 12.0  # how many times their allowance those may take
_GROWTH = 2.0  # a subtree grows about like this power of its gap
_LEAST_CHANCE = 0.01  # as a share of that of the node with the largest gap


class PathEstimate(NamedTuple):
    nodes: float
    seconds: float  # of one thread
    is_whole: bool  # False if the path was cut short, so that both numbers are too low


def estimate_forest(forest: Forest, worker: BinaryWorker, seconds: float) -> PathEstimate:
    """Return the mean over the paths that fit into about so many seconds."""
    worker.meter.stopped = False
    started = time.perf_counter()
    deadline = started + _OVERTIME * seconds
    paths: list[PathEstimate] = []
    while len(paths) < _LEAST_PATHS or time.perf_counter() < started + seconds:
        path = _follow_a_path(forest, worker, deadline)
        if not paths and not (path.is_whole and path.seconds):
            return path
        if not path.is_whole:
            break
        paths.append(path)
    nodes, total, _ = np.mean(paths, axis=0).tolist()
    return PathEstimate(nodes, total, True)


def _follow_a_path(forest: Forest, worker: BinaryWorker, deadline: float) -> PathEstimate:
    nodes = seconds = 0.0
    weight = 1.0
    candidates = forest.waiting
    while candidates := [node for node in candidates if node.bound < worker.pool.cutoff]:
        bounds = np.maximum([node.bound for node in candidates], forest.root.form.lowest)
        gaps = np.maximum(worker.pool.cutoff - bounds, 0.0)
        chance = (gaps / (gaps.max() or 1.0)) ** _GROWTH + _LEAST_CHANCE
        chance /= chance.sum()
        drawn = worker.random.choice(chance.size, p=chance)
        weight /= chance[drawn]
        started = time.perf_counter()
        with Subtree(forest.root, candidates[drawn], worker) as subtree:
            while not (subtree.ending or time.perf_counter() > deadline or worker.limits.reached()):
                subtree.step(math.inf)
        seconds += weight * (time.perf_counter() - started)
        nodes += weight * subtree.nodes
        if subtree.ending is None:
            return PathEstimate(nodes, seconds, False)
        candidates = subtree.ending.children
    return PathEstimate(nodes, seconds, True)
