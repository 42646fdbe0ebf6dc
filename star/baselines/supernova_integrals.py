"""The two integrals over true redshift in the supernova likelihood, compiled.

λ(z_hat, m_hat) = ∫ dz d⟨N⟩/dz N(z_hat | z) N(m_hat | z) p(selected | z, m_hat),    Λ = ∬ λ

Redshift is cut into cells of one rate and one band. In each, both residuals are linear in a
coordinate x on [−1, 1] and the integral has a closed form, however small sigma_z and sigma_m are.
`z` and the true magnitude `m` are [cell, 3]: at the lower edge, the middle and the upper edge.
"""

import math

import numba
import numpy as np

from star.compiled import compiled

_NEGLIGIBLE = 1e-9  # of an object's intensity
_REACH = 7.0  # standard deviations, beyond which a normal tail is nothing

_compiled = compiled(error_model="numpy", fastmath={"contract", "arcp", "nsz"})


@_compiled
def log_intensity(
    objects: np.ndarray,
    z: np.ndarray,
    m: np.ndarray,
    density: np.ndarray,
    bands: np.ndarray,
    sigma_z: float,
    sigma_m: float,
) -> np.ndarray:
    """ln λ for rows of (z_hat, m_hat, p(selected | band, m_hat) for each band)."""
    lines = _linearised(z, m, density, sigma_z, sigma_m)
    out = np.empty(len(objects))
    for n in range(len(objects)):
        stretch, faintness = 1 + objects[n, 0], objects[n, 1] / sigma_m
        best, above = 0, len(z) - 1
        while best < above:  # Bisect for the cell in which χ² stops falling.
            cell = (best + above) // 2
            u, du, v, dv = _residuals(lines, cell, stretch, faintness, sigma_z)
            if (u + du) * du + (v + dv) * dv > 0:
                above = cell
            else:
                best = cell + 1
        u, du, v, dv = _residuals(lines, best, stretch, faintness, sigma_z)
        x = min(max(-(u * du + v * dv) / (du * du + dv * dv), -1.0), 1.0)
        least = (u + x * du) ** 2 + (v + x * dv) ** 2
        total = 0.0
        for cell, step in ((best, -1), (best + 1, 1)):
            while 0 <= cell < len(z):
                u, du, v, dv = _residuals(lines, cell, stretch, faintness, sigma_z)
                term = lines[cell, 5] * _cell_mean(u, du, v, dv, lines[cell, 4], least)
                total += term * objects[n, 2 + bands[cell]]
                if not term > _NEGLIGIBLE * total:
                    break
                cell += step
        out[n] = np.log(total / (2 * np.pi * sigma_z * sigma_m)) - least / 2
    return out


@_compiled
def _linearised(
    z: np.ndarray, m: np.ndarray, density: np.ndarray, sigma_z: float, sigma_m: float
) -> np.ndarray:
    """Per cell: the lines in x of 1 / ((1+z) sigma_z) and m / sigma_m, and dN/dx / (1+z).

    x is the distance along the curve that the two trace, so the curve's bend along itself moves
    into dN/dx ∝ exp(tilt x), and only its far smaller bend sideways is averaged over.
    """
    lines = np.empty((len(z), 6))
    for cell in range(len(z)):
        low, scale, high = 1 + z[cell, 0], 1 + z[cell, 1], 1 + z[cell, 2]
        t = 1 / (scale * sigma_z)
        dt, ddt = (1 / high - 1 / low) / (2 * sigma_z), (1 / high + 1 / low) / (2 * sigma_z) - t
        dm = (m[cell, 2] - m[cell, 0]) / (2 * sigma_m)
        ddm = ((m[cell, 2] + m[cell, 0]) / 2 - m[cell, 1]) / sigma_m
        bend = (scale**2 * dt * ddt + dm * ddm) / (scale**2 * dt * dt + dm * dm)
        half = (high - low) / (2 * scale)
        tilt = -half - 2 * bend
        lines[cell, 0], lines[cell, 1] = t + (ddt + 2 * bend * dt) / 3, dt
        lines[cell, 2], lines[cell, 3] = m[cell, 1] / sigma_m + (ddm + 2 * bend * dm) / 3, dm
        lines[cell, 4] = tilt
        lines[cell, 5] = density[cell] * 2 * half * (1 + half**2 / 3) / (1 + tilt**2 / 6)
    return lines


