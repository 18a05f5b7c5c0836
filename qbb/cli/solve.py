"""`qbb solve`."""

import argparse
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from dataclasses import asdict, fields, replace

import qbb
from qbb.cli.arguments import add_problem, add_search, add_shared, read_problem
from qbb.cli.codes import DONE, INTERRUPTED
from qbb.cli.outputs import File, named, problem_files, require_outputs
from qbb.cli.streams import pipe_closed
from qbb.files.book_writing import names_a_folder, table_path
from qbb.files.output import write_text
from qbb.files.text import printable
from qbb.formats.answers import answer_table_names
from qbb.formats.priorities import read_priorities
from qbb.formats.solutions import (
    require_own_tables,
    require_solution_name,
    stale_tables,
    write_solution,
)
from qbb.formats.starts import read_solution
from qbb.model.arrays import Floats
from qbb.model.checks import require_whole, size_in_bytes
from qbb.model.errors import AfterRunError, InputError, NumericalError, OutputError
from qbb.model.options import NODE_BOUNDS, Options
from qbb.model.result import Status
from qbb.plant.layouts import Change, change_from
from qbb.reports.forecast import estimate_json, estimate_text
from qbb.reports.page import result_page
from qbb.reports.result import result_json, result_text
from qbb.runtime import signals
from qbb.tree.connect import connected

