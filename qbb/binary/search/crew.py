"""The threads of a run. Each has its own engine, and they meet to share the incumbent."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import replace

from qbb.binary.bounds.node import new_chr_budget
from qbb.binary.search.engine import Engine
from qbb.model.options import Options


def cores() -> int:
    """Those that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class Crew:
    """The caller's thread is the first member, and the others end with its engine."""

    def __init__(self, engine: Engine, options: Options) -> None:
        self.options = options
        self._pool: ThreadPoolExecutor | None = None
        self.size = int(options.threads or cores())
        self.engines = [engine]
        self.chr_budgets = [new_chr_budget(engine.form.model, options.bound)]

    def hire(self, count: int) -> None:
        """Have this many members, if the size allows. A short search is over before they pay."""
        first = self.engines[0]
        for k in range(len(self.engines), min(count, self.size)):
            options = replace(self.options, seed=int(self.options.seed) + k)
            self.engines.append(first.enter_context(Engine(first.form, options, first.limits)))
            self.chr_budgets.append(new_chr_budget(first.form.model, options.bound))
            if self._pool is None:
                self._pool = first.enter_context(ThreadPoolExecutor(self.size - 1))

    def together(self, job: Callable[[int], None], count: int) -> None:
        """Run `job(k)` on member k, for the first `count`. Whatever is raised, all have stopped
        and met when this returns."""
        self._meet()
        if count == 1 or self._pool is None:
            job(0)
            return
        futures = []
        try:
            for k in range(1, count):
                futures.append(self._pool.submit(job, k))
            job(0)
            wait(futures)
        except BaseException:
            for engine in self.engines:
                engine.meter.stopped = True
            wait(futures)
            raise
        finally:
            self._meet()
        for future in futures:
            future.result()

    def _meet(self) -> None:
        """Give everyone the best point, and the first member everyone's counts."""
        best = min((engine.best for engine in self.engines), key=lambda one: one.state.value)
        pruned_bound = min(engine.best.state.pruned_bound for engine in self.engines)
        for engine in self.engines:
            state = engine.best.state
            state.value, state.cutoff, state.pruned_bound = (
                best.state.value,
                best.state.cutoff,
                pruned_bound,
            )
            engine.best.point[:] = best.point
        calls, pruned = self.engines[0].w.oracle.state, self.chr_budgets[0].state
        for engine, chr_budget in zip(self.engines[1:], self.chr_budgets[1:], strict=True):
            calls.calls += engine.w.oracle.state.calls
            pruned.pruned += chr_budget.state.pruned
            engine.w.oracle.state.calls = chr_budget.state.pruned = 0
