"""Presolve's steps. They fix variables, and keep a covered point at most `loss` worse than any."""

from collections import Counter
from fractions import Fraction
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from qbb.checker.original import FREE, Original, exact_sum, upper_sum
from qbb.checker.reader import UnreadableError, index, indices, require
from qbb.checker.rules import new_space, propagate
from qbb.model.arrays import Flags, Ints


class Reductions:
    """The values that presolve has `fixed` so far, and the `loss` of its steps."""

    def __init__(self, original: Original) -> None:
        self.original = original
        self.loss = Fraction(0)
        self.fixed = np.full(original.n, FREE)

    @property
    def ones(self) -> Ints:
        return np.flatnonzero(self.fixed == 1)

    def apply(self, step: Any) -> None:
        require(self.original.is_settled is None, "a reduction may lead to a point that is settled")
        match step:
            case ["implied", zeros, ones]:
                self._implied(self._free(zeros), self._free(ones))
            case ["dominated", zeros, ones]:
                breakable = self.original.breakable(self.fixed)
                self._dominated(self._free(zeros), 0, breakable)
                self._dominated(self._free(ones), 1, breakable)
            case ["mirror", variable, members]:
                self._complement(index(variable, self.original.n), self._free(members))
            case ["symmetry", row, removed, permutations]:
                self._symmetry(index(row, self.original.m), self._free(removed), permutations)
            case ["free", variables]:
                self.fixed[indices(variables, self.original.n)] = FREE
            case _:
                raise UnreadableError("a step of presolve is of no known kind")

    def require_apart(self, members: Ints, reason: str) -> None:
        """Reject the proof if another free variable shares a product with the members."""
        others = np.setdiff1d(np.flatnonzero(self.fixed == FREE), members)
        require(not self.original.pairs(members, others)[0].any(), reason)

    def _free(self, listed: Any) -> Ints:
        variables = indices(listed, self.original.n)
        require((self.fixed[variables] == FREE).all(), "presolve fixes a variable twice")
        return variables

    def _implied(self, zeros: Ints, ones: Ints) -> None:
        """Fix variables whose other value leaves no point. Choice 2j is x[j] = 1, and 2j + 1 is
        x[j] = 0."""
        original = self.original
        n = self.original.n
        sides = original.outer_sides(np.full(n, FREE))
        space = new_space(2 * np.arange(n + 1), original.A, 2 * np.arange(n), *sides)
        active = np.column_stack([self.fixed != 0, self.fixed != 1]).ravel()
        possible = propagate(space, active)
        for variables, value in ((zeros, 0), (ones, 1)):
            for j in variables.tolist():
                if possible and active[2 * j + value]:
                    trial = active.copy()
                    trial[2 * j + 1 - value] = False
                    require(not propagate(space, trial), f"no row implies that x[{j}] is {value}")
                active[2 * j + value] = False
                self.fixed[j] = value

    def _dominated(self, variables: Ints, value: int, breakable: tuple[Flags, Flags]) -> None:
        """Fix variables whose move to the value breaks no row. What it can cost is a loss."""
        original = self.original
        sign = 2 * value - 1
        floored, capped = (flags[original.row_of] for flags in breakable)
        held = np.zeros(original.n, dtype=bool)
        held[original.A.indices[np.where(sign * original.A.data > 0.0, capped, floored)]] = True
        for j in variables.tolist():
            require(not held[j], f"a row may break when x[{j}] moves to {value}")
            dear = (self.fixed == FREE) & (sign * (original.Q[j] + original.Q[:, j]) > 0.0)
            dear[j] = False
            beside = np.flatnonzero(dear | (self.fixed == 1))
            self.loss += max(sign * exact_sum(original.alone(j, beside)), Fraction(0))
            self.fixed[j] = value

    def _complement(self, variable: int, members: Ints) -> None:
        """Fix the variable to 0, where complementing all the members breaks no row. What that can
        cost is a loss."""
        original = self.original
        ones = self.ones
        breakable = np.logical_or(*original.breakable(self.fixed))
        in_rows = original.A.indices[(breakable & ~self._mirrored_rows(members))[original.row_of]]
        require(variable in members, "a mirror image does not hold the variable that it fixes")
        require(not np.isin(members, in_rows).any(), "a mirror image has a variable in a row")
        self.require_apart(members, "a mirror image shares a product with another variable")
        for j in members.tolist():
            everything = np.append(ones, members[members != j])
            self.loss += abs(exact_sum(original.alone(j, ones) + original.alone(j, everything))) / 2
        self.fixed[variable] = 0

    def _mirrored_rows(self, members: Ints) -> Flags:
        """Return the whole rows that complementing the members can neither break nor mend."""
        original = self.original
        A = original.A
        is_member = np.isin(A.indices, members)
        has_others = original.by_row((self.fixed[A.indices] == FREE) & ~is_member) > 0
        own = original.by_row(A.data * is_member)
        used = original.by_row(A.data * (self.fixed[A.indices] == 1))
        is_exact = original.whole & (original.by_row(np.abs(A.data)) < 2.0**50)
        return is_exact & ~has_others & (original.lower - used == own - (original.upper - used))

    def _symmetry(self, row: int, removed: Ints, permutations: Any) -> None:
        """Fix to 0 the variables that symmetries take to a kept one of the same at-most-one row."""
        original = self.original
        n = self.original.n
        lower, upper = original.outer_sides(self.fixed)
        members, _ = original.choice(row, self.fixed, lower[row], upper[row])
        breakable = original.breakable(self.fixed)
        links = sp.eye_array(n, format="csr")
        loss = Fraction(0)
        for sources, targets in permutations:
            image = np.arange(n)
            image[indices(sources, n)] = indices(targets, n)
            image = np.where(self.fixed == FREE, image, np.arange(n))
            require((np.sort(image) == np.arange(n)).all(), "a symmetry is not a permutation")
            self._require_same_rows(image, breakable)
            loss += self._cost_of(image)
            links += sp.csr_array((np.ones(n), (np.arange(n), image)), (n, n))
        orbit = connected_components(links, directed=False)[1]
        reached = np.isin(orbit[removed], orbit[np.setdiff1d(members, removed)])
        require(reached.all(), "no symmetry takes a removed variable to a kept one")
        require(np.isin(removed, members).all(), f"a symmetry cut reaches outside row {row}")
        self.loss += n * loss  # a shortest way through an orbit takes fewer than n of them
        self.fixed[removed] = 0

    def _require_same_rows(self, image: Ints, breakable: tuple[Flags, Flags]) -> None:
        """Reject a permutation that does not map the breakable rows onto each other."""
        original = self.original
        floored, capped = breakable
        touched = original.by_row(image[original.A.indices] != original.A.indices) > 0
        balance: Counter[object] = Counter()
        for r in np.flatnonzero(touched & (floored | capped)).tolist():
            columns, weights = original.row(r)
            free = self.fixed[columns] == FREE
            used = exact_sum(weights[self.fixed[columns] == 1])
            lower = original.lower[r] if floored[r] else -np.inf
            upper = original.upper[r] if capped[r] else np.inf
            sides = [Fraction(end) - used if np.isfinite(end) else end for end in (lower, upper)]
            spent = exact_sum(np.abs(weights[self.fixed[columns] == 1]))
            tolerance = None if original.whole[r] else (original.allowed[r], weights.size, spent)
            for sign, where in ((1, columns[free]), (-1, image[columns[free]])):
                terms = frozenset(zip(where.tolist(), weights[free].tolist(), strict=True))
                balance[terms, *sides, tolerance] += sign
        require(not any(balance.values()), "a symmetry changes the rows")

    def _cost_of(self, image: Ints) -> Fraction:
        """Return the most by which the permutation changes a point's value."""
        original = self.original
        ones = self.ones
        moved = np.flatnonzero(image != np.arange(image.size))
        free = np.flatnonzero(self.fixed == FREE)
        before = original.pairs(moved, free)
        after = original.pairs(image[moved], image[free])
        apart = moved[:, None] != free
        cost = sum((upper_sum(np.abs(a - b)[apart]) for a, b in zip(before, after, strict=True)))
        for j in moved.tolist():
            there = [-term for term in original.alone(image[j], ones)]
            cost += abs(exact_sum(original.alone(j, ones) + there))
        return Fraction(cost)