SUMMARY = "Solve a problem file to proven optimality."
SAMPLE_SECONDS = 4.0
_NOT_WITH_ESTIMATE = (
    "proof",
    "checkpoint",
    "solution",
    "report",
    "scheduler",
    "workers",
    "node_limit",
    "solutions",
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add_problem(parser)
    add("--bound", choices=NODE_BOUNDS, default="chr", help="the node bound (default: chr)")
    add_search(parser, node_sdps="auto")
    add("--x0", metavar="PATH", help="start from this solution, or from this layout of a plant")
    add("--solution", metavar="PATH", help="write it as .sol, .json, .csv, .xlsx, or to a folder/")
    add(
        "--solutions",
        type=_count,
        metavar="N",
        help="list the N best, or with 'optimal' all optima",
    )
    add(
        "--up-to-symmetry", action="store_true", help="list no layout again with like sites swapped"
    )
    add(
        "--differ",
        type=int,
        metavar="N",
        help="list only solutions that differ in N facilities, or else in N integer variables",
    )
    add(
        "--priorities", metavar="PATH", help="names with numbers; the highest are branched on first"
    )
    add("--depths", action="store_true", help="print the counts of nodes by depth")
    add("--report", metavar="PATH", help="write an HTML page on the run to this file")
    add("--proof", metavar="PROOF", help="write a proof to this file, for qbb check")
    add("--checkpoint", metavar="PATH", help="save the search to this file, or resume from it")
    add("--memory-limit", metavar="SIZE", help="such as 2GB (default: half the machine's memory)")
    cluster = parser.add_mutually_exclusive_group()
    cluster.add_argument("--scheduler", metavar="ADDRESS", help="search on this Dask cluster")
    cluster.add_argument("--workers", type=int, metavar="N", help="start a local Dask cluster")
    add("--estimate", action="store_true", help="predict the nodes and the time, in a few seconds")
    add("--json", action="store_true", help="print the result as one JSON object")
    add_shared(parser, threads="for the tree (default: all cores)")


def _count(text: str) -> int | str:
    """Parse the value of --solutions."""
    if text == "optimal":
        return text
    if text.isdecimal() and len(text) < 19 and int(text) > 0:
        return int(text)
    looks_like_a_file = "." in text.strip("0123456789")
    hint = "; --solution names a file" if looks_like_a_file else ""
    raise argparse.ArgumentTypeError(f"give a number from 1, or 'optimal', not {text!r}{hint}")


def run(arguments: argparse.Namespace) -> int:
    """Check everything that can be refused, solve, print the result, and then write the files."""
    options = _checked_options(arguments)
    problem = read_problem(arguments.file, arguments, arguments.verbose)
    x0 = None if arguments.x0 is None else read_solution(arguments.x0, problem)
    order = None if arguments.priorities is None else read_priorities(arguments.priorities, problem)
    _require_outputs(arguments, problem)
    if arguments.estimate:
        with _naming_the_source(arguments):
            return _estimate(problem, options, x0, order, arguments.json)
    failures: list[Exception] = []
    try:
        with (
            redirect_stdout(sys.stderr),  # SCS prints when it is interrupted
            connected(arguments.scheduler, arguments.workers) as client,
            _naming_the_source(arguments),
        ):
            result = qbb.solve(
                problem,
                x0=x0,
                priorities=order,
                client=client,
                callback=lambda _: pipe_closed(),
                **asdict(options),
            )
    except AfterRunError as error:
        result = error.result
        failures.append(error)
    change = change_from(problem, x0, result.x)
    try:
        if arguments.json:
            print(result_json(result, problem, change), flush=True)
        else:
            depths = arguments.depths or arguments.bound == "chr-exact"
            print(result_text(result, problem, change, depths), flush=True)
    finally:
        with signals.calling(lambda: None):  # a terminal that closes sends SIGHUP twice
            failures += _write_files(arguments, problem, result, change)
    if result.status == Status.INFEASIBLE and arguments.verbose:
        print("qbb: to see why there is no solution, run qbb explain on the file", file=sys.stderr)
    if failures:
        kind = NumericalError if result.status == Status.NUMERICAL_ERROR else OutputError
        raise kind("; ".join(map(str, failures)))
    return INTERRUPTED if result.status == Status.INTERRUPTED else DONE


def _checked_options(arguments: argparse.Namespace) -> Options:
    """Return the solve's options, after checking every argument that needs no file to be read."""
    values = {field.name: getattr(arguments, field.name) for field in fields(Options)}
    if arguments.memory_limit is not None:
        values["memory_limit"] = size_in_bytes("--memory-limit", arguments.memory_limit)
    if arguments.workers is not None:
        require_whole("--workers", arguments.workers, 1)
    options = Options(**values)
    if arguments.estimate:
        given = [name for name in _NOT_WITH_ESTIMATE if getattr(arguments, name) is not None]
        if given:
            raise InputError(f"--estimate cannot be used with --{given[0].replace('_', '-')}")
    if arguments.solution is not None:
        require_solution_name(arguments.solution)
    return options


@contextmanager
def _naming_the_source(arguments: argparse.Namespace) -> Iterator[None]:
    """Put the name of the file at fault before a refusal by the solver, which knows no files."""
    try:
        yield
    except InputError as error:
        if isinstance(error, OutputError) or error.source == "checkpoint":
            raise  # these name their own file
        path = getattr(arguments, error.source or "file")
        raise InputError(f"{printable(path)}: {error}") from None


def _require_outputs(arguments: argparse.Namespace, problem: qbb.Problem) -> None:
    """Check the outputs, among them each table that a solution's folder will get or lose."""
    inputs = problem_files(arguments.file) + named(priorities=arguments.priorities)
    outputs = named(proof=arguments.proof, checkpoint=arguments.checkpoint, report=arguments.report)
    solution = arguments.solution
    if solution is None or not names_a_folder(solution):
        require_outputs(inputs, outputs + named(solution=solution), arguments.x0)
        return
    names = answer_table_names(problem, arguments.x0 is not None, arguments.solutions is not None)
    outputs.append(File("solution", solution, is_folder=True))
    for name in names + stale_tables(solution, names):
        outputs.append(File("solution", table_path(solution, name)))
    require_outputs(inputs, outputs, arguments.x0)
    require_own_tables(solution, names)


def _estimate(
    problem: qbb.Problem, options: Options, x0: Floats | None, order: Floats | None, as_json: bool
) -> int:
    from qbb.solver.solve import run as solve

    seconds = SAMPLE_SECONDS if options.time_limit is None else options.time_limit
    with redirect_stdout(sys.stderr):
        result, outcome = solve(
            problem, replace(options, time_limit=seconds), x0, forecast=True, priorities=order
        )
    describe = estimate_json if as_json else estimate_text
    print(describe(result, outcome.forecast))
    return INTERRUPTED if result.status == Status.INTERRUPTED else DONE


def _write_files(
    arguments: argparse.Namespace, problem: qbb.Problem, result: qbb.Result, change: Change | None
) -> list[InputError]:
    """Write the solution and the report, even if one of them fails, and return the failures."""
    failures = []
    if arguments.solution is not None and result.x is None:
        path = printable(arguments.solution)
        print(f"qbb: no point is known, so {path} is not written", file=sys.stderr)
    elif arguments.solution is not None:
        try:
            write_solution(arguments.solution, problem, result, change)
        except InputError as error:
            failures.append(error)
    if arguments.report is not None:
        try:
            write_text(arguments.report, result_page(arguments.file, problem, result, change))
        except InputError as error:
            failures.append(error)
    return failures
