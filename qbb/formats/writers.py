"""Writing a problem as an LP or an MPS file, in forms that every solver reads alike."""

import itertools
import math
import re
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import scipy.sparse as sp

from qbb.files.output import write_lines
from qbb.files.text import printable
from qbb.formats.builder import CONSTANT
from qbb.formats.detect import extension_of
from qbb.formats.logic import Switch
from qbb.model.errors import InputError
from qbb.model.logic import Sos
from qbb.model.problem import Problem, all_rows, names_of
from qbb.model.variables import INTEGER, SEMI_CONTINUOUS, SEMI_INTEGER

WRITTEN = {".lp": "lp", ".mps": "mps", ".qps": "mps"}
_UNSAFE = re.compile(r"[^A-Za-z0-9_(),.#%&@{}~]")
_MISREAD = re.compile(
    r"[\d.,#]|e\d*$|e\d|inf|nan|(free|end|st|s\.t\.?|sos\d?|bin|binary|binaries|gen|generals?|integers?"
    r"|semis?|bounds?|min|max|m(in|ax)im(um|i[sz]e)|subject|such|pwl|obj|name|rhs|bnd|marker|endata"
    r"|objsense|objname|qsection|qcmatrix|qbb_constant)$",
    re.IGNORECASE,
)
_TERMS_A_LINE = 4
_RELATIONS = {"E": "=", "L": "<=", "G": ">="}


class _Side(NamedTuple):
    """A row of the file, which is one side of row `r` of `all_rows`. `sense` is E, L or G."""

    name: str
    r: int
    sense: str
    value: float


def written_format(path: str) -> str:
    if extension_of(path) not in WRITTEN:
        raise InputError(
            f"{printable(path)}: the name must end in .lp or .mps, with or without .gz, .bz2 or .xz"
        )
    return WRITTEN[extension_of(path)]


def write_problem(path: str, problem: Problem) -> None:
    if written_format(path) == "mps" and (problem.integrality == SEMI_INTEGER).any():
        # HiGHS needs the bound SI, which CPLEX refuses.
        cause = "HiGHS reads this file's semi-integer variables as semi-continuous; give it .lp"
        warnings.warn(f"{printable(path)}: {cause}", UserWarning, stacklevel=2)
    if high := [one for one in _sets(problem) if one.level > 2]:
        cause = f"the set {high[0].name} has the level {high[0].level}, and a file only 1 or 2"
        raise InputError(f"{printable(path)}: {cause}")
    write_lines(path, (lp_lines if written_format(path) == "lp" else mps_lines)(problem))


def safe_names(problem: Problem) -> list[str]:
    return _safe(names_of(problem))


def _safe(given: Sequence[str]) -> list[str]:
    """Change, as little as it takes, each name that is repeated or that a solver would misread."""
    taken = set(given)
    names: dict[str, None] = {}  # an ordered set
    counts: Counter[str] = Counter()
    for name in given:
        safe = _UNSAFE.sub("_", name.replace("[", "(").replace("]", ")"))[:200]
        if _MISREAD.match(safe):
            safe = f"_{safe}"
        stem = safe
        while safe in (names if safe == name else taken):
            counts[stem] += 1
            safe = f"{stem}_{counts[stem] + 1}"
        taken.add(safe)
        names[safe] = None
    return list(names)


def _number(value: float) -> str:
    return repr(float(value) + 0.0).removesuffix(".0")


def _signed(value: float) -> str:
    return f"{'-' if value < 0.0 else '+'} {_number(abs(value))}"


def _wrapped(terms: Iterator[str]) -> Iterator[str]:
    while line := list(itertools.islice(terms, _TERMS_A_LINE)):
        yield "  " + " ".join(line)


