"""What `qbb.explain` returns."""

from dataclasses import dataclass, field

from qbb.model.arrays import Floats

EXPLAIN_TIME_LIMIT = 60.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Explanation:
    """If the status is "infeasible", no point meets the `rows` and the bounds of the `variables`.
    Both go by name, or by index where there are no names. docs/explain.md has the rest."""

    status: str  # "infeasible", "feasible", or why that is not known, as in a `Result`
    statement: str
    rows: list[str | int] = field(default_factory=list)
    variables: list[str | int] = field(default_factory=list)
    row_indices: list[int] = field(default_factory=list, repr=False)
    lower_bounds: list[int] = field(default_factory=list, repr=False)  # of these variables
    upper_bounds: list[int] = field(default_factory=list, repr=False)
    irreducible: bool = False
    interrupted: bool = False
    x: Floats | None = field(default=None, repr=False)
    seconds: float

    def __str__(self) -> str:
        return self.statement
