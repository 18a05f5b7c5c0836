"""The numbers by which the 0-1 search shares out its effort. None affects the answer."""

from dataclasses import dataclass

from qbb.compiled.meter import MILLISECOND


@dataclass(frozen=True)
class RootTuning:
    sdp_time_share: float = 0.5  # of a time limit
    worth_a_new_tree: float = 0.02  # the share of the root gap that a round has to close
    least_saving: float = 0.02  # the share of the tree that the next round is always hoped to save
    least_trial: int = MILLISECOND  # the work of a tree before its first estimate, at least
    # As shares of the SDP's work:
    trial: float = 0.06  # for the tree before its first estimate ...
    long_trial: float = 0.5  # ... or this, if there is no SDP or no incumbent yet
    dives: float = 0.05  # for an estimate
    heuristic_share: float = 0.05  # for local search, once it has found a point
    # As shares of a tree's work:
    later_heuristic_share: float = 0.02
    hopeless_share: float = 2.0  # for local search, under a root that shows nothing
    chr_share: float = 0.1  # for CHR at its root while that is promising; 1 if it may spare the SDP
    chr_before_sdp: float = 4.0  # the most for CHR's last run before any SDP, in its first rounds
    poor: float = 0.1  # the share of the gap that local search has to close to be given more
    restart: float = 4.0  # the rise in CHR's budget that is worth a new tree


@dataclass(frozen=True)
class UpperTuning:
    """Work is counted in *rounds*, each the work of one node's SDP."""

    root_iterations: int = 512  # after which the root's SDP gives way to the nodes'
    least_spent: int = 250 * MILLISECOND  # no tree that has taken less work is split
    spent: float = 0.5  # rounds that the root's trees must have taken, and ...
    left: float = 3.0  # ... that they must seem to have left, for each child of a split
    iterations: int = 64  # that count as a round
    # The iterations of each that a node may have. It is never split after a short one.
    short_rounds: tuple[int, ...] = (24,)
    rounds: tuple[int, ...] = (40, 64, 128)
    worth_a_round: float = 0.5  # the next is taken to pay if the last closed this share of the gap,
    slow_round: float = 3.0  # ... and otherwise if the tree seems to have this many of it left
    # The penalty at a round's start and at its end: without side rows, with slacks, and with
    # equations alone. A high one moves the multipliers fast, but unsettles those of cuts, so the
    # first grows with the root of the round's length.
    penalties: tuple[float, float] = (0.8, 0.14)
    penalties_with_slacks: tuple[float, float] = (1.4, 0.14)
    penalties_with_equations: tuple[float, float] = (5.0, 0.2)
    oldest_eigenvectors: int = 32  # iterations
    rounding: float = 0.02  # of a round, for local search from the SDP's matrix
    trial: float = 0.1  # of a round, for a node's tree before its first estimate
    dives: float = 0.08  # of the tree's work, for an estimate
    patience: float = 0.6  # what that tree may seem to have left, in rounds for each child
    least_gain: float = 0.03  # an SDP that closes less of its node's gap has stalled, and ...
    growing_patience: float = 4.0  # ... each such in a row multiplies the patience by this


@dataclass(frozen=True)
class BinaryTuning:
    root: RootTuning = RootTuning()
    upper: UpperTuning = UpperTuning()


DEFAULT = BinaryTuning()
