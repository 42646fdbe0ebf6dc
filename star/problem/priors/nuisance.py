"""Parameters that are drawn afresh for every simulation, and that no network ever sees."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from star.errors import ConfigError
from star.problem.priors.constraints import Constraint, allowed_draws
from star.problem.priors.distributions import Named
from star.problem.priors.factors import Factor, Flat, Normal
from star.problem.priors.gaussian_mixture import Mixture

_NEGLIGIBLE = 0.002  # of a joint prior, beyond the limits of its nuisance parameters


class Nuisance:
    """Draws `names` from those of `factors` that hold them, given the factors' other parameters."""

    def __init__(
        self, names: Collection[str], factors: Sequence[Factor], constraints: Sequence[Constraint]
    ) -> None:
        hidden = set(names)
        own = [factor for factor in factors if hidden & set(factor.names)]
        shared = {n for factor in own if set(factor.names) - hidden for n in factor.names}
        for constraint in constraints:
            for name in sorted(constraint.names & set(names)):
                if name in shared or constraint.names - set(names):
                    raise ConfigError(
                        f"nuisance: the constraint {constraint.text} ties {name} to an inferred "
                        f"parameter, whose prior it would change. Infer {name} too"
                    )
        self._constraints = [c for c in constraints if c.names & set(names)]
        tied = {name for constraint in self._constraints for name in constraint.names}
        self._tied = _stacked([factor for factor in own if tied & set(factor.names)])
        self._free = _stacked([factor for factor in own if not tied & set(factor.names)])

    def draw(self, known: Mapping[str, float], rng: np.random.Generator) -> dict[str, float]:
        """One value of each. Those of a discrete distribution over whole numbers are `int`."""
        values = _columns(self._free, known, 1, rng)
        if self._tied:
            values |= allowed_draws(
                lambda n: _columns(self._tied, known, n, rng), self._constraints, known, 1
            )
        return {name: x.item() for name, x in values.items()}


def inferred_part(factor: Factor, nuisance: Collection[str]) -> Factor:
    """The marginal of a factor's parameters that are not `nuisance`."""
    hidden = np.array([name in nuisance for name in factor.names])
    if not hidden.any():
        return factor
    assert isinstance(factor, Normal | Mixture)
    mixture = Mixture.of(factor)
    x = mixture.uncut(20_000, np.random.default_rng(0))
    beyond = (x < factor.lower) | (x > factor.upper)
    cut = beyond[~beyond[:, ~hidden].any(1)].sum(0) / len(x)
    if cut.sum() > _NEGLIGIBLE:
        name = factor.names[cut.argmax()]
        raise ConfigError(
            f"nuisance: the limits of {name} shape the prior of the parameters that it is "
            f"correlated with. Infer {name} too"
        )
    return mixture.marginal(set(factor.names) - set(nuisance))


def _columns(
    factors: Sequence[Factor], known: Mapping[str, float], n: int, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    values: dict[str, np.ndarray] = {}
    for factor in factors:
        if all(name in known for name in factor.names):
            continue
        if isinstance(factor, Mixture) and set(factor.names) & set(known):
            factor = factor.given(known)
            try:
                x = factor.sample(n, rng)
            except ConfigError:  # Far out in the other parameters, its limits may leave nothing.
                x = factor.uncut(n, rng).clip(factor.lower, factor.upper)
        else:
            x = factor.sample(n, rng)
        values |= zip(factor.names, x.T, strict=True)
    return values


def _stacked(factors: Sequence[Factor]) -> list[Factor]:
    """The same factors, with those of one family as one, since each call costs 0.1 ms."""
    families: dict[tuple[str, bool, tuple[str, ...]], list[Named]] = defaultdict(list)
    others: list[Factor] = []
    for factor in map(_as_named, factors):
        if isinstance(factor, Named):
            families[factor.kind, factor.cut, tuple(factor.arguments)].append(factor)
        else:
            others.append(factor)
    for (kind, cut, keys), members in families.items():
        lower, upper = np.hstack([[member.lower, member.upper] for member in members])
        arguments = {key: np.array([member.arguments[key] for member in members]) for key in keys}
        others.append(Named(tuple(m.names[0] for m in members), lower, upper, kind, arguments, cut))
    return others


def _as_named(factor: Factor) -> Factor:
    box, low, high = (factor.names, factor.lower, factor.upper), factor.lower[0], factor.upper[0]
    if isinstance(factor, Flat) and factor.logarithmic:
        return Named(*box, "loguniform", {"a": low, "b": high})
    if isinstance(factor, Flat):
        return Named(*box, "uniform", {"loc": low, "scale": high - low})
    if isinstance(factor, Normal) and len(factor.names) == 1:
        place = {"loc": factor.mean[0], "scale": factor.cov[0, 0] ** 0.5}
        a, b = (np.array([low, high]) - place["loc"]) / place["scale"]
        if np.isfinite([a, b]).any():
            return Named(*box, "truncnorm", {"a": a, "b": b, **place})
        return Named(*box, "norm", place)
    return Mixture.of(factor) if isinstance(factor, Normal) else factor
