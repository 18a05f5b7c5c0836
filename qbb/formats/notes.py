"""What a reader learns beside the numbers: the sense that the file states, and its doubts."""

import re

from qbb.formats.text import at_line, quoted

_MOST_DOUBTS = 10
_MAXIMUM = re.compile(r"\bmaximi[sz]|^\W*max\W*$|sense\W*max", re.IGNORECASE)


class FileWarnings:
    def __init__(self, maximize: bool | None = None) -> None:
        """`maximize` is the sense that the caller asks for, if any."""
        self.asked = maximize
        self.stated: bool | None = None
        self._doubts: list[str] = []
        self._hint = ""
        self._more = 0

    def warn(self, line: int, cause: str) -> None:
        self.say(f"line {line}: {cause}")

    def say(self, doubt: str) -> None:
        if len(self._doubts) < _MOST_DOUBTS:
            self._doubts.append(doubt)
        else:
            self._more += 1

    def state_sense(self, line: int, maximize: bool) -> None:
        wanted, other = ("maximise", "minimise") if maximize else ("minimise", "maximise")
        if self.stated not in (None, maximize):
            raise at_line(line, f"this line says to {wanted}, and an earlier one to {other}")
        if self.asked not in (None, maximize):
            raise at_line(
                line,
                f"the file says to {wanted}, and you ask to {other}; "
                "--maximize (maximize= in Python) is for files that state no sense",
            )
        self.stated = maximize

    def hint_at_maximum(self, line: int, cause: str) -> None:
        """A doubt that counts only if neither the file nor the caller settles the sense."""
        self._hint = self._hint or f"line {line}: {cause}"

    def look_for_maximum(self, line: int, remark: str) -> None:
        """In a comment or a title."""
        if _MAXIMUM.search(remark):
            self.hint_at_maximum(line, f"{quoted(remark.strip())} speaks of a maximum")

    def doubts(self, maximized: bool) -> list[str]:
        unsettled = bool(self._hint) and not maximized and self.asked is self.stated is None
        hint = f"{self._hint}, but qbb minimises this file unless you give --maximize"
        more = f"{self._more:,} more warnings are not shown"
        return [hint] * unsettled + self._doubts + [more] * bool(self._more)
