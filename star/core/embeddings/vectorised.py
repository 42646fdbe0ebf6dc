"""Single-precision arithmetic for compiled loops over many objects.

A call to libm stops the compiler from vectorising a loop. BLAS repacks its operands in every call,
and with small matrices takes up to four times as long as this.
"""

from typing import Any

import numba
import numpy as np
from llvmlite import binding, ir
from numba.core import cgutils
from numba.extending import intrinsic
from numpy import float32 as f32

from star.compiled import compiled

FAST: dict[str, Any] = {
    "fastmath": {"contract", "nsz", "arcp", "nnan", "ninf"},
    "error_model": "numpy",
}
# A tile of the product fills eight of the processor's vector registers.
ROWS, _LANES = 4, 32 if binding.get_host_cpu_features().get("avx512f") else 16


@numba.njit(inline="always", **FAST)
def exp(x: Any) -> Any:
    """Of `x` held within ±40: a power of two, times a series in the remainder."""
    t = min(max(x, f32(-40)), f32(40)) * f32(1.4426950408889634)
    whole = np.rint(t)
    r = (t - whole) * f32(0.6931471805599453)
    series = f32(1 / 24) + r * (f32(1 / 120) + r * f32(1 / 720))
    series = f32(1) + r * (f32(1) + r * (f32(1 / 2) + r * (f32(1 / 6) + r * series)))
    return series * np.int32(np.int32(np.int32(whole) + np.int32(127)) << np.int32(23)).view(f32)


@compiled
def multiply(a: np.ndarray, b: np.ndarray, out: np.ndarray) -> None:
    """`out` = `a` `b`, whose shape must be a multiple of (ROWS, 32). Only `a` may be strided."""
    for column in range(0, out.shape[1], _LANES):
        for row in range(0, out.shape[0], ROWS):
            _tile(a, b, out, row, column)  # type: ignore[call-arg]


@intrinsic
def _tile(typing: Any, a: Any, b: Any, out: Any, row: Any, column: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        vector = ir.VectorType(ir.FloatType(), _LANES)
        arrays = [
            context.make_array(signature.args[n])(context, builder, values[n]) for n in range(3)
        ]
        rows = [builder.add(values[3], values[3].type(i)) for i in range(ROWS)]
        everywhere = ir.Constant(ir.VectorType(ir.IntType(32), _LANES), None)

        def place(n: int, *index: Any) -> Any:
            pointer = cgutils.get_item_pointer(
                context, builder, signature.args[n], arrays[n], index
            )
            return builder.bitcast(pointer, vector.as_pointer()) if n else pointer

        sums = [cgutils.alloca_once_value(builder, vector(None)) for _ in rows]
        with cgutils.for_range(builder, builder.extract_value(arrays[0].shape, 1)) as loop:
            right = builder.load(place(1, loop.index, values[4]), align=4)
            for i, total in zip(rows, sums, strict=True):
                one = builder.load(place(0, i, loop.index))
                left = builder.insert_element(vector(None), one, ir.IntType(32)(0))
                left = builder.shuffle_vector(left, left, everywhere)
                term = builder.fmul(left, right, flags=["contract"])
                builder.store(builder.fadd(builder.load(total), term, flags=["contract"]), total)
        for i, total in zip(rows, sums, strict=True):
            builder.store(builder.load(total), place(2, i, values[4]), align=4)

    if a.dtype == b.dtype == out.dtype == numba.types.float32 and b.layout == out.layout == "C":
        return numba.types.void(a, b, out, numba.types.intp, numba.types.intp), generate
    return None
