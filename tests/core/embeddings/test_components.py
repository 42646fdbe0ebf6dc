import numpy as np
import pytest
from scipy import special, stats

from star.core.embeddings.components import Components
from star.core.embeddings.partition import Partition

WIDTH = 0.02


def stream(offsets, rng):
    """A tenth of the objects lie on a thin, slanted line, which each one's offset moves."""
    x, member = rng.normal(size=(len(offsets), 3)), rng.random(len(offsets)) < 0.1
    x[member, 1] = rng.normal(0.7 * x[member, 0] + offsets[member], WIDTH)
    x[member, 2] = rng.normal(1, 0.1, member.sum())
    return x.astype("f4")


@pytest.fixture(scope="module")
def fitted():
    rng = np.random.default_rng(0)
    u = rng.normal(size=(60_000, 1))
    x = stream(WIDTH * u[:, 0], rng)
    return Components.fit(stream(np.zeros(20_000), rng), Partition.fit(x[::3], u[::3]), 40), x, u


def test_the_kept_components_hold_the_scores_of_a_thin_streams_place_and_width(fitted):
    mixture, x, u = fitted
    kept, fresh = mixture.informative(x, u), stream(np.zeros(20_000), np.random.default_rng(1))
    across = (fresh[:, 1] - 0.7 * fresh[:, 0]) / WIDTH
    line = 0.1 * stats.norm.pdf(across) / WIDTH * stats.norm.pdf(fresh[:, 2], 1, 0.1)
    share = line / (line + 0.9 * stats.norm.pdf(fresh[:, 1:]).prod(1))
    scores, terms = np.c_[share * across, share * (across**2 - 1)], kept.terms(fresh).toarray()
    missed = scores - terms @ np.linalg.lstsq(terms, scores)[0]
    assert (missed.var(0) < 0.1 * scores.var(0)).all()
    np.testing.assert_allclose(kept.total(fresh), terms.sum(0, dtype=float), atol=1e-3)
    assert not kept.total(fresh[:0]).any()


def test_none_is_kept_that_says_nothing(fitted):
    mixture, x, u = fitted
    assert mixture.informative(x, u[::-1]) is None


def test_shares_are_those_of_scipys_densities(fitted):
    mixture, x, _ = fitted
    x = np.vstack([x[:300], [[1e6, -1e6, 0]]]).astype("f4")
    values = x[:, mixture.columns].clip(-10, 10)
    normals = [
        stats.multivariate_normal(centre, np.linalg.inv(root.T @ root))
        for centre, root in zip(mixture.centres, mixture.roots.astype(float), strict=True)
    ]
    logs = np.array([each.logpdf(values) - each.logpdf(each.mean) for each in normals]).T
    shares = special.softmax(logs + mixture.peaks, 1)[:, :-1]
    found = mixture.terms(x).toarray()[:, ::10]
    np.testing.assert_allclose(found, np.maximum(shares - 0.01, 0), atol=1e-4)
