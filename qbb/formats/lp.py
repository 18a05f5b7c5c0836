"""The LP format, as CPLEX, Gurobi, SCIP, HiGHS, Pyomo and dimod write it."""

import math
import re
from collections.abc import Callable

import numpy as np

from qbb.files.text import at_line, finite, quoted
from qbb.formats import lp_names
from qbb.formats.builder import Coefficients, ModelBuilder
from qbb.formats.lp_dialects import Writer, writer_of
from qbb.formats.lp_limits import LpLimits
from qbb.formats.lp_sets import read_sets
from qbb.formats.lp_tokens import (
    MARK,
    NAME,
    OBJECTIVES,
    RELATION,
    SECTION,
    SIGN,
    VALUE,
    Token,
    tokens,
)
from qbb.formats.sense import Sense
from qbb.model.arrays import LARGEST_NUMBER
from qbb.model.errors import InputError
from qbb.model.problem import Problem
from qbb.model.variables import INTEGER, SEMI_CONTINUOUS

_INFINITY = ("inf", "infinity")
_MIRRORED = {"<": ">", ">": "<", "=": "="}
_KINDS = {
    "binary": INTEGER,
    "general": INTEGER,
    "integer": INTEGER,
    "semi": SEMI_CONTINUOUS,
    "semi-integer": INTEGER | SEMI_CONTINUOUS,
}
_SYMBOLS = {"<=": "≤⩽≦", ">=": "≥⩾≧"}
_UNHALVED = (
    "the objective's [ ] is not followed by / 2, so CPLEX would halve it and Gurobi would not; "
    "write / 2, and double the coefficients if they were meant whole"
)


def parse_lp(text: str, sense: Sense | None = None) -> Problem:
    writer = writer_of(text)
    by_hand = writer is Writer.UNKNOWN
    if not text.isascii():
        for relation, symbols in _SYMBOLS.items():
            # In a program's file, such a symbol may be part of a name.
            pattern = f"[{symbols}]" if by_hand else rf"(?<!\S)[{symbols}](?!\S)"
            text = re.sub(pattern, relation, text)
    parser = _LpParser(text, writer, sense or Sense())
    try:
        parser.read()
    except InputError as error:
        if str(error).startswith("line "):
            raise
        raise at_line(parser.line, error) from None
    if by_hand:
        lp_names.check_names(parser.used, parser.bounded, parser.listed)
    lp_names.check_hyphens(text, parser.builder.index)
    problem = parser.builder.problem()
    if parser.unhalved:
        raise at_line(parser.unhalved, _UNHALVED)
    return problem


