"""`qbb generate`."""

import argparse

from qbb.cli.codes import DONE
from qbb.formats.detect import extension_of
from qbb.formats.gqap import format_gqap
from qbb.formats.output import write_text
from qbb.formats.writers import WRITTEN, lp_lines, write_problem
from qbb.model.checks import require_whole
from qbb.model.errors import InputError
from qbb.model.gqap import FAMILIES, Gqap, family_member, random_gqap
from qbb.model.problem import MAX_DENSE, require_size

SUMMARY = "Write a random, feasible instance of a benchmark family."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--family", choices=FAMILIES, default="original", help="the objective (default: original)")
    add("--facilities", type=int, default=16, metavar="N", help="(default: 16)")
    add("--sites", type=int, default=6, metavar="M", help="(default: 6)")
    add("--tightness", type=float, default=0.8, help="weight over capacity (default: 0.8)")
    add("--seed", type=int, default=0, metavar="N", help="(default: 0)")
    add("-o", "--output", metavar="FILE", help="its name may end in .lp or .mps")


def run(arguments: argparse.Namespace) -> int:
    require_whole("--facilities", arguments.facilities, 1)
    require_whole("--sites", arguments.sites, 1)
    require_size(arguments.facilities * arguments.sites, MAX_DENSE)
    if not 0.01 <= arguments.tightness <= 1.0:
        raise InputError(f"--tightness must be from 0.01 to 1, not {arguments.tightness:g}")
    if not 0 <= arguments.seed < 2**32:
        raise InputError(f"--seed must be from 0 to {2**32 - 1}, not {arguments.seed}")
    data = random_gqap(arguments.facilities, arguments.sites, arguments.tightness, arguments.seed)
    path = arguments.output
    if arguments.family != "original" or (path is not None and extension_of(path) in WRITTEN):
        problem = family_member(Gqap(data), arguments.family, arguments.seed)
        if path is None:
            print(*lp_lines(problem), sep="\n")
        else:
            write_problem(path, problem)
    elif path is None:
        print(format_gqap(data), end="")
    else:
        write_text(path, format_gqap(data))
    return DONE
