"""Tables with no header, and NumPy's files. Columns are counted from 1."""

import json
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from star.errors import CatalogueError
from star.io.catalogue import read_catalogue

SAMPLE = Path(__file__).parents[2] / "fixtures" / "catalogues" / "no_header.txt"
VALUES = np.array([[0.125, 22.5], [-0.01, 19.25], [0.5, 24.5]])
PLAIN = "0.125 22.5\n-0.01 19.25\n0.5 24.5\n"


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("numbered") / "catalogue"


@pytest.fixture(scope="module")
def read(path):
    def read(content, z=1, m=2, **options):
        if isinstance(content, str):
            path.write_text(content, encoding="utf-8")
        else:
            with path.open("wb") as file:
                np.savez(file, **content) if isinstance(content, dict) else np.save(file, content)
        return read_catalogue(path, {"z_hat": z, "m_hat": m}, **options)

    return read


def test_the_error_gives_settings_that_work(star):
    code, output = star("inspect", f"data={SAMPLE}")
    assert code != 0
    assert "no header" in output
    settings = output.partition("counted from 1, as in ")[2].split()
    code, output = star("inspect", f"data={SAMPLE}", *settings)
    assert "z_hat is column 1, which starts 0.1, 0.2, 0.3; m_hat is column 2" in output
    described = json.loads(output[output.index("{") :])
    assert (code, described["rows"], described["columns"]["m_hat"]["max"]) == (0, 9, 24)


@pytest.mark.parametrize(
    ("content", "z", "m"),
    [
        (PLAIN, "1", "2"),
        (PLAIN.replace(" ", ", "), 1, 2),
        (PLAIN.replace(".", ","), 1, 2),
        (PLAIN.replace(".", ",").replace(" ", ";"), 1, 2),
        ("# my data\n" + PLAIN, 1, 2),
        ("# made by my own code\n# 2 1\n" + PLAIN, 1, 2),
        ("My own little survey\n" + PLAIN, 1, 2),
        ("m z\n" + PLAIN, 1, 2),
        ("z m\n" + PLAIN, 1, None),
        ("z,0.125,22.5\nm,-0.01,19.25\ng,0.5,24.5\n", 2, 3),
        ("SN a\t0.125\t22.5\n\t-0.01\t19.25\nSN c\t0.5\t24.5\n", 2, 3),
        ("3600,4500\n" + PLAIN.replace(" ", ","), 3600, 4500),
        (pd.DataFrame(VALUES).to_csv(), 0, 1),
        (VALUES, 1, 2),
        (np.asfortranarray(VALUES[:, ::-1].astype(">f8")), 2, 1),
        ({"table": VALUES, "seed": 3, "grid": np.ones(5)}, 1, 2),
        ({"arr_0": VALUES[:, 0], "arr_1": VALUES[:, 1]}, 1, 2),
        ({"z": VALUES[:, 0], "m": VALUES[:, 1], "name": np.array([*"abc"], object)}, None, None),
    ],
)
def test_every_form_gives_the_same_numbers(read, content, z, m):
    assert np.array_equal(read(content, z, m).values, VALUES)


@pytest.mark.filterwarnings("ignore:Stored array in format 3.0")
def test_records_with_names_in_unicode(read):
    assert np.array_equal(read(np.rec.fromarrays(VALUES.T, names="ζ,μ"), "ζ", "μ").values, VALUES)


@pytest.mark.parametrize("content", ["1 2\n3 4\n", "2 1\n2 1\n", "1 19.5\n2 20\n", "1 2\n1 2\n"])
def test_a_first_row_that_holds_the_chosen_numbers_is_a_row(read, content):
    assert np.array_equal(read(content).values, np.loadtxt(content.splitlines()))


@pytest.mark.parametrize("first", ["a,NA,NA", "a,,", "a,,,x"])
def test_a_first_row_with_no_number_is_not_lost(read, first):
    with pytest.raises(CatalogueError, match=r"missing .* row 1 \(line 1\)"):
        read(f"{first}\nb,0.5,22{',y' * (first.count(',') - 2)}\n", 2, 3)


