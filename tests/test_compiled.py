"""A warm cache of compiled code gives what a fresh one does."""

import importlib
import os
import re
import sys
from pathlib import Path

import pytest
from numba.core.caching import CacheImpl

import star

ROOT = Path(star.__file__).parent
PARTS = """
import numba
import numpy as np

SHIFT, UNUSED = 1.0, 5.0
TABLE = np.full(5000, 10.0)

@numba.njit(error_model="numpy")
def deepest(x, by=100.0):
    return x * by

@numba.njit(inline="always")
def inlined(x):
    return deepest(x) + 1000.0
"""
KERNEL = """
import parts
from parts import TABLE, inlined
from star.compiled import compiled

@compiled
def kernel(x):
    return inlined(x) + parts.SHIFT + TABLE[2500]
"""


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Imports the kernel anew, beside a given source of what it uses."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (tmp_path / "kernel.py").write_text(KERNEL)

    def forget():
        for name in ("kernel", "parts"):
            sys.modules.pop(name, None)

    def load(parts):
        forget()
        (tmp_path / "parts.py").write_text(parts)
        os.utime(tmp_path / "parts.py", (1e9, 1e9))
        importlib.invalidate_caches()
        return importlib.import_module("kernel").kernel

    yield load
    forget()


def test_only_an_edit_to_what_a_kernel_uses_compiles_it_again(load):
    for old, new, expected, hits in [
        ("", "", 1111, 0),
        ("", "", 1111, 1),
        ("1.0, 5.0", "1.0, 6.0", 1111, 1),
        ("1.0, 5.0", "2.0, 5.0", 1112, 0),
        ("10.0)", "20.0)", 1121, 0),
        ("by=100.0", "by=200.0", 1211, 0),
        ("+ 1000.0", "- 1000.0", -889, 0),
        ('"numpy"', '"python"', 1111, 0),
    ]:
        kernel = load(PARTS.replace(old, new))
        assert (kernel(1.0), kernel.stats.cache_hits.total()) == (expected, hits), new


def test_a_kernel_runs_where_nothing_can_be_written(load, monkeypatch):
    def refuse(self):
        raise PermissionError

    for locator in CacheImpl._locator_classes:
        monkeypatch.setattr(locator, "ensure_cache_path", refuse)
    kernel = load(PARTS)
    assert (kernel(1.0), kernel.stats.cache_path) == (1111, None)


def test_nothing_else_uses_the_cache_of_numba():
    sources = {path: path.read_text(encoding="utf-8") for path in ROOT.rglob("*.py")}
    assert ROOT / "compiled.py" in sources
    assert [path for path, text in sources.items() if re.search(r"\bcache ?= ?True", text)] == []


@pytest.mark.parametrize(("suffix", "size"), [("nbi", 0), ("nbi", 40), ("nbc", 0)])
def test_a_file_that_was_cut_short_is_made_again(load, suffix, size):
    (kernel := load(PARTS))(1.0)
    (path,) = Path(kernel.stats.cache_path).glob(f"*.{suffix}")
    os.truncate(path, size)
    for hits in (0, 1):
        kernel = load(PARTS)
        assert (kernel(1.0), kernel.stats.cache_hits.total()) == (1111, hits)
