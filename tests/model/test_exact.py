from fractions import Fraction

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from qbb.model.exact import exact_dot


@given(st.integers(0, 10**6), st.sampled_from([3, 40]), st.sampled_from([1, 30, 170]))
def test_a_dot_product_is_exact_at_any_length_and_size(seed, length, exponent):
    random = np.random.default_rng(seed)
    a, b = random.normal(size=(2, length)) * 10.0 ** random.integers(
        -exponent, exponent, (2, length)
    )
    b[0] = 0.0
    products = [Fraction(u) * Fraction(v) for u, v in zip(a, b, strict=True)]
    assert exact_dot(a, b) == (sum(products), sum(map(abs, products)))
