"""Making the objective convex, one connected block of Q at a time, or saying why it cannot be."""

from collections.abc import Callable, Iterator

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from qbb.boxes.form.convex import BoxObjective, Product
from qbb.boxes.form.model import BoxModel
from qbb.boxes.reformulation.diagonal import is_definite, least_share
from qbb.model.arrays import Flags, Floats, Ints, Sparse
from qbb.model.errors import InputError
from qbb.model.problem import MAX_DENSE, MAX_SDP_VARIABLES
from qbb.model.tolerances import EPSILON
from qbb.runtime.background import leave_if_abandoned

# With a diagonal of ones, eigenvalues ...
_ROUNDING = 1e-12  # ... down to minus this are 0 but for rounding,
_REPAIRABLE = 1e-4  # ... down to minus this come from data that was rounded to five digits or so,
_FLAT = 1e-7  # ... and up to this leave a block singular.
# CVXPY takes an eigenvalue above minus this for 0 whatever the scale, and so does qbb ...
_NEGLIGIBLE = 1e-10
_MOST_REPAIRED = 1e-2  # ... up to this share of the diagonal
_DENSE_SHARE = 0.2  # of its entries, above which a block is factorised as a dense matrix
_SPARSE_ROW = 20  # entries in a mean row of a sparse block, at most
DEAR_BLOCK = 500  # variables, above which a block's SDP is too dear to start with

# A rule that returns what to add to a matrix's diagonal, given the matrix and its variables.
Shift = Callable[[Floats, Ints], Floats]


class NeedsBoundsError(InputError):
    """Finite bounds on `variables` would let the run go on."""

    def __init__(self, message: str, variables: Ints | None = None) -> None:
        super().__init__(message)
        self.variables = np.zeros(0, np.int64) if variables is None else variables


def blocks(H: Sparse) -> Iterator[Ints]:
    """Yield the connected sets of two variables or more, each in rising order."""
    if np.count_nonzero(H.diagonal()) == H.nnz:
        return
    _, label = connected_components(H, connection="strong")  # which needs no transpose
    order = np.argsort(label, kind="stable")
    shared = order[np.bincount(label)[label[order]] > 1]
    if shared.size:
        yield from np.split(shared, np.flatnonzero(np.diff(label[shared])) + 1)


def _submatrices(H: Sparse) -> Iterator[tuple[Ints, Sparse | Floats]]:
    """Yield each block with its part of H, which is dense unless it is too large for an SDP."""
    for block in blocks(H):
        leave_if_abandoned()
        is_large = block.size > MAX_SDP_VARIABLES
        yield block, _restricted(H, block) if is_large else dense_block(H, block)


def dense_block(H: Sparse, block: Ints) -> Floats:
    """Return H's part for one of its `blocks`. SciPy takes far longer to pick a small one."""
    counts = H.indptr[block + 1] - H.indptr[block]
    entries = np.arange(counts.sum()) + np.repeat(H.indptr[block + 1] - counts.cumsum(), counts)
    rows = np.repeat(np.arange(block.size), counts)
    dense = np.zeros((block.size, block.size))
    dense[rows, np.searchsorted(block, H.indices[entries])] = H.data[entries]
    return dense


def _restricted(Q: Sparse, variables: Ints) -> Sparse:
    return Q if np.array_equal(variables, np.arange(Q.shape[0])) else Q[variables][:, variables]


def least_shift(matrix: Floats, _: Ints) -> Floats:
    """Return the least that makes the matrix convex when it is added all along the diagonal."""
    return np.full(len(matrix), max(-float(np.linalg.eigvalsh(matrix)[0]), 0.0))


def convexify(
    model: BoxModel,
    lo: Floats,
    hi: Floats,
    shift: Shift | None = None,
    proving: bool = False,
    is_auto: bool = False,
) -> BoxObjective:
    """Add to the diagonal of the bounded integers: the least eigenvalue's worth where it is needed,
    or else what `shift` says, everywhere. A large block gets a share of a dominant diagonal, and so
    does a sparse one of a middle size if the reformulation `is_auto`."""
    convex = BoxObjective("none")
    Q = 0.5 * model.hessian
    bounded = np.isfinite(hi - lo)
    bounded_integer = (model.integer & bounded) | (lo >= hi)
    diagonal = Q.diagonal()
    alone = np.flatnonzero((diagonal < 0.0) & (np.diff(Q.indptr) == 1))
    _require_convexifiable(model, alone[~bounded_integer[alone]])
    convex.add_secants(alone, -diagonal[alone])
    for block, part in _submatrices(Q):
        movable = bounded_integer[block]
        if block.size > MAX_SDP_VARIABLES:
            is_checkable = not proving or block.size <= MAX_DENSE
            if not (
                _is_convex(part)
                or (is_checkable and _dominate_in_part(convex, part, block, movable))
            ):
                _dominate(model, convex, part, block, movable, bounded)
        elif not (is_auto and _dominate_if_sparse(convex, part, block, movable)):
            _shift(model, convex, part, block, movable, bounded, shift)
    if convex.products and convex.name == "none":
        convex.name = "eigenvalue"
    return convex


