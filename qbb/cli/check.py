"""`qbb check`."""

import argparse

import qbb
from qbb.cli.arguments import add_format, add_problem, read_problem
from qbb.cli.codes import DONE, REJECTED
from qbb.reports.verdict import verdict_json

SUMMARY = "Check a proof against a problem file, and print what it proves."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_problem(parser)
    parser.add_argument("proof", metavar="PROOF", help="as written by qbb solve --proof")
    parser.add_argument("--json", action="store_true", help="print the verdict as one JSON object")
    add_format(parser)


def run(arguments: argparse.Namespace) -> int:
    verdict = qbb.check(read_problem(arguments.file, arguments, verbose=False), arguments.proof)
    print(verdict_json(verdict) if arguments.json else f"{verdict.status}: {verdict.statement}")
    return DONE if verdict else REJECTED
