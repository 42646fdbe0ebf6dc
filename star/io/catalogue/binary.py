"""FITS tables, netCDF and Parquet. Each library is imported only when a file needs it.

Whatever a format marks as null becomes NaN, or an empty cell in a column of text.
"""

import io
import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from star.errors import CatalogueError
from star.io.catalogue.decoding import decoded
from star.io.catalogue.table import (
    TEXT,
    Cells,
    NotAColumnError,
    Table,
    check_size,
    is_out_of_memory,
    stated_unit,
)
from star.io.catalogue.units import MAX_YAML, astropy_units

NETCDF_ENCODING = {"_FillValue", "missing_value", "scale_factor", "add_offset"}  # attributes
NETCDF_ENCODING |= {"valid_min", "valid_max", "valid_range"}

_ASTROPY_FILL = 999_999  # for masked whole numbers, wrapped to the column's type


@contextmanager
def library(kind: str) -> Iterator[None]:
    """These libraries raise almost any exception on a damaged file."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except Exception as error:
        if isinstance(error, CatalogueError) or is_out_of_memory(error):
            raise
        if isinstance(error, ImportError):
            raise CatalogueError(f"is {kind}, which needs a missing package: {error}") from error
        raise CatalogueError(f"is a damaged or cut-short {kind} file ({error})") from error


def plain_column(name: str, column: Any) -> np.ndarray:
    """A possibly masked column as numbers or `TEXT`."""
    values, mask = np.asarray(np.ma.getdata(column)), np.ma.getmaskarray(column)
    if math.prod(values.shape[1:]) != 1 or values.dtype.kind not in "biufSUOT":
        raise NotAColumnError(f"column {name} does not hold one real number a row")
    values, mask = values.ravel(), mask.ravel()
    if not values.dtype.isnative:  # NumPy's cast to `TEXT` ignores the order of the bytes.
        values = values.astype(values.dtype.newbyteorder("="))
    if values.dtype.kind in "biuf" and not mask.any():
        return values
    # A float would round a 64-bit identifier, so that two objects shared it.
    long = values.dtype.kind in "iu" and (abs(values[~mask].astype(float)) >= 2**53).any()
    if values.dtype.kind in "biuf" and not long:
        return np.where(mask, np.nan, values)
    return np.where(mask, "", as_text(values))


def as_text(values: np.ndarray) -> np.ndarray:
    """A vector as `TEXT`. Bytes are decoded as a text file's are."""
    if values.dtype.kind not in "SO":
        return values.astype(TEXT)
    return np.array([decoded(c) if isinstance(c, bytes) else str(c) for c in values.tolist()], TEXT)


@contextmanager
def fits_tables(data: bytes) -> Iterator[list[Table]]:
    """One table for each binary or ASCII table extension."""

    def fetch(hdu: Any, positions: Sequence[int], _numeric: int) -> Cells:
        check_size(rows=hdu.header["NAXIS2"])
        columns = []
        for position in positions:
            spec, values = hdu.columns[position], np.asarray(hdu.data.field(position))
            stored = np.asarray(hdu.data)[hdu.data.dtype.names[position]]  # before any scaling
            null = np.zeros(values.shape, bool)
            if isinstance(hdu, fits.TableHDU):  # astropy reads an ASCII table's nulls as 0
                null = np.isin(np.strings.strip(stored), [b"", str(spec.null).strip().encode()])
            elif spec.format.format == "L":
                null = stored == 0
            elif spec.null is not None and spec.format.format in "BIJK":
                null = _integer_nulls(spec.name, spec.null, stored, values)
            columns.append(plain_column(spec.name, np.ma.array(values, mask=null)))
        described, specs = _described_units(hdu.header), [hdu.columns[i] for i in positions]
        return Cells(columns, units=[stated_unit(s.unit) or described.get(s.name) for s in specs])

    with library("FITS"):
        from astropy.io import fits

        with fits.open(io.BytesIO(data)) as hdus:
            yield [
                Table(list(hdu.columns.names), partial(fetch, hdu), f"extension {number}")
                for number, hdu in enumerate(hdus)
                if isinstance(hdu, fits.BinTableHDU | fits.TableHDU)
            ]


def _described_units(header: Any) -> dict[str, str]:
    """astropy keeps a unit that FITS lacks, such as mag(AB), in YAML among the comments."""
    comments = "\n".join(header.get("COMMENT", ()))[:MAX_YAML]
    _, _, described = comments.partition("--BEGIN-ASTROPY-SERIALIZED-COLUMNS--")
    return astropy_units(described.partition("--END-ASTROPY")[0].replace("\\\n", ""))


