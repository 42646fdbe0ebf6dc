"""Whether a simulator draws its noise afresh, judged from catalogues at one θ and other seeds.

A seed that is fixed inside it gives all training catalogues noise in common. A network takes that
for signal, so its posterior is too narrow, and tests on further simulations cannot tell.

If all the noise is fixed, the catalogues are identical. If part is, a column's mean varies between
them by less than the s²/N that N independent rows imply; and unless the rows are shuffled or
selected, they rise and fall together from one row to the next. Rows may also differ by design, so
only those with one value of each designed column are compared.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
from scipy import special

from star.core.runtime import Workers
from star.errors import SimulatorError
from star.problem import global_generators
from star.problem.given import GivenColumns
from star.problem.simulator import Sample, Simulator, outcome, structure_of

FURTHER = 32  # calls, which only a suspect costs
_FIRST = 7
_FALSE_ALARM = 1e-4
_MOST_VARIANCE = 0.6  # of that implied, up to which it matters
_LEAST_AGREEMENT = 0.12  # the correlation of signs where a fifth of the variance is shared
_FEWEST_ROWS, _MOST_ROWS = 10, 20_000
_MOST_BYTES = 1e9  # of the further catalogues
_LAGS = 12  # the longest cycle of rows that is allowed for, as of a survey's bands
_SUBSET = 0.9
_MOST_HELD = 8  # nuisance parameters
_ADVICE = "Draw all random numbers from `rng`, or seed other generators from it"
_CAUSE = (
    "Part of its noise seems to have a fixed seed, which makes the posterior too narrow, unless "
    f"those latent values are meant to be fixed and known. {_ADVICE}"
)


def noise_warning(
    simulator: Simulator, samples: Sequence[Sample], workers: Workers, suspicion: float
) -> str | None:
    """From `samples` at different θ, and seven more calls. Wholly fixed noise is an error.

    A sound simulator costs `FURTHER` calls with a probability of about `suspicion`.
    """
    if not samples:
        return None
    own, *others = sorted(samples, key=lambda sample: -variety(sample.catalogue))
    if not len(own.catalogue):
        return None
    replicas = _Replicas(simulator, own, others, workers)
    by_subset = _moves_rows(simulator) and len(own.catalogue) >= 2 * _FEWEST_ROWS
    wholes, drew = replicas.make(3 if by_subset else _FIRST)
    if len(wholes := [own.catalogue, *wholes]) < 3:
        return None
    if found := replicas.noise_free(wholes, drew) or _repeated(wholes):
        return found
    further = int(min(FURTHER, _MOST_BYTES / own.catalogue.nbytes)) * (suspicion > 0)
    if by_subset:
        return replicas.tied_to_places(wholes, further)
    columns = replicas.columns(wholes)
    suspect = any(column.sums()[1] < suspicion / len(columns) for column in columns)
    if suspect and not any(column.together(len(columns)) for column in columns):
        columns = replicas.columns(wholes + replicas.make(further)[0])
    for column in columns:
        ratio, chance = column.sums()
        if column.together(len(columns)) or (
            chance < _FALSE_ALARM / len(columns) and ratio < _MOST_VARIANCE
        ):
            return (
                "The simulator's catalogues at one set of parameters vary less than their own "
                f"rows imply, in {column.name}. {_CAUSE}"
            )
    return None


def variety(catalogue: np.ndarray) -> int:
    """About how many different values it has."""
    return sum(len(np.unique(column)) for column in catalogue[:_MOST_ROWS].T)


@dataclass
class _Replicas:
    """Calls at the parameters of `own`."""

    simulator: Simulator
    own: Sample
    others: Sequence[Sample]
    workers: Workers
    _seed: int = 1000  # the next one

    def make(self, count: int, like: Sample | None = None) -> tuple[list[np.ndarray], bool]:
        """The catalogues of those that succeed, and whether a seed had any effect on generators."""
        found = self._called(partial(_observed, fraction=1.0), count, like or self.own)
        ends = zip(*(states for _, states in found), strict=False)
        return [catalogue for catalogue, _ in found], any(len(set(each)) > 1 for each in ends)

    def noise_free(self, wholes: Sequence[np.ndarray], drew: bool) -> str | None:
        """Columns that change with θ but not with the seed. Discrete ones may do so by chance."""
        own, fixed = self.own.catalogue, _identical(wholes)
        for other in self.others:
            exact = fixed & _continuous(own)
            if other.catalogue.shape == own.shape:
                exact &= (other.catalogue != own).mean(0) > 0.5
            else:
                exact &= fixed.all() and not drew
            differs = len(other.catalogue) and not np.array_equal(other.catalogue, own)
            if exact.any() or (fixed.all() and not drew and differs):
                again, drew_there = self.make(2, other)
                fixed &= _identical([other.catalogue, *again]) & bool(again)
                break
        else:
            return None
        if fixed.all() and (exact.any() or not drew_there):
            raise SimulatorError(
                "The simulator gives the same catalogue whatever the seed of `rng`, as at "
                f"parameters {dict(self.own.theta)}. Its noise has a fixed seed, or it has none, "
                f"so the posterior would be far too narrow. {_ADVICE}"
            )
        names = [self.simulator.columns[j] for j in np.flatnonzero(exact & fixed)]
        said = f"The simulator's {', '.join(names)} changes with the parameters but not the seed"
        return f"{said}. {_CAUSE}" if names else None

    def tied_to_places(self, wholes: list[np.ndarray], further: int) -> str | None:
        """With given columns: a row's signal follows it into a subset, but fixed noise does not."""
        reference, distances = wholes[0], [_distance(other, wholes[0]) for other in wholes[1:]]
        moved: list[np.ndarray] = []
        for whole, parts in ((0, 4), (further // 2, further // 2)):
            distances += [_distance(other, reference) for other in self.make(whole)[0]]
            for rows, subset in self._called(_subset, parts, self.own):
                moved += [_distance(subset, reference[rows])] if len(rows) > 1 else []
            if len(moved) < 3:
                return None
            apart = np.min(moved, 0) > np.max(distances, 0)
            apart &= np.median(moved, 0) > 1.15 * np.median(distances, 0)
            if not (apart := apart & (np.min(distances, 0) > 0)).any():
                return None
        if special.comb(len(moved) + len(distances), len(moved)) < len(apart) / _FALSE_ALARM:
            return None
        return (
            "The simulator's catalogues at one set of parameters vary less than their subsets "
            f"imply, in {self.simulator.columns[apart.argmax()]}. {_CAUSE}"
        )

    def columns(self, wholes: Sequence[np.ndarray]) -> list["_Column"]:
        """Those that are random, for objects that are alike by design."""
        structure = structure_of(self.simulator)
        tables = [_by_object(self.simulator, whole) for whole in wholes if len(whole) > 2]
        elsewhere = [_by_object(self.simulator, s.catalogue) for s in self.others]
        elsewhere = [table for table in elsewhere if len(table)]
        if len(tables) < 3:
            return []
        # Neighbours may repel each other, or lie on a lattice.
        left_out = {structure.label, *structure.near, *structure.sphere}
        kept = [j for j in range(tables[0].shape[1]) if j not in left_out]
        design = [j for j in kept if _designed(j, tables, elsewhere)]
        if design:
            values, counts = np.unique(tables[0][:, design], axis=0, return_counts=True)
            tables = [t[(t[:, design] == values[counts.argmax()]).all(1)] for t in tables]
        tables = [table for table in tables if len(table) >= _FEWEST_ROWS]
        random = [j for j in kept if j not in design and len(tables) > 2]
        return [_Column(self.simulator.columns[j], [t[:, j] for t in tables]) for j in random]

    def _called(self, call: Callable[..., Any], count: int, like: Sample) -> list[Any]:
        """Nuisance parameters are held too, unless there are so many that they may be the noise."""
        prior, theta = self.simulator.prior, like.theta
        if len(prior.nuisance) <= min(_MOST_HELD, len(like.catalogue) // 4):
            theta = prior.completed(theta, like.seed)
        seeds, self._seed = range(self._seed, self._seed + count), self._seed + count
        tasks = [partial(call, self.simulator, theta, seed=seed) for seed in seeds]
        return [found for found in self.workers.map(tasks) if found is not None]


class _Column:
    """Its `values` in each catalogue at one θ.

    Third differences between rows show their scatter without any smooth trend. They are taken at
    the lag that leaves least, which removes a cycle too.
    """

    def __init__(self, name: str, values: Sequence[np.ndarray]) -> None:
        self.name, self._values = name, values
        # Ranks, since the mean of a heavy tail obeys no s²/N.
        levels = np.sort(
            np.concatenate([x[:: len(x) * len(values) // _MOST_ROWS + 1] for x in values])
        )
        self._ranks = [levels.searchsorted(x) + levels.searchsorted(x, "right") for x in values]
        rows = min(_MOST_ROWS, *map(len, values))
        first = np.array([ranks[:rows] for ranks in self._ranks], float)
        lags = range(1, min(_LAGS, rows // 8) + 1)
        scatter = [np.mean(_third_differences(first, lag) ** 2) / 20 for lag in lags]
        self._steps = _third_differences(
            np.array([x[:rows] for x in values]), lags[np.argmin(scatter)]
        )
        self._variance = float(np.mean([ranks.var() for ranks in self._ranks]))
        self._in_order = all((np.diff(x) >= 0).all() or (np.diff(x) <= 0).all() for x in values)
        # Sorting hides the scatter, and makes neighbours move together. A mere trend does not.
        change = first - first.mean(0)
        together = np.mean(change[:, 1:] * change[:, :-1]) > np.mean(change**2) / 2
        if not self._in_order:
            self._variance = min(self._variance, *scatter)
        elif not together:
            self._variance = 0.0

    def sums(self) -> tuple[float, float]:
        """The variance of its mean over that implied, and the chance of one so small."""
        if not self._variance:
            return 1.0, 1.0
        sizes, means = np.array([(len(r), r.mean()) for r in self._ranks]).T
        chi2 = sizes @ (means - np.average(means, weights=sizes)) ** 2 / self._variance
        return chi2 / (len(sizes) - 1), float(special.chdtr(len(sizes) - 1, chi2))

    def together(self, tests: int) -> bool:
        """Whether the catalogues rise and fall at the same rows, judged as one of many `tests`."""
        signs = np.sign(self._steps[:, abs(np.sign(self._steps)).sum(0) > 1])
        if self._in_order or len(counts := abs(signs).sum(0)) < _FEWEST_ROWS:
            return False
        chi2 = (signs.sum(0) ** 2 / counts).sum()
        agreement = (chi2 - len(counts)) / (counts - 1).sum()
        chance = special.chdtrc(len(counts), chi2)
        return chance < _FALSE_ALARM / tests and agreement > _LEAST_AGREEMENT


def _third_differences(values: np.ndarray, lag: int) -> np.ndarray:
    """Of each catalogue's `values` [catalogue, row], with no row used twice."""
    blocks = values[:, : values.shape[1] // (4 * lag) * 4 * lag].reshape(len(values), -1, 4, lag)
    return np.diff(blocks, 3, axis=2).reshape(len(values), -1)


class _Observed:
    """A `simulator`, with the states in which its latest call left the generators that it used."""

    def __init__(self, simulator: Simulator) -> None:
        self.simulator, self.prior, self.columns = simulator, simulator.prior, simulator.columns
        self.ends: list[Any] = []

    def simulate(
        self, theta: Mapping[str, float], fraction: float, rng: np.random.Generator
    ) -> np.ndarray:
        def states() -> list[Any]:
            own = rng.bit_generator
            return [repr((own.state, own.seed_seq)), *global_generators.states()]

        before, result = states(), self.simulator.simulate(theta, fraction, rng)
        self.ends = [end != start and end for start, end in zip(before, states(), strict=False)]
        return result


def _observed(
    simulator: Simulator, theta: Mapping[str, float], fraction: float, seed: int
) -> tuple[np.ndarray, list[Any]] | None:
    catalogue = outcome(observed := _Observed(simulator), theta, fraction, seed)
    return None if catalogue is None else (catalogue, observed.ends)


def _given(simulator: Simulator) -> Any:
    return getattr(simulator, "simulator", simulator)  # It may be inside its encoding.


def _moves_rows(simulator: Simulator) -> bool:
    """Whether it is asked for the rows of a subset alone, which should not change any of them."""
    own, structure = _given(simulator), structure_of(simulator)
    if not isinstance(own, GivenColumns) or not getattr(own, "scales", True):
        return False
    grouped_by_model = structure.label is not None and own.columns[structure.label] not in own.given
    return not (structure.has_neighbours or grouped_by_model)


def _subset(
    simulator: Simulator, theta: Mapping[str, float], seed: int
) -> tuple[np.ndarray, np.ndarray] | None:
    rows = _given(simulator).choose(_SUBSET, np.random.default_rng(seed))
    catalogue = outcome(simulator, theta, _SUBSET, seed)
    return None if catalogue is None or len(catalogue) != len(rows) else (rows, catalogue)


def _distance(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """In each column, beyond an offset."""
    return abs(a - b - np.median(a - b, 0)).mean(0)


def _identical(catalogues: Sequence[np.ndarray]) -> np.ndarray:
    """Of each column."""
    first = catalogues[0]
    if any(other.shape != first.shape for other in catalogues):
        return np.zeros(first.shape[1], bool)
    return np.all([(other == first).all(0) for other in catalogues], 0)


def _continuous(catalogue: np.ndarray) -> np.ndarray:
    """Of each column: whether it has too many fractional values to be a count or a limit."""
    return np.array([len(np.unique(x[x % 1 != 0])) >= 5 for x in catalogue[:_MOST_ROWS].T])


def _repeated(wholes: Sequence[np.ndarray]) -> str | None:
    """Two seeds gave one catalogue, although a third changes most of it."""
    for a, b in combinations(wholes, 2):
        if len(a) >= _FEWEST_ROWS and np.array_equal(a, b):
            for other in (other for other in wholes if len(other) >= _FEWEST_ROWS):
                rows = min(len(a), len(other))
                changed = (a[:rows] != other[:rows]).mean(0) > 0.9
                if any(
                    len(np.setdiff1d(a[:, j], other[:, j])) > 8 for j in np.flatnonzero(changed)
                ):
                    return (
                        "The simulator repeats its noise: different seeds of `rng` gave the same "
                        f"catalogue, so the posterior may be shifted or too narrow. {_ADVICE}"
                    )
    return None


def _by_object(simulator: Simulator, catalogue: np.ndarray) -> np.ndarray:
    """The mean of each object's rows."""
    if (structure := structure_of(simulator)).label is None or not len(catalogue):
        return catalogue
    owners = structure.owners(catalogue)
    return np.column_stack([np.bincount(owners, x) / np.bincount(owners) for x in catalogue.T])


def _designed(j: int, tables: Sequence[np.ndarray], elsewhere: Sequence[np.ndarray]) -> bool:
    """Whether the column's mean is held, or its values come from a list that θ does not change."""
    means, own = [table[:, j].mean(dtype=float) for table in tables], np.unique(tables[0][:, j])
    if np.ptp(means) <= 1e-6 * np.ptp(own):
        return True
    listed = np.concatenate([[], *(table[:, j] for table in elsewhere)])
    return len(own) >= _FEWEST_ROWS and (own % 1).any() and np.isin(own, listed).mean() > 0.25
