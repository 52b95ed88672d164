"""Runs a model's expressions, sixteen points at a time.

`twin.inference.tape` turns expressions into a list of instructions on registers. One compiled interpreter
serves every model, so a new model compiles nothing and no user's text is ever run as code.
"""

import math
from typing import NamedTuple

from twin.inference.kernels.lanes import (
    LANES,
    Lanes,
    absolute,
    cubic,
    exp,
    if_equal,
    if_less,
    load,
    log,
    maximum,
    minimum,
    sin,
    splat,
    sqrt,
    store,
)
from twin.numeric import Array, Floats, in_place, internal

# An instruction is (operation, target, a, b, c), and has two numbers, k and m. SUM is m + Σ k·a over the `b`
# instructions from itself on, and MULTIPLY is k·a·b. These work on all lanes at once:
SUM, MULTIPLY, DIVIDE, EXP, LOG, SQRT, SIN, ABS, MIN, MAX, LESS, EQUAL, WHERE, QUANTILE = range(14)
# These go lane by lane. TABLE's coordinates are the `a` of the ARGUMENT instructions before it.
TABLE, ARGUMENT = range(14, 16)
POWER, TAN, ASIN, ACOS, ATAN2, TANH, FLOOR, MOD, ERF, ERFC, GAMMA = range(16, 27)

# A variable's value is a cubic spline in its normal score, out to a little beyond β = 10.
SCORE_REACH = 12.0
KNOTS_A_SCORE = 32
MAX_AXES = 8
SPARE_REGISTERS = MAX_AXES + 2  # the last ones, for looking up a table


class Tape(NamedTuple):
    code: Array  # (instructions, 5)
    numbers: Floats  # (instructions, 2)
    registers: Floats  # (registers, LANES). The first hold the point: the variables' independent scores
    outputs: Array  # the register of each result
    tables: Floats  # the splines and solver tables of the model


@internal
def _quantile(score: Lanes, tables: Floats, start: int) -> Lanes:
    """The table has the four coefficients of each piece."""
    within = minimum(maximum(if_equal(score, score, score, 0.0), -SCORE_REACH), SCORE_REACH - 1e-9)
    value = cubic(tables, start, (within + SCORE_REACH) * float(KNOTS_A_SCORE))
    return if_equal(score, score, value, score)


@internal
def _look_up(registers: Floats, code: Array, i: int, tables: Floats) -> None:
    """Multilinear interpolation, NaN outside the grid.

    The table has each axis's size and nodes, then values.
    """
    axes, at, spare = code[i, 3], code[i, 4], len(registers) - SPARE_REGISTERS
    cells, strides = spare + MAX_AXES, spare + MAX_AXES + 1
    store(registers, cells, splat(0.0))
    for axis in range(axes):
        size, source = int(tables[at]), code[i - axes + axis, 2]
        for lane in range(LANES):
            x, below, above = registers[source, lane], at + 1, at + size
            inside = tables[below] <= x <= tables[above]
            guess = (
                below + int((x - tables[below]) / (tables[above] - tables[below]) * (size - 1))
                if inside
                else below
            )
            if guess < above and tables[guess] <= x <= tables[guess + 1]:  # right at once on an even axis
                below, above = guess, guess + 1
            while above - below > 1:
                middle = (below + above) // 2
                below, above = (middle, above) if tables[middle] <= x else (below, middle)
            share = (x - tables[below]) / (tables[above] - tables[below])
            registers[spare + axis, lane] = share if inside else math.nan
            registers[cells, lane] = registers[cells, lane] * size + (below - at - 1)
        registers[strides, axis] = 1.0
        for earlier in range(axis):
            registers[strides, earlier] *= size
        at += 1 + size
    for lane in range(LANES):
        value = 0.0
        for corner in range(1 << axes):
            weight, place = 1.0, registers[cells, lane]
            for axis in range(axes):
                share, far = registers[spare + axis, lane], corner >> axis & 1
                weight *= share if far else 1 - share
                place += far * registers[strides, axis]
            value += weight * tables[at + int(place)]
        registers[code[i, 1], lane] = value