def _integer_nulls(name: str, null: int, stored: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The standard's TNULL is a `stored` number. For unsigned columns, astropy's is a value."""
    standard = stored == null
    if values.dtype.kind != "u" or stored.dtype.kind != "i":
        return standard
    astropy = values == null
    if null == _ASTROPY_FILL % 2 ** (8 * values.itemsize):
        return astropy
    if null == np.iinfo(stored.dtype).max or not astropy.any():
        return standard
    if standard.any():
        raise CatalogueError(
            f"the null of column {name} could be {null}, as astropy writes it, or "
            f"{values[standard][0]}, as the FITS standard has it; save the column as signed numbers"
        )
    return astropy


@contextmanager
def netcdf_tables(data: bytes) -> Iterator[list[Table]]:
    """One table for each dimension of each group: the variables that lie along it alone."""

    def fetch(variables: list[Any], positions: Sequence[int], _numeric: int) -> Cells:
        columns, notes = [], []
        for variable in (variables[position] for position in positions):
            check_size(len(variable), math.prod(variable.shape) * np.dtype(variable.dtype).itemsize)
            variable.set_auto_chartostring(False)
            values = variable[:]
            if variable.ndim == 2:
                values = np.ma.filled(values, b"").view(f"S{variable.shape[1]}")
            elif np.ma.is_masked(values) and _has_no_null(variable, variables):
                notes.append(
                    f"column {variable.name} declares no _FillValue, so its "
                    f"{values.data[values.mask][0]} was read as a value; if that marks a missing "
                    "one, add it to sentinels"
                )
                values = values.data
            columns.append(plain_column(variable.name, values))
        units = [stated_unit(getattr(variables[i], "units", None)) for i in positions]
        return Cells(columns, notes=tuple(notes), units=units)

    def tables(group: Any) -> Iterator[Table]:
        along: dict[str, list[Any]] = {}
        for variable in group.variables.values():
            if variable.ndim == 1 or (variable.ndim == 2 and variable.dtype == "S1"):
                along.setdefault(variable.dimensions[0], []).append(variable)
        for dimension, variables in along.items():
            label = f"dimension {dimension} of group {group.path}"
            yield Table([variable.name for variable in variables], partial(fetch, variables), label)
        for child in group.groups.values():
            yield from tables(child)

    with library("netCDF"):
        import netCDF4

        with netCDF4.Dataset("catalogue", memory=data) as dataset:
            yield list(tables(dataset))


def _has_no_null(variable: Any, beside: list[Any]) -> bool:
    """Whether netCDF4's default null, such as 65535, is a real value of `variable`.

    xarray uses no default. Its files are known by the NaN that it declares as the null of floats.
    """
    if np.dtype(variable.dtype).kind not in "iu" or NETCDF_ENCODING & set(variable.ncattrs()):
        return False
    floats = (other for other in beside if np.dtype(other.dtype).kind == "f")
    return any(np.isnan(getattr(other, "_FillValue", 0)) for other in floats)


@contextmanager
def parquet_tables(data: bytes) -> Iterator[list[Table]]:
    """The file's one table."""

    def fetch(positions: Sequence[int], _numeric: int) -> Cells:
        rows, chosen = file.metadata.num_rows, [names[position] for position in positions]
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        check_size(rows, sum(group.total_byte_size for group in groups))
        columns = []
        for name in chosen:
            column = file.read([name], use_threads=False).column(0)
            if pa.types.is_dictionary(column.type):  # A few long texts can fill any memory.
                words = [part.dictionary.cast(pa.large_binary()) for part in column.chunks]
                longest = max((pc.max(pc.binary_length(w)).as_py() or 0 for w in words), default=0)
                check_size(size=rows * longest)
                column = column.cast(column.type.value_type)
            if pa.types.is_nested(column.type):
                raise NotAColumnError(f"column {name} does not hold one real number a row")
            null = column.is_null().to_numpy()
            if pa.types.is_integer(column.type) or pa.types.is_boolean(column.type):
                column = column.fill_null(pa.scalar(0).cast(column.type))  # It keeps its type.
            columns.append(plain_column(name, np.ma.array(column.to_numpy(), mask=null)))
        described = (schema.metadata or {}).get(b"table_meta_yaml", b"")[:MAX_YAML]
        units = astropy_units(described.decode(errors="replace"))
        return Cells(columns, units=[units.get(name) for name in chosen])

    with library("Parquet"):
        import pyarrow as pa
        import pyarrow.compute as pc
        import pyarrow.parquet as pq

        schema = pq.read_schema(pa.BufferReader(data))
        names = schema.names
        flat = [field.name for field in schema if not pa.types.is_nested(field.type)]
        with pq.ParquetFile(pa.BufferReader(data), read_dictionary=flat) as file:
            yield [Table(names, fetch)]
