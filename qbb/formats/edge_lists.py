"""The lines of an edge list whose nodes have names, or whose edges have attributes.

A list of numbers alone is read as triplets instead.
"""

import itertools
import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from qbb.files.sheets import Row, Sheet, csv_sheet, is_word, looks_numeric
from qbb.files.tables import HeaderPlace, ListTable, find_header, list_under
from qbb.files.text import at_line, lines, quoted
from qbb.formats.columns import ENDS, VALUE, value_columns
from qbb.model.errors import InputError

_HEAD = 2**13  # characters that show the format
_COMMENT = re.compile(r"^[ \t]*(#(?![,;\t])|%|//).*| # .*", re.MULTILINE)
_WITH_ATTRIBUTES = re.compile(r"([^{]*[^{\s,;])[\s,;]+(\{.*\})\s*")
_NUMPY_SCALAR = re.compile(r"\bnp\.\w+\(([^()]*)\)")  # as NumPy 2 prints a weight
_NODE = re.compile(r"\([^()]*\)|[^\s,;]+")  # that of a grid is a tuple


class Edge(NamedTuple):
    line: int
    first: str
    second: str
    attributes: str  # as Python writes a dict


def is_edge_list(text: str) -> bool:
    """Return whether the text starts as such a list."""
    head = _COMMENT.sub("", _head(text))
    if _has_attributes(head):
        return True
    try:
        table = _table(head)
    except InputError:
        return False
    if table is None or not table.rows:
        return False
    are_names = [
        2 * sum(is_word(row.at(k)) for row in table.rows) > len(table.rows) for k in table.keys
    ]
    # With no titles and names on one side only, these are a solution's values, or a matrix's rows.
    return any(are_names) if _is_titled(table) else all(are_names)


def why_no_graph(text: str) -> str | None:
    """Return the sign that such a list is a QUBO, a plant's table, or no problem at all."""
    head = _COMMENT.sub("", _head(text))
    table = None if _has_attributes(head) else _table(head)
    if table and _is_titled(table):
        odd = [k for k in value_columns(table) if not VALUE.fullmatch(table.title(k).lower())]
        if odd:
            return f"its numbers have the title {quoted(table.title(odd[0]))}"
    edges = edges_in(text)
    for edge in edges:
        if edge.first == edge.second:
            return f"line {edge.line} pairs {quoted(edge.first)} with itself"
    if table is None or _is_titled(table):
        return None
    degrees = Counter(node for edge in edges for node in (edge.first, edge.second))
    if degrees[edges[0].first] == degrees[edges[0].second] == 1 and edges[0].attributes == "{}":
        return f"line {edges[0].line} may be a title, whose words no other line has"
    return None


def comments_of(text: str) -> str:
    """Return the text with nothing but its comments, on their lines."""
    found = (_COMMENT.search(line) for line in text.split("\n"))
    return "\n".join(comment[0] if comment else "" for comment in found)


def edges_in(text: str) -> list[Edge]:
    """Return the edges, of which none is listed twice."""
    text = _COMMENT.sub("", text)
    edges = list(_with_attributes(text) if _has_attributes(_head(text)) else _in_cells(text))
    first_lines: dict[frozenset[str], int] = {}
    for edge in edges:
        earlier = first_lines.setdefault(frozenset((edge.first, edge.second)), edge.line)
        if earlier != edge.line:
            cause = "it is unclear whether the edge counts once or twice; list it once"
            raise at_line(edge.line, f"line {earlier} has this pair too, so {cause}")
    return edges


def _head(text: str) -> str:
    return text if len(text) <= _HEAD else text[:_HEAD].rpartition("\n")[0]


def _has_attributes(head: str) -> bool:
    found = (_WITH_ATTRIBUTES.fullmatch(line) for _, line in lines(head))
    return any(one and len(_NODE.findall(one[1])) == 2 for one in found)


def _with_attributes(text: str) -> Iterator[Edge]:
    """Yield the lines that `networkx.write_edgelist` writes, after any titles."""
    for number, line in itertools.dropwhile(lambda one: _is_title(one[1]), lines(text)):
        found = _WITH_ATTRIBUTES.fullmatch(line)
        ends, attributes = found.groups() if found else (line, "{}")
        nodes = ends.split("\t") if "\t" in ends else _NODE.findall(ends)
        if len(nodes) != 2 or "{" in ends:
            cause = f"an edge must be two nodes and a dict of attributes, not {quoted(line)}"
            raise at_line(number, cause)
        first, second = map(str.strip, nodes)
        yield Edge(number, first, second, _NUMPY_SCALAR.sub(r"\1", attributes))


def _is_title(line: str) -> bool:
    return "{" not in line


def _in_cells(text: str) -> Iterator[Edge]:
    table = _table(text)
    if table is None:
        raise InputError("each line must have two nodes, and may have a weight after them")
    sheet = table.sheet
    weights = value_columns(table) if _is_titled(table) else table.rows[0].filled[2:]
    for row in table.rows:
        if not _is_titled(table) and row.filled != table.keys + weights:
            form = "two nodes and a weight" if weights else "two nodes"
            raise at_line(row.number, f"an edge must be {form}, as on line {table.rows[0].number}")
        first, second = (sheet.text(row, k, "the node") for k in table.keys)
        weight = (
            table.cell(row, weights[0]).number("the weight", if_blank="write 1")
            if weights
            else None
        )
        yield Edge(row.number, first, second, "{}" if weight is None else repr({"weight": weight}))


def _table(text: str) -> ListTable | None:
    """Return the list under its titles. One that has none starts at the first row that is as wide
    as most."""
    head = _head(text)
    in_cells = 2 * len(re.findall(r"(?m)^.*[,;|\t]", head)) > sum(1 for _ in lines(head))
    sheet = (
        csv_sheet("", text)
        if in_cells
        else Sheet("", ((k, line.split()) for k, line in lines(text)))
    )
    if found := find_header(sheet, ENDS):
        letters = all(len(str(sheet.rows[found.place].at(k))) == 1 for k in found.keys)
        if not letters or not _is_an_edge(sheet, found):
            return list_under(sheet, found)
    widths = Counter(len(row.filled) for row in sheet.rows)
    width = max(widths, key=widths.__getitem__, default=0)
    rows = list(itertools.dropwhile(lambda row: not _has_form(row, width), sheet.rows))
    if not rows or width not in (2, 3):
        return None
    return ListTable(sheet, Row(0, []), rows[0].filled[:2], {}, rows)


def _is_an_edge(sheet: Sheet, found: HeaderPlace) -> bool:
    """Return whether titles such as u and v are nodes, since a number or a later row shows it."""
    row = sheet.rows[found.place]
    titles = {row.at(k) for k in found.keys}
    others = (cell for other in sheet.rows if other is not row for cell in other.cells)
    return looks_numeric(row.cells[-1]) or not titles.isdisjoint(others)


def _has_form(row: Row, width: int) -> bool:
    return len(row.filled) == width and (width == 2 or looks_numeric(row.cells[-1]))


def _is_titled(table: ListTable) -> bool:
    return bool(table.header.cells)
