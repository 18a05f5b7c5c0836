"""`qbb compare`."""

import argparse
import os
import sys
from collections.abc import Iterator
from contextlib import redirect_stdout, suppress
from dataclasses import replace

from qbb.cli.arguments import add_format, add_search, read_problem
from qbb.cli.arms import arms_from
from qbb.cli.codes import BAD_INPUT, DONE, INTERRUPTED, NUMERICAL_TROUBLE, REJECTED, complain
from qbb.cli.outputs import named, problem_files, require_outputs
from qbb.cli.streams import pipe_closed
from qbb.files.output import write_text
from qbb.files.text import printable
from qbb.formats.priorities import read_priorities
from qbb.model.errors import InputError
from qbb.model.options import COMPARED, NODE_BOUNDS, REFORMULATIONS
from qbb.model.result import Status
from qbb.reports import comparison as reports
from qbb.reports.comparison import Comparison, Row
from qbb.reports.comparison_page import comparison_page
from qbb.runtime import signals
from qbb.study.arms import Arm

SUMMARY = "Solve files with several node bounds or other options, and compare the runs."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE", help="problem files")
    which = parser.add_mutually_exclusive_group()
    which.add_argument(
        "--bounds",
        nargs="+",
        choices=NODE_BOUNDS,
        metavar="BOUND",
        help=f"among {', '.join(NODE_BOUNDS)} (default: {' '.join(COMPARED)})",
    )
    which.add_argument(
        "--arm",
        nargs="+",
        action="append",
        metavar=("NAME", "OPTION=VALUE"),
        help="an arm with options of its own, such as bound=chr-exact or branch=module:function",
    )
    add("--seeds", nargs="+", type=int, default=[0], metavar="N", help="each renumbers variables")
    add("--csv", metavar="PATH", help="write a row to this file as each run ends")
    add("--report", metavar="PATH", help="write an HTML page with charts to this file")
    add("--json", action="store_true", help="print the runs and their summary as one JSON object")
    add_search(parser, node_sdps="none")
    add("--reformulation", choices=REFORMULATIONS, default="auto", help="(default: auto)")
    add("--priorities", metavar="PATH", help="as in qbb solve, for every file")
    add("--threads", type=int, default=1, metavar="N", help="for each tree (default: 1)")
    add("--quiet", action="store_false", dest="verbose", help="show no progress")
    add_format(parser)


def run(arguments: argparse.Namespace) -> int:
    """Check the options and read every file, then do the runs, and keep whatever gets done."""
    from qbb.runtime.loading import announcing
    from qbb.study.compare import disagreements

    arms = arms_from(arguments)
    seeds = list(dict.fromkeys(arguments.seeds))
    plans = _plans(arguments, arms, seeds)
    rows: list[Row] = []
    code = DONE
    comparison = Comparison([arm.name for arm in arms], rows, len(plans) * len(seeds) * len(arms))
    try:
        # SCS prints when it is interrupted.
        with redirect_stdout(sys.stderr), announcing(arguments.verbose):
            for file, plan in plans.items():
                try:
                    for row in plan:
                        rows.append(row)
                        _keep(arguments, comparison)
                except InputError as error:
                    complain(f"{printable(file)}: {error}")
                    code = BAD_INPUT
    except KeyboardInterrupt:
        code = INTERRUPTED
    comparison = replace(comparison, disagreements=[*map(printable, disagreements(rows))])
    with signals.calling(lambda: None):  # a terminal that closes sends SIGHUP twice
        written = not rows or _write_files(arguments, comparison)
        describe = reports.comparison_json if arguments.json else reports.comparison_text
        print(describe(comparison))
    if comparison.disagreements:
        return REJECTED
    if any(row["status"] == Status.NUMERICAL_ERROR for row in rows):
        return code or NUMERICAL_TROUBLE
    return code if written else BAD_INPUT


def _plans(
    arguments: argparse.Namespace, arms: list[Arm], seeds: list[int]
) -> dict[str, Iterator[Row]]:
    """Return each file's runs as an iterator of its own, so that a refusal stops no other file."""
    from qbb.study.compare import runs

    inputs = [file for arm in arms for file in named(priorities=arm.priorities)]
    for file in arguments.files:
        inputs += problem_files(file)
    require_outputs(inputs, named(table=arguments.csv, report=arguments.report))
    plans = {}
    for file in dict.fromkeys(arguments.files):
        problem = read_problem(file, arguments, arguments.verbose)
        own = [
            arm._replace(priorities=read_priorities(arm.priorities, problem))
            if arm.priorities is not None
            else arm
            for arm in arms
        ]
        plans[file] = runs({file: problem}, own, seeds)
    return plans


def _keep(arguments: argparse.Namespace, comparison: Comparison) -> None:
    """Show the last run, and save the table in case the process is killed. A pipe can take the
    table only once, and a failure is reported at the end."""
    if arguments.verbose:
        print(reports.progress_line(comparison), file=sys.stderr, flush=True)
    path = arguments.csv
    if path is not None and (os.path.isfile(path) or not os.path.exists(path)):
        with suppress(InputError):
            write_text(path, reports.comparison_csv(comparison))
    if pipe_closed():
        raise KeyboardInterrupt


def _write_files(arguments: argparse.Namespace, comparison: Comparison) -> bool:
    """Write the table and the report, even if one of them fails, and return whether none did."""
    written = True
    for path, form in (arguments.csv, reports.comparison_csv), (arguments.report, comparison_page):
        try:
            if path is not None:
                write_text(path, form(comparison))
        except InputError as error:
            complain(str(error))
            written = False
    return written
