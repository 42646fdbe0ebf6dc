"""Files written by each format's own library, the size limits, and our own writer."""

import gzip
import subprocess
import sys

import netCDF4
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from astropy.io import fits
from astropy.io.votable import from_table
from astropy.table import MaskedColumn, Table
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from star.errors import CatalogueError, StoreError
from star.io.catalogue import read_catalogue, table, write_catalogue

COLUMNS = {"z_hat": None, "m_hat": None, "spec": None}
VALUES = [[0.125, 22.5, 1], [-0.25, 19.25, 0], [0.5, 24, 1]]


def example(masked=None):
    data = {
        "name": ["a 1", "b", "a 1"],
        "z": np.float32([0.125, -0.25, 0.5]),
        "mag": [22.5, 19.25, 24],
        "spec": np.int16([1, 0, 1]),
    }
    if masked:
        data[masked] = MaskedColumn(data[masked], mask=[False, True, False])
    return Table(data, units={"mag": "mag"})


def netcdf(data, path, form):
    with netCDF4.Dataset(path, "w", format=form) as root:
        group = root.createGroup("survey") if form == "NETCDF4" else root
        group.createDimension("object", 3)
        group.createDimension("letter", 3)
        if form == "NETCDF4":
            group.createVariable("name", str, "object")[:] = np.array(data["name"], object)
        else:
            letters = np.array(data["name"], "S3").view("S1").reshape(3, 3)
            group.createVariable("name", "S1", ("object", "letter"))[:] = letters
        for name in data.colnames[1:]:
            group.createVariable(name, data[name].dtype, "object")[:] = data[name].data


def fits_ascii(data, path):
    columns = [fits.Column("name", "A3", array=data["name"])]
    for name in data.colnames[1:]:
        values = np.ma.filled(data[name].data, 777)
        columns.append(fits.Column(name, "F8.3", array=np.float64(values), null="777.000"))
    fits.TableHDU.from_columns(columns).writeto(path)


def votable(data, path, form):
    document = from_table(data)
    if form == "binary":  # It has no masks: a whole number is null by a declared value.
        document.get_first_table().get_field_by_id("spec").values.null = 77
    document.to_xml(str(path), tabledata_format=form)


def mrt(data, path):
    data["z"] = data["z"].astype(float)  # astropy cannot write float32 in this form.
    data.write(path, format="ascii.mrt")


def numpy_file(data, path, zipped):
    columns = {name: data[name].data for name in data.colnames}
    for name, column in columns.items():
        if np.ma.is_masked(column):
            columns[name] = column.astype(float).filled(np.nan)
    with path.open("wb") as file:
        if zipped:
            np.savez_compressed(file, **columns, seed=1, grid=np.ones(7))
        else:
            np.save(file, Table(columns).as_array())


