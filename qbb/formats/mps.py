"""The MPS format, free or fixed, with a quadratic objective."""

import itertools
import math
import re
from collections.abc import Callable

import numpy as np

from qbb.formats.sheet import Entries, Sheet
from qbb.formats.text import at_line, finite, lines, quoted
from qbb.model.errors import InputError
from qbb.model.problem import Problem
from qbb.model.variables import INTEGER, SEMI_CONTINUOUS

_OBJECTIVE, _UNUSED = -1, -2  # in place of a row's number
_REFUSED = {
    "SOS": "an SOS constraint",
    "SETS": "an SOS constraint",
    "INDICATORS": "an indicator constraint",
    "GENCONS": "a general constraint",
    "PWLOBJ": "a piecewise-linear objective",
    "CSECTION": "a cone",
    "SCENARIOS": "a scenario",
}
_PLAIN = (
    "ROWS",
    "LAZYCONS",
    "USERCUTS",
    "COLUMNS",
    "RHS",
    "RANGES",
    "BOUNDS",
    "QUADOBJ",
    "QMATRIX",
)
_WITH_WORDS = (
    "NAME",
    "OBJSENSE",
    "OBJSENS",
    "OBJNAME",
    "QSECTION",
    "QCMATRIX",
    "CSECTION",
    "ENDATA",
)
_SECTIONS = {*_PLAIN, *_WITH_WORDS, *_REFUSED}
_FIELDS = (slice(1, 3), slice(4, 12), slice(14, 22), slice(24, 36), slice(39, 47), slice(49, 61))
_INFINITY = re.compile(r"[+-]?inf(inity)?", re.IGNORECASE)
_MOST_TITLE_LINES = 10


def starts_like_mps(text: str) -> bool:
    return re.search(r"(?mi)^[ \t]*ROWS[ \t]*\n\s*[NLGE][ \t]+\S", text[: 2**16]) is not None


def parse_mps(text: str) -> Problem:
    try:
        sheet = _Parser().read(text, str.split)
    except InputError as error:
        try:  # names may hold spaces where every field has its columns
            sheet = _Parser().read(text, _fixed_fields)
        except InputError:
            raise error from None
    return sheet.problem()


def _fixed_fields(line: str) -> list[str]:
    gaps = (
        line[a.stop : b.start]
        for a, b in itertools.pairwise((slice(0, 0), *_FIELDS, slice(999, 0)))
    )
    if "".join(gaps).strip():
        raise InputError("the fields are not in their columns")
    return [word for field in _FIELDS if (word := line[field].strip())]


def _number(word: str, what: str, limit: bool = False) -> float:
    """A `limit` may be infinite."""
    try:
        value = float(word)
        if abs(value) < 1e100 and word.isascii() and "_" not in word:
            return value
    except ValueError:
        word = re.sub(r"(?<=[\d.])[dD](?=[+-]?\d+$)", "e", word)  # as Fortran writes it
    if limit and (_INFINITY.fullmatch(word) or re.fullmatch(r"[+-]?[\d.]+[eE]\+?[1-9]\d\d", word)):
        return -math.inf if word[0] == "-" else math.inf
    return finite(word, what)


