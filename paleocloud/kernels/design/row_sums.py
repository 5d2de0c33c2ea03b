"""Two instructions that numba lacks: a weighted sum of chosen rows, and a prefetch.

A matrix product would also multiply the time steps that a realisation lacks, and a plain loop would
store the sum after every row. Here it is one wide vector, which LLVM keeps in the registers at hand.

On the problem of benchmarks/stations.py, on an AMD EPYC with AVX-512, the station design is 1.7 times
as fast with these as with the best plain numba loop, and 2.1 times as fast as with a GEMM a tile.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from paleocloud.kernels.arrays import CACHE_LINE

WIDTH = 64  # so that a hundred or so rows fit the core's nearest cache


def _sum_rows(_: Any, rows: Any, chosen: Any, weights: Any, out: Any) -> Any:
    """In compiled code, `out[:] = weights @ rows[chosen]`, for contiguous float32 rows of `WIDTH`."""
    floats = (rows, weights, out)
    if any(x.dtype != types.float32 for x in floats) or any(
        x.layout != "C" for x in (*floats, chosen)
    ):
        return None  # numba then reports that the types do not fit

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        rows, chosen, weights, out = (
            context.make_array(kind)(context, builder, value)
            for kind, value in zip(signature.args, values, strict=True)
        )
        vector, fused = ir.VectorType(ir.FloatType(), WIDTH), ("contract",)
        first_lane = ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), None)
        total = cgutils.alloca_once_value(builder, vector(None))
        with cgutils.for_range(builder, chosen.nitems) as loop:
            index, weight = (
                builder.load(builder.gep(array.data, [loop.index])) for array in (chosen, weights)
            )
            row = builder.gep(builder.bitcast(rows.data, vector.as_pointer()), [index])
            spread = builder.insert_element(vector(None), weight, ir.IntType(32)(0))
            spread = builder.shuffle_vector(spread, spread, first_lane)
            term = builder.fmul(spread, builder.load(row, align=4), flags=fused)
            builder.store(builder.fadd(builder.load(total), term, flags=fused), total)
        builder.store(builder.load(total), builder.bitcast(out.data, vector.as_pointer()), align=4)

    return types.void(rows, chosen, weights, out), generate


def _prefetch(_: Any, array: Any, line: Any) -> Any:
    """In compiled code, start to fetch a cache line of `array`. One past its end does no harm."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        data = context.make_array(array)(context, builder, values[0]).data
        offset = builder.mul(values[1], values[1].type(CACHE_LINE))
        place = cgutils.pointer_add(builder, data, offset)
        word = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        to_read, keep, as_data = word(0), word(3), word(1)
        builder.call(function, [builder.bitcast(place, cgutils.voidptr_t), to_read, keep, as_data])

    return types.void(array, types.intp), generate


sum_rows: Any = intrinsic(_sum_rows)
prefetch: Any = intrinsic(_prefetch)
