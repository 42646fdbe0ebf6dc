"""Equally weighted draws from a posterior."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Samples:
    """`chains` is [chain, draw, parameter], with the parameters in the order of `names`."""

    names: tuple[str, ...]
    chains: np.ndarray

    @property
    def flat(self) -> np.ndarray:
        """All draws, [chain × draw, parameter]."""
        return self.chains.reshape(-1, len(self.names))

    def __getitem__(self, name: str) -> np.ndarray:
        """All draws of one parameter."""
        return self.flat[:, self.names.index(name)]

    def summary(self) -> dict[str, dict[str, float | list[float]]]:
        """Each parameter's mean, standard deviation, median and central intervals."""
        return {
            name: {
                "mean": float(self[name].mean()),
                "sd": float(self[name].std(ddof=1)),
                "median": float(np.median(self[name])),
                "interval_68": np.quantile(self[name], [0.16, 0.84]).tolist(),
                "interval_95": np.quantile(self[name], [0.025, 0.975]).tolist(),
            }
            for name in self.names
        }


def decimals(sd: float) -> int:
    """Decimal places that show `sd` to two significant figures."""
    return max(1 - int(np.floor(np.log10(sd))), 0) if sd > 0 else 6
