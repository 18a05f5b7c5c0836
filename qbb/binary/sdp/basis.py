"""A sparse orthonormal basis of the directions that the equality rows allow.

SCS needs about a tenth of the iterations in an orthonormal basis that it needs in one from
elimination, and a dense basis would give its program n^3 entries.
"""

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from qbb.model.arrays import Floats, Ints, Sparse

_NEGLIGIBLE = 1e-10


def null_basis(normals: Floats, order: Ints) -> Sparse:
    """Columns that span everything orthogonal to the columns of `normals`.

    The variables are merged in halves, and each merge gives up the directions that it completes,
    as in a Haar basis. They are short if `order` keeps the variables of a row together.
    """
    n = order.size
    found: list[Sparse] = [sp.csc_array((n, 0))]

    def merge(members: Ints) -> Floats:
        """An orthonormal basis, on `members` alone, of what their own directions leave."""
        half = members.size // 2
        if half:
            kept = scipy.linalg.block_diag(merge(members[:half]), merge(members[half:]))
        else:
            kept = np.ones((1, 1))
        left, values, _ = np.linalg.svd(kept.T @ normals[members])
        rank = int((values > _NEGLIGIBLE).sum())
        done = kept @ left[:, rank:]
        rows, columns = np.nonzero(np.abs(done) > _NEGLIGIBLE)
        entries = done[rows, columns], (members[rows], columns)
        found.append(sp.csc_array(entries, (n, done.shape[1])))
        return kept @ left[:, :rank]

    merge(order)
    return sp.hstack(found, format="csr")
