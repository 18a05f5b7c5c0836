"""Where to split a box: by pseudocosts, which short trial solves start off."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from qbb.boxes.bounds.relaxation import Relaxation
from qbb.boxes.form.model import BoxModel
from qbb.boxes.form.planes import PlaneTerms
from qbb.boxes.form.tuning import BoxTuning
from qbb.boxes.tree.nodes import Split
from qbb.boxes.tree.pseudocosts import INTEGRAL, Pseudocosts, add_rise, new_pseudocosts
from qbb.compiled.jit import Record, entry, kernel, record
from qbb.model.arrays import Flags, Floats, Ints
from qbb.qp.phases import start_trials, strong_branch
from qbb.qp.tableau import Tableau

# The rules that choose among the fractional variables. The last two are for dives.
WITH_TRIALS, BY_PSEUDOCOSTS, NEAREST, UPWARDS = range(4)
_DOWN, _UP = range(2)  # the parts of a split


class Branching(NamedTuple):
    """The first `state.count` of `candidates` are the fractional variables, by their places among
    the `discrete` ones. The arrays after it have an entry for each candidate."""

    state: Record
    split: Record  # the answer
    discrete: Ints
    place: Ints  # of each discrete variable among those
    integer: Flags
    hole_lo: Floats
    hole_hi: Floats
    priorities: Floats
    pseudocosts: Pseudocosts
    gaps: Floats  # by variable, what the products take from the objective
    candidates: Ints
    below: Floats  # the nearest value below the point that the variable may take ...
    above: Floats  # ... and the next one
    moves: Floats  # (2, ...): how far the point is from each part
    rises: Floats  # (2, ...): what the bound gains there
    waiting: Floats  # the score of one that waits for a trial, or 0


@entry
def find_fractional(b: Branching, x: Floats) -> int:
    """List the variables whose values in x they may not take, and return their number. A hole
    counts as 1 wide."""
    count = 0
    for a in range(b.discrete.size):
        j = np.uint64(b.discrete[a])
        low = np.floor(x[j]) if b.integer[j] else x[j]
        high = low + 1.0
        share = x[j] - low
        if b.hole_lo[j] < x[j] < b.hole_hi[j]:
            low = b.hole_lo[j]
            high = b.hole_hi[j]
            share = (x[j] - low) / (high - low)
        if INTEGRAL < share < 1.0 - INTEGRAL:
            b.candidates[count] = a
            b.below[count] = low
            b.above[count] = high
            b.moves[_DOWN, count] = share
            b.moves[_UP, count] = 1.0 - share
            count += 1
    b.state.count = count
    return count


@entry
def split_fractional(
    b: Branching, t: Tableau, terms: PlaneTerms, x: Floats, lo: Floats, hi: Floats, room: float
) -> None:
    """Write the split for the point x, whose fractional variables are listed. `room` is the
    distance from the box's bound to the cutoff."""
    state = b.state
    if state.rule >= NEAREST:
        _round_one(b)
        return
    if state.has_wide_integer and terms.weight.size and not state.has_priorities:
        j = most_curved(b, terms, x, lo, hi, state.curved_share * room)
        if j >= 0:
            halve(b, j, x, lo, hi)
            return
    least_rise = 1e-4 * room if 0.0 < room < np.inf else 1e-9 * state.smallest
    best, score = _guess(b, least_rise, _wanted_counts(b, t))
    best = _try_waiting(b, t, lo, hi, room, least_rise, best, score)
    # With no incumbent, rounding leads to one sooner than the cheaper child does.
    is_cheaper = b.rises[_UP, best] <= b.rises[_DOWN, best]
    _split_at(b, best, b.moves[_DOWN, best] > 0.3 if room == np.inf else is_cheaper)


@kernel
def _split_at(b: Branching, candidate: int, upper_first: bool) -> None:
    b.split.j = b.discrete[b.candidates[candidate]]
    b.split.at = 0.5 * (b.below[candidate] + b.above[candidate])
    b.split.down = b.moves[_DOWN, candidate]
    b.split.up = b.moves[_UP, candidate]
    b.split.upper_first = upper_first


@kernel
def _round_one(b: Branching) -> None:
    """Split the variable that a dive's rule moves the least."""
    best = 0
    best_part = _UP
    for c in range(b.state.count):
        part = _UP if b.state.rule == UPWARDS or b.moves[_UP, c] <= 0.5 else _DOWN
        if b.moves[part, c] < b.moves[best_part, best]:
            best = c
            best_part = part
    _split_at(b, best, best_part == _UP)


@kernel
def _wanted_counts(b: Branching, t: Tableau) -> float:
    """Return the count of pseudocosts below which a variable is tried."""
    state = b.state
    if state.rule != WITH_TRIALS:
        return 0.0
    allowed = state.trial_share * t.factors.state.work + state.first_trial_work
    return np.inf if t.state.trial_work < allowed else state.reliable_count


