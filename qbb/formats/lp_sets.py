"""The SOS section of an LP file, in which a set is `name: S2:: x:1 y:2 z:3`."""

from collections.abc import Callable

from qbb.files.text import at_line, finite, quoted
from qbb.formats.logic import LogicBuilder
from qbb.formats.lp_tokens import Token
from qbb.model.errors import InputError

_LEVELS = {"S1": 1, "S2": 2}
_FORM = "write a set as in name: S1:: x:1 y:2"


def read_sets(
    tokens: list[Token], logic: LogicBuilder, variable: Callable[[str, int], int]
) -> None:
    """Add the sets of these tokens. `variable` gives the number of a name on a line."""
    words = [word for _, word, _ in tokens]
    at = 0
    while at < len(words):
        line = tokens[at][2]
        try:
            if words[at + 1 : at + 3] == [":", ":"]:
                logic.open_set(None, _level(words[at]))
                at += 3
            elif words[at + 1 : at + 2] == [":"] and words[at + 3 : at + 5] == [":", ":"]:
                logic.open_set(words[at], _level(words[at + 2]))
                at += 5
            elif logic.sets and len(member := words[at : at + 3]) == 3 and member[1] == ":":
                name, _, number = member
                weight = finite(number.removesuffix(","), f"the weight of {quoted(name)}")
                logic.sets[-1].add(variable(name, line), name, weight)
                at += 3
            else:
                raise InputError(f"{quoted(words[at])} is out of place; {_FORM}")
        except InputError as error:
            raise at_line(line, error) from None


def _level(word: str) -> int:
    if word.upper() not in _LEVELS:
        raise InputError(f"a set must be S1 or S2, not {quoted(word)}")
    return _LEVELS[word.upper()]
