"""The state of an SDP without its scaling, and what it becomes once more variables are fixed.

After a branch, each entry of the parent's lifted vector is a linear function of the child's:
y = T y'. So the parent's multipliers W give the child's as T'WT. Those have at least the
parent's bound.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from qbb.binary.form.restriction import Restriction
from qbb.binary.form.standard import StandardForm
from qbb.binary.sdp.hypermetric import NO_SIDES, WIDEST, CliqueTerms
from qbb.binary.sdp.knapsack_cuts import most_profit
from qbb.binary.sdp.lift import Cut, Lift, Slack, from_table, side_weights, slack_rows, with_slacks
from qbb.model.arrays import Flags, Floats, Ints, Sparse

_DOUBT = 0.01  # added to a choice's variance, or an unlikely one overflows a few levels down


class SdpStart(NamedTuple):
    """What an SDP of one form starts from. The objective less the `weights` times the products of
    the lifted vector, and less the `cliques`, is nearly a sum of squares."""

    lift: Lift
    moments: Floats  # over the constant and the choices
    weights: Floats  # over those and the slacks
    cliques: CliqueTerms
    candidates: Flags  # regions that may join


class SdpIterate(NamedTuple):
    """An `SdpStart` as plain arrays, which name the root's choices and rows. Its values are in the
    root's units, and include the constant of its fixings."""

    choices: Ints
    rows: Ints  # for each slack
    limits: Floats  # for each slack: its value where all choices are 0
    slacks: Floats  # their table
    moments: Any
    weights: Any
    members: Ints
    weight: Floats
    region: Ints
    sides: Flags
    candidates: Flags

    @property
    def bytes(self) -> int:
        return sum(array.nbytes for array in self)


def start_for(iterate: SdpIterate, child: Restriction, root: StandardForm, fresh: Lift) -> SdpStart:
    """Return the start of a descendant's SDP. `fresh` is the lift that it would get by itself."""
    place = np.full(root.model.groups.of.size, -1)
    place[child.choices] = np.arange(child.choices.size)
    made = _made_choices(root, child)[iterate.choices]
    old = np.flatnonzero(place[iterate.choices] >= 0)
    new = place[iterate.choices[old]]
    # The constant and the parent's choices, from the child's.
    entries = np.concatenate([[0], 1 + np.flatnonzero(made), 1 + old])
    sources = np.concatenate([np.zeros(1 + made.sum(), np.int64), 1 + new])
    shape = 1 + made.size, 1 + child.choices.size
    T = sp.csr_array((np.ones(entries.size), (entries, sources)), shape)

    parent_groups = root.model.groups.of[iterate.choices]
    cliques, lost = _restricted_cliques(
        iterate, np.unique(parent_groups, return_inverse=True)[1], T, old, child.form
    )
    slacks, from_slacks = _restricted_slacks(iterate, child, root, T, fresh)
    whole = sp.vstack([sp.hstack([T, sp.csr_array((T.shape[0], len(slacks)))]), from_slacks])
    whole = sp.csr_array(whole, dtype=np.float32)
    weights = np.asarray(whole.T @ (whole.T @ iterate.weights).T, np.float64)
    weights[: shape[1], : shape[1]] += lost
    weights[0, 0] -= child.constant
    return SdpStart(
        with_slacks(child.form, fresh, np.zeros(len(fresh.slacks), np.bool_), slacks),
        _conditioned(iterate.moments, made, old),
        weights / child.factor,
        cliques._replace(weight=cliques.weight / child.factor),
        iterate.candidates[:, old] if iterate.candidates.size else NO_SIDES,
    )


def _made_choices(root: StandardForm, child: Restriction) -> Flags:
    """Return the root's choices that the child's fixings make."""
    groups = root.model.groups
    made = root.expand @ np.append(1.0, child.fixed == 1) > 0.5
    is_free = np.zeros(groups.start.size - 1, np.bool_)
    is_free[groups.of[child.choices]] = True
    return made & ~is_free[groups.of]


def _conditioned(moments: Floats, made: Flags, stays: Ints) -> Floats:
    """Return the moments of the choices that stay, as for normal variables of which the others are
    known to be 1 if they are `made`, and otherwise 0."""
    mean = moments[0, 1:]
    covariance = moments[1:, 1:] - np.outer(mean, mean)
    known = np.setdiff1d(np.arange(mean.size), stays)
    among_known = covariance[np.ix_(known, known)]
    values, vectors = np.linalg.eigh(among_known)
    reach = covariance[np.ix_(stays, known)] @ vectors
    gain = reach / (np.maximum(values, 0.0) + _DOUBT)
    centre = np.append(1.0, np.clip(mean[stays] + gain @ (vectors.T @ (made - mean)[known]), 0, 1))
    result = np.outer(centre, centre)
    result[1:, 1:] += covariance[np.ix_(stays, stays)] - gain @ reach.T
    return np.clip(result, 0.0, 1.0)