@internal
def _one_by_one(operation: int, a: float, b: float) -> float:
    if operation == POWER:
        return float(a**b)
    if operation == TAN:
        return math.tan(a)
    if operation == ASIN:
        return math.asin(a)
    if operation == ACOS:
        return math.acos(a)
    if operation == ATAN2:
        return math.atan2(a, b)
    if operation == TANH:
        return math.tanh(a)
    if operation == FLOOR:
        return a // 1.0
    if operation == MOD:
        return a % b
    if operation == ERF:
        return math.erf(a)
    return math.erfc(a) if operation == ERFC else math.gamma(a)


@internal
def _run_other(tape: Tape, i: int) -> None:
    """The rarer operations. A comparison with NaN gives NaN, so that undefined never passes for false."""
    code, registers = tape.code, tape.registers
    operation, target = code[i, 0], code[i, 1]
    a, b = load(registers, code[i, 2]), load(registers, code[i, 3])
    if operation == LOG:
        store(registers, target, log(a))
    elif operation == SQRT:
        store(registers, target, sqrt(a))
    elif operation == SIN:
        store(registers, target, sin(a))
    elif operation == ABS:
        store(registers, target, absolute(a))
    elif operation == MIN:
        store(registers, target, minimum(a, b))
    elif operation == MAX:
        store(registers, target, maximum(a, b))
    elif operation in (LESS, EQUAL):
        truth = if_less(a, b, 1.0, 0.0) if operation == LESS else if_equal(a, b, 1.0, 0.0)
        store(registers, target, if_equal(a, a, if_equal(b, b, truth, b), a))
    elif operation == WHERE:
        store(registers, target, if_equal(a, a, if_equal(a, 0.0, load(registers, code[i, 4]), b), a))
    elif operation == TABLE:
        _look_up(registers, code, i, tape.tables)
    elif operation != ARGUMENT:
        for lane in range(LANES):
            registers[target, lane] = _one_by_one(
                operation, registers[code[i, 2], lane], registers[code[i, 3], lane]
            )


@internal
def run(tape: Tape, start: int, stop: int) -> None:
    code, numbers, registers = tape.code, tape.numbers, tape.registers
    i = max(start, 0)  # which spares each index its test for counting from the end
    while i < stop:
        operation, target, a = code[i, 0], code[i, 1], load(registers, code[i, 2])
        if operation == SUM:
            result = a * numbers[i, 0] + numbers[i, 1]
            for _ in range(code[i, 3] - 1):
                i += 1
                result = result + load(registers, code[i, 2]) * numbers[i, 0]
            store(registers, target, result)
        elif operation == MULTIPLY:
            store(registers, target, a * numbers[i, 0] * load(registers, code[i, 3]))
        elif operation == EXP:
            store(registers, target, exp(a))
        elif operation == DIVIDE:
            store(registers, target, a / load(registers, code[i, 3]))
        elif operation == QUANTILE:
            store(registers, target, _quantile(a, tape.tables, code[i, 4]))
        else:
            _run_other(tape, i)
        i += 1


@internal
def set_parameters(tape: Tape, values: Floats) -> None:
    """The first instruction is no operation. It gives the parameters' first register and their code's end."""
    for i in range(len(values)):
        store(tape.registers, tape.code[0, 1] + i, splat(values[i]))
    if len(values):
        run(tape, 1, tape.code[0, 2])


@in_place
def evaluate(tape: Tape, parameters: Floats, section: Array, points: Floats, out: Floats) -> None:
    """A section's first outputs at each of `points`, to `out`. Both have a row for each point."""
    set_parameters(tape, parameters)
    for first in range(0, len(points), LANES):
        count = min(LANES, len(points) - first)
        for j in range(points.shape[1]):
            for lane in range(LANES):
                tape.registers[j, lane] = points[first + min(lane, count - 1), j]
        run(tape, section[0], section[1])
        for j in range(out.shape[1]):
            for lane in range(count):
                out[first + lane, j] = tape.registers[tape.outputs[section[2] + j], lane]
