"""Checks on a caller's single values."""

import math
import os
from numbers import Integral, Real
from typing import Any

import numpy as np

from qbb.model.errors import InputError


def file_name(name: str, value: object) -> str:
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"{name} must be a file name, not {type(value).__name__}")
    return os.fsdecode(value)


def require_flag(name: str, value: Any) -> None:
    if not isinstance(value, int | np.bool_) or value not in (False, True):
        raise InputError(f"{name} must be True or False, not {value!r}")


def require_choice(name: str, value: Any, choices: tuple[str, ...]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"unknown {name} {value!r}; choose from: {', '.join(choices)}")


def require_number(name: str, value: Any, *, infinite: bool = False) -> None:
    if not is_real(value) or not value >= 0 or (value == math.inf and not infinite):
        raise InputError(f"{name} must be a number that is 0 or more, not {value!r}")


def require_whole(name: str, value: Any, least: int) -> None:
    whole = is_real(value) and (isinstance(value, Integral) or float(value).is_integer())
    if not whole or value < least:
        raise InputError(f"{name} must be a whole number that is {least} or more, not {value!r}")


def is_real(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)
