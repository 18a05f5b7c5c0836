"""Runs of annealing on a plant's flows and distances, and the best layout that they have found."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qbb.compiled.meter import MILLISECOND
from qbb.large_plants import steps
from qbb.large_plants.form import UnitForm
from qbb.large_plants.walk import LayoutWalker
from qbb.local_search.walk import EXPONENTIAL
from qbb.model.arrays import Floats, Ints
from qbb.model.problem import objective_at
from qbb.plant.gqap import Gqap, qap_data
from qbb.runtime.limits import Limits

_SLICE = 5 * MILLISECOND  # between two looks at the clock
_STEPS = 50  # of a cooling's temperature, at least
_WORK_A_NEIGHBOUR = 100  # in a sweep: each step is tried a few times
# Beside a tree, a schedule counts sweeps of at least this. Its runs would otherwise be so short
# that two in a row fail by chance, which ends the annealing.
_LEAST_SWEEP = 20 * MILLISECOND
_SWEEPS_OF_ONE_COOLING = 64  # a run of k * k times so many has k coolings
_COOLING = 0.95  # the share of a cooling after which it only descends
_SAMPLE = 5000  # steps, from whose costs the temperatures are set
_FIRST_ACCEPTED = 0.1  # the share of those that the first temperature would accept
_LAST_ACCEPTED = 0.2  # and the last, for each unit
_REPAIR_PENALTY = 10.0  # over that at the start of a cooling
_FIRST_REPAIR = 50  # sweeps at most, for the first layout
_LAST_REPAIR = 0.2  # after a cooling, as a share of its work
_REVIEWS = 5000  # of the penalties, in a cooling
_LENIENCY = 0.4  # at the start of a cooling; it falls to 0
_CROWD = 0.25  # the share of the units from which those at one site are moved together
_OPENING_HEAT = 0.2  # the least first temperature, as a share of a typical opening cost
_OPENING_POWER = 0.5  # at the start, a site with k units feels this power of k of its opening cost


class Temperatures(NamedTuple):
    hot: float
    cold: float


class PlantAnnealer:
    """Keeps its best point `x`, whose `value` is that of a minimum and leaves out the offset."""

    def __init__(self, form: UnitForm, seed: int) -> None:
        self._form = form
        self.linear, self.traffic = form.costs()
        self._walker = LayoutWalker(form, self.linear, self.traffic, seed)
        self._walk = w = self._walker.walk
        self._random = np.random.default_rng(seed)
        self._sites: Ints | None = None  # of the best layout
        self._coolings = 0
        self.x: Floats | None = None
        self.value = math.inf
        partners = 0 if form.is_exclusive else w.movable.size**2 // 2
        neighbours = int(w.choice_counts[w.movable].sum()) + partners
        self.own_sweep = max(_WORK_A_NEIGHBOUR * neighbours, MILLISECOND // 10)
        self.sweep = max(self.own_sweep, _LEAST_SWEEP)

    @property
    def work(self) -> int:
        return int(self._walk.state.work)

    def start_at(self, x: Floats | None, work: float, limits: Limits) -> bool:
        """Repair x, or else today's layout or a random one, with at most this work. Return whether
        it is feasible."""
        form = self._form
        if x is None:
            x = form.problem.current_point()
        if not self._place_near(None if x is None else form.members @ form.problem.placed(x)):
            return False
        work = min(work, _FIRST_REPAIR * self.own_sweep)
        self._repair(self._temperatures().cold, work, limits)
        self._keep()
        return self.x is not None

    def descend(self, limits: Limits) -> None:
        """Take the steps that gain, for about a sweep."""
        if self._form.allowed.any():
            self._cool(Temperatures(0.0, 0.0), self.own_sweep, limits, lambda: None)

    def run(self, work: float, limits: Limits, *, pause: Callable[[], None] = lambda: None) -> None:
        """Cool down a few times within this work or these limits, whichever end first. Between two
        steps it calls `pause`.

        Half of the coolings start afresh. The others warm the best layout only so far that its
        larger features stay.
        """
        count = max(round(math.sqrt(work / (_SWEEPS_OF_ONE_COOLING * self.own_sweep))), 1)
        end = self.work + work
        for left in range(count, 0, -1):
            if limits.reached() or not self._form.allowed.any():
                return
            if self._sites is not None:
                self._walker.place(self._sites)
            hot, cold = self._temperatures()
            self._coolings += 1
            if count > 1 and self._coolings % 2 == 0:
                hot *= (cold / hot) ** self._random.uniform(0.0, 0.5)
            elif self._form.plant.most_moves is None and not self._place_near(None):
                return
            share = limits.portion(1.0 / left)
            before = self.value
            self._cool(Temperatures(hot, cold), max(end - self.work, 1) / left, share, pause)
            if self.value < before:
                self._move_the_crowd(limits)

    def _move_the_crowd(self, limits: Limits) -> None:
        """Try the units of the best layout's fullest site at each other site. Where rent is cheap
        they gather early, and then draw each other too strongly for any step to move them."""
        sites, w = self._sites, self._walk
        assert sites is not None
        counts = np.bincount(sites)
        if not w.rows.price.any() or counts.max() < _CROWD * sites.size:
            return
        in_crowd = sites == counts.argmax()
        for other in np.flatnonzero(w.allowed[in_crowd].all(axis=0)):
            if limits.reached():
                return
            displaced = (sites == other) & w.allowed[:, counts.argmax()]
            self._walker.place(np.select([in_crowd, displaced], [other, counts.argmax()], sites))
            self._reset_penalties(_REPAIR_PENALTY, self.own_sweep)
            self._advance(0.0, 0.0, 0.0, min(self.own_sweep, _SLICE))
            self._keep()

    def _cool(
        self, temperatures: Temperatures, work: float, limits: Limits, pause: Callable[[], None]
    ) -> None:
        hot, cold = temperatures
        self._reset_penalties(1.0, work)
        first = self.work
        seconds = limits.seconds_left()
        while not limits.reached():
            used = 1.0 - limits.seconds_left() / seconds if 0.0 < seconds < math.inf else 0.0
            done = max((self.work - first) / work, used)
            if done >= 1.0:
                break
            warmth = max(1.0 - done / _COOLING, 0.0) if hot else 0.0
            temperature = cold * (hot / cold) ** warmth if warmth else 0.0
            self._advance(temperature, temperature, warmth, min(work / _STEPS, _SLICE))
            pause()
        self._repair(cold, _LAST_REPAIR * work, limits)
        self._keep()

    def _repair(self, temperature: float, work: float, limits: Limits) -> None:
        """Walk with high penalties until no row is broken, for this work at most. It takes a few
        milliseconds even after the limits are reached, to save what a cooling has gained."""
        self._reset_penalties(_REPAIR_PENALTY, self.own_sweep)
        deadline = self.work + work
        step = 0
        while True:
            self._advance(temperature, temperature, 0.0, step)
            has_to_end = self.work >= deadline or limits.reached()
            if not self._walk.state.broken or (step and has_to_end):
                return
            step = min(self.own_sweep, _SLICE)

    def _reset_penalties(self, factor: float, work: float) -> None:
        """Start each penalty at this factor times what a unit's site typically matters to its cost,
        and space the reviews for a walk of this much work."""
        w = self._walk
        lowest = w.cost_at.min(axis=1, where=w.allowed, initial=np.inf)
        highest = w.cost_at.max(axis=1, where=w.allowed, initial=-np.inf)
        spread = np.median((highest - lowest)[w.movable]) if w.movable.size else 0.0
        w.rows.penalty[:] = factor * (spread + w.opening.max())
        w.state.period = int(max(work / _REVIEWS, 50 * w.rows.penalty.size, 1000))

    def _advance(self, temperature: float, penalty: float, warmth: float, work: float) -> None:
        """Walk at one temperature, with at least this `penalty` on each row. While it is warm, it
        breaks rows more readily, and is drawn to empty the sites that hold the fewest units."""
        w = self._walk
        if w.opening.any():
            mean_count = max(w.site.size / w.counts.size, 1.0)
            power = _OPENING_POWER * max(2.0 * warmth - 1.0, 0.0)
            w.paid[1:] = (np.arange(1, w.paid.size) / mean_count) ** power
        steps.anneal(w, temperature * EXPONENTIAL, penalty, _LENIENCY * warmth, math.ceil(work))

    def _place_near(self, wanted: Floats | None) -> bool:
        """Put each unit at the allowed site where it is most `wanted`, or else at a random one.
        Return False if not even those sites can be found."""
        form = self._form
        dislike = self._random.random(form.shape) / form.shape[0]
        if wanted is not None:
            dislike -= wanted
        sites = form.cheapest_sites(np.where(form.allowed, dislike, np.inf))
        if sites is not None:
            self._walker.place(sites)
        return sites is not None

    def _temperatures(self) -> Temperatures:
        """Return the first and the last temperature, from the costs of steps from the layout."""
        w = self._walk
        rises = np.abs(self._sample_of_steps())
        rises = rises[rises > 1e-9 * np.abs(w.cost_at[np.arange(w.site.size), w.site]).mean()]
        if not rises.size:
            others = np.append(w.opening, w.rows.price / w.rows.norm)
            rises = others[others > 0.0] if (others > 0.0).any() else np.ones(1)
        w.state.work += 200 * _SAMPLE
        last = _LAST_ACCEPTED / w.site.size
        hot = _accepting(rises, _FIRST_ACCEPTED)
        if w.opening.any():
            hot = max(hot, _OPENING_HEAT * float(np.median(w.opening[w.opening != 0.0])))
        return Temperatures(hot, _accepting(rises, min(last, _FIRST_ACCEPTED)))

    def _sample_of_steps(self) -> Floats:
        """Return what random exchanges add to traffic and installation, and random moves too unless
        every site is taken."""
        w = self._walk
        i, j = self._random.integers(w.site.size, size=(2, _SAMPLE))
        here = w.site[i]
        there = w.site[j]
        exchanges = w.cost_at[i, there] - w.cost_at[i, here]
        exchanges += w.cost_at[j, here] - w.cost_at[j, there]
        for flow, d in zip(*w.traffic, strict=True):
            round_trip = d[here, there] + d[there, here] - d[here, here] - d[there, there]
            exchanges += flow[i, j] * round_trip
        exchanges = exchanges[w.allowed[i, there] & w.allowed[j, here]]
        target = w.choices[i, self._random.integers(w.choice_counts[i])]
        moves = w.cost_at[i, target] - w.cost_at[i, here]
        return np.append(exchanges, moves[w.occupant[target] < 0])

    def _keep(self) -> None:
        """Keep the walk's best layout, if it is the best so far."""
        w = self._walk
        if w.state.best_value == math.inf:
            return
        form = self._form
        x = form.point(w.best)
        value = form.sense * (objective_at(form.problem, x) - form.problem.offset)
        w.state.work += 100_000 + 30 * (x.size + form.plant.flow.size)
        if value < self.value and not form.rules.violation(x):
            self._sites = w.best.copy()
            self.x = x
            self.value = value


def _accepting(rises: Floats, share: float) -> float:
    """Return the temperature at which this share of the rises is accepted, by bisection."""
    low = 0.01 * float(rises.min())
    high = float(rises.max())
    while high > 1.1 * low:
        middle = math.sqrt(low * high)
        if np.exp(-np.minimum(rises / middle, 50.0)).mean() < share:
            low = middle
        else:
            high = middle
    return high


@functools.cache
def load_kernels() -> None:
    ones = np.ones((2, 2))
    PlantAnnealer(UnitForm(Gqap(qap_data(ones, ones))), 0).start_at(None, 1, Limits(None))
