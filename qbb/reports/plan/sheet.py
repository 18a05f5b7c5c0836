"""The plan's geometry, in pixels with y downwards: cards that do not overlap, and curves that pass
between them."""

from typing import NamedTuple

import numpy as np

from qbb.model.arrays import Flags, Floats

_MARGIN = 6.0
_TALLEST = 560.0
_GAP_SHARE = 0.5  # of a card's height: the least room between two cards
_WIDEST_GAP = 34.0
_PUSHES = 80
_SEARCH_STEP = 6.0
_BENDS = (0.0, 0.1, -0.1, 0.2, -0.2, 0.35, -0.35, 0.55, -0.55, 0.9, -0.9, 1.4, -1.4)
_BENT_LENGTH = 150.0  # a longer curve bends less readily
_TIMES = np.linspace(0.0, 1.0, 61)[:, None]
_NEAR = 9.0  # two curves that are closer than this look like one
_LABEL_PLACES = (0.5, 0.38, 0.62, 0.26, 0.74)


class Curve(NamedTuple):
    """Points along a parabola, from the edge of one card to that of another."""

    points: Floats

    def path(self) -> str:
        start = self.points[0]
        end = self.points[-1]
        control = 2.0 * self.points[len(self.points) // 2] - (start + end) / 2.0
        return "M{:.1f} {:.1f}Q{:.1f} {:.1f} {:.1f} {:.1f}".format(*start, *control, *end)


class Sheet:
    """A sheet of a given width, with a card of one size for each point.

    `anchors` are the points to scale, and `centres` those of the cards, which give way to each
    other. The sheet is as tall as what is put on it.
    """

    def __init__(self, xy: Floats, width: float, card: Floats) -> None:
        self.width = width
        self.card = card
        extent = np.ptp(xy, axis=0)
        room = np.array([width, _TALLEST]) - card - 2.0 * _MARGIN
        self.scale = float(min(room[extent > 0.0] / extent[extent > 0.0], default=0.0))
        middle = xy.min(axis=0) + extent / 2.0
        self.anchors = (xy - middle) * [self.scale, -self.scale] + [width / 2.0, 0.0]
        self.centres = self._spread()
        self._curves: list[Curve] = []
        self._boxes = [(centre, card) for centre in self.centres]

    @staticmethod
    def share_covered(count: int, width: float, card: Floats) -> float:
        """Return the share of the tallest sheet that so many cards would cover."""
        return count * float(card.prod()) / (width * _TALLEST)

    @property
    def displaced(self) -> Flags:
        """Which cards had to give way so far that they no longer cover their anchors."""
        return (np.abs(self.centres - self.anchors) > self.card / 2.0).any(axis=1)

    @property
    def mean_shift(self) -> float:
        return float(np.linalg.norm(self.centres - self.anchors, axis=1).mean())

    def heights(self) -> tuple[float, float]:
        """Return the top and the bottom of what is on the sheet."""
        edges = [at[1] + side * size[1] / 2.0 for at, size in self._boxes for side in (-1, 1)]
        ys = np.concatenate([edges, *(curve.points[:, 1] for curve in self._curves)])
        return float(ys.min()) - 2.0 * _MARGIN, float(ys.max()) + 2.0 * _MARGIN

    def add_curve(self, first: int, second: int, clearance: float = 0.0) -> Curve:
        """Join two cards by the curve that bends least, while it keeps off other cards and curves.

        It stops `clearance` short of the second card."""
        others = np.delete(self.centres, [first, second], axis=0)
        drawn = np.vstack([np.empty((0, 2)), *(curve.points[::3] for curve in self._curves)])

        stiffness = 0.5 + np.linalg.norm(self.centres[first] - self.centres[second]) / _BENT_LENGTH

        def trouble(bend: float) -> float:
            points = self._curve(first, second, bend, clearance).points[::3, None]
            hidden = self._covers(others, points, 4.0).any(axis=1).mean()
            crowded = (np.linalg.norm(points - drawn, axis=2) < _NEAR).any(axis=1).mean()
            outside = (np.abs(points[..., 0] - self.width / 2.0) > self.width / 2.0 - 2.0).mean()
            return float(50.0 * outside + 6.0 * hidden + 3.0 * crowded**2 + abs(bend) * stiffness)

        curve = self._curve(first, second, min(_BENDS, key=trouble), clearance)
        self._curves.append(curve)
        return curve

    def add_label(self, curve: Curve, size: Floats) -> Floats | None:
        """Return a free place on the curve for a label of this size, or None if there is none."""
        centres, sizes = map(np.array, zip(*self._boxes, strict=True))
        for along in _LABEL_PLACES:
            at = curve.points[round(along * (len(curve.points) - 1))]
            is_inside = size[0] / 2.0 <= at[0] <= self.width - size[0] / 2.0
            is_free = (np.abs(centres - at) >= (sizes + size) / 2.0).any(axis=1).all()
            if is_inside and is_free:
                self._boxes.append((at, size))
                return at
        return None

    def _covers(self, centres: Floats, points: Floats, margin: float) -> Flags:
        return np.asarray((np.abs(points - centres) < self.card / 2.0 + margin).all(axis=-1))

    def _curve(self, first: int, second: int, bend: float, clearance: float) -> Curve:
        start = self.centres[first]
        end = self.centres[second]
        dx, dy = end - start
        control = (start + end) / 2.0 + bend * np.array([dy, -dx])

        def at(t: Floats) -> Floats:
            return (1.0 - t) ** 2 * start + 2.0 * t * (1.0 - t) * control + t**2 * end

        fine = np.linspace(0.0, 1.0, 400)[:, None]
        points = at(fine)
        between = fine[~self._covers(start, points, -2.0) & ~self._covers(end, points, clearance)]
        return Curve(at(between[0] + (between[-1] - between[0]) * _TIMES))

    def _spread(self) -> Floats:
        """Return the cards' centres. Cards push each other apart, and any that still overlaps an
        earlier one then takes the nearest free place."""
        pitch = self.card + min(_GAP_SHARE * self.card[1], _WIDEST_GAP)
        side = self.card[0] / 2.0 + _MARGIN
        centres = _pushed_apart(self.anchors, pitch + 1.0, side, self.width - side)
        rows = np.ceil(2 * len(centres) * pitch[0] / self.width) + 2
        reach = _TALLEST / 2.0 + rows * pitch[1]  # far enough for every card to find a place
        xs = np.arange(side, self.width - side, _SEARCH_STEP)
        ys = np.arange(-reach, reach, _SEARCH_STEP)
        free = np.stack(np.meshgrid(xs, ys), axis=-1).reshape(-1, 2)
        for k, centre in enumerate(centres):
            if (np.abs(centres[:k] - centre) < pitch).all(axis=1).any():
                centres[k] = free[((free - centre) ** 2).sum(axis=1).argmin()]
            free = free[(np.abs(free - centres[k]) >= pitch).any(axis=1)]
        return centres


def _pushed_apart(points: Floats, pitch: Floats, left: float, right: float) -> Floats:
    """Move each two points that are within `pitch` of each other apart, by the shorter way."""
    rank = points[:, 0].argsort(kind="stable").argsort()
    points = points.copy()
    points[:, 1] -= 1e-3 * (-1.0) ** rank * (1 + rank)  # those on a line go up and down in turn
    is_other = ~np.eye(len(points), dtype=bool)
    for step in range(_PUSHES):
        apart = points[:, None] - points
        overlap = pitch - np.abs(apart)
        overlapping = (overlap > 0.1).all(axis=2) & is_other
        if not overlapping.any():
            break
        is_sideways = (overlap[..., 0] < overlap[..., 1]) & (step < _PUSHES // 2)  # there are edges
        way = np.stack([is_sideways, ~is_sideways], axis=2) & overlapping[..., None]
        points += 0.5 * (np.sign(apart) * overlap * way).sum(axis=1).clip(-pitch, pitch)
        points = points.clip([left, -_TALLEST / 2.0], [right, _TALLEST / 2.0])
    return points
