"""Mocks from rows that the model never sees, to test it on.

The library is cut into two halves that are as alike as possible, so that mocks share no offset from
the model by chance. Each mock has its own bootstrap of the held-out half instead. That differs from
the model's half by as much as the real population would.

A mock's object is one held-out row as it is, with no smoothing: one of its survey and side of the
step, and near it in standard magnitude and host mass.
"""

from collections.abc import Collection, Mapping
from itertools import combinations_with_replacement

import numpy as np

from star.simulators.resampling import bootstrap, whitened
from star.simulators.snana_library import Library
from star.simulators.snana_matching import Design, Hosts
from star.simulators.snana_population import Population

_MOST_PAIRS = 5000  # that are exchanged to balance the halves


def held_out(library: Library, design: Design) -> np.ndarray:
    """One of each two rows that are neighbours in s, chosen so that the halves' moments agree.

    The moments are taken in each group and along s, of rows weighted as the catalogue uses them.
    """
    count = len(library.s)
    hosts, uses = Hosts(library, np.arange(count), design, True), np.zeros((2, count))
    for rows, chances in hosts.near(library.standard_at(design.z)):
        uses[0, rows] += chances  # by a mock
        uses[1, rows] += 1 / len(rows)  # and roughly by the model, whose windows are wide
    use = uses.sum(0)
    groups = np.unique(2 * hosts.rows + library.contaminant, return_inverse=True)[1]
    order = np.lexsort([library.s, groups])
    members = np.split(order, np.flatnonzero(np.diff(groups[order])) + 1)
    pairs = np.concatenate([rows[: len(rows) // 2 * 2].reshape(-1, 2) for rows in members])
    pairs = np.random.default_rng(0).permuted(pairs, axis=1)  # The first of each is held out.

    fit = np.tanh(whitened(library.y[:, :-2]) / 4)
    true = np.column_stack([hosts.row_masses, *library.latent.values()])
    terms = [c for n in (1, 2, 3) for c in combinations_with_replacement(range(fit.shape[1]), n)]
    what = np.column_stack([*(fit[:, term].prod(1) for term in terms), true])
    for rows in members:
        what[rows] -= np.average(what[rows], 0, use[rows] + 1e-9)
    along = np.vander(library.s - library.s.mean(), 4)
    where = np.hstack([along, along * hosts.massive[:, None], np.eye(len(members))[groups]])
    where = np.hstack([where * own[:, None] for own in uses])
    what, where = whitened(what), whitened(where, centred=False)

    signs = np.ones(count)
    signs[pairs[:, 0]] = -1
    gap = ((where * signs[:, None]).T @ what).ravel()
    free = np.argsort(-np.square(where).sum(1)[pairs].sum(1), kind="stable")[:_MOST_PAIRS]
    held, kept = (np.einsum("ni,nj->nij", where[rows], what[rows]) for rows in pairs[free].T)
    steps = 2 * (held - kept).reshape(len(free), -1)  # of the gap, if a pair is exchanged
    sizes = np.square(steps).sum(1)
    while (changes := 2 * (steps @ gap) + sizes).min() < -1e-9:
        best = changes.argmin()
        gap += steps[best]
        steps[best], pairs[free[best]] = -steps[best], pairs[free[best], ::-1].copy()
    return np.isin(np.arange(count), pairs[:, 0])


class HeldOutRows:
    """It draws as a `MatchedLibrary` does, for objects whose standard magnitudes stay `s`."""

    def __init__(
        self,
        library: Library,
        rows: np.ndarray,
        design: Design,
        s: np.ndarray,
        parameters: Collection[str],
    ) -> None:
        hosts, self._contaminant = Hosts(library, rows, design, True), library.contaminant[rows]
        self._y = library.y[rows]
        if library.probability is not None:
            self._y = np.insert(self._y, -3, library.probability[rows], axis=1)
        self._near = list(hosts.near(s))
        latent = {name: values[rows] for name, values in library.latent.items()}
        kinds = hosts.massive, self._contaminant, hosts.rows
        self.population = Population(parameters, latent, *kinds, self._near)

    def draw(
        self,
        theta: Mapping[str, float],
        objects: np.ndarray,
        s: np.ndarray,
        rng: np.random.Generator,
    ) -> tuple[np.ndarray, np.ndarray]:
        weights, rows = self.population.weights(theta) * bootstrap(len(self._y), rng), []
        for n, quantile in zip(objects, rng.random(len(objects)), strict=True):
            own, chances = self._near[n]
            totals = np.cumsum(chances * weights[own])
            rows.append(own[np.searchsorted(totals, quantile * totals[-1])])
        return self._y[rows].T.copy(), ~self._contaminant[rows]
