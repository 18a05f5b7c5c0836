"""The public functions. They check their arguments before the solver, and Numba, are imported."""

import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from typing import Any

from qbb.conversion import convert, library_of
from qbb.formats import read
from qbb.model.checks import file_name, size_in_bytes
from qbb.model.errors import InputError
from qbb.model.node import BoundFunction, BranchFunction, own_functions
from qbb.model.options import BOUNDS_TIME_LIMIT, BoundOptions, Options
from qbb.model.problem import Problem
from qbb.model.result import Bounds, Progress, Result
from qbb.model.tolerances import DEFAULT_GAP
from qbb.model.verdict import Verdict


def solve(
    problem: Problem,
    *,
    bound: str | BoundFunction = "chr",
    branch: BranchFunction | None = None,
    without: str | Iterable[str] = (),
    reformulation: str = "auto",
    cuts: str = "auto",
    node_sdps: str = "auto",
    time_limit: float | None = None,
    node_limit: int | None = None,
    gap: float = DEFAULT_GAP,
    abs_gap: float = 0.0,
    threads: int | None = None,
    seed: int = 0,
    x0: Any = None,
    verbose: bool = False,
    callback: Callable[[Progress], object] | None = None,
    proof: str | os.PathLike[str] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    memory_limit: float | str | None = None,
    client: Any = None,
    solutions: int | str | None = None,
    up_to_symmetry: bool = False,
    differ: int | None = None,
    priorities: Any = None,
    **unknown: object,
) -> Result:
    """Solve to optimality, or until a limit or Ctrl-C. The result's bound is valid either way.

    bound          the node bound: "chr", "chr-cold" (no vertices inherited), "chr-exact" (CHR at
                   every node, whatever it costs), "continuous", or your own function of a `Node`,
                   which returns a bound or None
    branch         your own function of a `Node`, which returns a variable's index or None
    without        the parts to switch off, among "presolve", "heuristics", "lookahead",
                   "strong-branching" and "fixing"
    reformulation  "auto", "none", "eigenvalue", "diagonal", "qcr", "qcr-uv", "strong" or "cuts"
    cuts           "auto" uses cutting planes where they pay, and "none" never does
    node_sdps      "auto" gives the upper nodes of a long tree their own SDPs, and "none" never does
    time_limit     seconds, the root's included
    node_limit     nodes to bound at most
    gap, abs_gap   the relative and the absolute distance from the bound that counts as optimal;
                   with integral costs, a `gap` of 1e-6 or less gives the exact optimum
    threads        for the tree; all cores by default. One thread with one seed repeats exactly
    seed           for the local search
    x0             a starting point; an infeasible one serves as a hint
    verbose        print a progress table on standard error
    callback       gets each progress report, and stops the run by returning true
    proof          a file to write a proof of the result to, which `check` verifies
    checkpoint     a file to save the search to as it goes. If it is there, the run resumes
    memory_limit   for the process, in bytes or as "2GB"; half the machine's memory by default
    client         a `dask.distributed.Client`, whose workers search the tree
    solutions      list so many of the best points, or with "optimal" all optimal ones
    up_to_symmetry list only one of the layouts that an exchange of identical sites joins
    differ         list each time the best point that differs from all before it in so many
                   facilities, or for a problem that is no plant in so many integer variables
    priorities     a number for each variable; the highest are branched on first
    """
    _require_known(problem, unknown, solve)
    named_bound, own_bound, branch = own_functions(bound, branch)
    options = Options(
        bound=named_bound,
        without=without,  # type: ignore[arg-type]  # it is made a tuple there
        reformulation=reformulation,
        cuts=cuts,
        node_sdps=node_sdps,
        time_limit=time_limit,
        node_limit=node_limit,
        gap=gap,
        abs_gap=abs_gap,
        threads=threads,
        seed=seed,
        verbose=verbose,
        proof=None if proof is None else file_name("proof", proof),
        checkpoint=None if checkpoint is None else file_name("checkpoint", checkpoint),
        memory_limit=None if memory_limit is None else size_in_bytes("memory_limit", memory_limit),
        solutions=solutions,
        up_to_symmetry=up_to_symmetry,
        differ=differ,
    )
    if client is not None and not hasattr(client, "nthreads"):
        raise InputError(f"client must be a dask.distributed.Client, not {client!r}")
    if callback is not None and not callable(callback):
        raise InputError(f"callback must be a function, not {callback!r}")
    from qbb.solver.solve import run

    return run(
        problem,
        options,
        x0,
        callback=callback,
        client=client,
        priorities=priorities,
        bound=own_bound,
        branch=branch,
    )[0]


