import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from star.errors import DamagedFileError
from star.store.packs import places, read_packed, write_pack

SHAPES = st.tuples(st.integers(0, 6), st.integers(1, 4))
CATALOGUES = arrays(st.sampled_from([np.float32, np.float64]), SHAPES)
OUTCOMES = st.none() | CATALOGUES | CATALOGUES.map(np.asfortranarray)


@given(st.dictionaries(st.integers(0, 2**63 - 1), OUTCOMES, min_size=1, max_size=6))
def test_catalogues_and_failures_come_back_bit_for_bit(tmp_path_factory, catalogues):
    path = tmp_path_factory.mktemp("packs") / "a.pack"
    write_pack(path, catalogues)
    read = {key: read_packed(place) for key, place in places(path)}

    def bits(found):
        return {k: c if c is None else (c.shape, c.dtype, c.tobytes()) for k, c in found.items()}

    assert bits(read) == bits(catalogues)


def test_a_changed_value_or_a_lost_end_shows(tmp_path):
    path = tmp_path / "a.pack"
    write_pack(path, {1: np.ones((3, 2)), 2: np.zeros((2, 2))})
    whole = path.read_bytes()
    for content in (
        whole[:-1],
        whole[:20],
        b"",
        whole[:-1] + b"\1",
        whole[:128] + b"\7" + whole[129:],
    ):
        path.write_bytes(content)
        with pytest.raises(DamagedFileError):
            [read_packed(place) for _, place in places(path)]
