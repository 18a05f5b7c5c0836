"""The effort rules of the search over boxes, and of the node loop that branch and cut shares.

They decide how long a search takes. No bound's validity rests on any of them. Work is in the units
of `qbb.compiled.meter`. A search reads `BOXES` when it is made, and hands that object on
to its threads and workers.
"""

from dataclasses import dataclass

from qbb.compiled.meter import MILLISECOND


@dataclass(frozen=True)
class LoopTuning:
    """The rules of the node loop and its threads, which both searches use."""

    slice_work: int = 5 * MILLISECOND  # between two turns of the driver
    plunge_share: float = 0.6  # a plunge goes on while it has used less than this share of the gap
    least_plunge: int = 20  # the depth that a plunge may always reach ...
    plunge_by_variable: int = 3  # ... and this much more for each discrete variable
    unmeasured_bytes: int = 2**20  # of open nodes, up to which the memory is not looked at

    tree_work_by_thread: int = 100 * MILLISECOND  # that the tree must have taken for each thread
    node_work_by_thread: int = 600_000  # that a mean turn of the loop must take for each thread
    # A slice on threads ends by waiting for the last, so it has a least work and least nodes.
    least_threaded_slice: int = 30 * MILLISECOND
    least_threaded_nodes: int = 20
    longest_threaded_slice: int = 2000 * MILLISECOND  # between two reports of progress


@dataclass(frozen=True)
class BoxTuning(LoopTuning):
    """The rules of the search over boxes."""

    least_plunge_work: int = 800_000  # before which the compiled loop does not return to the heap
    node_work_by_thread: int = 150_000  # the compiled loop needs less of Python

    knapsack_entries: int = 200_000  # of Q and the rows; a larger root is too dear to solve again
    knapsack_rounds: int = 12
    knapsack_work: int = 2000 * MILLISECOND
    knapsack_stalled: float = 0.02  # a round's gain, as a share of all gains so far
    knapsack_useless: float = 1e-4  # all their gains, as a share of the bound

    endless_nodes: int = 20_000  # for a tree that may have no end, since integers lack bounds
    unbounded_work: int = 5 * MILLISECOND  # in which a tree may end before bounds are derived
    level_solves: int = 64  # QPs for the bounds of continuous variables, unless a proof needs all

    symmetry_wait: int = 5 * MILLISECOND  # of the root and the trees, before swaps are looked for
    symmetry_work: int = 20 * MILLISECOND  # that the look may take, and ...
    symmetry_roots: float = 1.0  # ... so many times the root's work

    qcr_rounds: int = 12
    first_round_roots: float = 8.0  # a round that costs fewer roots comes before any tree
    warm_root_share: float = 0.3  # of a cold root's work, for solving a new one from its basis
    idle_round: float = 0.001  # a round that closes no more of the gap doubles the next one's wait
    worth_a_new_tree: float = 0.03  # the share of the gap that a round has to close

    first_chr_work: int = 8 * MILLISECOND  # before any tree
    root_chr_share: float = 0.1  # of the trees' work, for CHR at the root while that is promising
    trailing_chr: float = 30.0  # its work counts so many times if it ends behind the tree
    chr_call_roots: float = 10.0  # an oracle's call is taken to cost so many solves of the root
    promising_share: float = 0.3  # of the gap, which CHR must still be able to close
    node_chr_share: float = 0.05  # of the tree's work, for CHR at its nodes
    # The share of its work that CHR gets back where only it prunes. From 1 up it could take every
    # node, since with enough work it prunes any box of a nearly linear problem.
    node_chr_bonus: float = 0.9
    node_chr_calls: int = 4  # that CHR saves up for, before it tries a node
    oracle_loss: float = 0.1  # with the user's oracle, the share of the room that a bound may lose

    dive_wait: int = 20 * MILLISECOND  # for which a tree is left to find its first point ...
    heuristic_wait: int = 100 * MILLISECOND  # ... and better ones
    heuristic_share: float = 0.12  # of the trees' work, times the share of the root's gap left
    heuristic_reward: float = 2.0  # and so many times their own work up to the last better point
    heuristic_gain: float = 0.002  # the share of the root's gap that makes a point count as better
    least_heuristic_work: int = 5 * MILLISECOND  # of one run, which also gets ...
    heuristic_roots: float = 0.5  # ... so many times the root's work ...
    heuristic_run: float = 0.03  # ... or this share of the trees'
    dive_budgets: float = 6.0  # a dive gets as much as so many runs
    dive_backtracks: int = 50
    neighbourhood_roots: float = 3.0  # its tree gets at least so many times its own root's work
    first_neighbourhood: float = 0.3  # the share of the discrete variables that are set free
    largest_neighbourhood: float = 0.8

    reliable_count: int = 2  # trials or branchings in each direction that a variable always gets
    trial_share: float = 0.35  # it gets more while trials took less than this share of the work ...
    first_trial_work: int = 20_000_000  # ... plus this
    trials_by_node: int = 24
    trial_patience: int = 6  # trials that find nothing better
    trial_pivots: int = 40  # for each child
    curved_share: float = 0.1  # of the room, which products must explain to be split first


BOXES = BoxTuning()
