"""Where to split a box: by pseudocosts, which short trial solves start off."""

import math
from dataclasses import dataclass

import numpy as np

from qbb.boxes.model import BoxModel
from qbb.boxes.relaxation import Relaxation
from qbb.compiled.jit import entry
from qbb.model.arrays import Flags, Floats, Ints

WHOLE = 1e-6  # a value this near to one that its variable may take is rounded and tried
_RELIABLE = 2  # trials or branchings in each direction that a variable always gets
_TRIAL_SHARE = 0.5  # it gets more while trials have taken less than this share of the work ...
_FIRST_TRIALS = 20_000_000  # ... plus this
_MOST_TRIALS = 24
_PATIENCE = 6  # trials that find nothing better
_TRIAL_MOVES = 40
_CURVED = 0.1  # the share of the room under the cutoff that products must explain to be split first


@dataclass(slots=True)
class Split:
    """Variable j goes up to `at`, or above it. The relaxed point has `moves` to make for each."""

    j: int
    at: float
    moves: tuple[float, float] = (0.0, 0.0)
    upper_first: bool = False


@entry
def _distances(
    discrete: Ints, integer: Flags, hole_lo: Floats, hole_hi: Floats, x: Floats, out: Floats
) -> float:
    """Write for each discrete variable how far x is above the nearest value below, how far below
    the next, and the middle of the two. A hole counts as 1 wide. Return the largest distance."""
    largest = 0.0
    for a in range(discrete.size):
        j = discrete[a]
        low, high = (np.floor(x[j]), np.floor(x[j]) + 1.0) if integer[j] else (x[j], x[j] + 1.0)
        if hole_lo[j] < x[j] < hole_hi[j]:
            low, high = hole_lo[j], hole_hi[j]
        share = (x[j] - low) / (high - low) if high > low else 0.0
        out[0, a], out[1, a], out[2, a] = share, 1.0 - share, 0.5 * (low + high)
        largest = max(largest, min(share, 1.0 - share))
    return largest


@entry
def _scores(moves: Floats, sums: Floats, counts: Floats, least: float, out: Floats) -> int:
    """The product of the two rises that are expected, or -1 for a whole value. Return the best."""
    usual_down = usual_up = known_down = known_up = 1e-9
    for a in range(out.shape[1]):
        usual_down, known_down = usual_down + sums[0, a], known_down + counts[0, a]
        usual_up, known_up = usual_up + sums[1, a], known_up + counts[1, a]
    best = 0
    for a in range(out.shape[1]):
        down = sums[0, a] / counts[0, a] if counts[0, a] else usual_down / known_down
        up = sums[1, a] / counts[1, a] if counts[1, a] else usual_up / known_up
        out[0, a], out[1, a] = down * moves[0, a], up * moves[1, a]
        out[2, a] = max(out[0, a], least) * max(out[1, a], least)
        if min(moves[0, a], moves[1, a]) <= WHOLE:
            out[2, a] = -1.0
        if out[2, a] > out[2, best]:
            best = a
    return best


