"""Graphs to cut, as networkx reads them: GML, GraphML, and edge lists with names or attributes."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from qbb.files.text import at_line, quoted
from qbb.formats.edge_lists import Edge, comments_of, edges_in
from qbb.formats.numbers import remarks
from qbb.formats.remarks import check_remarks
from qbb.formats.sense import Sense
from qbb.model.checks import is_real
from qbb.model.errors import InputError
from qbb.model.problem import Problem
from qbb.model.unconstrained import maxcut

_HEAD = 2**13  # characters that show the format
_GML = re.compile(r"^[ \t]*graph\s*\[", re.MULTILINE)
_GRAPHML = re.compile(r"<graphml[\s>]")
_NO_WEIGHTS = ("id", "key", "label", "color", "colour")  # among an edge's attributes
_SEPARATOR = "\x1f"  # of the parts of an edge, since a name may have spaces


def is_graph_file(text: str) -> bool:
    """Return whether the text is GML or GraphML."""
    return bool(_GML.search(text[:_HEAD]) or _GRAPHML.search(text[:_HEAD]))


def parse_graph(text: str, sense: Sense) -> Problem:
    """Read a graph, to maximise the weight of the edges between the nodes at 1 and those at 0."""
    if found := _GRAPHML.search(text[:_HEAD]):
        graph = _graphml(text[found.start() :])
    elif found := _GML.search(text[:_HEAD]):
        graph = _gml("\n" * text.count("\n", 0, found.start()) + text[found.start() :])
    else:
        check_remarks(remarks(comments_of(text)), sense)
        graph = _edge_list(edges_in(text))
    if graph.is_directed():
        raise InputError("the graph is directed, and a cut has no direction; save it undirected")
    _require_weights(graph)
    return maxcut(graph)


@contextmanager
def _reading(what: str) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:  # a damaged file raises whatever networkx's reader happens to
        raise InputError(f"networkx cannot read this {what}: {str(error)[:200]!r}") from None


def _graphml(text: str) -> Any:
    import networkx as nx  # slow to import

    if len(re.findall(r"<graph[\s>]", text)) > 1:
        raise InputError("the file has several graphs, or nested ones; save one alone")
    with _reading("GraphML"):
        graph = nx.parse_graphml(text)
    for *_, attributes in graph.edges(data=True):
        attributes.update(graph.graph["edge_default"] | attributes)
    return graph


def _gml(text: str) -> Any:
    """Return the graph, with the nodes' labels for their names if each has its own."""
    import networkx as nx

    with _reading("GML"):
        graph = nx.parse_gml(text, label=None)
    labels = {node: str(label) for node, label in nx.get_node_attributes(graph, "label").items()}
    return nx.relabel_nodes(graph, labels) if len(set(labels.values())) == len(graph) else graph


def _edge_list(edges: list[Edge]) -> Any:
    """Return the graph. Its nodes are in the order of the list, or sorted if all are numbers."""
    import networkx as nx

    texts = (_SEPARATOR.join(edge[1:]) for edge in edges)
    try:
        graph = nx.parse_edgelist(texts, comments=None, delimiter=_SEPARATOR)
    except TypeError:
        failed = edges[-1 - sum(1 for _ in texts)]
        cause = "an edge's attributes must be a dict such as {'weight': 3}"
        raise at_line(failed.line, cause) from None
    if not all(node.isdecimal() for node in graph):
        return graph
    ordered = nx.Graph()
    ordered.add_nodes_from(sorted(graph, key=lambda node: (len(node), node)))
    ordered.add_edges_from(graph.edges(data=True))
    return ordered


def _require_weights(graph: Any) -> None:
    """Refuse an edge that has no weight, if it has another number that may be meant as one."""
    for first, second, attributes in graph.edges(data=True):
        if "weight" in attributes:
            continue
        for name, value in attributes.items():
            may_weigh = str(name).lower() == "weight" or is_real(value)
            if may_weigh and str(name).lower() not in _NO_WEIGHTS:
                raise InputError(
                    f"the edge between {quoted(str(first))} and {quoted(str(second))} has "
                    f"{quoted(str(name))} and no 'weight'; rename that attribute 'weight', or "
                    "delete it to have each edge weigh 1"
                )
