"""How the box search shares its effort between the root, rounds of QCR, CHR and the tree."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from qbb.boxes.form.convex import BoxObjective
from qbb.boxes.form.model import Box
from qbb.boxes.reformulation.strengthen import Strengthener
from qbb.boxes.search.root import BoxRoot
from qbb.boxes.search.state import BoxState
from qbb.model.arrays import Floats
from qbb.tree.shared import SharedRoot


@dataclass
class QcrRounds:
    """Where QCR stands."""

    root: BoxRoot  # of the present tree
    strengthener: Strengthener
    x: Floats  # the relaxed point of the last round
    next_at: float = 0.0  # the trees' work that the next round waits for


class _SharedObjective(NamedTuple):
    """What the arms of a comparison get of a root."""

    convex: BoxObjective
    box: Box
    rounds: int


def first_tree(search: BoxState, root: BoxRoot) -> QcrRounds:
    """Start the first tree. A reformulation that was asked for by name gets its rounds first."""
    limits = search.limits
    name = search.options.reformulation
    strengthener = root.new_strengthener(limits, with_squares=name == "auto")
    with limits.timing("reformulation"):
        if name not in ("auto", "none", "eigenvalue"):
            root = root.strongest(strengthener, limits.portion(0.5))
        elif name == "auto" and _first_round_pays(search, root, strengthener):
            stronger = root.strengthened(strengthener, root.x)
            root = stronger if stronger.continuous > root.continuous else root
    search.find_symmetry(root)
    _start_after_chr(search, root, strengthener.rounds)
    _share(search, root, strengthener.rounds)
    return QcrRounds(root, strengthener, root.x)


def _first_round_pays(search: BoxState, root: BoxRoot, strengthener: Strengthener) -> bool:
    """Return whether a round of QCR costs little beside the first nodes of a tree."""
    if not strengthener.has_more or not root.relaxed.solved or search.limits.reached():
        return False
    is_cheap = strengthener.call_work < search.tuning.first_round_roots * root.work
    return is_cheap and search.worker.brancher.is_fractional(root.x)


def shared_tree(search: BoxState, shared: SharedRoot) -> QcrRounds:
    """Start the only tree of an arm of a comparison."""
    given = shared.objective
    assert isinstance(given, _SharedObjective)
    if shared.x is not None:
        search.pool.offer(shared.x)
    search.driver.report(always=True)
    with search.limits.timing("root"):
        root = BoxRoot(search.worker, given.convex, given.box, hint=shared.x)
    strengthener = root.new_strengthener(search.limits)
    strengthener.rounds = given.rounds
    _start_after_chr(search, root, given.rounds)
    return QcrRounds(root, strengthener, root.x, next_at=math.inf)


def _share(search: BoxState, root: BoxRoot, rounds: int) -> None:
    search.driver.share_root(_SharedObjective(root.convex, root.box.copy(), rounds))


def _start_after_chr(search: BoxState, root: BoxRoot, rounds: int) -> None:
    """Give CHR its first work at the root, and start a tree there."""
    worker = search.worker
    budget = math.inf if worker.by_oracle else search.tuning.first_chr_work
    with search.limits.timing("root"):
        if root.promising and worker.chr.oracle.call_work < budget:
            root.run_chr(budget)
    search.start_tree(root)
    search.take_root_bound(root, rounds)


def grow(search: BoxState, rounds: QcrRounds) -> None:
    """Search to the end. Between two slices, a heuristic, symmetry, QCR or CHR gets a turn at
    the root if that is due."""
    strengthener = rounds.strengthener
    while search.run_heuristic(rounds.root) or search.advance():
        if search.find_symmetry(rounds.root):
            search.start_tree(rounds.root)
            search.take_root_bound(rounds.root, strengthener.rounds)
        elif _round_is_due(search, rounds):
            _next_round(search, rounds)
        else:
            _continue_chr(search, rounds.root, strengthener.rounds)
    search.take_root_bound(rounds.root, strengthener.rounds)


def _round_is_due(search: BoxState, rounds: QcrRounds) -> bool:
    """Return whether the trees have taken more work since the last round than a round does."""
    strengthener = rounds.strengthener
    if search.options.reformulation != "auto" or not strengthener.has_more:
        return False
    return (
        search.driver.work + search.heuristics.work > rounds.next_at + 0.5 * strengthener.call_work
    )


def _continue_chr(search: BoxState, root: BoxRoot, rounds: int) -> None:
    """Go on with CHR at the root, if its share of the work has doubled and it still promises."""
    share = search.tuning.root_chr_share * search.driver.work
    call_work = max(search.worker.chr.oracle.call_work, search.tuning.chr_call_roots * root.work)
    if root.promising and share > 2 * max(root.chr_work, call_work):
        with search.limits.timing("root"):
            root.run_chr(share - root.chr_work)
        if root.bound < search.driver.open_bound:
            root.chr_work *= search.tuning.trailing_chr
        search.take_root_bound(root, rounds)


def _next_round(search: BoxState, rounds: QcrRounds) -> None:
    """Run a round of QCR, and start a new tree if that gains enough."""
    tuning = search.tuning
    strengthener = rounds.strengthener
    old = rounds.root
    with search.limits.timing("reformulation"):
        new = old.strengthened(strengthener, rounds.x)
    rounds.x = new.x
    rounds.next_at = search.driver.work + search.heuristics.work + strengthener.call_work
    gap = min(search.pool.cutoff - old.continuous, abs(old.continuous) + search.model.smallest)
    if new.continuous > old.continuous + tuning.worth_a_new_tree * gap:
        rounds.root = new
        _share(search, new, strengthener.rounds)
        search.start_tree(new)
        search.take_root_bound(new, strengthener.rounds)
    elif new.continuous <= old.continuous + tuning.idle_round * gap:
        rounds.next_at *= 2.0
