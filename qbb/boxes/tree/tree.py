"""One tree of boxes over one convex objective, and the tools that a search's trees share."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from qbb.boxes.bounds.decomposition import ChrBound
from qbb.boxes.bounds.leaf import exact_leaf
from qbb.boxes.bounds.relaxation import Relaxation, Relaxed
from qbb.boxes.form.model import Box
from qbb.boxes.form.planes import fix_by_reduced_costs
from qbb.boxes.form.propagation import ALL_VARIABLES, new_propagator, propagate
from qbb.boxes.form.swaps import lower_partners, new_swaps
from qbb.boxes.form.tuning import BoxTuning
from qbb.boxes.tree.branching import Brancher
from qbb.boxes.tree.chr import BoxChr
from qbb.boxes.tree.incumbent import BoxPool, offer_tidily, polish
from qbb.boxes.tree.log import BoxLog
from qbb.boxes.tree.loop import BoxLoop, ChrCounts
from qbb.boxes.tree.nodes import Node, Parent, Split
from qbb.boxes.tree.plunge import MOST_LEVELS, NO_FACTORS, Plunge, new_plunge, plunge
from qbb.boxes.tree.pseudocosts import Pseudocosts
from qbb.compiled.meter import UNLIMITED
from qbb.model.arrays import Floats, Ints
from qbb.model.problem import has_callables
from qbb.runtime.limits import Limits
from qbb.tree import depths
from qbb.tree.hooks import NodeHooks, SearchNode

_NODE_WORK = 60_000  # of Python, for a node that it bounds
_PLUNGE_WORK = 30_000  # and for a call of the compiled loop
_PARENT_WORK = 8_000  # and for each split that the call leaves open


class BoxWorker:
    """What one thread keeps from tree to tree: the pool, propagation, pseudocosts and CHR."""

    def __init__(
        self,
        pool: BoxPool,
        limits: Limits,
        bound: str,
        tuning: BoxTuning,
        priorities: Floats | None = None,
        without: tuple[str, ...] = (),
        pseudocosts: Pseudocosts | None = None,
    ) -> None:
        """`bound` and `without` are the options. The `pseudocosts` are another thread's."""
        self.model = model = pool.model
        self.pool = pool
        self.limits = limits
        self.tuning = tuning
        self._without = without
        self.by_oracle = model.problem.oracle is not None
        self.fixable = model.integer & ~model.domains.holed & self.uses("fixing")
        self.propagator = new_propagator(model)
        # With an oracle, the relaxation does not know all the rows.
        has_trials = self.uses("strong-branching") and not self.by_oracle
        self.brancher = Brancher(model, tuning, priorities, has_trials, pseudocosts)
        self.chr = BoxChr(pool, self.brancher, limits, bound, tuning)

    def uses(self, part: str) -> bool:
        """Return whether this part of the method is switched on."""
        return part not in self._without

    @property
    def counts(self) -> ChrCounts:
        return ChrCounts(self.chr.decomposition.calls, self.chr.pruned)

    def close(self) -> None:
        self.chr.oracle.close()


