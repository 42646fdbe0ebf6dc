"""Which of the library's rows stand for each object of a catalogue.

They are of its survey, of its side of the host step and near its standard magnitude. They are then
carried to its own standard magnitude and host mass.
"""

from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from star.core.normal_scores import NormalScores
from star.simulators.resampling import LEAST_ROWS, Resampler, bootstrap
from star.simulators.snana_expectations import Expectations
from star.simulators.snana_library import Library
from star.simulators.snana_population import Population

_REACH = 0.25  # the least half-width of a window [mag]
_NEAR, _NEAR_MASS = 0.15, 0.35  # the least standard deviation of a like row in s, and that in mass
_LEAST_NEAR = 15  # rows within that of s
_LIGHTEST = 7.0  # log10 of solar masses; releases give this to a host that is too faint to weigh


class Design(NamedTuple):
    """The catalogue's given columns, and where the step lies."""

    z: np.ndarray
    surveys: np.ndarray
    masses: np.ndarray
    step_mass: float


class Hosts:
    """The groups of the library's `rows` and of the objects: by survey and, if `matched`, by side.

    A survey that has too few rows on either side is not split.
    """

    def __init__(self, library: Library, rows: np.ndarray, design: Design, matched: bool) -> None:
        self.massive = library.masses[rows] >= design.step_mass
        surveys, ia = library.surveys[rows], ~library.contaminant[rows]
        self.rows, self.objects = np.zeros(len(rows), int), np.zeros(len(design.z), int)
        self.names: list[str] = []
        self.unsplit: list[float] = []
        for code in np.unique(surveys).tolist():
            own, objects = surveys == code, design.surveys == code
            split = matched and np.bincount(self.massive[own & ia], minlength=2).min() >= LEAST_ROWS
            self.rows[own] = len(self.names) + split * self.massive[own]
            sides = design.masses[objects] >= design.step_mass
            self.objects[objects] = len(self.names) + split * sides
            sides = [" with low-mass hosts", " with massive hosts"] if split else [""]
            self.names += [f"survey {code:g}{side}" for side in sides]
            self.unsplit += [code] * (matched and not split)
        # Below the lightest, and for an unknown mass, nothing more is known than the side.
        self.row_masses = library.masses[rows].clip(_LIGHTEST)
        self.object_masses = design.masses.clip(_LIGHTEST)
        self._standard, self._matched = library.s[rows], matched

    def near(self, s: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each object, at these standard magnitudes: the rows like it, and their chances."""
        members = [np.flatnonzero(self.rows == group) for group in range(len(self.names))]
        usual = [np.quantile(self.row_masses[rows], [0.05, 0.95]) for rows in members]
        for group, at, mass in zip(self.objects, s, self.object_masses, strict=True):
            gaps = abs(self._standard[members[group]] - at)
            last = min(_LEAST_NEAR, len(gaps)) - 1
            width = max(_NEAR, np.partition(gaps, last)[last])
            close = gaps <= 3 * width
            rows, square = members[group][close], (gaps[close] / width) ** 2
            if self._matched:
                square += ((self.row_masses[rows] - np.clip(mass, *usual[group])) / _NEAR_MASS) ** 2
            chances = np.exp((square.min() - square) / 2)
            yield rows, chances / chances.sum()


class MatchedLibrary:
    """Draws for the objects of `design` from the library's `rows`, weighted by the `parameters`."""

    def __init__(
        self,
        library: Library,
        rows: np.ndarray,
        design: Design,
        match_host: bool,
        parameters: Collection[str],
    ) -> None:
        self.hosts = hosts = Hosts(library, rows, design, match_host)
        self._contaminant, self._match_host = library.contaminant[rows], match_host
        y, limits, self._probability = library.y[rows], library.limits, None
        if library.probability is not None:
            self._probability = NormalScores(library.probability[rows])
            y = np.insert(y, -3, self._probability.scores, axis=1)
            limits = np.insert(limits, -3, [-np.inf, np.inf], axis=0)
        latent = {name: values[rows] for name, values in library.latent.items()}
        self._rows = Resampler(
            y,
            hosts.rows,
            library.s[rows],
            _REACH,
            covariates=hosts.row_masses[:, None] if match_host else None,
            kinds=self._contaminant.astype(int),
            whole=np.column_stack([latent["EBV"], latent["EBV"] * latent["RV"]]),
            limits=limits,
            seen=y.shape[1] - 2,
        )
        near = hosts.near(library.standard_at(design.z))
        kinds = hosts.massive, self._contaminant, hosts.rows
        self.population = Population(parameters, latent, *kinds, near)
        if self.population.names:
            fits, ia = library.fits[rows], ~self._contaminant
            errors = ia * (fits[:, 1] - latent["c"] - latent["EBV"])
            sides = np.where(ia, hosts.massive, -1)
            self.population.smooth(
                Expectations(fits, errors, library.s[rows], hosts.rows, sides).of
            )

    def draw(
        self,
        theta: Mapping[str, float],
        objects: np.ndarray,
        s: np.ndarray,
        rng: np.random.Generator,
    ) -> tuple[np.ndarray, np.ndarray]:
        """[column, object] as the library's `y`, with any probability; and which are type Ia."""
        weights, hosts = self.population.weights(theta), self.hosts
        masses = hosts.object_masses[objects, None] if self._match_host else None
        factors = bootstrap(len(weights), rng)
        y, rows = self._rows.draw(weights, factors, rng, hosts.objects[objects], s, masses)
        if self._probability:
            y[-4] = self._probability.values(y[-4])
        return y, ~self._contaminant[rows]

    def doubts(self) -> Iterator[str]:
        hosts = self.hosts
        if hosts.unsplit:
            yield (
                f"the library has fewer than {LEAST_ROWS} rows on one side of the host step in "
                f"survey {', '.join(f'{code:g}' for code in hosts.unsplit)}, so both sides get the "
                "same stretch, colour and dust there"
            )
        if groups := self._rows.unmatched(hosts.row_masses, hosts.objects, hosts.object_masses):
            cure = "Simulate the library with hosts like the data's"
            yield (
                "the library has other host masses than the data in "
                f"{', '.join(hosts.names[group] for group in groups)}, and its supernovae depend "
                "on that in a way that is not followed, which may bias the answer. "
                f"{cure if self._match_host else 'Set simulator.match_host=true'}"
            )
        rows = np.bincount(hosts.rows)
        objects = np.bincount(hosts.objects, minlength=len(rows))
        short = [
            f"{rows[group]:,} rows for {objects[group]:,} objects of {hosts.names[group]}"
            for group in np.flatnonzero(rows < 4 * objects)
        ]
        if short:
            yield (
                f"the library is small for this catalogue ({'; '.join(short)}). Its own noise is "
                "in the posterior, which more rows would narrow"
            )
