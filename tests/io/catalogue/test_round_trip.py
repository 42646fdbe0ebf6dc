"""Random tables of every dtype, with masks, read as astropy, pandas and pyarrow wrote them."""

import warnings
import zlib
from decimal import Decimal
from functools import partial

import h5py
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import pytest
from astropy.table import MaskedColumn, Table

from star.io.catalogue import read_catalogue

DTYPES = ["?", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8", "f2", "f4", "f8", "S", "U"]
ASCII = ["Ia", "SN 2011fe", "a,b", "a;b", "x#1", "007", "1e3", "-", "=1+1", "@a", "it's", "g'"]
ASCII += ['the "x"', "a<b&c", "T", "none"]
WORDS = {"S": ASCII, "U": [*ASCII, "Ré", "Hα", "星"]}


def random_column(dtype, rows, rng):
    """Whole numbers include their type's limits, but not the value that astropy masks with."""
    if dtype in WORDS:
        return np.array(["word", *rng.choice(WORDS[dtype], rows - 1)], dtype)
    if dtype == "?":
        return rng.random(rows) < 0.5
    if dtype[0] == "f":
        digits = np.log10(float(np.finfo(dtype).max)) - 1
        return (rng.normal(size=rows) * 10 ** rng.uniform(-digits, digits, rows)).astype(dtype)
    low, high = np.iinfo(dtype).min, np.iinfo(dtype).max
    values = rng.integers(low, high, rows, dtype, endpoint=True)
    values = np.where(
        rng.random(rows) < 0.5, values, rng.choice(np.array([low, high, high - 1, 0], dtype), rows)
    )
    return np.where(values == np.array(999_999).astype(dtype), 1, values)


def astropy(columns, path, /, form, **options):
    table = Table(
        {name: MaskedColumn(x) if x.mask.any() else x.data for name, x in columns.items()}
    )
    table.write(path, format=form, overwrite=True, **options)


def arrow(columns):
    return pa.table(
        {
            name: pa.array(x.data.astype(str) if x.dtype.kind == "S" else x.data, mask=x.mask)
            for name, x in columns.items()
        }
    )


def frame(columns):
    """With pandas' nullable types."""

    def series(x):
        if x.dtype.kind == "f":
            return x.filled(np.nan)
        values = pd.array(x.data.astype(str) if x.dtype.kind in "SU" else x.data)
        values[x.mask] = None
        return values

    return pd.DataFrame({name: series(x) for name, x in columns.items()})


def pandas_csv(columns, path, **options):
    frame(columns).to_csv(path, **options)


def categorical(columns, path):
    frame(columns).astype("category").to_parquet(path)


def decimals(columns, path):
    cells = {n: [c if c is None else Decimal(c) for c in x.tolist()] for n, x in columns.items()}
    pq.write_table(pa.table(cells), path)


def vectors(columns, path):
    with h5py.File(path, "w") as file:
        for name, x in columns.items():
            text = x.dtype.kind == "U"
            file[f"survey/{name}"] = x.data.astype(h5py.string_dtype()) if text else x.data


def records(columns, path):
    with path.open("wb") as file:
        swapped = [x.data.astype(x.dtype.newbyteorder()) for x in columns.values()]
        np.save(file, np.rec.fromarrays(swapped, names=list(columns)))


def by_astropy(form, **options):
    return partial(astropy, form=form, **options)


NOT_VO = "i1 u2 u4 u8 f2"
APART = {"serialize_method": "data_mask"}
# A writer, the dtypes that it refuses or alters, and those whose masks it refuses or loses.
WRITERS = {
    "fits": (by_astropy("fits"), "i1 U", "?"),
    "fits, masks apart": (by_astropy("fits", **APART), "i1 U", ""),
    "hdf5": (by_astropy("hdf5"), "", ""),
    "hdf5, described": (by_astropy("hdf5", path="a/b", serialize_meta=True), "", ""),
    "votable": (by_astropy("votable"), NOT_VO, ""),
    "votable, binary": (by_astropy("votable", tabledata_format="binary"), NOT_VO, "? u1 i2 i4 i8"),
    "votable, binary2": (by_astropy("votable", tabledata_format="binary2"), NOT_VO, ""),
    "parquet": (by_astropy("parquet"), "", ""),
    "ecsv": (by_astropy("ascii.ecsv"), "", ""),
    "ecsv, commas": (by_astropy("ascii.ecsv", delimiter=","), "", ""),
    "ecsv, masks apart": (by_astropy("ascii.ecsv", **APART), "", ""),
    **{
        form: (by_astropy(f"ascii.{form}"), "", "S")
        for form in ("csv", "tab", "basic", "commented_header", "rdb", "ipac", "fixed_width")
    },
    "mrt": (by_astropy("ascii.mrt"), "? f2 f4 f8", "S i1 u1"),
    "pandas, csv": (partial(pandas_csv, index=False), "", ""),
    "pandas, index and tabs": (partial(pandas_csv, sep="\t", na_rep="NaN"), "", ""),
    "pandas, decimal commas": (partial(pandas_csv, sep=";", decimal=",", index=False), "", ""),
    "pandas, spaces": (partial(pandas_csv, sep=" ", na_rep="nan", index=False), "", ""),
    "pandas, parquet": (lambda columns, path: frame(columns).to_parquet(path), "", ""),
    "pandas, categories": (categorical, "f2", ""),
    "pandas, netcdf": (
        lambda c, path: pd.DataFrame({n: x.data for n, x in c.items()}).to_xarray().to_netcdf(path),
        "f2",
        " ".join(DTYPES),
    ),
    "pyarrow, csv": (lambda columns, path: pa.csv.write_csv(arrow(columns), path), "", ""),
    "pyarrow, parquet": (lambda c, path: pq.write_table(arrow(c), path, row_group_size=5), "", ""),
    "pyarrow, decimals": (decimals, "? f2 f4 f8 S U", ""),
    "h5py": (vectors, "", " ".join(DTYPES)),
    "numpy": (records, "", " ".join(DTYPES)),
}


def random_table(form, rng):
    _, altered, unmasked = WRITERS[form]
    rows = rng.integers(2, 14)
    columns = {}
    for i in rng.permutation(len(DTYPES)):
        if (dtype := DTYPES[i]) not in altered.split():
            mask = rng.random(rows) < rng.choice([0, 0.3]) * (dtype not in unmasked.split())
            mask[0] &= dtype not in WORDS
            columns[f"c{i}"] = np.ma.array(random_column(dtype, rows, rng), mask=mask)
    return columns


def labels(column):
    names, index = column.labelled()
    return [names[i] for i in index]


def check(form, seed, path):
    columns = random_table(form, np.random.default_rng([seed, zlib.crc32(form.encode())]))
    with warnings.catch_warnings(action="ignore"):
        WRITERS[form][0](columns, path)
    group_by = next((name for name, x in columns.items() if x.dtype == "i8"), None)
    read = read_catalogue(path, dict.fromkeys(columns), False, (), lenient=True, group_by=group_by)
    for name, written in columns.items():
        column = read.columns[name]
        assert column.blank().tolist() == written.mask.tolist(), written.dtype
        if written.dtype.kind in "SU" or name == group_by:
            kept = np.array(labels(column))[~written.mask]
            assert kept.tolist() == written.compressed().astype(str).tolist(), written.dtype
        else:  # Text holds as many digits as tell one number of the dtype from the next.
            dtype = written.dtype if written.dtype.kind == "f" else float
            kept = column.numbers[~written.mask].astype(dtype)
            assert kept.tolist() == written.compressed().astype(dtype).tolist(), written.dtype


@pytest.mark.parametrize("form", WRITERS)
def test_random_tables_read_as_they_were_written(form, tmp_path):
    for seed in range(2):
        check(form, seed, tmp_path / f"{seed}")
