import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from star.core.embeddings import encoder_sums
from star.core.embeddings.encoder import CODE, KNOTS, Encoder
from star.core.embeddings.encoder_sums import EncoderSums


def encoder_and_objects(columns, count):
    """The objects have ties, and reach far beyond those that placed the knots."""
    rng = np.random.default_rng(count)
    x = rng.standard_t(2, (500 + count, columns)).astype("f4")
    x[:, 0] = x[:, 0].round()
    with torch.random.fork_rng([]):
        torch.manual_seed(count)
        encoder = Encoder(columns)
        encoder.adapt(x[:500], rng.normal(size=(500, 1)))
        encoder.freeze(torch.randn(columns, KNOTS + 1, CODE))
    return encoder, x[500:]


@settings(max_examples=25, deadline=None)
@given(st.integers(1, 12), st.integers(1, 700))
def test_the_compiled_loop_gives_pytorchs_sums(columns, count):
    encoder, x = encoder_and_objects(columns, count)
    each = encoder.each(x).astype(float)
    assert (abs(EncoderSums(encoder).total(x) - each.sum(0)) < 2e-4 * abs(each).sum(0) + 1e-3).all()


def test_batches_on_a_device_give_the_same_sums_and_a_full_one_is_given_up(monkeypatch):
    encoder, x = encoder_and_objects(4, 12_000)
    wanted = pytest.approx(EncoderSums(encoder).total(x), rel=1e-4, abs=0.02)
    with monkeypatch.context() as patch:
        patch.setattr(encoder_sums, "_BATCH", 5000)
        patch.setattr(encoder_sums, "_accumulate", None)
        assert EncoderSums(encoder, "cpu").total(x) == wanted

    def full(*arguments):
        raise torch.OutOfMemoryError

    monkeypatch.setattr(encoder_sums, "_in_batches", full)
    assert EncoderSums(encoder, "cpu").total(x) == wanted
