"""`qbb generate`."""

import argparse

from qbb.cli.codes import DONE
from qbb.formats.gqap import format_gqap
from qbb.formats.output import write_text
from qbb.model.checks import require_whole
from qbb.model.errors import InputError
from qbb.model.gqap import random_gqap
from qbb.model.problem import MAX_DENSE, require_size

SUMMARY = "Write a random, feasible GQAP file."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--facilities", type=int, default=16, metavar="N", help="(default: 16)")
    add("--sites", type=int, default=6, metavar="M", help="(default: 6)")
    add("--tightness", type=float, default=0.8, help="weight over capacity (default: 0.8)")
    add("--seed", type=int, default=0, metavar="N", help="(default: 0)")
    add("-o", "--output", metavar="FILE", help="(default: standard output)")


def run(arguments: argparse.Namespace) -> int:
    require_whole("--facilities", arguments.facilities, 1)
    require_whole("--sites", arguments.sites, 1)
    require_size(arguments.facilities * arguments.sites, MAX_DENSE)
    if not 0.01 <= arguments.tightness <= 1.0:
        raise InputError(f"--tightness must be from 0.01 to 1, not {arguments.tightness:g}")
    if not 0 <= arguments.seed < 2**32:
        raise InputError(f"--seed must be from 0 to {2**32 - 1}, not {arguments.seed}")
    data = random_gqap(arguments.facilities, arguments.sites, arguments.tightness, arguments.seed)
    if arguments.output is None:
        print(format_gqap(data), end="")
    else:
        write_text(arguments.output, format_gqap(data))
    return DONE