def _restricted_slacks(
    iterate: SdpIterate, child: Restriction, root: StandardForm, T: Sparse, fresh: Lift
) -> tuple[list[Slack], Sparse]:
    """Return the slacks that can still bind, and the parent's in terms of the child's lifted
    vector. A cut gets the limit that the child's row allows."""
    form = child.form
    side_row = {int(child.rows[number]): r for r, number in enumerate(form.side_numbers)}
    divisors = {slack[:2]: slack.divisor for slack in fresh.slacks}
    old = from_table(iterate.slacks)
    in_child = _slack_rows(iterate, old, root) @ T  # each of the parent's, over (1, z)
    kept: list[Slack] = []
    places: list[int] = []
    for k, slack in enumerate(old):
        r = side_row.get(int(iterate.rows[k]))
        if r is None:
            continue
        if slack.cut is None:
            kept.append(Slack(r, slack.sign, divisors.get((r, slack.sign), slack.divisor)))
        else:
            profit = np.rint(-in_child[k, 1:]).astype(np.int64)
            limit = most_profit(form, r, slack.sign, profit)
            if limit >= np.maximum.reduceat(profit, form.model.groups.start[:-1]).sum():
                continue
            choices = np.flatnonzero(profit)
            kept.append(
                Slack(r, slack.sign, float(max(limit, 1)), Cut(choices, profit[choices], limit))
            )
        places.append(k)
    own = np.zeros((len(old), len(kept)))
    own[places, np.arange(len(kept))] = [slack.divisor for slack in kept]
    in_child[places] -= slack_rows(form, kept)
    in_child[places, 1:] = 0.0  # but for rounding, they differ by a constant
    # A slack that cannot bind is written with no negative term, or the repair would drop some.
    groups = form.model.groups
    least = np.minimum.reduceat(in_child[:, 1:], groups.start[:-1], axis=1)
    in_child[:, 0] += least.sum(axis=1)
    in_child[:, 1:] -= least[:, groups.of]
    old_divisors = np.array([slack.divisor for slack in old])
    return kept, sp.csr_array(np.hstack([in_child, own]) / old_divisors[:, None])


def _slack_rows(iterate: SdpIterate, slacks: list[Slack], root: StandardForm) -> Floats:
    """Return each of the iterate's slacks, undivided, over the constant and its choices."""
    matrix = np.zeros((len(slacks), 1 + iterate.choices.size))
    matrix[:, 0] = iterate.limits
    side_row = np.searchsorted(root.side_numbers, iterate.rows)
    for out, slack, r in zip(matrix, slacks, side_row.tolist(), strict=True):
        if slack.cut is None:
            out[1:] = -side_weights(root, r, slack.sign)[0][iterate.choices]
        else:
            out[1 + slack.cut.choices] = -slack.cut.coefficients
    return matrix


def _restricted_cliques(
    iterate: SdpIterate, group_of: Ints, T: Sparse, stays: Ints, form: StandardForm
) -> tuple[CliqueTerms, Floats]:
    """Return the cliques that are left, and what the others become, as weights over (1, z).

    Two literals that are fixed to 0 and to 1 leave a smaller clique, and a pentagon can keep one
    that is fixed. Any other term is left as a sum of products that are never negative.
    """
    terms = CliqueTerms(iterate.members, iterate.weight, iterate.region, iterate.sides)
    sides = iterate.sides[:, stays] if iterate.sides.size else NO_SIDES
    members, choices = terms.literals(group_of)
    literals = sp.csr_array(choices @ T[1:])  # over the child's (1, z)
    size = np.diff(literals.indptr)
    is_zero = np.append(size == 0, False)
    is_one = np.append((size == 0)[np.arange(size.size) ^ 1], False)
    zeros, ones = is_zero[members].sum(axis=1), is_one[members].sum(axis=1)
    ones += terms.sizes % 2 == 0
    free = (members >= 0) & ~is_zero[members] & ~is_one[members]
    left = np.take_along_axis(
        np.where(free, members, -1), np.argsort(~free, axis=1, kind="stable"), 1
    )
    count = free.sum(axis=1)

    left = np.where(left < 0, -1, left ^ (zeros > ones)[:, None])
    # The term is now (s - m)(s - m - 1) / 2, where s of the literals that are left are 1.
    m = (count - 1 - np.abs(zeros - ones)) // 2

    whole = m > 0
    first_choice = np.append(literals.indices, 0)[literals.indptr[:-1]] - 1
    kept = np.where(left[whole] < 0, -1, first_choice[left[whole]]).reshape(-1, WIDEST)
    cliques = CliqueTerms(kept, terms.weight[whole], terms.region[whole], sides)

    weight = np.where(whole, 0.0, terms.weight)
    term, place = np.nonzero((left >= 0) & ~whole[:, None])
    has = sp.csr_array((np.ones(term.size), (term, left[term, place])), (m.size, size.size))
    pairs = has.T @ sp.diags_array(0.25 * weight) @ has
    pairs -= sp.diags_array(pairs.diagonal())
    lost = (literals.T @ pairs @ literals).toarray()
    lost[0] += literals.T @ (has.T @ (-0.5 * m * weight))
    lost += lost.T
    lost[0, 0] += weight @ (m * (m + 1) // 2)
    return _in_their_regions(cliques, form), lost


def _in_their_regions(cliques: CliqueTerms, form: StandardForm) -> CliqueTerms:
    """Return the cliques, with those of pairs alone moved to region 0, which has them already."""
    groups = form.model.groups
    in_pair = np.append(np.diff(groups.start)[groups.of] == 2, True)
    return cliques._replace(
        region=np.where(in_pair[cliques.members].all(axis=1), 0, cliques.region)
    )