def check(problem: Any, proof: str | os.PathLike[str]) -> Verdict:
    """Verify a proof against a problem, its file, or a model that `convert` takes.

    The verdict is false if the proof is rejected. A file that is not a readable proof raises
    `InputError`.
    """
    path = file_name("proof", proof)
    if library_of(problem) is not None:
        problem = convert(problem)
    elif not isinstance(problem, Problem):
        problem = read(file_name("problem, unless it is a qbb.Problem,", problem))
    from qbb.checker.verify import verify

    return verify(problem, path)


def bounds(
    problem: Problem,
    *,
    reformulation: str = "auto",
    method: str = "simplicial",
    max_vertices: int | None = None,
    pool: bool = True,
    warm_start: bool = False,
    factor: float | str = 1.0,
    climb: int = 0,
    heuristic: bool = False,
    time_limit: float | None = BOUNDS_TIME_LIMIT,
    iteration_limit: int | None = None,
    threads: int | None = None,
    seed: int = 0,
    verbose: bool = False,
    **unknown: object,
) -> Bounds:
    """The continuous and the CHR bound at the root, after reformulation and `before` it.

    A bound that a limit or Ctrl-C cut short is still valid, and is marked as not converged.

    reformulation    as in `solve`; "auto" is "strong"
    method           "simplicial" or "frank-wolfe"
    max_vertices     the cap of restricted simplicial decomposition
    pool             try every point that the oracle meets as an incumbent, not only its optimum
    warm_start       start the second run from the vertices that the first ended with
    factor           scale the multipliers by this, from 0 to 1, or by the "best" factor for CHR
    climb            the steps to climb in the multipliers; each solves an SDP
    heuristic        run CHR on the objective as it is, for its points alone
    time_limit       seconds for everything, or None
    iteration_limit  oracle calls in each CHR run
    verbose          say on standard error if qbb has to compile
    """
    _require_known(problem, unknown, bounds)
    options = BoundOptions(
        reformulation=reformulation,
        method=method,
        max_vertices=max_vertices,
        pool=pool,
        warm_start=warm_start,
        factor=factor,
        climb=climb,
        heuristic=heuristic,
        time_limit=time_limit,
        iteration_limit=iteration_limit,
        threads=threads,
        seed=seed,
        verbose=verbose,
    )
    from qbb.study.route import run

    return run(problem, options)


def compare(
    problems: Any,
    bounds: Any = None,
    seeds: Any = (0,),
    *,
    arms: Mapping[str, Mapping[str, Any]] | None = None,
    **options: Any,
) -> list[dict[str, Any]]:
    """Solve each problem with each arm. Arms that allow it start from the same root.

    problems  problems or files, or a dict of those by name
    bounds    the node bounds, if each is an arm; "continuous", "chr" and "chr-exact" by default
    seeds     each renumbers the variables, except that 0 leaves them as they are
    arms      in place of `bounds`: the options of each arm, by its name
    options   those of every arm that has none of its own: `bound`, `branch`, `without`,
              `reformulation`, `cuts`, `priorities`, `time_limit`, `node_limit`, `gap` and `abs_gap`
              as in `solve`, `threads`, which is 1 by default, and `node_sdps`, which is "none"

    Returns a dict for each run, and after Ctrl-C for each that has ended. An exception on the way
    has those as its `rows`. Warns if two runs contradict each other.
    """
    from qbb.study.arms import arms_of
    from qbb.study.compare import disagreements, runs

    rows: list[dict[str, Any]] = []
    planned = runs(problems, arms_of(bounds, arms, options), seeds)
    try:
        with suppress(KeyboardInterrupt):
            rows.extend(planned)
    except Exception as error:
        with suppress(AttributeError):  # its class may allow no such attribute
            error.rows = rows  # type: ignore[attr-defined]
        raise
    for sentence in disagreements(rows):
        warnings.warn(f"the runs disagree on {sentence}", RuntimeWarning, stacklevel=2)
    return rows


def _require_known(problem: object, unknown: dict[str, object], function: Any) -> None:
    if not isinstance(problem, Problem):
        raise InputError(f"problem must be a qbb.Problem, not {type(problem).__name__}")
    if unknown:
        name = next(iter(unknown))
        known = ", ".join(function.__kwdefaults__)
        raise InputError(f"unknown option {name!r}; the options are: {known}")