@kernel
def _guess(b: Branching, least_rise: float, wanted: float) -> tuple[int, float]:
    """Write the rises that the pseudocosts expect, and who waits for a trial. Return the best
    candidate of the highest priority, and its score unless all of those wait."""
    sums, counts = b.pseudocosts
    usual_down = usual_up = -1.0
    first_rank = -np.inf
    for c in range(b.state.count):
        first_rank = max(first_rank, b.priorities[b.candidates[c]])
    best = 0
    best_score = 0.0
    best_guess = 0.0
    for c in range(b.state.count):
        a = b.candidates[c]
        fewest = min(counts[_DOWN, a], counts[_UP, a])
        if not fewest and usual_down < 0.0:
            usual_down = _mean_pseudocost(b, _DOWN)
            usual_up = _mean_pseudocost(b, _UP)
        down = sums[_DOWN, a] / counts[_DOWN, a] if counts[_DOWN, a] else usual_down
        up = sums[_UP, a] / counts[_UP, a] if counts[_UP, a] else usual_up
        b.rises[_DOWN, c] = down * b.moves[_DOWN, c]
        b.rises[_UP, c] = up * b.moves[_UP, c]
        score = max(b.rises[_DOWN, c], least_rise) * max(b.rises[_UP, c], least_rise)
        score = max(score, 1e-300) if b.priorities[a] == first_rank else 0.0
        b.waiting[c] = score if fewest < wanted else 0.0
        if fewest >= wanted and score > best_score:
            best = c
            best_score = score
        elif not best_score and score > best_guess:
            best = c
            best_guess = score
    return best, best_score


@kernel
def _mean_pseudocost(b: Branching, part: int) -> float:
    total = count = 1e-9
    for a in range(b.discrete.size):
        total += b.pseudocosts.sums[part, a]
        count += b.pseudocosts.counts[part, a]
    return total / count


