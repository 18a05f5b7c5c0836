"""What is live in a run, as against its options, which are plain values."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qbb.model.arrays import Floats
from qbb.model.options import Options
from qbb.presolve.transform import Transform
from qbb.runtime.limits import Limits
from qbb.runtime.reporter import Listeners
from qbb.tree.checkpoint import CheckpointFile


@dataclass(frozen=True)
class RunContext:
    options: Options
    limits: Limits
    listeners: Listeners = ()
    client: Any = None  # of Dask
    checkpoint: CheckpointFile | None = None
    forecast: bool = False  # whether a search that runs out of time estimates the rest
    transforms: tuple[Transform, ...] = ()  # from the user's problem to the one that is searched

    def through(self, transform: Transform | None) -> "RunContext":
        """That for a search of the transformed problem."""
        return replace(self, transforms=(*self.transforms, transform)) if transform else self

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
