"""The effort rules of branch and cut.

They decide how long a search takes. No bound's validity rests on any of them. Work is in the units
of `qbb.compiled.meter`. A cutter reads `CUTS` when it is made, and hands that object on to its
threads and workers.
"""

from dataclasses import dataclass

from qbb.boxes.form.tuning import LoopTuning
from qbb.compiled.meter import MILLISECOND


@dataclass(frozen=True)
class CutTuning(LoopTuning):
    """The rules of branch and cut, and of the trial that chooses it."""

    slice_work: int = 20 * MILLISECOND

    trial_time_share: float = 0.25  # of a time limit
    trial_work: int = 10_000  # times the square of the number of variables: the SDP's first rounds
    # The share of the plain gap that the trial may leave. It grows with the number of variables,
    # since the SDP's own root and tree get worse with the size.
    trial_gap: float = 0.02
    trial_gap_by_variable: float = 1e-4
    early_review: float = 0.3  # the share of the trial's work by which the tree has to ...
    early_gap: float = 0.8  # ... leave at most this share of the root's gap
    trial_patience: float = 8.0  # times the trial's work, for a search whose root has passed
    review_growth: float = 3.0  # the work at each later review, over that at the one before
    review_gap: float = 0.5  # the share of the last review's gap that may be left at the next

    # Beside the SDP's search, this one gets as much work times a power of the ratio of their gaps.
    race_power: float = 6.0
    race_odds: float = 20.0  # the most that either gets for one unit of the other's work

    # Cuts from the rows are dense, and most trees end sooner without them. So they are tried at a
    # second root, which gets a share of a long tree's work.
    long_tree: int = 1000 * MILLISECOND
    second_root_share: float = 0.25
    second_root_gap: float = 0.75  # of the tree's, with which it starts a new tree
    row_cut_cells: float = 4.0  # in the cuts of one round, for each column

    uses_conflicts: bool = True  # not in a saved tree that has a column for every product

    root_stalled: float = 0.005  # the share of the root's gap that a round of cuts has to close
    node_stalled: float = 0.1  # and that of a node's gap
    stall_window: int = 3  # rounds over which the gain is measured
    # Short cycles keep the simplex fast, so each lower toll is tried only while few cuts are found.
    tolls: tuple[float, ...] = (0.1, 0.03, 1e-5)
    few_cuts: float = 0.1  # for each variable
    idle_solves: int = 2  # after which a slack cut is dropped
    simplex_iterations: int = 2000  # between two looks at the limits
    separation_by_edge: int = 5000  # the work of one round
    least_separation: int = 20 * MILLISECOND
    longest_separation: int = 200 * MILLISECOND  # between two looks at the limits

    # Annealing gets a share of the other work, which grows with the share of the plain gap that is
    # left. So where the bound is hopeless, the effort goes into the point.
    annealing_share: float = 0.1
    annealing_share_by_gap: float = 3.0
    least_annealed: int = 10 * MILLISECOND  # a search that has a point gets none until this work
    annealing_delay: int = 2000 * MILLISECOND  # the work by which that has come in fully
    annealing_heat: float = 0.6
    least_sweeps: float = 100  # of a run of annealing

    prior_splits: float = 2.0  # that an edge's cost counts for, as a guess at its pseudocost


CUTS = CutTuning()
