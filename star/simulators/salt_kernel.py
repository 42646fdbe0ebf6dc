"""The compiled loop that draws the salt survey's objects one by one."""

from typing import Any

import numpy as np
from numpy import float32 as f32

from star.compiled import compiled
from star.simulators.supernova_kernel import BLOCK, depth_at, modulus_at, parabola
from star.simulators.vector_math import FAST_MATH, inline, normal_pair, random_bits, uniform_pair

FAINTEST_ERROR = 1.5  # Errors stop growing this many times (24.6 − 21.0) beyond magnitude 21.
_BRIGHT, _FAINT = 21.0, 24.6
_OUTLIER_RANGE = 1.2
_SPECTROSCOPIC_ERROR = 0.001
_compiled = compiled(fastmath=FAST_MATH, error_model="numpy")


@inline
def _split_normal(peak: Any, below: Any, above: Any, normal: Any, side: Any) -> Any:
    return peak + abs(normal) * (above - f32(side * (below + above) < below) * (below + above))


@inline
def _faintness(m: Any) -> Any:
    return min(max((m - f32(_BRIGHT)) * f32(1 / (_FAINT - _BRIGHT)), f32(0)), f32(FAINTEST_ERROR))


@_compiled
def draw_salt(
    seed: int,
    counts: np.ndarray,
    z: np.ndarray,
    distance: np.ndarray,
    bands: np.ndarray,
    depths: np.ndarray,
    too_faint: np.ndarray,
    scales: np.ndarray,
    shapes: np.ndarray,
    errors: np.ndarray,
    latent: bool,
) -> np.ndarray:
    """(z_hat, spec, x1, c, m_hat) [5, N] of the selected. The slices are `draw_selected`'s.

    `scales` is (M0, its scatter, sigma_z, −alpha, beta_c, spectroscopic share, outlier share).
    With `latent`, their true redshifts are a sixth row.
    """
    absolute, scatter, _, slope_x, slope_c = scales[:5]
    (x_peak, x_below, x_above), (c_peak, c_below, c_above) = shapes
    m_bright, m_faint = errors[0]
    # Rows at constant offsets in one array: with six arrays the compiler would not vectorise.
    block, out = np.empty(6 * BLOCK, f32), np.empty((5 + latent, counts.sum() + 1), f32)
    out_z, out_faint, out_x, out_c, out_m = out[0], out[1], out[2], out[3], out[4]
    cells, drawn, kept = depths.shape[1] - 1, 0, np.uint64(0)
    for s in range(len(counts)):
        curve, table = parabola(distance, s), depths[bands[s]]
        z0, dz = f32(z[2 * s]), f32(z[2 * s + 2] - z[2 * s])
        rank0, ranks = f32(too_faint[s] * cells), f32((1 - too_faint[s]) * cells)
        for start in range(0, counts[s], BLOCK):
            n = min(BLOCK, counts[s] - start)
            for i in range(n):
                counter = 4 * (drawn + i)
                place, luck = uniform_pair(random_bits(seed, counter))
                side_x, side_c = uniform_pair(random_bits(seed, counter + 1))
                normal_x, normal_c = normal_pair(random_bits(seed, counter + 2))
                intrinsic, measured = normal_pair(random_bits(seed, counter + 3))
                x = _split_normal(x_peak, x_below, x_above, normal_x, side_x)
                c = _split_normal(c_peak, c_below, c_above, normal_c, side_c)
                m = absolute + modulus_at(curve, place) + slope_x * x + slope_c * c
                m += scatter * intrinsic
                faint = _faintness(m)
                block[i], block[BLOCK + i] = z0 + dz * place, faint
                block[2 * BLOCK + i], block[3 * BLOCK + i] = x, c
                block[4 * BLOCK + i] = m + (m_bright + (m_faint - m_bright) * faint) * measured
                block[5 * BLOCK + i] = rank0 + ranks * luck
            drawn += n
            for i in range(n):
                out_z[kept], out_faint[kept] = block[i], block[BLOCK + i]
                out_x[kept], out_c[kept] = block[2 * BLOCK + i], block[3 * BLOCK + i]
                out_m[kept] = m_hat = block[4 * BLOCK + i]
                kept += np.uint64(m_hat < depth_at(table, block[5 * BLOCK + i]))
    n = np.int64(kept)  # What does not affect selection is drawn for the selected only.
    if latent:
        out[5, :n] = out_z[:n]
    _measure_shapes(seed, 4 * drawn, out_x[:n], out_c[:n], out_faint[:n], errors)
    _measure_redshifts(seed, 4 * drawn + n, out_z[:n], out_faint[:n], scales)
    return out[:, :kept]


@_compiled
def _measure_shapes(
    seed: int, counter: int, x1: np.ndarray, c: np.ndarray, faint: np.ndarray, errors: np.ndarray
) -> None:
    x_bright, x_growth = errors[1, 0], errors[1, 1] - errors[1, 0]
    c_bright, c_growth = errors[2, 0], errors[2, 1] - errors[2, 0]
    for i in range(len(x1)):
        error_x, error_c = normal_pair(random_bits(seed, counter + i))
        x1[i] += (x_bright + x_growth * faint[i]) * error_x
        c[i] += (c_bright + c_growth * faint[i]) * error_c


@_compiled
def _measure_redshifts(
    seed: int, counter: Any, z: np.ndarray, spec: np.ndarray, scales: np.ndarray
) -> None:
    sigma_z, spectroscopic, outliers = scales[2], scales[5], scales[6]
    for i in range(len(z)):
        error, _ = normal_pair(random_bits(seed, counter + 2 * i))
        kind, wild = uniform_pair(random_bits(seed, counter + 2 * i + 1))
        flag, is_outlier = (
            f32(kind < spectroscopic),
            f32(1) - kind < (f32(1) - spectroscopic) * outliers,
        )
        width = flag * f32(_SPECTROSCOPIC_ERROR) + (f32(1) - flag) * (f32(1) + z[i]) * sigma_z
        measured = z[i] + width * error
        z[i], spec[i] = measured + f32(is_outlier) * (f32(_OUTLIER_RANGE) * wild - measured), flag