WRITERS = {
    "votable": lambda data, path: votable(data, path, "tabledata"),
    "votable, binary": lambda data, path: votable(data, path, "binary"),
    "votable, binary2": lambda data, path: votable(data, path, "binary2"),
    "mrt": mrt,
    "ipac": lambda data, path: data.write(path, format="ascii.ipac"),
    "rdb": lambda data, path: data.write(path, format="ascii.rdb"),
    "npy": lambda data, path: numpy_file(data, path, zipped=False),
    "npz": lambda data, path: numpy_file(data, path, zipped=True),
    "ecsv": lambda data, path: data.write(path, format="ascii.ecsv"),
    "ecsv, commas": lambda data, path: data.write(path, format="ascii.ecsv", delimiter=","),
    "ecsv, masks apart": lambda data, path: data.write(
        path, format="ascii.ecsv", serialize_method="data_mask"
    ),
    "fits": lambda data, path: data.write(path, format="fits"),
    "fits, masks apart": lambda data, path: data.write(
        path, format="fits", serialize_method="data_mask"
    ),
    "fits, ascii": fits_ascii,
    "netcdf4": lambda data, path: netcdf(data, path, "NETCDF4"),
    "netcdf3": lambda data, path: netcdf(data, path, "NETCDF3_CLASSIC"),
    "parquet": lambda data, path: data.to_pandas().to_parquet(path),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "catalogue.txt"  # The name must not matter.


@pytest.mark.parametrize("form", WRITERS)
def test_formats_plain_and_gzipped(path, form):
    WRITERS[form](example(), path)
    for content in (path.read_bytes(), gzip.compress(path.read_bytes())):
        path.write_bytes(content)
        catalogue = read_catalogue(path, COLUMNS)
        assert catalogue.values.tolist() == VALUES
        assert catalogue.values.dtype == np.float64
        assert catalogue.sources == {"z_hat": "z", "m_hat": "mag", "spec": "spec"}
        assert ["2 distinct values of name (a 1)" in note for note in catalogue.notes] == [True]


@pytest.mark.parametrize("masked", ["mag", "spec"])
@pytest.mark.parametrize("form", WRITERS)
def test_nulls_are_missing(path, form, masked):
    WRITERS[form](example(masked), path)
    with pytest.raises(CatalogueError, match=rf"column {masked} .*missing.* row 2"):
        read_catalogue(path, COLUMNS)
    assert read_catalogue(path, COLUMNS, drop_missing=True).values.tolist() == VALUES[::2]


@pytest.mark.parametrize("form", ["ecsv", "fits", "parquet", "votable", "votable, binary2", "npy"])
def test_a_boolean_is_a_flag_and_a_vector_is_refused(path, form):
    data = example()
    data["spec"] = data["spec"].astype(bool)
    data["vector"] = np.ones((3, 2))
    if form == "parquet":
        pq.write_table(pa.table({name: data[name].tolist() for name in data.colnames}), path)
    else:
        WRITERS[form](data, path)
    assert read_catalogue(path, COLUMNS).values.tolist() == VALUES
    with pytest.raises(CatalogueError, match=r"column vector .*number"):
        read_catalogue(path, {"d": "vector"})


@pytest.mark.parametrize("form", ["fits", "netcdf4", "netcdf3", "parquet", "votable", "npy", "npz"])
def test_a_file_cut_short_is_refused(path, form):
    WRITERS[form](example(), path)
    path.write_bytes(path.read_bytes()[: -2860 if form == "fits" else -20])
    with pytest.raises(CatalogueError, match="cut-short"):
        read_catalogue(path, COLUMNS, drop_missing=True)


def test_one_of_several_tables_is_taken_only_if_it_alone_fits(path):
    hdus = [fits.PrimaryHDU(), *map(fits.table_to_hdu, [Table({"z": [1.0]}), example()])]
    fits.HDUList(hdus).writeto(path)
    assert read_catalogue(path, COLUMNS).values.tolist() == VALUES
    with pytest.raises(CatalogueError, match="2 tables that could be meant"):
        read_catalogue(path, {"z_hat": None})


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (gzip.compress(b"z,m\n0.1,22\n", mtime=0)[:-6], "cut-short gzip"),
        (gzip.compress(b"0,0\n" * 2**18, mtime=0) * 5000, "expands past the limit"),
        (b"z,m\n" + b"1," * 2**21, "line longer than the limit"),
        (b"z,m\n" + b"1\n" * 10_100_000, "limit of 10,000,000 rows"),
        (b"PK\x03\x04", "spreadsheet"),
        (np.random.default_rng(0).bytes(5000), "is not text"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_a_catalogue_is_refused(path, content, message):
    path.write_bytes(content)
    with pytest.raises(CatalogueError, match=message):
        read_catalogue(path, COLUMNS)


def test_a_file_past_the_size_limit_is_refused(path):
    with path.open("wb") as file:
        file.truncate(2**30 + 1)
    with pytest.raises(CatalogueError, match="limit of 1 GiB"):
        read_catalogue(path, COLUMNS)


@pytest.mark.parametrize("form", WRITERS)
def test_the_row_limit_holds_in_every_format(path, form, monkeypatch):
    WRITERS[form](example(), path)
    monkeypatch.setattr(table, "MAX_ROWS", 2)
    with pytest.raises(CatalogueError, match="limit of 2 rows"):
        read_catalogue(path, COLUMNS)


@pytest.mark.parametrize("form", ["ecsv", "fits", "parquet", "votable"])
def test_too_little_memory_is_named(path, form, monkeypatch):
    WRITERS[form](example(), path)
    monkeypatch.setattr("star.io.catalogue.numbers.check_size", lambda **_: np.empty(2**59))
    with pytest.raises(CatalogueError, match=f"{path.name}: there is too little memory"):
        read_catalogue(path, COLUMNS)


def test_a_library_that_finds_no_room_is_not_called_missing(path, monkeypatch):
    def unmapped(*_):
        raise ImportError("libarrow.so: failed to map segment from shared object")

    WRITERS["parquet"](example(), path)
    monkeypatch.setattr(pq, "read_schema", unmapped)
    with pytest.raises(CatalogueError, match="too little memory"):
        read_catalogue(path, COLUMNS)


def test_a_path_that_is_no_file_is_named(tmp_path):
    for path in (tmp_path, tmp_path / "absent.csv"):
        with pytest.raises(CatalogueError, match=f"{path.name}: cannot be read"):
            read_catalogue(path, COLUMNS)


def test_text_needs_no_heavy_library(path):
    path.write_text("d\n1\n")
    code = (
        "import sys; from star.io.catalogue import read_catalogue as read;"
        "read(sys.argv[1], {'d': None});"
        "print({'astropy', 'pandas', 'pyarrow', 'netCDF4', 'torch'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code, path], text=True) == "set()\n"


@given(
    values=arrays(
        float,
        st.tuples(st.integers(1, 20), st.integers(1, 3)),
        elements=st.floats(allow_nan=False, allow_infinity=False),
    ),
    name=st.sampled_from(["mock.csv", "mock.csv.gz"]),
)
def test_written_numbers_read_back_exactly(tmp_path_factory, values, name):
    path = tmp_path_factory.mktemp("written") / "new" / name
    names = list(COLUMNS)[: values.shape[1]]
    write_catalogue(path, names, values)
    ours = read_catalogue(path, dict.fromkeys(names), sentinels=())
    assert ours.values.tobytes() == values.tobytes()
    assert path.read_bytes().startswith(b"\x1f\x8b") == name.endswith(".gz")
    assert np.array_equal(
        np.genfromtxt(path, delimiter=",", names=True, ndmin=1)["z_hat"], values[:, 0]
    )
    assert pd.read_csv(path, dtype=str)[names].map(float).values.tolist() == values.tolist()


def test_a_failed_write_leaves_the_old_file_and_nothing_else(path, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    path.write_text("old")
    monkeypatch.setattr("os.replace", full)
    with pytest.raises(StoreError, match="No space left"):
        write_catalogue(path, ["d"], np.ones((2, 1)))
    assert [file.read_text() for file in path.parent.iterdir()] == ["old"]
