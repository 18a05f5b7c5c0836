"""The tables of a result that the terminal and the page both show. Each starts with its titles."""

from collections.abc import Callable, Sequence

from qbb.files.numbers import count_of, percent, value
from qbb.files.text import printable
from qbb.formats.answers import form_of
from qbb.model.arrays import Floats
from qbb.model.problem import Problem
from qbb.model.result import Result

Table = list[list[str]]
Writer = Callable[[float], str]  # of numbers: a page's have separators, and the terminal's none
_MOST_DIFFERENCES = 8
_DEPTH_COUNTS = {
    "depth": "depth",
    "nodes": "nodes",
    "infeasible": "infeasible",
    "pruned_continuous": "pruned",
    "pruned_chr": "by CHR",
    "leaves": "leaves",
    "branched": "branched",
    "chr_runs": "CHR runs",
    "oracle_calls": "oracle calls",
    "inherited_vertices": "inherited",
}


def aligned(table: Sequence[Sequence[str]], left: Sequence[int] = ()) -> list[str]:
    """Return a table's lines. The columns that are not among those on the `left` hold numbers."""
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    forms = [f"{'<' if k in left else '>'}{width}" for k, width in enumerate(widths)]
    return ["  ".join(map(format, row, forms)).rstrip() for row in table]


def nonzero_values(names: Sequence[str], x: Floats, write: Writer = value) -> Table:
    """Return the name and the value of each variable that is not 0, with no titles."""
    return [[printable(names[j]), write(x[j])] for j in x.nonzero()[0].tolist()]


def depths_table(result: Result, write: Writer = value) -> Table:
    rows = [
        [*(write(getattr(depth, name)) for name in _DEPTH_COUNTS), percent(depth.gap_closed)]
        for depth in result.depths
    ]
    return [[*_DEPTH_COUNTS.values(), "gap closed"], *rows]


def solutions_sentence(result: Result, shown: int) -> str:
    count = len(result.solutions)
    text = f"The list has {count_of(count, 'solution')}, and "
    text += "is complete." if result.solutions_complete else "may lack some."
    if count > shown:
        text += f" These are the first {shown}; --solution writes them all."
    return text


def solutions_table(problem: Problem, result: Result, most: int, write: Writer = value) -> Table:
    form = form_of(problem)
    best = result.solutions[0].x
    rows = [
        [str(rank), write(one.objective), _first_few(form.differences(best, one.x))]
        for rank, one in enumerate(result.solutions[:most], 1)
    ]
    return [["solution", "objective", "differs from the first in"], *rows]


def _first_few(parts: list[str]) -> str:
    shown = list(map(printable, parts[:_MOST_DIFFERENCES]))
    if len(parts) > _MOST_DIFFERENCES:
        shown.append(f"and {len(parts) - _MOST_DIFFERENCES:,} more")
    return ", ".join(shown) or "-"
