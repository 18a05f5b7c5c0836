"""Where a result puts the facilities of a plant, and what follows from that."""

from collections.abc import Callable
from dataclasses import InitVar, dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Protocol

from qbb.model.arrays import Floats


class Move(NamedTuple):
    facility: Any
    before: Any
    after: Any


class Rental(NamedTuple):
    """The `amount` of a resource that is rented at a site, and what all of it costs."""

    resource: Any
    site: Any
    amount: float
    cost: float


class Binding(NamedTuple):
    """A rule that binds. Without it, one move or one exchange of two facilities would gain
    `saving`. That is 0 for a rule that is only at its limit."""

    kind: str
    text: str
    saving: float


class Details(NamedTuple):
    """What an assignment has beside its numbers."""

    by_name: dict[Any, Any]
    costs: dict[str, float]
    moves: tuple[Move, ...]
    rented: tuple[Rental, ...]
    open_sites: tuple[Any, ...]
    find_binding: Callable[[], tuple[Binding, ...]]


@dataclass(frozen=True)
class Assignment:
    """Facility i is at `sites[i]`, counted from 0. Site k carries `loads[k]` of `capacities[k]`.
    Where the resources have names, those two are dicts of such tuples, by resource.

    The properties name facilities and sites. One that has no name goes by its position.
    """

    sites: tuple[int, ...]
    loads: Any = field(hash=False)
    capacities: Any = field(hash=False)
    details: InitVar[Details]

    def __post_init__(self, details: Details) -> None:
        vars(self)["_details"] = details  # no field, so that `astuple` gives the numbers alone

    @property
    def by_name(self) -> dict[Any, Any]:
        """Each facility's site."""
        return dict(vars(self)["_details"].by_name)

    @property
    def costs(self) -> dict[str, float]:
        """The parts of the objective: `traffic` and `installation`, and `opening` and `overflow`
        if the plant has such costs."""
        return dict(vars(self)["_details"].costs)

    @property
    def moves(self) -> tuple[Move, ...]:
        """The facilities that leave their sites in the plant's current layout."""
        return vars(self)["_details"].moves

    @property
    def rented(self) -> tuple[Rental, ...]:
        """What is rented beyond the capacities."""
        return vars(self)["_details"].rented

    @property
    def open_sites(self) -> tuple[Any, ...]:
        """The sites that hold a facility."""
        return vars(self)["_details"].open_sites

    @cached_property
    def binding(self) -> tuple[Binding, ...]:
        """The capacities and rules that bind, with the greatest saving first."""
        return vars(self)["_details"].find_binding()


class Assigning(Protocol):
    """A problem whose points stand for assignments."""

    def assignment(self, x: Floats) -> Assignment:
        """Return where the point x puts each facility."""
