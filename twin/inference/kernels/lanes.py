"""Sixteen float64 numbers as one numba value, so that an expression is worked out at sixteen points at once.

numba vectorises neither short loops nor `exp`. LLVM lowers these vectors to whatever the processor has.
Lanes are kept in arrays of shape (rows, 16). Nothing is bounds-checked, and a float stands for itself in
every lane.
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
from twin.numeric import Floats

LANES = 16

Lanes = Any  # for annotations

_FLOATS = ir.VectorType(ir.DoubleType(), LANES)
_INTS = ir.VectorType(ir.IntType(64), LANES)
_INDICES = ir.VectorType(ir.IntType(32), LANES)
_FUSE = ("contract",)
_MANTISSA = 52  # bits
_ROUNDER = 1.5 * 2.0**_MANTISSA  # adding it leaves the nearest integer in the low bits
_EXP_RANGE = 708.0  # beyond this, exp is taken as 0 or infinity


def zero_lanes(rows: int) -> Floats:
    """Rows of lanes that start on a cache line."""
    room = np.zeros((rows + 1) * LANES)
    skip = -room.ctypes.data % 64 // room.itemsize
    return room[skip : skip + rows * LANES].reshape(rows, LANES)


class _LanesType(types.Type):  # type: ignore[misc]
    pass


_lanes = _LanesType("float64x16")


@register_model(_LanesType)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _FLOATS)


def _plain(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, types.Array):
        return builder.bitcast(context.make_array(kind)(context, builder, value).data, _FLOATS.as_pointer())
    if isinstance(kind, types.Float):
        first = builder.insert_element(ir.Constant(_FLOATS, None), value, ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.Constant(_INDICES, None))
    return value


_operation = partial(operation, _plain)


def _all(value: float, kind: Any = _FLOATS) -> Any:
    return ir.Constant(kind, [value] * LANES)


def _builtin(name: str) -> Callable[[Any, Any], Any]:
    def call(builder: Any, x: Any) -> Any:
        signature = ir.FunctionType(_FLOATS, [_FLOATS])
        return builder.call(
            cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v16f64"), [x]
        )

    return call


def _if(test: str) -> Callable[..., Any]:
    return lambda builder, a, b, then, other: builder.select(builder.fcmp_ordered(test, a, b), then, other)


def _extreme(test: str) -> Callable[..., Any]:
    """NaN if either is: an undefined value must not be hidden by a defined one."""

    def choose(builder: Any, a: Any, b: Any) -> Any:
        first = builder.or_(builder.fcmp_ordered(test, a, b), builder.fcmp_unordered("uno", a, a))
        return builder.select(first, a, b)

    return choose


def _swapped(builder: Any, value: Any, step: int) -> Any:
    return builder.shuffle_vector(value, value, ir.Constant(_INDICES, [i ^ step for i in range(LANES)]))


def _fold(builder: Any, value: Any, combine: Callable[[Any, Any], Any]) -> Any:
    for step in (8, 4, 2, 1):
        value = combine(value, _swapped(builder, value, step))
    return builder.extract_element(value, ir.IntType(32)(0))


def _multiply_add(builder: Any, a: Any, b: Any, c: Any) -> Any:
    return builder.fadd(builder.fmul(a, b, flags=_FUSE), c, flags=_FUSE)


def _polynomial(builder: Any, x: Any, coefficients: Any) -> Any:
    """By Estrin's scheme, whose steps need not wait for each other as Horner's must."""
    terms = [_all(float(coefficient)) for coefficient in coefficients]
    while len(terms) > 1:
        pairs = [
            _multiply_add(builder, high, x, low) for low, high in zip(terms[::2], terms[1::2], strict=False)
        ]
        terms, x = pairs + terms[2 * len(pairs) :], builder.fmul(x, x)
    return terms[0]


def _reduced(builder: Any, x: Any, period: float, error: float) -> tuple[Any, Any]:
    """x = k·period + rest.

    Gives k in the low bits of integers, and the rest. `error` is period's rounding.
    """
    shifted = _multiply_add(builder, x, _all(1 / period), _all(_ROUNDER))
    k = builder.fsub(shifted, _all(_ROUNDER))
    head = float(np.float32(period))  # short enough that k·head is exact
    rest = _multiply_add(builder, k, _all(-head), x)
    return builder.bitcast(shifted, _INTS), _multiply_add(builder, k, _all(head - period - error), rest)


def _exp(builder: Any, x: Any) -> Any:
    k, rest = _reduced(builder, x, math.log(2), 2.3190468138462996e-17)
    series = _polynomial(builder, rest, [1 / math.factorial(i) for i in range(13)])
    power = builder.shl(builder.add(k, _all(1023, _INTS)), _all(_MANTISSA, _INTS))
    result = builder.fmul(series, builder.bitcast(power, _FLOATS))
    result = _if("<")(builder, x, _all(-_EXP_RANGE), _all(0.0), result)
    return _if(">")(builder, x, _all(_EXP_RANGE), _all(math.inf), result)


def _log(builder: Any, x: Any) -> Any:
    """The exponent, plus 2·atanh((m − 1) / (m + 1)) of the mantissa m, which lies between √½ and √2."""
    bits, root_half = builder.bitcast(x, _INTS), int(np.float64(math.sqrt(0.5)).view(np.int64))
    one = int(np.float64(1).view(np.int64))
    biased = builder.lshr(builder.add(bits, _all(one - root_half, _INTS)), _all(_MANTISSA, _INTS))
    scale = builder.sub(builder.shl(biased, _all(_MANTISSA, _INTS)), _all(one, _INTS))
    mantissa = builder.bitcast(builder.sub(bits, scale), _FLOATS)
    whole = builder.bitcast(builder.or_(biased, builder.bitcast(_all(2.0**_MANTISSA), _INTS)), _FLOATS)
    exponent = builder.fsub(whole, _all(2.0**_MANTISSA + 1023))
    ratio = builder.fdiv(builder.fsub(mantissa, _all(1.0)), builder.fadd(mantissa, _all(1.0)))
    series = _polynomial(builder, builder.fmul(ratio, ratio), [2 / (2 * i + 1) for i in range(10)])
    result = _multiply_add(builder, ratio, series, builder.fmul(exponent, _all(math.log(2))))
    result = _if("<")(builder, x, _all(math.inf), result, x)
    return _if(">")(
        builder, x, _all(0.0), result, _if("==")(builder, x, _all(0.0), _all(-math.inf), _all(math.nan))
    )


def _sin(builder: Any, x: Any) -> Any:
    k, rest = _reduced(builder, x, math.pi, 1.2246467991473532e-16)
    terms = [(-1) ** i / math.factorial(2 * i + 1) for i in range(11)]
    value = builder.fmul(rest, _polynomial(builder, builder.fmul(rest, rest), terms))
    sign = builder.shl(k, _all(63, _INTS))
    return builder.bitcast(builder.xor(builder.bitcast(value, _INTS), sign), _FLOATS)


def _log_tail(builder: Any, x: Any) -> Any:
    """log Φ(−x) for x ≥ 0, to 10⁻⁸: it is −x²/2 + log t + a smooth function of t = 3 / (3 + x)."""
    from scipy.special import erfcx

    def smooth(t: Any) -> Any:
        return np.log(erfcx((3 / t - 3) / math.sqrt(2)) / (2 * t))

    series = np.polynomial.Chebyshev.interpolate(smooth, 12, [0, 1]).convert(kind=np.polynomial.Polynomial)
    t = builder.fdiv(_all(3.0), builder.fadd(x, _all(3.0)))
    rest = builder.fadd(_log(builder, t), _polynomial(builder, t, series.coef))
    return _multiply_add(builder, builder.fmul(x, x), _all(-0.5), rest)


def _cubic(builder: Any, data: Any, start: Any, place: Any) -> Any:
    """A piecewise cubic at `place`, whose whole part is the piece. The coefficients begin at `start`."""
    numbers, four = builder.bitcast(data, ir.DoubleType().as_pointer()), ir.VectorType(ir.DoubleType(), 4)
    whole = _builtin("floor")(builder, place)
    pieces = builder.fptosi(whole, _INDICES)
    rows = []
    for lane in range(LANES):
        piece = builder.sext(builder.extract_element(pieces, ir.IntType(32)(lane)), start.type)
        first = builder.gep(numbers, [builder.add(start, builder.shl(piece, start.type(2)))])
        rows.append(builder.load(builder.bitcast(first, four.as_pointer()), align=8))
    while len(rows) > 1:  # end to end, two at a time
        both = _positions(range(2 * rows[0].type.count))
        rows = [builder.shuffle_vector(a, b, both) for a, b in zip(rows[::2], rows[1::2], strict=True)]
    result, t = _all(0.0), builder.fsub(place, whole)
    for power in (3, 2, 1, 0):
        coefficient = builder.shuffle_vector(rows[0], rows[0], _positions(range(power, 4 * LANES, 4)))
        result = _multiply_add(builder, result, t, coefficient)
    return result


def _positions(lanes: range) -> Any:
    return ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), list(lanes))


def _at(builder: Any, data: Any, row: Any) -> Any:
    return builder.gep(data, [row])


splat = _operation(_lanes, 1, lambda _, value: value)
load = _operation(_lanes, 2, lambda builder, data, row: builder.load(_at(builder, data, row), align=8))
store = _operation(
    types.none, 3, lambda builder, data, row, v: builder.store(v, _at(builder, data, row), align=8)
)
# Each lane's number, plus the argument.
counted_from = _operation(
    _lanes, 1, lambda builder, first: builder.fadd(first, ir.Constant(_FLOATS, [*map(float, range(LANES))]))
)
absolute = _operation(_lanes, 1, _builtin("fabs"))
sqrt = _operation(_lanes, 1, _builtin("sqrt"))
exp = _operation(_lanes, 1, _exp)
log = _operation(_lanes, 1, _log)
sin = _operation(_lanes, 1, _sin)
log_tail = _operation(_lanes, 1, _log_tail)
cubic = _operation(_lanes, 3, _cubic)
maximum = _operation(_lanes, 2, _extreme(">"))
minimum = _operation(_lanes, 2, _extreme("<"))
# (a, b, then, otherwise). A comparison with NaN is false.
if_less = _operation(_lanes, 4, _if("<"))
if_equal = _operation(_lanes, 4, _if("=="))
total = _operation(types.float64, 1, lambda builder, v: _fold(builder, v, builder.fadd))
largest = _operation(
    types.float64, 1, lambda builder, v: _fold(builder, v, lambda a, b: _extreme(">")(builder, a, b))
)
# Points come in antithetic pairs, half the lanes apart. This gives each lane its partner's value.
partners = _operation(_lanes, 1, lambda builder, v: _swapped(builder, v, LANES // 2))


def _arithmetic(op: Callable[[Any, Any], Any], instruction: str) -> None:
    apply = _operation(_lanes, 2, lambda builder, a, b: getattr(builder, instruction)(a, b, flags=_FUSE))

    def choose(a, b):  # type: ignore[no-untyped-def]  # numba wants the signatures alike, annotations too
        return (lambda a, b: apply(a, b)) if _lanes in (a, b) else None

    overload(op, jit_options={"forceinline": True})(choose)


_arithmetic(operator.add, "fadd")
_arithmetic(operator.sub, "fsub")
_arithmetic(operator.mul, "fmul")
_arithmetic(operator.truediv, "fdiv")
