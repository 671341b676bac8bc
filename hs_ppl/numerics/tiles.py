"""The two instructions that `dense` is built from: an 8 × 8 tile of a product, and a call to LAPACK."""

from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

from hs_ppl.numerics.lanes import LANES, VECTOR, address, broadcast, call


def _tile(solving: bool) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        row, column, start, stop, factor, keep = values[3:]

        def entries(which: int, *index: Any, of: Any = VECTOR) -> Any:
            return address(context, builder, signature.args[which], values[which], *index, of=of)

        def left(k: Any, i: Any) -> Any:
            return builder.load(entries(1, k, i, of=ir.DoubleType()))

        # Eight running sums need 8 of AVX-512's 32 registers, but all 16 of AVX2's.
        height = LANES if "+avx512f" in context.codegen().magic_tuple()[2] else LANES // 2
        for first in range(0, LANES, height):
            rows = [builder.add(row, row.type(first + i)) for i in range(height)]
            sums = [cgutils.alloca_once_value(builder, VECTOR(0.0)) for _ in rows]
            with cgutils.for_range(builder, rows[0] if solving else stop, start) as loop:
                right = builder.load(entries(2, loop.index, column), align=8)
                for i, own in zip(rows, sums, strict=True):
                    term = broadcast(builder, left(loop.index, i))
                    builder.store(call(builder, "fmuladd", term, right, builder.load(own)), own)
            done: list[Any] = []
            for i, own in zip(rows, sums, strict=True):
                value, place = builder.load(own), entries(0, i, column)
                for k, earlier in zip(rows, done if solving else (), strict=False):
                    value = call(builder, "fmuladd", broadcast(builder, left(k, i)), earlier, value)
                before = builder.select(keep, builder.load(place, align=8), VECTOR(0.0))
                value = call(builder, "fmuladd", broadcast(builder, factor), value, before)
                if solving:
                    reciprocal = builder.fdiv(ir.DoubleType()(1.0), left(i, i))
                    value = builder.fmul(value, broadcast(builder, reciprocal))
                builder.store(value, place, align=8)
                done.append(value)
        return context.get_dummy_value()

    def typed(
        typing: Any,
        out: Any,
        left: Any,
        right: Any,
        i: Any,
        j: Any,
        start: Any,
        stop: Any,
        factor: Any,
        keep: Any,
    ) -> Any:
        return types.none(out, left, right, *[types.intp] * 4, types.float64, types.boolean), generate

    return intrinsic(typed)


multiply = _tile(solving=False)
"""``(out, left, right, i, j, start, stop, factor, keep)``: the tile of ``out`` at (i, j) becomes ``factor``
times that of ``left[start:stop].T @ right[start:stop]``, added to itself if ``keep``."""
substitute = _tile(solving=True)
"""The same as a step of forward substitution: each row r sums up to r, and is divided by ``left[r, r]``."""


def _routine(library: str, name: str) -> Any:
    """A Fortran routine as a native function of one tuple. It returns the last argument if that is a number.

    It is linked by name, since Numba cannot keep code on disk that holds an address.
    """
    symbol, pointer = f"hs_ppl_{name}", ir.IntType(8).as_pointer()
    binding.add_symbol(symbol, get_cython_function_address(f"scipy.linalg.cython_{library}", name))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        places = []
        for kind, value in zip(signature.args[0], cgutils.unpack_tuple(builder, values[0]), strict=True):
            if isinstance(kind, types.Array):
                places.append(context.make_array(kind)(context, builder, value).data)
            else:
                narrow = kind if isinstance(kind, types.Float) else types.int32
                places.append(cgutils.alloca_once_value(builder, context.cast(builder, value, kind, narrow)))
        function = ir.FunctionType(ir.VoidType(), [pointer] * len(places))
        arguments = [builder.bitcast(place, pointer) for place in places]
        builder.call(cgutils.get_or_insert_function(builder.module, function, symbol), arguments)
        return builder.load(places[-1])

    return intrinsic(lambda typing, arguments: (types.int32(arguments), generate))


dgemm, dpotrf, dtrtri = _routine("blas", "dgemm"), _routine("lapack", "dpotrf"), _routine("lapack", "dtrtri")
