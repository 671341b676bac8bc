"""Eight doubles as one value in native code, with arithmetic that LLVM lowers to AVX-512, AVX2 or NEON.

Numba's own vectoriser gives up on loops as short as ours. Vectors that pass through here have lengths that
are multiples of `LANES`.
"""

import operator
from collections.abc import Callable
from functools import partial
from math import factorial, log
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_jitable, register_model

from hs_ppl.numerics.native import inline

LANES = 8
VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_BITS = ir.VectorType(ir.IntType(64), LANES)
_LOG_2, _ONE = log(2), 1023 << 52
_EXP_SERIES = tuple(1 / factorial(power) for power in range(11, -1, -1))
_LOG_SERIES = tuple(2 / power for power in range(17, 0, -2))


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, VECTOR)


_TYPE = _Lanes()


@register_jitable
def padded(count: int) -> int:
    """The next multiple of `LANES`."""
    return -(-count // LANES) * LANES


def broadcast(builder: Any, value: Any) -> Any:
    """Emit a vector with this value in every lane."""
    index = ir.IntType(32)
    first = builder.insert_element(VECTOR(ir.Undefined), value, index(0))
    return builder.shuffle_vector(first, first, ir.VectorType(index, LANES)([0] * LANES))


def call(builder: Any, name: str, *vectors: Any) -> Any:
    """Emit a call to one of LLVM's functions of vectors."""
    kind = ir.FunctionType(VECTOR, [VECTOR] * len(vectors))
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v8f64"), vectors)


def address(context: Any, builder: Any, kind: Any, array: Any, *index: Any, of: Any = VECTOR) -> Any:
    """Emit a pointer to the entries of an array from this index on."""
    parts = context.make_array(kind)(context, builder, array)
    return builder.bitcast(cgutils.get_item_pointer(context, builder, kind, parts, index), of.as_pointer())


def _operation(emit: Callable[..., Any], result: Any = _TYPE) -> Any:
    """A native function of one or two values, of which a number stands for itself in every lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(signature.args, values, strict=True)
        return emit(builder, *(own if kind == _TYPE else broadcast(builder, own) for kind, own in pairs))

    def typed(*kinds: Any) -> Any:
        return result(*(kind if kind == _TYPE else types.float64 for kind in kinds)), generate

    if emit.__code__.co_argcount == 2:
        return intrinsic(lambda typing, x: typed(x))
    return intrinsic(lambda typing, x, y: typed(x, y))


def _arithmetic(symbol: Any, instruction: str) -> None:
    function = _operation(lambda builder, x, y: getattr(builder, instruction)(x, y, flags=["contract"]))
    overload(symbol, inline="always")(lambda x, y: (lambda x, y: function(x, y)) if _TYPE in (x, y) else None)


for _symbol, _instruction in (
    (operator.add, "fadd"),
    (operator.sub, "fsub"),
    (operator.mul, "fmul"),
    (operator.truediv, "fdiv"),
):
    _arithmetic(_symbol, _instruction)


def _reduce(builder: Any, x: Any, combine: Callable[[Any, Any], Any]) -> Any:
    for distance in (4, 2, 1):
        order = ir.VectorType(ir.IntType(32), LANES)([lane ^ distance for lane in range(LANES)])
        x = combine(x, builder.shuffle_vector(x, x, order))
    return builder.extract_element(x, ir.IntType(32)(0))


def _polynomial(builder: Any, x: Any, coefficients: tuple[float, ...]) -> Any:
    value = VECTOR(coefficients[0])
    for coefficient in coefficients[1:]:
        value = call(builder, "fmuladd", value, x, VECTOR(coefficient))
    return value


def _larger(builder: Any, x: Any, y: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", x, y), y, x)


def _smaller(builder: Any, x: Any, y: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", x, y), y, x)


def _exp(builder: Any, x: Any) -> Any:
    """eˣ = 2ᵏ eʳ. Adding 1.5 × 2⁵² rounds x / log 2 to k, and leaves k in the lowest bits."""
    x, rounder = _smaller(builder, _larger(builder, x, VECTOR(-400.0)), VECTOR(400.0)), VECTOR(1.5 * 2**52)
    shifted = call(builder, "fmuladd", x, VECTOR(1 / _LOG_2), rounder)
    rest = call(builder, "fmuladd", builder.fsub(shifted, rounder), VECTOR(-_LOG_2), x)
    power = builder.add(builder.shl(builder.bitcast(shifted, _BITS), _BITS(52)), _BITS(_ONE))
    return builder.fmul(_polynomial(builder, rest, _EXP_SERIES), builder.bitcast(power, VECTOR))


def _log(builder: Any, x: Any) -> Any:
    """log x = k log 2 + 2 atanh((m − 1) / (m + 1)), where x = 2ᵏ m and m lies between √½ and √2."""
    bits = builder.bitcast(x, _BITS)
    power = builder.ashr(builder.sub(bits, _BITS(int(np.sqrt(0.5).view(np.int64)))), _BITS(52))
    rest = builder.bitcast(builder.sub(bits, builder.shl(power, _BITS(52))), VECTOR)
    ratio = builder.fdiv(builder.fsub(rest, VECTOR(1.0)), builder.fadd(rest, VECTOR(1.0)))
    series = builder.fmul(ratio, _polynomial(builder, builder.fmul(ratio, ratio), _LOG_SERIES))
    return call(builder, "fmuladd", builder.sitofp(power, VECTOR), VECTOR(_LOG_2), series)


fill = _operation(lambda builder, x: x)
"""A number in every lane."""
total = _operation(lambda builder, x: _reduce(builder, x, builder.fadd), types.float64)
largest = _operation(lambda builder, x: _reduce(builder, x, partial(_larger, builder)), types.float64)
"""The sum and the maximum over the lanes."""
exceeds = _operation(lambda builder, x, y: builder.uitofp(builder.fcmp_ordered(">", x, y), VECTOR))
"""1 where x > y, and 0 elsewhere."""
sqrt = _operation(lambda builder, x: call(builder, "sqrt", x))
absolute = _operation(lambda builder, x: call(builder, "fabs", x))
larger, smaller = _operation(_larger), _operation(_smaller)
exp = _operation(_exp)
"""eˣ to 13 digits, with x confined to ±400."""
logarithm = _operation(_log)
"""log x to 13 digits, for finite x > 0."""


def _load(typing: Any, vector: Any, start: Any) -> Any:
    """``vector[start : start + LANES]``."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(address(context, builder, vector, *values), align=8)

    return _TYPE(vector, types.intp), generate


def _store(typing: Any, vector: Any, start: Any, value: Any) -> Any:
    """``vector[start : start + LANES] = value``."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], address(context, builder, vector, *values[:2]), align=8)
        return context.get_dummy_value()

    return types.none(vector, types.intp, _TYPE), generate


load: Any = intrinsic(_load)
store: Any = intrinsic(_store)


@inline
def dot(left: np.ndarray, right: np.ndarray) -> float:
    """The inner product, over the length of ``left``."""
    even, odd, pairs = fill(0.0), fill(0.0), len(left) - len(left) % (2 * LANES)
    for k in range(0, pairs, 2 * LANES):
        even = even + load(left, k) * load(right, k)
        odd = odd + load(left, k + LANES) * load(right, k + LANES)
    if pairs < len(left):
        even = even + load(left, pairs) * load(right, pairs)
    return total(even + odd)


@inline
def add_multiple(target: np.ndarray, factor: float, source: np.ndarray) -> None:
    """``target += factor * source``."""
    for k in range(0, len(target), LANES):
        store(target, k, load(target, k) + factor * load(source, k))


@inline
def set_multiple(target: np.ndarray, factor: float, source: np.ndarray) -> None:
    """``target[:] = factor * source``."""
    for k in range(0, len(target), LANES):
        store(target, k, factor * load(source, k))


@inline
def clear(target: np.ndarray) -> None:
    """``target[:] = 0``."""
    for k in range(0, len(target), LANES):
        store(target, k, fill(0.0))


@inline
def choose(mass: np.ndarray, uniform: float) -> int:
    """An index drawn in proportion to ``mass``, given a uniform variate."""
    sums, last = fill(0.0), 0
    for k in range(0, len(mass), LANES):
        sums = sums + load(mass, k)
    threshold = uniform * total(sums)
    for k in range(len(mass)):
        if mass[k] > 0:
            threshold, last = threshold - mass[k], k
            if not threshold >= 0:
                break
    return last