def _shift(
    model: BoxModel,
    convex: BoxObjective,
    Q: Floats,
    block: Ints,
    bounded_integer: Flags,
    bounded: Flags,
    shift: Shift | None,
) -> None:
    """Make a dense block convex by secants on its bounded integers. Its other variables must be
    convex already, and the secants make up for the Schur complement."""
    if (shift is None or not bounded_integer.any()) and not _nonconvex_variables(Q, _ROUNDING).size:
        return
    others = ~bounded_integer
    own = Q[np.ix_(others, others)]
    cross = Q[np.ix_(others, bounded_integer)]
    _require_convexifiable(model, block[others][_nonconvex_variables(own, _repairable(own))])
    if not bounded_integer.any():
        return
    scale = _scale(own)
    values, vectors = np.linalg.eigh(own / np.outer(scale, scale))
    flat = values < _FLAT
    cross = cross / scale[:, None]
    if np.abs(vectors[:, flat].T @ cross).max(initial=0.0) > 1e-13 * np.abs(cross).max(initial=0.0):
        # No diagonal makes up for a product with a direction that has no curvature.
        loose = np.abs(vectors[:, flat]).max(axis=1) > 1e-13
        _remove_products(model, convex, block[others][loose], block[bounded_integer], bounded)
        cross[loose] = 0.0
    reach = (vectors[:, ~flat].T @ cross) / np.sqrt(values[~flat])[:, None]
    rest = Q[np.ix_(bounded_integer, bounded_integer)] - reach.T @ reach
    added = (shift or least_shift)(rest, block[bounded_integer])
    convex.add_secants(block[bounded_integer], added + 1e-10 * np.abs(rest).max())


def _dominate_in_part(convex: BoxObjective, Q: Sparse, block: Ints, bounded_integer: Flags) -> bool:
    """Make a large block convex by a share of what its bounded integers lack of a dominant
    diagonal. Return whether that could be done."""
    diagonal = Q.diagonal()
    negative = np.maximum(-diagonal, 0.0) * bounded_integer
    others = abs(Q).sum(axis=1) - np.abs(diagonal)
    lacking = np.maximum(1.001 * others - np.maximum(diagonal, 0.0), 0.0) * bounded_integer
    if (share := least_share(Q, negative, lacking)) is not None:
        convex.add_secants(block, negative + share * lacking)
        convex.name = "dominant"
    return share is not None


def _dominate_if_sparse(
    convex: BoxObjective, Q: Floats, block: Ints, bounded_integer: Flags
) -> bool:
    """Do the same for a nonconvex block whose SDP is dear, if it is sparse. Its rows then differ
    too much for one shift to suit them all."""
    if block.size <= DEAR_BLOCK or np.count_nonzero(Q) > _SPARSE_ROW * block.size:
        return False
    sparse = sp.csr_array(Q)
    return not _is_convex(sparse) and _dominate_in_part(convex, sparse, block, bounded_integer)


def _dominate(
    model: BoxModel,
    convex: BoxObjective,
    Q: Sparse,
    block: Ints,
    bounded_integer: Flags,
    bounded: Flags,
) -> None:
    """Make a block convex that is too large for its eigenvalues, by a dominant diagonal."""
    others = np.flatnonzero(~bounded_integer)
    if others.size and not _is_convex(_restricted(Q, others)):
        _require_convexifiable(model, block[others])
    _remove_products(model, convex, block[others], block[bounded_integer], bounded)
    own = _restricted(Q, np.flatnonzero(bounded_integer))
    lacking = abs(own).sum(axis=1) - np.abs(own.diagonal()) - own.diagonal()
    convex.add_secants(block[bounded_integer], np.maximum(lacking, 0.0) * (1.0 + 1e-6))
    convex.name = "dominant"


