"""Writing a problem as an LP or an MPS file, in forms that every solver reads alike."""

import math
import re
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence

import scipy.sparse as sp

from qbb.formats.builder import CONSTANT
from qbb.formats.detect import extension_of
from qbb.formats.output import write_lines
from qbb.formats.text import printable
from qbb.model.errors import InputError
from qbb.model.problem import Problem, names_of
from qbb.model.variables import SEMI_INTEGER

WRITTEN = {".lp": "lp", ".mps": "mps", ".qps": "mps"}
_UNSAFE = re.compile(r"[^A-Za-z0-9_(),.#%&@{}~]")
_MISREAD = re.compile(
    r"[\d.,#]|e\d*$|e\d|inf|nan|(free|end|st|s\.t\.?|sos\d?|bin|binary|binaries|gen|generals?|integers?"
    r"|semis?|bounds?|min|max|m(in|ax)im(um|i[sz]e)|subject|such|pwl|obj|name|rhs|bnd|marker|endata"
    r"|objsense|objname|qsection|qcmatrix|qbb_constant)$",
    re.IGNORECASE,
)
_TERMS_A_LINE = 4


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
    write_lines(path, (lp_lines if written_format(path) == "lp" else mps_lines)(problem))


def safe_names(problem: Problem) -> list[str]:
    return _safe(names_of(problem))


def _safe(given: Sequence[str]) -> list[str]:
    """A name that some solver would misread, or that is repeated, is changed as little as it
    takes."""
    taken, names, counts = set(given), dict[str, None](), Counter[str]()
    for name in given:
        safe = _UNSAFE.sub("_", name.replace("[", "(").replace("]", ")"))[:200]
        safe = f"_{safe}" if _MISREAD.match(safe) else safe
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
    while line := [term for _, term in zip(range(_TERMS_A_LINE), terms, strict=False)]:
        yield "  " + " ".join(line)


def _triangle(problem: Problem) -> Iterator[tuple[int, int, float]]:
    """The upper triangle of the Hessian."""
    H = sp.csr_array(sp.triu(problem.Q + problem.Q.T)).sorted_indices()
    for j in range(H.shape[0]):
        entries = slice(H.indptr[j], H.indptr[j + 1])
        for k, value in zip(H.indices[entries].tolist(), H.data[entries].tolist(), strict=True):
            if value:
                yield j, k, value


def _sides(problem: Problem) -> list[tuple[str, int, str, float]]:
    """Each row's name, number, sense and side. A row with two sides is written twice."""
    sides = list(_named_sides(problem))
    names = _safe([side[0] for side in sides])
    return [(name, *side[1:]) for name, side in zip(names, sides, strict=True)]


def _named_sides(problem: Problem) -> Iterator[tuple[str, int, str, float]]:
    for r, (lower, upper) in enumerate(
        zip(problem.lower.tolist(), problem.upper.tolist(), strict=True)
    ):
        name = problem.row_names[r] if problem.row_names else f"r{r + 1}"
        if lower == upper:
            yield name, r, "E", upper
            continue
        if upper < math.inf:
            yield name, r, "L", upper
        if lower > -math.inf:
            yield name + "_low" * (upper < math.inf), r, "G", lower


def _is_binary(problem: Problem, j: int) -> bool:
    return bool(problem.integrality[j] == 1 and problem.lb[j] == 0.0 and problem.ub[j] == 1.0)


def lp_lines(problem: Problem) -> Iterator[str]:
    names, A = safe_names(problem), problem.A
    yield from ("Maximize" if problem.maximize else "Minimize", " obj:")
    # Every variable is listed, so that a reader numbers them in this order.
    yield from _wrapped(f"{_signed(c)} {name}" for c, name in zip(problem.c, names, strict=True))
    yield from [f"  {_signed(problem.offset)} {CONSTANT}"] * bool(problem.offset)
    if (problem.Q + problem.Q.T).count_nonzero():
        yield "  + ["
        yield from _wrapped(
            f"{_signed(h)} {names[j]} ^2"
            if j == k
            else f"{_signed(2.0 * h)} {names[j]} * {names[k]}"
            for j, k, h in _triangle(problem)
        )
        yield "  ] / 2"
    yield "Subject To"
    for name, r, sense, side in _sides(problem):
        entries = slice(A.indptr[r], A.indptr[r + 1])
        terms = [*zip(A.data[entries], A.indices[entries], strict=True)] or [(0.0, 0)]
        yield f" {name}:"
        yield from _wrapped(f"{_signed(a)} {names[j]}" for a, j in terms)
        yield f"  { {'E': '=', 'L': '<=', 'G': '>='}[sense] } {_number(side)}"
    yield from ["Bounds", *[f" {CONSTANT} = 1"] * bool(problem.offset)]
    kinds: dict[str, list[str]] = {"Binaries": [], "Generals": [], "Semi-Continuous": []}
    for j, name in enumerate(names):
        if _is_binary(problem, j):
            kinds["Binaries"].append(name)
            continue
        upper = _number(problem.ub[j]).replace("inf", "+inf")
        yield f" {_number(problem.lb[j])} <= {name} <= {upper}"
        kinds["Generals"] += [name] * int(problem.integrality[j] % 2)
        kinds["Semi-Continuous"] += [name] * int(problem.integrality[j] >= 2)
    for section, members in kinds.items():
        yield from [section, *_wrapped(iter(members))] if members else []
    yield "End"


def mps_lines(problem: Problem) -> Iterator[str]:
    names, A, sides = safe_names(problem), sp.csc_array(problem.A), _sides(problem)
    copies: list[list[str]] = [[] for _ in problem.lower]
    for name, r, _, _ in sides:
        copies[r].append(name)
    yield "NAME qbb"
    yield from ["OBJSENSE", "    MAX"] * problem.maximize
    yield from ["ROWS", " N  obj", *(f" {sense}  {name}" for name, _, sense, _ in sides), "COLUMNS"]
    inside = False
    for j, name in enumerate(names):
        if inside != bool(problem.integrality[j] % 2):
            inside = not inside
            yield f"    MARKER  'MARKER'  '{'INTORG' if inside else 'INTEND'}'"
        yield f"    {name}  obj  {_number(problem.c[j])}"
        for p in range(A.indptr[j], A.indptr[j + 1]):
            yield from (f"    {name}  {row}  {_number(A.data[p])}" for row in copies[A.indices[p]])
    yield from ["    MARKER  'MARKER'  'INTEND'"] * inside
    yield from ["RHS", *[f"    RHS  obj  {_number(-problem.offset)}"] * bool(problem.offset)]
    yield from (f"    RHS  {name}  {_number(side)}" for name, _, _, side in sides if side)
    yield "BOUNDS"
    for j, name in enumerate(names):
        lb, ub = problem.lb[j], problem.ub[j]
        if _is_binary(problem, j):
            yield f" BV BND  {name}"
            continue
        yield f" MI BND  {name}" if lb == -math.inf else f" LO BND  {name}  {_number(lb)}"
        if problem.integrality[j] >= 2:
            yield f" SC BND  {name}  {_number(min(ub, 1e30))}"
        else:
            yield f" PL BND  {name}" if ub == math.inf else f" UP BND  {name}  {_number(ub)}"
    if (problem.Q + problem.Q.T).count_nonzero():
        yield "QUADOBJ"
        yield from (f"    {names[j]}  {names[k]}  {_number(h)}" for j, k, h in _triangle(problem))
    yield "ENDATA"
