"""An exact solver for 0-1 quadratic programs with linear constraints.

The names below are the public ones. The subpackages are private and may change.
"""

from qbb.api import solve
from qbb.formats import read
from qbb.model.errors import InputError
from qbb.model.problem import Problem
from qbb.model.result import Result

__all__ = ["InputError", "Problem", "Result", "read", "solve"]
__version__ = "0.1.0"
