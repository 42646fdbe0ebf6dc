"""A table of simulated objects that a survey found, as a simulator:

    p(x | θ) ∝ Σ_i w_i(θ) K(x, x_i)

K mixes each row with a little of two others, and the table's noise is drawn too: see `resampling`.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from star.core.normal_scores import NormalScores
from star.errors import CatalogueError, ConfigError, SimulatorError
from star.problem.priors.prior import Prior
from star.problem.schema.column import Column
from star.seeding import stream
from star.simulators.resampling import LEAST_ROWS, Resampler, bootstrap

_MOST_CATEGORIES = 20  # A column of numbers with more values than this is continuous.
_REACH = 0.1  # the least half-width of a window, in normal scores
_MOST_OBJECTS = 1e8
_DRAWS, _TOLERATED = 200, 0.05  # of the prior; the share of them that may leave too few rows
_FEWEST, _FEWEST_EACH = 50, 0.5  # effective rows, and such rows for each object


class ReweightedTable:
    """A simulator for `star.infer`, from a `table` of simulated objects that a survey found.

    `log_weight(theta, table)` gives each row's log weight: the population's density at the row's
    true values, over the density that they were drawn from. It gets the table as a dict of arrays.
    `columns` names the table's columns that the catalogue has too.

    With neither `size` nor `given`, the number of objects is data. It is a Poisson draw around the
    summed weights, so each must be the number of real objects that its row stands for. Otherwise
    only their ratios matter. `size` fixes the number. `given` names those of `columns` that are
    copied from the catalogue; each object then takes its rows from those that are like it in them.

    The table's own noise enters the posterior, and no network is shown one of its rows as it is.
    """

    def __init__(
        self,
        table: Any,
        log_weight: Callable[[Mapping[str, float], Mapping[str, np.ndarray]], Any],
        columns: Sequence[str],
        *,
        size: int | None = None,
        given: Sequence[str] = (),
    ) -> None:
        self.table, self.log_weight, self.size = _arrays(table), log_weight, size
        self.columns, self.given = _names("columns", columns), _names("given", given)
        self._check()
        own = {name: self.table[name] for name in self.columns}
        self._categories = {name: np.unique(x) for name, x in own.items() if _is_discrete(x)}
        self._scores = {n: NormalScores(x) for n, x in own.items() if n not in self._categories}
        self._smooth = [name for name in self._scores if name not in self.given]
        self._discrete = [name for name in self._categories if name not in self.given]
        rows = len(own[self.columns[0]])
        self._groups, groups = np.unique(self._codes(own, self.given, rows), return_inverse=True)
        y = np.reshape([self._scores[name].scores for name in self._smooth], (-1, rows)).T
        self._rows = Resampler(
            y if self._smooth else np.zeros((rows, 1)),
            groups,
            (position := self._position(own, rows))[:, 0],
            _REACH,
            covariates=position[:, 1:],
            kinds=np.unique(self._codes(own, self._discrete, rows), return_inverse=True)[1],
        )

    def __call__(
        self,
        theta: Mapping[str, float],
        rng: np.random.Generator,
        fraction: float = 1.0,
        given: Mapping[str, np.ndarray] | None = None,
    ) -> dict[str, np.ndarray]:
        """One catalogue's modelled columns."""
        if set(given or ()) != set(self.given):
            raise ConfigError("given: name the same columns to star.infer and to ReweightedTable")
        weights, scale = self._weights(theta)
        factors = bootstrap(len(weights), rng)
        if given:
            count = len(given[self.given[0]])
        elif self.size is not None:
            count = self.size if fraction == 1 else rng.binomial(self.size, fraction)
        else:
            count = rng.poisson(fraction * _expected(weights * factors, scale))
        position = self._position(given or {}, count)
        groups = self._groups_of(given or {}, count)
        y, rows = self._rows.draw(weights, factors, rng, groups, position[:, 0], position[:, 1:])
        made = {
            name: self._scores[name].values(x) for name, x in zip(self._smooth, y, strict=False)
        }
        made |= {name: self.table[name][rows] for name in self._discrete}
        return {name: made[name] for name in self.columns if name in made}

    def doubts(self, prior: Prior, catalogue: Mapping[str, Column]) -> Iterator[str]:
        """Why the table may not do for that prior and catalogue. `star.infer` warns of each."""
        count = len(next(iter(catalogue.values())))
        given = {name: _cells(catalogue, name, self.table[name]) for name in self.given}
        if self.size not in (None, count):
            yield f"The table makes {self.size:,} objects, but the catalogue has {count:,}"
        draws = prior.sample(_DRAWS, stream(0, "table"))
        thetas = [prior.completed(prior.named(draw), seed) for seed, draw in enumerate(draws)]
        effective = np.array([self.effective_rows(theta) for theta in thetas])
        needed = max(_FEWEST, _FEWEST_EACH * count)
        if (share := np.mean(effective < needed)) > _TOLERATED:
            worst = ", ".join(f"{k} = {x:.3g}" for k, x in thetas[effective.argmin()].items())
            yield (
                f"In {share:.0%} of the prior the table has fewer than {needed:,.0f} effective "
                f"rows for {count:,} objects, down to {effective.min():,.0f} at {worst}. A "
                "posterior there cannot be trusted: see what its effective_rows gives at yours"
            )
        groups = self._groups_of(given, count)
        for name in (name for name in self.given if name in self._scores):
            own, values = self.table[name], given[name]
            if beyond := int(((values < own.min()) | (values > own.max())).sum()):
                yield (
                    f"The catalogue has {name} beyond the table's range in {beyond:,} of its rows, "
                    "which are simulated as at its nearest end"
                )
            if self._rows.unmatched(own, groups, values):
                yield (
                    f"The table's {name} is distributed otherwise than the catalogue's, and the "
                    "other columns depend on it in a way that is not followed. That may bias the "
                    f"answer: put {name} first in `given`, or give it as a few bins"
                )

    def effective_rows(self, theta: Mapping[str, float]) -> float:
        """(Σ w)² / Σ w². The posterior's variance grows by the number of objects over this."""
        weights = self._weights(theta)[0]
        return float(weights.sum() ** 2 / max(np.square(weights).sum(), 1.0))

    def _weights(self, theta: Mapping[str, float]) -> tuple[np.ndarray, float]:
        """Relative to the largest, and the log of that."""
        logs, rows = np.asarray(self.log_weight(theta, self.table), float), len(self._rows.groups)
        if logs.shape != (rows,):
            raise SimulatorError(f"log_weight: returned shape {logs.shape} instead of ({rows},)")
        if not (scale := logs.max()) < np.inf:
            raise SimulatorError(
                f"log_weight: returned {scale} for row {logs.argmax() + 1}. Give -inf to a row "
                "that the population cannot have"
            )
        return np.exp(logs - scale) if scale > -np.inf else np.zeros(rows), scale

    def _position(self, table: Mapping[str, np.ndarray], count: int) -> np.ndarray:
        """[object, 1 or more]: the scores of the continuous given columns."""
        scores = [self._scores[n].of(table[n]) for n in self.given if n in self._scores]
        return np.column_stack(scores or [np.zeros(count)])

    def _codes(self, table: Mapping[str, np.ndarray], names: Sequence[str], count: int) -> Any:
        """One number for each combination of the categories among `names`."""
        codes = np.zeros(count, int)
        for name in (name for name in names if name in self._categories):
            known = self._categories[name]
            values = np.asarray(table[name]).astype(str if known.dtype.kind == "U" else float)
            index = np.searchsorted(known, values).clip(max=len(known) - 1)
            for value in values[known[index] != values][:1]:
                raise CatalogueError(f"The table has no row with {name} = {value}")
            codes = codes * len(known) + index
        return codes

    def _groups_of(self, given: Mapping[str, np.ndarray], count: int) -> np.ndarray:
        codes = self._codes(given, self.given, count)
        for row in np.flatnonzero(~np.isin(codes, self._groups))[:1]:
            values = (f"{n} = {given[n][row]}" for n in self.given if n in self._categories)
            raise CatalogueError(f"The table has no row with {' and '.join(values)}")
        return np.searchsorted(self._groups, codes)

    def _check(self) -> None:
        if not callable(self.log_weight):
            raise ConfigError("log_weight: must be a function of (theta, table)")
        for name in (name for name in self.given if name not in self.columns):
            raise ConfigError(f"given: {name} is not one of the columns {', '.join(self.columns)}")
        if len(self.given) == len(self.columns):
            raise ConfigError("columns: name at least one that is not given")
        for name in self.columns:
            if name not in self.table:
                raise ConfigError(f"columns: the table has no {name}, only {', '.join(self.table)}")
            if (x := self.table[name]).dtype.kind != "U" and not np.isfinite(x).all():
                raise CatalogueError(
                    f"table: {name} lacks a value in row {np.isfinite(x).argmin() + 1}"
                )
            if len(x) < LEAST_ROWS:
                raise CatalogueError(f"table: has {len(x)} rows, but needs {LEAST_ROWS} or more")
        if self.size is not None and self.given:
            raise ConfigError("size: with given columns the catalogue's own rows are simulated")
        if self.size is not None and not (
            isinstance(self.size, int | np.integer) and self.size > 0
        ):
            raise ConfigError(f"size: must be a number of objects, but is {self.size!r}")