def _triangle(problem: Problem) -> Iterator[tuple[int, int, float]]:
    """Yield the row, column and value of each entry in the upper triangle of the Hessian."""
    H = sp.csr_array(sp.triu(problem.Q + problem.Q.T)).sorted_indices()
    for j in range(H.shape[0]):
        entries = slice(H.indptr[j], H.indptr[j + 1])
        for k, value in zip(H.indices[entries].tolist(), H.data[entries].tolist(), strict=True):
            if value:
                yield j, k, value


def _sides(problem: Problem) -> list[_Side]:
    """Return the file's rows, with safe names. A row with two sides is written twice."""
    sides = list(_named_sides(problem))
    names = _safe([side.name for side in sides])
    return [side._replace(name=name) for name, side in zip(names, sides, strict=True)]


def _named_sides(problem: Problem) -> Iterator[_Side]:
    _, lowers, uppers = all_rows(problem)
    names = list(problem.row_names or (f"r{r + 1}" for r in range(problem.lower.size)))
    if problem.logic is not None:
        names += problem.logic.indicators.names
    for r, (lower, upper) in enumerate(zip(lowers.tolist(), uppers.tolist(), strict=True)):
        name = names[r]
        if lower == upper:
            yield _Side(name, r, "E", upper)
            continue
        if upper < math.inf:
            yield _Side(name, r, "L", upper)
            name += "_low"
        if lower > -math.inf:
            yield _Side(name, r, "G", lower)


def _switch(problem: Problem, side: _Side) -> Switch | None:
    """Return the switch of a side that is an indicator's."""
    if problem.logic is None or (k := side.r - problem.lower.size) < 0:
        return None
    return Switch(int(problem.logic.indicators.switch[k]), int(problem.logic.indicators.value[k]))


def _sets(problem: Problem) -> list[Sos]:
    """Return the special ordered sets, with safe names."""
    sets = () if problem.logic is None else problem.logic.sets
    names = _safe([one.name for one in sets])
    return [one._replace(name=name) for name, one in zip(names, sets, strict=True)]


def _is_binary(problem: Problem, j: int) -> bool:
    return bool(problem.integrality[j] == INTEGER and problem.lb[j] == 0.0 and problem.ub[j] == 1.0)


def lp_lines(problem: Problem) -> Iterator[str]:
    names = safe_names(problem)
    yield from _lp_objective(problem, names)
    yield from _lp_rows(problem, names)
    yield from _lp_domains(problem, names)
    if sets := _sets(problem):
        yield "SOS"
    for one in sets:
        yield f" {one.name}: S{one.level} ::"
        yield from _wrapped(f"{names[j]}:{k}" for k, j in enumerate(one.members, 1))
    yield "End"


def _lp_objective(problem: Problem, names: list[str]) -> Iterator[str]:
    yield "Maximize" if problem.maximize else "Minimize"
    yield " obj:"
    # Every variable is listed, so that a reader numbers them in this order.
    yield from _wrapped(f"{_signed(c)} {name}" for c, name in zip(problem.c, names, strict=True))
    if problem.offset:
        yield f"  {_signed(problem.offset)} {CONSTANT}"
    if (problem.Q + problem.Q.T).count_nonzero():
        yield "  + ["
        yield from _wrapped(
            f"{_signed(h)} {names[j]} ^2"
            if j == k
            else f"{_signed(2.0 * h)} {names[j]} * {names[k]}"
            for j, k, h in _triangle(problem)
        )
        yield "  ] / 2"


def _lp_rows(problem: Problem, names: list[str]) -> Iterator[str]:
    A, _, _ = all_rows(problem)
    yield "Subject To"
    for side in _sides(problem):
        entries = slice(A.indptr[side.r], A.indptr[side.r + 1])
        terms = [*zip(A.data[entries], A.indices[entries], strict=True)] or [(0.0, 0)]
        switch = _switch(problem, side)
        condition = f" {names[switch.variable]} = {switch.value} ->" if switch else ""
        yield f" {side.name}:{condition}"
        yield from _wrapped(f"{_signed(a)} {names[j]}" for a, j in terms)
        yield f"  {_RELATIONS[side.sense]} {_number(side.value)}"


