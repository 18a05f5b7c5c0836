"""Names in an LP file: those that hold an operator, and those that are likely to be slips.

The format never declares its variables, so a mistyped word is simply a new one."""

import re
import unicodedata
from collections import Counter
from collections.abc import Container, Iterator, Mapping

from qbb.formats.lp_tokens import NAME, TOKEN, declarations_start
from qbb.formats.notes import FileWarnings
from qbb.formats.text import NUMBER, at_line, is_number, quoted

# The first comment of a program's file. These two put a space on each side of every name.
_GUROBI, _SCIP = r"\\ LP format - for model browsing", r"\\ SCIP STATISTICS"
_PROGRAMS = rf"{_GUROBI}|{_SCIP}|\\ ?ENCODING=|\\\* .* \*\\$|\\.* (generated|written) by \w"
_COMMENT = re.compile(r"\\.*")
_CHUNK = re.compile(r"\S.{0,65535}\S*", re.DOTALL)
_NO_NAME = re.compile(
    rf"[+-]?({NUMBER}|inf|infinity)?|[<>=]+|->|[\[\]*^/:]|\^2|\]?/2?|[+-]\[|.*::|semi-\w+",
    re.IGNORECASE | re.ASCII,
)
_HYPHEN = re.compile(r"-(?<=\w-)(?<![\d.][eE]-)\w")
_HYPHENATED = re.compile(r"(?<![\w.-])[^\W\d][\w.]*+(?:-[\w.]++)++(?!\s*:)")
_PLAIN = re.compile(r"(?!(?:nan|inf|infinity)$)\w+(?:[.#@]\w+)*", re.IGNORECASE | re.ASCII)
_INDEX = re.compile(r"(?<=[\w\])}])(?:\([^()]*\)|\[[^\[\]]*\]|\{[^{}]*\})")
_JOINT = re.compile(r"[.&%$~{}'\"]")
_CALL = re.compile(r"(?:abs|sqrt|exp|log|ln|sin|cos|sum|min|max|pow)\((.*)\)", re.IGNORECASE)


def _starts_with(text: str, comments: str) -> bool:
    return re.search(rf"(?mi)^[ \t]*(?:{comments})", text[:1024]) is not None


def by_a_program(text: str) -> bool:
    return _starts_with(text, _PROGRAMS)


def by_gurobi(text: str) -> bool:
    return _starts_with(text, _GUROBI)


def line_of(word: str, text: str) -> int:
    """Where it first stands outside a comment."""
    text = _COMMENT.sub("", text)
    found = re.search(rf"(?<![^\W\d]){re.escape(word)}(?!\w)", text)
    return text.count("\n", 0, found.start() if found else max(text.find(word), 0)) + 1


def _words(text: str) -> Iterator[str]:
    """Those that could be names, with few repeats."""
    for chunk in _CHUNK.finditer(_COMMENT.sub("", text)):
        yield from (word for word in set(chunk[0].split()) if not _NO_NAME.fullmatch(word))


def _is_one_name(word: str) -> bool:
    found = TOKEN.match(word)
    return found is not None and found.lastgroup == NAME and found.end() == len(word)


def whole_names(text: str, notes: FileWarnings) -> set[str]:
    """The words, such as BRK-B, that are one name though they look like arithmetic."""
    start, spaced = declarations_start(text), _starts_with(text, f"{_GUROBI}|{_SCIP}")
    declared = {word for word in _words(text[start:]) if not _is_one_name(word)}
    if not spaced:
        declared = {word for word in declared if word[0].isalpha() and not {*word} & {*"<>=:"}}
        if not declared:
            return set()
    used = {word for word in _words(text[:start]) if not word.endswith(":")}
    if not by_gurobi(text):
        used = {word.removesuffix("^2") for word in used}
    if not spaced:
        return declared & used
    names = {word for word in used if not _is_one_name(word)}
    for word in sorted(names - declared):  # someone may have added a row to the program's file
        parts = [found[0] for found in TOKEN.finditer(word) if found.lastgroup == NAME]
        if parts and used.issuperset(parts):
            cause = "is read as one name; if it is arithmetic, put spaces in it"
            notes.warn(line_of(word, text), f"{quoted(word)} {cause}")
            break
    return names | declared


def warn_of_hyphens(text: str, variables: Container[str], notes: FileWarnings) -> None:
    """over-time was read as a difference. That is doubtful if `over` or `time` is nowhere else."""
    if not _HYPHEN.search(text):
        return
    code = _COMMENT.sub("", text)
    words = Counter(word for word in _HYPHENATED.findall(code) if word not in variables)
    everywhere = Counter(re.findall(r"[^\W\d][\w.]*", code))
    for word, count in words.items():
        parts = word.split("-")
        if any(part in variables and everywhere[part] == count for part in parts):
            cause = "is read as a subtraction; if it is one name, write _ for the hyphen"
            notes.warn(line_of(word, text), f"{quoted(word)} {cause}")
            return


def check_names(used: Mapping[str, int], declared: Mapping[str, int], notes: FileWarnings) -> None:
    """Each maps a name to its first line: in the objective and the rows, and in later sections.
    A name that is in both is taken on trust."""
    lowered = {name.casefold(): name for name in used}
    known = {name.casefold(): name for name in declared if name in used}
    for name, line in declared.items():
        if name not in used:
            _refuse_arithmetic(name, line, used)
            like = lowered.get(name.casefold())
            hint = f"; did you mean {quoted(like)}?" if like else ""
            notes.warn(line, f"{quoted(name)} is in neither the objective nor any row{hint}")
    variables = used.keys() | declared.keys()
    for name, line in used.items():
        if name in declared:
            continue
        if like := known.get(name.casefold()):
            notes.warn(line, f"{quoted(name)} and {quoted(like)} are read as two variables")
        elif _looks_like_arithmetic(name, variables):
            _refuse_arithmetic(name, line, variables)
            notes.warn(line, f"{quoted(name)} is read as the name of a variable")


def _parts(name: str) -> list[str]:
    """What stands between the characters that are more often arithmetic than part of a name."""
    inside = {k for found in _INDEX.finditer(name) for k in range(*found.span())}
    marks = (
        k not in inside
        and (
            char in "()/,;!|"
            or (not char.isascii() and unicodedata.category(char) in ("Sm", "No", "Pd", "Po", "Cf"))
        )
        for k, char in enumerate(name)
    )
    return "".join(" " if mark else char for char, mark in zip(name, marks, strict=True)).split()


def _looks_like_arithmetic(name: str, variables: Container[str]) -> bool:
    joined = [part for part in _JOINT.split(name) if part]
    if joined not in ([name], []) and all(part in variables for part in joined):
        return True
    if _PLAIN.fullmatch(name):  # xy, for x * y
        return len(name) <= 6 and any(
            name[:k] in variables and name[k:] in variables for k in range(1, len(name))
        )
    call = _CALL.fullmatch(name)
    if name.lower() in ("nan", "inf", "infinity") or (call and call[1] in variables):
        return True
    return name.endswith(".") or _parts(name) != [name]


def _refuse_arithmetic(name: str, line: int, variables: Container[str]) -> None:
    """If it is made of other variables, as y/2 and (x are, it is surely no name."""
    parts = [part for part in _parts(name) if not is_number(part)]
    if parts and parts != [name] and all(part in variables for part in parts):
        raise at_line(
            line,
            f"{quoted(name)} would be a new variable: the LP format has no parentheses, division "
            "or lists with commas, and its products are written [ 2 x * y + 2 x ^ 2 ] / 2",
        )
