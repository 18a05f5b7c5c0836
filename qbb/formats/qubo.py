"""QUBOs, Ising models and Max-Cut graphs, which are all lists of triplets."""

import itertools
import re

import numpy as np

from qbb.formats.notes import FileWarnings
from qbb.formats.numbers import data_lines
from qbb.formats.remarks import Settings, check_remarks, read_settings
from qbb.formats.repeats import Listing
from qbb.formats.text import at_line
from qbb.formats.triplets import DIMACS, QBSOLV, Triplets, without_letters
from qbb.model.arrays import Floats
from qbb.model.problem import Problem

_ONE_TRIANGLE = "it is unclear whether the file lists one triangle of Q or both; list one"


def problems_in(text: str) -> tuple[int, str] | None:
    """OR-Library's QUBO files start with the number of their problems: its line, and that."""
    head = list(itertools.islice(data_lines(text), 3))
    if [len(words) for _, words in head] == [1, 2, 3] and head[0][1][0].isdigit():
        return head[0][0], head[0][1][0]
    return None


def parse_qubo(text: str, notes: FileWarnings) -> Problem:
    """Minimise x'Qx for a symmetric Q, of which one triangle is listed. The files of qbsolv and
    dimod count from 0, and list each product's whole weight."""
    settings = read_settings(text, notes, spins=False)
    if header := QBSOLV.search(text[: 2**16]):
        return _whole_weights(Triplets(without_letters(text, header), notes, 0), settings, notes)
    if settings.spins is not None:
        entries = Triplets(text, notes)
        if settings.spins or not entries.counted:
            return _whole_weights(entries, settings, notes)
    else:
        entries = Triplets(_only_problem(text, notes), notes)
    entries.require_once(_ONE_TRIANGLE)
    if entries.first == 0 or not entries.counted:  # so it is not laid out as the libraries' are
        for k in np.flatnonzero(entries.i != entries.j)[:1]:
            notes.warn(
                entries.lines[k],
                f"{entries.values[k]:g} and the other entries off the diagonal count twice, as "
                "one triangle of a symmetric Q; for spins give --format ising",
            )
    return _problem(entries, entries.values * np.where(entries.i == entries.j, 1.0, 2.0), settings)


def parse_ising(text: str, notes: FileWarnings) -> Problem:
    """Minimise the sum of h_i s_i and J_ij s_i s_j, where s = 2x - 1. `i i value` is an h."""
    settings = read_settings(text, notes, spins=True)
    if settings.spins is False:
        raise at_line(1, "a comment says that the variables are binary, and not spins")
    settings.spins = True
    header = QBSOLV.search(text[: 2**16])
    entries = Triplets(without_letters(text, header) if header else text, notes)
    return _whole_weights(entries, settings, notes)


def parse_maxcut(text: str, notes: FileWarnings) -> Problem:
    """Maximise the weight of the edges between the nodes at 1 and those at 0."""
    check_remarks(text, notes)
    header = DIMACS.search(text[: 2**16])
    edges = Triplets(without_letters(text, header) if header else text, notes, None, True)
    edges.require_once("it is unclear whether the edge counts once or twice; list it once")
    weights = edges.values * (edges.i != edges.j)
    degrees = np.bincount(edges.i, weights, edges.n) + np.bincount(edges.j, weights, edges.n)
    half = edges.matrix(-weights)
    return Problem(half + half.T, degrees, maximize=True)


def _only_problem(text: str, notes: FileWarnings) -> str:
    if (found := problems_in(text)) is None:
        return text
    line, count = found
    if count != "1":
        raise at_line(
            line,
            f"this is an OR-Library file with {count} problems, and qbb reads one from a file; "
            "copy one to a file of its own, and give --maximize",
        )
    notes.hint_at_maximum(line, "the '1' here is as in OR-Library, whose QUBOs are maximised")
    return re.sub(rf"\A((?:.*\n){{{line - 1}}}).*", r"\1", text)


def _whole_weights(entries: Triplets, settings: Settings, notes: FileWarnings) -> Problem:
    def name(i: int, j: int) -> str:
        return f"the pair '{i + entries.first} {j + entries.first}'"

    Listing((entries.i, entries.j, entries.values), entries.lines, name).warn_of_sums(notes)
    return _problem(entries, entries.values, settings)


def _problem(entries: Triplets, weights: Floats, settings: Settings) -> Problem:
    weights, offset = settings.scale * weights, settings.scale * settings.offset
    if not settings.spins:
        return Problem(entries.matrix(weights), offset=offset)
    J = weights * (entries.i != entries.j)
    h = weights - J
    c = 2.0 * (np.bincount(entries.i, h - J, entries.n) - np.bincount(entries.j, J, entries.n))
    return Problem(entries.matrix(4.0 * J), c, offset=offset + J.sum() - h.sum())
