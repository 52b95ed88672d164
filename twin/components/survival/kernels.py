"""All the arithmetic of one update. The offline phase computes its features with the same code."""

import math

import numpy as np

from twin.components.renewal import LIFE_HAZARDS, MEAN_WEIGHTS
from twin.numeric import Array, Floats, compiled


@compiled
def smooth(
    after: Floats, before: Floats, x: Floats, step: float, spans: Floats, early: bool, out: Floats
) -> None:
    """Take in a reading `x`, made `step` of age after the state `before`.

    A state has a row for each of three moving averages and one for the unit's own level when new; its last
    column is their weights. `out` gets, for each column: level, trend, two changes since new, level when new.
    """
    count = len(x)
    for row in range(4):
        if row < 3:
            gain = -math.expm1(-step / spans[row])
            weight = before[row, count] * (1 - gain) + gain
        else:
            gain = step if early else 0.0
            weight = before[row, count] + gain
        after[row, count] = weight
        for i in range(count):
            after[row, i] = before[row, i] + (gain / weight * (x[i] - before[row, i]) if gain else 0.0)
    for i in range(count):
        out[i] = after[0, i]
        out[count + i] = after[0, i] - after[2, i]
        out[2 * count + i] = after[0, i] - after[3, i]
        out[3 * count + i] = after[1, i] - after[3, i]
        out[4 * count + i] = after[3, i]


@compiled
def boosted(x: Floats, links: Array, nodes: Floats, scale: float, owners: Array, shares: Floats) -> float:
    """The sum of the trees. Each split's part of it, times `scale`, is added to its covariate's share.

    `links` has a row (column, left, right, next tree) for each node, and `nodes` a row (threshold, value).
    """
    total, root = 0.0, 0
    while root < len(links):
        at = root
        while links[at, 1]:
            column = links[at, 0]
            child = links[at, 1] if x[column] <= nodes[at, 0] else links[at, 2]
            if scale:
                shares[owners[column]] += scale * (nodes[child, 1] - nodes[at, 1])
            at = child
        total += nodes[at, 1]
        root = links[root, 3]
    return total


@compiled
def regressed(
    x: Floats, mean: Floats, scale: Floats, centres: Floats, weights: Floats, slopes: Floats
) -> tuple[float, float]:
    """slopes·z + Σ weight·exp(−|z − centre|²) for z = (x − mean)·scale; and the least |z − centre|²."""
    z = (x[: len(mean)] - mean) * scale
    total, nearest = (slopes * z).sum(), math.inf
    for row in range(len(centres)):
        distance = 0.0
        for i in range(len(z)):
            distance += (z[i] - centres[row, i]) ** 2
        total += weights[row] * math.exp(-distance)
        nearest = min(nearest, distance)
    return total, nearest


@compiled
def risk(x: Floats, terms: Floats, shift: float, owners: Array, shares: Floats) -> tuple[float, float]:
    """A Cox model's hazard ratio, and the variance of its logarithm. `shares` gets each covariate's part.

    The rows of `terms` are the coefficients, the fleet's means, the means at failure, and the covariance.
    """
    total = variance = 0.0
    for i in range(len(shares)):
        shares[i] = 0.0
    for i in range(terms.shape[1]):
        part = min(max(terms[0, i] * (x[i] - terms[1, i]), -1e100), 1e100)
        total += part
        shares[owners[i]] = min(shares[owners[i]] + part, 200.0)
        for j in range(terms.shape[1]):
            variance += (x[i] - terms[2, i]) * terms[3 + i, j] * (x[j] - terms[2, j])
    return math.exp(min(max(total + shift, -200.0), 200.0)), variance if variance < 1e4 else 1e4


@compiled
def _read_off(curve: Floats, given: int, value: float, wanted: int) -> tuple[float, float]:
    """Row `wanted` where row `given` is `value`, and its slope there."""
    low, high = 0, curve.shape[1] - 1
    while high - low > 1:
        middle = (low + high) >> 1
        if curve[given, middle] <= value:
            low = middle
        else:
            high = middle
    slope = (curve[wanted, high] - curve[wanted, low]) / (curve[given, high] - curve[given, low])
    return curve[wanted, low] + slope * (value - curve[given, low]), slope


@compiled
def outlook(
    curve: Floats, breslow: Floats, age: float, horizon: float, risk: float, variance: float
) -> tuple[float, float, float, float, float, float, float, float, float]:
    """pf with its bounds, Breslow's pf, the hazard, and the mean, p05, p50, p95 of life.

    The rows of `curve` are age and the smooth cumulative hazard with its lower and upper bounds; those of
    `breslow` are age and cumulative hazard.
    """
    rises = np.empty(5)
    for i in range(1, 5):
        source, row = (curve, i) if i < 4 else (breslow, 1)
        rise = _read_off(source, 0, age + horizon, row)[0] - _read_off(source, 0, age, row)[0]
        rises[i] = max(rise, 0.0)
    ahead = max(rises[1], 1e-300)
    spread = 1.96**2 * variance
    below = math.sqrt(math.log(max(rises[2], 1e-300) / ahead) ** 2 + spread)
    above = math.sqrt(math.log(max(rises[3] / ahead, 1.0)) ** 2 + spread)

    spent, least = _read_off(curve, 0, age, 1)[0], _read_off(curve, 0, age, 2)[0]
    mean = 0.0
    for i in range(len(MEAN_WEIGHTS)):
        mean += MEAN_WEIGHTS[i] * max(
            _read_off(curve, 1, spent + LIFE_HAZARDS[3 + i] / risk, 0)[0] - age, 0.0
        )
    median = max(_read_off(curve, 1, spent + LIFE_HAZARDS[1] / risk, 0)[0] - age, 0.0)
    # p05 and p95 rest on few failures. So they allow for the curve's error, which adds to the variance (π²/6)
    # that the log cumulative hazard at failure has anyway.
    ends = np.empty(3)
    for i in (0, 2):
        end = _read_off(curve, 1, spent + LIFE_HAZARDS[i] / risk, 0)[0]
        ratio = LIFE_HAZARDS[i] / risk / max(_read_off(curve, 0, end, 2)[0] - least, 1e-300)
        error = min((math.log(max(ratio, 1.0)) / 1.96) ** 2 + variance, 3.0)
        reached = LIFE_HAZARDS[1] * (LIFE_HAZARDS[i] / LIFE_HAZARDS[1]) ** math.sqrt(
            1 + error * 6 / math.pi**2
        )
        ends[i] = max(_read_off(curve, 1, spent + reached / risk, 0)[0] - age, 0.0)
    return (
        -math.expm1(-risk * ahead),
        -math.expm1(-risk * ahead * math.exp(-below)),
        -math.expm1(-risk * ahead * math.exp(min(above, 600.0))),
        -math.expm1(-risk * rises[4]),
        risk * _read_off(curve, 0, age, 1)[1],
        mean,
        min(ends[0], median),
        median,
        max(ends[2], median),
    )
