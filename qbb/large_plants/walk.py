"""The layout that annealing moves through, with all that it needs to price a step at once."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from qbb.compiled.jit import Record, record
from qbb.large_plants.form import Traffic, UnitForm
from qbb.local_search.walk import Lines, lines
from qbb.model.arrays import Flags, Floats, Ints
from qbb.model.feasibility import by_row

NOBODY = -1


class SoftRows(NamedTuple):
    """The rows, which a layout may break at a `penalty`. An activity above `rented_from` costs the
    `price` a unit."""

    columns: Lines  # by unit and site
    lower: Floats
    upper: Floats
    rented_from: Floats
    price: Floats
    norm: Floats  # 1 over each row's mean weight
    penalty: Floats  # for a miss of that weight
    activity: Floats
    change: Floats  # of the activities, in the step that is being tried
    is_touched: Flags  # by that step
    touched: Ints


class Walk(NamedTuple):
    traffic: Traffic
    rows: SoftRows
    allowed: Flags  # (units, sites)
    choices: Ints  # (units, sites): each unit's allowed sites come first
    choice_counts: Ints
    movable: Ints  # the units with more than one
    opening: Floats  # by site
    paid: Floats  # by a site's count of units: the share of its opening cost that the walk feels
    site: Ints  # of each unit
    counts: Ints  # of each site's units
    occupant: Ints  # of each site, if each holds one unit at most; otherwise NOBODY
    cost_at: Floats  # (units, sites): what a unit costs there, with the others where they are
    shift: Floats  # (sites,), work space
    best: Ints  # the cheapest feasible layout since the last `place`
    state: Record


class LayoutWalker:
    """Makes a `Walk`, and puts it at a layout. Its values count from that layout's."""

    def __init__(self, form: UnitForm, linear: Floats, traffic: Traffic, seed: int) -> None:
        self._linear = linear
        units, sites = form.shape
        openings = form.plant.openings
        opening = np.zeros(sites)
        opening[[one.site for one in openings]] = form.extra_cost[: len(openings)]
        counts = form.allowed.sum(axis=1)
        self._A, rows = _soft_rows(form)
        self.walk = Walk(
            traffic=traffic,
            rows=rows,
            allowed=form.allowed,
            choices=np.argsort(~form.allowed, axis=1, kind="stable"),
            choice_counts=counts,
            movable=np.flatnonzero(counts > 1),
            opening=opening,
            paid=np.minimum(np.arange(units + 2.0), 1.0),
            site=np.zeros(units, np.int64),
            counts=np.zeros(sites, np.int64),
            occupant=np.full(sites, NOBODY),
            cost_at=np.zeros(form.shape),
            shift=np.zeros(sites),
            best=np.zeros(units, np.int64),
            state=record(
                work=0,
                random=seed % 2**63,
                exclusive=form.is_exclusive,
                value=0.0,
                best_value=np.inf,
                broken=0,
                relief=0.0,
                touched=0,
                trials=0,
                period=0,  # the work between two reviews of the penalties
                reviewed=0,
            ),
        )

    def place(self, sites: Ints) -> None:
        """Put each unit at its one of the sites."""
        w = self.walk
        units, m = w.allowed.shape
        w.site[:] = sites
        w.counts[:] = np.bincount(sites, minlength=m)
        if w.state.exclusive:
            w.occupant[:] = NOBODY
            w.occupant[sites] = np.arange(units)
        w.cost_at[:] = self._linear
        for flow, distance in zip(*w.traffic, strict=True):
            w.cost_at[:] += flow.T @ distance[sites]
        x = np.zeros(w.allowed.size)
        x[np.arange(units) * m + sites] = 1.0
        w.rows.activity[:] = self._A @ x
        w.state.value = 0.0
        w.state.best_value = np.inf
        w.state.work += 50_000 + w.traffic.flow.size * (1 + m // 8)


def _soft_rows(form: UnitForm) -> tuple[sp.csr_array, SoftRows]:
    """Return the rows that a walk has to mind, as a matrix and for the kernels. In them every site
    counts as open, and the walk itself pays for those that it uses."""
    rows = form.rows
    openings = len(form.plant.openings)
    A = sp.csr_array(rows.A.multiply(form.allowed.reshape(1, -1)))
    A.eliminate_zeros()
    implied = ["opens", "empty", "capacity"] if form.is_exclusive else ["opens", "empty"]
    kept = (np.diff(A.indptr) > 0) & ~np.isin(rows.kinds, implied)
    A = A[kept]
    opened = rows.B[kept][:, :openings].sum(axis=1)
    rents = -rows.B[kept][:, openings:]
    slip = 0.5 * rows.tolerance[kept]
    upper = rows.upper[kept] - opened + slip
    count = upper.size
    return A, SoftRows(
        columns=lines(sp.csc_array(A)),
        lower=rows.lower[kept] - opened - slip,
        upper=upper + rents @ form.extra_hi[openings:],
        rented_from=upper,
        price=rents @ np.maximum(form.extra_cost[openings:], 0.0),
        norm=np.diff(A.indptr) / by_row(np.add, A, np.abs(A.data)),
        penalty=np.zeros(count),
        activity=np.zeros(count),
        change=np.zeros(count),
        is_touched=np.zeros(count, np.bool_),
        touched=np.zeros(count, np.int64),
    )
