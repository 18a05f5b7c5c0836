"""The arms of `qbb compare`, from its `--bounds`, or from each `--arm NAME OPTION=VALUE ...`."""

import argparse
import os
import pkgutil
import sys
from typing import Any

from qbb.cli.arguments import comma_list
from qbb.model.errors import InputError
from qbb.study.arms import ARM_OPTIONS, Arm, arms_of

_NUMBERS = {"time_limit": float, "node_limit": int, "gap": float, "abs_gap": float, "threads": int}
_FUNCTIONS = ("bound", "branch")


def arms_from(arguments: argparse.Namespace) -> list[Arm]:
    """Return the arms. Their `priorities` are still the names of files."""
    common = {name: getattr(arguments, name) for name in ARM_OPTIONS if name not in _FUNCTIONS}
    if arguments.arm is None:
        return arms_of(arguments.bounds, None, common)
    arms = {}
    for name, *words in arguments.arm:
        if "=" in name:
            raise InputError(f"--arm needs a name before its options, as in --arm mine {name!r}")
        if name in arms:
            raise InputError(f"two arms have the name {name!r}")
        try:
            arms[name] = dict(map(_option, words))
        except InputError as error:
            raise InputError(f"arm {name!r}: {error}") from None
    return arms_of(None, arms, common)


def _option(word: str) -> tuple[str, Any]:
    name, is_pair, text = word.partition("=")
    name = name.replace("-", "_")
    if not is_pair:
        raise InputError(f"{word!r} is no OPTION=VALUE; put the files before --arm")
    if name == "without":
        return name, comma_list(text)
    if name == "branch" or (name == "bound" and ":" in text):
        return name, _function(text)
    try:
        return name, _NUMBERS.get(name, str)(text)
    except ValueError:
        raise InputError(f"{name} cannot be {text!r}") from None


def _function(text: str) -> Any:
    """Import `module:function`. The module may be a file in the current folder."""
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    try:
        return pkgutil.resolve_name(text)
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(f"cannot load {text!r} as module:function: {error}") from None
