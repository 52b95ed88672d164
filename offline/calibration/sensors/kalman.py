"""A Kalman filter at irregular times, whose states are the variables and then each sensor's bias.

Every state is a Gaussian process of mean 0 and long-run covariance Σ. From one row to the next it keeps the
share φ = exp(−Δt · rate), and at a new scan also its `persistence`:

    x ← φ x,    P ← φ φᵀ ∘ (P − Σ) + Σ

Sensor s then reads slopesₛ · variables + biasₛ + noise. The sensors of a row are taken one at a time.
"""

import math

import numpy as np

from twin.numeric import Array, Floats, compiled


@compiled
def filtered(
    targets: Floats,
    slopes: Floats,
    noises: Floats,
    covariance: Floats,
    rates: Floats,
    persistence: Floats,
    gaps: Floats,
    new_scans: Array,
    starts: Array,
) -> tuple[Floats, Floats, Floats, Floats]:
    """Each reading's innovation and its variance; and after each row, each variable's mean and variance.

    `targets` and `noises` (variances) are (sensors, rows), and `slopes` (sensors, variables, rows). A target
    of NaN was not read, and has the innovation 0 with the variance 1.
    """
    sensors, variables, rows = slopes.shape
    size = variables + sensors
    innovations, variances = np.zeros((sensors, rows)), np.ones((sensors, rows))
    means, spreads = np.empty((variables, rows)), np.empty((variables, rows))
    state, doubt = np.zeros(size), covariance.copy()
    decay, kept, gain, gap = np.ones(size), np.empty(size), np.empty(size), 0.0
    for t in range(rows):
        if gaps[t] != gap:
            gap = gaps[t]
            for i in range(size):
                decay[i] = math.exp(-gap * rates[i])
        for i in range(size):
            kept[i] = 0.0 if starts[t] else decay[i] * (persistence[i] if new_scans[t] else 1.0)
            state[i] *= kept[i]
        for i in range(size):
            for j in range(size):
                share = kept[i] * kept[j]
                doubt[i, j] = share * doubt[i, j] + (1 - share) * covariance[i, j]
        for s in range(sensors):
            if math.isnan(targets[s, t]):
                continue
            bias = variables + s
            for i in range(size):
                gain[i] = doubt[bias, i]
            for v in range(variables):
                for i in range(size):
                    gain[i] += slopes[s, v, t] * doubt[v, i]
            innovation, variance = targets[s, t] - state[bias], gain[bias]
            for v in range(variables):
                innovation -= slopes[s, v, t] * state[v]
                variance += slopes[s, v, t] * gain[v]
            variance = max(variance, 0.0) + noises[s, t]
            innovations[s, t], variances[s, t] = innovation, variance
            for i in range(size):
                weight = gain[i] / variance
                state[i] += weight * innovation
                for j in range(size):
                    doubt[i, j] -= weight * gain[j]
        for v in range(variables):
            means[v, t], spreads[v, t] = state[v], doubt[v, v]
    return innovations, variances, means, spreads
