"""One run over boxes: the root, the tree, and how the effort is shared between them."""

import math
from dataclasses import replace

from qbb.boxes.checkpoint import Keeping, QcrRounds
from qbb.boxes.convexify import NeedsBoundsError
from qbb.boxes.far import is_far
from qbb.boxes.first_root import root_in_time
from qbb.boxes.forecast import forecast_of
from qbb.boxes.prepare import first_objective, tighten_bounds
from qbb.boxes.root import BoxRoot, strongest
from qbb.boxes.state import BoxState
from qbb.boxes.strengthen import Strengthener
from qbb.boxes.unbounded import follow, scout
from qbb.compiled.meter import MILLISECOND
from qbb.model.arrays import Floats
from qbb.model.result import Status
from qbb.runtime.background import leave_if_abandoned
from qbb.runtime.outcome import Outcome

_CHR_SHARE = 0.1  # of the tree's work, for CHR at its root while that is promising
_FIRST_CHR = 25 * MILLISECOND  # CHR's work before any tree
_WORTH_A_NEW_TREE = 0.05  # the share of the gap that a round has to close


def search_boxes(search: BoxState, start: Floats | None) -> Outcome:
    limits, worker, forecast = search.limits, search.worker, None
    keeping = Keeping(search) if search.options.keeper else None
    try:
        try:
            _search(search, start, keeping)
        except KeyboardInterrupt:
            limits.stop(Status.INTERRUPTED)
        except NeedsBoundsError:
            if not limits.reached():  # otherwise there was no time to derive them
                raise
        finally:
            search.recall()
        if keeping is not None:
            keeping.close()
        status, last, x = limits.reached(), search.progress(), search.pool.x
        if search.unbounded:
            status = Status.UNBOUNDED
        elif search.closed:
            status, last = (
                Status.INFEASIBLE if x is None else Status.OPTIMAL,
                replace(last, open_nodes=0),
            )
        counts = worker.chr.calls, worker.chr_pruned
        if search.options.forecast and status == Status.TIME_LIMIT:
            forecast = forecast_of(search)
    finally:
        worker.chr.oracle.close()
    return Outcome(
        status, x, last, search.reporter.history, search.root_bounds, *counts, [], forecast
    )


def _search(search: BoxState, start: Floats | None, keeping: Keeping | None) -> None:
    model, d = search.model, search.model.domains
    if start is not None and not search.worker.by_oracle and (d.lo <= d.hi).all():
        search.pool.offer(model.nearest(start, d.lo, d.hi))
    rounds = keeping.restore() if keeping else None
    if rounds is None and (root := _first_root(search, start)) is not None:
        rounds = _plant(search, root)
    if rounds is not None:
        if keeping is not None:
            keeping.watch(rounds)
        _grow(search, rounds)
    if search.tree is not None and search.tree.ray is not None:
        follow(search, search.tree.ray, search_boxes)


def _first_root(search: BoxState, start: Floats | None) -> BoxRoot | None:
    """None if the run is over without one."""
    model, limits = search.model, search.limits
    with limits.timing("root"):
        tightener = tighten_bounds(model, limits, search.proving)
        search.certificate.groups = tightener.groups
        if (tightener.lo > tightener.hi).any() or model.has_impossible_row:
            search.certificate.bound = math.inf
            return None
        if (
            limits.reached()
            and (model.function or search.worker.by_oracle)
            and tightener.unbounded.any()
        ):
            return None
        proving = search.proving and not tightener.open_sides().size

        def make() -> BoxRoot:
            convex = first_objective(model, tightener, search.options.reformulation, proving)
            leave_if_abandoned()
            return BoxRoot(search.worker, convex, (tightener.lo, tightener.hi), proving, start)

        if (root := root_in_time(search, tightener.lo, tightener.hi, make)) is None:
            return None
        if search.may_move and not limits.reached() and is_far(model, root.x, root.lo, root.hi):
            search.far_point = root.x
            return None
        if start is not None:
            _complete(search, root, start)
    if root.ray is not None:
        follow(search, root.ray, search_boxes)
        return None
    return scout(search, root, tightener) if tightener.open_sides().size else root


def _complete(search: BoxState, root: BoxRoot, start: Floats) -> None:
    """Keep the start's choices, and find the best continuous values for them."""
    model, worker = search.model, search.worker
    point = model.nearest(start, root.lo, root.hi)
    if worker.by_oracle:
        lo, hi = model.with_choices_of(point, root.lo, root.hi)
        for x in worker.chr.oracle.minimise(model.c, lo, hi, math.inf, 0).points:
            search.pool.offer(x)
    elif not search.limits.reached():
        worker.polish(root.g, point, root.lo, root.hi, exact=False, saved=b"")
        root.g.load(root.saved)


def _plant(search: BoxState, root: BoxRoot) -> QcrRounds:
    limits, worker = search.limits, search.worker
    strengthener = Strengthener(search.model, root.lo, root.hi, root.convex, limits)
    if search.options.reformulation not in ("auto", "none", "eigenvalue"):
        with limits.timing("reformulation"):
            root = strongest(root, strengthener, limits.portion(0.5))
    with limits.timing("root"):
        if root.promising and (worker.by_oracle or worker.chr.oracle.call_work < _FIRST_CHR):
            root.run_chr(math.inf if worker.by_oracle else _FIRST_CHR)
    search.start_tree(root)
    search.describe(root, strengthener.rounds)
    return QcrRounds(root, strengthener, root.x)


def _grow(search: BoxState, rounds: QcrRounds) -> None:
    """Each round of QCR waits until the trees have taken a good deal more than all before it."""
    strengthener, auto = rounds.strengthener, search.options.reformulation == "auto"
    while search.advance():
        root, share = rounds.root, _CHR_SHARE * search.work
        if (
            auto
            and strengthener.has_more
            and search.work > rounds.spent + 0.5 * strengthener.call_work
        ):
            _next_round(search, rounds)
        elif root.promising and share > 2 * max(root.chr_work, search.worker.chr.oracle.call_work):
            with search.limits.timing("root"):
                root.run_chr(share - root.chr_work)
            assert search.tree is not None
            search.tree.disturb()
            search.describe(root, strengthener.rounds)
    search.describe(rounds.root, strengthener.rounds)


def _next_round(search: BoxState, rounds: QcrRounds) -> None:
    old, strengthener = rounds.root, rounds.strengthener
    with search.limits.timing("reformulation"):
        new = old.strengthened(strengthener, rounds.x) or old
    gap = min(search.pool.cutoff - old.continuous, abs(old.continuous) + search.model.smallest)
    rounds.x, rounds.spent = new.x, 1.3 * search.work + strengthener.call_work
    if new.continuous > old.continuous + _WORTH_A_NEW_TREE * gap:
        rounds.root = new
        search.start_tree(new)
        search.describe(new, strengthener.rounds)
    else:
        rounds.spent *= 2.0
