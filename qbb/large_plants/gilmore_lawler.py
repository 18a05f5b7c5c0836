"""Gilmore and Lawler's bound: the least that a unit's own traffic can cost, at each of its sites.

Seen from one unit at one site, the others fill the sites from the nearest outwards. The flow that
fits within a given distance is at most that of a fractional knapsack with those sites' room. With
one unit to a site, that pairs the largest flows with the shortest distances, as in the QAP.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qbb.large_plants.form import Traffic, UnitForm
from qbb.model.arrays import Flags, Floats

_ROUNDING = 1e-11  # more than sums of 5,000 terms lose, as a share of the terms' sizes
_TOLERANCE = 2e-9  # more than a capacity's, as a share of the weights and the capacities


class _Rings(NamedTuple):
    """Ring r around site k holds its r + 1 nearest sites. The last ring is the last that may be
    too small for all the units."""

    widths: Floats  # (sites, rings): from a ring's farthest site to the next one
    room: Floats  # (resources, sites, rings)
    has_centre: Flags  # (sites, rings)


class GilmoreLawler:
    """No layout costs less than the sum of its `costs`, by unit and site, apart from opening and
    overflow. That holds from the start, and `strengthen` raises them unit by unit."""

    def __init__(self, form: UnitForm, linear: Floats, traffic: Traffic) -> None:
        self._traffic = traffic
        self._weights, self._room = _free_weights_and_room(form)
        self.costs = linear.copy()
        sizes = form.members @ np.abs(form.problem.placed(form.problem.c))
        for flow, distance in zip(*traffic, strict=True):
            self.costs += 0.5 * np.outer(np.maximum(flow, 0.0).sum(axis=0), distance.min(axis=0))
            self.costs += 0.5 * np.outer(np.minimum(flow, 0.0).sum(axis=0), distance.max(axis=0))
        flows = np.abs(form.plant.flow)
        own_flow = abs(form.plant.unit_cost) * (form.members @ (flows.sum(0) + flows.sum(1)))
        self.costs -= _ROUNDING * (sizes + own_flow[:, None] * np.abs(form.plant.distance).max())

    def strengthen(self) -> Iterator[None]:
        """Add what the capacities force, and yield after each unit."""
        if not self._room.size:
            return
        for flow, distance in zip(*self._traffic, strict=True):
            rings = self._rings(distance.T)
            for i in np.flatnonzero((flow > 0.0).any(axis=0)).tolist():
                outside = self._flow_outside(i, np.maximum(flow[:, i], 0.0), rings)
                self.costs[i] += 0.5 * (rings.widths * outside).sum(axis=1)
                yield

    def _rings(self, distance: Floats) -> _Rings:
        """Return the rings, where `distance[k]` has the distances of all sites from site k."""
        smallest_first = np.sort(self._room, axis=1).cumsum(axis=1)
        too_small = smallest_first < self._weights.sum(axis=1, keepdims=True)
        count = min(int(too_small.sum(axis=1).max()), len(distance) - 1)
        order = np.argsort(distance, axis=1, kind="stable")[:, : count + 1]
        return _Rings(
            widths=np.diff(np.take_along_axis(distance, order, axis=1), axis=1),
            room=self._room[:, order[:, :count]].cumsum(axis=2),
            has_centre=(order[:, :count] == np.arange(len(distance))[:, None]).cumsum(axis=1) > 0,
        )

    def _flow_outside(self, i: int, flow: Floats, rings: _Rings) -> Floats:
        """Return the least of unit i's flow that leaves each ring, when it is at the centre."""
        partners = np.flatnonzero(flow)
        outside = np.zeros(rings.widths.shape)
        for weights, room in zip(self._weights, rings.room, strict=True):
            order = partners[np.argsort(weights[partners] / flow[partners])]
            filled = np.append(0.0, weights[order].cumsum())
            inside = np.append(0.0, flow[order].cumsum())
            fitting = np.interp(room - weights[i] * rings.has_centre, filled, inside)
            outside = np.maximum(outside, inside[-1] - fitting)
        return outside


def has_shortage(form: UnitForm) -> bool:
    """Return whether the units need more of some resource than all the sites have."""
    weights, room = _free_weights_and_room(form)
    return bool((weights.sum(axis=1) > room.sum(axis=1)).any())


def _free_weights_and_room(form: UnitForm) -> tuple[Floats, Floats]:
    """Return the least weight of each unit that can move, and the room that the others leave at
    each site. Only the resources count that such units need, and that none gives back."""
    is_free = form.allowed.sum(axis=1) > 1
    is_fixed = form.allowed & ~is_free[:, None]
    weights, rooms = [], []
    for given, room in zip(form.plant.weights, form.plant.room, strict=True):
        by_unit = form.members @ given
        least = np.where(is_free, by_unit.min(axis=1, where=form.allowed, initial=np.inf), 0.0)
        if (given >= 0.0).all() and least.any():
            slip = _TOLERANCE * (given.sum(axis=0) + np.abs(room) + least.sum() / room.size)
            weights.append(least)
            rooms.append(np.maximum(room - (by_unit * is_fixed).sum(axis=0), 0.0) + slip)
    units, sites = form.shape
    return np.reshape(weights, (-1, units)), np.reshape(rooms, (-1, sites))
