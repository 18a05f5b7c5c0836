"""A convex objective that is never above the model's, and meets it once the integers are fixed."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from qbb.boxes.form.model import BoxModel
from qbb.boxes.form.planes import PlaneTerms
from qbb.model.arrays import Floats, Ints, Sparse
from qbb.model.tolerances import EPSILON
from qbb.qp.sparse import as_matrix

STEPS = 3  # of an integer, over which the QP has the secants of its square


class Product(NamedTuple):
    """The `weight` times the distances of x from two sides of a node's box. Side 2j is the lower
    bound of variable j, and 2j + 1 the upper."""

    first: int
    second: int
    weight: float

    @property
    def variables(self) -> tuple[int, int]:
        return self.first // 2, self.second // 2


class Switch(NamedTuple):
    """The `weight` times (x[variable] - off) (1 - x[indicator]), where the indicator is 0-1 and
    forces the variable to the value `off` when it is 0."""

    variable: int
    indicator: int
    weight: float
    off: float = 0.0


class Square(NamedTuple):
    """The `weight` times an integer's square, without which the objective stays convex. The QP has
    its secants in its place, over a few steps from the value `first` on."""

    variable: int
    weight: float
    first: float


ListedObjective = dict[str, Sequence[tuple[float, ...]]]


@dataclass
class BoxObjective:
    """The model's objective, less the `products` and plus the `switches`. Its bounds use that the
    variables of the `squares` are whole."""

    name: str
    products: list[Product] = field(default_factory=list)
    switches: list[Switch] = field(default_factory=list)
    squares: list[Square] = field(default_factory=list)

    def listed(self) -> ListedObjective:
        """Return the terms as a proof states them. It has no switch whose `off` is not 0."""
        switches = [(one.variable, one.indicator, one.weight) for one in self.switches]
        listed: ListedObjective = {"products": self.products, "switches": switches}
        if self.squares:
            listed["squares"] = [(one.variable, one.weight) for one in self.squares]
        return listed

    def square_weights(self, n: int) -> Floats:
        weights = np.zeros(n)
        weights[[one.variable for one in self.squares]] = [one.weight for one in self.squares]
        return weights

    def add_secants(self, variables: Ints, weights: Floats) -> None:
        """Add the product of each variable's two sides, which adds its weight to Q's diagonal."""
        pairs = zip(variables.tolist(), weights.tolist(), strict=True)
        self.products += [Product(2 * j, 2 * j + 1, weight) for j, weight in pairs if weight]

    def hessian(self, model: BoxModel) -> tuple[Sparse, Sparse]:
        """Return the Hessian H, and the same with every term taken by its size."""
        if not self.products and not self.switches:
            return model.hessian, abs(model.hessian)
        first, second, weight = _columns(self.products)
        variable, indicator, switch_weight = _columns(self.switches)
        Q = model.Q.tocoo()
        signed = np.where(first % 2 == second % 2, -weight, weight)
        values = np.concatenate([Q.data, signed, -switch_weight])
        rows = np.concatenate([Q.row, first // 2, variable])
        columns = np.concatenate([Q.col, second // 2, indicator])
        half = sp.csr_array((values, (rows, columns)), Q.shape)
        half_sizes = sp.csr_array((np.abs(values), (rows, columns)), Q.shape)
        H = half + half.T
        sizes = half_sizes + half_sizes.T
        H = sp.csr_array(H.multiply(abs(H) > 4.0 * EPSILON * sizes))  # what cancels is exactly 0
        H.eliminate_zeros()
        return H.sorted_indices(), sizes

    def terms(self, model: BoxModel) -> tuple[PlaneTerms, Sparse]:
        """Return the objective as the kernels read it, and its Hessian."""
        H, sizes = self.hessian(model)
        first, second, weight = _columns(self.products)
        j, indicator, switch = _columns(self.switches)
        offsets = switch * np.array([one.off for one in self.switches])
        linear = np.append(j, indicator)
        slopes = np.append(switch, offsets)
        touched = np.concatenate([sizes.indices, model.A.indices, first // 2, second // 2, j])
        binary = model.integer & (model.domains.lo == 0.0) & (model.domains.hi == 1.0)
        terms = PlaneTerms(
            H=as_matrix(H),
            sizes=as_matrix(sizes),
            c=model.c + np.bincount(linear, slopes, model.n),
            c_sizes=np.abs(model.c) + np.bincount(linear, np.abs(slopes), model.n),
            constant=-float(offsets.sum()),
            constant_size=float(np.abs(offsets).sum()),
            square=self.square_weights(model.n),
            first=first,
            second=second,
            weight=weight,
            steady=(first ^ 1 == second) & binary[first // 2],
            A=as_matrix(model.A),
            lower=model.lower - model.covered,
            upper=model.upper + model.covered,
            longest=int(np.bincount(touched, minlength=1).max()),
        )
        return terms, H


def _columns(terms: Sequence[Product] | Sequence[Switch]) -> tuple[Ints, Ints, Floats]:
    """Return the terms' two indices and their weights."""
    table = np.array(terms, dtype=np.float64) if terms else np.zeros((0, 3))
    return table[:, 0].astype(np.int64), table[:, 1].astype(np.int64), table[:, 2].copy()
