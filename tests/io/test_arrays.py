import netCDF4
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from star.errors import DamagedFileError, StoreError
from star.io.arrays import Stored, read_arrays, write_arrays
from star.io.atomic import atomic

DTYPES = st.sampled_from(["f4", "f8", "i8", "u1"])


@given(arrays(DTYPES, array_shapes(min_dims=0, min_side=0)), st.text())
def test_arrays_and_facts_come_back_unchanged(tmp_path_factory, array, text):
    path = tmp_path_factory.mktemp("store") / "a.nc"
    write_arrays(path, Stored({"some.name": array}, {"text": text}))
    stored = read_arrays(path)
    np.testing.assert_array_equal(stored.section("some")["name"], array, strict=True)
    assert stored.facts == {"text": text}


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"",
        lambda data: data[: len(data) // 2],
        lambda data: data[:200_000] + bytes([data[200_000] ^ 1]) + data[200_001:],
    ],
)
def test_damage_is_noticed(tmp_path, damage):
    path = tmp_path / "a.nc"
    write_arrays(path, Stored({"x": np.random.default_rng(0).random((500, 100))}, {}))
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(DamagedFileError, match=r"a\.nc is damaged"):
        read_arrays(path)


def test_a_newer_format_is_refused_and_not_taken_for_damage(tmp_path):
    write_arrays(tmp_path / "a.nc", Stored({}, {}))
    with netCDF4.Dataset(tmp_path / "a.nc", "a") as file:
        file.format_version = 99
    with pytest.raises(StoreError, match="upgrade") as caught:
        read_arrays(tmp_path / "a.nc")
    assert not isinstance(caught.value, DamagedFileError)


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    path = tmp_path / "a.txt"
    path.write_text("old")
    with pytest.raises(StoreError, match="No space left"), atomic(path) as temporary:
        temporary.write_text("new")
        raise OSError(28, "No space left on device")
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("a.txt", "old")]
