"""The words of an LP file, and where its sections start."""

import itertools
import re
from collections.abc import Collection, Container, Iterator

from qbb.files.text import NUMBER, at_line, lines, quoted

SECTION = "section"
NAME = "name"
VALUE = "value"
SIGN = "sign"
RELATION = "relation"
MARK = "mark"
Token = tuple[str, str, int]  # its kind, text and line; a named tuple is slower to make

_PART = r"[^\s+\-*^<>=:\[\]\\]"
TOKEN = re.compile(
    rf"(?P<value>(?a:{NUMBER}))|(?P<mark>->|[\[\]*^:/])|(?P<sign>[+-])|(?P<relation>[<>]=?|=[<>=]?)"
    rf"|(?P<name>{_PART}+(?:\[[^\s\[\]]*\]{_PART}*)*)"
)
_SECTIONS = {
    "minimize": r"minimi[sz]e|minimum|min",
    "maximize": r"maximi[sz]e|maximum|max",
    "rows": r"subject\s+to|such\s+that|s\.?t\.?|lazy\s+constraints(?:\s+\d+(?=\s*$))?|user\s+cuts",
    "general constraints": r"general\s+constraints?|gencons|g\.c\.",
    "bounds": r"bounds?",
    "binary": r"binary|binaries|bin",
    "general": r"generals?|gen",
    "integer": r"integers?",
    "semi-integer": r"semi[-\s]?integers?|s\.i\.",
    "semi": r"semi[-\s]?continuous|semis?|s\.c\.",
    "partial integers": r"partial\s+integers?|p\.i\.",
    "sos": r"sos[12]?",
    "piecewise-linear terms": r"pwlobj|pwl",
    "scenarios": r"scenario",
    "end": r"end",
}
_KEYWORD = re.compile(
    r"\s*+(?=[a-z])(?:" + "|".join(f"({words})" for words in _SECTIONS.values()) + r")(?=\s|:|$)",
    re.IGNORECASE,
)
_KINDS = list(_SECTIONS)
OBJECTIVES = ("minimize", "maximize")
_DECLARING = ("bounds", "binary", "general", "integer", "semi-integer", "semi")
_DECLARATIONS = re.compile(
    r"\n[ \t]*(?:"
    + "|".join(_SECTIONS[kind] for kind in _DECLARING)
    + r")(?=[ \t]*:?[ \t]*[\n\\]|[ \t]+[^\W\d])",
    re.IGNORECASE,
)
_LABEL = re.compile(r"\s*([^\s:+-][^\s:]*):")
_ROW = re.compile(r"[<>]=|[<>=]\s*[+-]?[\d.]+\s*$")
_WORD = re.compile(r"\S+")
_IN_A_SET = re.compile(r":|[^\s:]+")
_MOST_TITLE_LINES = 10


def starts_like_lp(text: str) -> bool:
    code = (line for _, line in lines(text[: 2**16]) if not line.lstrip().startswith("\\"))
    found = map(_KEYWORD.match, itertools.islice(code, _MOST_TITLE_LINES))
    return any(keyword and _section_of(keyword) in OBJECTIVES for keyword in found)


def _section_of(keyword: re.Match[str]) -> str:
    return _KINDS[(keyword.lastindex or 1) - 1]


def declarations_start(text: str) -> int:
    """Return where the bounds and the lists of variables begin."""
    found = _DECLARATIONS.search(text)
    return found.start() if found else len(text)


def tokens(
    text: str,
    variables: Container[str],
    unsplit_names: Collection[str],
    strict: bool,
) -> Iterator[Token]:
    """Yield the tokens, and last a section with no name.

    A keyword starts a section unless it is evidently a name. `variables` grows as the caller
    reads. No word of `unsplit_names` is split. With `strict`, a line that is indented more than the
    first keyword and goes on is no heading.
    """
    number = 1
    titles = 0  # lines before the first section
    section = ""
    margin = 0  # the indent of the first keyword
    waiting = False  # whether the last line ended in an operator
    for number, with_comment in lines(text):
        line = with_comment.partition("\\")[0]
        start = 0
        if not waiting and (keyword := _KEYWORD.match(line)):
            kind = _section_of(keyword)
            rest = line[keyword.end() :].strip()
            indent = len(line) - len(line.lstrip())
            if not section:
                margin = indent
            goes_on = strict and rest and indent > margin
            is_variable = indent > 0 and keyword[0].strip() in variables
            if not goes_on and _opens(kind, section, rest, is_variable):
                if not section and kind not in OBJECTIVES and titles:
                    raise at_line(number, "no line before this one says Minimize or Maximize")
                section = kind
                start = line.index(":") + 1 if rest.startswith(":") else keyword.end()
                yield SECTION, kind, number
        if not section:
            if line.strip():
                titles += 1
            if _ROW.search(line):
                cause = "comes before the objective; move it, or start it with \\ as a comment"
                raise at_line(number, f"{quoted(line.strip())} {cause}")
            if titles > _MOST_TITLE_LINES:
                raise at_line(number, f"{quoted(line.strip())} comes before Minimize or Maximize")
            continue
        if section == "sos":  # only names, weights and colons, so nothing else splits a word
            yield from ((NAME, word, number) for word in _IN_A_SET.findall(line, start))
            continue
        kind = word = ""
        if ":" in line and (label := _LABEL.match(line, start)) and not waiting:
            start = label.end(1)  # a label may hold any character
            yield NAME, label[1], number
        if unsplit_names:
            for kind, word in _around(unsplit_names, line, start):
                yield kind, word, number
        else:
            for found in TOKEN.finditer(line, start):
                kind = found.lastgroup or ""
                word = found[0]
                yield kind, word, number
        if kind:
            waiting = kind in (SIGN, RELATION) or word in ("*", "->")
    yield SECTION, "", number


def _around(unsplit_names: Container[str], line: str, start: int) -> Iterator[tuple[str, str]]:
    """Yield the kind and the text of each token in a line, without splitting `unsplit_names`."""
    for word in (found[0] for found in _WORD.finditer(line, start)):
        name = word if word in unsplit_names else word.removesuffix("^2")
        if name in unsplit_names:
            yield NAME, name
            word = word[len(name) :]
        yield from ((found.lastgroup or "", found[0]) for found in TOKEN.finditer(word))


def _opens(kind: str, section: str, rest: str, is_variable: bool) -> bool:
    """Return whether a keyword of this `kind`, before the `rest` of its line, is a heading."""
    if kind in OBJECTIVES:
        return not section or not (rest or is_variable)
    if not section:
        return kind == "rows" and not rest
    if is_variable or rest.startswith(("<", ">", "=", "*", "^")) or rest.lower() == "free":
        return False
    if rest.startswith(":"):  # a row's label, unless it is "Subject To:" or a bare "Bounds:"
        return section in OBJECTIVES if kind == "rows" else rest == ":"
    return kind in ("rows", "bounds") or not rest.startswith(("+", "-"))
