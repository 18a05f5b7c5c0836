"""What one search sees of its run: its own options and limits, and the way back to the user."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from qbb.model.arrays import Floats
from qbb.model.gap import GapRule
from qbb.model.options import Options, most_solutions
from qbb.model.problem import Problem
from qbb.model.result import Progress
from qbb.presolve.transform import Transform, postsolve_all
from qbb.runtime.limits import Limits
from qbb.tree.checkpoint import CheckpointFile
from qbb.tree.hooks import Hooks, NodeHooks
from qbb.tree.listing import Identity, SolutionList, digest
from qbb.tree.pool import SolutionPool
from qbb.tree.run import Run
from qbb.tree.shared import SharedRoots

if TYPE_CHECKING:
    from distributed import Client

# Gets a search's report, its pool, and whether the report is a milestone for the history.
Listener = Callable[[Progress, SolutionPool, bool], None]

_STAGE_SHARE = 0.25  # of the time left, for a stage that changes the problem


@dataclass(frozen=True)
class RunContext:
    run: Run
    options: Options
    limits: Limits
    listener: Listener | None = None  # hears the search's reports in place of the run
    client: "Client | None" = None
    forecast: bool = False  # whether a search that runs out of time estimates the rest
    transforms: tuple[Transform, ...] = ()  # from the user's problem to the one that is searched
    priorities: Floats | None = None  # for branching, in the variables of that one
    identity: Identity = digest  # of a listed point, in the user's variables
    roots: SharedRoots | None = None  # in a comparison
    hooks: Hooks | None = None  # the user's own bound and branching rule
    between_steps: Callable[[], None] | None = None  # gives a rival search its turn

    @property
    def checkpoint(self) -> CheckpointFile | None:
        return self.run.checkpoint

    def through(self, transform: Transform) -> "RunContext":
        """Return the context for searching `transform.problem`."""
        priorities = None if self.priorities is None else transform.inherit(self.priorities)
        return replace(self, transforms=(*self.transforms, transform), priorities=priorities)

    def with_options(self, **changes: Any) -> "RunContext":
        return replace(self, options=replace(self.options, **changes))

    def aside(self, problem: Problem) -> "RunContext":
        """Return the context for a search of another problem, which nobody hears of or saves."""
        run = Run(problem, self.limits)
        run.depths = self.run.depths
        return replace(self, run=run, listener=None, transforms=(), forecast=False)

    def node_hooks(self, pool: SolutionPool) -> NodeHooks | None:
        """Return the user's functions for the search that has this pool, if there are any."""
        return None if self.hooks is None else NodeHooks(self.hooks, self.transforms, pool)

    def stage_limits(self) -> Limits:
        """Return the limits of a stage that changes the problem.

        Saved nodes need the same changes. So a run that saves cuts a stage short only when it
        ends, before it has any nodes, and a run that resumes never does.
        """
        if self.checkpoint is None:
            return self.limits.portion(_STAGE_SHARE)
        return Limits(None) if self.checkpoint.resumes else self.limits.portion(1.0)

    def new_list(self, rule: GapRule) -> SolutionList | None:
        """Return a list for a search, if the run lists solutions. At the limit on its length
        it holds one point more, which shows that the list is cut short."""
        wanted = self.options.solutions
        if wanted is None:
            return None

        def identity(z: Floats) -> bytes:
            return self.identity(postsolve_all(self.transforms, z))

        most = 1 + most_solutions(self.run.problem.c.size)
        if isinstance(wanted, str):
            return SolutionList(rule, most, ties_only=True, identity=identity)
        return SolutionList(rule, min(wanted, most), identity=identity)

    def postsolve(self, x: Floats | None) -> Floats | None:
        """Return x in the user's variables, or None while another component has no point."""
        for transform in reversed(self.transforms):
            if x is None or np.isnan(x := transform.postsolve(x)).any():
                return None
        return x

    def project(self, x: Floats) -> Floats:
        """Return a point in the user's variables as one of the problem that is searched."""
        for transform in self.transforms:
            x = transform.project(x)
        return x
