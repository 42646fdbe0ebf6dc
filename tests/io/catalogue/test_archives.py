"""Tables as VizieR, CDS and the NASA archives serve them."""

import gzip
from pathlib import Path

import numpy as np
import pytest

from star.errors import CatalogueError
from star.io.catalogue import read_catalogue, table

FIXTURES = Path(__file__).parents[2] / "fixtures" / "catalogues"
VOT, MRT, IPAC, RDB = ((FIXTURES / f"table.{x}").read_text() for x in ("vot", "mrt", "ipac", "rdb"))
VALUES = [[n / 10, 19 + 0.625 * (n - 1)] for n in range(1, 10)]
ROWS = "".join(f"SN {n}\t{z:5.2f}\t{m:7.3f}\t{n % 2}\n" for n, (z, m) in enumerate(VALUES))
BARE_VIZIER = "Name\tz\tBmag\tf\n \t \tmag\t \n-----\t-----\t-------\t-\n" + ROWS
VIZIER = (
    "#\n#   VizieR Astronomical Server\n#INFO\t-out.max=unlimited\t\n\n#RESOURCE=yCat_1\n"
    "#Table\tJ_A_1_sne:\n#Name: J/A/1/sne\n#Column\tz\t(F5.2)\tRedshift\t[ucd=src.redshift]\n"
    f"{BARE_VIZIER}\n"
)
REFERENCES = "#Table\tJ_A_1_refs:\n#Name: J/A/1/refs\nRef\tYear\n \tyr\n---\t----\n1\t1998\n\n"
DESCRIPTION, _, BARE_MRT = MRT.rpartition("-" * 80 + "\n")
TABLE = VOT[VOT.index("<TABLE>") : VOT.index("</RESOURCE>")]


@pytest.fixture
def read(tmp_path):
    def read(content, name="table.txt", drop_missing=False, **columns):
        (path := tmp_path / name).write_bytes(
            content.encode() if isinstance(content, str) else content
        )
        magnitude = "Bmag" if isinstance(content, str) and "Bmag" in content else None
        return read_catalogue(path, columns or {"z_hat": None, "m_hat": magnitude}, drop_missing)

    return read


@pytest.mark.parametrize("text", [VOT, MRT, IPAC, RDB], ids=["vot", "mrt", "ipac", "rdb"])
def test_the_samples_however_saved(read, text):
    windows = text.replace("\n", "\r\n")
    for content in (text, windows.encode("utf-8-sig"), windows.encode("utf-16"), f"\n{text}\n\n"):
        catalogue = read(content)
        assert (catalogue.values.tolist(), catalogue.notes) == (VALUES, ())


SAME = {
    "vizier": VIZIER,
    "vizier, semicolons": VIZIER.replace(BARE_VIZIER, BARE_VIZIER.replace("\t", ";")),
    "vizier, bars": VIZIER.replace(BARE_VIZIER, BARE_VIZIER.replace("\t", "|")),
    "vizier, no units": VIZIER.replace("\tmag", "\t "),
    "vizier, odd units": VIZIER.replace(" \t \tmag", '"h:m:s"\t10\t1e-3Jy'),
    "vizier, three tables": REFERENCES + VIZIER + REFERENCES + "#Table\tJ_A_1_empty:\n",
    "rdb, widths": "# note\n" + RDB.replace("N\tN", "5N\t10n"),
    "ipac, keywords": "\\fixlen = T\n\\ z | mag\n" + IPAC,
    "ipac, names only": IPAC.replace("|double|double|\n|      |      |\n|  null|  null|\n", ""),
    "mrt, touching columns": MRT.replace(" 5-10", " 4- 9").replace(
        BARE_MRT, BARE_MRT.replace(" ", "")
    ),
    "votable, document type": VOT.replace("<VOTABLE", '<!DOCTYPE VOTABLE SYSTEM "a.dtd"><VOTABLE'),
    "votable, no declaration": VOT[VOT.index("<VOTABLE") :],
    "votable, long line": VOT.replace("\n", " ").replace("<TABLE>", " " * 2**21 + "<TABLE>"),
    "votable, two tables": VOT.replace(TABLE, TABLE.replace('"z"', '"y"') + TABLE),
    "votable, fields by reference": VOT.replace("<TABLE>", '<TABLE ID="a">').replace(
        "<DATA>", '</TABLE><TABLE ref="a"><DATA>'
    ),
}


@pytest.mark.parametrize("form", SAME)
def test_every_form_gives_the_same_numbers(read, form):
    catalogue = read(SAME[form])
    assert (catalogue.values.tolist(), catalogue.notes) == (VALUES, ())


@pytest.mark.parametrize(
    "content",
    [
        BARE_VIZIER.replace(" \t \tmag", '"h:m:s"\tkm/s/Mpc\tmJy'),
        '"' + RDB.strip().replace("\t", '","').replace("\n", '"\n"') + '"',
    ],
)
def test_once_a_spreadsheet_has_saved_them_the_extra_lines_are_noted(read, content):
    catalogue = read(content)
    assert catalogue.values.tolist() == VALUES
    assert ["below the header: line" in note for note in catalogue.notes] == [True]


@pytest.mark.parametrize(
    "content",
    ["|z|mag|\n|-|mag|\n|1|20|\n", "z,mag\n1,20\n---,---\n", "My,table\nz,m\n---,---\n1,20"],
)
def test_what_only_resembles_them_loses_no_row(read, content):
    assert read(content, drop_missing=True).values.tolist() == [[1, 20]]


