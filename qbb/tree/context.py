"""What is live in a run, as against its options, which are plain values."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from qbb.model.arrays import Floats
from qbb.model.gap import GapRule
from qbb.model.options import Options, most_solutions
from qbb.presolve.transform import Transform
from qbb.runtime.limits import Limits
from qbb.runtime.reporter import Listeners
from qbb.tree.checkpoint import CheckpointFile
from qbb.tree.depths import DepthTable
from qbb.tree.listing import Identity, SolutionList, digest
from qbb.tree.shared import SharedRoots


@dataclass(frozen=True)
class RunContext:
    options: Options
    limits: Limits
    listeners: Listeners = ()
    client: Any = None  # of Dask
    checkpoint: CheckpointFile | None = None
    forecast: bool = False  # whether a search that runs out of time estimates the rest
    transforms: tuple[Transform, ...] = ()  # from the user's problem to the one that is searched
    priorities: Floats | None = None  # for branching, in the variables of that one
    identity: Identity = digest  # of a listed point, in the user's variables
    depths: DepthTable = field(default_factory=DepthTable)  # of all the run's trees
    roots: SharedRoots | None = None  # in a comparison

    def through(self, transform: Transform | None) -> "RunContext":
        """That for a search of the transformed problem."""
        if transform is None:
            return self
        priorities = None if self.priorities is None else transform.inherit(self.priorities)
        return replace(self, transforms=(*self.transforms, transform), priorities=priorities)

    def new_list(self, rule: GapRule, size: int) -> SolutionList | None:
        """For a search of so many variables, if the run lists solutions. At the limit it holds one
        point more, which shows that the list is cut short."""
        wanted = self.options.solutions
        if wanted is None:
            return None

        def identity(z: Floats) -> bytes:
            x = self.postsolve(z)
            assert x is not None  # such a run is not split into components
            return self.identity(x)

        given = self.postsolve(np.zeros(size))
        most = 1 + most_solutions(size if given is None else given.size)
        ties_only = isinstance(wanted, str)
        return SolutionList(
            rule, most if ties_only else min(int(wanted), most), ties_only, identity
        )

    def with_options(self, **changes: Any) -> "RunContext":
        return replace(self, options=replace(self.options, **changes))

    def postsolve(self, x: Floats | None) -> Floats | None:
        """In the user's variables. None while another component has no point."""
        for transform in reversed(self.transforms):
            if x is None or np.isnan(x := transform.postsolve(x)).any():
                return None
        return x

    def project(self, x: Floats) -> Floats:
        for transform in self.transforms:
            x = transform.project(x)
        return x
