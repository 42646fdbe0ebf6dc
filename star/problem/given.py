"""Simulators that condition on part of the catalogue:  p(modelled | given, θ),  row by row.

The given columns are copied from the catalogue, and a subset keeps each row with a probability
that no parameter changes. So neither they nor the number of rows can be evidence about θ.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from star import console
from star.errors import CatalogueError, ConfigError
from star.problem.priors.prior import Prior
from star.problem.schema.tables import OutputNames, TableError
from star.problem.signatures import arguments_of, check_arguments
from star.problem.structure import LABEL, Structure, numbered

_ROUNDING = 1e-6  # relative; a given column may come back in single precision


class GivenColumns:
    """A subclass names its `columns` and the `given` among them, and writes `model`.

    `design` [given, N] is all that is kept of the catalogue.
    """

    columns: tuple[str, ...]
    given: tuple[str, ...]

    def __init__(
        self, prior: Prior, catalogue: np.ndarray, warn: Callable[[str], None] = console.warn
    ) -> None:
        check_given(self.given, self.columns, "simulator.given")
        width = len(self.columns)
        self._given_at = [self.columns.index(name) for name in self.given]
        self._modelled_at = [i for i in range(width) if i not in self._given_at]
        if catalogue.ndim != 2 or catalogue.shape[1] <= max(self._given_at):
            raise CatalogueError(f"The catalogue has shape {catalogue.shape}, not (N, {width})")
        if not len(catalogue):
            raise CatalogueError(
                "The catalogue has no rows, so given columns leave nothing to model"
            )
        self.prior = prior
        self.design = np.array(catalogue.T[self._given_at], dtype=float, order="C")
        self._names = OutputNames(self.columns, self.given, warn)

    def model(
        self,
        theta: Mapping[str, float],
        given: Mapping[str, np.ndarray],
        rows: np.ndarray,
        rng: np.random.Generator,
    ) -> Any:
        """The modelled columns, or all, for the catalogue's `rows`, which are never empty."""
        raise NotImplementedError

    def choose(self, fraction: float, rng: np.random.Generator) -> np.ndarray:
        """The rows of one subset, in increasing order."""
        if fraction > 1:
            raise ValueError("a simulator with given columns cannot enlarge its survey")
        if fraction == 1:
            return np.arange(self.design.shape[1])
        label = self._names.encoding.label
        structure = Structure(None if label is None else self._given_at.index(label))
        return np.flatnonzero(structure.by_object(self.design.T, rng.random) < fraction)

    def simulate(
        self, theta: Mapping[str, float], fraction: float, rng: np.random.Generator
    ) -> np.ndarray:
        if fraction < 1 and self._names.encoding.label in self._modelled_at:
            return self._names.subset(self.simulate(theta, 1, rng), fraction, rng)
        rows = self.choose(fraction, rng)
        objects = np.empty((len(self.columns), len(rows)))
        if len(rows):
            design = self.design.take(rows, axis=1)
            design.flags.writeable = False
            kinds = map(self._names.encoding.__getitem__, self.given)
            given = {kind.name: kind.cells(row) for kind, row in zip(kinds, design, strict=True)}
            result = self.model(theta, given, rows, rng)
            objects[self._modelled_at] = self._modelled(result, design)
            objects[self._given_at] = design
        return objects.T

    def _modelled(self, result: Any, design: np.ndarray) -> np.ndarray:
        """[modelled, N] from what `model` returned, which must respect `design`."""
        named, count = self._names.numbers(result), design.shape[1]
        names, values = named or (list(self.columns), self._array(result, count))
        if len(values) != count:
            raise TableError(f"{len(values):,} rows instead of one for each of {count:,} given")
        if values.shape[1] == len(self._modelled_at):
            return values.T
        for name, wanted in zip(self.given, design, strict=True):
            if name in names:
                returned = values[:, names.index(name)]
                if self._names.encoding[name].role == LABEL:  # Only which are equal matters.
                    returned, wanted = numbered(returned), numbered(wanted)
                _require_unchanged(name, returned, wanted)
        return values.T[[i for i, name in enumerate(names) if name not in self.given]]

    def _array(self, result: Any, count: int) -> np.ndarray:
        if np.ma.is_masked(result):
            raise TableError("masked values, but every given row needs its own")
        values = np.asarray(result).astype(float, casting="same_kind", copy=False)
        some, every = len(self._modelled_at), len(self.columns)
        if values.ndim == 1 and some == 1:
            return values[:, None]
        if values.ndim != 2 or values.shape[1] not in (some, every):
            raise TableError(
                f"shape {values.shape} instead of ({count}, {some}) for the modelled columns, "
                f"or ({count}, {every}) for all"
            )
        return values


class GivenFunction(GivenColumns):
    """Wraps `function(theta, rng, **options)`, which may also take `given` and `rows`.

    One that takes neither knows the survey's design itself. It simulates every row, and the
    subset is taken afterwards.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        prior: Prior,
        columns: Sequence[str],
        options: Mapping[str, Any],
        given: Sequence[str],
        catalogue: np.ndarray,
        warn: Callable[[str], None] = console.warn,
    ) -> None:
        self.function, self.options = function, dict(options)
        self.columns, self.given = tuple(columns), tuple(given)
        super().__init__(prior, catalogue, warn)
        taken = set(arguments_of(function)) - set(options)
        self._takes = [name for name in ("given", "rows", "fraction") if name in taken]
        self.scales = bool(taken & {"given", "rows"})
        check_arguments(function, self.options, ["theta", "rng", *self._takes])

    def model(
        self,
        theta: Mapping[str, float],
        given: Mapping[str, np.ndarray],
        rows: np.ndarray,
        rng: np.random.Generator,
    ) -> Any:
        offered = {"given": given, "rows": rows, "fraction": len(rows) / self.design.shape[1]}
        taken = {name: offered[name] for name in self._takes}
        return self.function(theta=theta, rng=rng, **taken, **self.options)

    def simulate(
        self, theta: Mapping[str, float], fraction: float, rng: np.random.Generator
    ) -> np.ndarray:
        if self.scales or fraction >= 1:
            return super().simulate(theta, fraction, rng)
        return self._names.subset(super().simulate(theta, 1, rng), fraction, rng)


def check_given(given: Any, columns: Sequence[str], key: str) -> tuple[str, ...]:
    """`given`, if it names some of `columns` but not all. `key` is where the user wrote it."""
    if not isinstance(given, list | tuple):
        raise ConfigError(f"{key}: must be a list of columns' names, but is {given!r}")
    names = tuple(map(str, given))
    for name in names:
        if name not in columns:
            raise ConfigError(f"{key}: {name} is not one of the columns {', '.join(columns)}")
        if names.count(name) > 1:
            raise ConfigError(f"{key}: {name} is listed more than once")
    if len(names) == len(columns):
        raise ConfigError(f"{key}: every column is given, so none is left to model")
    return names


def _require_unchanged(name: str, returned: np.ndarray, given: np.ndarray) -> None:
    same = abs(returned - given) <= _ROUNDING * abs(given)
    same |= np.isnan(returned) & np.isnan(given)
    if not same.all():
        row = same.argmin()
        raise TableError(
            f"{returned[row]:.8g} for {given[row]:.8g} in row {row + 1} of the given column "
            f"{name}, which must come back unchanged and in order"
        )
