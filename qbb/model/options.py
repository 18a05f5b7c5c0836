"""The settings of a run, checked once."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from qbb.model.checks import is_real, require_choice, require_flag, require_number, require_whole
from qbb.model.errors import InputError
from qbb.model.tolerances import DEFAULT_GAP

NODE_BOUNDS = ("chr", "chr-cold", "chr-exact", "continuous")
COMPARED = ("continuous", "chr", "chr-exact")  # unless a comparison is told otherwise
REFORMULATIONS = ("auto", "none", "eigenvalue", "diagonal", "qcr", "qcr-uv", "strong", "cuts")
CUTS = ("auto", "none")
NODE_SDPS = ("auto", "none")
SWITCHES = ("presolve", "heuristics", "lookahead", "strong-branching", "fixing")
PAPER_SDPS = ("diagonal", "qcr", "qcr-uv")
METHODS = ("simplicial", "frank-wolfe")
BOUNDS_TIME_LIMIT = 60.0
_MOST_SOLUTIONS, _MOST_LISTED_VALUES = 100_000, 50_000_000


def most_solutions(variables: int) -> int:
    """The longest list of solutions."""
    return min(_MOST_SOLUTIONS, _MOST_LISTED_VALUES // variables)


def _switches(given: object) -> tuple[str, ...]:
    """Return the parts that are to be left out, from one name, several or None."""
    if given is None:
        return ()
    names = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    for name in names:
        require_choice("part to do without", name, SWITCHES)
    return tuple(name for name in SWITCHES if name in names)


@dataclass(frozen=True, kw_only=True)
class _Shared:
    reformulation: str = "auto"
    time_limit: float | None = None
    threads: int | None = None
    seed: int = 0
    verbose: bool = False

    def __post_init__(self) -> None:
        require_choice("reformulation", self.reformulation, REFORMULATIONS)
        require_whole("seed", self.seed, 0)
        if self.time_limit is not None:
            require_number("time_limit", self.time_limit, infinite=True)
        if self.threads is not None:
            require_whole("threads", self.threads, 1)


@dataclass(frozen=True, kw_only=True)
class Options(_Shared):
    """Those of `qbb.solve` that are plain values. What is live is in a `RunContext`."""

    bound: str = "chr"
    cuts: str = "auto"
    node_sdps: str = "auto"
    node_limit: int | None = None
    gap: float = DEFAULT_GAP
    abs_gap: float = 0.0
    proof: str | None = None
    checkpoint: str | None = None
    memory_limit: float | None = None  # bytes
    solutions: int | str | None = None
    up_to_symmetry: bool = False
    differ: int | None = None
    without: tuple[str, ...] = ()  # of the SWITCHES, in their order

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("bound", self.bound, NODE_BOUNDS)
        require_choice("cuts", self.cuts, CUTS)
        require_choice("node_sdps", self.node_sdps, NODE_SDPS)
        if self.cuts == "none" and self.reformulation == "cuts":
            raise InputError("reformulation 'cuts' cannot be used with cuts 'none'")
        object.__setattr__(self, "without", _switches(self.without))
        require_number("gap", self.gap)
        require_number("abs_gap", self.abs_gap)
        if self.node_limit is not None and self.node_limit != math.inf:
            require_whole("node_limit", self.node_limit, 0)
        require_flag("up_to_symmetry", self.up_to_symmetry)
        if self.differ is not None:
            require_whole("differ", self.differ, 1)
            object.__setattr__(self, "differ", int(self.differ))
            if self.up_to_symmetry:
                raise InputError("differ cannot be used with up_to_symmetry")
        if self.solutions is None:
            if self.up_to_symmetry or self.differ:
                name = "differ" if self.differ else "up_to_symmetry"
                raise InputError(f"{name} is for a list of solutions; give solutions too")
        elif not isinstance(self.solutions, str):
            require_whole("solutions, unless it is 'optimal',", self.solutions, 1)
            object.__setattr__(self, "solutions", int(self.solutions))
        elif self.solutions != "optimal":
            raise InputError(f"solutions must be a number or 'optimal', not {self.solutions!r}")

    def uses(self, part: str) -> bool:
        """Return whether this one of the `SWITCHES` is on."""
        assert part in SWITCHES
        return part not in self.without

    @property
    def listing(self) -> bool:
        return self.solutions is not None

    @property
    def proving(self) -> bool:
        return self.proof is not None


@dataclass(frozen=True, kw_only=True)
class BoundOptions(_Shared):
    """Those of `qbb.bounds`."""

    method: str = "simplicial"
    max_vertices: int | None = None
    pool: bool = True
    warm_start: bool = False
    factor: float | str = 1.0
    climb: int = 0
    heuristic: bool = False
    iteration_limit: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("method", self.method, METHODS)
        for name in ("pool", "warm_start", "heuristic"):
            require_flag(name, getattr(self, name))
        require_whole("climb", self.climb, 0)
        if self.max_vertices is not None:
            require_whole("max_vertices", self.max_vertices, 1)
        if self.iteration_limit is not None:
            require_whole("iteration_limit", self.iteration_limit, 0)
        factor = self.factor
        if not (
            factor == "best" if isinstance(factor, str) else is_real(factor) and 0 <= factor <= 1
        ):
            raise InputError(f"factor must be a number from 0 to 1, or 'best', not {factor!r}")
        self._require_agreement()

    def _require_agreement(self) -> None:
        """An option that the others would override is refused, so that no comparison is void."""
        if self.method == "frank-wolfe" and self.max_vertices is not None:
            raise InputError("max_vertices is for method 'simplicial'; Frank-Wolfe keeps none")
        if self.heuristic and self.reformulation not in ("auto", "none"):
            raise InputError("heuristic works on the objective as it is, with no reformulation")
        if self.heuristic and (self.method != "simplicial" or self.max_vertices is not None):
            raise InputError("heuristic takes neither method nor max_vertices")
        if self.climb and self.reformulation not in PAPER_SDPS:
            raise InputError(f"climb needs one of the reformulations {', '.join(PAPER_SDPS)}")
        if (self.heuristic or self.reformulation == "none") and (
            self.factor != 1 or self.warm_start
        ):
            raise InputError("factor and warm_start need a reformulation")
