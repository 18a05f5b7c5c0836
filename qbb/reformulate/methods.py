"""The reformulations by name, each within the time that it is given."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from qbb.model.arrays import Floats
from qbb.model.errors import InputError
from qbb.model.options import PAPER_SDPS
from qbb.reformulate.admm import Admm
from qbb.reformulate.affine import affine_set, whole_space
from qbb.reformulate.lift import lift
from qbb.reformulate.qcr import solve_qcr
from qbb.reformulate.repair import (
    Convex,
    dominant_shift,
    eigenvalue_shift,
    from_diagonal,
    from_products,
    is_convex,
    unchanged,
)
from qbb.standard.form import StandardForm

MAX_SDP_VARIABLES = 1500
_MOST_SLACKS = 500
_FIRST_ROUND = 8  # iterations; each later round doubles the total
_MOST_ITERATIONS = 4096
_ACCURACY = 1e-6  # of ADMM's residuals, when the stronger bound is asked for by name
_SINGLE_ACCURACY = 2e-5  # about what single precision can reach


@dataclass(frozen=True)
class Reformulation:
    name: str
    convex: Convex
    iterations: int
    work: int  # an estimate of all that went into it
    final: bool  # no better one will follow
    converged: bool = True  # its SDP, if it has one, reached the accuracy that it aimed at


Series = Callable[[StandardForm, str, Callable[[], float]], Iterator[Reformulation]]


def require_fit(form: StandardForm, name: str) -> None:
    """Refuse a reformulation that was asked for by name and does not apply."""
    if name in (*PAPER_SDPS, "strong") and form.c.size > MAX_SDP_VARIABLES:
        raise InputError(
            f"reformulation {name!r} takes up to {MAX_SDP_VARIABLES:,} variables, and the problem "
            f"has {form.c.size:,}; use 'auto' or 'eigenvalue'"
        )
    if name == "none" and not is_convex(form):
        needed = "a concave Q to maximise" if form.scale < 0.0 else "a convex Q"
        raise InputError(
            f"reformulation 'none' needs {needed}, and this problem is nonconvex; use 'auto'"
        )


def reformulations(
    form: StandardForm, name: str, seconds_left: Callable[[], float]
) -> Iterator[Reformulation]:
    """One reformulation, or for `auto` a series from more and more iterations of one SDP.

    The eigenvalue shift stands in for an SDP that is too large, fails, or has no time. Ctrl-C
    inside SCS raises KeyboardInterrupt.
    """
    n = form.c.size
    affordable = n <= MAX_SDP_VARIABLES and 8e-9 * _eigen_work(n) < seconds_left()
    if name == "none" and (convex := unchanged(form)):
        yield Reformulation(name, convex, 0, _eigen_work(n), True)
    elif name in ("auto", "strong") and affordable:
        if name == "auto" and (convex := unchanged(form)):
            yield Reformulation("none", convex, 0, _FIRST_ROUND * _eigen_work(n), False)
        yield from _strong(form, name == "auto", seconds_left)
    elif name in PAPER_SDPS and affordable and (found := paper_sdp(form, name, seconds_left)):
        yield found
    elif n <= 500 or 0.5e-9 * _eigen_work(n) < seconds_left():
        yield Reformulation("eigenvalue", eigenvalue_shift(form), 0, _eigen_work(n), True)
    else:
        yield Reformulation("dominant", dominant_shift(form), 0, 20 * n * n, True)


def paper_sdp(
    form: StandardForm, name: str, seconds_left: Callable[[], float], cuts: Sequence[Floats] = ()
) -> Reformulation | None:
    """None if SCS fails. The terms in alpha and v are 0 on the equality rows, where every bound is
    taken, so u is all that the result needs."""
    space = whole_space(form.c.size) if name == "diagonal" else affine_set(form.rows)
    found = solve_qcr(form, name, space, seconds_left, cuts)
    if found.u is None:
        return None
    work = found.iterations * _eigen_work(form.c.size)
    convex = from_diagonal(form, space, found.u)
    return Reformulation(name, convex, found.iterations, work, True, found.converged)


def _strong(
    form: StandardForm, in_rounds: bool, seconds_left: Callable[[], float]
) -> Iterator[Reformulation]:
    space = affine_set(form.rows)
    lifted = lift(form, min(_MOST_SLACKS, 50 + form.c.size) if in_rounds else _MOST_SLACKS)
    admm = Admm(form, space, lifted, rough=in_rounds)
    each = _eigen_work(1 + space.directions.shape[1]) + 12 * lifted.matrix.shape[0] ** 2
    accuracy = _SINGLE_ACCURACY if in_rounds else _ACCURACY
    goal, final = _FIRST_ROUND if in_rounds else _MOST_ITERATIONS, False
    while not final:
        while admm.iterations < goal and not final:
            admm.step()
            out_of_time = seconds_left() <= 2e-9 * each
            settled = admm.residual < accuracy or (admm.iterations % 50 == 0 and admm.diverged)
            final = out_of_time or settled or admm.iterations >= _MOST_ITERATIONS
        convex = from_products(form, space, lifted, admm.weights())
        work, converged = (admm.iterations + 4) * each, admm.residual < accuracy
        yield Reformulation("strong", convex, admm.iterations, work, final, converged)
        goal *= 2


def _eigen_work(order: int) -> int:
    return 80_000 + 100 * order**2 + order**3 // 6
