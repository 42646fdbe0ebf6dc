"""`star simulate` replaces its own untouched mocks, and loses nothing else."""

import csv
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from star.errors import StoreError
from star.io.catalogue import read_catalogue
from star.io.catalogue.quoting import quoted, unquoted
from star.io.catalogue.writer import write_mock


def write(path, value=1.0):
    return write_mock(path, ["d"], np.full((2, 1), value))


def visible(folder):
    return {path.name: path.read_bytes() for path in folder.glob("[!.]*")}


def test_the_command_moves_a_catalogue_aside_and_replaces_its_own_mock(star, tmp_path):
    (out := tmp_path / "real.csv").write_bytes(b"d\n0.5\n")
    kept, mocks = tmp_path / "real.previous-1.csv", []
    for seed in (1, 2):
        code, output = star("simulate", "simulator=toy", f"out={out}", f"seed={seed}")
        assert (code, str(kept) in output) == (0, seed == 1)
        mocks.append(np.loadtxt(out, delimiter=",", skiprows=1).tolist())
        assert np.allclose(pd.read_csv(out)["d"], mocks[-1])
    assert mocks[0] != mocks[1]
    assert visible(tmp_path) == {kept.name: b"d\n0.5\n", out.name: out.read_bytes()}


@pytest.mark.parametrize("name", ["", "new/"])
def test_the_command_refuses_a_folder(star, tmp_path, name):
    code, output = star("simulate", "simulator=toy", f"out={tmp_path}/{name}")
    assert code != 0
    assert "is a folder" in output
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("ending", [".csv", ".csv.gz", ""])
def test_edited_mocks_are_all_kept(tmp_path, ending):
    path, edits = tmp_path / f"mock{ending}", {}
    assert (write(path), write(path, 2.0)) == (None, None)
    for number in (1, 2, 3):
        before = path.stat()
        edits[f"mock.previous-{number}{ending}"] = edit = path.read_bytes()[:-1] + b"%d" % number
        path.write_bytes(edit)
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
        assert write(path).name in edits
    assert visible(tmp_path) == edits | {path.name: path.read_bytes()}


@pytest.mark.parametrize("target", ["real.csv", "absent.csv"])
def test_a_link_is_moved_and_its_target_left_alone(tmp_path, target):
    (tmp_path / "real.csv").write_text("real")
    (tmp_path / "mock.previous-1.csv").symlink_to("gone.csv")
    (path := tmp_path / "mock.csv").symlink_to(target)
    kept = write(path)
    assert (kept.name, kept.readlink()) == ("mock.previous-2.csv", Path(target))
    assert (tmp_path / "real.csv").read_text() == "real"
    assert not (tmp_path / "absent.csv").exists()
    assert path.read_text() == "d\n1.0\n1.0\n"


@pytest.mark.parametrize("make", [os.mkdir, os.mkfifo])
def test_what_is_not_a_file_stays(tmp_path, make):
    make(path := tmp_path / "mock.csv")
    with pytest.raises(StoreError, match="not a file"):
        write(path)
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("step", "error"), [(1, OSError("full")), (2, OSError("full")), (2, KeyboardInterrupt())]
)
def test_a_failure_on_the_way_leaves_the_folder_as_it_was(tmp_path, monkeypatch, step, error):
    calls, replace = [], os.replace

    def failing(*paths):
        calls.append(paths)
        if len(calls) == step:
            raise error
        replace(*paths)

    (path := tmp_path / "real.csv").write_text("real")
    monkeypatch.setattr(os, "replace", failing)
    with pytest.raises((StoreError, KeyboardInterrupt)):
        write(path)
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {"real.csv": "real"}


FORMULAS = ["=1+1", "+1", "-", "-01", "-inf", "@SUM(A1)", '=A("x,y")', "-g'", "＝1"]
OTHERS = ["#1", "%a", "'a'", "'=a", "'tis", "a;=1", "a #b", "a\nb", "plain"]


def test_no_text_is_a_formula_and_all_of_it_reads_back(tmp_path):
    words, names = FORMULAS + OTHERS, ["=name", "-x [km]", "@g'"]
    cells = np.array(
        [[word, -1.5 - i, "-1" if i else "+1"] for i, word in enumerate(words)], object
    )
    write_mock(path := tmp_path / "mock.csv", names, cells)
    with path.open(encoding="utf-8", newline="") as file:
        header, *rows = csv.reader(file)
    text = [*header, *(row[0] for row in rows), rows[0][2]]
    assert not any(cell.startswith(tuple("=+-@＝")) for cell in text)
    assert [float(row[1]) for row in rows] == cells[:, 1].tolist()
    assert rows[1][2] == "-1"

    read = read_catalogue(path, {"=name": None, "-x": None, "@g'": None}, lenient=True)
    assert (list(read.sources.values()), read.notes) == (names, ())
    assert read.values[:, 1].tolist() == cells[:, 1].tolist()
    for name, written in (("=name", cells[:, 0]), ("@g'", cells[:, 2])):
        labels, index = read.columns[name].labelled()
        assert [labels[i] for i in index] == written.tolist()


@given(st.text("'=+-@#1a. \t", max_size=5))
def test_quoting_is_undone(text):
    assert unquoted(quoted(text)) == text


def test_a_row_with_no_values_is_still_a_row(tmp_path):
    write_mock(path := tmp_path / "mock.csv", ["a", "b"], np.array([["", ""], ["x", 1.0]], object))
    read = read_catalogue(path, {"a": None, "b": None}, lenient=True)
    assert [column.blank().tolist() for column in read.columns.values()] == [[True, False]] * 2