class Brancher:
    def __init__(self, model: BoxModel, trials: bool, priorities: Floats | None) -> None:
        self.priorities = priorities
        self._model, self._trials, size = model, trials, model.discrete.size
        self._place = np.zeros(model.n, np.int64)
        self._place[model.discrete] = np.arange(size)
        self.sums, self.counts = np.zeros((2, 2, size))
        self._moves, self._rises = np.zeros((2, 3, size))

    def distance(self, x: Floats) -> float:
        """How far x is from values that its variables may take. `choose` goes by the last x."""
        d = self._model.domains
        return _distances(self._model.discrete, d.integer, d.hole_lo, d.hole_hi, x, self._moves)

    def learn(self, split: Split, upper_part: int, rise: float) -> None:
        if split.moves[upper_part] > WHOLE and rise < math.inf:
            place = upper_part, self._place[split.j]
            self.sums[place] += max(rise, 0.0) / split.moves[upper_part]
            self.counts[place] += 1.0

    def choose(self, g: Relaxation, x: Floats, lo: Floats, hi: Floats, room: float) -> Split | None:
        """None if nothing is left to split."""
        distance = self.distance(x)
        gaps = _product_gaps(g, x, lo, hi) if g.terms.weight.size else np.zeros(1)
        wide = gaps * (hi - lo > 1.0) * self._model.integer
        if self.priorities is not None and (split := self._by_priority(x, lo, hi)):
            return split
        if distance > WHOLE and (self.priorities is not None or not wide.sum() > _CURVED * room):
            return self._by_pseudocosts(g, lo, hi, room)
        if wide.any() or (gaps * self._model.integer).any():
            return self._halve(
                int((wide if wide.any() else gaps * self._model.integer).argmax()), x, lo, hi
            )
        d = self._model.domains
        undecided = np.where(d.integer, lo < hi, (lo < d.hole_hi) & (hi > d.hole_lo) & d.holed)
        if undecided.any():
            off = np.abs(self._model.nearest(x, lo, hi) - x)
            j = int(np.argmax(np.where(undecided, off + 1e-300 * np.minimum(hi - lo, 9.0), -1.0)))
            return self._halve(j, x, lo, hi)
        if gaps.sum() > _CURVED * room > 0.0:  # a continuous variable in a repaired block
            return self._halve(int(gaps.argmax()), x, lo, hi)
        return None

    def _by_priority(self, x: Floats, lo: Floats, hi: Floats) -> Split | None:
        """Only the fractional variables with the highest priority stay candidates. If none is
        fractional, split the foremost integer that is still free."""
        assert self.priorities is not None
        discrete, moves = self._model.discrete, self._moves
        rank, fractional = self.priorities[discrete], moves[:2].min(axis=0) > WHOLE
        if fractional.any():
            moves[0, rank < rank[fractional].max()] = 0.0
            return None
        free = discrete[((lo < hi) & self._model.integer)[discrete]]
        if not free.size or np.ptp(self.priorities[free]) == 0.0:
            return None
        return self._halve(int(free[self.priorities[free].argmax()]), x, lo, hi)

    def _halve(self, j: int, x: Floats, lo: Floats, hi: Floats) -> Split:
        d = self._model.domains
        if lo[j] <= d.hole_lo[j] < d.hole_hi[j] <= hi[j]:
            return Split(j, 0.5 * (d.hole_lo[j] + d.hole_hi[j]))
        at = x[j] if hi[j] - lo[j] == math.inf else 0.7 * x[j] + 0.15 * (lo[j] + hi[j])
        if d.integer[j]:
            at = min(max(math.floor(at), lo[j]), hi[j] - 1.0) + 0.5
        return Split(j, float(at), upper_first=bool(x[j] > at))

    def _by_pseudocosts(self, g: Relaxation, lo: Floats, hi: Floats, room: float) -> Split:
        moves, rises = self._moves, self._rises
        least = 1e-4 * room if 0.0 < room < math.inf else 1e-9 * self._model.smallest
        best = _scores(moves, self.sums, self.counts, least, rises)
        if self._trials:
            affordable = g.trial_work < _TRIAL_SHARE * g.work + _FIRST_TRIALS
            wanted = math.inf if affordable else _RELIABLE
            untried = np.flatnonzero((rises[2] > 0.0) & (self.counts.min(axis=0) < wanted))
            if untried.size:
                best = self._try(g, untried, lo, hi, least, room)
        # With no incumbent, rounding leads to one sooner than the cheaper child does.
        up = moves[0, best] > 0.3 if room == math.inf else rises[1, best] <= rises[0, best]
        return self._split(best, bool(up))

    def _split(self, a: int, upper_first: bool = False) -> Split:
        down, up, at = self._moves[:, a].tolist()
        return Split(int(self._model.discrete[a]), at, (down, up), upper_first)

    def _try(
        self, g: Relaxation, untried: Ints, lo: Floats, hi: Floats, least: float, room: float
    ) -> int:
        rises, order = self._rises, untried[np.argsort(-self._rises[2, untried], kind="stable")]
        rises[2, untried], patience = 0.0, _PATIENCE
        for a in order[:_MOST_TRIALS].tolist():
            split, score = self._split(a), 1.0
            for part in (0, 1):
                j, low, high = split.j, lo.copy(), hi.copy()
                self._model.narrow(low, high, j, split.at, bool(part))
                rises[part, a] = rise = g.rise(j, low[j], high[j], _TRIAL_MOVES)
                self.learn(split, part, rise)
                score *= max(min(rise, 1e100), least)
            patience = _PATIENCE if score > rises[2].max() else patience - 1
            rises[2, a] = score
            if rises[:2, a].max() >= room or not patience:
                return a if rises[:2, a].max() >= room else int(rises[2].argmax())
        return int(rises[2].argmax())


def _product_gaps(g: Relaxation, x: Floats, lo: Floats, hi: Floats) -> Floats:
    """By variable, what the products take from the objective at x. Each counts for its second."""
    first, second, weight = g.terms.first, g.terms.second, g.terms.weight
    distances = np.column_stack([x - lo, hi - x]).ravel()
    taken = np.abs(weight * distances[first] * distances[second])
    return np.bincount(second // 2, taken, x.size).astype(float)
