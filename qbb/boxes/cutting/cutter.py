"""The bound of a box of edges: rounds of the simplex and of separation, and points from each."""

import math
from collections.abc import Iterator

import numpy as np

from qbb.boxes.cutting import tuning as tunings
from qbb.boxes.cutting.cliques import CliqueSeparator
from qbb.boxes.cutting.cycles import CycleSeparator
from qbb.boxes.cutting.graph import Graph, Source
from qbb.boxes.cutting.implications import ImplicationSeparator
from qbb.boxes.cutting.program import EdgeProgram, Plane
from qbb.boxes.cutting.tuning import CutTuning
from qbb.boxes.form.model import BoxModel
from qbb.boxes.tree.incumbent import BoxPool
from qbb.boxes.tree.pseudocosts import INTEGRAL, new_pseudocosts
from qbb.local_search.annealer import Annealer
from qbb.model.arrays import Flags, Floats
from qbb.model.options import Options
from qbb.model.problem import Problem
from qbb.runtime.limits import Limits


def _source_of_conflicts(options: Options, tuning: CutTuning) -> Source:
    if not tuning.uses_conflicts:
        return Source.NOWHERE
    keeps_all_points = options.listing or not options.uses("presolve")
    return Source.ROWS if keeps_all_points else Source.ROWS_AND_COSTS


