"""A tree of boxes: the bounds that it starts from, and its steps."""

import math
import operator
from collections.abc import Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from qbb.checker.mixed import Mixed
from qbb.checker.planes import IntervalPlane, Planes
from qbb.checker.reader import Reader, RejectedError, UnreadableError, index, number, require
from qbb.model.arrays import Floats, Ints

_END, _SPLIT, _PLANE, _RAY, _FIXINGS = range(5)
_MOST_HELD = 10**8  # numbers in the boxes that wait


class Proved(NamedTuple):
    """A bound below every feasible point, or None if there is none. The proof's own claim is held
    to the `claimable` one, which may leave out the tolerance of rows with continuous variables."""

    bound: Fraction | None
    claimable: Fraction | None
    leaves: int


def check_boxes(reader: Reader, given: Mixed, header: Any, value: Fraction | None) -> Proved:
    if reader.version >= 6 and "scales" in header:
        given = given.scaled_by(header["scales"])
    if reader.version >= 6 and "cap" in header:
        given = given.capped(number(header["cap"]))
    mixed = given if header.get("origin") is None else given.moved_to(header["origin"])
    lo, hi = mixed.domains.lo.copy(), mixed.domains.hi.copy()
    rows, lowest = Planes(mixed, None, lo, hi), math.inf
    for _ in range(index(header["groups"], 2**31)):
        group = reader.line()
        level = 0.0 if group["objective"] is None else number(group["level"])
        planes = rows if group["objective"] is None else Planes(mixed, group["objective"], lo, hi)
        _narrow_root(mixed, planes, group["reasons"], level, lo, hi)
        lowest = lowest if planes is rows else min(lowest, level)
    about = reader.line()["objective"]
    squares = about["squares"] if about and reader.version >= 7 and "squares" in about else ()
    tree = _Tree(
        given, mixed, rows, None if about is None else Planes(mixed, about, lo, hi, squares)
    )
    tree.lowest = [min(lowest, math.inf if value is None else value - mixed.offset)] * 2
    tree.walk(reader, lo, hi)
    require(min(tree.lowest) > -math.inf, "a leaf has no bound")
    unit, bounds = given.unit(), []
    for least in tree.lowest:
        if least < math.inf:
            least = Fraction(least) + mixed.offset - given.offset
            least = (math.ceil(least / unit) * unit if unit else least) + given.offset
        bounds.append(least if isinstance(least, Fraction) else None)
    return Proved(bounds[0], bounds[1], tree.leaves)


def _dense(size: int, places: Ints, values: Floats) -> Floats:
    dense = np.zeros(size)
    dense[places] = values
    return dense


def _listed(size: int, pairs: Any) -> Floats:
    places = np.array([index(place, size) for place, _ in pairs], np.int64)
    return _dense(size, places, np.array([number(value) for _, value in pairs]))


def _narrow(mixed: Mixed, lo: Floats, hi: Floats, j: int, at: float, above: bool) -> None:
    """Keep the values of variable j that are up to `at`, or else those above it."""
    d = mixed.domains
    require(abs(at) < 2.0**52 or not d.integer[j], "an integer is split at too large a value")
    at = math.floor(at) + above if d.integer[j] else at
    if d.hole_lo[j] < at < d.hole_hi[j]:
        at = d.hole_hi[j] if above else d.hole_lo[j]
    lo[j], hi[j] = (max(lo[j], at), hi[j]) if above else (lo[j], min(hi[j], at))


