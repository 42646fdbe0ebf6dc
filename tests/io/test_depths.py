import gzip
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import star.simulators
from star.errors import CatalogueError
from star.io.depths import read_depths

QUANTILES = np.array([0, 0.25, 0.5, 1])
VISITS = [("g", 25.0), ("r", 22.0), ("g", 23.0), ("u", None), ("g", 24.0), ("r", 24.0)]
DEPTHS = [[22, 22.5, 23, 24], [23, 23.5, 24, 25]]  # of r and g


def database(path, rows=VISITS, table="observations", columns="filter, fiveSigmaDepth", wal=False):
    with closing(sqlite3.connect(path)) as connection, connection:
        if wal:
            connection.execute("PRAGMA journal_mode=WAL")
        connection.execute(f"CREATE TABLE {table} ({columns})")
        slots = ",".join("?" * len(columns.split(",")))
        connection.executemany(f"INSERT INTO {table} VALUES ({slots})", rows)
    return path


@pytest.mark.parametrize("table", ["observations", "SummaryAllProps"])
@pytest.mark.parametrize("band", ["filter", "band"])
@pytest.mark.parametrize("wal", [False, True])
def test_opsim_is_read_and_left_untouched(tmp_path, table, band, wal):
    path = database(
        tmp_path / "run #1?mode=rw %20.csv", VISITS, table, f"{band}, fiveSigmaDepth", wal
    )
    before = path.read_bytes()
    assert read_depths(path, "rg", QUANTILES).tolist() == DEPTHS
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [before]
    path.write_bytes(gzip.compress(before))
    assert read_depths(path, "rg", QUANTILES).tolist() == DEPTHS


def test_band_comes_before_filter(tmp_path):
    rows = [("glass", *visit) for visit in VISITS]
    path = database(tmp_path / "db", rows, columns="filter, band, fiveSigmaDepth")
    assert read_depths(path, "rg", QUANTILES).tolist() == DEPTHS


def test_a_visit_shared_by_proposals_counts_once(tmp_path):
    rows = [(i, 1, *visit) for i, visit in enumerate(VISITS)] + [(0, 2, *VISITS[0])]
    columns = "observationId, proposalId, filter, fiveSigmaDepth"
    path = database(tmp_path / "db", rows, "SummaryAllProps", columns)
    assert read_depths(path, "rg", QUANTILES).tolist() == DEPTHS


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"table": "other"}, "observations or SummaryAllProps, and has other"),
        ({"columns": "filter, airmass"}, "no column for the depth"),
        ({"rows": []}, "no rows"),
        ({"rows": VISITS[:1]}, "no depths in band r; its bands are g"),
        ({"rows": [*VISITS, ("r", None)]}, "fiveSigmaDepth is missing .* row 7"),
        ({"rows": [*VISITS, (None, 23)]}, "no band in row 7"),
    ],
)
def test_bad_databases(tmp_path, options, message):
    with pytest.raises(CatalogueError, match=message):
        read_depths(database(tmp_path / "db", **options), "rg", QUANTILES)


def test_a_database_that_is_cut_short_or_absent(tmp_path):
    path = database(tmp_path / "db", VISITS * 500)
    path.write_bytes(path.read_bytes()[:10_000])
    with pytest.raises(CatalogueError, match="SQLite"):
        read_depths(path, "rg", QUANTILES)
    path.unlink()
    with pytest.raises(CatalogueError, match="No such file"):
        read_depths(path, "rg", QUANTILES)
    assert not path.exists()


@pytest.mark.parametrize(
    "text",
    [
        "# quantile of the depth\nquantile,g,u,r\n0,23,,22\n1,25,,24\n",
        "Quantile;G;R\n1;25;24\n0,5;24;23\n0;23;22\n",
        "band quantile depth\ng 0 23\ng 1 25\nr 0 22\nr 1 24\n",
        "filter,m5\nG,25\nr_57,22\ng,23\ng ,24\nr,24\n",
    ],
)
def test_depth_tables(tmp_path, text):
    (path := tmp_path / "depths.db").write_text(text)
    assert read_depths(path, "rg", QUANTILES).tolist() == DEPTHS


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("quantile,g\n0,23\n1,25\n", "no column for band r"),
        ("quantile,g,r\n0.1,23,22\n0.9,25,24\n", "must run from 0 to 1"),
        ("quantile,g,r\n0,23,22\n100,25,24\n", "must run from 0 to 1"),
        ("quantile,g,r\n0,23,22\n,24,23\n1,25,24\n", "must run from 0 to 1"),
        ("quantile,g,r\n0,25,22\n1,23,24\n", "band g .* must rise"),
        ("band,depth\ng,23\nr,-99\n", r"\(-99\) in row 2 \(line 3\)"),
        ("band,depth,m5\ng,23,24\nr,22,23\n", "any of depth, m5"),
        ("band,depth,count\ng,23,5\nr,22,7\n", "weights or counts"),
        ("z,m\n0.1,22\n", "not a depth table"),
    ],
)
def test_bad_depth_tables(tmp_path, text, message):
    (path := tmp_path / "depths").write_text(text)
    with pytest.raises(CatalogueError, match=message):
        read_depths(path, "rg", QUANTILES)


@given(st.lists(st.tuples(st.sampled_from("grz"), st.floats(18, 27)), min_size=1))
def test_visits_against_pandas(tmp_path_factory, visits):
    frame, folder = (
        pd.DataFrame(visits, columns=["band", "depth"]),
        tmp_path_factory.mktemp("visits"),
    )
    expected = frame.groupby("band")["depth"].quantile(QUANTILES).unstack()
    frame.to_csv(folder / "text")
    frame.to_parquet(folder / "parquet")
    for path in folder.iterdir():
        assert np.allclose(read_depths(path, list(expected.index), QUANTILES), expected)


def test_the_built_in_table():
    path = Path(star.simulators.__file__).with_name("lsst_depths.csv")
    table = pd.read_csv(path, comment="#")
    assert np.allclose(read_depths(path, "grizy", table["quantile"]), table[list("grizy")].T)


def test_a_real_opsim_run(shared):
    path = shared / "data" / "opsim_baseline_v2.0_1yr_10k.db"
    with closing(sqlite3.connect(f"{path.as_uri()}?immutable=1", uri=True)) as connection:
        visits = pd.read_sql("SELECT * FROM observations", connection)
    expected = visits.groupby("filter")["fiveSigmaDepth"].quantile(QUANTILES).unstack()
    assert len(visits) == 10_000
    assert np.allclose(read_depths(path, "grizy", QUANTILES), expected.loc[list("grizy")])
