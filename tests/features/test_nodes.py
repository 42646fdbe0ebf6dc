import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from star.core.embeddings.summaries import Summariser

from star.core.embeddings.nodes import Nodes
from star.core.whitening import Whitening


def awkward(n, columns, rng):
    """Correlated columns, with a heavy-tailed, a discrete and a constant one among them."""
    first = 6e4 + rng.lognormal(size=n)
    others = [np.log(first - 6e4) + rng.normal(size=n), rng.integers(2, size=n), np.ones(n)]
    return np.column_stack([first, *others, rng.standard_cauchy(n)])[:, :columns]


@given(st.integers(1, 5), st.integers(0, 300), st.integers(0, 2**32))
def test_weights_are_the_sum_of_each_objects_shares(columns, size, seed):
    rng = np.random.default_rng(seed)
    nodes, objects = Nodes.fit(awkward(1000, columns, rng), (8, 5, 20)), awkward(size, columns, rng)
    weights = nodes.weights(objects)
    assert weights.min() >= 0
    assert weights.sum() == pytest.approx(size, rel=1e-4)
    np.testing.assert_allclose(weights, nodes.shares(objects).sum(0), atol=1e-3)
    np.testing.assert_array_equal(weights, nodes.weights(rng.permutation(objects)))
    np.testing.assert_array_equal(weights, Nodes.from_arrays(nodes.to_arrays()).weights(objects))


@given(st.integers(1, 5), st.integers(0, 300), st.integers(0, 2**32))
def test_compiled_moments_are_the_products_of_the_shares(columns, size, seed):
    rng = np.random.default_rng(seed)
    nodes, objects = Nodes.fit(awkward(1000, columns, rng), (8, 5, 20)), awkward(size, columns, rng)
    shares = nodes.shares(objects).toarray().astype(float)
    np.testing.assert_allclose(nodes.moments(objects), shares.T @ shares, rtol=1e-5, atol=1e-9)
    assert (shares > 0).sum(1).max(initial=0) <= nodes.nodes_per_object


def test_scatter_is_the_covariance_of_the_shares():
    objects = awkward(3000, 3, np.random.default_rng(0))
    nodes = Nodes.fit(objects, (8, 5, 20))
    expected = np.cov(nodes.shares(objects).toarray().T, bias=True)
    np.testing.assert_allclose(nodes.scatter, expected, atol=1e-7)


def test_objects_far_outside_the_fitted_range_still_count():
    nodes = Nodes.fit(awkward(1000, 2, np.random.default_rng(0)), (8, 5, 20))
    assert nodes.weights(np.array([[1e300, -1e300], [-1e300, 1e300]])).sum() == pytest.approx(2)


def test_left_out_summaries_match_a_fit_without_that_set():
    rng = np.random.default_rng(0)
    u = rng.normal(size=(300, 2))
    weights = rng.poisson(50 * np.exp(0.02 * u @ rng.normal(size=(2, 80)))).astype(np.float32)
    sizes, scatter = weights.sum(1), np.eye(80) / 80
    summariser, left_out = Summariser.fit(weights, sizes, u, scatter, 0.01)
    refits = []
    for i in range(20):
        rest = np.arange(300) != i
        other, _ = Summariser.fit(weights[rest], sizes[rest], u[rest], scatter, 0.01)
        refits.append(other(weights[[i]], sizes[[i]])[0])
    assert abs(left_out[:20] - refits).max() < 0.06
    assert abs(summariser(weights[:20], sizes[:20]) - refits).max() > 0.5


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
