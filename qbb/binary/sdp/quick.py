"""ADMM that aims at a good bound soon, and not at the SDP's value: single precision, in rounds.

A high penalty moves the multipliers fast, but leaves an objective far from convex, which the repair
then pays for. A low one does the opposite. So within each round the penalty falls from high to low.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from qbb.binary.form.restriction import Restriction
from qbb.binary.form.standard import StandardForm
from qbb.binary.sdp.affine import AffineSet
from qbb.binary.sdp.clique_pool import CliquePool
from qbb.binary.sdp.cone import Cone
from qbb.binary.sdp.folding import folding_of
from qbb.binary.sdp.hypermetric import CliqueTerms
from qbb.binary.sdp.iterate import SdpIterate, SdpStart
from qbb.binary.sdp.lift import Lift, Slack, from_table, slack_rows, slack_table, with_slacks
from qbb.binary.sdp.program import RUNAWAY, EntryConstraints, lifted_span, reduced_cost
from qbb.binary.sdp.steps import aim, mirror, project_entries, relax
from qbb.compiled.lapack import solve_lower
from qbb.model.arrays import Flags, Floats

_REAL = np.float32
_RELAXATION = 1.75
_CORNER = 0.95  # the constant's stretch, over the root of the number of groups
_SLACK = 1.1  # a slack is stretched until its gradient has this length, ...
_CUT = 0.5  # ... or this for a cut, since a row has many and they point the same way
_UNLIKELY = 0.32  # a variable's stretch is its relaxed value to minus this power ...
_FLOOR = 0.4  # ... after adding this, where an even spread over its group counts as 1
_WARM = 1.25  # the penalty in the first round; all penalties are over the number of groups
_HOT, _HOT_RISE = 0.8, 0.66  # as a later round starts: this, times the iterations to this power
_COLD, _COLD_RISE = 0.115, 0.21  # as it ends
_USUAL_MULTIPLIERS = 0.6  # their least length after the first round, where the cost's is 1
_LEAST_HEAT = 0.1
_STALE = 0.2  # the age at which eigenvectors are computed afresh, as a share of the iterations ...
_OLDEST = 48  # ... and at most
_LONG = 128  # in a round of this length the iterates can circle the solution ...
_AVERAGED = 0.25  # ... so it ends at the mean of this last share of them
# While cuts come and go: factors of the penalty at a round's start and at its end, the pair of
# `_CORNER` and `_UNLIKELY`, and `_AVERAGED`.
_HOT_WITH_CUTS, _COLD_WITH_CUTS = 0.5, 1.3
_STRETCH_WITH_CUTS = 0.3, 0.25
_AVERAGED_WITH_CUTS = 0.1


class QuickAdmm:
    def __init__(
        self, form: StandardForm, space: AffineSet, lift: Lift, start: SdpStart | None = None
    ) -> None:
        """Begin at the centre, or else from a `start` whose lift this is."""
        span = lifted_span(space, lift)
        self._form, self._space, self.lift, self._centre = form, space, lift, form.centre()
        self.has_rows = not lift.tight.rows.all()  # beyond those that the cliques hold
        self._groups = form.model.groups.start.size - 1
        self._binary = slice(1, 1 + self._centre.size)
        stretch = np.ones(span.shape[0])
        stretch[0] = _CORNER * math.sqrt(self._groups)
        stretch[self._binary.stop :] = _slack_stretch(span[self._binary.stop :], lift.slacks)
        if start is not None:
            stretch = self._stretched(stretch, start.moments[0, 1:], with_cuts=True)
        V = _orthonormal((stretch[:, None] * span).astype(np.float64 if start is None else _REAL))
        cost = reduced_cost(form, V, stretch)
        self._scale = float(np.linalg.norm(cost)) or 1.0
        self.cliques = CliquePool(form.model.groups, lift.tight.members)
        self._step_work = 0
        self._use(stretch, V.astype(_REAL, copy=False))
        self._cost = self._V @ (cost / self._scale).astype(_REAL) @ self._V.T
        self._Y = self._entries.start(form)
        self._U = np.zeros_like(self._Y)  # the multipliers, over the penalty
        self._is_whole = True  # a step leaves only the lower triangles of those two
        self.residual = 1.0  # the length of the last step, which is 0 only at a solution
        self._penalty = 1.0
        self._heat = 0.0  # a factor of all later penalties, which the first round settles
        self.iterations = self._other_work = 0
        if start is not None:
            self._take(start)

    def _use(self, stretch: Floats, V: Floats) -> None:
        """Go on in this scaling of the lift, whose span has the orthonormal basis V."""
        self._stretch = stretch
        self._V = V
        self._cone = Cone(V, folding_of(self._form.model.groups, stretch, _REAL))
        self._entries = EntryConstraints(self.lift, stretch, _REAL)
        self._spare: Any = np.zeros((stretch.size, stretch.size), _REAL)
        self.cliques.use(stretch)

    def _make_whole(self) -> None:
        if not self._is_whole:
            mirror(self._Y)
            mirror(self._U)
            self._is_whole = True

    def _take(self, start: SdpStart) -> None:
        both = np.outer(self._stretch, self._stretch)
        rows = slack_rows(self._form, self.lift.slacks)
        rows /= np.array([slack.divisor for slack in self.lift.slacks])[:, None]
        cross = rows @ start.moments
        self._Y = self._entries.project(
            np.block([[start.moments, cross.T], [cross, cross @ rows.T]]) * both
        )
        self.cliques.candidates = start.candidates
        self.cliques.take_terms(start.cliques, self._scale)
        own = start.weights / (-self._scale * both)
        own[0, 0] -= _clique_constant(start.cliques) / (self._scale * both[0, 0])
        self.cliques.with_pull(own.astype(_REAL, order="C"), -1.0, self._U)
        self._is_whole = False

    def iterate(self, restriction: Restriction) -> SdpIterate:
        """Return the state for the SDPs below this one, whose form is the `restriction`'s."""
        terms, slacks, factor = self.clique_terms(), self.lift.slacks, restriction.factor
        weights = self.weights()
        weights[0, 0] += restriction.constant / factor - _clique_constant(terms)
        side_rows = np.array([slack.row for slack in slacks], np.int64)
        return SdpIterate(
            restriction.choices,
            restriction.rows[self._form.side_numbers[side_rows]],
            slack_rows(self._form, slacks)[:, 0].copy(),
            slack_table(slacks, self._centre.size),
            self.moments().astype(_REAL),
            (factor * weights).astype(_REAL),
            terms.members,
            factor * terms.weight,
            terms.region,
            terms.sides,
            self.cliques.candidates,
        )

    @property
    def work(self) -> int:
        """That of the iterations so far."""
        return self._step_work + self.cliques.work + self._other_work

    @property
    def diverged(self) -> bool:
        self._make_whole()
        return self._penalty * float(np.abs(self._U).max()) > RUNAWAY

    def round(self, length: int, separating: bool = False) -> Iterator[int]:
        """Yield the number of each of its iterations. The constraints may change in between, but
        not in the last quarter. It is `separating` if they will."""
        done = self.iterations
        if not done:
            return self.cool(length, _WARM, _WARM, 0.0)
        self._heat = self._heat or self._heat_for_the_multipliers()
        hot = self._heat * _HOT * done**_HOT_RISE
        cold = self._heat * _COLD * (done + length) ** _COLD_RISE
        if separating:
            hot *= _HOT_WITH_CUTS
            cold *= _COLD_WITH_CUTS
        self._restretch(separating)
        share = _AVERAGED_WITH_CUTS if separating else _AVERAGED
        return self.cool(length, hot, cold, None, int(share * length) if length >= _LONG else 0)

    def cool(
        self, length: int, hot: float, cold: float, oldest: float | None, averaged: int = 0
    ) -> Iterator[int]:
        """Iterate while the penalty falls from `hot` to `cold`, and yield each iteration's number.
        Eigenvectors are computed afresh at the age `oldest`, which by default grows with the
        iterations. It ends at the mean of the last `averaged` iterates."""
        pool = self.cliques
        Y: Any = 0.0
        multipliers: Any = 0.0
        cliques: Any = 0.0
        for k in range(1, length + 1):
            penalty = hot * (cold / hot) ** (k / length) / (1 + self._groups)
            limit = min(_STALE * self.iterations, _OLDEST) if oldest is None else oldest
            self._step(penalty, limit if k > 1 else 0.0)
            if k > length - averaged:
                Y = Y + self._Y
                multipliers = multipliers + penalty * self._U
                cliques = cliques + pool.multipliers
                if k == length:
                    self._Y = Y / averaged
                    self._U = multipliers / _REAL(penalty * averaged)
                    pool.hold(pool.sides, pool.literals, pool.region, cliques / averaged)
            yield k

    def _heat_for_the_multipliers(self) -> float:
        """The penalty has to match their size, which is small for a nearly convex objective."""
        self._make_whole()
        size = self._penalty * float(np.linalg.norm(self._U)) / _USUAL_MULTIPLIERS
        return min(max(size**3, _LEAST_HEAT), 1.0)

    def weights(self) -> Floats:
        """The multiplier of each product y[i] * y[j], in the objective's units."""
        return -self._penalty * self._scale * np.outer(self._stretch, self._stretch) * self._own()

    def clique_terms(self) -> CliqueTerms:
        return self.cliques.terms(self._scale)

    def _own(self) -> Floats:
        """U without the cliques' share."""
        own = self._U.copy()
        if self.cliques.multipliers.size:
            self.cliques.with_pull(self._U, 1.0 / self._penalty, own)
        mirror(own)
        return own

    def moments(self) -> Floats:
        """The SDP's matrix over the constant and the choices."""
        self._make_whole()
        size = self._binary.stop
        return self._Y[:size, :size] / np.outer(self._stretch[:size], self._stretch[:size])

    def slack_weights(self) -> Floats:
        """How much each slack's products weigh."""
        self._make_whole()
        return np.linalg.norm(self._U[self._binary.stop :], axis=1).astype(np.float64)

    def separate_cliques(self, larger: bool) -> int:
        return self.cliques.separate(self._Y, larger)

    def change_slacks(self, kept: Flags, new: list[Slack]) -> None:
        """Go on with the `kept` slacks and the `new` ones. Their products start at the values that
        the iterate implies, with multipliers of 0."""
        self._make_whole()
        form, size = self._form, self._binary.stop
        self.lift = with_slacks(form, self.lift, kept, new)
        span, stays = lifted_span(self._space, self.lift), np.append(np.ones(size, bool), kept)
        count = int(stays.sum())
        stretch = np.append(self._stretch[stays], _slack_stretch(span[count:], new))
        factors = stretch[count:] / np.array([slack.divisor for slack in new])
        rows = (factors[:, None] * slack_rows(form, new) / stretch[:size]).astype(_REAL)
        old = self._Y[np.ix_(stays, stays)]
        cross = rows @ old[:size]
        self._Y = np.ascontiguousarray(
            np.block([[old, cross.T], [cross, cross[:, :size] @ rows.T]])
        )
        self._U = np.pad(self._U[np.ix_(stays, stays)], (0, len(new)))
        self._use(stretch, _orthonormal((stretch[:, None] * span).astype(_REAL)))
        cost = np.zeros_like(self._Y)
        x = 1 + form.position
        cost[np.ix_(x, x)], cost[0, x], cost[x, 0] = form.Q, 0.5 * form.c, 0.5 * form.c
        self._cost = cost / (self._scale * np.outer(stretch, stretch)).astype(_REAL)
        self._other_work += 300_000 + 40 * self._Y.size + span.size * span.shape[1] // 8

    def state(self) -> dict[str, Any]:
        """All that the next round starts from."""
        self._make_whole()
        numbers = [self.iterations, self._step_work, self._penalty, self._scale]
        arrays: dict[str, Any] = {"Y": self._Y, "U": self._U, "V": self._V, "cost": self._cost}
        if self._other_work or self.cliques.work:  # there has been a separation
            arrays["slacks"] = slack_table(self.lift.slacks, self._centre.size)
            arrays["literals"] = self.cliques.literals
            arrays["region"] = self.cliques.region
            arrays["sides"] = self.cliques.sides
            arrays["multipliers"] = self.cliques.multipliers.copy()
            arrays["work"] = np.array(self._other_work + self.cliques.work)
        arrays["heat"] = np.array(self._heat)
        return arrays | {"stretch": self._stretch, "numbers": np.array(numbers)}

    def restore(self, state: dict[str, Any]) -> None:
        """Go on from a `state`, unless that is of another lift, which it does not name."""
        if "slacks" not in state and len(state["Y"]) != len(self._Y):
            return
        self._Y, self._U, self._cost = (state[k].copy() for k in ("Y", "U", "cost"))
        iterations, work, self._penalty, self._scale = state["numbers"].tolist()
        self.iterations = int(iterations)
        self._step_work = int(work)
        self._heat = float(state["heat"])
        if "slacks" in state:
            none = np.zeros(len(self.lift.slacks), np.bool_)
            self.lift = with_slacks(self._form, self.lift, none, from_table(state["slacks"]))
            pool = (
                np.array(state[name]) for name in ("sides", "literals", "region", "multipliers")
            )
            self.cliques.hold(*pool)
            self._other_work = int(state["work"])
        self._use(state["stretch"], state["V"])

    def _step(self, penalty: float, oldest: float) -> None:
        Y, U, M = self._Y, self._U, self._spare
        aim(Y, U, self._cost, _REAL(self._penalty / penalty), _REAL(1.0 / penalty), M)
        self._penalty = penalty
        self._step_work += self._cone.project(M, penalty, oldest) + 20_000 + Y.size
        self.residual = relax(M, Y, U, _REAL(_RELAXATION))
        target = U
        if self.cliques.multipliers.size:  # one round of Dykstra's method, from the last duals
            self.cliques.project(M, penalty)
            target = self.cliques.with_pull(U, 1.0 / penalty, M)
        project_entries(self._entries.limits, target, Y, U)
        self._is_whole = False
        self.iterations += 1

    def _stretched(self, stretch: Floats, mean: Floats, with_cuts: bool) -> Floats:
        """Return the stretch for choices with this mean. The products of those near 0 have small
        residuals, so their multipliers would lag."""
        corner, unlikely = _STRETCH_WITH_CUTS if with_cuts else (_CORNER, _UNLIKELY)
        z, stretch = self._binary, stretch.copy()
        value = mean + _FLOOR * self._centre
        stretch[z] = (value / self._centre) ** -unlikely
        stretch[z] /= math.sqrt(stretch[z] ** 2 @ value / value.sum())
        stretch[0] = corner * math.sqrt(self._groups)
        return stretch

    def _restretch(self, with_cuts: bool) -> None:
        z = self._binary
        mean = self._Y[z, 0] / (self._stretch[0] * self._stretch[z])
        stretch = self._stretched(self._stretch, mean, with_cuts)
        change = (stretch / self._stretch).astype(_REAL)
        both = np.outer(change, change)
        self._Y *= both
        self._U /= both
        self._cost /= both
        self._use(stretch, _orthonormal(change[:, None] * self._V))


def _slack_stretch(span: Floats, slacks: list[Slack]) -> Floats:
    lengths = np.array([_SLACK if slack.cut is None else _CUT for slack in slacks])
    return lengths / np.maximum(np.linalg.norm(span[:, 1:], axis=1), 0.1)


def _clique_constant(terms: CliqueTerms) -> float:
    """Return what the terms have beyond their products of spins."""
    return 0.25 * float(terms.weight @ (terms.sizes // 2))


def _orthonormal(span: Floats) -> Floats:
    """Return an orthonormal basis of these columns, which are far from dependent. A Cholesky factor
    takes a fraction of the time of a QR factorisation."""
    precise = span.astype(np.float64, copy=False)
    try:
        factor = np.linalg.cholesky(precise.T @ precise).astype(span.dtype)
    except np.linalg.LinAlgError:
        return np.linalg.qr(span)[0]
    return solve_lower(factor, span.T).T
