"""The benchmarks: which arms meet on which sets, and for how long."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from benchmarks import ROOT
from benchmarks.sets import EVERYDAY_SETS, PLANT_SETS, RULE_SETS, SETS


@dataclass(frozen=True)
class Arm:
    """A solver with its options. qbb is taken from the `checkout`.

    If the earlier arm that it `races` has proved the optimum, it gets no longer than that one took.
    """

    name: str
    solver: str = "qbb"
    options: Mapping[str, Any] = field(default_factory=dict)
    threads: int = 1
    checkout: Path = ROOT
    races: str | None = None

    @property
    def is_peer(self) -> bool:
        return not self.solver.startswith("qbb")


@dataclass(frozen=True)
class Benchmark:
    """Arms that solve the same instances one after the other. A quick run gives it `quick_seconds`
    on the clock. If it `shows_controls`, those are sampled apart from the tuning instances."""

    name: str
    arms: tuple[Arm, ...]
    sets: tuple[str, ...]
    quick_seconds: float
    quick_cap: float = 3.0
    full_cap: float = 60.0
    shows_controls: bool = False


QBB = Arm("qbb")
_CPLEX = (
    Arm("CPLEX", "cplex"),
    Arm("CPLEX qtolin=0", "cplex", {"linearise": False}, races="CPLEX"),
)
_COVERED = ("cordeau", "rudy", "more-qplib", "easy")  # by other sets
_IN_OWN_BENCHMARKS = (*EVERYDAY_SETS, *RULE_SETS, "large-plants")
_LIBRARIES = tuple(name for name in SETS if name not in _COVERED + _IN_OWN_BENCHMARKS)
_PARTS = ("presolve", "heuristics", "lookahead", "strong-branching", "fixing")
_PAPER = {"reformulation": "qcr", "bound": "chr-exact", "cuts": "none", "without": _PARTS}

_IN_ORDER_OF_IMPORTANCE = (
    Benchmark("peers", (QBB, *_CPLEX, Arm("SCIP", "scip")), _LIBRARIES, 170, shows_controls=True),
    Benchmark("everyday", (QBB, *_CPLEX), tuple(EVERYDAY_SETS), 100, shows_controls=True),
    Benchmark("large", (QBB,), ("large-plants",), 55, quick_cap=20.0, full_cap=20.0),
    Benchmark("plants", (QBB,), (*PLANT_SETS, *RULE_SETS), 150, quick_cap=60.0),
    Benchmark(
        "parts",
        (
            QBB,
            *(Arm(f"no {part}", options={"without": (part,)}) for part in _PARTS),
            Arm("no cuts", options={"cuts": "none"}),
            Arm("no CHR", options={"bound": "continuous"}),
            Arm("CHR at every node", options={"bound": "chr-exact"}),
            Arm("QCR once", options={"reformulation": "qcr"}),
            Arm("the paper's method", options=_PAPER),
        ),
        ("easy",),
        85,
    ),
    Benchmark(
        "bounds",
        (
            QBB,
            Arm("continuous", options={"bound": "continuous"}),
            Arm("chr-exact", options={"bound": "chr-exact"}),
        ),
        ("gqap", "squared", "random"),
        35,
    ),
    Benchmark(
        "proofs",
        (QBB, Arm("proof", "qbb-proof")),
        ("cordeau", "qubo", "grids", "minlplib"),
        30,
    ),
    Benchmark(
        "threads",
        (QBB, Arm("two threads", threads=2)),
        ("cordeau", "maxcut", "portfolios"),
        35,
        full_cap=400.0,
    ),
    Benchmark(
        "cuts",
        (QBB, Arm("no cuts", options={"cuts": "none"})),
        ("cordeau", "maxcut", "grids"),
        20,
    ),
    Benchmark("lists", (QBB, Arm("10 best", options={"solutions": 10})), ("gqap",), 15),
    Benchmark(
        "upper",
        (QBB, Arm("no node SDPs", options={"node_sdps": "none"})),
        ("rudy", "plants"),
        0,  # no tree is split within a quick run's cap
    ),
)
BENCHMARKS = {benchmark.name: benchmark for benchmark in _IN_ORDER_OF_IMPORTANCE}


def against_checkout(checkout: Path) -> Benchmark:
    """Return the benchmark of this qbb against the one in another folder."""
    other = Arm("checkout", checkout=checkout.resolve())
    return Benchmark("checkout", (QBB, other), (*_LIBRARIES, *EVERYDAY_SETS), 300)


def alone(threads: int) -> Benchmark:
    """Return the benchmark of qbb by itself, for a close look at some instances."""
    return Benchmark("alone", (Arm("qbb", threads=threads),), _LIBRARIES, 300)
