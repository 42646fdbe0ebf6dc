import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from star.core.embeddings.columns import Columns
from star.core.embeddings.components import Components
from star.core.embeddings.compression import Compression
from star.core.embeddings.contrastive import LabelledObjects, learn
from star.core.embeddings.features import AdaptiveFeatures, most_features, outer, statistics
from star.core.embeddings.learnt import FittedFeatures
from star.core.embeddings.locator import Locator
from star.core.embeddings.lookup import Histogram, Lattice
from star.core.embeddings.nodes import Nodes
from star.core.embeddings.partition import Partition
from star.store.formats import decode, encode

SHAPE = (8, 5, 20)


def fitted(columns, steps=5, tabulated=False):
    """Features for normal objects whose last column has the mean θ."""
    rng = np.random.default_rng(0)
    theta, objects = rng.normal(0, 0.5, (200, 1)), rng.normal(size=(20_000, columns))
    objects[:, -1] += theta.repeat(100)
    scaling = Columns.fit(objects)
    x = scaling(objects)
    encoder, natural = learn(LabelledObjects(theta, np.full(200, 100), x), steps, rng)
    nodes, tree = Nodes.placed(outer(x), SHAPE), Partition.fit(x[::5], theta.repeat(20, 0))
    points = Histogram.points(nodes.binning, x) if tabulated else None
    eta = natural(*natural.locate(theta)).detach().numpy()
    locator = Locator.fit(theta, eta, encoder.phi(x[::20]))
    mixture = Components.fit(x[::10], tree, 2) if columns > 1 and not tabulated else None
    mixture = mixture and replace(mixture, kept=np.array(9))
    return AdaptiveFeatures(scaling, encoder, tree, nodes, locator, points, components=mixture)


@pytest.mark.parametrize(("columns", "tabulated"), [(1, False), (2, False), (2, True), (4, False)])
def test_a_sets_sums_are_those_of_its_objects_own_terms(columns, tabulated):
    features, objects = fitted(columns, 5, tabulated), stats.t(3).rvs((2500, columns), 0)
    learnt, rest = features.terms(objects)
    terms = np.hstack([learnt, rest.toarray()]).astype(float)
    pooled = pickle.loads(pickle.dumps(features))(objects)
    assert len(pooled) == len(features) <= most_features(columns, 1, SHAPE)
    np.testing.assert_allclose(pooled[: features.sums], terms.sum(0), rtol=1e-4, atol=2e-3)
    moments = features.moments(objects, np.zeros(learnt.shape[1], np.float32))
    np.testing.assert_allclose(moments[1:, 1:], terms.T @ terms, rtol=1e-3, atol=2e-3)
    assert not features(objects[:0])[: features.sums].any()
    stored = encode("embedding", FittedFeatures(features, 1.0, moments))
    assert np.array_equal(decode("embedding", stored, None, {}, None).features(objects), pooled)


@pytest.mark.parametrize("columns", [1, 2])
def test_looked_up_features_are_the_networks_own(columns):
    encoder = fitted(columns).encoder
    x = np.random.default_rng(1).normal(size=(500, columns)).astype("f4").clip(-3, 3)
    exact = encoder.phi(x)
    assert abs(Lattice(encoder).each(x) - exact).max() < 0.02 * exact.std()


def test_learning_finds_a_score_that_is_a_product_of_columns():
    """y ~ N(θ a b, 1), whose score at θ = 0 is y a b. Untrained features miss it."""
    rng = np.random.default_rng(0)
    theta, (x, fresh) = rng.normal(0, 0.5, (300, 1)), rng.normal(size=(2, 30_000, 8)).astype("f4")
    x[:, 2] += theta.repeat(100) * x[:, 0] * x[:, 1]

    def missed(steps):
        phi = learn(LabelledObjects(theta, np.full(300, 100), x), steps, rng)[0].phi(fresh)
        return np.linalg.lstsq(np.c_[phi, np.ones(len(phi))], fresh[:, :3].prod(1))[1][0] / len(phi)

    assert missed(250) < missed(1) / 3


def test_the_locator_finds_a_faint_line_and_says_whether_it_lies_in_the_tails():
    """60 of 1,000 objects are in the line, whose width is 0.1."""
    rng = np.random.default_rng(0)

    def catalogues(theta):
        x = rng.uniform(-2, 2, (len(theta), 1000))
        x[:, :60] = rng.normal(theta, 0.1, (len(theta), 60))
        return x.reshape(-1, 1).astype("f4")

    theta = rng.uniform(-1.5, 1.5, (400, 1))
    x = catalogues(theta)
    encoder, natural = learn(LabelledObjects(theta, np.full(400, 1000), x), 300, rng)
    points = np.linspace(-1.5, 1.5, 300)[:, None]
    eta = natural(*natural.locate(points)).detach().numpy()
    locator = Locator.fit(points[:150], eta, encoder.phi(rng.permutation(x)[:5000]))
    truths = np.r_[np.linspace(-1.3, -0.3, 10), np.linspace(0.3, 1.3, 10)][:, None]
    found = np.array([locator(encoder.phi(catalogues(t[None])).sum(0), 1000) for t in truths])
    assert np.median(abs(found[:10, 0] - truths[:10, 0])) < 0.1
    assert np.median(found[:10, -1]) < -2 and np.median(found[10:, -1]) > 2