def test_counting_from_zero_shows(read):
    (note,) = read("7 0.5 22\n8 0.6 23\n", 1, 2).notes
    assert "of 3 columns, counted from 1: z_hat is column 1, which starts 7, 8" in note
    notes = read(pd.DataFrame(np.ones((2, 3))).to_csv(index=False), 1, 2).notes
    assert "line 1 holds only numbers" in notes[0]
    assert "z_hat is column 2 (named 1)" in notes[1]


@pytest.mark.parametrize(
    ("content", "z", "m", "message"),
    [
        (PLAIN, 0, 1, "no column 0 .* counted from 1"),
        ("1 0\n3 4\n", 0, 1, "no column 0 .* counted from 1"),
        (PLAIN, -1, 2, "no column -1 .* counted from 1"),
        (PLAIN, 2, 3, "no column 3 .* the last is 2"),
        (PLAIN, 1, 1, "would both be 1"),
        (PLAIN, 1, None, "no header"),
        ("# made by my own code\n" + PLAIN, None, None, "no header"),
        ("# my data\n" + PLAIN, None, None, "a number, counted from 1"),
        (PLAIN + "0.7\n", 1, 2, r"line 4 has 1 field, but the first row \(line 1\) has 2"),
        ("0,1\n0.5,22.5\n", 1, 2, "no column 2 .* its columns are 0, 1"),
        ("0,1,2\n3,4,5\n", 1, 2, "could be a header or a row"),
        (VALUES, None, None, "no header .* columns.z_hat=1 columns.m_hat=2"),
        (np.ones((2, 50)), 1, 2, "transposed"),
        (np.ones((2, 2, 2)), 1, 2, r"shape \(2, 2, 2\)"),
        (np.ones((0, 2)), 1, 2, "no rows"),
        (VALUES.astype(complex), 1, 2, "one real number a row"),
        ({"z": np.ones(3), "m": np.ones(4)}, None, None, "length 3: z; arrays of length 4: m"),
    ],
)
def test_what_is_in_doubt_is_refused(read, content, z, m, message):
    with pytest.raises(CatalogueError, match=message):
        read(content, z, m, drop_missing=True)


def test_a_lone_column_needs_no_number(path):
    np.savetxt(path, [0.5, 0.25])
    assert read_catalogue(path, {"d": None}).values.tolist() == [[0.5], [0.25]]


def test_nothing_is_unpickled(read, tmp_path):
    class Marker:
        def __reduce__(self):
            return Path.touch, (tmp_path / "unpickled",)

    objects = np.full((2, 2), Marker())
    for content in (objects, {"a": objects}, {"z": objects[0], "m": objects[1]}):
        with pytest.raises(CatalogueError, match="pickled Python objects"):
            read(content)
    assert list(tmp_path.iterdir()) == []


def test_sizes_are_checked_before_anything_is_unpacked(path):
    with path.open("wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 1000)}
        np.lib.format.write_array_header_1_0(file, header)
    with pytest.raises(CatalogueError, match="limit of 1 GiB"):
        read_catalogue(path, {"d": 1})
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("d.npy", bytes(2**26 + 1))
    with pytest.raises(CatalogueError, match="expands past the limit"):
        read_catalogue(path, {"d": None})


@given(
    values=arrays(
        float, st.tuples(st.integers(1, 9), st.integers(2, 4)), elements=st.floats(-5, 25)
    ),
    delimiter=st.sampled_from([" ", ",", "\t", ";", ", ", "|"]),
    form=st.sampled_from(["%.18e", "%10.4f", "%+.3f"]),
    header=st.sampled_from(["", "from a simulation", "seed 1"]),
)
def test_savetxt_reads_as_loadtxt_does(path, values, delimiter, form, header):
    np.savetxt(path, values, form, delimiter, header=header)
    expected = np.loadtxt(path, delimiter=delimiter.strip() or None, ndmin=2)
    columns = {"a": values.shape[1], "b": 1}
    assert np.array_equal(read_catalogue(path, columns).values, expected[:, [-1, 0]])
