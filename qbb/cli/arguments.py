"""The arguments that several commands share."""

import argparse
import sys

from qbb.formats import PARSERS, read_as
from qbb.formats.output import require_writable, same_file
from qbb.formats.text import printable
from qbb.model.errors import InputError
from qbb.model.options import REFORMULATIONS
from qbb.model.problem import Problem


def add_problem(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help=f"a problem: {', '.join(PARSERS)}")


def read_problem(path: str, format: str | None, verbose: bool) -> Problem:
    """A QUBO's file and a graph's look alike, so it says which it took the file for."""
    problem, used = read_as(path, format)
    if verbose and format is None and used in ("qubo", "maxcut"):
        what = "a QUBO to minimise" if used == "qubo" else "a Max-Cut graph"
        print(f"read {printable(path)} as {what}; --format changes that", file=sys.stderr)
    return problem


def require_outputs(source: str, outputs: dict[str, str | None]) -> None:
    """Each can be written, and replaces neither the problem file nor another."""
    taken = {"problem file": source}
    for name, path in outputs.items():
        if path is not None:
            require_writable(path)
            for other in (other for other, place in taken.items() if same_file(path, place)):
                raise InputError(f"{printable(path)}: the {name} would replace the {other}")
            taken[name] = path


def add_format(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--format", choices=PARSERS, help="the file's format, if qbb cannot tell")


def add_shared(parser: argparse.ArgumentParser, threads: str) -> None:
    """`threads` is the help for that argument."""
    add = parser.add_argument
    add_format(parser)
    add("--reformulation", choices=REFORMULATIONS, default="auto", help="(default: auto)")
    add("--threads", type=int, metavar="N", help=threads)
    add("--seed", type=int, default=0, metavar="N", help="for the heuristics (default: 0)")
    add("--verbose", action="store_true", default=True, help="show progress (the default)")
    add("--quiet", action="store_false", dest="verbose", help="show no progress")
