"""`qbb solve`."""

import argparse
import os
import sys
from contextlib import redirect_stdout

import qbb
from qbb.cli.arguments import add_shared
from qbb.cli.codes import DONE, INTERRUPTED
from qbb.formats.text import printable
from qbb.model.errors import AfterRunError, InputError
from qbb.model.options import DEFAULT_GAP, NODE_BOUNDS
from qbb.model.result import Status
from qbb.reports.result import result_json, result_text

SUMMARY = "Solve a problem file to proven optimality."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", help="a GQAP file")
    add("--bound", choices=NODE_BOUNDS, default="chr", help="the node bound (default: chr)")
    add("--time-limit", type=float, metavar="SECONDS", help="the root's time counts")
    add("--node-limit", type=int, metavar="N", help="stop after this many nodes")
    add("--gap", type=float, default=DEFAULT_GAP, help="relative gap to accept (default: 1e-6)")
    add("--abs-gap", type=float, default=0.0, metavar="GAP", help="absolute gap (default: 0)")
    add("--proof", metavar="PROOF", help="write a proof to this file, for qbb check")
    add("--json", action="store_true", help="print the result as one JSON object")
    add_shared(parser, threads="for the tree (default: all cores)")


def run(arguments: argparse.Namespace) -> int:
    problem, proof = qbb.read(arguments.file, arguments.format), arguments.proof
    if proof is not None and os.path.exists(proof) and os.path.samefile(proof, arguments.file):
        raise InputError(f"{printable(proof)}: the proof would replace the problem file")
    report = result_json if arguments.json else result_text
    try:
        result = _solve(problem, arguments)
    except AfterRunError as error:
        print(report(error.result))
        raise
    print(report(result))
    return INTERRUPTED if result.status == Status.INTERRUPTED else DONE


def _solve(problem: qbb.Problem, arguments: argparse.Namespace) -> qbb.Result:
    with redirect_stdout(sys.stderr):  # SCS prints when it is interrupted
        return qbb.solve(
            problem,
            bound=arguments.bound,
            reformulation=arguments.reformulation,
            time_limit=arguments.time_limit,
            node_limit=arguments.node_limit,
            gap=arguments.gap,
            abs_gap=arguments.abs_gap,
            threads=arguments.threads,
            seed=arguments.seed,
            verbose=arguments.verbose,
            proof=arguments.proof,
        )
