"""The secret offsets of blinded parameters: how they are drawn, and how draws are shifted."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from star.config.prior import derived_values
from star.problem.priors.prior import Prior
from star.samples import Samples
from star.settings import Settings

_LEAST, _SPREAD = 0.5, 2.0  # An offset is ±(_LEAST + _SPREAD |N(0, 1)|) of the prior's sd.
_MOST_RANGE = 1e8  # of a prior's magnitudes. Beyond it, a sum would round the smallest draws away.
_DRAWS, _TRIALS = 1000, 50


class Offset(NamedTuple):
    """It is added to a parameter, or if `logarithmic` to the logarithm of its magnitude."""

    size: float
    logarithmic: bool

    def added(self, x: np.ndarray, sign: int = 1) -> np.ndarray:
        return x * np.exp(sign * self.size) if self.logarithmic else x + sign * self.size

    def __str__(self) -> str:
        return f"× {np.exp(self.size):.6g}" if self.logarithmic else f"{self.size:+.6g}"


Offsets = Mapping[str, Offset]


def shifted(samples: Samples, offsets: Offsets, sign: int = 1) -> Samples:
    """With the `offsets` added, or with `sign=-1` taken off. An angle stays on its circle."""
    if not offsets:
        return samples
    chains = samples.chains.astype(float)
    for i, name in enumerate(samples.names):
        if name in offsets:
            chains[..., i] = offsets[name].added(chains[..., i], sign)
            if name in samples.periods:
                low, high = samples.periods[name]
                chains[..., i] = low + (chains[..., i] - low) % (high - low)
    return replace(samples, chains=chains)


def completed(known: Offsets, names: Collection[str], settings: Settings, prior: Prior) -> Offsets:
    """The `known` offsets, and new ones for the rest of `names` from the system's entropy.

    Derived parameters are computed from shifted draws. So the offsets are drawn again, a few
    times, if they would move the prior to where a formula such as a square root has no value.
    """
    new = [name for name in names if name not in known]
    if not new:
        return known
    rng = np.random.default_rng()
    draws = Samples(prior.names, prior.sample(_DRAWS, rng)[np.newaxis])

    def undefined(offsets: Offsets) -> int:
        moved = shifted(draws, offsets)
        derived = derived_values({name: moved[name] for name in moved.names}, settings)
        return sum(not np.isfinite(x).all() for x in derived.values())

    trials: list[Offsets] = [
        {**known, **{name: _drawn(draws[name], rng.standard_normal) for name in new}}
        for _ in range(_TRIALS if settings.derived else 1)
    ]
    return min(trials, key=undefined)


def _drawn(prior_draws: np.ndarray, normal: Callable[[], float]) -> Offset:
    low, high = np.quantile(abs(prior_draws), [0.05, 0.95])
    logarithmic = bool(low > 0 and high / low > _MOST_RANGE)
    x = np.log(abs(prior_draws[prior_draws != 0])) if logarithmic else prior_draws
    z, scale = normal(), np.ptp(x)
    return Offset(
        float((np.sign(z) * _LEAST + _SPREAD * z) * scale * (x / scale).std()), logarithmic
    )
