"""An exact solver for 0-1 and mixed-integer quadratic programs with linear constraints.

The names below are the public ones. The subpackages are private and may change.
Each name is imported at its first use, so that the command can handle Ctrl-C before NumPy loads.
"""

import importlib
from typing import TYPE_CHECKING

from qbb.model.version import VERSION

if TYPE_CHECKING:  # a type checker cannot read the table below
    from qbb.api import bounds as bounds
    from qbb.api import check as check
    from qbb.api import compare as compare
    from qbb.api import solve as solve
    from qbb.conflicts.explain import explain as explain
    from qbb.conversion import convert as convert
    from qbb.formats import read as read
    from qbb.formats import write as write
    from qbb.model.errors import InputError as InputError
    from qbb.model.errors import NumericalError as NumericalError
    from qbb.model.node import Node as Node
    from qbb.model.problem import Problem as Problem
    from qbb.model.result import Bounds as Bounds
    from qbb.model.result import Result as Result
    from qbb.model.unconstrained import maxcut as maxcut
    from qbb.model.unconstrained import qubo as qubo
    from qbb.model.verdict import Verdict as Verdict
    from qbb.plant.arguments import gqap as gqap

__version__ = VERSION

_MODULES = {
    "Bounds": "qbb.model.result",
    "InputError": "qbb.model.errors",
    "Node": "qbb.model.node",
    "NumericalError": "qbb.model.errors",
    "Problem": "qbb.model.problem",
    "Result": "qbb.model.result",
    "Verdict": "qbb.model.verdict",
    "bounds": "qbb.api",
    "check": "qbb.api",
    "compare": "qbb.api",
    "convert": "qbb.conversion",
    "explain": "qbb.conflicts.explain",
    "gqap": "qbb.plant.arguments",
    "maxcut": "qbb.model.unconstrained",
    "qubo": "qbb.model.unconstrained",
    "read": "qbb.formats",
    "solve": "qbb.api",
    "write": "qbb.formats",
}

if not TYPE_CHECKING:  # a type checker would take any misspelt name for one of these
    __all__ = list(_MODULES)

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        value = getattr(importlib.import_module(_MODULES[name]), name)
        globals()[name] = value
        return value

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
