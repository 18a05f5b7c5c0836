"""The arguments that several commands share."""

import argparse

from qbb.formats import PARSERS
from qbb.model.options import REFORMULATIONS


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
