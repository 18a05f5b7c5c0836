"""What a run reports. Every value is in the user's sense: a maximum has an upper bound."""

from collections.abc import Callable
from dataclasses import InitVar, dataclass, field
from enum import StrEnum
from functools import cached_property

from qbb.model.arrays import Floats
from qbb.model.assignment import Assigning, Assignment
from qbb.model.problem import Problem


class Status(StrEnum):
    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    TIME_LIMIT = "time_limit"
    NODE_LIMIT = "node_limit"
    MEMORY_LIMIT = "memory_limit"
    INTERRUPTED = "interrupted"
    NUMERICAL_ERROR = "numerical_error"


@dataclass(frozen=True)
class Progress:
    seconds: float
    nodes: int
    open_nodes: int
    objective: float | None
    bound: float
    gap: float


@dataclass(frozen=True)
class RootBounds:
    """The bounds of the reformulated problem, before any branching. None where not computed.

    The gaps are measured from `incumbent`, the best point known at the root, and
    `gap_improvement` is the share of the continuous gap that CHR closes.
    """

    reformulation: str | None = None
    continuous: float | None = None
    chr: float | None = None
    chr_converged: bool = False
    incumbent: float | None = None
    continuous_gap: float | None = None
    chr_gap: float | None = None
    gap_improvement: float | None = None
    sdp_iterations: int = 0
    cuts: int = field(default=0, kw_only=True)
    before_cuts: float | None = field(default=None, kw_only=True)  # the continuous bound then
    linearised: int = field(default=0, kw_only=True)  # the variables that got branch and cut


@dataclass(frozen=True)
class BoundRun(RootBounds):
    """One CHR run of `qbb.bounds`. As a heuristic it has an `incumbent` and no bounds.

    `continuous_x` and `chr_x` are the two relaxed points. The second is `weights @ vertices`, with
    a vertex in each row. They are None where the run has found none.
    """

    sdp_converged: bool = True
    continuous_converged: bool = False
    iterations: int = 0
    sdp_seconds: float = 0.0
    continuous_seconds: float = 0.0
    chr_seconds: float = 0.0
    continuous_x: Floats | None = field(default=None, repr=False, compare=False, kw_only=True)
    vertices: Floats | None = field(default=None, repr=False, compare=False, kw_only=True)
    weights: Floats | None = field(default=None, repr=False, compare=False, kw_only=True)

    @property
    def chr_x(self) -> Floats | None:
        return (
            None if self.weights is None or self.vertices is None else self.weights @ self.vertices
        )


@dataclass(frozen=True, kw_only=True)
class Bounds(BoundRun):
    """The run after reformulation, with the one `before` it and what the two say together.

    `best` is the best value of all runs, at `x`. `reformulation_improvement` is the share of the
    first run's CHR gap to it that the second closes. `convex` is the problem with the objective
    that was bounded.
    """

    before: BoundRun
    best: float | None
    x: Floats | None = field(repr=False, compare=False)
    reformulation_improvement: float | None
    factor: float = 1.0
    climbed: int = 0
    seconds: float
    interrupted: bool
    convex: Problem | None = field(default=None, repr=False, compare=False)


@dataclass(frozen=True)
class Times:
    """Seconds by stage. `compile` is outside `Result.seconds` and the time limit."""

    compile: float
    reformulation: float
    root: float
    tree: float


@dataclass(frozen=True)
class Depth:
    """The nodes at one depth of the run's trees. Each ended in one of the next five ways.

    `gap_closed` is the mean, over CHR's runs, of the share of the room between a node's cheaper
    bounds and the cutoff that CHR's bound closed. It is None without a run that had an incumbent.
    """

    depth: int
    nodes: int
    infeasible: int
    pruned_continuous: int
    pruned_chr: int
    leaves: int
    branched: int
    chr_runs: int
    oracle_calls: int
    inherited_vertices: int
    gap_closed: float | None


@dataclass(frozen=True, eq=False)
class Solution:
    x: Floats = field(repr=False)
    objective: float
    _gqap: Assigning | None = field(default=None, repr=False)

    @cached_property
    def assignment(self) -> Assignment | None:
        return None if self._gqap is None else self._gqap.assignment(self.x)


@dataclass(frozen=True, eq=False)
class Result:
    """`x` and `objective` are None if no feasible point is known. `bound` is valid whatever the
    status. `chr_pruned` counts the nodes that CHR pruned and the cheaper bounds had not.

    `solutions` are the best first, and `solutions_complete` says that no other point belongs among
    them. If no list was asked for, they hold `x` alone, and it is None.
    """

    status: str
    x: Floats | None = field(repr=False)
    objective: float | None
    bound: float
    gap: float
    abs_gap: float
    nodes: int
    seconds: float
    root: RootBounds
    times: Times
    oracle_calls: int
    chr_pruned: int
    assignment: Assignment | None
    history: list[Progress] = field(repr=False)
    solutions: list[Solution] = field(default_factory=list, repr=False)
    solutions_complete: bool | None = None
    depths: list[Depth] = field(default_factory=list, repr=False)
    node_sdps: int = 0  # the nodes below the root that got an SDP of their own
    work: int = 0  # of the trees, in units of about a nanosecond that do not depend on the machine
    find_duals: InitVar[Callable[[], Floats] | None] = None

    def __post_init__(self, find_duals: Callable[[], Floats] | None) -> None:
        vars(self)["find_duals"] = find_duals  # no field, so that `asdict` gives plain values

    @cached_property
    def duals(self) -> Floats | None:
        """For each row, the objective's rate of change in its side, with the integers fixed at
        `x`. They are computed at the first use, and are None without a point or with an oracle."""
        find_duals = vars(self)["find_duals"]
        return None if find_duals is None else find_duals()
