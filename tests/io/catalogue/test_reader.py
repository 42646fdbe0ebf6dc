"""Choosing columns, missing values, notes, and released catalogues."""

import gzip
import json

import numpy as np
import pytest

from star.errors import CatalogueError
from star.io.catalogue import read_catalogue


@pytest.fixture
def read(tmp_path):
    def read(text, drop_missing=False, sentinels=(-9, -99, -999), **columns):
        (path := tmp_path / "catalogue").write_text(text)
        columns = columns or {"z_hat": None, "m_hat": None}
        return read_catalogue(path, columns, drop_missing, sentinels)

    return read


def test_describe(read):
    catalogue = read("mag,redshift\n20,0.25\n24,0.5\n25,1.5\n")
    assert catalogue.notes == ()
    assert json.loads(json.dumps(catalogue.describe())) == {
        "rows": 3,
        "columns": {
            "z_hat": {"source": "redshift", "min": 0.25, "mean": 0.75, "max": 1.5},
            "m_hat": {"source": "mag", "min": 20, "mean": 23, "max": 25},
        },
    }


@pytest.mark.parametrize(
    ("header", "columns", "sources"),
    [
        ("z,z_hat,zHD", {"z_hat": None}, ["z_hat"]),
        ("z,z_hat,zHD", {"z_hat": "zhd"}, ["zHD"]),
        ("mb,MB,x", {"m_hat": "MB"}, ["MB"]),
        ("Z Hat,M_B [mag],x", {"z_hat": None, "m_hat": None}, ["Z Hat", "M_B [mag]"]),
        ("is_spec,Colour,X1", {"x1": None, "c": None, "spec": None}, ["X1", "Colour", "is_spec"]),
        ("MU,MUERR,MUERR_SYS", {"m_hat": "MU", "m_err": None}, ["MU", "MUERR"]),
        ("x,x,Mass", {"mass": None}, ["Mass"]),
    ],
)
def test_columns_are_found(read, header, columns, sources):
    catalogue = read(f"{header}\n0,1,2\n", **columns)
    assert list(catalogue.sources.values()) == sources
    assert catalogue.values.tolist() == [[header.split(",").index(name) for name in sources]]


@pytest.mark.parametrize(
    ("header", "columns", "message"),
    [
        ("zHEL,zCMB,zHD", {"z_hat": None}, "any of zHEL, zCMB, zHD: .* columns.z_hat=zHD"),
        ("mB,MU,x", {"m_hat": None}, "any of mB, MU"),
        ("mb,MB,x", {"m_hat": "Mb"}, "any of mb, MB"),
        ("z,z,x", {"z_hat": "z"}, "more than one column named z"),
        ("z,MU,x", {"m_hat": None}, "distance moduli: .* columns.m_hat=MU"),
        ("mB,MUERR,x", {"m_hat": None, "m_err": None}, "MUERR may not be the error of mB"),
        ("z,y,x", {"z_hat": None, "m_hat": None}, "columns.m_hat=NAME; its columns are z, y, x"),
        ("z,y,x", {"z_hat": "zHD"}, r"no column zHD \(columns.z_hat\)"),
        ("z,y,x", {"z_hat": None, "m_hat": "z"}, "would both be z"),
    ],
)
def test_columns_are_never_guessed(read, header, columns, message):
    with pytest.raises(CatalogueError, match=message):
        read(f"{header}\n0,1,2\n", **columns)


@pytest.mark.parametrize(
    "cell", ["", "NaN", "-inf", "1e999", "n/a", "--", "-9", "−99.0", "-9.99D2"]
)
def test_a_missing_value_stops_the_reading_unless_rows_may_be_dropped(read, cell):
    text = f"# top\nz,mB,unused\n0.1,22,{cell}\n\n0.2,{cell},1\n0.3,23,1\n"
    with pytest.raises(
        CatalogueError, match=r"mB \(for m_hat\).*row 2 \(line 5\).*drop_missing=true"
    ):
        read(text)
    catalogue = read(text, drop_missing=True)
    assert catalogue.values.tolist() == [[0.1, 22], [0.3, 23]]
    assert ["dropped 1 of 3 rows" in note for note in catalogue.notes] == [True]


def test_dropping_every_row_is_an_error(read):
    with pytest.raises(
        CatalogueError, match=r"rows 1, 2, 3, 4, 5 .* and 3 more; no row is complete"
    ):
        read("z,m\n" + "0.1,-99\n" * 8, drop_missing=True)


def test_a_sentinel_may_be_a_real_value(read):
    text = "d\n-12\n-9\n-9.001\n"
    with pytest.raises(CatalogueError, match=r"sentinels=\[\]"):
        read(text, d=None)
    assert read(text, sentinels=(), d=None).values.ravel().tolist() == [-12, -9, -9.001]
    assert "may be a real one" in read(text, drop_missing=True, d=None).notes[1]


def test_an_unlisted_sentinel_is_noted(read):
    text = "z,m\n0.1,20\n0.2,99\n0.3,23\n"
    assert "is 99 in 1 of its rows" in read(text).notes[0]
    assert len(read(text, drop_missing=True, sentinels=[99]).values) == 2
    assert read("d\n20\n80\n99\n", d=None).notes == ()


def test_distance_moduli_are_noted_by_their_values(read):
    assert "distance moduli" in read("z,m\n0.1,38.3\n0.5,42.2\n").notes[0]


@pytest.mark.parametrize(
    ("name", "z", "m", "rows", "note"),
    [
        ("pantheon_lcparam_full_long.txt", "zcmb", "mb", 1048, "19 names over 18 fields"),
        ("pantheon_Ancillary_G10.FITRES", "zHD", "mB", 1048, "not standardised"),
        ("Pantheon+SH0ES.dat", "zHD", "m_b_corr", 1701, "1543 distinct"),
        ("pantheonplus_SIM_0001.FITRES.gz", "zHD", "mB", 3235, "not standardised"),
        ("DES-Dovekie_HD.csv", "zHD", "MU", 1820, "distance moduli"),
    ],
)
def test_released_catalogues(shared, name, z, m, rows, note):
    path = shared / "data" / name
    catalogue = read_catalogue(path, {"z_hat": z, "m_hat": m})
    assert len(catalogue.values) == rows
    assert note in " ".join(catalogue.notes)

    with (gzip.open if name.endswith(".gz") else open)(path, "rt") as file:
        lines = [line.split() for line in file]
    header = next(line for line in lines if line[:1] in (["VARNAMES:"], ["CID"], ["#name"]))
    body = [line for line in lines if line[:1] == ["SN:"]] or lines[1:]
    expected = [[float(line[header.index(column)]) for column in (z, m)] for line in body]
    assert np.array_equal(catalogue.values, expected)

    with pytest.raises(CatalogueError, match=f"z_hat could be any of .*columns.z_hat={z}"):
        read_catalogue(path, {"z_hat": None})
