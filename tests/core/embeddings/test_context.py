"""Neighbours and objects, against brute force."""

from dataclasses import replace

import numpy as np
import pytest
from astropy.coordinates import angular_separation
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from star.core.archive import Archive
from star.core.embeddings.context import Context, cartesian
from star.core.embeddings.neighbours import Neighbours, Rows, _kriging, _nearest
from star.core.proposals.proposal import Proposal
from star.core.requests import Requests
from star.core.simulations import Simulations
from star.problem.plugins import FunctionSimulator
from star.problem.priors.prior import Prior
from star.problem.structure import Structure


@given(st.integers(1, 60), st.integers(1, 3), st.booleans(), st.integers(0, 99))
def test_the_nearest_rows_are_those_of_a_full_search(n, width, grouped, seed):
    rng = np.random.default_rng(seed)
    points, owners = rng.random((n, width)), rng.integers(4, size=n) * grouped
    apart = np.where(
        (owners[:, None] == owners) & ~np.eye(n, dtype=bool), cdist(points, points), np.inf
    )
    if width == 1:
        apart[points < points.T] = np.inf
    expected = np.sort(np.pad(apart, ((0, 0), (0, 5)), constant_values=np.inf))[:, :5]
    found, index = _nearest(points, owners if grouped else None, 5)
    np.testing.assert_allclose(found, expected)
    np.testing.assert_allclose(np.take_along_axis(apart, index, 1), expected)


@pytest.mark.parametrize("k", [7, 12])
def test_kriging_gives_rows_of_the_inverse_covariance(k):
    points = np.random.default_rng(0).random((8, 2))
    index, kinds = _nearest(points, None, k)[1], np.array([[0.3, 0.1], [0.3, 1], [2, 0.03]])
    marks = np.random.default_rng(1).normal(size=8)
    found = _kriging(points, index, kinds) @ np.column_stack([marks[index], marks])[..., None]
    for (length, noise), column in zip(kinds, found[..., 0].T, strict=True):
        covariance = np.exp(-cdist(points, points) / length) + noise * np.eye(8)
        np.testing.assert_allclose(column, np.linalg.solve(covariance, marks))


def test_a_sphere_has_no_edge_and_no_pole():
    rng = np.random.default_rng(0)
    sky = np.column_stack([rng.uniform(0, 360, 300), rng.uniform(60, 90, 300)])
    points = cartesian(Structure(sphere=(0, 1), radians=(np.pi / 180,) * 2), sky).values
    ra, dec = np.radians(sky).T
    angles = np.sort(angular_separation(ra[:, None], dec[:, None], ra, dec))[:, 1:4]
    np.testing.assert_allclose(_nearest(points, None, 3)[0], 2 * np.sin(angles / 2))


def clusters(rng):
    """Thirty times tighter in the second column."""
    return rng.random((200, 2)).repeat(4, 0) + rng.normal(0, [0.03, 0.001], (800, 2))


def field(rng):
    """Even places, whose mark changes thirty times faster along the second."""
    places = rng.random((800, 2))
    return np.column_stack([places, np.sin(places @ [2, 60] + rng.uniform(0, 7))])


@pytest.mark.parametrize("make", [clusters, field])
def test_the_metric_follows_the_structure_whatever_the_units(make):
    rng = np.random.default_rng(0)
    sets = [Rows(make(rng)) for _ in range(8)]
    sets = [Rows(each.values * [1, 1e6, 1][: each.values.shape[1]]) for each in sets]
    scale = Neighbours.fit(sets, [[0], [1]], range(2, sets[0].values.shape[1])).scale
    assert 7 < scale[0] / (scale[1] / 1e6) < 100


def test_structure_far_beyond_the_nearest_rows_is_seen():
    rng = np.random.default_rng(0)
    places = rng.random((5000, 2))
    wave = 0.2 * np.sin(5 * places[:, 0])
    rows = Rows(np.column_stack([places, rng.normal(wave, 1)]))
    seen = Neighbours.fit([rows], [[0], [1]], [2])(rows) + rows.values[:, 2:]
    assert np.corrcoef(seen.T, wave)[-1, :-1].max() > 0.85  # Sixteen rows would give 0.5.


def light_curves(theta, rng):
    owner = np.arange(30).repeat(1 + rng.poisson(3, 30))
    sky, time = rng.uniform(0, 40, (30, 2))[owner], rng.integers(20, size=len(owner))
    return np.column_stack([time, owner, sky, rng.normal(theta["a"], 1, len(owner))])


SKY = {"sphere": (2, 3), "radians": (np.pi / 180,) * 2}


@pytest.mark.parametrize(
    ("structure", "steps"),
    [
        (Structure(1), (False, True, False)),
        (Structure(1, (0,)), (True, True, False)),
        (Structure(1, (0,), **SKY), (True, True, True)),
        (Structure(None, (0,), **SKY), (False, False, True)),
    ],
)
def test_a_context_ignores_labels_and_order_and_takes_any_size(structure, steps):
    prior, rng = Prior({"a": {"uniform": [0, 1]}}), np.random.default_rng(0)
    simulator = FunctionSimulator(light_curves, prior, list("tiadx"), {})
    requests = Requests.none(simulator).alike(prior.sample(200, rng), rng)
    context = Context.fit(structure, Simulations(Proposal(prior), requests, Archive(), 0), 3, rng)
    assert tuple(map(bool, (context.within, context.pooling, context.between))) == steps
    catalogue = light_curves({"a": 0.5}, rng)
    other = rng.permutation(catalogue)
    other[:, 1] = other[:, 1] if structure.label is None else 1e9 - 7 * other[:, 1]
    found = context(catalogue)
    assert len(found) == structure.count(catalogue)
    np.testing.assert_allclose(np.sort(context(other), 0), np.sort(found, 0), atol=1e-4)
    for size in (0, 1, 2):
        few = context(catalogue[:size])
        assert few.shape[1] == found.shape[1] and np.isfinite(few).all()
    alone = replace(context, between=None)
    if structure.label is not None:  # An object's row is its own affair.
        np.testing.assert_allclose(
            alone(catalogue[catalogue[:, 1] < 4]), alone(catalogue)[:4], atol=1e-4
        )
