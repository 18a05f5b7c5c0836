"""What the plug-ins share."""

from typing import Any

import qbb
from qbb.model.errors import NumericalError


def solve_to_status(problem: qbb.Problem, options: dict[str, Any]) -> qbb.Result:
    """Solve, for a library that reports numerical trouble as a status."""
    try:
        return qbb.solve(problem, **options)
    except NumericalError as error:
        return error.result
