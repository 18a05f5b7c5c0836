"""The points that an upper node finds, on their way to a worker on the root's form."""

import math
from collections.abc import Iterable

from qbb.binary.form.restriction import Restriction
from qbb.binary.tree.worker import BinaryWorker
from qbb.tree.listing import Point, SolutionList


class SharedPoints:
    def __init__(self, worker: BinaryWorker, owner: BinaryWorker, own: Restriction) -> None:
        self._worker = worker
        self._owner = owner
        self._own = own
        self._known = math.inf  # the owner's best value, in the units of the node's form
        if (listing := owner.pool.listing) is not None:
            worker.pool.list_in(_RootsList(listing, own))
        self.exchange()

    def exchange(self) -> None:
        """Give the owner a better point, and take the owner's value and cutoff."""
        worker, owner, own = self._worker, self._owner, self._own
        state = worker.best.state
        if state.value < self._known:
            self._known = float(state.value)
            owner.adopt(own.root_point(worker.form.user_point(worker.best.point)))
        self._known = state.value = min(self._known, own.own_level(owner.pool.value))
        state.cutoff = min(state.cutoff, own.own_level(owner.pool.cutoff))


class _RootsList(SolutionList):
    """Passes the points of a restriction on to the root's list, and has that list's cutoff."""

    def __init__(self, listing: SolutionList, restriction: Restriction) -> None:
        self._listing = listing
        self._restriction = restriction
        self.cutoff = restriction.own_level(listing.cutoff)

    def add(self, points: Iterable[Point]) -> None:
        own = self._restriction
        self._listing.add(
            (own.factor * value + own.constant, own.root_point(x)) for value, x in points
        )
        self.cutoff = own.own_level(self._listing.cutoff)
