"""The `qbb` command: parses the arguments, runs a command, and turns failures into exit codes."""

import argparse
import gc
import os
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

import qbb
from qbb.cli import bounds, check, convexify, generate, solve
from qbb.cli.codes import BAD_INPUT, INTERRUPTED, PIPE_CLOSED, complain
from qbb.model.errors import InputError

_COMMANDS = {
    "solve": solve,
    "check": check,
    "bounds": bounds,
    "convexify": convexify,
    "generate": generate,
}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today would break when a later option shares its start.
        super().__init__(allow_abbrev=False, **settings)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see '{self.prog} --help')")


def main(arguments: Sequence[str] | None = None) -> int:
    parser = _Parser(prog="qbb", description="An exact solver for integer quadratic programs.")
    parser.add_argument("--version", action="version", version=f"qbb {qbb.__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, command in _COMMANDS.items():
        subparser = commands.add_parser(name, help=command.SUMMARY, description=command.SUMMARY)
        command.add_arguments(subparser)
        subparser.set_defaults(run=command.run)
    try:
        chosen = parser.parse_args(arguments)
        code: int = chosen.run(chosen)
        sys.stdout.flush()
    except InputError as error:
        complain(str(error))
        return BAD_INPUT
    except MemoryError:
        complain("the machine has too little memory for this problem")
        return BAD_INPUT
    except KeyboardInterrupt:
        print("qbb: interrupted", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Python flushes at exit
        return PIPE_CLOSED
    return code


def console() -> int:
    """`main` for a process of its own. Collecting garbage among Numba's many objects, while they
    load and again at exit, would take a third of a small solve's time."""
    gc.set_threshold(500_000)
    code = main()
    gc.freeze()
    return code