def _is_convex(Q: Sparse) -> bool:
    """Return whether a large block is convex: by its diagonal if that tells, or else by factors."""
    diagonal = Q.diagonal()
    sizes = abs(Q).sum(axis=1)
    if (2.0 * diagonal >= sizes).all():
        return True
    if (diagonal <= 0.0)[sizes > 0.0].any():
        return False
    raised = Q + sp.diags_array(np.where(sizes > 0.0, 1e-10 * diagonal, 1.0))
    if Q.nnz > _DENSE_SHARE * diagonal.size**2:
        return is_definite(raised.toarray())
    try:
        factors = splu(raised.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    except RuntimeError:
        return False
    return bool((factors.perm_r == factors.perm_c).all() and (factors.U.diagonal() > 0.0).all())


def _remove_products(
    model: BoxModel, convex: BoxObjective, loose: Ints, integers: Ints, bounded: Flags
) -> None:
    """Replace each term between the two sets by the mean of its two McCormick planes."""
    for Q in (model.Q, model.Q.T.tocsr()):
        terms = Q[loose][:, integers].tocoo()
        rows, columns = loose[terms.row], integers[terms.col]
        if (unbounded := np.unique(rows[~bounded[rows]])).size:
            raise NeedsBoundsError(
                f"the objective multiplies {model.named(unbounded)} by an integer variable, and "
                "qbb needs bounds for that, which the rows do not give",
                unbounded,
            )
        for j, k, q in zip(rows.tolist(), columns.tolist(), terms.data.tolist(), strict=True):
            for side in (0, 1):
                other_side = 1 - side if q < 0.0 else side
                convex.products.append(Product(2 * j + side, 2 * k + other_side, abs(q) / 2.0))


def _repairable(Q: Floats) -> float:
    """Return how far below 0 an eigenvalue of the scaled Q may be put down to rounded data."""
    least_diagonal = max(Q.diagonal().min(initial=1.0), 1e-300)
    return float(np.clip(_NEGLIGIBLE / least_diagonal, _REPAIRABLE, _MOST_REPAIRED))


def _scale(Q: Floats) -> Floats:
    """Return the factors that give Q a diagonal of ones, wherever its diagonal is positive."""
    return np.sqrt(np.where(Q.diagonal() > 0.0, Q.diagonal(), 1.0))


def _nonconvex_variables(Q: Floats, tolerance: float) -> Ints:
    """Return the variables along which Q curves downwards by more than the tolerance."""
    plain = (Q.diagonal() <= 0.0) & Q.any(axis=1)
    if plain.any() or not Q.size:
        return np.flatnonzero(plain)
    scale = _scale(Q)
    values, vectors = np.linalg.eigh(Q / np.outer(scale, scale))
    share = np.square(vectors[:, values < -tolerance]).sum(axis=1)
    return np.flatnonzero(share > 1e-6 * share.max())


def _require_convexifiable(model: BoxModel, variables: Ints) -> None:
    """Refuse the problem if there are any of these variables, in which it is not convex."""
    shape = model.shape
    if (integers := variables[model.integer[variables]]).size:
        raise NeedsBoundsError(
            f"the objective is not {shape} in the integer {model.named(integers)}, and qbb needs "
            "bounds for that, which the rows do not give",
            integers,
        )
    if variables.size:
        raise InputError(
            f"the objective is not {shape} in the continuous variables {model.named(variables)}; "
            "qbb solves that for bounded integers only"
        )


def repair(
    model: BoxModel, convex: BoxObjective, lo: Floats, hi: Floats, proving: bool
) -> BoxObjective:
    """Lift what rounding left below 0, and if `proving`, so far that a checker can see it."""
    H, _ = convex.hessian(model)
    result = BoxObjective(convex.name, list(convex.products), convex.switches, convex.squares)
    if convex.squares:
        H = H - sp.diags_array(2.0 * convex.square_weights(model.n))
    for block, part in _submatrices(H):
        if block.size > (MAX_DENSE if proving else MAX_SDP_VARIABLES):
            if proving and (2.0 * part.diagonal() < (1.0 + 1e-9) * abs(part).sum(axis=1)).any():
                raise InputError(f"a proof takes at most {MAX_DENSE:,} variables in one block of Q")
            continue
        dense = part if isinstance(part, np.ndarray) else part.toarray()
        bounded = np.isfinite(hi[block] - lo[block])
        scale = _scale(dense)
        dense /= np.outer(scale, scale)
        margin = 32.0 * (block.size + 4) * block.size * EPSILON if proving else -1e-11
        if (lift := _least_lift(dense, bounded, margin)) is None:
            cause = "a proof needs bounds on" if proving else "the objective is not quite convex in"
            raise NeedsBoundsError(f"{cause} {model.named(block[~bounded])}", block[~bounded])
        result.add_secants(block, 0.5 * lift * bounded * scale**2)
    return result


def _least_lift(H: Floats, bounded: Flags, margin: float) -> float | None:
    """Return about the least to add to the bounded variables' diagonal that takes H's eigenvalues
    above the margin, or None if rounded data cannot explain that much."""
    lift = 0.0
    while lift < 10.0 * _MOST_REPAIRED:
        if is_definite(H + np.diag(lift * bounded - margin)):
            return lift
        lift = max(4.0 * lift, 2.0 * abs(margin))
    return None
