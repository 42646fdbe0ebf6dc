"""The compiled loop that draws the selected supernovae one by one.

It draws no object whose depth is too shallow for even its luckiest noise. Thinning a Poisson
process in this way leaves the selected objects' distribution unchanged.
"""

from typing import Any

import numpy as np
from numpy import float32 as f32

from star.compiled import compiled
from star.simulators.vector_math import (
    FAST_MATH,
    inline,
    log,
    normal_pair,
    random_bits,
    uniform_pair,
)

BLOCK = 1024  # objects drawn at a time, so that the scratch arrays stay in the first cache


@compiled
def too_faint_fraction(
    distance: np.ndarray, bands: np.ndarray, depths: np.ndarray, brightest: float
) -> np.ndarray:
    """For each slice, the share of depths that miss even the `brightest` absolute magnitude."""
    out = np.empty(len(bands))
    for s in range(len(bands)):
        nearest = max(min(distance[2 * s], distance[2 * s + 2]), 1e-9)
        apparent = brightest + 25 + 5 * np.log10(nearest)
        out[s] = max(np.searchsorted(depths[bands[s]], apparent) - 1, 0) / (depths.shape[1] - 1)
    return out


@inline
def parabola(distance: np.ndarray, s: int) -> tuple[Any, Any, Any]:
    """Coefficients of the distance across slice `s`."""
    left, middle, right = distance[2 * s], distance[2 * s + 1], distance[2 * s + 2]
    return f32(left), f32(4 * middle - 3 * left - right), f32(2 * (left + right) - 4 * middle)


@inline
def modulus_at(curve: tuple[Any, Any, Any], place: Any) -> Any:
    """The distance modulus at `place`, from 0 to 1, within a slice."""
    return f32(25) + f32(5 / np.log(10)) * log(curve[0] + place * (curve[1] + place * curve[2]))


@inline
def depth_at(table: np.ndarray, rank: Any) -> Any:
    """A band's `table` of depths, interpolated at the fractional index `rank`."""
    cell = np.uint64(min(int(rank), len(table) - 2))
    shallow, deep = table[cell], table[cell + np.uint64(1)]
    return shallow + (rank - f32(cell)) * (deep - shallow)


@compiled(fastmath=FAST_MATH, error_model="numpy")
def draw_selected(
    seed: int,
    counts: np.ndarray,
    z: np.ndarray,
    distance: np.ndarray,
    bands: np.ndarray,
    depths: np.ndarray,
    too_faint: np.ndarray,
    absolute: float,
    sigma_z: float,
    sigma_m: float,
    latent: bool,
) -> np.ndarray:
    """(z_hat, m_hat) [2, N] of those selected among `counts[s]` candidates in each slice s.

    With `latent`, their true redshifts are a third row.
    `z` and the luminosity `distance` hold each slice's lower edge, middle and upper edge at
    2s, 2s + 1 and 2s + 2.
    """
    out = np.empty((2 + latent, counts.sum() + 1), np.float32)
    out_z, out_m = out[0], out[1]
    z_hat, m_hat, rank = np.empty(BLOCK, f32), np.empty(BLOCK, f32), np.empty(BLOCK, f32)
    seen = np.empty(BLOCK, np.int32)
    zero_point, noise_z, noise_m = f32(absolute), f32(sigma_z), f32(sigma_m)
    cells = depths.shape[1] - 1
    drawn, kept = 0, np.uint64(0)
    for s in range(len(counts)):
        curve = parabola(distance, s)
        z0, dz = f32(z[2 * s]), f32(z[2 * s + 2] - z[2 * s])
        rank0, ranks = f32(too_faint[s] * cells), f32((1 - too_faint[s]) * cells)
        table = depths[bands[s]]
        for start in range(0, counts[s], BLOCK):
            n = min(BLOCK, counts[s] - start)
            for i in range(n):
                place, luck = uniform_pair(random_bits(seed, 2 * (drawn + i)))
                error_z, error_m = normal_pair(random_bits(seed, 2 * (drawn + i) + 1))
                true_z = z0 + dz * place
                z_hat[i] = true_z + (f32(1) + true_z) * noise_z * error_z
                m_hat[i] = zero_point + modulus_at(curve, place) + noise_m * error_m
                rank[i] = rank0 + ranks * luck
            drawn += n
            for i in range(n):
                seen[i] = m_hat[i] < depth_at(table, rank[i])
            if latent:
                row = kept
                for i in range(n):
                    place, _ = uniform_pair(random_bits(seed, 2 * (drawn - n + i)))
                    out[2, row] = z0 + dz * place
                    row += np.uint64(seen[i])
            for i in range(n):
                out_z[kept], out_m[kept] = z_hat[i], m_hat[i]
                kept += np.uint64(seen[i])
    return out[:, :kept]
