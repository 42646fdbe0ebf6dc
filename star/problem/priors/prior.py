"""Priors over named parameters: a product of factors, cut by constraints."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from star.console import warn
from star.errors import ConfigError
from star.problem.priors.constraints import allowed_draws, half_spaces, joined, parse_constraints
from star.problem.priors.dirichlet import Dirichlet
from star.problem.priors.entries import is_periodic, names_of, parse, plain
from star.problem.priors.expressions import evaluate
from star.problem.priors.factors import Factor, Normal
from star.problem.priors.gaussian_mixture import Mixture
from star.problem.priors.named_normal import aligned
from star.problem.priors.nuisance import Nuisance, inferred_part
from star.problem.priors.shapes import expanded
from star.seeding import stream
from star.vectors import gathered, listed, members, split, spread


class Prior:
    """The prior written in the `prior`, `fixed`, `constraints` and `nuisance` of a config.

    `names` are the inferred parameters, in the order of the last axis of every `theta`.
    `periodic` has the indices of those that were declared so. A vector has one name for each
    element. `remainders` has the formula for the last share of each Dirichlet prior.

    >>> prior = Prior({"a": {"uniform": [0, 1]}, "b": {"normal": [0, 2]}}, fixed={"b": 3})
    >>> prior.names, prior.named(np.array([0.5]))
    (('a',), {'a': 0.5, 'b': 3.0})
    """

    def __init__(
        self,
        spec: Mapping[str, Any],
        fixed: Mapping[str, float] | None = None,
        constraints: Sequence[str] = (),
        nuisance: Sequence[str] = (),
    ) -> None:
        self.spec = expanded({k: aligned(k, plain(k, e), warn) for k, e in spec.items()})
        self.constraints = tuple(constraints)
        stated = {key: parse(key, entry) for key, entry in self.spec.items()}
        every = _checked_names([name for factor in stated.values() for name in names_of(factor)])
        self.fixed = {name: float(value) for name, value in spread(fixed or {}, every).items()}
        for name in set(self.fixed) - set(every):
            raise ConfigError(f"fixed.{name}: not one of the parameters {listed(every)}")
        hidden = _hidden(nuisance, stated, every) - set(self.fixed)
        free = [factor for each in stated.values() if (factor := _given(each, self.fixed))]
        shares = [factor for factor in free if isinstance(factor, Dirichlet)]
        self.remainders = {factor.last: factor.remainder for factor in shares}
        self.nuisance = tuple(n for n in every if n in hidden and n not in self.remainders)
        for factor in shares:
            if 0 < len(hidden & set(names_of(factor))) < len(factor.alpha):
                raise ConfigError(f"nuisance: list all or none of {listed(names_of(factor))}")
        free = [factor for factor in free if factor.names]
        self.factors = [inferred_part(f, hidden) for f in free if not set(f.names) <= hidden]
        _check_inferable(self.factors)
        self.names = tuple(name for factor in self.factors for name in factor.names)
        self.lower = np.concatenate([factor.lower for factor in self.factors])
        self.upper = np.concatenate([factor.upper for factor in self.factors])
        sums = [factor.condition for factor in self.factors if isinstance(factor, Dirichlet)]
        conditions = parse_constraints([*constraints, *sums], every, self.fixed, self.remainders)
        self._nuisance = Nuisance(self.nuisance, free, conditions)
        self.conditions = [c for c in conditions if c.names <= set(self.names)]
        limits = self.upper - self.lower
        self._tighten_limits()
        declared = [
            name
            for key, factor in stated.items()
            for name in factor.names
            if is_periodic(self.spec[key])
        ]
        whole = self.upper - self.lower == limits  # A constraint may leave only an arc.
        self.periodic = np.flatnonzero(np.isin(self.names, declared) & whole)
        if conditions:  # Those that leave nothing are refused here.
            self.completed(self.named(self.sample(20, stream(0, "constraints"))[0]), 0)

    @cached_property
    def blind(self) -> tuple[str, ...]:
        """The parameters whose values no message may quote. A run sets them.

        Like any cached property it is in no digest, so blinding changes no simulation or draw.
        """
        return ()

    @property
    def blocks(self) -> list[np.ndarray]:
        """The parameters' indices, in groups that are independent of each other."""
        groups = joined([set(factor.names) for factor in self.factors], self.conditions)
        indices = sorted(sorted(map(self.names.index, group)) for group in groups)
        return [np.array(block) for block in indices]

    def sample(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """Independent draws, [n, d]."""

        def draw(factors: list[Factor], count: int) -> dict[str, np.ndarray]:
            pairs = (zip(f.names, f.sample(count, rng).T, strict=True) for f in factors)
            return {name: x for pair in pairs for name, x in pair}

        values: dict[str, np.ndarray] = {}
        for block in self.blocks:
            names = {self.names[i] for i in block}
            own = partial(draw, [factor for factor in self.factors if factor.names[0] in names])
            conditions = [c for c in self.conditions if c.names <= names]
            values |= allowed_draws(own, conditions, self.fixed, n) if conditions else own(n)
        return np.column_stack([values[name] for name in self.names])

    def log_prob(self, theta: np.ndarray) -> np.ndarray:
        """The log density of `theta` [..., d] up to a constant."""
        edges = np.cumsum([len(factor.names) for factor in self.factors])[:-1]
        parts = zip(self.factors, np.split(theta, edges, axis=-1), strict=True)
        inside = ((theta >= self.lower) & (theta <= self.upper)).all(-1)
        for condition in self.conditions:
            values = dict(zip(self.names, np.moveaxis(theta, -1, 0), strict=True))
            inside = inside & condition.holds(values | self.fixed)
        return np.where(inside, sum(factor.log_prob(x) for factor, x in parts), -np.inf)

    def broken(self, values: Mapping[str, float]) -> list[str]:
        """The constraints that fail at `values`, which name every inferred parameter."""
        return [c.text for c in self.conditions if not c.holds(self.fixed | dict(values))]

    def named(self, theta: np.ndarray) -> dict[str, float]:
        """One point [d] by name, with the fixed parameters."""
        return dict(zip(self.names, theta.tolist(), strict=True)) | self.fixed

    def completed(self, theta: Mapping[str, float], seed: int) -> Mapping[str, float]:
        """All that a simulator is given in the call with `seed`: `theta`, and nuisance draws."""
        if self.nuisance:
            drawn = self._nuisance.draw(theta, stream(seed, "nuisance"))
            theta = {**theta, **{name: drawn[name] for name in self.nuisance if name not in theta}}
        for name, formula in self.remainders.items():
            theta = {**theta, name: max(float(evaluate(formula, theta)), 0.0)}
        return theta

    def for_simulator(self, theta: Mapping[str, float], seed: int) -> Mapping[str, Any]:
        """`completed`, with each vector as an array."""
        return gathered(self.completed(theta, seed))

    def _tighten_limits(self) -> None:
        """A linear constraint on one parameter is a limit, which networks and plots respect."""
        linear = half_spaces(self.conditions, self.names, self.fixed)
        for slope, level in zip(*linear, strict=True):
            if np.count_nonzero(slope) == 1:
                i = int(np.flatnonzero(slope)[0])
                limits, keep = (self.upper, min) if slope[i] > 0 else (self.lower, max)
                limits[i] = keep(limits[i], level / slope[i] + 0.0)


def check_name(key: str, name: str) -> None:
    if not re.fullmatch(r"[A-Za-z]\w*", str(name), re.ASCII) or name in ("chain", "draw"):
        raise ConfigError(
            f"{key}.{name}: a name is a letter, then letters, digits or underscores; "
            "'chain' and 'draw' are taken"
        )


def _checked_names(names: list[str]) -> list[str]:
    dimensions: dict[str, int] = {}
    for name, count in Counter(names).items():
        variable, index = split(str(name))
        if count > 1 or dimensions.setdefault(variable, len(index)) != len(index):
            raise ConfigError(
                f"prior.{name}: the parameter has two priors; drop one, as with prior.{name}=null"
            )
        check_name("prior", variable)
    return names


def _hidden(nuisance: Sequence[str], stated: Mapping[str, Factor], every: list[str]) -> set[str]:
    """Each of `nuisance` is a parameter, a vector, or the key of an entry."""
    hidden: set[str] = set()
    for key in nuisance:
        own = members(key, every) or (names_of(stated[key]) if key in stated else ())
        if not own:
            raise ConfigError(f"nuisance: {key} is not one of the parameters {listed(every)}")
        hidden |= set(own)
    return hidden


def _given(factor: Factor, fixed: Mapping[str, float]) -> Factor | None:
    """Of those of its parameters that are not `fixed`, if there are any."""
    if all(name in fixed for name in names_of(factor)):
        if isinstance(factor, Dirichlet):
            factor.check("fixed", fixed)
        return None
    return factor.given(fixed) if isinstance(factor, Normal | Mixture | Dirichlet) else factor


def _check_inferable(factors: list[Factor]) -> None:
    if not factors:
        raise ConfigError("prior: no parameter is left free")
    for name in (factor.names[0] for factor in factors if getattr(factor, "discrete", False)):
        raise ConfigError(
            f"prior.{name}: a discrete parameter cannot be inferred as such. List it under "
            "`nuisance` to average over it. Or give it a continuous prior such as uniform: [0, 3], "
            f"use int({name}) in the simulator, and report it with derived: floor({name})"
        )
