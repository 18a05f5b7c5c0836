"""Children that are mirror images of each other, of which only one has to be searched.

A node's fixings are mostly there because no better point lies outside them, and such fixings are
seldom symmetric. So symmetry is sought in the larger problem that has only the fixings of the
branches. It takes a better point to a better point, which therefore lies in the node too.
"""

from dataclasses import replace

import numpy as np

from qbb.binary.form.restriction import FREE, Fixings, Restriction
from qbb.binary.form.standard import StandardForm
from qbb.binary.upper.splitting import Branching, Split
from qbb.model.options import Options
from qbb.model.problem import Problem
from qbb.presolve.state import PresolveState
from qbb.presolve.symmetry import orbits_in_row
from qbb.presolve.trace import moves_of


def may_use_symmetry(root: StandardForm, options: Options) -> bool:
    """A list needs the mirror images too, and a proof needs their values to be exactly equal. Rows
    that look alike may differ in their rounding, and points in their surcharge."""
    if options.listing or root.surcharge is not None or root.rows.rounding.any():
        return False
    return root.unit > 0.0 or not options.proving


def decided_in(
    child: Fixings, decided: Fixings, branching: Branching, parent: Restriction, root: StandardForm
) -> Fixings:
    """Return what the branches decide in a child: its parent's, and the variables branched on."""
    row = branching.row_in(parent.form)
    if row is None:
        variables = parent.variables_of(branching.choices)
    else:
        variables = root.rows.A[[parent.rows[row]]].indices
    more = decided.copy()
    more[variables] = child[variables]
    return more


def without_mirror_images(
    split: Split, parent: Restriction, decided: Fixings, problem: Problem
) -> Split:
    """Return the split without the children that a symmetry of the root's problem maps to another
    choice of their row."""
    own_row = split.branching.row_in(parent.form)
    if own_row is None:
        return split
    row = parent.rows[own_row]
    state = PresolveState(problem, None)
    if state.rows.slack.any():
        return split  # rows that look alike may differ in their rounding
    state.fix(decided == 0, decided == 1)
    if not np.logical_or(*state.rows.choices())[row]:
        return split
    free = np.flatnonzero(decided == FREE)
    members = state.rows.column[state.rows.row == row]
    state.keep_rows(state.rows.lengths > 0)
    orbit, images = orbits_in_row(state, members)
    if not images:
        return split

    # An orbit is represented by a choice that needs no child, or else by that of the highest bound.
    bounds = dict.fromkeys(free[members].tolist(), np.inf)
    variable_of = {}
    for child in split.children:
        for variable in parent.variables_of(np.array([child.choice])).tolist():
            bounds[variable] = child.bound
            variable_of[child.choice] = variable
    by_bound = np.argsort([-bounds[variable] for variable in free[members].tolist()], kind="stable")
    kept = by_bound[np.unique(orbit[by_bound], return_index=True)[1]]
    removed = set(variable_of.values()).difference(free[members[kept]].tolist())
    return replace(
        split,
        children=[one for one in split.children if variable_of.get(one.choice) not in removed],
        mirrored=sorted(removed),
        symmetries=[moves_of(image, free) for image in images] if removed else [],
    )
