"""Numbers as text: to the precision that matters, and in scientific form if very large or small.

>>> measured(0.31234, 0.012), measured(5.0123e40, 7e38), measured(1126259462.41007, 7e-4)
('0.312', '5.012e+40', '1126259462.41007')
>>> interval(0.1, 0.5), interval(1126259462.3, 1126259462.5)
('0.1 to 0.5', '1126259462.3 to 1126259462.5')
"""

import math

_MOST_DIGITS = 17  # of a double
_PLAIN = -4, 6  # The powers of ten that are written out. A greater one is, if its units matter.


def measured(x: float, sd: float, beside: float | None = None, finer: int = 0) -> str:
    """`x` down to the second significant figure of `sd`, or `finer` places further.

    It takes the form and the power of ten of the number that it stands `beside`, if there is one.
    """
    if not (math.isfinite(x) and 0 < sd < math.inf):
        return f"{x:.15g}"
    last = _power(sd) - 1 - finer
    first = _power(max(abs(x if beside is None else beside), sd))
    if first >= _PLAIN[0] and (first < _PLAIN[1] or last <= 0):
        return f"{x:z.{max(-last, 0)}f}"
    first = max(first, -307)
    return f"{x / 10.0**first:z.{min(first - last, _MOST_DIGITS - 1)}f}e{first:+03d}"


def resolved(x: float, width: float, digits: int = 6) -> str:
    """`x` to so many `digits`, and to more where it is far greater than the `width` around it."""
    if math.isfinite(x) and 0 < width < abs(x):
        digits += max(_power(x) - _power(width) - digits // 2, 0)
    return f"{x:.{min(digits, _MOST_DIGITS)}g}"


def interval(low: float, high: float, digits: int = 6) -> str:
    return " to ".join(resolved(end, abs(high - low), digits) for end in (low, high))


def _power(x: float) -> int:
    return math.floor(math.log10(abs(x)))