@given(st.floats(-30, 30), st.floats(-1e6, 1e6))
def test_units_and_zero_points_do_not_matter(power, offset):
    objects = np.random.default_rng(0).normal(size=(500, 2))
    moved = (objects + offset) * 10.0**power
    np.testing.assert_allclose(Columns.fit(moved)(moved), Columns.fit(objects)(objects), atol=1e-4)


def test_a_column_over_many_decades_is_resolved_in_each():
    flux = 1e-26 * 10 ** np.random.default_rng(0).uniform(0, 6, (5000, 1))
    assert np.corrcoef(Columns.fit(flux)(flux)[:, 0], np.log(flux[:, 0]))[0, 1] > 0.999


def test_a_partition_finds_a_hard_edge():
    rng = np.random.default_rng(0)
    x = rng.random((20_000, 2)).astype("f4")
    inside = (x[:, 0] > 0.3141) & (x[:, 1] < 0.618)
    leaves = Partition.fit(x, (inside + rng.normal(size=len(x)))[:, None]).leaves(x)
    purity = np.bincount(leaves, inside) / np.bincount(leaves)
    assert np.mean((purity[leaves] > 0.5) != inside) < 0.002


@given(st.integers(2, 40), st.integers(1, 6))
def test_statistics_match_numpys(rows, columns):
    x = np.random.default_rng(rows).normal(size=(rows, columns)).astype("f4")
    own = np.column_stack([x.mean(0), np.log(x.std(0)), x.min(0), x.max(0)]).ravel()
    pairs = np.atleast_2d(np.corrcoef(x.T))[np.tril_indices(columns, -1)]
    found = statistics(x)
    np.testing.assert_allclose(found[: len(own)], own, atol=1e-4)
    np.testing.assert_allclose(np.tanh(found[len(own) :]), pairs, atol=1e-3)


def compressed(signal, sets):
    """Summaries of 200 sums with unit counting noise: left out in training, and for fresh sets."""
    rng, sizes = np.random.default_rng(0), np.full(sets, 100)
    u, directions = rng.normal(size=(2, sets, 1)), np.linalg.qr(rng.normal(size=(200, 2)))[0].T
    sums = 10 * (signal(u, rng) @ directions + rng.normal(size=(2, sets, 200)))
    compression, left_out = Compression.fit(sums[0], sizes, u[0], np.eye(200), 1.0)
    return (left_out, u[0, :, 0]), (compression(sums[1], sizes), u[1, :, 0])


def unexplained(summaries, target):
    return np.linalg.lstsq(np.c_[summaries, np.ones(len(target))], target)[1][0] / len(target)


def test_summaries_are_as_good_as_the_sums_and_no_better_in_training():
    training, fresh = compressed(lambda u, rng: u * [2, 0], 4000)
    assert unexplained(*fresh) == pytest.approx(1 / (1 + 2**2), rel=0.15)
    training, fresh = compressed(lambda u, rng: u * [0, 0], 400)
    assert unexplained(*training) / training[1].var() > 0.97  # In-sample it would be 0.6.


def test_summaries_keep_a_dependence_that_is_symmetric():
    _, (summaries, u) = compressed(lambda u, rng: u**2 * [2, 0], 4000)
    assert unexplained(summaries, u**2) < 0.3


@pytest.mark.parametrize("difference", [0.0, 8.0])
def test_a_contrast_shows_a_real_difference_and_invents_none(difference):
    rng, odd = np.random.default_rng(0), np.arange(1000, 1012)
    u, sizes = rng.normal(size=(1012, 1)), np.full(1012, 100)
    pooled = 10 * rng.normal(size=(1012, 150))
    pooled[:, 0] += 30 * u[:, 0]
    pooled[odd, 7] += 10 * difference
    fitted, _ = Compression.fit(pooled[:1000], sizes[:1000], u[:1000], np.eye(150), 1.0)
    summaries, place = fitted(pooled, sizes), fitted.projection.shape[1]
    extended, values = fitted.with_contrast(pooled, sizes, summaries, np.arange(1000), odd)
    assert values[odd, place].mean() == pytest.approx(0.85 * difference, abs=1.2)
    fresh = 10 * rng.normal(size=(1000, 150))
    new = extended(fresh, sizes[:1000])
    assert new[:, place].std() == pytest.approx(1, abs=0.15) and abs(new[:, place].mean()) < 0.2
    np.testing.assert_allclose(np.delete(new, place, 1), fitted(fresh, sizes[:1000]), atol=1e-9)
