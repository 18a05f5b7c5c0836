"""An exact solver for 0-1 and mixed-integer quadratic programs with linear constraints.

The names below are the public ones. The subpackages are private and may change.
Each name is imported at its first use, so that the command can handle Ctrl-C before NumPy loads.
"""

import importlib
from typing import TYPE_CHECKING

from qbb.model.version import VERSION

if TYPE_CHECKING:
    from qbb.api import bounds, check, compare, solve
    from qbb.conflicts.explain import explain
    from qbb.formats import read, write
    from qbb.model.errors import InputError, NumericalError
    from qbb.model.plant_arguments import gqap
    from qbb.model.problem import Problem
    from qbb.model.result import Bounds, Result
    from qbb.model.unconstrained import maxcut, qubo
    from qbb.model.verdict import Verdict

__all__ = [
    "Bounds",
    "InputError",
    "NumericalError",
    "Problem",
    "Result",
    "Verdict",
    "bounds",
    "check",
    "compare",
    "explain",
    "gqap",
    "maxcut",
    "qubo",
    "read",
    "solve",
    "write",
]
__version__ = VERSION

_MODULES = {
    "Bounds": "qbb.model.result",
    "InputError": "qbb.model.errors",
    "NumericalError": "qbb.model.errors",
    "Problem": "qbb.model.problem",
    "Result": "qbb.model.result",
    "Verdict": "qbb.model.verdict",
    "bounds": "qbb.api",
    "check": "qbb.api",
    "compare": "qbb.api",
    "explain": "qbb.conflicts.explain",
    "gqap": "qbb.model.plant_arguments",
    "maxcut": "qbb.model.unconstrained",
    "qubo": "qbb.model.unconstrained",
    "read": "qbb.formats",
    "solve": "qbb.api",
    "write": "qbb.formats",
}

if not TYPE_CHECKING:  # a type checker would take any misspelt name for one of these

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        value = globals()[name] = getattr(importlib.import_module(_MODULES[name]), name)
        return value

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
