import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from star.core.whitening import Whitening


@given(st.integers(1, 6), st.integers(0, 2**32))
def test_whitening_is_triangular_and_invertible(d, seed):
    rng = np.random.default_rng(seed)
    x = (
        rng.normal(size=(200, d))
        @ (np.eye(d) + 0.2 * rng.normal(size=(d, d)))
        * 10.0 ** -np.arange(d)
    )
    frame = Whitening.fit(x)
    np.testing.assert_allclose(np.cov(frame.forward(x).T), np.eye(d), atol=1e-5)
    np.testing.assert_allclose(frame.inverse(frame.forward(x)), x, atol=1e-10)
    moved = x + np.eye(d)[-1]
    np.testing.assert_allclose(frame.forward(moved)[:, :-1], frame.forward(x)[:, :-1], atol=1e-6)
