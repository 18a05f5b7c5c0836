"""CHR in a box, at the root and at those nodes that its budget allows."""

import math

import numpy as np

from qbb.boxes.bounds.decomposition import ChrBound, Decomposition
from qbb.boxes.bounds.oracles import BoxHighsOracle, BoxOracle, UserOracle
from qbb.boxes.bounds.relaxation import Relaxation
from qbb.boxes.bounds.smooth import Smooth
from qbb.boxes.form.tuning import BoxTuning
from qbb.boxes.tree.branching import Brancher
from qbb.boxes.tree.incumbent import BoxPool, polish
from qbb.model.arrays import Floats
from qbb.runtime.limits import Limits


class BoxChr:
    """One thread's CHR: its oracle, and the balance of work that it may spend at nodes."""

    def __init__(
        self, pool: BoxPool, brancher: Brancher, limits: Limits, bound: str, tuning: BoxTuning
    ) -> None:
        self._model = model = pool.model
        self._pool = pool
        self._brancher = brancher
        self._limits = limits
        self._bound_option = bound
        self._tuning = tuning
        self._by_oracle = model.problem.oracle is not None
        self.oracle: BoxOracle = (
            UserOracle(model) if self._by_oracle else BoxHighsOracle(model, limits)
        )
        self.decomposition = Decomposition(self.oracle, limits, exact=self._by_oracle)
        self.enabled = self._by_oracle or (bound != "continuous" and bool(model.integer.any()))
        self.pruned = 0  # the nodes that only CHR pruned
        self._no_vertices = np.zeros((0, model.n))
        self._balance = 0.0
        self._counted_work = 0  # the tree's, as far as the balance has had its share of it
        self._polished: set[int] = set()

    def start(self, bound: float, x: Floats, vertices: Floats | None = None) -> ChrBound:
        """Return the state that CHR starts from: a bound, its relaxed point and any vertices."""
        return ChrBound(bound, math.inf, x, self._no_vertices if vertices is None else vertices)

    def run(
        self, g: Relaxation, lo: Floats, hi: Floats, start: ChrBound, budget: float, at_root: bool
    ) -> ChrBound:
        """Run CHR in the box, and try each point that it meets as an incumbent.

        At the root it aims for the bound's value, and at a node only for whether it prunes.
        """
        pool = self._pool
        if isinstance(g, Smooth):
            start.x = g.point
        g.enter(lo, hi)
        met: list[Floats] = []
        found = self.decomposition.bound(
            g,
            (lo, hi),
            start,
            pool.cutoff,
            budget,
            settled=lambda now: self._is_settled(now, at_root),
            meet=pool.offer if self._by_oracle else met.append,
        )
        if self._by_oracle and found.upper < math.inf:
            choices = found.vertices[:, self._model.discrete]
            if (choices == choices[0]).all():  # the feasible set is convex for fixed choices
                pool.offer(self._model.nearest(found.x, lo, hi))
        for x in met:
            key = hash(np.rint(x[self._model.discrete]).tobytes())
            if key not in self._polished and not self._limits.reached():
                self._polished.add(key)
                polish(pool, g, x, lo, hi)
        return found

    def _is_settled(self, now: ChrBound, at_root: bool) -> bool:
        """Return whether more of CHR would not change what the search does with the box."""
        cutoff = self._pool.cutoff
        if now.bound >= cutoff:
            return True
        room = min(cutoff - now.upper, abs(now.upper) + self._model.smallest)
        if at_root or not room > 0.0:
            return False
        if not self._by_oracle:
            return True  # CHR is at most `upper`, so it cannot prune
        is_near = now.upper - now.bound <= self._tuning.oracle_loss * room
        return is_near and self._brancher.is_fractional(now.x)

    def is_due(self, work: int) -> bool:
        """Return whether CHR gets the next node, now that the tree has taken this work."""
        if self._by_oracle or not self.enabled:
            return self._by_oracle
        tuning = self._tuning
        self._balance += tuning.node_chr_share * max(work - self._counted_work, 0)
        self._counted_work = work
        if self._bound_option == "chr-exact":
            self._balance = math.inf
        return self._balance >= tuning.node_chr_calls * self.oracle.call_work

    def at_node(
        self, g: Relaxation, lo: Floats, hi: Floats, start: ChrBound, work: int, saved: bytes
    ) -> ChrBound | None:
        """Run CHR at a node, or return None if it has no budget left. `work` is the tree's so far.
        g is left as it was `saved`."""
        if self._by_oracle:
            return self.run(g, lo, hi, start, math.inf, at_root=False)
        if not self.is_due(work):
            return None
        tuning = self._tuning
        before = self.decomposition.work
        found = self.run(g, lo, hi, start, self._balance, at_root=False)
        refund = tuning.node_chr_bonus if found.bound >= self._pool.cutoff else 0.0
        self._balance -= (self.decomposition.work - before) * (1.0 - refund)
        g.load(saved)
        g.bound(lo, hi, math.inf)
        return found

    def active_set(self, found: ChrBound | None, inherited: Floats | None) -> Floats | None:
        """Return the vertices that a node leaves to its children."""
        if self._bound_option == "chr-cold":
            return None
        return inherited if found is None else found.vertices
