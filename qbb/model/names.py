"""Finding a facility or a site by its name."""

import difflib
from collections.abc import Iterable, Sequence
from numbers import Integral
from typing import Any

from qbb.model.errors import InputError
from qbb.model.labels import label_key


class Names:
    """Those of one kind of `thing`. A whole number is a position, unless some name is a number."""

    def __init__(self, thing: str, names: Sequence[Any] | None, count: int) -> None:
        self.thing, self.count = thing, count
        self._places = {label_key(name): k for k, name in enumerate(names or range(count))}
        self._by_position = all(isinstance(name, str) for name in names or ())
        self._named = bool(names)

    def get(self, name: Any) -> int | None:
        if (place := self._places.get(label_key(name))) is not None:
            return place
        whole = isinstance(name, Integral) and not isinstance(name, bool)
        return int(name) if whole and self._by_position and 0 <= int(name) < self.count else None

    def find(self, name: Any, where: str) -> int:
        if (place := self.get(name)) is not None:
            return place
        if not self._named:
            cause = f"there are no names, so give a number from 0 to {self.count - 1}"
            raise InputError(f"{where}: {name!r} is not a {self.thing}; {cause}")
        raise InputError(f"{where}: {not_one_of(name, self.thing, self._places)}")


def not_one_of(name: Any, thing: str, known: Iterable[Any]) -> str:
    """The refusal of a name, with the nearest of the `known` ones."""
    text, choices = str(name)[:100], {str(one)[:100].casefold(): str(one) for one in known}
    nearest = difflib.get_close_matches(text.casefold(), choices, n=1, cutoff=0.0)
    hint = f"; the nearest is {choices[nearest[0]][:100]!r}" if nearest else ""
    return f"{text!r} is not a {thing}{hint}"
