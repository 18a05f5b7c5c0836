"""Assignment problems as lists of numbers: GQAP files, and QAPLIB's."""

import math
import re

import numpy as np

from qbb.files.text import at_line, quoted
from qbb.formats.numbers import Numbers, remarks
from qbb.formats.remarks import check_remarks
from qbb.formats.sense import Sense
from qbb.model.arrays import Floats
from qbb.model.errors import InputError
from qbb.plant.gqap import Gqap, GqapData, qap_data
from qbb.plant.plant import require_plant_size

_LABELS = {  # the words by which a label shows which part it stands over
    "flows": "flow|traffic",
    "distances": "distance",
    "installation costs": "install",
    "weights": "weight|demand|requirement",
    "capacities": "capacit",
}


def parse_gqap(text: str, sense: Sense | None = None) -> Gqap:
    """Read `n m v`, the flows, distances, installation costs, weights and capacities."""
    labels = dict(remarks(text))
    check_remarks(labels.items(), sense or Sense())
    numbers = Numbers(text, "a GQAP starts with 'n m v'")
    n = numbers.count("the number of facilities")
    numbers.skip_labels()
    m = numbers.count("the number of sites")
    _require_size(numbers, n, m)
    numbers.skip_labels()
    unit_cost = numbers.number("the unit cost of traffic")
    shapes = {
        "flows": (n, n),
        "distances": (m, m),
        "installation costs": (n, m),
        "weights": (n,),
        "capacities": (m,),
    }
    parts = []
    for name, shape in shapes.items():
        above = numbers.line
        numbers.skip_labels()
        between = [k for k in range(above + 1, numbers.line) if k in labels]
        if between:
            _check_label(between[-1], labels[between[-1]], name)
        parts.append(numbers.block(math.prod(shape), name).reshape(shape))
    numbers.require_end("capacity", f"{n} facilities and {m} sites need")
    return Gqap(GqapData(unit_cost, *parts))


def _check_label(line: int, label: str, due: str) -> None:
    named = [name for name, words in _LABELS.items() if re.search(words, label, re.IGNORECASE)]
    if named and due not in named:
        cause = f"{quoted(label)} stands where the {due} belong; the order is {', '.join(_LABELS)}"
        raise at_line(line, cause)


def _matrix(numbers: Numbers, n: int, name: str) -> Floats:
    numbers.skip_labels()
    return numbers.block(n * n, name).reshape(n, n)


def parse_qaplib(text: str, sense: Sense) -> Gqap:
    """Read n and two matrices. Up to two known values of the objective after n are skipped."""
    check_remarks(remarks(text), sense)
    numbers = Numbers(text, "a QAPLIB file starts with its size")
    n = numbers.count("the size")
    _require_size(numbers, n, n)
    if len(numbers.rest_of_line()) > 2:  # the first matrix starts on that line
        numbers = Numbers(text, "")
        numbers.count("the size")
    flow = _matrix(numbers, n, "flows")
    distance = _matrix(numbers, n, "distances")
    numbers.require_end("distance", f"two matrices of order {n} need")
    return Gqap(qap_data(flow, distance), one_each=True)


def _require_size(numbers: Numbers, n: int, m: int) -> None:
    try:
        require_plant_size(n, m)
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
