"""The words of an LP file, and where its sections start."""

import re
from collections.abc import Container, Iterator

from qbb.formats.text import NUMBER, at_line, lines, quoted

SECTION, NAME, VALUE, SIGN, RELATION, MARK = "section", "name", "value", "sign", "relation", "mark"
Token = tuple[str, str, int]  # its kind, its text and its line

_PART = r"[^\s+\-*^<>=:\[\]\\]"
_TOKEN = re.compile(
    rf"(?P<value>(?a:{NUMBER}))|(?P<mark>->|[\[\]*^:/])|(?P<sign>[+-])|(?P<relation>[<>]=?|=[<>=]?)"
    rf"|(?P<name>{_PART}+(?:\[[^\s\[\]]*\]{_PART}*)*)"
)
_SECTIONS = {
    "minimize": r"minimi[sz]e|minimum|min",
    "maximize": r"maximi[sz]e|maximum|max",
    "rows": r"subject\s+to|such\s+that|s\.?t\.?|lazy\s+constraints|user\s+cuts",
    "general constraints": r"general\s+constraints?|gencons|g\.c\.",
    "bounds": r"bounds?",
    "binary": r"binary|binaries|bin",
    "general": r"generals?|gen|integers?",
    "semi": r"semi[-\s]?continuous|semis?",
    "sos": r"sos[12]?",
    "piecewise-linear terms": r"pwlobj|pwl",
    "scenarios": r"scenario",
    "end": r"end",
}
_KEYWORD = re.compile(
    r"\s*(?:" + "|".join(f"({words})" for words in _SECTIONS.values()) + r")(?=\s|:|$)",
    re.IGNORECASE,
)
_KINDS = list(_SECTIONS)
_MOST_TITLE_LINES = 10


def starts_like_lp(text: str) -> bool:
    first = (line for _, line in lines(text[: 2**16]) if not line.lstrip().startswith("\\"))
    found = (_KEYWORD.match(line) for line, _ in zip(first, range(_MOST_TITLE_LINES), strict=False))
    return any(match and match.lastindex in (1, 2) for match in found)


def tokens(text: str, variables: Container[str]) -> Iterator[Token]:
    """A keyword starts a section unless it is evidently a name. The last token is a section with
    no name. `variables` grows as the caller reads."""
    number, titles, section, waiting = 1, 0, "", False
    for number, whole in lines(text):
        line, start = whole.partition("\\")[0], 0
        if (match := _KEYWORD.match(line)) and not waiting:
            kind, rest = _KINDS[(match.lastindex or 1) - 1], line[match.end() :].strip()
            if _opens(kind, section, rest, line[0].isspace() and match[0].strip() in variables):
                if not section and kind not in ("minimize", "maximize") and titles:
                    raise at_line(number, "no line before this one says Minimize or Maximize")
                start, section = match.end(), kind
                start = line.index(":") + 1 if rest.startswith(":") else start
                yield SECTION, kind, number
        if not section:
            titles += bool(line.strip())
            if titles > _MOST_TITLE_LINES:
                raise at_line(number, f"{quoted(line.strip())} comes before Minimize or Maximize")
            continue
        kind = word = ""
        for found in _TOKEN.finditer(line, start):
            kind, word = found.lastgroup or "", found[0]
            yield kind, word, number
        if kind:
            waiting = kind in (SIGN, RELATION) or word == "*"
    yield SECTION, "", number


def _opens(kind: str, section: str, rest: str, is_variable: bool) -> bool:
    if kind in ("minimize", "maximize"):
        return not section or not (rest or is_variable)
    if not section:
        return kind == "rows" and not rest
    if is_variable or rest.startswith(("<", ">", "=", "*", "^")) or rest.lower() == "free":
        return False
    if rest.startswith(":"):  # a row's label, unless it is "Subject To:" or a bare "Bounds:"
        return section in ("minimize", "maximize") if kind == "rows" else rest == ":"
    return kind in ("rows", "bounds") or not rest.startswith(("+", "-"))
