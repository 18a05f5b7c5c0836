"""Presolve's steps in the user's numbers, for a proof. It knows steps that fix variables, and no
others."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qbb.model.arrays import Flags, Ints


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
        permutations = []
        for image in images:
            moved = np.flatnonzero(image != np.arange(image.size))
            permutations.append(self.variables[[moved, image[moved]]].tolist())
        cut = self.variables[removed].tolist()
        self.steps.append(["symmetry", int(self.rows[row]), cut, permutations])
