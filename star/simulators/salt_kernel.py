"""The compiled loop that draws the salt survey's objects one by one."""

from typing import Any

import numba
import numpy as np
from numpy import float32 as f32

from star.simulators.supernova_kernel import BLOCK, depth_at, modulus_at, parabola
from star.simulators.vector_math import FAST_MATH, inline, normal_pair, random_bits, uniform_pair

FAINTEST_ERROR = 1.5  # Errors stop growing this many times (24.6 − 21.0) beyond magnitude 21.
_BRIGHT, _FAINT = 21.0, 24.6
_OUTLIER_RANGE = 1.2
_SPECTROSCOPIC_ERROR = 0.001


@inline
def _split_normal(peak: Any, below: Any, above: Any, normal: Any, side: Any) -> Any:
    return peak + abs(normal) * (-below if side * (below + above) < below else above)


@inline
def _faintness(m: Any) -> Any:
    return min(max((m - f32(_BRIGHT)) * f32(1 / (_FAINT - _BRIGHT)), f32(0)), f32(FAINTEST_ERROR))


@numba.njit(cache=True, fastmath=FAST_MATH, error_model="numpy")
def draw_salt(
    seed: int,
    counts: np.ndarray,
    z: np.ndarray,
    distance: np.ndarray,
    bands: np.ndarray,
    depths: np.ndarray,
    hopeless: np.ndarray,
    scales: np.ndarray,
    shapes: np.ndarray,
    errors: np.ndarray,
) -> np.ndarray:
    """(z_hat, spec, x1, c, m_hat) [5, N] of the selected. The slices are `draw_selected`'s."""
    absolute, scatter, sigma_z, slope_x, slope_c, spectroscopic, outliers = scales
    (x_peak, x_below, x_above), (c_peak, c_below, c_above) = shapes
    (m_bright, m_faint), (x_bright, x_faint), (c_bright, c_faint) = errors
    out = np.empty((5, counts.sum() + 1), f32)
    out_z, out_faint, out_x, out_c, out_m = out[0], out[1], out[2], out[3], out[4]
    true_z, faint, x1 = np.empty(BLOCK, f32), np.empty(BLOCK, f32), np.empty(BLOCK, f32)
    colour, m_hat, rank = np.empty(BLOCK, f32), np.empty(BLOCK, f32), np.empty(BLOCK, f32)
    cells, drawn, kept = depths.shape[1] - 1, 0, np.uint64(0)
    for s in range(len(counts)):
        curve, table = parabola(distance, s), depths[bands[s]]
        z0, dz = f32(z[2 * s]), f32(z[2 * s + 2] - z[2 * s])
        rank0, ranks = f32(hopeless[s] * cells), f32((1 - hopeless[s]) * cells)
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
                true_z[i], faint[i], x1[i], colour[i] = z0 + dz * place, _faintness(m), x, c
                m_hat[i] = m + (m_bright + (m_faint - m_bright) * _faintness(m)) * measured
                rank[i] = rank0 + ranks * luck
            drawn += n
            for i in range(n):
                out_z[kept], out_faint[kept], out_m[kept] = true_z[i], faint[i], m_hat[i]
                out_x[kept], out_c[kept] = x1[i], colour[i]
                kept += np.uint64(m_hat[i] < depth_at(table, rank[i]))
    for i in range(np.int64(kept)):  # What does not affect selection is drawn for the selected.
        counter = 4 * drawn + 3 * i
        error_x, error_c = normal_pair(random_bits(seed, counter))
        error_z, _ = normal_pair(random_bits(seed, counter + 1))
        kind, wild = uniform_pair(random_bits(seed, counter + 2))
        out_x[i] += (x_bright + (x_faint - x_bright) * out_faint[i]) * error_x
        out_c[i] += (c_bright + (c_faint - c_bright) * out_faint[i]) * error_c
        has_spectrum = kind < spectroscopic
        width = f32(_SPECTROSCOPIC_ERROR) if has_spectrum else (f32(1) + out_z[i]) * sigma_z
        is_outlier = f32(1) - kind < (f32(1) - spectroscopic) * outliers
        out_z[i] = f32(_OUTLIER_RANGE) * wild if is_outlier else out_z[i] + width * error_z
        out_faint[i] = f32(has_spectrum)  # This row becomes the column `spec`.
    return out[:, :kept]
