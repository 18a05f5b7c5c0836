"""An exact solver for 0-1 and mixed-integer quadratic programs with linear constraints.

The names below are the public ones. The subpackages are private and may change.
"""

from qbb.api import bounds, check, solve
from qbb.formats import read
from qbb.model.errors import InputError
from qbb.model.gqap import gqap
from qbb.model.problem import Problem
from qbb.model.result import Bounds, Result
from qbb.model.verdict import Verdict

__all__ = [
    "Bounds",
    "InputError",
    "Problem",
    "Result",
    "Verdict",
    "bounds",
    "check",
    "gqap",
    "read",
    "solve",
]
__version__ = "0.1.0"
