"""Misspelt names in a from-to list, where no list of the things shows which names are real."""

import difflib
import itertools
import math
import re
from collections import Counter
from collections.abc import Iterator

from qbb.files.tables import ListTable
from qbb.model.names import name_key
from qbb.plant.plant import MAX_PLACEMENTS

_MOST_COMPARED = math.isqrt(MAX_PLACEMENTS)  # more facilities need weights, which name each
_NEAR = 0.8  # the share of their letters that two long words have in common
_SHORTEST_WORD = 3
_SERIES = 3  # so many names that differ only in their last letter count things, as DeptA does
_ROMAN = re.compile("[ivx]+")


def find_slip(table: ListTable) -> tuple[str, str] | None:
    """Return the keys of two names that may be one. Either they differ by a letter that is left out
    or swapped, or they are merely alike, but one of them is used once and no row has both."""
    trips = [tuple(name_key(row.at(k)) for k in table.keys) for row in table.rows]
    uses = Counter(itertools.chain.from_iterable(trips))
    for name in uses:
        for slip in _keystrokes_away(name):
            if slip in uses:
                return name, slip
    if len(uses) > _MOST_COMPARED:
        return None
    linked = set(map(frozenset, trips))
    stems = Counter(name[:-1] for name in uses)
    words = {name: re.findall(r"[^\W\d_]+|\d+", name) for name in uses}
    for one, other in itertools.combinations(uses, 2):
        if min(uses[one], uses[other]) > 1 or frozenset((one, other)) in linked:
            continue
        are_counted = one[:-1] == other[:-1] and stems[one[:-1]] >= _SERIES
        if not are_counted and _are_alike(words[one], words[other]):
            return one, other
    return None


def _keystrokes_away(name: str) -> Iterator[str]:
    """Yield the name without one of its letters or marks, and with two of them swapped. Digits and
    short words are left alone, since they count things, as in 'line III'."""
    for word in re.finditer(r"[^\d\s]{4,}", name):
        for k in range(word.start(), word.end()):
            yield name[:k] + name[k + 1 :]
            if k + 1 < word.end() and name[k] != name[k + 1]:
                yield name[:k] + name[k + 1] + name[k] + name[k + 2 :]


def _are_alike(first: list[str], second: list[str]) -> bool:
    """Return whether two names differ only in what is between their words, or a little in one."""
    if list(filter(str.isdecimal, first)) != list(filter(str.isdecimal, second)):
        return False
    if "".join(first) == "".join(second):
        return bool(first)
    if len(first) != len(second):
        return False
    differing = [pair for pair in zip(first, second, strict=True) if pair[0] != pair[1]]
    return len(differing) == 1 and _are_near(*differing[0])


def _are_near(one: str, other: str) -> bool:
    """Return whether one word may be the other, mistyped. With another first letter, as in
    'milling' and 'drilling', only a single wrong letter counts."""
    if max(len(one), len(other)) < _SHORTEST_WORD or _ROMAN.fullmatch(one + other):
        return False
    if len(one) == len(other) and sum(map(str.__ne__, one, other)) == 1:
        return True
    if one[0] != other[0]:
        return False
    return sorted(one) == sorted(other) or difflib.SequenceMatcher(a=one, b=other).ratio() >= _NEAR
