"""The arms of a comparison: each is a name, and the options of its runs."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from qbb.model.errors import InputError
from qbb.model.node import BoundFunction, BranchFunction, own_functions
from qbb.model.options import COMPARED, Options

ARM_OPTIONS = (
    *("bound", "branch", "without", "reformulation", "cuts", "node_sdps", "priorities"),
    *("time_limit", "node_limit", "gap", "abs_gap", "threads"),
)
_DEFAULTS = {"threads": 1, "node_sdps": "none"}
_OWN_BOUND = "function"  # what a row says of the user's own


class RootKind(NamedTuple):
    """The options that decide a root."""

    reformulation: str
    cuts: str
    is_presolved: bool


class Arm(NamedTuple):
    name: str
    options: Options
    bound: BoundFunction | None
    branch: BranchFunction | None
    priorities: Any

    @property
    def bound_name(self) -> str:
        return self.options.bound if self.bound is None else _OWN_BOUND

    @property
    def root_kind(self) -> RootKind | None:
        """What the arms that can share its root have in common. None if it needs its own, as the
        SDPs of nodes go on from the root's."""
        options = self.options
        if options.node_sdps == options.reformulation == "auto":
            return None
        return RootKind(options.reformulation, options.cuts, options.uses("presolve"))


def arms_of(bounds: Any, arms: Any, common: Mapping[str, Any]) -> list[Arm]:
    """Return the `arms`, or else one for each of the `bounds`. Their own options override the
    `common` ones."""
    _arm("", common)
    if arms is None:
        if "bound" in common:
            raise InputError("give the bounds to compare as bounds, or each in its arm")
        listed = distinct("bounds", COMPARED if bounds is None else bounds)
        names = [getattr(one, "__name__", str(one)) for one in listed]
        if len(set(names)) < len(names):
            raise InputError("two of the bounds have one name; give them as arms")
        return [
            _arm(name, {**common, "bound": one}) for name, one in zip(names, listed, strict=True)
        ]
    if bounds is not None:
        raise InputError("give either bounds or arms, not both")
    if not isinstance(arms, Mapping) or not arms:
        raise InputError("arms must be a dict with the options of each arm, by its name")
    return [_named_arm(name, own, common) for name, own in arms.items()]


def distinct(name: str, given: Any) -> list[Any]:
    """Return one value or several as a list, without repeats."""
    values = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not values:
        raise InputError(f"{name} must not be empty")
    return [value for k, value in enumerate(values) if value not in values[:k]]


def _named_arm(name: Any, own: Any, common: Mapping[str, Any]) -> Arm:
    if not isinstance(name, str) or not name:
        raise InputError(f"the name of an arm must be a text, not {name!r}")
    if not isinstance(own, Mapping):
        raise InputError(f"arm {name!r} must be a dict of options, not {type(own).__name__}")
    try:
        return _arm(name, {**common, **own})
    except InputError as error:
        raise InputError(f"arm {name!r}: {error}") from None


def _arm(name: str, given: Mapping[str, Any]) -> Arm:
    if unknown := [option for option in given if option not in ARM_OPTIONS]:
        known = ", ".join(ARM_OPTIONS)
        raise InputError(f"unknown option {unknown[0]!r}; the options are: {known}")
    values = {**_DEFAULTS, **given}
    named, bound, branch = own_functions(values.pop("bound", "chr"), values.pop("branch", None))
    priorities = values.pop("priorities", None)
    return Arm(name, Options(bound=named, **values), bound, branch, priorities)