@numba.njit(inline="always")
def _residuals(
    lines: np.ndarray, cell: int, stretch: float, faintness: float, sigma_z: float
) -> tuple[float, float, float, float]:
    """The standardised residuals in redshift, u + x du, and in magnitude, v + x dv."""
    u, du = stretch * lines[cell, 0] - 1 / sigma_z, stretch * lines[cell, 1]
    return u, du, lines[cell, 2] - faintness, lines[cell, 3]


@numba.njit(inline="always")
def _cell_mean(u: float, du: float, v: float, dv: float, tilt: float, least: float) -> float:
    """The mean over x of exp(tilt x − (χ²(x) − least) / 2)."""
    a, b = du * du + dv * dv, u * du + v * dv - tilt
    if a < 0.3 and b * b < 3:  # A series in Hermite polynomials, with no error function.
        q = b * b
        sixth = ((q - 15 * a) * q + 45 * a * a) * q - 15 * a**3
        eighth = (((q - 28 * a) * q + 210 * a * a) * q - 420 * a**3) * q + 105 * a**4
        series = 1 + (q - a) / 6 + ((q - 6 * a) * q + 3 * a * a) / 120
        return math.exp((least - u * u - v * v) / 2) * (series + sixth / 5040 + eighth / 362880)
    peak = (least - ((u * dv - v * du) ** 2 + tilt * (2 * b + tilt)) / a) / 2
    root = math.sqrt(a / 2)
    near, far = root * (abs(b) / a - 1), root * (abs(b) / a + 1)
    if near > 20:  # erfc would underflow.
        tail = -math.expm1(-2 * abs(b)) / (near + 0.5 / near)
        return math.exp(peak - near * near) * tail / (4 * root)
    return math.exp(peak) * (math.erfc(near) - math.erfc(far)) * math.sqrt(np.pi) / (4 * root)


@_compiled
def selected_fraction(
    m: np.ndarray, bands: np.ndarray, knots: np.ndarray, kinks: np.ndarray, sigma_m: float
) -> np.ndarray:
    """Each cell's p(selected), for p(selected | band, m_hat) = Σ kinks max(knots − m_hat, 0)."""
    out = np.empty(len(m))
    known, at_high, beyond_high = -1, 0.0, 0.0
    for cell in range(len(m)):
        low, middle, high, band = m[cell, 0], m[cell, 1], m[cell, 2], bands[cell]
        if max(low, high) < knots[band, 0] - _REACH * sigma_m:
            out[cell] = 1.0
        elif min(low, high) > knots[band, -1] + _REACH * sigma_m:
            out[cell] = 0.0
        else:
            at_low, beyond_low = at_high, beyond_high
            if known != cell or band != bands[cell - 1]:
                at_low, beyond_low = _smoothed(low, knots[band], kinks[band], sigma_m)
            at_high, beyond_high = _smoothed(high, knots[band], kinks[band], sigma_m)
            sag = (2 * middle - low - high) / 3
            out[cell] = (beyond_low - beyond_high + (at_high - at_low) * sag) / (high - low)
            known = cell + 1
    return out


@_compiled
def _smoothed(m: float, knots: np.ndarray, kinks: np.ndarray, sigma: float) -> tuple[float, float]:
    """p(selected | true magnitude m), and its integral from m to infinity."""
    value, integral = 0.0, 0.0
    for k in range(len(knots)):
        gap = knots[k] - m
        below, height = (1.0 if gap > 0 else 0.0), 0.0
        if abs(gap) < _REACH * sigma:
            below = math.erfc(-gap / (sigma * math.sqrt(2))) / 2
            height = sigma * math.exp(-((gap / sigma) ** 2) / 2) / math.sqrt(2 * np.pi)
        value += kinks[k] * (gap * below + height)
        integral += kinks[k] * ((gap * gap + sigma * sigma) * below + gap * height) / 2
    return value, integral
