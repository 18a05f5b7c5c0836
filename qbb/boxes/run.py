"""One run over boxes: the root, the tree, and how the effort is shared between them."""

import math
from dataclasses import replace

from qbb.boxes.convexify import NeedsBoundsError
from qbb.boxes.course import Course
from qbb.boxes.far import is_far
from qbb.boxes.first_root import root_in_time
from qbb.boxes.forecast import forecast_of
from qbb.boxes.keeping import Growth, Keeping
from qbb.boxes.prepare import first_objective, tighten_bounds
from qbb.boxes.root import BoxRoot, strongest
from qbb.boxes.scout import follow, scout
from qbb.boxes.strengthen import Strengthener
from qbb.compiled.meter import MILLISECOND
from qbb.model.arrays import Floats
from qbb.model.result import Status
from qbb.runtime.background import leave_if_abandoned
from qbb.runtime.outcome import Outcome

_CHR_SHARE = 0.1  # of the tree's work, for CHR at its root while that is promising
_FIRST_CHR = 25 * MILLISECOND  # CHR's work before any tree
_WORTH_A_NEW_TREE = 0.05  # the share of the gap that a round has to close


def search_boxes(course: Course, start: Floats | None) -> Outcome:
    limits, tools, forecast = course.limits, course.tools, None
    keeping = Keeping(course) if course.options.keeper else None
    try:
        try:
            _search(course, start, keeping)
        except KeyboardInterrupt:
            limits.stop(Status.INTERRUPTED)
        except NeedsBoundsError:
            if not limits.reached():  # otherwise there was no time to derive them
                raise
        finally:
            course.recall()
        if keeping is not None:
            keeping.close()
        status, last, x = limits.reached(), course.progress(), course.best.x
        if course.unbounded:
            status = Status.UNBOUNDED
        elif course.closed:
            status, last = (
                Status.INFEASIBLE if x is None else Status.OPTIMAL,
                replace(last, open_nodes=0),
            )
        counts = tools.chr.calls, tools.chr_pruned
        if course.options.forecast and status == Status.TIME_LIMIT:
            forecast = forecast_of(course)
    finally:
        tools.chr.oracle.close()
    return Outcome(
        status, x, last, course.reporter.history, course.root_bounds, *counts, [], forecast
    )


def _search(course: Course, start: Floats | None, keeping: Keeping | None) -> None:
    model, d = course.model, course.model.domains
    if start is not None and not course.tools.by_oracle and (d.lo <= d.hi).all():
        course.best.offer(model.nearest(start, d.lo, d.hi))
    growth = keeping.restore() if keeping else None
    if growth is None and (root := _first_root(course, start)) is not None:
        growth = _plant(course, root)
    if growth is not None:
        if keeping is not None:
            keeping.watch(growth)
        _grow(course, growth)
    if course.tree is not None and course.tree.ray is not None:
        follow(course, course.tree.ray, search_boxes)


def _first_root(course: Course, start: Floats | None) -> BoxRoot | None:
    """None if the run is over without one."""
    model, limits = course.model, course.limits
    with limits.timing("root"):
        tightener = tighten_bounds(model, limits, course.strict)
        course.certificate.groups = tightener.groups
        if (tightener.lo > tightener.hi).any() or model.has_impossible_row:
            course.certificate.bound = math.inf
            return None
        if (
            limits.reached()
            and (model.function or course.tools.by_oracle)
            and tightener.unbounded.any()
        ):
            return None
        strict = course.strict and not tightener.open_sides().size

        def make() -> BoxRoot:
            convex = first_objective(model, tightener, course.options.reformulation, strict)
            leave_if_abandoned()
            return BoxRoot(course.tools, convex, (tightener.lo, tightener.hi), strict, start)

        if (root := root_in_time(course, tightener.lo, tightener.hi, make)) is None:
            return None
        if course.may_move and not limits.reached() and is_far(model, root.x, root.lo, root.hi):
            course.far_point = root.x
            return None
        if start is not None:
            _complete(course, root, start)
    if root.ray is not None:
        follow(course, root.ray, search_boxes)
        return None
    return scout(course, root, tightener) if tightener.open_sides().size else root


def _complete(course: Course, root: BoxRoot, start: Floats) -> None:
    """Keep the start's choices, and find the best continuous values for them."""
    model, tools = course.model, course.tools
    point = model.nearest(start, root.lo, root.hi)
    if tools.by_oracle:
        lo, hi = model.with_choices_of(point, root.lo, root.hi)
        for x in tools.chr.oracle.minimise(model.c, lo, hi, math.inf, 0).points:
            course.best.offer(x)
    elif not course.limits.reached():
        tools.polish(root.g, point, root.lo, root.hi, exact=False, saved=b"")
        root.g.load(root.saved)


def _plant(course: Course, root: BoxRoot) -> Growth:
    limits, tools = course.limits, course.tools
    strengthener = Strengthener(course.model, root.lo, root.hi, root.convex, limits)
    if course.options.reformulation not in ("auto", "none", "eigenvalue"):
        with limits.timing("reformulation"):
            root = strongest(root, strengthener, limits.portion(0.5))
    with limits.timing("root"):
        if root.promising and (tools.by_oracle or tools.chr.oracle.call_work < _FIRST_CHR):
            root.run_chr(math.inf if tools.by_oracle else _FIRST_CHR)
    course.plant(root)
    course.describe(root, strengthener.rounds)
    return Growth(root, strengthener, root.x)


def _grow(course: Course, growth: Growth) -> None:
    """Each round of QCR waits until the trees have taken a good deal more than all before it."""
    strengthener, auto = growth.strengthener, course.options.reformulation == "auto"
    while course.advance():
        root, share = growth.root, _CHR_SHARE * course.work
        if (
            auto
            and strengthener.has_more
            and course.work > growth.spent + 0.5 * strengthener.call_work
        ):
            _next_round(course, growth)
        elif root.promising and share > 2 * max(root.chr_work, course.tools.chr.oracle.call_work):
            with course.limits.timing("root"):
                root.run_chr(share - root.chr_work)
            assert course.tree is not None
            course.tree.disturb()
            course.describe(root, strengthener.rounds)
    course.describe(growth.root, strengthener.rounds)


def _next_round(course: Course, growth: Growth) -> None:
    old, strengthener = growth.root, growth.strengthener
    with course.limits.timing("reformulation"):
        new = old.strengthened(strengthener, growth.x) or old
    gap = min(course.best.cutoff - old.continuous, abs(old.continuous) + course.model.smallest)
    growth.x, growth.spent = new.x, 1.3 * course.work + strengthener.call_work
    if new.continuous > old.continuous + _WORTH_A_NEW_TREE * gap:
        growth.root = new
        course.plant(new)
        course.describe(new, strengthener.rounds)
    else:
        growth.spent *= 2.0