class Cutter:
    """One thread's simplex, separator and annealer. It lasts through all the trees of one problem,
    and so do its cuts and its best point."""

    def __init__(
        self,
        problem: Problem,
        options: Options,
        smallest: float | None = None,
        priorities: Floats | None = None,
        tuning: CutTuning | None = None,
    ) -> None:
        """`smallest` is the least that a relative gap is a share of, if not the problem's own."""
        self.priorities = priorities
        self.tuning = tuning or tunings.CUTS
        wanted = False if priorities is None else priorities > priorities.min()
        self.graph = Graph(problem, wanted, _source_of_conflicts(options, self.tuning))
        self.model = BoxModel(problem)
        if smallest:
            self.model.smallest = smallest
        if self.model.unit and not self.graph.slack:
            self.model.unit = self.graph.unit()
        self.program = EdgeProgram(self.graph)
        self.separator = CycleSeparator(self.graph)
        self._cliques = CliqueSeparator(self.graph)
        self._implications: ImplicationSeparator | None = None
        self._seed = options.seed
        self._annealer: Annealer | None = None
        self.pseudocosts = new_pseudocosts(self.graph.size)
        self._annealing_work = 0
        self._plain_bound = self.graph.value(self.program.plain().least)
        self._lacks_rows = bool(self.graph.sides.lower.size)  # whether that bound ignores some

    @property
    def work(self) -> int:
        parts = self.program, self.separator, self._cliques, self._implications, self._annealer
        return sum(part.work for part in parts if part is not None)

    @property
    def cuts_rows(self) -> bool:
        return self._implications is not None

    def start_cutting_rows(self) -> None:
        """Add cuts from the rows in all later rounds."""
        cells = int(self.tuning.row_cut_cells * self.graph.size)
        self._implications = ImplicationSeparator(self.graph, cells)

    def bound_of(self, plane: Plane) -> float:
        """Return the bound on the objective that a plane gives."""
        return math.inf if plane.is_ray else self.graph.value(plane.least)

    def rounds(
        self, lo: Floats, hi: Floats, pool: BoxPool, limits: Limits, stalled: float
    ) -> Iterator[Plane]:
        """Yield the best plane so far, after each stretch of the simplex. The rounds end when no
        cut is left, or when one closes less than the share `stalled` of the gap to the cutoff."""
        program = self.program
        iterations = self.tuning.simplex_iterations
        program.enter(lo, hi)
        best = program.plain()
        last_bound = -math.inf
        bounds: list[float] = []  # from the first round that found the linearisation nearly whole
        while True:
            plane, finished = program.solve(pool.cutoff, iterations, limits.seconds_left())
            if plane.is_ray or plane.least >= best.least:
                best = plane
            yield best
            bound = self.bound_of(best)
            if bound >= pool.cutoff or limits.reached():
                return
            if not finished:
                continue
            surest_first = np.argsort(-np.abs(program.z - 0.5), kind="stable")
            x, _ = self.separator.rounded(program.z, surest_first)
            self.try_point(x, pool, limits, self.gap_left(bound, pool))
            if bounds:
                bounds.append(bound)
            if bound >= pool.cutoff or self._has_stalled(bounds, pool.cutoff, stalled):
                return
            cuts = self._missing_from_linearisation()
            knows_rows = not self._lacks_rows or last_bound > -math.inf
            if not bounds and knows_rows and self._are_few(cuts):
                bounds.append(bound)
                self._note_linearised(bound)
            self._add_stronger(cuts, lo == hi, x, limits)
            if bound > last_bound:  # otherwise the same cuts may come and go
                program.drop_idle(self.tuning.idle_solves)
            last_bound = bound
            if limits.reached() or not program.add(cuts):
                return

    def root_rounds(self, pool: BoxPool, limits: Limits) -> Iterator[Plane]:
        size = self.graph.size
        return self.rounds(np.zeros(size), np.ones(size), pool, limits, self.tuning.root_stalled)

    def _has_stalled(self, bounds: list[float], cutoff: float, share: float) -> bool:
        """Return whether the last rounds gained too little. That is never so while all edges are
        integral, since no split would help then."""
        window = self.tuning.stall_window
        if len(bounds) <= window or np.abs(self.program.z - 0.5).min() > 0.5 - INTEGRAL:
            return False
        gap = cutoff - bounds[-1] if cutoff < np.inf else bounds[-1] - bounds[0]
        return bounds[-1] - bounds[-1 - window] <= window * share * gap

    def _note_linearised(self, bound: float) -> None:
        """Take the first bound that heeds the rows as the plain one."""
        if self._lacks_rows:
            self._plain_bound = bound
            self._lacks_rows = False

    def _are_few(self, cuts: dict[bytes, None]) -> bool:
        return len(cuts) <= self.tuning.few_cuts * self.graph.n

    @property
    def _separation_work(self) -> int:
        tuning = self.tuning
        work = max(tuning.separation_by_edge * self.graph.first.size, tuning.least_separation)
        return min(work, tuning.longest_separation)

    def _missing_from_linearisation(self) -> dict[bytes, None]:
        """Return the keys of the rows, cliques and McCormick inequalities that the simplex's point
        violates."""
        z = self.program.z
        cliques = self._cliques.cuts(z, self._separation_work)
        return dict.fromkeys(self.program.violated_rows() + cliques + self.separator.mccormick(z))

    def _add_stronger(
        self, cuts: dict[bytes, None], fixed: Flags, near: Floats, limits: Limits
    ) -> None:
        """Add to these keys the cycles and the cuts from rows that the simplex's point violates."""
        z = self.program.z
        work = self._separation_work
        for toll in self.tuning.tolls:
            if self._are_few(cuts) and not self.graph.is_balanced and not limits.reached():
                cuts |= dict.fromkeys(self.separator.cuts(z, fixed, near, toll, work))
        if self._implications is not None and not limits.reached():
            cuts |= dict.fromkeys(self._implications.cuts(z, work))

    def gap_left(self, bound: float, pool: BoxPool) -> float:
        """Return the share of the plain gap that a bound leaves. The plain gap is that between the
        best point and the bound with the rows but no cuts."""
        left = pool.cutoff - bound
        if not left > 0.0:
            return 0.0
        if left == np.inf or self._lacks_rows or bound <= self._plain_bound:
            return 1.0
        return left / (pool.cutoff - self._plain_bound)

    def try_point(self, x: Floats | None, pool: BoxPool, limits: Limits, gap: float = 0.0) -> None:
        """Offer x, and what local search makes of it. `gap` is what `gap_left` returned."""
        tuning = self.tuning
        pool.offer(np.zeros(self.graph.n) if x is None else x)
        if pool.has_point and self.work < tuning.least_annealed:
            return
        annealer = self._annealer = self._annealer or Annealer(self.model.problem, self._seed)
        spent = self._annealing_work
        gap *= min(self.work / tuning.annealing_delay, 1.0)
        share = min(tuning.annealing_share + tuning.annealing_share_by_gap * gap, 1.0)
        due = share * (self.work - spent) - spent
        if annealer.start_at(x, 2 * annealer.sweep, limits):
            annealer.descend(limits)
            if due > max(tuning.least_sweeps * annealer.sweep, 0.3 * spent):
                self._annealing_work += int(due)
                annealer.run(due, limits, tuning.annealing_heat)
        if annealer.x is not None and annealer.value < pool.value:
            pool.offer(annealer.x)
