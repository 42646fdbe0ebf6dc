"""What each format marks as missing is missing, and nothing else is."""

import base64
import struct

import h5py
import numpy as np
import pytest
import xarray as xr
from astropy import units
from astropy.io import fits
from astropy.table import MaskedColumn, QTable, Table

from star.errors import CatalogueError
from star.io.catalogue import read_catalogue
from star.problem.schema.units import parsed


@pytest.fixture
def path(tmp_path):
    return tmp_path / "table"


def values(path):
    """Those of column a, with None where one is missing."""
    numbers = read_catalogue(path, {"a": None}, lenient=True).values[:, 0]
    return [None if np.isnan(number) else number for number in numbers]


def votable(path, fields, data, version="1.1"):
    table = f"<TABLE>{fields}<DATA>{data}</DATA></TABLE>"
    path.write_text(f'<VOTABLE version="{version}"><RESOURCE>{table}</RESOURCE></VOTABLE>')
    return path


def cells(path, datatype, text, inside="", version="1.1"):
    rows = "".join(f"<TR><TD>{cell}</TD></TR>" for cell in text.split("|"))
    field = f'<FIELD name="a" datatype="{datatype}">{inside}</FIELD>'
    return votable(path, field, f"<TABLEDATA>{rows}</TABLEDATA>", version)


@pytest.mark.parametrize("version", ["1.0", "1.2", "1.4"])
@pytest.mark.parametrize(
    ("datatype", "text", "null", "expected"),
    [
        ("int", "5|| |null|NaN|0", None, [5, None, None, None, None, 0]),
        ("short", "0xFFFF|0x10|-32768|7", "0x7", [-1, 16, -32768, None]),
        ("unsignedByte", "255|3", "3", [255, None]),
        ("long", f"{-(2**63)}|{2**60}|1", -(2**63), [None, 2**60, 1]),
        ("float", "1.5D2|-99.90|0.1|+InF", "-99.9", [150, None, np.float32(0.1), None]),
        ("boolean", "T|?|false|1|0|", None, [1, None, 0, 1, 0, None]),
        ("bit", "1|0|", None, [1, 0, None]),
    ],
)
def test_a_votables_text(path, version, datatype, text, null, expected):
    inside = "" if null is None else f'<VALUES null="{null}"/>'
    assert values(cells(path, datatype, text, inside, version)) == expected


@pytest.mark.parametrize(
    ("datatype", "cell"),
    [("short", 40000), ("unsignedByte", -1), ("int", 1.5), ("float", 1e40), ("double", "&gt;24")],
)
def test_a_cell_that_its_datatype_cannot_hold_is_refused(path, datatype, cell):
    with pytest.raises(CatalogueError, match=r"column a .* row 2"):
        values(cells(path, datatype, f"1|{cell}"))


def test_a_votables_stream_as_the_standard_lays_it_out(path):
    def write(stream):
        fields = '<FIELD name="v" datatype="short" arraysize="*"/><FIELD name="a" datatype="bit"/>'
        encoded = base64.b64encode(stream).decode()
        return votable(
            path, fields, f'<BINARY2><STREAM encoding="base64">{encoded}</STREAM></BINARY2>'
        )

    rows = [(0, 2, 0x80), (0, 0, 0), (0x40, 1, 0x80)]  # the null flags, the length of v, the bit
    stream = b"".join(struct.pack(f">Bi{2 * n}xB", flags, n, bit) for flags, n, bit in rows)
    assert values(write(stream)) == [1, 0, None]
    with pytest.raises(CatalogueError, match="ends within row 3"):
        values(write(stream[:-1]))


def test_fits_bits(path):
    bits = np.array([[True], [False]])
    fits.BinTableHDU.from_columns([fits.Column("a", "1X", array=bits)]).writeto(path)
    assert values(path) == [1, 0]