class _Parser:
    def __init__(self) -> None:
        self._sheet, self._section, self._line, self._wanted = Sheet(), "", 0, ""
        self._rows: dict[str, int] = {}
        self._senses: list[str] = []
        self._numbers: dict[str, dict[int, float]] = {"RHS": {}, "RANGES": {}}
        self._sets: dict[str, str] = {}  # the name of the one set in RHS, RANGES and BOUNDS
        self._integer, self._bounded, self._has_lower = False, set[int](), set[int]()
        self._products, self._both_triangles = self._sheet.Q, Entries()
        self._has_objective, self._matrix_line = False, 0

    def read(self, text: str, split: Callable[[str], list[str]]) -> Sheet:
        titles = 0
        try:
            for self._line, line in lines(text):
                if line.startswith("*"):
                    continue
                words = line.split(maxsplit=8)
                if self._is_header(words, line):
                    self._open(words)
                    if self._section == "ENDATA":
                        return self._finish()
                elif self._section not in ("", "NAME"):
                    self._entry(words if split is str.split else split(line))
                elif (titles := titles + 1) > _MOST_TITLE_LINES:
                    raise InputError(f"{quoted(words[0])} is in no section")
            cause = "ENDATA, so it may have been cut short" if self._section else "section ROWS"
            raise InputError(f"the file has no {cause}")
        except InputError as error:
            raise at_line(max(self._line, 1), error) from None

    def _is_header(self, words: list[str], line: str) -> bool:
        word = words[0].upper()
        if word not in _SECTIONS or len(words) == 1:
            return word in _SECTIONS
        if word == "NAME":
            return not self._section
        return word in _WITH_WORDS and (len(words) == 2 or not line[0].isspace())

    def _open(self, words: list[str]) -> None:
        section = self._section = words[0].upper()
        self._products = self._sheet.Q
        if section == "QMATRIX":
            self._products, self._matrix_line = self._both_triangles, self._line
        elif section in ("QSECTION", "QCMATRIX"):
            r = self._row(words[1]) if words[1:] else _OBJECTIVE
            if r != _OBJECTIVE:
                self._products = (
                    Entries() if r == _UNUSED else self._sheet.products_of(r, self._line)
                )
        elif words[1:] and section not in ("NAME", "ENDATA"):
            self._entry(words[1:])

    def _entry(self, words: list[str]) -> None:
        section = self._section
        if section == "COLUMNS":
            self._column(words)
        elif section.startswith("Q"):
            self._product(words)
        elif section in ("ROWS", "LAZYCONS", "USERCUTS"):
            self._new_row(words)
        elif section in self._numbers:
            self._one_set(words.pop(0) if len(words) % 2 else "")
            for r, word in self._pairs(words):
                if r in self._numbers[section] and r != _UNUSED:
                    raise InputError(f"a row has a second value in {section}")
                self._numbers[section][r] = _number(word, "a side", limit=r != _OBJECTIVE)
        elif section == "BOUNDS":
            self._bound(words)
        elif section == "OBJNAME":
            self._wanted = words[0]
        elif section in _REFUSED:
            name = next(
                (word for word in words if word.upper() not in ("S1", "S2", "IF", "SOS")), words[0]
            )
            raise InputError(f"{quoted(name)} is {_REFUSED[section]}, which qbb does not take")
        elif sense := re.fullmatch(r"(MAX|MIN)(IMI[SZ]E|IMUM)?", " ".join(words).upper()):
            self._sheet.maximize = sense[1] == "MAX"
        else:
            raise InputError(f"OBJSENSE must be MAX or MIN, not {quoted(' '.join(words))}")

    def _new_row(self, words: list[str]) -> None:
        sense = words[0].upper()
        if sense == "N" and len(words) == 6:
            raise InputError(f"{quoted(words[1])} is one of several objectives, and qbb takes one")
        if len(words) != 2 or sense not in ("N", "L", "G", "E"):
            raise InputError(
                f"a row must be N, L, G or E and a name, not {quoted(' '.join(words))}"
            )
        if words[1] in self._rows:
            raise InputError(f"two rows have the name {quoted(words[1])}")
        if sense != "N":
            self._rows[words[1]] = self._sheet.row(words[1])
            self._senses.append(sense)
        elif self._wanted in ("", words[1]) and not self._has_objective:
            self._rows[words[1]], self._has_objective = _OBJECTIVE, True
        else:
            self._rows[words[1]] = _UNUSED

    def _row(self, name: str) -> int:
        if name not in self._rows:
            raise InputError(f"{quoted(name)} is not in ROWS")
        return self._rows[name]

    def _known(self, name: str) -> int:
        if name not in self._sheet.index:
            raise InputError(f"{quoted(name)} is not in COLUMNS")
        return self._sheet.index[name]

    def _pairs(self, words: list[str]) -> list[tuple[int, str]]:
        if len(words) not in (2, 4):
            raise InputError(
                f"a line in {self._section} must have a name, and one or two rows with values"
            )
        return [(self._row(words[k]), words[k + 1]) for k in range(0, len(words), 2)]

    def _one_set(self, name: str) -> None:
        if name and self._sets.setdefault(self._section, name) != name:
            first = quoted(self._sets[self._section])
            raise InputError(f"{self._section} has the sets {first} and {quoted(name)}; keep one")

    def _column(self, words: list[str]) -> None:
        sheet = self._sheet
        if len(words) >= 3 and words[-2].upper() == "'MARKER'":
            marker = words[-1].strip("'").upper()
            if marker not in ("INTORG", "INTEND"):
                raise InputError(
                    f"{quoted(words[0])} marks {quoted(marker)}, which qbb does not take"
                )
            self._integer = marker == "INTORG"
            return
        j = sheet.variable(words[0])
        sheet.kinds[j] |= self._integer
        for r, word in self._pairs(words[1:]):
            value = _number(word, "a coefficient")
            if r >= 0:
                sheet.A.add(r, j, value)
            elif r == _OBJECTIVE:
                sheet.c[j] += value

    def _product(self, words: list[str]) -> None:
        """QCMATRIX has both triangles of Q, QMATRIX both of 2Q, and the others one of 2Q."""
        if len(words) not in (3, 5):
            raise InputError(f"a line in {self._section} must have two variables and a value")
        for name, word in zip(words[1::2], words[2::2], strict=True):
            j, k, value = self._known(words[0]), self._known(name), _number(word, "a coefficient")
            halved = self._section == "QMATRIX" or (j == k and self._section != "QCMATRIX")
            self._products.add(j, k, 0.5 * value if halved else value)

    def _bound(self, words: list[str]) -> None:
        sheet, kind, rest = self._sheet, words[0].upper(), words[1:]
        bare = kind in ("FR", "MI", "PL", "BV")
        if (
            not (bare or kind in ("UP", "LO", "FX", "LI", "UI", "SC", "SI"))
            or not 0 < len(rest) < 4
        ):
            raise InputError(f"{quoted(' '.join(words))} is not a kind of bound with its variable")
        if len(rest) == 3 or (len(rest) == 2 and (bare or kind == "SC") and rest[1] in sheet.index):
            self._one_set(rest.pop(0))
        j = self._known(rest[0])
        if not (bare or rest[1:] or kind == "SC"):
            raise InputError(f"the bound on {quoted(rest[0])} has no value")
        value = math.inf if bare or not rest[1:] else _number(rest[1], "a bound", limit=True)
        low = {"LO": value, "LI": value, "FX": value, "FR": -math.inf, "MI": -math.inf, "BV": 0.0}
        if kind in low:
            sheet.lb[j] = low[kind]
            self._has_lower.add(j)
        elif value < 0.0 and j not in self._has_lower:
            sheet.lb[j] = -math.inf
        if kind not in ("LO", "LI", "MI"):
            sheet.ub[j] = 1.0 if kind == "BV" else value
        sheet.kinds[j] |= INTEGER * (kind in ("BV", "LI", "UI", "SI")) + SEMI_CONTINUOUS * (
            kind[0] == "S"
        )
        self._bounded.add(j)

    def _finish(self) -> Sheet:
        sheet, sides, n = self._sheet, self._numbers["RHS"], len(self._sheet.index)
        if self._wanted and self._rows.get(self._wanted) != _OBJECTIVE:
            raise InputError(f"OBJNAME is {quoted(self._wanted)}, which is no N row")
        sheet.offset = 0.0 - sides.get(_OBJECTIVE, 0.0)
        for r, sense in enumerate(self._senses):
            side, width = sides.get(r, 0.0), self._numbers["RANGES"].get(r)
            if width is None:
                width = 0.0 if sense == "E" else math.inf
            width = {"L": -abs(width), "G": abs(width), "E": width}[sense]
            other = width if math.isinf(width) else side + width
            sheet.lower[r], sheet.upper[r] = (other, side) if width < 0.0 else (side, other)
        for j in range(n):
            if sheet.kinds[j] == INTEGER and j not in self._bounded:
                sheet.ub[j] = 1.0
        full, names = self._both_triangles, list(sheet.index)
        Q = full.matrix((n, n))
        odd = (abs(Q - Q.T) > 1e-9 * abs(Q)).tocoo()
        for j, k in np.column_stack([odd.row, odd.col])[:1]:
            self._line = self._matrix_line
            raise InputError(
                f"QMATRIX must list both triangles alike, but {quoted(names[j])} "
                f"{quoted(names[k])} is {2 * Q[j, k]:g} and its mirror image {2 * Q[k, j]:g}; "
                "for one triangle use QUADOBJ"
            )
        for mine, theirs in zip(vars(sheet.Q).values(), vars(full).values(), strict=True):
            mine.extend(theirs)
        return sheet
