"""Long tables: their labels, and SNANA's pairs of HEAD and PHOT files."""

import gzip

import numpy as np
import pytest
from astropy.table import Table

from star.errors import CatalogueError
from star.io.catalogue import read_catalogue

WANTED = dict.fromkeys(["SNID", "REDSHIFT_FINAL", "MJD", "BAND", "FLUXCAL"])


def write_pair(folder, last=(2, 3, 7)):
    head = {"SNID": ["007 ", "lost", "7"], "REDSHIFT_FINAL": [0.1, 0.2, 0.3]}
    Table(head | {"PTROBS_MIN": [1, 4, 5], "PTROBS_MAX": last}).write(
        folder / "DES_HEAD.FITS", format="fits"
    )
    phot = {"MJD": [1.0, 2, -777, -777, 5, 6, 7, -777], "BAND": list("gr--igr-")}
    Table(phot | {"FLUXCAL": np.arange(8, dtype="f4")}).write(
        folder / "DES_PHOT.FITS", format="fits"
    )


def read(path, wanted=WANTED, label="SNID"):
    return read_catalogue(path, wanted, lenient=True, group_by=label)


def cells(column):
    labels, index = column.labelled()
    return [labels[i] for i in index]


@pytest.mark.parametrize("named", ["DES_HEAD.FITS", "DES_PHOT.FITS.gz"])
def test_either_file_gives_the_long_table(tmp_path, named):
    write_pair(tmp_path)
    phot = tmp_path / "DES_PHOT.FITS"
    (tmp_path / "DES_PHOT.FITS.gz").write_bytes(gzip.compress(phot.read_bytes()))
    phot.unlink()
    found = read(tmp_path / named)
    assert cells(found.columns["SNID"]) == ["007", "007", "7", "7", "7"]
    assert cells(found.columns["BAND"]) == list("grigr")
    assert found.columns["REDSHIFT_FINAL"].numbers.tolist() == [0.1, 0.1, 0.3, 0.3, 0.3]
    assert found.columns["FLUXCAL"].numbers.tolist() == [0, 1, 4, 5, 6]
    assert found.notes == ("1 objects of the HEAD file have no epochs, and so no rows",)


def test_the_head_file_alone_is_still_a_table_of_objects(tmp_path):
    write_pair(tmp_path)
    assert len(read_catalogue(tmp_path / "DES_HEAD.FITS", {"REDSHIFT_FINAL": None}).values) == 3


@pytest.mark.parametrize("last", [(3, 3, 7), (2, 3, 9)])
def test_pointers_that_miss_their_light_curves_are_refused(tmp_path, last):
    write_pair(tmp_path, last)
    with pytest.raises(CatalogueError, match="not one light curve"):
        read(tmp_path / "DES_HEAD.FITS")
    (tmp_path / "DES_PHOT.FITS").unlink()
    with pytest.raises(CatalogueError, match="PHOT file does not lie beside it"):
        read(tmp_path / "DES_HEAD.FITS")


@pytest.mark.parametrize("suffix", ["csv", "ecsv", "fits", "vot"])
@pytest.mark.parametrize("first", [2**62, -100])
def test_a_label_is_neither_rounded_nor_a_sentinel(tmp_path, suffix, first):
    labels, path = first + np.arange(6000) // 2, tmp_path / f"a.{suffix}"
    how = {"format": "votable"} if suffix == "vot" else {}
    Table({"source": labels, "x": np.ones(6000)}).write(path, **how)
    found = read(path, {"source": None, "x": None}, "source").columns["source"]
    assert cells(found) == list(map(str, labels)) and not found.blank().any()