@pytest.mark.parametrize(
    ("null", "written", "expected"),
    [
        (-32768, [0, 1], [None, 1]),  # as the standard has it
        (32767, [65535, 32767], [None, 32767]),
        (16959, [16959, 49727], [None, 49727]),  # as astropy has it
        (7, [7, 8], [None, 8]),
        (7, [7, 32775], None),
    ],
)
def test_the_null_of_an_unsigned_fits_column(path, null, written, expected):
    column = fits.Column("a", "I", array=np.uint16(written), bzero=2**15, null=null)
    fits.BinTableHDU.from_columns([column]).writeto(path)
    if expected:
        assert values(path) == expected
    else:
        with pytest.raises(CatalogueError, match=r"could be 7, .* or 32775"):
            values(path)


@pytest.mark.parametrize(("form", "options"), [("fits", {}), ("hdf5", {"serialize_meta": True})])
@pytest.mark.filterwarnings("ignore")
def test_units_that_astropy_describes_beside_the_table(path, form, options):
    stated = {"a": units.ABmag, "b": units.dex(units.Msun), "c": units.km}
    QTable({name: [1.0] * unit for name, unit in stated.items()}).write(
        path, format=form, **options
    )
    read = read_catalogue(path, dict.fromkeys(stated)).columns
    assert {name: parsed(column.unit) for name, column in read.items()} == stated


def test_hdf5_keeps_to_netcdfs_attributes_and_to_its_own_file(path, tmp_path):
    with h5py.File(path, "w") as file:
        file.create_dataset("a", data=np.int16([3, 7])).attrs["_FillValue"] = np.int16(7)
    assert values(path) == [3, None]
    with h5py.File(path, "w") as file:
        file.create_dataset("a", data=[1.0], external=[(tmp_path / "other", 0, 8)])
    with pytest.raises(CatalogueError, match="in another file"):
        values(path)
    with h5py.File(path, "w") as file:
        file.create_group("frame").attrs["pandas_type"] = "frame"
    with pytest.raises(CatalogueError, match="to_parquet"):
        values(path)


def test_xarray_has_no_default_null(path):
    xr.Dataset({"a": ("n", np.uint16([1, 65535])), "b": ("n", [1.0, 2.0])}).to_netcdf(path)
    assert values(path) == [1, 65535]
    assert "declares no _FillValue" in read_catalogue(path, {"a": None}).notes[0]


@pytest.mark.parametrize("form", ["fits", "votable", "parquet"])
def test_an_unused_vector_may_have_the_name_of_an_identifier(path, form):
    Table({"a": [1.0, 2.0], "SN": np.ones((2, 3))}).write(path, format=form)
    assert values(path) == [1, 2]


@pytest.mark.parametrize("delimiter", [" ", ","])
def test_every_row_of_an_ecsv_counts(path, delimiter):
    mask = [False, True, False, False]
    table = Table({"name": MaskedColumn(["%a", "", "!b", "//c"], mask=mask)})
    table["a"] = MaskedColumn([1, 2, 3, 4], mask=mask)
    table.write(path, format="ascii.ecsv", delimiter=delimiter)
    assert values(path) == [1, None, 3, 4]


@pytest.mark.parametrize(
    ("line", "unit"),
    [(",-,-", None), ("-,--,—", None), (",km/s/Mpc,", "km/s/Mpc"), ("-,Jy,solMass", "Jy")],
)
def test_a_row_of_units_is_no_row(path, line, unit):
    path.write_text(f"name,a,b\n{line}\nSN-1,1,-2\nSN-2,2,1e-3\n")
    read = read_catalogue(path, {"a": None}, lenient=True)
    assert (read.values.tolist(), read.columns["a"].unit) == ([[1], [2]], unit)
    assert read.notes == ("skipped units below the header: line 2",)


@pytest.mark.parametrize("rows", ["x,-,-\ny,1,2", ",-,-\ny,1,-", "g,,\nr,1,2", ",NA,NA\ny,1,2"])
def test_a_first_row_of_missing_values_is_a_row(path, rows):
    path.write_text(f"name,a,b\n{rows}\n")
    assert values(path) == [None, 1]


def test_a_label_keeps_its_zeros_in_every_batch(path, monkeypatch):
    monkeypatch.setattr("star.io.catalogue.text.BATCH", 1)
    path.write_text("a,b\nx,1\n007,2\n7,3\n")
    assert read_catalogue(path, {"a": None}, lenient=True).columns["a"].text[0] == ["x", "007", "7"]
