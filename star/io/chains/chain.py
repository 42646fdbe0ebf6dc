"""What every reader of a chain gives, and the text files that most samplers write."""

import re
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from star.errors import CatalogueError

Reader = Callable[[Sequence[str]], list[np.ndarray]]
MINUS_LOG_POST = "minuslogpost"


@dataclass(frozen=True)
class Chain:
    """`read(names)` gives one array [row, name] for each of its Markov chains."""

    names: list[str]
    read: Reader
    limits: Mapping[str, Sequence[float | None]] = field(default_factory=dict)
    derived: Sequence[str] = ()  # the columns that were not sampled
    named: bool = True
    weights: Sequence[str] | None = None  # the columns to multiply; None if only names can tell
    aliases: Mapping[str, str] = field(default_factory=dict)  # other names for its columns
    temperature: float = 1.0  # Its density, and so MINUS_LOG_POST, is the posterior's to 1 / this.
    scales: Mapping[str, float] = field(default_factory=dict)  # which `read` has multiplied by
    objection: str | None = None  # why its rows are no draws of a posterior


def with_weights(parameters: Sequence[str]) -> list[str]:
    """The columns of GetDist's layout. A parameter may itself be called weight."""
    return ["weight" + " of the row" * ("weight" in parameters), MINUS_LOG_POST, *parameters]


def text_reader(files: Sequence[Path], names: Sequence[str]) -> Reader:
    def read(wanted: Sequence[str]) -> list[np.ndarray]:
        return [numbers(file, [names.index(name) for name in wanted]) for file in files]

    return read


def numbers(text: Path | list[str], places: Sequence[int]) -> np.ndarray:
    """Those columns of a file or of its lines. A chain that has only just begun has no rows."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        try:
            table = np.loadtxt(text, usecols=places, ndmin=2, encoding="utf-8-sig")
        except ValueError as error:
            where = f"{text.name} " if isinstance(text, Path) else ""
            raise CatalogueError(f"{where}has a damaged or unfinished row: {error}") from None
    return table.reshape(-1, len(places))


def files_like(folder: Path, pattern: str) -> list[Path]:
    """Those whose whole name matches, in the order of their names."""
    found = folder.iterdir() if folder.is_dir() else ()
    return sorted(file for file in found if re.fullmatch(pattern, file.name) and file.is_file())


def lines_of(path: Path, comments: bool = False) -> Iterator[list[str]]:
    """The words of each line that has any."""
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        yield from (w for w in map(str.split, file) if w and (comments or w[0][0] != "#"))


def header_of(path: Path) -> list[str]:
    return " ".join(next(lines_of(path, comments=True), [])).lstrip("#").split()
