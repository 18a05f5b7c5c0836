"""`qbb explain`."""

import argparse
import sys
from contextlib import redirect_stdout
from dataclasses import asdict

import qbb
from qbb.cli.arguments import add_format, add_problem, read_problem
from qbb.cli.codes import DONE, INTERRUPTED, NUMERICAL_TROUBLE
from qbb.conflicts.explanation import EXPLAIN_TIME_LIMIT
from qbb.model.checks import require_number
from qbb.model.result import Status
from qbb.reports.json import to_json

SUMMARY = "Say why a problem has no feasible point: which rows and bounds conflict."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add_problem(parser)
    add(
        "--time-limit",
        type=float,
        default=EXPLAIN_TIME_LIMIT,
        metavar="SECONDS",
        help=f"or inf (default: {EXPLAIN_TIME_LIMIT:g})",
    )
    add("--json", action="store_true", help="print the explanation as one JSON object")
    add("--quiet", action="store_false", dest="verbose", help="show no progress")
    add_format(parser)


def run(arguments: argparse.Namespace) -> int:
    require_number("time_limit", arguments.time_limit, infinite=True)
    problem = read_problem(arguments.file, arguments, arguments.verbose)
    with redirect_stdout(sys.stderr):  # SCS prints when it is interrupted
        why = qbb.explain(problem, time_limit=arguments.time_limit, verbose=arguments.verbose)
    print(to_json(asdict(why)) if arguments.json else why.statement)
    if why.interrupted:
        return INTERRUPTED
    return NUMERICAL_TROUBLE if why.status == Status.NUMERICAL_ERROR else DONE
