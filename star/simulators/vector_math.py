"""Random numbers and logarithms in plain single-precision arithmetic.

A call to libm or to a stateful generator stops the compiler from vectorising a loop. These
functions have no call, branch or state, and are accurate to single precision.
"""

from typing import Any

import numba
import numpy as np
from numpy import float32 as f32
from numpy import uint64 as u64

LARGEST_NORMAL = 6.77  # sqrt(2 ln 2³³): the radius of a `normal_pair` never exceeds it.
FAST_MATH = {"contract", "nsz", "arcp", "nnan", "ninf"}

inline = numba.njit(inline="always", fastmath=FAST_MATH, error_model="numpy")


@inline
def random_bits(seed: Any, counter: Any) -> Any:
    """Output number `counter` of SplitMix64 (Steele, Lea & Flood 2014)."""
    x = u64(seed) + u64(counter) * u64(0x9E3779B97F4A7C15)
    x = (x ^ (x >> u64(30))) * u64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> u64(27))) * u64(0x94D049BB133111EB)
    return x ^ (x >> u64(31))


@inline
def uniform_pair(bits: Any) -> tuple[Any, Any]:
    """Two independent uniform numbers strictly between 0 and 1."""
    first, second = np.int32(bits >> u64(41)), np.int32(bits & u64(0x7FFFFF))
    return (f32(first) + f32(0.5)) * f32(2.0**-23), (f32(second) + f32(0.5)) * f32(2.0**-23)


@inline
def log(x: Any) -> Any:
    """ln x for x > 0: the exponent, plus the artanh series of the mantissa."""
    bits = f32(x).view(np.int32)
    exponent = np.int32(np.int32(bits - np.int32(0x3F3504F3)) >> np.int32(23))
    mantissa = np.int32(bits - np.int32(exponent << np.int32(23))).view(np.float32)
    s = (mantissa - f32(1)) / (mantissa + f32(1))
    q = s * s
    series = f32(2) + q * (f32(2 / 3) + q * (f32(2 / 5) + q * (f32(2 / 7) + q * f32(2 / 9))))
    return f32(exponent) * f32(0.6931471805599453) + s * series


@inline
def normal_pair(bits: Any) -> tuple[Any, Any]:
    """Two independent standard normal numbers (Box and Muller 1958)."""
    uniform = (f32(np.uint32(bits >> u64(32))) + f32(0.5)) * f32(2.0**-32)
    radius = np.sqrt(abs(f32(2) * log(uniform)))
    angle = (f32(np.int32(bits & u64(0x7FFFFF))) * f32(2.0**-23) - f32(0.5)) * f32(np.pi)
    side = f32(np.int32((bits >> u64(30)) & u64(2))) - f32(1)
    q = angle * angle
    sine = f32(1 / 362880) - q * f32(1 / 39916800)
    sine = f32(1) - q * (f32(1 / 6) - q * (f32(1 / 120) - q * (f32(1 / 5040) - q * sine)))
    cosine = f32(1 / 40320) - q * (f32(1 / 3628800) - q * f32(1 / 479001600))
    cosine = f32(1) - q * (f32(1 / 2) - q * (f32(1 / 24) - q * (f32(1 / 720) - q * cosine)))
    return radius * angle * sine, radius * side * cosine