class _LpParser:
    """Reads the tokens into `builder`. `kind`, `word` and `line` are those of the next one."""

    def __init__(self, text: str, writer: Writer, sense: Sense) -> None:
        self.builder = ModelBuilder()
        self.unhalved = 0  # the line of an objective's ] that no / 2 follows
        self._sense = sense
        self._unsplit_names = lp_names.unsplit_names(text, writer)
        self._by_gurobi = writer is Writer.GUROBI
        self._tokens = tokens(text, self.builder.index, self._unsplit_names, self._by_gurobi)
        self.kind = SECTION
        self.word = ""
        self.line = 1
        self._held: list[Token] = []  # those after it that have been looked at
        self.used: dict[str, int] = {}  # each name's first line in the objective and the rows
        self.bounded: dict[str, int] = {}  # in Bounds
        self.listed: dict[str, int] = {}  # and in the lists of variables
        self._seen = self.used
        self._limits = LpLimits(self.builder, writer)
        self._by_hand = writer is Writer.UNKNOWN
        self._set_tokens: list[Token] = []  # read last, when every variable is known

    def _take(self) -> str:
        """Return the next token's text, and move on."""
        word = self.word
        self.kind, self.word, self.line = self._held.pop(0) if self._held else next(self._tokens)
        return word

    def _accept(self, mark: str) -> bool:
        """Take the next token if it is this mark, and return whether it was."""
        found = self.word == mark and self.kind == MARK
        if found:
            self._take()
        return found

    def _expected(self, what: str) -> InputError:
        if self.kind == SECTION:
            return InputError(f"the {'section' if self.word else 'file'} ends where {what} belongs")
        cause = f"expected {what}, not {quoted(self.word)}"
        if self.word.startswith(","):
            cause += "; a comma in a number is ambiguous, so write 1234.5"
        return InputError(cause)

    def read(self) -> None:
        self._take()
        if not self.word:
            raise InputError("the file has no line that says Minimize or Maximize")
        first = True
        while self.word != "end":
            if not self.word:
                raise InputError("the file has no End, so it may have been cut short")
            line = self.line
            section = self._take()
            if section == "bounds":
                self._seen = self.bounded
            else:
                self._seen = self.listed if section in _KINDS else self.used
            if section in OBJECTIVES:
                if not first or self.word.lower() == "multi":
                    raise at_line(line, "the model has several objectives, and qbb takes one")
                self._sense.state(line, section == "maximize")
                self._objective(section == "maximize")
            while self.kind != SECTION:
                self._item(section)
            first = False
        self._take()
        if self.word:
            raise InputError(f"{quoted(self.word)} comes after End; move it up, or delete it")
        self._limits.finish()
        read_sets(self._set_tokens, self.builder.logic, self._member)

    def _member(self, name: str, line: int) -> int:
        """Return the number of a variable in a special ordered set."""
        if self._by_hand and name not in self.builder.index:
            cause = "is nowhere else in the file; if it is a variable, list it under Bounds"
            raise InputError(f"{quoted(name)} {cause}")
        self.used.setdefault(name, line)
        return self.builder.variable(name)

    def _item(self, section: str) -> None:
        if section == "rows":
            self._row()
        elif section == "bounds":
            self._bound()
        elif section in _KINDS:
            self._listed(section)
        elif section == "sos":
            self._set_tokens.append((self.kind, self.word, self.line))
            self._take()
        else:
            raise InputError(f"qbb does not take {section}, such as {quoted(self.word)}")

    def _listed(self, section: str) -> None:
        """Read a variable in a list, or several with commas between them."""
        index = self.builder.index
        line = self.line
        names = [name for name in re.split("[,;]", self.word) if name]
        if self.kind == NAME and self.word not in index and all(name in index for name in names):
            self._take()
            self.listed |= {name: line for name in names if name not in self.listed}
        else:
            names = [self.word]
            self._variable()
        for name in names:
            self.builder.kinds[index[name]] |= _KINDS[section]
            self._limits.list_in(section, name, line)
        if section.startswith("semi") and self.kind == RELATION and len(names) == 1:
            if self._relation() != ">":
                raise at_line(line, f"the threshold of {quoted(names[0])} must follow >=")
            self._limits.set_threshold(names[0], self._limit(), line)

    def _variable(self) -> int:
        word = self.word
        if self.kind != NAME or (word[0] in ",.;" and word not in self._unsplit_names):
            raise self._expected("a variable")
        if word not in self._seen:
            self._seen[word] = self.line
            self.builder.variable(word)
        self._take()
        return self.builder.index[word]

    def _sign(self) -> float:
        sign = 1.0
        while self.kind == SIGN:
            if self._take() == "-":
                sign = -sign
        return sign

    def _coefficient(self) -> float:
        value = float(self.word)
        if value > LARGEST_NUMBER:
            finite(self.word, "a coefficient")  # for its message
        self._take()
        return value

    def _limit(self) -> float:
        """Read a side or a bound, which may be infinite."""
        sign = self._sign()
        if self.kind != VALUE and not (self.kind == NAME and self.word.lower() in _INFINITY):
            raise self._expected("a number")
        return sign * float(self._take())

    def _peek(self, ahead: int = 1) -> Token:
        while len(self._held) < ahead:
            self._held.append(next(self._tokens, (SECTION, "", self.line)))
        return self._held[ahead - 1]

    def _colon_follows(self) -> bool:
        kind, word, _ = self._peek()
        return word == ":" and kind == MARK

    def _label(self) -> str | None:
        if self.kind not in (NAME, VALUE) or not self._colon_follows():
            return None
        label = self._take()
        self._take()
        return label

    def _objective(self, maximize: bool) -> None:
        builder = self.builder

        def add(j: int, value: float) -> None:
            builder.c[j] += value

        self._label()
        builder.maximize = maximize
        builder.offset = self._terms(add, None)
        if self.kind != SECTION:
            raise self._expected("+ or -, or the line Subject To")

    def _row(self) -> None:
        builder = self.builder
        r = builder.row(self._label() or f"R{len(builder.row_names) + 1}")
        self._inequality(r)

    def _inequality(self, r: int) -> None:
        """Read the terms and the sides of row r, which `b = 1 ->` makes an indicator."""
        builder = self.builder
        name = quoted(builder.row_names[r])
        first_entry = len(builder.A.values)
        sides = []
        if self._starts_with_a_side():
            value = self._limit()
            sides.append((_MIRRORED[self._relation()], value))
        constant = self._terms(lambda j, value: builder.A.add(r, j, value), r)
        if self.kind == RELATION or not sides:
            relation = self._relation()
            line = self.line
            sides.append((relation, self._limit()))
            if self._accept("->"):
                terms = builder.A.take_from(first_entry)
                is_switch = len(terms) == len(sides) == 1 and terms[0][1] == 1.0 and relation == "="
                if not is_switch or constant or r in builder.logic.switches:
                    raise at_line(line, f"the indicator {name} must start as in b = 1 ->")
                builder.switch_row(r, terms[0][0], sides[0][1], line)
                self._inequality(r)
                return
            if self.line == line and self.word == "<" and self._peek()[1] in ("-", "->"):
                raise InputError(f"the indicator {name} has <- or <->, and qbb takes only ->")
            if self.line == line and self.kind != SECTION and not self._colon_follows():
                raise self._expected(f"the end of row {name}, whose right side is one number")
        for relation, value in sides:
            if relation != "<":
                builder.lower[r] = max(builder.lower[r], value - constant)
            if relation != ">":
                builder.upper[r] = min(builder.upper[r], value - constant)

    def _starts_with_a_side(self) -> bool:
        """Return whether the row starts as 1 <= x + y <= 2 does, and not as 0 <= 2 does."""
        kind = self.kind
        word = self.word
        ahead = 1
        if kind == SIGN:
            kind, word, _ = self._peek()
            ahead += 1
        if kind != VALUE and word.lower() not in _INFINITY:
            return False
        kind, _, _ = self._peek(ahead)
        if kind != RELATION:
            return False
        ahead += 1
        kind, _, line = self._peek(ahead)
        if kind == SIGN:
            ahead += 1
            kind, _, line = self._peek(ahead)
        if kind != VALUE:
            return True
        kind, _, next_line = self._peek(ahead + 1)  # the number is a coefficient if more follows
        return kind != SECTION and next_line == line

    def _relation(self) -> str:
        if self.kind != RELATION:
            raise self._expected("+, -, <=, >= or =")
        return self._take().strip("=") or "="

    def _terms(self, add: Callable[[int, float], None], r: int | None) -> float:
        """Read a sum in row r, or in the objective. Return its constant."""
        constant = 0.0
        first = True
        while self.kind == SIGN or (first and self.kind not in (SECTION, RELATION)):
            first = False
            value = self._sign()
            if self.word == "[" and self._accept("["):
                self._products(value, r)
                continue
            if self.kind == VALUE:
                number = self.word
                line = self.line
                value *= self._coefficient()
                is_term = not self._colon_follows() if self.kind == NAME else self._accept("*")
                if not is_term:
                    constant += value
                    if value and self._by_gurobi:  # it writes no constants, but allows any name
                        raise at_line(
                            line,
                            f"in a file from Gurobi, {quoted(number)} may be a variable's name; "
                            "rename it, or for a constant delete Gurobi's comment at the top",
                        )
                    continue
            add(self._variable(), value)
            if self.kind == MARK and self.word in "*^":
                raise InputError("a product must stand between [ and ]")
        return constant

    def _products(self, sign: float, r: int | None) -> None:
        """Read the terms after a [ in row r, or in the objective, with the ] and any / 2."""
        entries: Coefficients = (
            self.builder.Q if r is None else self.builder.products_of(r, self.line)
        )
        start = len(entries.values)
        while self.word != "]":
            if self.kind != SIGN and len(entries.values) > start:
                raise self._expected("+, - or ]")
            value = sign * self._sign()
            if self.kind == VALUE:
                value *= self._coefficient()
                self._accept("*")
            j = k = self._variable()
            if self._accept("*"):
                k = self._variable()
            elif not self._accept("^") or self.kind != VALUE or float(self.word) != 2.0:
                raise self._expected("* and a variable, or ^ 2")
            else:
                self._take()
            entries.add(j, k, value)
        line = self.line
        self._take()
        if self._accept("/"):
            if self.kind != VALUE or float(self.word) != 2.0:
                raise self._expected("2 after ] /")
            self._take()
            np.frombuffer(entries.values)[start:] *= 0.5
        elif r is None and any(entries.values[start:]):
            self.unhalved = line

    def _bound(self) -> None:
        builder = self.builder
        sides = []
        if self.kind != NAME or (self.word.lower() in _INFINITY and self.word not in builder.index):
            value = self._limit()
            sides.append((_MIRRORED[self._relation()], value))
        name = self.word
        line = self.line
        self._variable()
        if self.kind == NAME and self.word.lower() == "free" and not sides:
            sides += [(">", -math.inf), ("<", math.inf)]
            self._take()
        elif self.kind == RELATION or not sides:
            relation = self._relation()
            sides.append((relation, self._limit()))
        for relation, value in sides:
            self._limits.bound(name, relation, value, line)