def _lp_domains(problem: Problem, names: list[str]) -> Iterator[str]:
    yield "Bounds"
    if problem.offset:
        yield f" {CONSTANT} = 1"
    lists: dict[str, list[str]] = {"Binaries": [], "Generals": [], "Semi-Continuous": []}
    for j, name in enumerate(names):
        if _is_binary(problem, j):
            lists["Binaries"].append(name)
            continue
        upper = _number(problem.ub[j]).replace("inf", "+inf")
        yield f" {_number(problem.lb[j])} <= {name} <= {upper}"
        if problem.integrality[j] & INTEGER:
            lists["Generals"].append(name)
        if problem.integrality[j] & SEMI_CONTINUOUS:
            lists["Semi-Continuous"].append(name)
    for section, members in lists.items():
        if members:
            yield section
            yield from _wrapped(iter(members))


def mps_lines(problem: Problem) -> Iterator[str]:
    names = safe_names(problem)
    sides = _sides(problem)
    yield "NAME qbb"
    if problem.maximize:
        yield "OBJSENSE"
        yield "    MAX"
    yield "ROWS"
    yield " N  obj"
    yield from (f" {side.sense}  {side.name}" for side in sides)
    yield from _mps_columns(problem, names, sides)
    yield "RHS"
    if problem.offset:
        yield f"    RHS  obj  {_number(-problem.offset)}"
    yield from (f"    RHS  {side.name}  {_number(side.value)}" for side in sides if side.value)
    yield from _mps_bounds(problem, names)
    if sets := _sets(problem):
        yield "SOS"
    for one in sets:
        yield f" S{one.level} {one.name}"
        yield from (f"    {names[j]}  {k}" for k, j in enumerate(one.members, 1))
    if (problem.Q + problem.Q.T).count_nonzero():
        yield "QUADOBJ"
        yield from (f"    {names[j]}  {names[k]}  {_number(h)}" for j, k, h in _triangle(problem))
    if switched := [(side, at) for side in sides if (at := _switch(problem, side))]:
        yield "INDICATORS"
    yield from (f" IF {side.name}  {names[at.variable]}  {at.value}" for side, at in switched)
    yield "ENDATA"


def _mps_columns(problem: Problem, names: list[str], sides: list[_Side]) -> Iterator[str]:
    A = sp.csc_array(all_rows(problem)[0])
    copies: list[list[str]] = [[] for _ in range(A.shape[0])]  # each row's names in the file
    for side in sides:
        copies[side.r].append(side.name)
    yield "COLUMNS"
    inside = False  # the markers of integers
    for j, name in enumerate(names):
        if inside != bool(problem.integrality[j] & INTEGER):
            inside = not inside
            yield f"    MARKER  'MARKER'  '{'INTORG' if inside else 'INTEND'}'"
        yield f"    {name}  obj  {_number(problem.c[j])}"
        for p in range(A.indptr[j], A.indptr[j + 1]):
            yield from (f"    {name}  {row}  {_number(A.data[p])}" for row in copies[A.indices[p]])
    if inside:
        yield "    MARKER  'MARKER'  'INTEND'"


def _mps_bounds(problem: Problem, names: list[str]) -> Iterator[str]:
    yield "BOUNDS"
    for j, name in enumerate(names):
        if _is_binary(problem, j):
            yield f" BV BND  {name}"
            continue
        lb = problem.lb[j]
        ub = problem.ub[j]
        yield f" MI BND  {name}" if lb == -math.inf else f" LO BND  {name}  {_number(lb)}"
        if problem.integrality[j] & SEMI_CONTINUOUS:
            yield f" SC BND  {name}  {_number(min(ub, 1e30))}"
        else:
            yield f" PL BND  {name}" if ub == math.inf else f" UP BND  {name}  {_number(ub)}"