class BoxTree(BoxLoop):
    """The tree whose nodes are bounded by the relaxation `g`, and by CHR where that pays.

    The compiled `plunge` takes the ordinary nodes. `expand` takes any node, and so all of them in a
    run with a proof, a function, an oracle or the user's `hooks`.
    """

    def __init__(
        self,
        worker: BoxWorker,
        g: Relaxation,
        box: Box,
        log: BoxLog | None,
        swaps: Sequence[Ints] = (),
        is_heuristic: bool = False,
    ) -> None:
        """The tree leaves out mirror images under the `swaps`. One that `is_heuristic` only looks
        for points, and spends nothing on CHR."""
        super().__init__(worker.pool, worker.limits, box, log, worker.tuning)
        self.g = g
        self.root_vertices: Floats | None = None
        self.hooks: NodeHooks | None = None
        self.open.plunges = worker.uses("heuristics")
        self._worker = worker
        self._model = worker.model
        self._swaps = new_swaps(swaps, box)
        self._is_heuristic = is_heuristic

    @property
    def work(self) -> int:
        return self._work + self.g.work

    @property
    def counts(self) -> ChrCounts:
        return self._worker.counts

    def add_counts(self, counts: ChrCounts) -> None:
        self._worker.chr.decomposition.calls += counts.oracle_calls
        self._worker.chr.pruned += counts.pruned

    def close(self) -> None:
        self._worker.close()

    def record(self, relaxed: Relaxed) -> None:
        """Record this plane or ray, if the tree is written to a proof."""
        if self.log is None:
            return
        self.log.plane(relaxed.x, relaxed.duals, relaxed.bound)
        if math.isfinite(relaxed.bound):
            gain = self.g.tolerance_gain(relaxed.duals)
            if relaxed.bound - gain < self.pool.value:
                self.tolerance_gain = max(self.tolerance_gain, gain)

    @cached_property
    def _plunge(self) -> Plunge:
        worker = self._worker
        tables = worker.brancher.tables
        return new_plunge(
            self.g, worker.propagator, tables, self._swaps, worker.fixable, worker.tuning
        )

    def _chr_is_due(self) -> bool:
        return not self._is_heuristic and self._worker.chr.is_due(self.work)

    def _search_from(self, node: Node, budget: int, most_nodes: float) -> bool:
        if self._suits_plunge(node) and self._run_plunge(node, budget, most_nodes):
            return True
        return super()._search_from(node, budget, most_nodes)

    def _suits_plunge(self, node: Node) -> bool:
        if node.parent is None or self.log or self.hooks or self._model.function:
            return False
        # The compiled loop would go on splitting holes up to the list's own cutoff.
        lists_holes = self.pool.listing is not None and self._model.domains.holed.any()
        return not (lists_holes or self._chr_is_due())

    def _run_plunge(self, node: Node, budget: int, most_nodes: float) -> bool:
        """Replace the next node by what the compiled loop leaves below it. Return False if the loop
        has handed that very node back."""
        parent = node.parent
        assert parent is not None
        p = self._plunge
        state = p.state
        split = parent.split
        p.lo[0], p.hi[0] = self._parents_box(parent)
        numbers = split.at, *split.moves, parent.value, node.bound
        p.path[0] = split.j, 1, NO_FACTORS, 0, *numbers, node.is_upper
        self._load_basis_of(parent)
        state.loaded = 0
        depth = node.depth
        self._depths.row(depth + MOST_LEVELS)
        with self._shared.lock:
            lowest = self.open.bound_of_others
        most = int(min(most_nodes, UNLIMITED if self.open.plunges else 1))
        cutoff = float(self.pool.cutoff)
        self.g.basis_of = None
        plunge(p, cutoff, float(lowest), max(int(budget), 1), most, self._depths.counts[depth:])
        self._work += _PLUNGE_WORK
        if not state.nodes:
            self.g.basis_of = parent
            return False
        self.nodes += int(state.nodes)
        self._prune(float(state.pruned_bound))
        left = self._left_on_path(depth, parent)
        with self._shared.lock:
            self.open.replace_by(left, 1 if state.goes_on else 0)
        return True

    def _left_on_path(self, depth: int, first: Parent) -> list[Node]:
        """Return the nodes that wait in the compiled loop, from the top down. The loop started from
        a child of `first`, at this depth."""
        p = self._plunge
        left = []
        for k, level in enumerate(p.path[: p.state.levels].tolist()):
            j, waiting, _, _, at, down, up, value, bound, upper = level
            if not waiting:
                continue
            self._work += _PARENT_WORK
            self._depth = depth + k - 1
            split = Split(j, at, (down, up), upper)
            saved = p.status[k].tobytes()
            child = self._branch(split, (p.lo[k], p.hi[k]), bound, value, saved, first.vertices)
            left += [child.sibling(), child] if waiting == 2 else [child]
            if k == p.state.loaded:
                self.g.basis_of = child.parent
        return left

    def _load_basis_of(self, parent: Parent) -> None:
        if parent is not self.g.basis_of and parent.saved:
            self.g.load(parent.saved)

    def expand(self, node: Node) -> Node | None:
        parent = node.parent
        lo, hi = self._parents_box(parent)
        changed = ALL_VARIABLES if parent is None else self._narrow(lo, hi, parent.split, node)
        self._work += _NODE_WORK
        self._depth = node.depth
        if not self._propagate(lo, hi, changed):
            self._ending = depths.INFEASIBLE
            self._finish(node, None)
            return None
        if parent is not None:
            self._load_basis_of(parent)
        relaxed = self.g.bound(lo, hi, self.pool.cutoff)
        if relaxed.ray and parent is None:
            self.ray = relaxed.x
            return node
        if not relaxed.solved and self.limits.reached():
            return node
        self._ending = depths.PRUNED_CONTINUOUS if relaxed.bound < math.inf else depths.INFEASIBLE
        if relaxed.ray:
            relaxed = self.g.first_guess(lo, hi)
        child = self._settle(node, relaxed, lo, hi)
        self._finish(node, child)
        return child

    def _narrow(self, lo: Floats, hi: Floats, split: Split, node: Node) -> int:
        """Make the parent's box the node's. Return the variable to propagate from."""
        parent_hi = hi.copy()
        self._model.narrow(lo, hi, split.j, split.at, node.is_upper)
        if not node.is_upper and lower_partners(self._swaps, split.j, lo, parent_hi, hi):
            return ALL_VARIABLES
        return split.j

    def _propagate(self, lo: Floats, hi: Floats, changed: int) -> bool:
        """Narrow the box by the rows, and return whether a point may be left in it."""
        if changed == ALL_VARIABLES and self._model.has_no_point(lo, hi):
            return False
        if self.log is not None:  # a proof has no step for propagation
            self._work += 1
            return True
        work = propagate(self._worker.propagator, lo, hi, changed)
        self._work += abs(work)
        return work > 0

    def _settle(
        self, node: Node, relaxed: Relaxed, lo: Floats, hi: Floats, is_repeat: bool = False
    ) -> Node | None:
        """Close or split a node whose relaxation is solved. Return the child to go on with."""
        worker = self._worker
        pool = self.pool
        g = self.g
        value = relaxed.bound
        bound = max(node.bound, value)
        self.record(relaxed)
        x = relaxed.x.clip(lo, hi)
        is_shown = bound < pool.cutoff or (node.parent is None and bound < math.inf)
        if self.hooks is not None and is_shown and not is_repeat:
            bound = max(bound, self.hooks.bound(SearchNode(lo, hi, x, bound, self._depth)))
        if bound >= pool.cutoff_in(lo, hi):
            self._learn(node, value)
            self._prune(bound)
            return None

        saved = g.save()
        solved_lo, solved_hi = lo.copy(), hi.copy()
        narrowed = self._fix_by_reduced_costs(value, lo, hi)
        if not (worker.brancher.is_fractional(x) or worker.by_oracle):
            if self.log is None and not worker.brancher.has_choice(solved_lo, solved_hi):
                bound = max(bound, polish(pool, g, x, solved_lo, solved_hi, relaxed.solved))
            else:
                polish(pool, g, x, solved_lo, solved_hi, relaxed.solved, saved)

        inherited = self.root_vertices if node.parent is None else node.parent.vertices
        chr_bound = None
        has_start = relaxed.value < math.inf or worker.by_oracle
        if bound < pool.cutoff_in(lo, hi) and has_start and self._chr_is_due():
            chr_bound = self._run_chr(lo, hi, worker.chr.start(bound, x, inherited), saved)
        if chr_bound is not None and self.log is None:  # a proof has no step for CHR
            if bound < pool.cutoff <= chr_bound.bound:
                worker.chr.pruned += 1
                self._ending = depths.PRUNED_CHR
            bound = max(bound, chr_bound.bound)
        if chr_bound is not None and worker.by_oracle:
            x = chr_bound.x
            value = bound
        self._learn(node, value)
        if bound >= pool.cutoff_in(lo, hi):
            self._prune(bound)
            return None

        split = self._choose(SearchNode(lo, hi, x.clip(lo, hi), bound, self._depth))
        if split is None and narrowed:  # the products are smaller in the new box
            again = Node(bound, node.minus_number, parent=None)
            return self._settle(again, g.bound(lo, hi, pool.cutoff), lo, hi, is_repeat=True)
        if split is None:
            self._close_leaf(bound, relaxed, chr_bound, lo, hi)
            return None
        vertices = worker.chr.active_set(chr_bound, inherited)
        child = self._branch(split, (lo, hi), bound, value, saved, vertices)
        g.basis_of = child.parent
        return child

    def _choose(self, node: SearchNode) -> Split | None:
        """Return the split that the user's rule or else qbb's chooses, or None for a leaf."""
        brancher = self._worker.brancher
        lo, hi, x, bound, _ = node
        if self.hooks is not None and brancher.has_choice(lo, hi):
            j = self.hooks.branch(node)
            if j is not None and (split := brancher.split_of(j, x, lo, hi)):
                return split
        return brancher.choose(self.g, x, lo, hi, self.pool.cutoff_in(lo, hi) - bound)

    def _learn(self, node: Node, value: float) -> None:
        """Add to the pseudocosts how far the parent's split has raised the bound."""
        if node.parent is not None and value > -math.inf:
            rise = min(value, self.pool.cutoff) - node.parent.value
            self._worker.brancher.learn(node.parent.split, node.is_upper, rise)

    def _run_chr(self, lo: Floats, hi: Floats, start: ChrBound, saved: bytes) -> ChrBound | None:
        """Run CHR at the node if its budget allows, and count that in the table of depths."""
        box_chr = self._worker.chr
        calls_before = box_chr.decomposition.calls
        found = box_chr.at_node(self.g, lo, hi, start, self.work, saved)
        if found is None:
            return None
        row = self._depths.row(self._depth)
        row[depths.CHR_RUNS] += 1.0
        row[depths.ORACLE_CALLS] += box_chr.decomposition.calls - calls_before
        row[depths.INHERITED] += len(start.vertices)
        room = self.pool.cutoff - start.bound
        if 0.0 < room < math.inf:
            row[depths.MEASURED] += 1.0
            row[depths.CLOSED] += min(max(found.bound - start.bound, 0.0) / room, 1.0)
        return found

    def _fix_by_reduced_costs(self, bound: float, lo: Floats, hi: Floats) -> bool:
        """Narrow the integers by their reduced costs. Return whether any was."""
        plane = self.g.plane
        cutoff = float(self.pool.cutoff)
        lost = fix_by_reduced_costs(plane, self._worker.fixable, lo, hi, float(bound), cutoff)
        if plane.fixed_sides[0] < 0:
            return False
        self._prune(lost)
        if self.log is not None:
            sides = plane.fixed_sides
            self.log.fixings(sides[: np.argmax(sides < 0)], lo, hi)
        return True

    def _close_leaf(
        self, bound: float, relaxed: Relaxed, chr_bound: ChrBound | None, lo: Floats, hi: Floats
    ) -> None:
        """Close a box in which every choice is made. Only rounding should keep its bound from the
        cutoff, and if more does, the box is left unresolved."""
        pool = self.pool
        self._ending = depths.LEAF
        is_listed = False
        if self._worker.by_oracle:
            solved = relaxed.solved if chr_bound is None else chr_bound.converged
            is_listed = solved and pool.listing is not None
        elif (lo == hi).all():
            self._prune(max(pool.offer(lo), bound))
            return
        elif relaxed.solved:
            polish(pool, self.g, relaxed.x, lo, hi)
        if bound < pool.cutoff_in(lo, hi) and not has_callables(self._model.problem):
            bound = self._solve_afresh(bound, lo, hi)
        if bound >= pool.cutoff_in(lo, hi) or is_listed:
            self._prune(bound)
        else:
            self.unresolved_bound = min(self.unresolved_bound, bound)

    def _solve_afresh(self, bound: float, lo: Floats, hi: Floats) -> float:
        """Solve a leaf again without its fixed variables, and return its new bound."""
        for relaxed in self.g.afresh(lo, hi):
            self._offer(relaxed, lo, hi)
            self.record(relaxed)
            bound = max(bound, relaxed.bound)
            if bound >= self.pool.cutoff_in(lo, hi):
                return bound
        if self.log is None:
            relaxed = exact_leaf(self.g, lo, hi, self.limits)
            self._offer(relaxed, lo, hi)
            bound = max(bound, relaxed.bound)
        return bound

    def _offer(self, relaxed: Relaxed, lo: Floats, hi: Floats) -> None:
        if relaxed.value < math.inf:
            offer_tidily(self.pool, self._model.nearest(relaxed.x, lo, hi), lo, hi)
