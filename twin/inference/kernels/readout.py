"""How each sensor stands against its prediction.

A sensor's residual leaves its own reading out. With leverage h = Var(prediction) / noise², the prediction
from all the other evidence is y − e / (1 − h), where e is the fitted residual, and it has the variance
noise² / (1 − h).
"""

import math

from twin.inference.kernels.charts import BIASES, FEATURES, MEAN, ORIGIN, SLOPES, START, Problem, nudge
from twin.inference.kernels.information import (
    AT_LEAST,
    COUNT,
    FREEDOM,
    GAUSSIAN,
    KIND,
    NOISE,
    STUDENT,
    TARGET,
    UNTIL,
)
from twin.inference.kernels.interpreter import run, set_parameters
from twin.inference.kernels.lanes import LANES, load, splat, store
from twin.inference.kernels.modes import RUN, SHARE, Workspace
from twin.numeric import Array, Floats, in_place, internal

# A sensor's entry in `fits`. MISS is its reading less its prediction, and RESIDUAL that in standard
# deviations.
# ERROR is its reading less the model's own value, without the bias, and DISCORD that in standard deviations.
MISS, RESIDUAL, ERROR, DISCORD = range(4)

_STEP = 1e-7
_ALONE = 1e-7  # with less of 1 − h than this, nothing else says anything of what the sensor reads
_LEAST_REDUNDANCY = 0.25  # the floor on 1 − h for the discord, as a lone sensor's misfit is mostly rounding
# A cumulative sum of discords beyond one σ. Noise alone reaches the limit once in about 10⁹ readings.
_SLACK, _DRIFT = 1.0, 9.0
_WILD = 6.0  # no one reading counts for more
# The newest reading's share in each running mean. The quick one follows a step within three readings. The
# slow one takes some twenty, and so tells a shift that lasts from an excursion that dies away.
SMOOTHING, SLOW_SMOOTHING = 0.5, 0.1
RELEASE = 0.4  # the share of its limit below which a sensor that disagreed is trusted again
SLOW_RELEASE = 0.75  # the same, of the slow mean's limit


@internal
def _add_multiple(slopes: Floats, target: int, source: int, factor: float) -> None:
    blocks = slopes.shape[1] // LANES
    for block in range(blocks):
        at = target * blocks + block
        store(slopes, at, load(slopes, at) + load(slopes, source * blocks + block) * factor)


@internal
def _write_slopes(problem: Problem, chart: Floats, information: Floats, slopes: Floats) -> None:
    """Each column at the mean, then its change for one standard deviation along each of the chart's axes, and
    for the biases, along those of their own.
    """
    tape, n, biases = problem.tape, chart.shape[1], problem.sizes[BIASES]
    registers, outputs = tape.registers, tape.outputs
    features = problem.sizes[FEATURES]
    scores = biases + features
    slopes[:] = 0.0
    for j in range(n):
        slopes[scores + j, 0] = chart[MEAN, j] - chart[ORIGIN, j]
        for k in range(n):
            slopes[scores + j, 1 + k] = chart[j, k]
    for first in range(0, n if features else 0, SLOPES):
        nudge(registers, chart[ORIGIN], n, first, _STEP)
        run(tape, problem.sizes[START], len(tape.code))
        for f in range(features):
            values = registers[outputs[f]]
            for j in range(min(SLOPES, n - first)):
                _add_multiple(
                    slopes, biases + f, scores + first + j, (values[1 + j] - values[0]) * (1 / _STEP)
                )
    for f in range(features):
        slopes[biases + f, 0] += registers[outputs[f], 0]
    for j in range(n):
        slopes[scores + j, 0] = chart[MEAN, j]
    for b in range(biases - 1, -1, -1):
        scale = 1 / information[b, b]
        slopes[b, 0], slopes[b, 1 + n + b] = scale * information[b, -1], scale
        for j in range(b + 1, scores + n):
            if information[b, j]:
                _add_multiple(slopes, b, j, -scale * information[b, j])


