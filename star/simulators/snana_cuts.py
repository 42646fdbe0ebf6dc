"""What is done alike to a catalogue and its library: quality cuts, and pooling survey codes."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from star.errors import ConfigError

_BIAS_CORRECTED = re.compile(
    r"MU(RES|ERR|PULL|MODEL|_.*|ERR_.*)?|bias(Cor|Scale).*|m_?b_corr.*", re.IGNORECASE
)


@dataclass(frozen=True)
class Cuts:
    """`windows` holds (column, least, greatest); `pools` holds groups of survey codes."""

    windows: tuple[tuple[str, float, float], ...]
    pools: tuple[tuple[int, ...], ...]

    @classmethod
    def of(cls, cuts: Any, pools: Any, key: str = "cuts") -> "Cuts":
        """From the settings `key` and `pooled_surveys`."""
        if not isinstance(cuts or {}, Mapping):
            raise ConfigError(f"simulator.{key}: must map columns to [least, greatest]")
        stated = {str(name): ends for name, ends in (cuts or {}).items() if ends is not None}
        windows = [_window(key, name, ends) for name, ends in stated.items()]
        pools = pools or []
        if not isinstance(pools, list | tuple) or not all(
            isinstance(pool, list | tuple) and pool and all(type(code) is int for code in pool)
            for pool in pools
        ):
            raise ConfigError("simulator.pooled_surveys: must be lists of codes, as in [[5, 61]]")
        codes = [code for pool in pools for code in pool]
        for code in codes:
            if codes.count(code) > 1:
                raise ConfigError(f"simulator.pooled_surveys: {code} is listed more than once")
        return cls(tuple(windows), tuple(map(tuple, pools)))

    @property
    def columns(self) -> list[str]:
        return [name for name, _, _ in self.windows]

    def window(self, column: str) -> tuple[float, float]:
        ends = ((least, greatest) for name, least, greatest in self.windows if name == column)
        return next(ends, (-np.inf, np.inf))

    def failures(self, table: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """For each cut on a column of `table`, in words, the rows that fail it."""
        return {
            f"{least:g} ≤ {name} ≤ {greatest:g}": (table[name] < least) | (table[name] > greatest)
            for name, least, greatest in self.windows
            if name in table
        }

    def pooled(self, surveys: np.ndarray) -> np.ndarray:
        """Every code of a pool becomes its first."""
        for pool in self.pools:
            surveys = np.where(np.isin(surveys, pool), pool[0], surveys)
        return surveys


def _window(key: str, name: str, ends: Any) -> tuple[str, float, float]:
    if _BIAS_CORRECTED.fullmatch(name):
        raise ConfigError(f"simulator.{key}.{name}: bias-corrected columns are never read")
    try:
        least, greatest = (
            open_end if end is None else float(end)
            for end, open_end in zip(ends, (-np.inf, np.inf), strict=True)
        )
    except (TypeError, ValueError):
        least = greatest = np.nan
    if isinstance(ends, str) or not least <= greatest:
        raise ConfigError(f"simulator.{key}.{name}: must be [least, greatest], but is {ends!r}")
    return name, least, greatest
