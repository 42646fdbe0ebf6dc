"""Text as people save it gives the numbers of a clean file, or a message that names the cause."""

import gzip

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from star.errors import CatalogueError
from star.io.catalogue import read_catalogue

COLUMNS = {"z_hat": None, "m_hat": None}
VALUES = [[0.125, 22.5], [-0.01, 19.25], [0.5, 24.0]]
CLEAN = "name,z_hat,m_hat\nRené,0.125,22.5\nb,-0.01,19.25\nc,0.5,24\n"
SPACED = CLEAN.replace(",", " ")
HEADER, ROWS = CLEAN.split("\n", 1)
SNANA = (
    "# comment\nNVAR: 3\nVARNAMES: CID zHD mB \n\nMUERR_INCLUDE: zERR\n"
    "SN: a 0.125\t22.5\nSN:b -0.01 19.25 # faint\n  SN: c 0.5 24\n"
)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("text") / "catalogue.fits"  # The name must not matter.

    def read(content, columns=COLUMNS, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_catalogue(path, columns, **options)

    return read


SAME = {
    "clean": CLEAN,
    **{
        encoding: CLEAN.encode(encoding)
        for encoding in [
            "utf-8-sig",
            "utf-16",
            "utf-16-le",
            "utf-16-be",
            "utf-32",
            "cp1252",
            "mac-roman",
            "gbk",
        ]
    },
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "crcrlf": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.strip(),
    "tabs": CLEAN.replace(",", "\t"),
    "tabs, empty name": CLEAN.replace(",", "\t").replace("\nb", "\n"),
    "aligning tabs": "name\t\tz\tm\na\t\t0.125\t22.5\nlong_name\t-0.01\t19.25\nc\t\t0.5\t24\n",
    "tabs and spaces": SPACED.replace(" ", "\t", 3),
    "spaces": " " + SPACED.replace(" ", "   ").replace("\n", "\n "),
    "spaces, quoted name": SPACED.replace("\nb", '\n"SN b"'),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas, tabs": CLEAN.replace(",", "\t").replace(".", ","),
    "decimal commas, spaces": SPACED.replace(".", ","),
    "decimal commas, quoted": 'z,m\n"0,125","22,5"\n"-0,01","19,25"\n"0,5",24\n',
    "quotes": '"' + CLEAN.strip().replace(",", '","').replace("\n", '"\n"') + '"',
    "single quotes": "'" + CLEAN.strip().replace(",", "','").replace("\n", "'\n'") + "'",
    "delimiter in a name": CLEAN.replace("\nb", '\n"b, ""the"" #2"'),
    "line break in a name": CLEAN.replace("\nb", '\n"b\nb"'),
    "hash in a name": CLEAN.replace("\nb", "\nSN #2"),
    "capitals": CLEAN.upper(),
    "stray spaces": CLEAN.replace(",", " , ").replace("\n", "\xa0\n"),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "delimiter after rows only": HEADER + "\n" + ROWS.replace("\n", ",\n"),
    "pandas index": ",z,m\n0,0.125,22.5\n1,-0.01,19.25\n2,0.5,24\n",
    "comments": "# z m\n" + CLEAN.replace("\nb", "\n  # z, m\nb").replace("24", "24 # bright, 2"),
    "commented header": "# z is the redshift\n# " + SPACED.replace("\n", "\n# 3 objects\n", 1),
    "commented header, commas": "#" + CLEAN,
    "labelled header": "# columns: " + SPACED,
    "units in the header": SPACED.replace("m_hat", "m_hat [AB mag]"),
    "units row": f"{HEADER}\n,,mag\n{ROWS}",
    "title": "Redshift and magnitude\nExported,2024\n\n" + CLEAN,
    "title as wide as the table": "Redshift and magnitude\n" + SPACED,
    "excel's sep": "sep=;\n" + CLEAN.replace(",", ";"),
    "empty rows": "\n" + CLEAN.replace("\nb", "\n\n  \n,,\nb") + "\n\x1a",
    "joined files": CLEAN.replace("\nb", f"\n{HEADER}\nb"),
    "joined files with marks": "\ufeff" + CLEAN.replace("\nb", f"\n\ufeff{HEADER}\nb"),
    "markdown": "| z | m |\n|---|---|\n| 0.125 | 22.5 |\n| -0.01 | 19.25 |\n| 0.5 | 24 |\n",
    "unicode minus": CLEAN.replace("-", "−"),
    "legacy dash": CLEAN.replace("-", "–").encode("cp1252"),
    "fortran": CLEAN.replace("0.125", "1.25D-01").replace("24", "+2.4d1"),
    "snana": SNANA,
    "snana, utf-16": SNANA.encode("utf-16"),
    "snana through a spreadsheet": "VARNAMES:," + CLEAN.strip().replace("\n", "\nSN:,"),
}


@pytest.mark.parametrize("form", SAME)
def test_every_form_gives_the_same_numbers(read, form):
    assert read(SAME[form]).values.tolist() == VALUES


REFUSED = [
    ("", "is empty"),
    (HEADER, "no rows"),
    ("# z m\n\n", "no rows"),
    ("VARNAMES: CID zHD mB\n", "no rows"),
    ("0.1,22\n0.2,23\n", "no header"),
    (CLEAN + "d,0.3", "line 5 has 2 fields"),
    (CLEAN.replace("22.5", "22,5"), "line 2 has 4 fields"),
    (SPACED.replace("\nb", "\nSN b"), "line 3 has 4 fields"),
    (SPACED.replace(" 19.25", ""), "line 3 has 2 fields"),
    ("z m\n1 0.1 22\n2 0.2 23\n", "line 2 has 3 fields"),
    ("# SN name z m set\na 0.1 22 1\n", "line 2 has 4 fields"),
    ("# row z m\n0.1 22\n", "line 2 has 2 fields"),
    (CLEAN + "Total,0.615,65.75\n", r"line 5 \(Total\)"),
    ("a,0.3,23\n" + CLEAN, "line 1 looks like a row"),
    ("# z m\n0.1 22\n# m z\n23 0.2\n", "line 3 names the columns again"),
    ("z m\n0.1 22\nm z\n23 0.2\n", r"not a number in row 2 \(line 3\)"),
    (CLEAN.replace("René", '"a').replace("\nc", '\nc"'), "line 2 opens a quote"),
    ('z,m,note\n0.1,22,"a\n0.2,23,b\n', "line 2 opens a quote"),
    (CLEAN.replace("19.25", ">19"), r"m_hat is not a number in row 2 \(line 3\): '>19'"),
    (CLEAN.replace("19.25", "1_9"), "not a number"),
    (CLEAN.replace("19.25", "10²"), "not a number"),
    (CLEAN.replace("19.25", "true"), "not a number"),
    ('z,m\n1,"1,234"\n', "decimals or thousands"),
    ("z;m\n0,5;1.234\n", "one decimal mark"),
    (SNANA + "SN: d 0.3\n", "line 9 has 2 fields"),
    (SNANA + "d 0.3 23\n", "line 9 does not start with SN:"),
    (SNANA + "OBJ: d 0.3 23\n", "line 9 does not start with SN:"),
    (SNANA + "VARNAMES: CID mB zHD\n", "line 9 has other VARNAMES"),
    (CLEAN.encode("utf-16")[:-1], "cut-short UTF-16"),
]


@pytest.mark.parametrize(("content", "message"), REFUSED)
def test_doubtful_files_are_refused_even_when_rows_may_be_dropped(read, content, message):
    with pytest.raises(CatalogueError, match=message) as error:
        read(content, drop_missing=True)
    assert "\n" not in str(error.value)


@pytest.mark.parametrize(
    ("content", "note"),
    [
        (CLEAN + "#d,0.3,23\n", "commented out: line 5"),
        (SNANA + "#SN: d 0.3 23\n", "commented out: line 9"),
        (CLEAN + ",,\n", "every field empty: line 5"),
        ("My survey\n" + CLEAN, "above the header: line 1"),
        ("#" + SPACED.replace("m_hat", "m_hat spare"), "4 names over 3 fields"),
    ],
)
def test_whatever_is_skipped_is_noted(read, content, note):
    catalogue = read(content)
    assert catalogue.values.tolist() == VALUES
    assert [note in line for line in catalogue.notes] == [True]


def test_a_spreadsheet_error_is_not_a_comment(read):
    with pytest.raises(CatalogueError, match=r"z_hat has a missing .* row 2 \(line 3\)"):
        read("z_hat,m_hat\n0.1,22\n#N/A,23\n")


def test_one_column(read):
    assert read("d\n0,5\n-1,25\n", {"d": None}).values.tolist() == [[0.5], [-1.25]]
    with pytest.raises(CatalogueError, match=r"missing .* row 2"):
        read('d\n0.5\n""\n1\n', {"d": None})


def test_a_name_in_a_legacy_code_page_can_be_chosen(read):
    assert read("Rötung,x\n1,2\n".encode("cp1252"), {"c": "Rötung"}).values.tolist() == [[1]]


@pytest.mark.parametrize(
    "content", [*SAME.values(), *(content for content, _ in REFUSED)], ids=lambda _: ""
)
def test_batches_read_as_single_lines_do(read, content, monkeypatch):
    def outcome():
        try:
            catalogue = read(content)
        except CatalogueError as error:
            return str(error)
        return catalogue.values.tolist(), catalogue.notes

    expected = outcome()
    monkeypatch.setattr("star.io.catalogue.text.BATCH", 1)
    assert outcome() == expected
    monkeypatch.setattr("star.io.catalogue.batches._memory_is_capped", lambda: True)
    assert outcome() == expected


def test_decimal_marks_may_not_change_between_batches(read, monkeypatch):
    monkeypatch.setattr("star.io.catalogue.text.BATCH", 1)
    with pytest.raises(CatalogueError, match=r"row 2 \(line 3\) has a point"):
        read("z;m\n0,5;22\n1;1.234\n")


def test_rows_are_counted_across_batches(read):
    rows = [f"{i},{i + 0.5}" for i in range(150_000)]
    rows[50_000] = "50000,"
    catalogue = read("z,m\n\n" + "\n".join(rows), drop_missing=True)
    assert np.array_equal(catalogue.values[:, 0], np.delete(np.arange(150_000), 50_000))
    assert "row 50001 (line 50003)" in catalogue.notes[0]


@given(
    rows=st.lists(st.tuples(st.floats(-1, 3), st.floats(10, 30)), min_size=1, max_size=30),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", " .", "|."]),
    quote=st.sampled_from(["", '"']),
    end=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    top=st.sampled_from(["", "Étoiles 2024\n", "# z m\n"]),
)
def test_quirks_combine(read, rows, marks, quote, end, encoding, top):
    table = [["M_HAT", "id", "Z_hat"]]
    table += [[repr(m), f"sn{i}", repr(z)] for i, (z, m) in enumerate(rows)]
    lines = [marks[0].join(quote + c.replace(".", marks[1]) + quote for c in row) for row in table]
    assert np.array_equal(read((top + end.join(lines)).encode(encoding)).values, rows)


@given(st.lists(st.sampled_from([*'zm,;\t "#|-.1\n\r\0é', "\n1,2", "z,m\n", "VARNAMES:", "SN:"])))
def test_any_text_gives_finite_numbers_or_one_line(read, pieces):
    try:
        assert np.isfinite(read("".join(pieces)).values).all()
    except CatalogueError as error:
        assert len(str(error).splitlines()) == 1


@pytest.mark.parametrize(
    ("cells", "noted"), [('"1,234.5" "2,000.25" 3', 1), ("1.5 2.5 >3", 1), ("1 2 3a", 0)]
)
def test_decimals_that_are_kept_as_text_are_noted(read, cells, noted):
    notes = read("\n".join(["d", *cells.split()]), {"d": None}, lenient=True).notes
    assert ["read as text" in note for note in notes] == [True] * noted
