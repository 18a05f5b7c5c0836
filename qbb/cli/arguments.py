"""The arguments that several commands share."""

import argparse
import sys

from qbb.files.text import printable
from qbb.formats import FORMATS, read_as
from qbb.model.options import CUTS, NODE_SDPS, REFORMULATIONS, SWITCHES
from qbb.model.problem import Problem
from qbb.model.tolerances import DEFAULT_GAP

_LOOK_ALIKE = {
    "qubo": "a QUBO",
    "matrix": "the Q of x'Qx",
    "ising": "an Ising model",
    "maxcut": "a Max-Cut graph",
}


def add_problem(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help=f"a problem: {', '.join(FORMATS)}")


def read_problem(path: str, arguments: argparse.Namespace, verbose: bool) -> Problem:
    """Read the file as the arguments of `add_format` say.

    The files of a QUBO, an Ising model and a graph look alike, so it says which it took one for.
    """
    problem, used = read_as(path, arguments.format, arguments.maximize)
    if verbose and arguments.format is None and used in _LOOK_ALIKE:
        what = _LOOK_ALIKE[used]
        if not problem.maximize:
            what += " to minimise"
        elif used != "maxcut":
            what += " to maximise"
        print(f"read {printable(path)} as {what}; --format changes that", file=sys.stderr)
    return problem


def add_format(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--format", choices=FORMATS, help="the file's format, if qbb cannot tell")
    senses = parser.add_mutually_exclusive_group()
    for flag, maximize in (("--maximize", True), ("--minimize", False)):
        senses.add_argument(
            flag,
            action="store_const",
            const=maximize,
            dest="maximize",
            help="for a file that states no sense",
        )


def comma_list(text: str) -> list[str]:
    return [word.strip() for word in text.split(",") if word.strip()]


def add_search(parser: argparse.ArgumentParser, node_sdps: str) -> None:
    """Add the parts, limits and gaps of one solve. `node_sdps` is the default of that option."""
    add = parser.add_argument
    add("--cuts", choices=CUTS, default="auto", help="cutting planes (default: auto)")
    add(
        "--node-sdps",
        choices=NODE_SDPS,
        default=node_sdps,
        help=f"SDPs below the root, in a long tree (default: {node_sdps})",
    )
    add(
        "--without",
        type=comma_list,
        action="extend",
        default=[],
        metavar="PARTS",
        help=f"switch off these, with commas between: {', '.join(SWITCHES)}",
    )
    add("--time-limit", type=float, metavar="SECONDS", help="the root's time counts")
    add("--node-limit", type=int, metavar="N", help="stop after this many nodes")
    add("--gap", type=float, default=DEFAULT_GAP, help="relative gap to accept (default: 1e-6)")
    add("--abs-gap", type=float, default=0.0, metavar="GAP", help="absolute gap (default: 0)")


def add_shared(parser: argparse.ArgumentParser, threads: str) -> None:
    """Add the arguments that a solve shares with `qbb bounds`. `threads` is the help for that."""
    add = parser.add_argument
    add_format(parser)
    add("--reformulation", choices=REFORMULATIONS, default="auto", help="(default: auto)")
    add("--threads", type=int, metavar="N", help=threads)
    add("--seed", type=int, default=0, metavar="N", help="for the heuristics (default: 0)")
    add("--verbose", action="store_true", default=True, help="show progress (the default)")
    add("--quiet", action="store_false", dest="verbose", help="show no progress")
