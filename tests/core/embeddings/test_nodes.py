import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from star.core.embeddings.nodes import Nodes
from star.core.embeddings.on_nodes import FittedNodes
from star.core.whitening import Whitening
from star.store.formats import decode, encode


def awkward(n, columns, rng):
    """Correlated columns, with a heavy-tailed, a discrete and a constant one among them."""
    first = 6e4 + rng.lognormal(size=n)
    others = [np.log(first - 6e4) + rng.normal(size=n), rng.integers(2, size=n), np.ones(n)]
    return np.column_stack([first, *others, rng.standard_cauchy(n)])[:, :columns]


@given(st.integers(1, 5), st.integers(0, 300), st.integers(0, 2**32))
def test_pooled_features_are_the_sum_of_each_objects_shares(columns, size, seed):
    rng = np.random.default_rng(seed)
    nodes, objects = Nodes.fit(awkward(1000, columns, rng), (8, 5, 20)), awkward(size, columns, rng)
    pooled = nodes(objects)
    assert pooled.min() >= 0
    assert pooled.sum() == pytest.approx(size, rel=1e-4)
    np.testing.assert_allclose(pooled, nodes.shares(objects).sum(0), atol=1e-3)
    np.testing.assert_array_equal(pooled, nodes(rng.permutation(objects)))
    stored = encode("embedding", FittedNodes(nodes, size, Whitening(np.zeros(1), np.eye(1)), True))
    np.testing.assert_array_equal(
        pooled, decode("embedding", stored, None, {}, None).features(objects)
    )


@given(st.integers(1, 5), st.integers(0, 300), st.integers(0, 2**32))
def test_compiled_moments_are_the_products_of_the_shares(columns, size, seed):
    rng = np.random.default_rng(seed)
    nodes, objects = Nodes.fit(awkward(1000, columns, rng), (8, 5, 20)), awkward(size, columns, rng)
    shares = nodes.shares(objects).toarray().astype(float)
    np.testing.assert_allclose(nodes.moments(objects), shares.T @ shares, rtol=1e-5, atol=1e-9)
    assert (shares > 0).sum(1).max(initial=0) <= nodes.nodes_per_object


def test_the_covariance_is_that_of_the_shares():
    objects = awkward(3000, 3, np.random.default_rng(0))
    nodes = Nodes.fit(objects, (8, 5, 20))
    expected = np.cov(nodes.shares(objects).toarray().T, bias=True)
    np.testing.assert_allclose(nodes.covariance, expected, atol=1e-7)


def test_objects_far_outside_the_fitted_range_still_count():
    nodes = Nodes.fit(awkward(1000, 2, np.random.default_rng(0)), (8, 5, 20))
    assert nodes(np.array([[1e300, -1e300], [-1e300, 1e300]])).sum() == pytest.approx(2)
