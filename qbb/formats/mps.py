"""The MPS format, free or fixed, with a quadratic objective."""

import itertools
import math
import re
from collections.abc import Callable, Iterator

from qbb.files.text import at_line, finite, is_number, lines, quoted
from qbb.formats.builder import Coefficients, ModelBuilder
from qbb.formats.mps_bounds import MpsBounds
from qbb.formats.repeats import Listing
from qbb.formats.sense import Sense
from qbb.model.errors import InputError
from qbb.model.problem import Problem

_OBJECTIVE = -1  # in place of a row's number
_UNUSED = -2  # likewise, for any other N row
_REFUSED = {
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
    "SOS",
    "SETS",
    "INDICATORS",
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
_ROW_SECTIONS = ("ROWS", "LAZYCONS", "USERCUTS")
_SECTIONS = {*_PLAIN, *_WITH_WORDS, *_REFUSED}
_FIELDS = (slice(1, 3), slice(4, 12), slice(14, 22), slice(24, 36), slice(39, 47), slice(49, 61))
_INFINITY = re.compile(r"[+-]?inf(inity)?", re.IGNORECASE)
_DOLLAR = re.compile(r"(?<!\S)\$\S*")
_PULP_SENSE = re.compile(r"\*\s*SENSE\s*:\s*(MAX|MIN)\w*\s*", re.IGNORECASE)
_BY_SCIP = re.compile(r"\* SCIP STATISTICS")
_BY_PYOMO = re.compile(r"\* Source:\s+Pyomo MPS Writer")
_MOST_TITLE_LINES = 10


def starts_like_mps(text: str) -> bool:
    return (
        re.search(r"(?mi)^[ \t]*ROWS[ \t]*(\$.*)?\n\s*([*$].*\n\s*)*[NLGE][ \t]+\S", text[: 2**16])
        is not None
    )


def parse_mps(text: str, sense: Sense | None = None) -> Problem:
    try:
        parser = _MpsParser().read(text, str.split)
    except InputError as error:
        try:  # names may hold spaces where every field has its columns
            parser = _MpsParser().read(text, _fixed_fields)
        except InputError:
            raise error from None
    return parser.finish(sense or Sense()).problem()


def _fixed_fields(line: str) -> list[str]:
    """Split a line by the columns of fixed MPS."""
    gaps = (
        line[a.stop : b.start]
        for a, b in itertools.pairwise((slice(0, 0), *_FIELDS, slice(999, 0)))
    )
    if "".join(gaps).strip():
        raise InputError("the fields are not in their columns")
    return [word for field in _FIELDS if (word := line[field].strip())]


def _number(word: str, what: str, limit: bool = False) -> float:
    """Return the word as a number. A `limit` may be infinite."""
    try:
        value = float(word)
        if abs(value) < 1e100 and word.isascii() and "_" not in word:
            return value
    except ValueError:
        word = re.sub(r"(?<=[\d.])[dD](?=[+-]?\d+$)", "e", word)  # as Fortran writes it
    if limit and (_INFINITY.fullmatch(word) or re.fullmatch(r"[+-]?[\d.]+[eE]\+?[1-9]\d\d", word)):
        return -math.inf if word[0] == "-" else math.inf
    return finite(word, what)


class _MpsParser:
    """`read` collects the sections, and `finish` settles what they mean together."""

    def __init__(self) -> None:
        self._builder = ModelBuilder()
        self._section = ""
        self._line = 0
        self._wanted = ""  # the row that OBJNAME names
        self._rows: dict[str, int] = {}
        self._senses: list[str] = []
        self._numbers: dict[str, dict[int, float]] = {"RHS": {}, "RANGES": {}}
        self._sets: dict[str, str] = {}  # the name of the one set in RHS, RANGES and BOUNDS
        self._integer = False  # between the markers
        self._has_objective = False
        self._bounds = MpsBounds(self._builder)
        self._terms = Listing(self._builder.A)
        self._costs = Listing(Coefficients())
        self._triangle = Listing(self._builder.Q)  # of QUADOBJ and QSECTION
        self._square = Listing(Coefficients())  # of QMATRIX
        self._products = self._triangle  # where the open section's entries go
        self._matrix_line = 0  # that of QMATRIX
        self._sense_line = 0  # that of OBJSENSE
        self._stated: list[tuple[int, bool]] = []  # each OBJSENSE, with its line
        self._remarks: list[tuple[int, str]] = []  # the titles and comments before COLUMNS

    def read(self, text: str, split: Callable[[str], list[str]]) -> "_MpsParser":
        titles = 0
        rest = lines(text)
        try:
            for self._line, line in rest:
                if line[0] == "*" or (not self._rows and _PULP_SENSE.fullmatch(line.strip())):
                    if not self._builder.index:
                        self._remarks.append((self._line, line.strip()))
                    continue
                if "$" in line:
                    line = self._uncommented(line)
                    if not line.strip():
                        continue
                words = line.split(maxsplit=8)
                if words[0].upper() in _SECTIONS and self._is_header(words, line):
                    self._open(words)
                    if self._section == "ENDATA":
                        self._require_end(rest)
                        return self
                elif self._section not in ("", "NAME"):
                    self._entry(words if split is str.split else split(line))
                else:
                    titles += 1
                    if titles > _MOST_TITLE_LINES:
                        raise InputError(f"{quoted(words[0])} is in no section")
                    self._remarks.append((self._line, line.strip()))
            cause = "ENDATA, so it may have been cut short" if self._section else "section ROWS"
            raise InputError(f"the file has no {cause}")
        except InputError as error:
            raise at_line(max(self._line, 1), error) from None

    def _uncommented(self, line: str) -> str:
        """Return the line up to a `$`, which starts a comment unless it starts a name."""
        for found in itertools.islice(_DOLLAR.finditer(line), 8):
            word = found[0]
            before = line[: found.start()].split()
            if word in self._rows or word in self._builder.index:
                continue
            new_name = 1 if self._section in (*_ROW_SECTIONS, "BOUNDS", "OBJNAME") else 0
            if word == "$" or len(before) != new_name:
                return line[: found.start()]
        return line

    def _require_end(self, rest: Iterator[tuple[int, str]]) -> None:
        for self._line, line in rest:
            if line.lstrip()[0] not in "*$":
                cause = "comes after ENDATA; move it up, or delete it"
                raise InputError(f"{quoted(line.strip())} {cause}")

    def _is_header(self, words: list[str], line: str) -> bool:
        word = words[0].upper()
        if len(words) == 1 or (word == "LAZYCONS" and len(words) == 2 and words[1].isdigit()):
            return True  # Gurobi writes how lazy the rows are
        if word == "NAME":
            return not self._section or (self._section == "OBJSENSE" and not self._rows)
        return word in _WITH_WORDS and (len(words) == 2 or not line[0].isspace())

    def _open(self, words: list[str]) -> None:
        section = self._section = words[0].upper()
        self._products = self._triangle
        if section.startswith("OBJSENS"):
            self._sense_line = self._line
        if section == "QMATRIX":
            self._products = self._square
            self._matrix_line = self._line
        elif section in ("QSECTION", "QCMATRIX"):
            r = self._row(words[1]) if words[1:] else _OBJECTIVE
            if r == _UNUSED:
                self._products = Listing(Coefficients())
            elif r != _OBJECTIVE:
                self._products = Listing(self._builder.products_of(r, self._line))
        elif words[1:] and section not in ("NAME", "ENDATA", "LAZYCONS"):
            self._entry(words[1:])

    def _entry(self, words: list[str]) -> None:
        section = self._section
        if section == "COLUMNS":
            self._column(words)
        elif section.startswith("Q"):
            self._product(words)
        elif section in _ROW_SECTIONS:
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
        elif section in ("SOS", "SETS"):
            self._in_set(words)
        elif section == "INDICATORS":
            self._indicator(words)
        elif section in _REFUSED:
            raise InputError(f"{quoted(words[0])} is {_REFUSED[section]}, which qbb does not take")
        elif sense := re.fullmatch(r"(MAX|MIN)(IMI[SZ]E|IMUM)?", " ".join(words).upper()):
            self._stated.append((self._line, sense[1] == "MAX"))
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
            self._rows[words[1]] = self._builder.row(words[1])
            self._senses.append(sense)
        elif self._wanted in ("", words[1]) and not self._has_objective:
            self._rows[words[1]] = _OBJECTIVE
            self._has_objective = True
        else:
            self._rows[words[1]] = _UNUSED

    def _row(self, name: str) -> int:
        if name not in self._rows:
            raise InputError(f"{quoted(name)} is not in ROWS")
        return self._rows[name]

    def _known(self, name: str) -> int:
        if name not in self._builder.index:
            raise InputError(f"{quoted(name)} is not in COLUMNS")
        return self._builder.index[name]

    def _pairs(self, words: list[str]) -> list[tuple[int, str]]:
        if len(words) not in (2, 4):
            raise InputError(
                f"a line in {self._section} must have a name, and one or two rows with values"
            )
        first = self._row(words[0]), words[1]
        return [first] if len(words) == 2 else [first, (self._row(words[2]), words[3])]

    def _one_set(self, name: str) -> None:
        if name and self._sets.setdefault(self._section, name) != name:
            first = quoted(self._sets[self._section])
            raise InputError(f"{self._section} has the sets {first} and {quoted(name)}; keep one")

    def _column(self, words: list[str]) -> None:
        builder = self._builder
        if len(words) >= 3 and words[-2].upper() == "'MARKER'":
            marker = words[-1].strip("'").upper()
            if marker not in ("INTORG", "INTEND"):
                raise InputError(
                    f"{quoted(words[0])} marks {quoted(marker)}, which qbb does not take"
                )
            self._integer = marker == "INTORG"
            return
        j = builder.variable(words[0])
        builder.kinds[j] |= self._integer
        for r, word in self._pairs(words[1:]):
            value = _number(word, "a coefficient")
            if r >= 0:
                self._terms.add(self._line, r, j, value)
            elif r == _OBJECTIVE:
                self._costs.add(self._line, 0, j, value)

    def _product(self, words: list[str]) -> None:
        """Read a line of products.

        QCMATRIX has both triangles of Q, QMATRIX both of 2Q, and the others one of 2Q.
        """
        if len(words) not in (3, 5):
            raise InputError(f"a line in {self._section} must have two variables and a value")
        section = self._section
        j = self._known(words[0])
        for at in (1,) if len(words) == 3 else (1, 3):
            k = self._known(words[at])
            value = _number(words[at + 1], "a coefficient")
            halved = section == "QMATRIX" or (j == k and section != "QCMATRIX")
            self._products.add(self._line, j, k, 0.5 * value if halved else value)

    def _bound(self, words: list[str]) -> None:
        kind, *rest = words
        kind = kind.upper()
        bare = kind in ("FR", "MI", "PL", "BV")  # these take no value
        valued = kind in ("UP", "LO", "FX", "LI", "UI", "SC", "SI")
        if not (bare or valued) or not 0 < len(rest) < 4:
            raise InputError(f"{quoted(' '.join(words))} is not a kind of bound with its variable")
        needs_value = valued and kind != "SC"
        if len(rest) == 3 or (
            len(rest) == 2 and not needs_value and rest[1] in self._builder.index
        ):
            self._one_set(rest.pop(0))
        name = rest[0]
        word = rest[1] if len(rest) > 1 else ""
        self._known(name)
        if needs_value and not word:
            raise InputError(f"the bound on {quoted(name)} has no value")
        if bare and word and not is_number(word):
            raise InputError(f"{quoted(word)} is no value; give each variable a line of its own")
        value = _number(word, "a bound", limit=True) if valued and word else None
        self._bounds.add(self._line, kind, name, value)

    def _in_set(self, words: list[str]) -> None:
        """Read the start of a set, as in `S1 name` or `S1 SOS name 5`, whose number is a priority.
        Or read a member, as in `x 2`, `x:2`, `name x 2`, or `x` with its place as its weight."""
        logic = self._builder.logic
        index = self._builder.index
        if words[-1] not in index:
            words[-1:] = words[-1].rsplit(":", 1)
        if logic.sets and len(words) == 3 and words[0] == logic.sets[-1].name and words[1] in index:
            words = words[1:]
        is_member = words[0] in index and len(words) == 2 and is_number(words[1])
        if words[0].upper() in ("S1", "S2") and not (is_member and logic.sets):
            names = [word for word in words[1:] if word != "SOS"] or words[1:]
            logic.open_set(names[0] if names else None, int(words[0][1]))
            return
        if not logic.sets or len(words) > 2:
            cause = "is neither S1 or S2 with a name, nor a member of such a set with its weight"
            raise InputError(f"{quoted(' '.join(words))} {cause}")
        one = logic.sets[-1]
        weight = _number(words[1], "a weight") if words[1:] else len(one.weights) + 1.0
        one.add(self._known(words[0]), words[0], weight)

    def _indicator(self, words: list[str]) -> None:
        if len(words) != 4 or words[0].upper() != "IF":
            cause = "must be IF, a row, a variable, and 0 or 1"
            raise InputError(f"an indicator {cause}, not {quoted(' '.join(words))}")
        if (r := self._row(words[1])) < 0:
            raise InputError(f"{quoted(words[1])} is an N row, which cannot have an indicator")
        value = _number(words[3], "an indicator's value")
        self._builder.switch_row(r, self._known(words[2]), value, self._line)

    def finish(self, sense: Sense) -> ModelBuilder:
        builder = self._builder
        sides = self._numbers["RHS"]
        if self._wanted and self._rows.get(self._wanted) != _OBJECTIVE:
            raise at_line(self._line, f"OBJNAME is {quoted(self._wanted)}, which is no N row")
        self._settle_sense(sense)
        self._bounds.finish()
        builder.offset = 0.0 - sides.get(_OBJECTIVE, 0.0)
        for r, kind in enumerate(self._senses):
            side = sides.get(r, 0.0)
            width = self._numbers["RANGES"].get(r)
            if width is None:
                width = 0.0 if kind == "E" else math.inf
            width = {"L": -abs(width), "G": abs(width), "E": width}[kind]
            other = width if math.isinf(width) else side + width
            builder.lower[r] = other if width < 0.0 else side
            builder.upper[r] = side if width < 0.0 else other
        self._settle_repeats()
        for j, cost in zip(self._costs.entries.j, self._costs.entries.values, strict=True):
            builder.c[j] += cost
        self._add_qmatrix()
        return builder

    def _settle_sense(self, sense: Sense) -> None:
        stated = list(self._stated)
        for line, remark in self._remarks:
            if found := _PULP_SENSE.fullmatch(remark):
                stated.append((line, found[1].upper() == "MAX"))
            sense.look_for_hints(line, remark)
        for line, maximize in sorted(stated):
            sense.state(line, maximize)
        if self._sense_line:  # this counts only if no MAX or MIN followed it
            sense.hint(self._sense_line, True, "there is an empty OBJSENSE")
        self._builder.maximize = sense.settled(default=False)

    def _has_remark(self, pattern: re.Pattern[str]) -> bool:
        return any(pattern.match(remark) for _, remark in self._remarks)

    def _settle_repeats(self) -> None:
        """Refuse a coefficient that is given twice, unless the file's writer is known to do so."""
        if self._has_remark(_BY_SCIP):  # it writes a row's terms as they were added to it
            return
        if self._has_remark(_BY_PYOMO):  # version 6.9 lists both triangles
            self._triangle.drop_mirror_images()
        names = list(self._builder.index)

        def product(j: int, k: int) -> str:
            return f"the product of {quoted(names[j])} and {quoted(names[k])}"

        def term(r: int, j: int) -> str:
            return f"{quoted(names[j])} in row {quoted(self._builder.row_names[r])}"

        self._terms.require_once(term)
        self._costs.require_once(lambda _, j: f"the cost of {quoted(names[j])}")
        self._triangle.require_once(product, triangle=True)
        self._square.require_once(product)

    def _add_qmatrix(self) -> None:
        entries = self._square.entries
        if not any(entries.values):
            return
        if any(self._builder.Q.values):
            cause = "QMATRIX may repeat the objective's other quadratic section, or add to it"
            raise at_line(self._matrix_line, f"{cause}; keep one")
        names = list(self._builder.index)
        Q = entries.matrix((len(names), len(names)))
        unlike = (abs(Q - Q.T) > 1e-9 * abs(Q)).tocoo()
        if unlike.nnz:
            j = unlike.row[0]
            k = unlike.col[0]
            raise at_line(
                self._matrix_line,
                f"QMATRIX must list both triangles alike, but {quoted(names[j])} "
                f"{quoted(names[k])} is {2 * Q[j, k]:g} and its mirror image {2 * Q[k, j]:g}; "
                "for one triangle use QUADOBJ",
            )
        self._builder.Q = entries