def _expected(weights: np.ndarray, scale: float) -> float:
    with np.errstate(over="ignore"):
        count = float(weights.sum() * np.exp(scale))
    if count > _MOST_OBJECTS:
        raise SimulatorError(
            f"log_weight: the weights sum to {count:.3g} objects. Each must be the number that its "
            "row stands for; or give `size`, if only their ratios mean anything"
        )
    return count


def _arrays(table: Any) -> dict[str, np.ndarray]:
    """Numbers as floats, and anything else as text."""
    names = getattr(getattr(table, "dtype", None), "names", None) or getattr(
        table, "columns", table
    )
    try:
        found = {str(name): np.array(table[name]) for name in names}
    except (TypeError, IndexError, KeyError, ValueError):
        found = {}
    if not found or len({x.shape[:1] for x in found.values()}) > 1:
        raise ConfigError("table: must have named columns of one length, as a dict or a DataFrame")
    for name, x in found.items():
        found[name] = x.astype(float if x.dtype.kind in "biuf" else str)
        found[name].flags.writeable = False
    return found


def _cells(catalogue: Mapping[str, Column], name: str, like: np.ndarray) -> np.ndarray:
    if (column := catalogue.get(name)) is None:
        raise CatalogueError(f"given: the catalogue has no column {name}")
    if like.dtype.kind == "U":
        labels, index = column.labelled()
        return np.array(labels)[index]
    if column.numbers is None or column.blank().any():
        raise CatalogueError(f"given: the catalogue's {name} must be numbers, with none missing")
    return column.numbers


def _names(argument: str, names: Sequence[str]) -> tuple[str, ...]:
    if isinstance(names, str) or not np.iterable(names) or len(set(names)) < len(list(names)):
        raise ConfigError(f"{argument}: must be a list of different names, but is {names!r}")
    return tuple(map(str, names))


def _is_discrete(values: np.ndarray) -> bool:
    return values.dtype.kind == "U" or len(np.unique(values)) <= min(
        _MOST_CATEGORIES, len(values) / 5
    )
