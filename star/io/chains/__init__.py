"""Another experiment's chain: a sampler's files, ArviZ's, or a plain table; a file or an object."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from star.io.catalogue.columns import key
from star.io.catalogue.formats import load, naming, open_table
from star.io.catalogue.numbers import read_columns
from star.io.chains.chain import Chain
from star.io.chains.cobaya import cobaya_chain
from star.io.chains.cosmosis import cosmosis_chain
from star.io.chains.getdist import getdist_chain
from star.io.chains.montepython import montepython_chain
from star.io.chains.objects import arviz_chain, object_chain
from star.samples import Samples

__all__ = ["Chain", "is_chain", "open_chain"]

# Each gives None for a path that is not its own. MontePython's files look like GetDist's too.
_READERS = montepython_chain, cobaya_chain, cosmosis_chain, getdist_chain, arviz_chain


def is_chain(value: Any) -> bool:
    """Whether `value` can only be meant as a chain."""
    marks = ("getParamNames", "posterior", "dims", "colnames", "columns")
    found = not isinstance(value, dict) and any(hasattr(value, mark) for mark in marks)
    return found or isinstance(value, Samples | os.PathLike)


@contextmanager
def open_chain(source: Any, wanted: Sequence[str]) -> Iterator[Chain]:
    """`wanted` names some of its columns, which helps to find the header of a text file."""
    if not isinstance(source, str | os.PathLike):
        yield object_chain(source)
        return
    path = Path(source).expanduser()
    with naming(path):
        if found := next(filter(None, (reader(path) for reader in _READERS)), None):
            yield found
            return
        with open_table(load(path), [{key(name)} for name in wanted], path) as table:

            def read(names: Sequence[str]) -> list[Any]:
                return [read_columns(table, [table.names.index(n) for n in names], names)[0]]

            yield Chain(table.names, read, named=table.named)
