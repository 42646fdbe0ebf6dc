"""Could a table of parameters have been drawn from the distribution that is stated for it?

Rows are compared with many draws of that distribution. Designs that are more even than chance,
such as a Latin hypercube, pass all the more easily.
"""

from collections.abc import Iterator, Mapping
from itertools import combinations

import numpy as np
from scipy.special import kolmogorov, ndtr

from star.notation import interval, resolved
from star.problem.priors.prior import Prior
from star.seeding import stream

_FALSE_ALARM = 2e-5  # of each of the three kinds of test
_DRAWS, _NUISANCE_DRAWS = 50_000, 2000
_FEWEST_VALUES = 40  # of one parameter
_MOST_REPEATS = 0.02  # of the rows, beyond what rounding explains
_ROUNDING = 1e-5  # of a limit, or of the range


def within_limits(theta: np.ndarray, stated: Prior) -> np.ndarray:
    """`theta` [row, d], with values that were only rounded past a limit put back on it."""
    clipped = theta.clip(stated.lower, stated.upper)
    slack = _ROUNDING * np.maximum(abs(clipped), np.ptp(theta, axis=0))
    return np.where(abs(theta - clipped) <= slack, clipped, theta)


def contradiction(
    theta: np.ndarray, nuisance: Mapping[str, np.ndarray], stated: Prior
) -> str | None:
    """The first thing that speaks against it, in words."""
    return next(_contradictions(theta, nuisance, stated), None)


def _contradictions(
    theta: np.ndarray, nuisance: Mapping[str, np.ndarray], stated: Prior
) -> Iterator[str]:
    yield from _outside(theta, stated)
    yield from _too_regular(theta, stated.names)
    draws = stated.sample(_DRAWS, stream(0, "stated"))
    columns = dict(zip(stated.names, zip(theta.T, draws.T, strict=True), strict=True))
    if nuisance:
        some = enumerate(draws[:_NUISANCE_DRAWS])
        whole = [stated.completed(stated.named(point), seed) for seed, point in some]
        columns |= {n: (x, np.array([point[n] for point in whole])) for n, x in nuisance.items()}
    for name, (values, expected) in columns.items():
        yield from _marginal(name, values, np.sort(expected), _FALSE_ALARM / len(columns))
    yield from _dependence(theta, draws, stated.names)


def _outside(theta: np.ndarray, stated: Prior) -> Iterator[str]:
    for name, x, low, high in zip(stated.names, theta.T, stated.lower, stated.upper, strict=True):
        if len(rows := np.flatnonzero((x < low) | (x > high))):
            yield (
                f"{name} lies outside {interval(low, high)} in {len(rows):,} of its rows, such as "
                f"{resolved(x[rows[0]], np.ptp(x))} in row {rows[0] + 1}"
            )
    rows = np.flatnonzero(np.isneginf(stated.log_prob(theta)))
    on_limit = ((theta == stated.lower) | (theta == stated.upper)).any(1)
    if len(rows := rows[~on_limit[rows]]):
        yield f"that gives no probability to {len(rows):,} of its rows, such as row {rows[0] + 1}"


def _too_regular(theta: np.ndarray, names: tuple[str, ...]) -> Iterator[str]:
    n, values = len(theta), [np.unique(x) for x in theta.T]
    distinct, counts = len(np.unique(theta, axis=0)), [len(x) for x in values]
    if len(names) > 1 and n > 1 and np.prod(counts, dtype=float) == distinct:
        yield f"it is a grid of {' × '.join(map(str, counts))} values"
    for name, count in zip(names, counts, strict=True):
        if count < min(_FEWEST_VALUES, n / 2):
            yield f"{name} takes only {count} values, as on a grid or after coarse rounding"
    # Rounding alone would make about so many rows repeat an earlier one.
    cells = np.prod([4 * x.std() / np.diff(x).min() if len(x) > 1 else 1 for x in values])
    if n - distinct > _MOST_REPEATS * n + 5 + 2 * n**2 / cells:
        yield f"{n - distinct:,} of its {n:,} rows repeat the parameters of another"


def _marginal(name: str, values: np.ndarray, expected: np.ndarray, level: float) -> Iterator[str]:
    """`expected` is sorted. Each value may have been rounded to the finest step among them."""
    n, m, values = len(values), len(expected), np.sort(values)
    steps = np.diff(np.unique(values))
    half = steps.min() / 2 if len(steps) else 0.0
    below = np.searchsorted(expected, values - half, "left")
    up_to = np.searchsorted(expected, values + half, "right")
    unreached = max(below[0], m - up_to[-1])
    if unreached * np.log1p(n / m) > -np.log(level / 2) * (1 + 3 / np.sqrt(max(unreached, 1))):
        yield (
            f"{name} runs only from {interval(values[0], values[-1], 4)}, and such draws would "
            f"reach from {interval(expected[m // (n + 1)], expected[-1 - m // (n + 1)], 4)}"
        )
    ranks = np.arange(n)
    gaps = np.maximum((ranks + 1) / n - up_to / m, below / m - ranks / n)
    if kolmogorov(gaps.max() * np.sqrt(n * m / (n + m))) < level:
        at = values[gaps.argmax()]
        yield (
            f"{name} is at most {resolved(at, np.ptp(values), 4)} "
            f"in {np.mean(values <= at):.0%} of its rows, where "
            f"{np.mean(expected <= at):.0%} are expected"
        )


def _dependence(theta: np.ndarray, draws: np.ndarray, names: tuple[str, ...]) -> Iterator[str]:
    """Products of the first two cosines of each pair's ranks show trends, arcs and rings."""
    ordered = np.sort(draws, 0).T
    ours, theirs = (
        [
            np.cos(np.pi * np.outer(np.searchsorted(known, x) / len(known), [1, 2]))
            for known, x in zip(ordered, points.T, strict=True)
        ]
        for points in (theta, draws)
    )
    pairs, (n, m) = list(combinations(range(len(names)), 2)), (len(theta), len(draws))
    for i, j in pairs:
        mean = theirs[i].T @ theirs[j] / m
        variance = np.square(theirs[i]).T @ np.square(theirs[j]) / m - mean**2
        pulls = (ours[i].T @ ours[j] / n - mean) / np.sqrt(variance * (1 / n + 1 / m) + 1e-12)
        if 8 * len(pairs) * ndtr(-abs(pulls).max()) < _FALSE_ALARM:
            found, stated = (np.corrcoef(x[:, i], x[:, j])[0, 1] for x in (theta, draws))
            yield (
                f"{names[i]} and {names[j]} depend on each other in another way (their "
                f"correlation is {found:.2f}, against {stated:.2f})"
            )