@kernel
def _try_waiting(
    b: Branching,
    t: Tableau,
    lo: Floats,
    hi: Floats,
    room: float,
    least_rise: float,
    best: int,
    best_score: float,
) -> int:
    """Try the candidates that wait, the best guess first. Return the one to split."""
    state = b.state
    patience = state.trial_patience
    budget = state.trial_pivots * (t.factors.state.work // max(t.state.pivots, 1))
    for trial in range(state.trials_by_node):
        c = 0
        for other in range(state.count):
            if b.waiting[other] > b.waiting[c]:
                c = other
        if not (b.waiting[c] and patience and (trial or start_trials(t))):
            break
        b.waiting[c] = 0.0
        a = b.candidates[c]
        j = b.discrete[a]
        score = 1.0
        for part in range(2):
            low = max(lo[j], b.above[c]) if part == _UP else lo[j]
            high = hi[j] if part == _UP else min(hi[j], b.below[c])
            rise = strong_branch(t, j, low, high, budget, room)
            b.rises[part, c] = rise
            score *= max(min(rise, 1e100), least_rise)
            add_rise(b.pseudocosts, a, part, b.moves[part, c], rise)
        if max(b.rises[_DOWN, c], b.rises[_UP, c]) >= room:
            return c
        if score > best_score:
            best = c
            best_score = score
            patience = state.trial_patience
        else:
            patience -= 1
    return best


@entry
def most_curved(
    b: Branching, terms: PlaneTerms, x: Floats, lo: Floats, hi: Floats, worth: float
) -> int:
    """Write `gaps`, in which a product counts for the variable of its second side. Return the wide
    integer with the largest, or -1 unless those of all such add up to more than `worth`."""
    gaps = b.gaps
    for j in range(x.size):
        gaps[j] = 0.0
    for p in range(terms.weight.size):
        taken = terms.weight[p]
        for side in (terms.first[p], terms.second[p]):
            j = side // 2
            taken *= hi[j] - x[j] if side % 2 else x[j] - lo[j]
        gaps[terms.second[p] // 2] += abs(taken)
    total = 0.0
    best = -1
    for j in range(x.size):
        if b.integer[j] and hi[j] - lo[j] > 1.0:
            total += gaps[j]
            if best < 0 or gaps[j] > gaps[best]:
                best = j
    return best if total > worth else -1


@entry
def halve(b: Branching, j: int, x: Floats, lo: Floats, hi: Floats) -> None:
    """Write the split of variable j at its hole, or else between x and its range's middle."""
    b.split.j = j
    b.split.down = b.split.up = 0.0
    if lo[j] <= b.hole_lo[j] < b.hole_hi[j] <= hi[j]:
        b.split.at = 0.5 * (b.hole_lo[j] + b.hole_hi[j])
        b.split.upper_first = False
        return
    at = x[j] if hi[j] - lo[j] == np.inf else 0.7 * x[j] + 0.15 * (lo[j] + hi[j])
    if b.integer[j]:
        at = min(max(np.floor(at), lo[j]), hi[j] - 1.0) + 0.5
    b.split.at = at
    b.split.upper_first = x[j] > at


class Brancher:
    """One thread's choice of splits."""

    def __init__(
        self,
        model: BoxModel,
        tuning: BoxTuning,
        priorities: Floats | None,
        has_trials: bool,
        pseudocosts: Pseudocosts | None = None,
    ) -> None:
        """The `pseudocosts` are those of another thread, to share."""
        size = model.discrete.size
        d = model.domains
        self.pseudocosts = pseudocosts or new_pseudocosts(size)
        self._priorities = priorities
        self._model = model
        place = np.zeros(model.n, np.int64)
        place[model.discrete] = np.arange(size)
        state = record(
            rule=WITH_TRIALS if has_trials else BY_PSEUDOCOSTS,
            count=0,
            has_priorities=priorities is not None,
            has_wide_integer=bool((d.integer & (d.hi - d.lo > 1.0)).any()),
            smallest=float(model.smallest),
            curved_share=float(tuning.curved_share),
            reliable_count=float(tuning.reliable_count),
            trial_share=float(tuning.trial_share),
            first_trial_work=tuning.first_trial_work,
            trials_by_node=tuning.trials_by_node,
            trial_patience=tuning.trial_patience,
            trial_pivots=tuning.trial_pivots,
        )
        self.tables = Branching(
            state=state,
            split=record(j=0, at=0.0, down=0.0, up=0.0, upper_first=False),
            discrete=model.discrete,
            place=place,
            integer=d.integer,
            hole_lo=d.hole_lo,
            hole_hi=d.hole_hi,
            priorities=np.zeros(size) if priorities is None else 1.0 * priorities[model.discrete],
            pseudocosts=self.pseudocosts,
            gaps=np.zeros(model.n),
            candidates=np.zeros(size, np.int64),
            below=np.zeros(size),
            above=np.zeros(size),
            moves=np.zeros((2, size)),
            rises=np.zeros((2, size)),
            waiting=np.zeros(size),
        )

    @contextmanager
    def following(self, rule: int) -> Iterator[None]:
        """Choose among the fractional variables by this rule for a while."""
        state = self.tables.state
        usual = state.rule
        state.rule = rule
        try:
            yield
        finally:
            state.rule = usual

    def is_fractional(self, x: Floats) -> bool:
        """Return whether x gives some variable a value that it may not take."""
        return find_fractional(self.tables, x) > 0

    def learn(self, split: Split, upper_part: bool, rise: float) -> None:
        """Note how far this part of a split has raised the bound."""
        place = self.tables.place[split.j]
        self.pseudocosts.learn(place, upper_part, split.moves[upper_part], rise)

    def choose(self, g: Relaxation, x: Floats, lo: Floats, hi: Floats, room: float) -> Split | None:
        """Return the split of a box with the relaxed point x, or None if nothing is left to split.
        `room` is the distance from its bound to the cutoff."""
        tables = self.tables
        if self.is_fractional(x):
            split_fractional(tables, g.program.tableau, g.terms, x, lo, hi, float(room))
        elif (j := self._unsettled(g, x, lo, hi, room)) is not None:
            halve(tables, j, x, lo, hi)
        else:
            return None
        j, at, down, up, upper_first = tables.split.item()
        return Split(j, at, (down, up), upper_first)

    def has_choice(self, lo: Floats, hi: Floats) -> bool:
        """Return whether some discrete variable is still undecided in the box."""
        return bool(self._undecided(lo, hi).any())

    def split_of(self, j: int, x: Floats, lo: Floats, hi: Floats) -> Split | None:
        """Return the split of a discrete variable at its value, or None if it is decided."""
        if not self._undecided(lo, hi)[j]:
            return None
        d = self._model.domains
        if d.integer[j]:
            at = min(math.floor(x[j] + INTEGRAL), hi[j] - 1.0) + 0.5
        else:
            at = 0.5 * (d.hole_lo[j] + d.hole_hi[j])
        return Split(j, float(at), upper_first=bool(x[j] > at))

    def _unsettled(
        self, g: Relaxation, x: Floats, lo: Floats, hi: Floats, room: float
    ) -> int | None:
        """Return the variable to split where none is fractional, if there is one."""
        model = self._model
        if self._priorities is not None:
            free = np.flatnonzero((lo < hi) & model.integer)
            if free.size and np.ptp(self._priorities[free]) > 0.0:
                return int(free[self._priorities[free].argmax()])
        if (wide := most_curved(self.tables, g.terms, x, lo, hi, 0.0)) >= 0:
            return wide
        gaps = self.tables.gaps
        if (integer_gaps := gaps * model.integer).any():
            return int(integer_gaps.argmax())
        if (undecided := self._undecided(lo, hi)).any():
            if (undecided & model.integer).any():  # a list needs no more than their setting
                undecided &= model.integer
            # The one that is farthest from a value, and among equals the widest.
            off = np.abs(model.nearest(x, lo, hi) - x) + 1e-300 * np.minimum(hi - lo, 9.0)
            return int(np.argmax(np.where(undecided, off, -1.0)))
        if gaps.sum() > self.tables.state.curved_share * room > 0.0:
            return int(gaps.argmax())  # a continuous variable in a repaired block
        return None

    def _undecided(self, lo: Floats, hi: Floats) -> Flags:
        """Return which discrete variables have a choice left."""
        d = self._model.domains
        return np.where(d.integer, lo < hi, (lo < d.hole_hi) & (hi > d.hole_lo) & d.holed)
