"""The bound of a box whose integers are all fixed, with their part of the objective summed exactly.

The tree's convex objective has large terms that cancel wherever the model has a huge product, even
one that is not paid. Their rounding can be far more than the gap.
"""

import math

import numpy as np
import scipy.sparse as sp

from qbb.boxes.bounds.relaxation import Relaxation, Relaxed
from qbb.boxes.form.convex import BoxObjective
from qbb.boxes.form.model import BoxModel
from qbb.model.arrays import Floats
from qbb.model.problem import Presolved, gradient_at
from qbb.model.tolerances import EPSILON
from qbb.runtime.limits import Limits


def exact_leaf(g: Relaxation, lo: Floats, hi: Floats, limits: Limits) -> Relaxed:
    """Minimise the model's own objective over the box. A proof has no step for the answer."""
    model = g.model
    free = lo < hi
    fixed = np.where(free, 0.0, lo)
    only_free = sp.diags_array(1.0 * free)
    rest = Presolved.of(model.problem)
    rest.Q = sp.csr_array(only_free @ model.problem.Q @ only_free)
    rest.c = gradient_at(model.problem, fixed) * free
    # These keep it convex, and every other term of g is 0 at the points of the box.
    products = [one for one in g.convex.products if free[list(one.variables)].all()]
    found = Relaxation(BoxModel(rest), BoxObjective("none", products), limits).bound(
        lo, hi, math.inf
    )
    constant = model.exact(fixed)
    found.value += constant
    if math.isfinite(found.bound):
        found.bound += constant - 2.0 * EPSILON * (abs(constant) + abs(found.bound))
    return found