@in_place
def compare(
    problem: Problem,
    work: Workspace,
    parameters: Floats,
    information: Floats,
    charts: Floats,
    modes: Floats,
    rows: Floats,
    biases: Floats,
    redrawn: Array,
    applied: bool,
    slopes: Floats,
    fits: Floats,
) -> None:
    """Hold each sensor's row against the heaviest mode, to which it was `applied` or not.

    `biases` has each sensor's bias column, or −1, and its std. `redrawn` marks the scores whose prior pulls
    on every reading anew. That pull is no disagreement between sensors, so the discord leaves it out.
    `slopes` is room for each column's value and gradient, and then a sensor's, in whole rows of lanes.
    """
    set_parameters(problem.tape, parameters)
    best = 0
    for m in range(len(modes)):
        best = m if modes[m, SHARE] > modes[best, SHARE] else best
    chart, count, columns = charts[best], problem.sizes[BIASES], len(slopes) - 1
    n, gradient, pulls = chart.shape[1], slopes[columns], work.vectors[1]
    _write_slopes(problem, chart, information[int(modes[best, RUN])], slopes)
    for j in range(n):
        pulls[j] = 0.0
        for k in range(n):
            pulls[j] += chart[k, j] * chart[MEAN, k] * redrawn[k]

    for s in range(len(rows)):
        row, bias = rows[s], int(biases[s, 0])
        if row[UNTIL] == -math.inf:
            continue
        for block in range(len(gradient) // LANES):
            store(gradient, block, splat(0.0))
        for j in range(columns):
            if row[j]:
                _add_multiple(slopes, columns, j, row[j])
        variance = plain_variance = pull = 0.0
        for k in range(1, 1 + n + count):
            plain = gradient[k] - (row[bias] * slopes[bias, k] if bias >= 0 else 0.0)
            variance, plain_variance = variance + gradient[k] ** 2, plain_variance + plain**2
            pull += plain * pulls[k - 1] if k <= n else 0.0
        miss, noise = row[TARGET] - gradient[0], row[NOISE] ** 2 / row[COUNT]
        error = miss + (row[bias] * slopes[bias, 0] if bias >= 0 else 0.0)
        alike = noise  # the variance of the Gaussian that would weigh this reading alike
        if row[KIND] == STUDENT:
            alike *= (row[FREEDOM] + miss**2 / row[NOISE] ** 2) / (row[FREEDOM] + 1)
        redundancy = 1 - variance / alike if applied else 1.0
        if redundancy > _ALONE and row[KIND] <= STUDENT:
            miss, variance = miss / redundancy, variance / redundancy
        fits[s, MISS], fits[s, RESIDUAL] = miss, miss / math.sqrt(noise + variance)

        scatter, limit = noise + biases[s, 1] ** 2, 2 * math.sqrt(plain_variance)
        pull = min(max(pull * scatter / (plain_variance + 1e-300), -limit), limit)
        discord = (error - pull) / math.sqrt(max(scatter - plain_variance, _LEAST_REDUNDANCY * scatter))
        if row[KIND] == STUDENT:  # the normal score of the same tail probability, by Wallace's approximation
            discord = math.copysign(
                math.sqrt((row[FREEDOM] - 0.5) * math.log1p(discord**2 / row[FREEDOM])), discord
            )
        if row[KIND] not in (GAUSSIAN, STUDENT) and (miss < 0) == (row[KIND] == AT_LEAST):
            fits[s, RESIDUAL] = discord = 0.0  # the bound is met
        fits[s, ERROR], fits[s, DISCORD] = error, discord


@in_place
def watch(readings: Floats, fits: Floats, limits: Floats, trends: Floats) -> bool:
    """Follow the discord of each sensor that was read. Gives whether any sensor now disagrees.

    `trends` has each one's running statistic, 1 while it disagrees, and its slow mean. `limits` has its
    `residual_limit` and `shift_limit`, or 0. A sensor with limits has errors that last, so their running
    means are held against those. The others' errors are independent, and go into a cumulative sum.
    """
    disagrees = False
    for s in range(len(readings)):
        if not math.isnan(readings[s]):
            discord, trend = min(max(fits[s, DISCORD], -_WILD), _WILD), trends[s, 0]
            if limits[s, 1]:
                trend += SMOOTHING * (discord - trend)
                trends[s, 2] += SLOW_SMOOTHING * (discord - trends[s, 2])
                shifted = abs(trends[s, 2]) > limits[s, 1] * (SLOW_RELEASE if trends[s, 1] else 1.0)
                trends[s, 1] = shifted or abs(trend) > limits[s, 0]
            elif limits[s, 0]:
                trend += SMOOTHING * (discord - trend)
                trends[s, 1] = abs(trend) > limits[s, 0] * (RELEASE if trends[s, 1] else 1.0)
            else:
                trend = math.copysign(
                    min(max(abs(trend + discord) - _SLACK, 0.0), _DRIFT + 2), trend + discord
                )
                trends[s, 1] = abs(trend) > _DRIFT
            trends[s, 0] = trend
        disagrees |= trends[s, 1] != 0
    return disagrees
