"""The SDP of `auto`, in rounds that double, with cuts in the later ones."""

import math
from collections.abc import Callable, Iterator
from typing import Any

from qbb.binary.form.standard import StandardForm
from qbb.binary.sdp.affine import affine_set
from qbb.binary.sdp.cone import eigen_work
from qbb.binary.sdp.lift import MOST_SLACKS, Lift, lift
from qbb.binary.sdp.quick import QuickAdmm
from qbb.binary.sdp.reformulation import Reformulation
from qbb.binary.sdp.repair import from_products
from qbb.binary.sdp.separation import Separator
from qbb.binary.sdp.short_rows import tight_triangles

FIRST_ROUND = 8  # iterations
_GROWTH = 2.0  # each later round multiplies their total by this
_MOST_ITERATIONS = 4096
_SINGLE_ACCURACY = 2e-5  # about what single precision can reach
SEPARATING = 0.7  # the share of a round in which cuts are added; the rest lets them settle
_SECONDS_A_UNIT = 1.5e-9  # of the SDP's work, on a slow machine
_REPAIR_SECONDS_A_UNIT = 2e-9


def most_slacks(form: StandardForm) -> int:
    return min(MOST_SLACKS, 50 + form.c.size)


def first_lift(form: StandardForm) -> Lift:
    """Return the lift that `QuickAdmm` starts with, which holds the tight triangles itself."""
    return lift(form, most_slacks(form), tight_triangles(form))


def repair_work(form: StandardForm, lifted: Lift) -> int:
    """Return the work of turning multipliers into a convex objective."""
    return 300_000 + eigen_work(form.c.size) // 2 + 20 * lifted.matrix.shape[0] ** 2


def restored(form: StandardForm, state: dict[str, Any]) -> QuickAdmm:
    """Return the SDP of the rounds as a checkpoint saved it."""
    sdp = QuickAdmm(form, affine_set(form.rows), first_lift(form))
    sdp.restore(state)
    return sdp


def in_rounds(
    form: StandardForm,
    seconds_left: Callable[[], float],
    iterate: dict[str, Any] | None = None,
    cuts: bool = True,
) -> Iterator[Reformulation]:
    """Given an earlier run's `iterate`, they go on from there."""
    space, lifted = affine_set(form.rows), first_lift(form)
    sdp = QuickAdmm(form, space, lifted)
    separator = Separator(form, lifted, most_slacks(form))
    repair = repair_work(form, lifted)
    goal, final, other_work = FIRST_ROUND, False, repair  # setting up costs about one repair
    if iterate:
        sdp.restore(iterate)
        goal = max(math.ceil(_GROWTH * sdp.iterations), goal)
    separating = cuts and separator.is_due(sdp, False)
    while not final:
        length, added = goal - sdp.iterations, 0
        if sdp.iterations:  # a round is at its best only at its end, so it has to fit
            each = _SECONDS_A_UNIT * (sdp.work + separator.work) / sdp.iterations
            length = int(max(min(length, seconds_left() / each), 1))
        if separating and length >= FIRST_ROUND:
            added = separator.run(sdp)
        for k in sdp.round(length, separating):
            if seconds_left() <= _REPAIR_SECONDS_A_UNIT * repair:
                break
            if separating and k % separator.interval(length) == 0 and k <= SEPARATING * length:
                added = separator.run(sdp)
        convex = from_products(form, space, sdp.lift, sdp.weights(), sdp.clique_terms())
        other_work += repair
        converged = sdp.residual < _SINGLE_ACCURACY
        out_of_time = sdp.iterations < goal or seconds_left() <= _REPAIR_SECONDS_A_UNIT * repair
        first_cuts = cuts and not separating and separator.is_due(sdp, converged)
        ended = converged and not (first_cuts or added)
        ended = ended or sdp.diverged or sdp.iterations >= _MOST_ITERATIONS
        final, separating = ended or out_of_time, separating or first_cuts
        count = sdp.cliques.cuts + sum(one.cut is not None for one in sdp.lift.slacks)
        yield Reformulation(
            "cuts" if count else "strong",
            convex,
            sdp.iterations,
            sdp.work + separator.work + other_work,
            final,
            converged,
            sdp=sdp,
            could_go_on=not ended,
            cuts=count,
            separates=separating,
            hoped_gain=separator.hoped_gain(sdp) if separating else 0.0,
        )
        goal = math.ceil(_GROWTH * goal)
