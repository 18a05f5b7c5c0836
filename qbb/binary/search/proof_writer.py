"""Writing the proof of a finished run."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from fractions import Fraction

import numpy as np

from qbb.binary.bounds.certificate import CertifiedBound
from qbb.binary.form.standard import common_unit
from qbb.binary.log.linking import frames
from qbb.binary.log.steps import END
from qbb.model.arrays import Ints
from qbb.model.problem import Problem, objective_terms
from qbb.model.result import Status
from qbb.model.tolerances import EPSILON
from qbb.presolve.reduce import Reduction
from qbb.presolve.state import HARMLESS
from qbb.proof.envelope import claim_line, line
from qbb.runtime.outcome import Outcome


def blocks(
    problem: Problem,
    relaxed: Problem,
    outcome: Outcome,
    reduced: Reduction | None,
    more: Mapping[str, object],
    write_part: Callable[..., Iterable[bytes]] | None = None,
) -> Iterator[bytes]:
    """All that follows the first line, with `more` in the header. The search was of `relaxed`,
    which is the problem with any cap applied."""
    origins = [(np.arange(problem.c.size), np.arange(problem.lower.size))]
    steps, parts = [], _parts(outcome, reduced)
    if reduced is not None:
        assert reduced.trace is not None
        origins, steps = reduced.trace.parts, reduced.trace.steps
    point = {"ones": None if outcome.x is None else np.flatnonzero(outcome.x).tolist()}
    bound = None if outcome.status == Status.INFEASIBLE else claim(relaxed, outcome, reduced)
    yield claim_line(
        problem, point, outcome.last.objective, bound, presolve=steps, parts=len(parts), **more
    )
    for certified, (variables, rows) in zip(parts, origins, strict=True):
        yield from (write_part or part_blocks)(certified, variables, rows)


def has_cuts(outcome: Outcome) -> bool:
    given = [one.certificate.stored_duals for one in outcome.certified if one.certificate]
    return any(one.cliques.weight.size or any(cut[3:] for cut in one.slacks) for one in given)


def _parts(outcome: Outcome, reduced: Reduction | None) -> list[CertifiedBound]:
    """Where presolve fixed everything, the search had a stand-in that is no part."""
    return outcome.certified[: len(reduced.trace.parts) if reduced and reduced.trace else 1]


def claim(problem: Problem, outcome: Outcome, reduced: Reduction | None) -> float:
    """The parts' bounds added up, less what presolve and the units may lose to rounding."""
    sense, n = -1.0 if problem.maximize else 1.0, problem.c.size
    terms = (sense * objective_terms(problem, reduced.base if reduced else np.zeros(n))).tolist()
    for part in (parts := _parts(outcome, reduced)):
        unit = Fraction(part.form.unit)
        bound = math.ceil(Fraction(part.bound) / unit) * unit if unit else Fraction(part.bound)
        bound *= Fraction(abs(part.form.scale))
        terms += [float(bound), float(bound - Fraction(float(bound)))]
    if reduced or parts[0].form.unit:
        sizes = np.abs(np.append(problem.Q.data, problem.c))
        if not common_unit(sizes[sizes != 0.0], 4.0):
            mirrors = HARMLESS * n * reduced.granularity.smallest if reduced else 0.0
            terms.append(-8.0 * (n + 4) * EPSILON * float(sizes.sum()) - mirrors)
    return sense * min(math.fsum(terms), sense * outcome.last.bound)


def part_blocks(certified: CertifiedBound, variables: Ints, rows: Ints) -> Iterator[bytes]:
    """`variables` and `rows` are the problem's numbers for the part's own."""
    form, certificate = certified.form, certified.certificate
    of_choice = np.full(form.model.groups.of.size, -1)
    of_choice[form.position] = variables
    groups = []
    for g, members in enumerate(np.split(of_choice, form.model.groups.start[1:-1])):
        row = int(rows[form.group_rows[g]]) if g < len(form.group_rows) else None
        groups.append([row, bool(members[-1] < 0), members[members >= 0].tolist()])

    def named(numbers: Ints) -> list[list[float]]:
        return [[int(rows[r]), float(form.rows.scale[r])] for r in numbers]

    header = {
        "groups": groups,
        "rows": named(form.side_numbers),
        "scale": abs(form.scale),
        "unit": form.unit,
        "bound": certified.bound,
        "tree": None,
    }
    if certificate is None:
        yield line(header) + form.c.astype("<f8").tobytes()
        return
    given = certificate.stored_duals
    sides = form.rows.lower[given.equations].tolist()
    equations = [[*row, side] for row, side in zip(named(given.equations), sides, strict=True)]
    tree = {"products": bool(given.weights.size), "slacks": given.slacks, "equations": equations}
    cliques = given.cliques
    tree |= {"cliques": cliques.weight.size} if cliques.weight.size else {}
    yield line(header | {"tree": tree}) + np.append(form.c, given.shift).astype("<f8").tobytes()
    yield given.weights.tobytes() + cliques.members.astype("<i2").tobytes()
    yield np.append(cliques.weight, given.multipliers).astype("<f8").tobytes()
    steps: Iterator[bytes] = iter([certificate.root_steps + bytes([END])])
    if certificate.spill is not None:
        steps = frames(certificate.spill, form.model, certified.bound)
    for frame in steps:
        yield len(frame).to_bytes(4, "little") + frame
    yield bytes(4)
