"""Gaussian evidence in square-root information form.

A hypothesis holds an upper-triangular R and a vector z, side by side in one matrix. Its density is

    exp(−½ |R·c − z|²),    c = (the sensors' biases, the features, the variables' scores).

A feature is a non-linear function of the scores, such as what a sensor would read. Readings are Gaussian
in the features however curved the posterior is in the scores, so any number of them is summed up without
loss. Rows are added by Givens rotations, which stay exact with sensors a million times sharper than the
prior. The matrix's last diagonal entry is the root of the χ² that no state can remove.
"""

import math

from twin.inference.kernels.interpreter import Tape, set_parameters
from twin.numeric import Array, Floats, in_place, internal

# A reading's row is its coefficient on each column, then these, counted from the end. It applies to the
# hypotheses whose first scan is after AFTER and not after UNTIL.
TARGET, NOISE, COUNT, KIND, FREEDOM, AFTER, UNTIL = range(-7, 0)
ROW_FIELDS = 7
GAUSSIAN, STUDENT, AT_LEAST, AT_MOST = range(4)  # KIND

# A hypothesis's entry in `runs`: these, then the scores at its best mode.
LOG_WEIGHT, FIRST_SCAN, LEAST_COST, MASS, WIDTH, CENTRE = range(6)

FAR = 1e12  # in noise units. No reading is further than this, so that squares stay finite


@internal
def add_row(information: Floats, row: Floats) -> None:
    """Rotate `row` into the triangle, which leaves it zero."""
    size = len(information)
    for j in range(size):
        entry = row[j]
        if entry != 0:
            pivot = math.sqrt(information[j, j] ** 2 + entry**2)
            cosine, sine = information[j, j] / pivot, entry / pivot
            information[j, j], row[j] = pivot, 0.0
            kept, new = information[j, j + 1 :], row[j + 1 : size]
            for k in range(len(kept)):
                kept[k], new[k] = cosine * kept[k] + sine * new[k], cosine * new[k] - sine * kept[k]


@in_place
def add_rows(information: Floats, rows: Floats) -> None:
    for r in range(len(rows)):
        add_row(information, rows[r])


@internal
def applies(row: Floats, first_scan: float) -> bool:
    return bool(row[AFTER] < first_scan <= row[UNTIL])


@in_place
def add_readings(information: Floats, runs: Floats, rows: Floats, spare: Floats) -> bool:
    """Add the Gaussian rows to each hypothesis that they apply to. Gives whether there are others."""
    size, others = information.shape[1], False
    for r in range(len(rows)):
        row = rows[r]
        others |= row[KIND] != GAUSSIAN and row[UNTIL] > -math.inf
        scale = math.sqrt(row[COUNT]) / row[NOISE]
        for k in range(len(information) if row[KIND] == GAUSSIAN else 0):
            if applies(row, runs[k, FIRST_SCAN]):
                for j in range(size):
                    spare[j] = scale * row[j]
                add_row(information[k], spare)
    return others


@in_place
def write_rows(
    tape: Tape, inputs: Floats, terms: Array, noises: Floats, readings: Floats, scan: float, rows: Floats
) -> None:
    """The row of each sensor whose reading is not NaN.

    `terms` has (sensor, column, register of the coefficient); the last column is the known part of the
    prediction. `noises` has each sensor's noise, the noise in proportion to its reading, and 1 if its reading
    outlasts a change.
    """
    set_parameters(tape, inputs)
    for t in range(len(terms)):
        if not math.isnan(readings[terms[t, 0]]):
            rows[terms[t, 0], terms[t, 1]] = tape.registers[terms[t, 2], 0]
    for s in range(len(readings)):
        value = readings[s]
        if not math.isnan(value):
            row = rows[s]
            row[NOISE] = math.hypot(noises[s, 0], noises[s, 1] * value) if noises[s, 1] else noises[s, 0]
            row[TARGET] = min(max(value - row[TARGET], -FAR * row[NOISE]), FAR * row[NOISE])
            row[AFTER], row[UNTIL] = -math.inf, math.inf if noises[s, 2] else scan


@in_place
def propagate(information: Floats, runs: Floats, correlations: Floats, spare: Floats) -> None:
    """Move each column to a new time, at which it has this correlation ρ with its present value.

    The Ornstein-Uhlenbeck step runs backwards as well as forwards: old = ρ·new + s·w, with s² = 1 − ρ². The
    step's own noise is then s·new − ρ·w, which adds one row. Rotating w out of every row integrates it away.
    """
    size = information.shape[1]
    for j in range(len(correlations)):
        rho = correlations[j]
        s = math.sqrt(max(1 - rho * rho, 0.0))
        for k in range(len(information) if s else 0):
            matrix, pivot = information[k], -rho
            spare[:size] = 0.0
            spare[j] = s
            for i in range(j, -1, -1):
                entry = s * matrix[i, j]
                if entry != 0:
                    matrix[i, j] *= rho
                    length = math.sqrt(pivot**2 + entry**2)
                    cosine, sine, pivot = pivot / length, entry / length, length
                    kept, new = matrix[i, i:], spare[i:size]
                    for c in range(len(kept)):
                        kept[c], new[c] = cosine * kept[c] - sine * new[c], sine * kept[c] + cosine * new[c]
            runs[k, LOG_WEIGHT] -= math.log(abs(pivot))
