"""Assignment problems as lists of numbers: GQAP files, and QAPLIB's."""

import math

import numpy as np

from qbb.formats.numbers import Numbers
from qbb.model.errors import InputError
from qbb.model.gqap import Gqap, GqapData, qap_data
from qbb.model.problem import MAX_DENSE, require_size


def parse_gqap(text: str) -> Gqap:
    """`n m v`, flows, distances, installation costs, weights, capacities."""
    numbers = Numbers(text, "a GQAP starts with 'n m v'")
    n, m = numbers.count("the number of facilities"), numbers.count("the number of sites")
    _require_size(numbers, n, m)
    unit_cost = numbers.number("the unit cost of traffic")
    shapes = {
        "flows": (n, n),
        "distances": (m, m),
        "installation costs": (n, m),
        "weights": (n,),
        "capacities": (m,),
    }
    parts = [numbers.block(math.prod(shape), name).reshape(shape) for name, shape in shapes.items()]
    numbers.require_end("capacity", f"{n} facilities and {m} sites need")
    return Gqap(GqapData(unit_cost, *parts))


def parse_qaplib(text: str) -> Gqap:
    """n, and two matrices. Some files give the best known value after n, which is skipped."""
    numbers = Numbers(text, "a QAPLIB file starts with its size")
    n = numbers.count("the size")
    _require_size(numbers, n, n)
    first = numbers.rest_of_line()
    if len(first) > 2:
        numbers = Numbers(text, "")
        numbers.count("the size")
    flow, distance = (numbers.block(n * n, name).reshape(n, n) for name in ("flows", "distances"))
    numbers.require_end("distance", f"two matrices of order {n} need")
    return Gqap(qap_data(flow, distance), one_each=True)


def _require_size(numbers: Numbers, n: int, m: int) -> None:
    try:
        require_size(n * m, MAX_DENSE)
    except InputError as error:
        raise numbers.error(f"with {n:,} facilities and {m:,} sites, {error}") from None


def format_gqap(data: GqapData) -> str:
    header = np.array([*data.installation.shape, data.unit_cost])
    parts = [header, data.flow, data.distance, data.installation, data.weights, data.capacities]
    blocks = [
        "".join(" ".join(f"{value:.17g}" for value in row) + "\n" for row in np.atleast_2d(part))
        for part in parts
    ]
    return "\n".join(blocks)
