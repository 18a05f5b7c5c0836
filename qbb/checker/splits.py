"""A part in choices with the parts below it, each of which has more variables fixed and its own
convex objective. An objective is used only on the choices of its own part."""

import copy
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from qbb.checker.convex import read_objective
from qbb.checker.original import FREE
from qbb.checker.part import Part
from qbb.checker.reader import Reader, index, indices, require
from qbb.checker.reductions import Reductions
from qbb.checker.rules import propagate
from qbb.checker.tree import check_tree
from qbb.model.arrays import Flags, Ints


class PartBound(NamedTuple):
    """A part adds at least `least` to the value of the ones, which is None if it has no point.
    The proof's claim is held to the `claimable` amount."""

    least: Fraction | None
    claimable: Fraction | None
    leaves: int


class _Child(NamedTuple):
    depth: int
    zeros: Ints  # beyond those of its parent
    ones: Ints
    branched: Ints  # the variables of the group or row that its parent was split on


class _Path:
    """The fixings from a part down to one of the parts below it.

    `below` has them all. `decided` has only those of the variables that were branched on. Its
    other points are bounded by the trees on the way, and so its symmetries may be used.
    """

    def __init__(self, reductions: Reductions, variables: Ints) -> None:
        self.variables = variables
        self.depth = 0
        self.below = copy.copy(reductions)
        self.below.fixed = reductions.fixed.copy()
        self.decided = copy.copy(reductions)
        self.decided.loss = Fraction(0)
        self._fixed_at = np.zeros(reductions.fixed.size, np.int64)  # the depth, or 0
        self._decided_at = np.zeros(reductions.fixed.size, np.int64)

    def go_to(self, child: _Child) -> None:
        self.depth = child.depth
        self.below.fixed[self._fixed_at >= child.depth] = FREE
        self._fixed_at[self._fixed_at >= child.depth] = 0
        self._decided_at[self._decided_at >= child.depth] = 0
        for value, variables in enumerate((child.zeros, child.ones)):
            self.below.fixed[variables] = value
            self._fixed_at[variables] = child.depth
        self._decided_at[child.branched[self._decided_at[child.branched] == 0]] = child.depth

    def mirrored(self, row: int, removed: Any, permutations: Any) -> Ints:
        """Verify that symmetries take these variables to others of the row, and return them."""
        size = self.below.fixed.size
        for sources, _ in permutations:
            is_own = np.isin(indices(sources, size), self.variables).all()
            require(is_own, "a split's symmetry moves a variable of another part")
        is_undecided = (self._fixed_at > 0) & (self._decided_at == 0)
        self.decided.fixed = np.where(is_undecided, FREE, self.below.fixed)
        self.decided.apply(["symmetry", row, removed, permutations])
        return indices(removed, size)


def check_choices(
    about: Any, reader: Reader, part: Part, reductions: Reductions, give: float
) -> PartBound:
    """Verify a part whose line has been read, and all the parts below it, depth first."""
    original = reductions.original
    base = original.value(reductions.ones)
    path = _Path(reductions, part.variables)
    bounds: list[tuple[Fraction, Fraction]] = []
    waiting: list[_Child] = []
    leaves = 0
    current: Part | None = part
    while True:
        value = original.value(path.below.ones) - base if path.depth else Fraction(0)
        if current is not None:
            count, children = _check_one(about, reader, current, path)
            leaves += count
            waiting += reversed(children)
            if current.bound <= current.extreme(1.0):
                least = value + current.bound * Fraction(current.scale) - current.loss
                bounds.append((least, least + current.given))
        elif original.covers(path.below.fixed):
            bounds.append((value, value))
        if not waiting:
            break
        path.go_to(waiting.pop())
        free = path.variables[path.below.fixed[path.variables] == FREE]
        current = None
        if free.size:
            about = reader.line()
            current = Part(about, reader, path.below, give)
            require(np.array_equal(current.variables, free), "a child has other variables")
    if not bounds:
        return PartBound(None, None, leaves)
    least, claimable = (min(column) - path.decided.loss for column in zip(*bounds, strict=True))
    return PartBound(least, claimable, leaves)


def _check_one(about: Any, reader: Reader, part: Part, path: _Path) -> tuple[int, list[_Child]]:
    """Verify one part's own tree. Return its leaves, and the children that take what it leaves."""
    if about["tree"] is None:
        require(part.extreme(-1.0) > part.threshold, "a part's bound needs a tree")
        return 1, []
    size = part.space.group.size
    split = about.get("split") if reader.version >= 6 else None
    row, choices = (None, np.zeros(0, np.int64)) if split is None else _branching(about, part)
    unions = np.zeros((choices.size, size), np.bool_)
    leaves = check_tree(reader, part, read_objective(about["tree"], reader, part), choices, unions)
    if split is None:
        return leaves, []

    variable_of = np.full(size, -1)
    variable_of[part.position] = part.variables
    own = variable_of[choices][variable_of[choices] >= 0]
    branched = own if row is None else np.intersect1d(part.original.row(row)[0], path.variables)
    mirrored = np.zeros(0, np.int64)
    if "symmetry" in split:
        mirrored = path.mirrored(index(row, part.original.m), *split["symmetry"])
    stated = {index(choice, size): fixings for choice, *fixings in split["children"]}
    require(len(stated) == len(split["children"]), "a choice has two children")
    require(np.isin([*stated], choices).all(), "a child's choice is not one of the split's")
    children = []
    for choice, active in zip(choices.tolist(), unions, strict=True):
        active[choices[choices != choice]] = False
        is_empty = not active[choice] or not propagate(part.space, active)
        if choice not in stated:
            is_spared = is_empty or variable_of[choice] in mirrored
            require(is_spared, "a split lacks the child of a choice that is left open")
            continue
        zeros, ones = (indices(listed, part.original.n) for listed in stated[choice])
        _require_fixings(part, None if is_empty else active, zeros, ones)
        is_made = np.isin(own, np.append(zeros, ones)) & (
            np.isin(own, ones) == (own == variable_of[choice])
        )
        require(is_made.all(), "a child does not make its own choice")
        children.append(_Child(path.depth + 1, zeros, ones, branched))
    return leaves, children


def _branching(about: Any, part: Part) -> tuple[int | None, Ints]:
    """Return the choices of a split, of which every point makes exactly one, and the problem's row
    that says so if there is one."""
    space, split = part.space, about["split"]
    if "group" in split:
        g = index(split["group"], space.left.size)
        return about["groups"][g][0], np.arange(space.start[g], space.start[g + 1])
    r = index(split["row"], space.upper.size)
    entries = slice(space.row_start[r], space.row_start[r + 1])
    weights = space.weight[entries]
    is_alike = weights.size and (weights == weights[0]).all()
    takes_one = is_alike and space.lower[r] > 0.0 and 2.0 * weights[0] > space.upper[r]
    require(takes_one, "a split's row does not take exactly one choice")
    return about["rows"][r][0], space.choice[entries].astype(np.int64)


def _require_fixings(part: Part, active: Flags | None, zeros: Ints, ones: Ints) -> None:
    """Verify that the fixings hold at every point of the `active` choices, if there is any."""
    listed = np.append(zeros, ones)
    is_own = np.isin(listed, part.variables).all() and np.unique(listed).size == listed.size
    require(is_own, "a child does not fix free variables of its parent")
    if active is not None:
        zero, one = (part.position[np.searchsorted(part.variables, some)] for some in (zeros, ones))
        left = np.bincount(part.space.group, active)
        is_only = active[one] & (left[part.space.group[one]] == 1)
        require(not active[zero].any() and is_only.all(), "a child loses a point that is left open")