def _narrow_root(
    mixed: Mixed, planes: Planes, reasons: Any, level: float, lo: Floats, hi: Floats
) -> None:
    """No point up to the level lies on a new side of the box, or of the box with all its new sides
    stretched alike. So none lies outside it."""
    box, new = np.column_stack([lo, hi]), np.zeros((mixed.n, 2))
    claims = [[(index(s, 2 * mixed.n), number(v)) for s, v in one["sides"]] for one in reasons]
    every = [claim for some in claims for claim in some]
    require(len({side for side, _ in every}) == len(every), "a bound is derived twice")
    for side, at in every:
        box.flat[side] = new.flat[side] = at
        require(
            len(every) == 1 or (at > 0.0 if side % 2 else at < 0.0), "a bound has the wrong sign"
        )
    for reason, some in zip(reasons, claims, strict=True):
        plane = planes.plane(
            _listed(mixed.n, reason["x"]), _listed(mixed.m, reason["prices"]), lo, hi
        )
        terms, stretch = plane.least(box[:, 0], box[:, 1]), plane.least(new[:, 0], new[:, 1])
        for side, at in some:
            j = side // 2
            slope = plane.low[j] if side % 2 else -plane.high[j]
            face, loss = terms.copy(), -(stretch[:j].sum() + stretch[j + 1 :].sum())
            if len(every) == 1 and mixed.domains.integer[j]:  # the first value that is cut off
                at = math.floor(at) + side % 2
            face[j] = min(plane.low[j] * at, plane.high[j] * at)
            holds = slope > 0.0 and slope * abs(at) >= 1.5 * loss and plane.bound(face) > level
            require(holds, f"the bound {at!r} on variable {j} does not follow")
    for side, at in every:
        _narrow(mixed, lo, hi, side // 2, at, not side % 2)


class _Tree:
    """Each bound is a pair: for all feasible points, and for those that a claim has to cover."""

    def __init__(self, given: Mixed, mixed: Mixed, rows: Planes, planes: Planes | None) -> None:
        """The boxes are those of `mixed`, which is the `given` problem at the proof's origin."""
        self._given, self._mixed, self._rows, self._planes = given, mixed, rows, planes
        self.lowest: list[float | Fraction] = [math.inf] * 2  # of the leaves, without the offset
        self.leaves = 0

    def walk(self, reader: Reader, lo: Floats, hi: Floats) -> None:
        mixed, waiting = self._mixed, [(lo, hi, [-math.inf] * 2)]
        while waiting:
            lo, hi, bounds = waiting.pop()
            plane, own = None, [-math.inf] * 2
            while (code := reader.whole(1)) not in (_END, _SPLIT):
                if code == _FIXINGS:
                    self._fix_by_reduced_costs(plane, own, *reader.vector(2 * mixed.n), lo, hi)
                    plane = None
                elif code == _RAY:
                    duals = _dense(mixed.m, *reader.vector(mixed.m))
                    ray = self._rows.plane(np.zeros(mixed.n), duals, lo, hi)
                    pairs = zip(ray.bounds(lo, hi), bounds, strict=True)
                    bounds = [math.inf if excess > 0.0 else bound for excess, bound in pairs]
                elif code == _PLANE:
                    x = _dense(mixed.n, *reader.vector(mixed.n))
                    duals = _dense(mixed.m, *reader.vector(mixed.m))
                    if self._planes is not None:
                        plane = self._planes.plane(x, duals, lo, hi)
                        own = plane.bounds(lo, hi)
                        bounds = [*map(max, bounds, own)]
                else:
                    raise UnreadableError("a step has an unknown code")
            if code == _END:
                self._close(lo, hi, bounds)
                continue
            j, at = index(reader.whole(4), mixed.n), float(reader.numbers(1)[0])
            require((len(waiting) + 2) * (mixed.n + 20) < _MOST_HELD, "the tree is too deep")
            for above in (True, False):
                waiting.append((lo.copy(), hi.copy(), bounds))
                _narrow(mixed, waiting[-1][0], waiting[-1][1], j, at, above)

    def _fix_by_reduced_costs(
        self,
        plane: IntervalPlane | None,
        own: list[float],
        sides: Ints,
        at: Floats,
        lo: Floats,
        hi: Floats,
    ) -> None:
        """Each side of an integer moves in to a whole value. What it loses is a leaf."""
        if plane is None:
            raise RejectedError("a cut has no plane")
        j, upper = sides // 2, sides % 2 == 1
        slope = np.where(upper, plane.low[j], -plane.high[j])
        steps = np.where(upper, at - lo[j], hi[j] - at) + 1.0
        whole = self._mixed.domains.integer[j] & (at == np.rint(at)) & (np.abs(at) < 2.0**52)
        require(
            (whole & (slope > 0.0) & (steps > 0.0)).all(), "a cut does not follow from its plane"
        )
        if plane.squares is not None:  # each must only rise from the end that stays
            beyond = np.zeros(lo.size)
            beyond[j] = np.where(upper, 1.0, -1.0)
            ends = np.where(beyond > 0.0, lo, hi)[plane.squares.variables]
            inwards = beyond[plane.squares.variables] * (plane.squares.centres - ends)
            require((inwards <= 0.5).all(), "a cut ignores its variable's square")
        require(np.unique(j).size == j.size, "a variable is cut twice")
        rise = float((slope * steps).min(initial=math.inf)) * (1.0 - 1e-14)
        self._add([math.nextafter(b + rise, -math.inf) if b > -math.inf else b for b in own])
        hi[j[upper]] = np.minimum(hi[j[upper]], at[upper])
        lo[j[~upper]] = np.maximum(lo[j[~upper]], at[~upper])
        self.leaves += j.size

    def _close(self, lo: Floats, hi: Floats, bounds: list[float]) -> None:
        given, mixed, self.leaves = self._given, self._mixed, self.leaves + 1
        if all(map(operator.ge, bounds, self.lowest)) or mixed.impossible or (lo > hi).any():
            return
        x = lo + mixed.origin
        if (lo < hi).any() or ((x - mixed.origin != lo) | (x - lo != mixed.origin)).any():
            self._add(bounds)
        elif given.is_feasible(x):
            self._add([given.value(x) - mixed.offset] * 2)

    def _add(self, bounds: Sequence[float | Fraction]) -> None:
        self.lowest = [min(pair) for pair in zip(self.lowest, bounds, strict=True)]
