"""Models of CVXPY, Pyomo and dimod as problems. A library is imported only for its own models."""

from importlib import import_module
from typing import Any

from qbb.model.errors import InputError
from qbb.model.problem import Problem

_LIBRARIES = ("cvxpy", "pyomo", "dimod")


def convert(model: Any) -> Problem:
    """Return a CVXPY, Pyomo or dimod model as the problem that qbb's solver there solves.

    Wherever that problem needs a point, it also takes one in the library's own terms: a solved
    model, a dict by variable, or a sample. A `Problem` is returned as it is.
    """
    if isinstance(model, Problem):
        return model
    if (library := library_of(model)) is None:
        kinds = "a qbb.Problem, or a model of CVXPY, Pyomo or dimod"
        raise InputError(f"problem must be {kinds}, not {type(model).__name__}")
    return import_module(f"{__name__}.{library}").converted(model)


def library_of(model: Any) -> str | None:
    """Return the name of the library that an object's class comes from, if qbb knows it."""
    packages = {kind.__module__.partition(".")[0] for kind in type(model).__mro__}
    if hasattr(model, "vartype"):  # OpenJij's models are like dimod's, but not of its classes
        packages.add("dimod")
    return next((name for name in _LIBRARIES if name in packages), None)
