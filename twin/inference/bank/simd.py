"""Sixteen float32 lanes as one numba value.

numba vectorises neither `exp` nor sums kept apart by lane, and the kernel is made of those. LLVM lowers
these vectors to whatever the processor has. Arrays are indexed as if flat, and nothing is bounds-checked.
"""

import math
import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import models, overload, register_model

from twin.inference.vectors import operation

LANES = 16
_UNDERFLOW = -100.0  # `exp2` gives 0 from here down, so that no denormal slows a sum

_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_INTS = ir.VectorType(ir.IntType(32), LANES)
_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_FUSE = ("contract",)


class _Lanes(types.Type):  # type: ignore[misc]
    pass


_lanes = _Lanes("float32x16")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _FLOATS)


def _plain(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, types.Array):
        return context.make_array(kind)(context, builder, value).data
    if isinstance(kind, types.Float):  # a float stands for itself in every lane
        single = context.cast(builder, value, kind, types.float32)
        first = builder.insert_element(ir.Constant(_FLOATS, None), single, ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.Constant(_INTS, None))
    return value


_operation = partial(operation, _plain)


def _all(value: float, kind: Any = _FLOATS) -> Any:
    return ir.Constant(kind, [value] * LANES)


def _at(builder: Any, data: Any, index: Any, kind: Any = _FLOATS) -> Any:
    return builder.bitcast(builder.gep(data, [index]), kind.as_pointer())


def _maximum(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _fold(builder: Any, value: Any, combine: Callable[[Any, Any], Any]) -> Any:
    for step in (8, 4, 2, 1):
        value = combine(
            value, builder.shuffle_vector(value, value, ir.Constant(_INTS, [i ^ step for i in range(LANES)]))
        )
    return builder.fpext(builder.extract_element(value, ir.IntType(32)(0)), ir.DoubleType())


def _polynomial(builder: Any, x: Any, coefficients: Any) -> Any:
    total = _all(float(coefficients[-1]))
    for coefficient in coefficients[-2::-1]:
        total = builder.fadd(builder.fmul(total, x, flags=_FUSE), _all(float(coefficient)), flags=_FUSE)
    return total


def _series(function: Callable[[Any], Any], low: float, high: float, degree: int) -> Any:
    return (
        np.polynomial.Chebyshev.interpolate(function, degree, [low, high])
        .convert(kind=np.polynomial.Polynomial)
        .coef
    )


def _exp2(builder: Any, x: Any) -> Any:
    rounder = _all(1.5 * 2**23)  # adding it leaves the nearest integer in the low bits
    shifted = builder.fadd(x, rounder)
    power = _polynomial(
        builder, builder.fsub(x, builder.fsub(shifted, rounder)), _series(np.exp2, -0.5, 0.5, 5)
    )
    exponent = builder.shl(builder.bitcast(shifted, _INTS), _all(23, _INTS))
    scaled = builder.bitcast(builder.add(builder.bitcast(power, _INTS), exponent), _FLOATS)
    return builder.select(builder.fcmp_ordered(">", x, _all(_UNDERFLOW)), scaled, _all(0.0))


def _log2(builder: Any, x: Any) -> Any:
    """For positive, normal `x`: its exponent, plus a series in its mantissa between √½ and √2."""
    bits = builder.bitcast(x, _INTS)
    exponent = builder.ashr(builder.sub(bits, _all(0x3F3504F3, _INTS)), _all(23, _INTS))
    mantissa = builder.bitcast(builder.sub(bits, builder.shl(exponent, _all(23, _INTS))), _FLOATS)
    excess = builder.fsub(mantissa, _all(1.0))
    slope = _series(lambda t: np.log1p(t) / t / math.log(2), math.sqrt(0.5) - 1, math.sqrt(2) - 1, 7)
    part = builder.fmul(excess, _polynomial(builder, excess, slope), flags=_FUSE)
    return builder.fadd(part, builder.sitofp(exponent, _FLOATS), flags=_FUSE)


def _accumulate(builder: Any, totals: Any, index: Any, value: Any) -> None:
    place = _at(builder, totals, index, _DOUBLES)
    builder.store(builder.fadd(builder.load(place, align=8), builder.fpext(value, _DOUBLES)), place, align=8)


def _above(builder: Any, a: Any, b: Any) -> Any:
    return builder.zext(builder.bitcast(builder.fcmp_ordered(">", a, b), ir.IntType(LANES)), ir.IntType(64))


splat = _operation(_lanes, 1, lambda _, value: value)
load = _operation(_lanes, 2, lambda builder, data, index: builder.load(_at(builder, data, index), align=4))
store = _operation(
    types.none, 3, lambda builder, data, index, v: builder.store(v, _at(builder, data, index), align=4)
)
accumulate = _operation(types.none, 3, _accumulate)  # add the lanes to 16 float64 totals
maximum = _operation(_lanes, 2, _maximum)
exp2 = _operation(_lanes, 1, _exp2)
log2 = _operation(_lanes, 1, _log2)
largest = _operation(
    types.float64, 1, lambda builder, v: _fold(builder, v, lambda a, b: _maximum(builder, a, b))
)
total = _operation(types.float64, 1, lambda builder, v: _fold(builder, v, builder.fadd))
above = _operation(types.int64, 2, _above)  # a bit for each lane in which a > b
lowest_bit = _operation(types.int64, 1, lambda builder, bits: builder.cttz(bits, cgutils.false_bit))


def _arithmetic(op: Callable[[Any, Any], Any], instruction: str) -> None:
    apply = _operation(_lanes, 2, lambda builder, a, b: getattr(builder, instruction)(a, b, flags=_FUSE))

    def choose(a, b):  # type: ignore[no-untyped-def]  # numba wants the signatures alike, annotations too
        return (lambda a, b: apply(a, b)) if a == _lanes else None

    overload(op)(choose)


_arithmetic(operator.add, "fadd")
_arithmetic(operator.sub, "fsub")
_arithmetic(operator.mul, "fmul")
