"""Entries as a config would hold them, made from another library's distribution."""

from typing import Any

import numpy as np

MOST_VALUES = 100_000
UNKNOWN = (
    "a run cannot store this distribution of several numbers. Give its draws instead, as in "
    "{'chain': draws, 'names': […]}, or draw it in the simulator from simpler parameters"
)


def vector_entry(cells: list[Any], shape: tuple[int, ...], squeezed: bool = True) -> Any:
    """A vector's entry, which lists those of its elements. A lone element is a scalar."""
    if squeezed and len(cells) == 1:
        return cells[0]
    return np.array(cells, object).reshape(shape).tolist()


def normal_entry(mean: np.ndarray, cov: np.ndarray) -> dict[str, Any]:
    return {"multivariate_normal": {"mean": mean.tolist(), "cov": cov.tolist()}}


def mixture_entry(weights: np.ndarray, means: np.ndarray, covs: np.ndarray) -> dict[str, Any]:
    return {
        "mixture": {"weights": weights.tolist(), "means": means.tolist(), "covs": covs.tolist()}
    }


def choice_entry(values: np.ndarray, masses: np.ndarray) -> dict[str, Any]:
    if not abs(masses.sum() - 1) < 1e-3:
        raise ValueError(f"it has more than {MOST_VALUES:,} values")
    whole = (values == values.round()).all()
    listed = values.astype(int) if whole else values
    return {"choice": {"values": listed.tolist(), "weights": masses.tolist()}}
