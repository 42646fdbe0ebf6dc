"""HDF5 as astropy and h5py write it. netCDF-4 is HDF5 too, and goes to its own library."""

import io
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from star.errors import CatalogueError
from star.io.catalogue.arrays import array_tables
from star.io.catalogue.binary import NETCDF_ENCODING, as_text, library, netcdf_tables
from star.io.catalogue.table import Table, check_size, stated_unit
from star.io.catalogue.units import MAX_YAML, astropy_units

_DESCRIPTION = ".__table_column_meta__"  # ends the name of the YAML beside a table of astropy's
_NETCDF = NETCDF_ENCODING | {"_NCProperties", "_Netcdf4Dimid", "DIMENSION_LIST"}  # attributes


@dataclass(frozen=True)
class _Dataset:
    """`name` is within its group."""

    name: str
    stored: Any

    @property
    def shape(self) -> tuple[int, ...]:
        return self.stored.shape or ()

    @property
    def dtype(self) -> np.dtype:
        return self.stored.dtype

    def read(self, field: str | None = None) -> np.ndarray:
        if self.stored.external or self.stored.is_virtual:
            raise CatalogueError(
                f"keeps {self.name} in another file, which is never opened; save it in one file"
            )
        size = (self.dtype if field is None else self.dtype[field]).itemsize
        check_size(self.shape[0], math.prod(self.shape) * size)
        return (self.stored if field is None else self.stored.fields(field))[()]

    def unit(self, field: str | None = None) -> str | None:
        if field is None:
            unit = self.stored.attrs.get("units", self.stored.attrs.get("unit"))
            return None if unit is None else stated_unit(" ".join(as_text(np.ravel(unit)).tolist()))
        yaml = self.stored.parent.get(self.name + _DESCRIPTION)
        if yaml is None or yaml.nbytes > MAX_YAML:
            return None
        lines = as_text(_Dataset(self.name + _DESCRIPTION, yaml).read())
        return astropy_units("\n".join(lines.tolist())).get(field)


@contextmanager
def hdf5_tables(data: bytes) -> Iterator[list[Table]]:
    """The tables that the arrays of each group make. Links are not followed."""
    groups: dict[str, list[_Dataset]] = {}
    attributes: set[str] = set()

    def visit(path: str, item: Any) -> None:
        attributes.update(item.attrs)
        if isinstance(item, h5py.Dataset) and not path.endswith(_DESCRIPTION):
            group, _, name = path.rpartition("/")
            groups.setdefault(group, []).append(_Dataset(name, item))

    with library("HDF5 or netCDF"):
        import h5py

        with h5py.File(io.BytesIO(data)) as file:
            attributes.update(file.attrs)
            if attributes.isdisjoint(_NETCDF):
                file.visititems(visit)
            if "pandas_type" in attributes:
                raise CatalogueError(
                    "is pandas' own HDF5 store, which needs pickle; save it with to_parquet"
                )
            if attributes.isdisjoint(_NETCDF):
                yield [t for g, arrays in groups.items() for t in array_tables(arrays, f" in /{g}")]
                return
    with netcdf_tables(data) as tables:
        yield tables
