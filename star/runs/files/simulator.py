"""What stands in for the simulator: it reads catalogues, and can make none."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from star.errors import CatalogueError, ConfigError
from star.io.catalogue import Catalogue, read_catalogue
from star.problem.priors.prior import Prior
from star.problem.schema.column import Column
from star.problem.schema.encoding import Encoding
from star.problem.schema.matching import numbers_of
from star.problem.schema.unsimulated import sentinel_hint

FAILED = ".failed"  # added to a catalogue's name, by a simulation that could not make it
_REMEMBERED = 2e8  # bytes. A run reads each file several times.
NO_CALLS = (
    "simulator: files holds catalogues that were simulated beforehand, and this needs new ones. "
    "Make them with your own program"
)


class Files:
    """The config's `_target_`. Whatever builds it as a simulator to call is refused."""

    def __init__(self, prior: Prior, **options: Any) -> None:
        raise ConfigError(NO_CALLS)

    def simulate(self, theta: Mapping[str, float], rng: np.random.Generator) -> NoReturn:
        raise ConfigError(NO_CALLS)


@dataclass(frozen=True)
class Reader:
    """Reads a file as the user's own catalogue is read. Its columns may also have our names."""

    sources: Mapping[str, str | None]
    drop_missing: bool
    sentinels: Sequence[float]
    units: Mapping[str, str]
    headless: bool = False  # If so, a file with nothing in it is a catalogue of no objects.
    group_by: str | None = None

    def __call__(self, path: Path) -> Catalogue:
        if (
            self.headless
            and path.is_file()
            and path.stat().st_size < 3
            and not path.read_bytes().strip()
        ):
            none = {name: Column(np.empty(0)) for name in self.sources}
            return Catalogue(np.empty((0, len(none))), {}, columns=none)
        try:
            read = self._read(path, self.sources)
        except CatalogueError as error:
            try:
                read = self._read(path, dict.fromkeys(self.sources))
            except CatalogueError:
                raise error from None
        columns = {
            name: replace(column, unit=column.unit or self.units.get(name))
            for name, column in read.columns.items()
        }
        return replace(read, columns=columns)

    def _read(self, path: Path, sources: Mapping[str, str | None]) -> Catalogue:
        # Rows with gaps are dropped by the encoding, which also allows that none is left.
        how: dict[str, Any] = {"empty": True, "lenient": True, "group_by": self.group_by}
        return read_catalogue(path, sources, False, self.sentinels, **how)


@dataclass
class FileSimulator:
    prior: Prior
    reader: Reader
    encoding: Encoding
    columns: tuple[str, ...]
    scales = False

    def __post_init__(self) -> None:
        self._known: dict[Path, np.ndarray] = {}
        self._bytes = 0

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker is not sent what this process remembers."""
        return FileSimulator, (self.prior, self.reader, self.encoding, self.columns)

    def simulate(
        self, theta: Mapping[str, float], fraction: float, rng: np.random.Generator
    ) -> np.ndarray:
        raise ConfigError(NO_CALLS)

    def read(self, path: Path) -> np.ndarray | None:
        """The encoded objects, or None if `path` marks a failure."""
        if path.name.endswith(FAILED):
            return None
        objects = self._known[path] if path in self._known else self._encoded(path)
        if path not in self._known and self._bytes + objects.nbytes < _REMEMBERED:
            self._known[path], self._bytes = objects, self._bytes + objects.nbytes
        return objects.copy()

    def _encoded(self, path: Path) -> np.ndarray:
        table, kinds = self.reader(path).columns, self.encoding.kinds
        try:
            numbers = np.column_stack([numbers_of(kind, table[kind.name]) for kind in kinds])
        except CatalogueError as error:
            raise CatalogueError(f"{path}: {str(error).removeprefix(f'{path}: ')}") from None
        if self.reader.drop_missing:
            numbers = numbers[~np.isnan(numbers).any(1)]
        for kind, values in zip(kinds, numbers.T, strict=True):
            if kind.fill is None and np.isnan(values).any():
                column = table[kind.name]
                raise CatalogueError(
                    f"{column.missing_at or f'{path} has a gap'}"
                    f". If gaps are data, set simulator.gaps=[{kind.name}]; or set "
                    f"drop_missing=true to drop such rows{sentinel_hint(column)}"
                )
        return self.encoding.filled(numbers)
