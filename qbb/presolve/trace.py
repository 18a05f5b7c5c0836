"""Presolve's steps in the user's numbers, for a proof. It knows steps that fix variables, and no
others."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qbb.model.arrays import Flags, Ints


def moves_of(image: Ints, variables: Ints) -> list[list[int]]:
    """Return a permutation of these variables as a proof has it: those it moves, and where to."""
    moved = np.flatnonzero(image != np.arange(image.size))
    return [variables[moved].tolist(), variables[image[moved]].tolist()]


@dataclass
class Trace:
    variables: Ints  # the user's number of each that is left
    rows: Ints
    steps: list[list[Any]] = field(default_factory=list)
    parts: list[tuple[Ints, Ints]] = field(default_factory=list)  # their variables and rows

    def note(self, kind: str, *subjects: Flags) -> None:
        """A step that names only sets of variables, unless all are empty."""
        if any(subject.any() for subject in subjects):
            self.steps.append([kind, *(self.variables[subject].tolist() for subject in subjects)])

    def note_complement(self, variable: int, members: Ints) -> None:
        self.steps.append(
            ["mirror", int(self.variables[variable]), self.variables[members].tolist()]
        )

    def note_symmetry(self, row: int, removed: Ints, images: list[Ints]) -> None:
        permutations = [moves_of(image, self.variables) for image in images]
        cut = self.variables[removed].tolist()
        self.steps.append(["symmetry", int(self.rows[row]), cut, permutations])
