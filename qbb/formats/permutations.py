"""A layout as QAPLIB's `.sln` files have it: the size, the cost, and then each facility's site."""

import math

import numpy as np

from qbb.files.text import at_line, finite, is_number, lines
from qbb.model.arrays import Floats, Ints
from qbb.model.errors import InputError
from qbb.model.problem import objective_at
from qbb.plant.gqap import Gqap


def is_permutation(text: str, problem: Gqap) -> bool:
    """Return whether a text is numbers alone, and starts with the number of facilities."""
    words = text.replace(",", " ").split()
    return words[:1] == [str(len(problem.plant.flow))] and all(map(is_number, words))


def read_permutation(text: str, problem: Gqap) -> Floats:
    """Return the layout as a point. The sites count from 1, or from 0 if a 0 is among them.

    Some of QAPLIB's files list each site's facility instead, which the stated cost shows.
    """
    n, m = problem.plant.installation.shape
    numbers = _numbers(text)
    if numbers[:1] != [n]:
        raise InputError(f"it must start with the number of facilities, which is {n}")
    if len(numbers) != n + 2:
        raise InputError(
            f"it must have the size, the cost and {n} sites, but it has {len(numbers)} numbers"
        )
    sites = np.array(numbers[2:])
    first = 0 if (sites == 0).any() else 1
    wrong = sites[~np.isin(sites, np.arange(first, first + m))]
    if wrong.size:
        raise InputError(f"a site must be from {first} to {first + m - 1}, not {wrong[0]:g}")
    listed = sites.astype(np.int64) - first
    x = _point(problem, listed)
    if n == m == np.unique(listed).size and not math.isclose(objective_at(problem, x), numbers[1]):
        inverse = _point(problem, np.argsort(listed))
        if math.isclose(objective_at(problem, inverse), numbers[1]):
            return inverse
    return x


def _numbers(text: str) -> list[float]:
    """Return the numbers after any titles."""
    numbers: list[float] = []
    for number, line in lines(text):
        words = line.partition("#")[0].replace(",", " ").replace(";", " ").split()
        if not numbers and not all(map(is_number, words)):
            continue
        try:
            numbers += [finite(word, "each entry") for word in words]
        except InputError as error:
            raise at_line(number, error) from None
    return numbers


def _point(problem: Gqap, sites: Ints) -> Floats:
    placed = np.zeros(problem.plant.installation.shape)
    placed[np.arange(sites.size), sites] = 1.0
    return problem.point(placed)