NULLS = {
    "vizier": (VIZIER.replace("19.625", "      "), 13),
    "vizier, second table": (REFERENCES + VIZIER.replace("19.625", "      "), 20),
    "rdb, whole row": (RDB.replace("0.2\t19.625", "\t"), 4),
    "ipac, declared": (IPAC.replace("  null|\n", "    77|\n").replace("19.625", " 77.00"), 6),
    "mrt, short line": (MRT.replace(" 19.625", ""), 15),
    "mrt, whole row": (MRT.replace("0.2 19.625", " " * 10), 15),
    "mrt, declared": (MRT.replace("24.0] ", "24.0]?=0 ").replace("19.625", " 0.000"), 15),
    "mrt, starred": (MRT.replace("[19.0/24.0]", "*?=77.7").replace("19.625", "77.700"), 15),
}


@pytest.mark.parametrize("form", NULLS)
def test_a_null_is_missing_and_its_line_is_named(read, form):
    content, line = NULLS[form]
    with pytest.raises(CatalogueError, match=rf"missing .* row 2 \(line {line}\)"):
        read(content)
    assert read(content, drop_missing=True).values.tolist() == VALUES[:1] + VALUES[2:]


def with_data(element):
    return VOT[: VOT.index("<TABLEDATA>")] + element + VOT[VOT.index("</DATA>") :]


def with_info(value):
    return VOT.replace("</TABLE>", f'</TABLE><INFO name="QUERY_STATUS" value="{value}"/>')


def with_entity(declaration):
    declared = VOT.replace("<VOTABLE", f"<!DOCTYPE VOTABLE {declaration}><VOTABLE")
    return declared.replace(">19<", ">1&a;<")


ONE_BINARY_ROW = with_data(f'<BINARY><STREAM encoding="base64">{"A" * 22}==</STREAM></BINARY>')
REFUSED = [
    (IPAC.replace("    0.2 19.625", "     0.25 19.6"), "line 6 does not line up"),
    (MRT.replace("19.625", "19.6251"), "line 15 does not line up"),
    (MRT.replace("19.625", ">19.62"), r"not a number in row 2 \(line 15\)"),
    (MRT.replace(BARE_MRT, ""), "no rows"),
    (DESCRIPTION + DESCRIPTION, "is a ReadMe"),
    (VIZIER + VIZIER, "2 tables that could be meant"),
    (with_entity('[<!ENTITY a "9">]'), "never expanded"),
    (with_entity('[<!ENTITY a SYSTEM "nine.txt">]'), "never expanded"),
    (with_entity('SYSTEM "nine.txt"'), "never expanded"),
    (with_data('<BINARY><STREAM href="file:rows.bin"/></BINARY>'), "never fetched"),
    (with_data('<FITS><STREAM href="file:rows.fits"/></FITS>'), "around FITS"),
    (with_data("<TABLEDATA/>"), "no rows"),
    (with_info("ERROR"), "query that failed"),
    (ONE_BINARY_ROW.replace("<TABLE>", '<TABLE nrows="2">'), "cut short: .* 2 rows, but holds 1"),
    (IPAC[: IPAC.index("    0.1")], "no rows"),
    (VOT.replace("<TABLE>", '<TABLE nrows="2000000000">'), "limit of 10,000,000 rows"),
    (VOT.replace('name="z"', 'name="z" arraysize="99999x9999"'), "limit of 1 GiB"),
    (VOT.replace("<TD>19</TD>", ""), "damaged"),
    ('<?xml version="1.0"?><html/>', "not a VOTable"),
]


@pytest.mark.parametrize(("content", "message"), REFUSED, ids=[why for _, why in REFUSED])
def test_doubtful_files_are_refused(read, content, message):
    with pytest.raises(CatalogueError, match=message) as error:
        read(content, drop_missing=True)
    assert "\n" not in str(error.value)


@pytest.mark.parametrize(
    "content", [with_info("OVERFLOW"), VIZIER + "#INFO\tWarning=truncated result (maxtup=9)\t\n"]
)
def test_a_table_that_the_archive_cut_short_is_noted(read, content):
    assert read(content).notes == (table.TRUNCATED,)


def test_fewer_rows_than_declared_are_noted(read):
    (note,) = read(VOT.replace("<TABLE>", '<TABLE nrows="10">')).notes
    assert "declares 10 rows, but holds 9" in note


def test_a_readme_describes_only_the_bare_files_that_it_names(read, tmp_path):
    (tmp_path / "ReadMe").write_text(DESCRIPTION.replace("table.dat", "o.dat") + DESCRIPTION)
    assert read(gzip.compress(BARE_MRT.encode()), "table.dat.gz").values.tolist() == VALUES
    assert read("m z\n20 1\n", "table.dat").values.tolist() == [[1, 20]]
    with pytest.raises(CatalogueError, match="no header"):
        read(BARE_MRT, "another.dat")


@pytest.mark.parametrize(
    "content", [MRT, IPAC, RDB, SAME["vizier, three tables"]], ids=lambda _: ""
)
def test_batches_read_as_single_lines_do(read, content, monkeypatch):
    for module in ("text", "fixed"):
        monkeypatch.setattr(f"star.io.catalogue.{module}.BATCH", 1)
    assert np.array_equal(read(content).values, VALUES)
