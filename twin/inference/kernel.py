"""The update `w ← L(y | x) · (α·w + (1−α)·w₀)` and its sums, in one pass over only the blocks that matter.

A sample's state is the logarithm of w/w₀, as a float64 for its block plus a float32 of its own, so no weight
underflows and a sample left for dead can return. All logarithms here are to base 2.

A block's bounding box in sensor space bounds its likelihood. Blocks are visited best first, until all
that remain could together add under 1/256 to the total weight and to every component's pf, and hold
nothing that the next reading could inherit.

A sample's lane is its replicate, so sums kept apart by lane give the error band for free.
"""

import math

import numpy as np

from twin.inference.band import FEW_SAMPLES, NEIGHBOURS, band, with_surroundings
from twin.inference.simd import (
    LANES,
    UNDERFLOW,
    above,
    accumulate,
    exp2,
    largest,
    load,
    log2,
    lowest_bit,
    maximum,
    splat,
    store,
    total,
)
from twin.numeric import Array, Floats, compiled, inlined

BLOCK = 128
PF_SCALE = 2.0**64  # stored failure probabilities are scaled by this, so that w·p stays within float32
FAR = 1e12  # in noise units; nothing is further, so that squares stay finite
RESOLVED_BITS = 78.0  # β = 10 is a pf of 2^-77

# The start of `summary`. Each variable's mean and std follow, then each component's four from `band`.
EVIDENCE, PEAK, FIT, EFFECTIVE_SIZE, HEAD = range(5)
LOW, HIGH, ANCHOR = range(3)  # the rows of `boxes`

_HALF = 0.5 / math.log(2)
_NEVER = -1e30


@inlined
def _best_case(boxes: Floats, reading: Floats, freedoms: Floats, bounds: Floats) -> None:
    """Add to each block's bound the highest log-likelihood that its box allows."""
    for s in range(len(freedoms)):
        y, count, freedom = reading[s], reading[len(freedoms) + s], freedoms[s]
        if count and freedom:
            for b in range(len(bounds)):
                gap = max(boxes[LOW, s, b] - y, y - boxes[HIGH, s, b], 0.0)
                bounds[b] -= count * (freedom + 1) / 2 * math.log2(1 + gap * gap / freedom)
        elif count:
            for b in range(len(bounds)):
                gap = max(boxes[LOW, s, b] - y, y - boxes[HIGH, s, b], 0.0)
                bounds[b] -= count * _HALF * gap * gap


@inlined
def _likelihood(
    predictions: Array, boxes: Floats, reading: Floats, freedoms: Floats, b: int, out: Array, at: int
) -> None:
    """Block b's log-likelihoods, to `out` from `at` on."""
    sensors = len(freedoms)
    for i in range(0, BLOCK, LANES):
        store(out, at + i, splat(0.0))
    for s in range(sensors):
        count, freedom = reading[sensors + s], freedoms[s]
        y, start = reading[s] - boxes[ANCHOR, s, b], (b * sensors + s) * BLOCK
        if count and freedom:
            for i in range(0, BLOCK, LANES):
                miss = load(predictions, start + i) - y
                cost = log2(miss * miss * (1 / freedom) + 1.0) * (count * (freedom + 1) / 2)
                store(out, at + i, load(out, at + i) - cost)
        elif count:
            for i in range(0, BLOCK, LANES):
                miss = load(predictions, start + i) - y
                store(out, at + i, load(out, at + i) - miss * miss * (count * _HALF))


@compiled
def weigh(
    columns: Array,  # (blocks, 1 + variables + components, BLOCK): log w₀, centred values, scaled pf
    masses: Array,  # (1 + components, blocks): log Σ w₀, then each log Σ w₀·pf
    blur: Floats,  # (components,): the error in β that the bank's pf have themselves
    predictions: Array,  # (blocks, sensors, BLOCK), in noise units from the block's anchor
    boxes: Floats,  # (3, sensors, blocks)
    reading: Floats,  # the sensors' values in noise units, then counts: 0 if missing, n for a mean of n
    freedoms: Floats,  # (sensors,): of Student-t noise, or 0 for Gaussian
    memory: float,
    old_blocks: Array,
    old_offsets: Floats,
    old_logs: Array,
    rows: Floats,  # for a product bank, each row's log w/w₀ before the reading; otherwise empty
    depth: float,  # also visit blocks that hold this many bits less than the total weight
    logs: Array,  # scratch, (blocks, BLOCK)
) -> tuple[Array, Floats, Array, Array, Floats]:
    """The visited blocks, their offsets and logs, the heaviest samples, and the summary."""
    count, width, components = len(columns), columns.shape[1], len(blur)
    variables, row_blocks = width - 1 - components, count // max(len(rows), 1)
    kept = math.log2(memory) if memory else _NEVER
    renewed = 0.0 if not len(old_blocks) else math.log2(1 - memory) if memory < 1 else _NEVER

    bounds, slots = np.empty(count), np.empty(count, np.int32)
    for b in range(count):
        bounds[b], slots[b] = renewed, -1
    for b in range(count if len(rows) else 0):
        bounds[b] = rows[b // row_blocks]
    for j in range(len(old_blocks)):
        slots[old_blocks[j]] = j
        bounds[old_blocks[j]] = max(kept + old_offsets[j], renewed) + 1
    _best_case(boxes, reading, freedoms, bounds)
    reach, priority = np.empty(count, np.float32), np.empty(count, np.float32)
    for b in range(count):
        reach[b] = bounds[b]

    visited, offsets, peaks = np.empty(count, np.int32), np.empty(count), np.empty(count)
    totals, weights = np.zeros((1 + components, LANES)), np.empty(BLOCK, np.float32)
    needs = np.full(1 + components, -_NEVER)  # a block matters when its bound exceeds one of these
    needs[0], inherits, bits = 0.0, _NEVER, 8 + math.log2(count)
    done, reference, peak, fit, step, evidence = 0, -math.inf, -math.inf, splat(_NEVER), 0.0, 0.0
    while done < count:
        best = splat(-math.inf)
        for b in range(0, count, LANES):
            urgency = splat(inherits)
            for c in range(1 + components):
                urgency = maximum(urgency, load(masses, c * count + b) - needs[c])
            urgency = urgency + load(reach, b)
            store(priority, b, urgency)
            best = maximum(best, urgency)
        top = largest(best)
        if done and not top > 0:
            break
        cut = top - step - 1 - 1e-6 * abs(top)
        cut = -math.inf if memory == 1 else max(cut, 0.0) if done else cut
        step, before = 2 * step + 12, done
        for first in range(0, count, LANES):
            chosen = above(load(priority, first), cut)
            while chosen:
                b = first + lowest_bit(chosen)
                chosen &= chosen - 1
                at, start, slot = done * BLOCK, b * width * BLOCK, slots[b]
                _likelihood(predictions, boxes, reading, freedoms, b, logs, at)
                offset = rows[b // row_blocks] if len(rows) else renewed
                if slot >= 0:
                    offset = kept + old_offsets[slot]
                high = heavy = splat(-math.inf)
                for i in range(0, BLOCK, LANES):
                    log = maximum(load(logs, at + i), _NEVER)
                    fit = maximum(fit, log)
                    if slot >= 0:
                        old = load(old_logs, slot * BLOCK + i)
                        if memory < 1:
                            floor = splat(renewed - max(offset, renewed))
                            old = old + min(offset - renewed, 0.0)
                            larger = maximum(old, floor)
                            old = larger + log2(exp2(old - larger + (floor - larger)) + 1.0)
                        log = maximum(log + old, _NEVER)
                    store(logs, at + i, log)
                    high, heavy = maximum(high, log), maximum(heavy, log + load(columns, start + i))
                offset, shift = max(offset, renewed) if not len(rows) else offset, largest(high)
                visited[done], offsets[done], peaks[done] = b, offset + shift, offset + largest(heavy)
                peak, reach[b] = max(peak, offsets[done]), -math.inf
                if peaks[done] > reference:
                    scale, reference = 2.0 ** (reference - peaks[done]), peaks[done]
                    for c in range(1 + components):
                        for lane in range(LANES):
                            totals[c, lane] *= scale
                lift, sums = offsets[done] - reference, splat(0.0)
                for i in range(0, BLOCK, LANES):
                    log = load(logs, at + i) - shift
                    weight = exp2(maximum(log + load(columns, start + i) + lift, UNDERFLOW))
                    store(logs, at + i, log)
                    store(weights, i, weight)
                    sums = sums + weight
                for c in range(1 + components):
                    if c:
                        sums, column = splat(0.0), start + (variables + c) * BLOCK
                        for i in range(0, BLOCK, LANES):
                            sums = sums + load(weights, i) * load(columns, column + i)
                    if len(rows):  # there a whole row is one replicate's
                        totals[c, b // row_blocks % LANES] += total(sums)
                    else:
                        accumulate(totals, c * LANES, sums)
                done += 1
        if done == before:
            break
        evidence = reference + math.log2(_sum(totals, 0))
        needs[0] = evidence - bits - depth
        for c in range(1, 1 + components):
            failing = reference + math.log2(_sum(totals, c) / PF_SCALE + 1e-300)
            needs[c] = max(failing, evidence - RESOLVED_BITS) - bits
        if 0 < memory < 1:
            inherits = kept - math.log2(1 - memory) + 10 - evidence

    blocks, new_offsets, new_logs = (
        np.empty(done, np.int32),
        np.empty(done),
        np.empty((done, BLOCK), np.float32),
    )
    for j in range(done):
        blocks[j], new_offsets[j], peaks[j] = visited[j], offsets[j] - evidence, peaks[j] - evidence
        for i in range(j * BLOCK, (j + 1) * BLOCK, LANES):
            store(new_logs, i, load(logs, i))
    summary = np.empty(HEAD + 2 * variables + 4 * components)
    summary[EVIDENCE], summary[PEAK], summary[FIT] = evidence, peak, largest(fit)
    heaviest = _heaviest(columns, blocks, new_offsets, new_logs, peaks)
    _moments(columns, blocks, new_offsets, new_logs, peaks, heaviest, variables, summary)
    for c in range(components):
        least, most = 1.0, 0.0
        for i in heaviest[: NEIGHBOURS if summary[EFFECTIVE_SIZE] < FEW_SAMPLES else 0]:
            pf = columns[i // BLOCK, 1 + variables + c, i % BLOCK] / PF_SCALE
            least, most = min(least, pf), max(most, pf)
        if summary[EFFECTIVE_SIZE] < FEW_SAMPLES:
            home = heaviest[0] // BLOCK
            most = with_surroundings(most, 2.0 ** (masses[1 + c, home] - masses[0, home]))
        for lane in range(LANES):
            totals[1 + c, lane] /= PF_SCALE
        band(totals, 1 + c, least, most, blur[c], summary, HEAD + 2 * variables + 4 * c)
    return blocks, new_offsets, new_logs, heaviest, summary


@inlined
def _sum(totals: Floats, row: int) -> float:
    result = 0.0
    for lane in range(LANES):
        result += totals[row, lane]
    return result


@inlined
def _heaviest(columns: Array, blocks: Array, offsets: Floats, logs: Array, peaks: Floats) -> Array:
    """The indices in the bank of the heaviest samples, in order."""
    found, weights = np.zeros(NEIGHBOURS, np.int64), np.full(NEIGHBOURS, -math.inf)
    start = 0
    for j in range(len(blocks)):
        start = j if peaks[j] > peaks[start] else start
    for turn in range(len(blocks)):
        j = start if not turn else 0 if turn == start else turn  # the best block first, to rule most out
        for first in range(0, BLOCK if peaks[j] > weights[-1] else 0, LANES):
            lanes = load(logs, j * BLOCK + first) + load(
                columns, blocks[j] * columns.shape[1] * BLOCK + first
            )
            chosen = above(lanes, weights[-1] - offsets[j])
            while chosen:
                i = first + lowest_bit(chosen)
                chosen &= chosen - 1
                weight, place = offsets[j] + logs[j, i] + columns[blocks[j], 0, i], NEIGHBOURS - 1
                if weight > weights[place]:
                    while place and weight > weights[place - 1]:
                        found[place], weights[place] = found[place - 1], weights[place - 1]
                        place -= 1
                    found[place], weights[place] = blocks[j] * BLOCK + i, weight
    return found


@inlined
def _moments(
    columns: Array,
    blocks: Array,
    offsets: Floats,
    logs: Array,
    peaks: Floats,
    heaviest: Array,
    variables: int,
    summary: Floats,
) -> None:
    """Sums are about the heaviest sample, which keeps a narrow posterior's variance exact in float32."""
    sums, weights = np.zeros((2 + 2 * variables, LANES)), np.empty(BLOCK, np.float32)
    home, place = heaviest[0] // BLOCK, heaviest[0] % BLOCK
    for j in range(len(blocks)):
        if peaks[j] < -32:
            continue
        start, first, second = blocks[j] * columns.shape[1] * BLOCK, splat(0.0), splat(0.0)
        for i in range(0, BLOCK, LANES):
            weight = exp2(maximum(load(logs, j * BLOCK + i) + load(columns, start + i) + offsets[j], -60.0))
            store(weights, i, weight)
            first, second = first + weight, second + weight * weight
        accumulate(sums, 0, first)
        accumulate(sums, LANES, second)
        for v in range(variables):
            first = second = splat(0.0)
            for i in range(0, BLOCK, LANES):
                away = load(columns, start + (1 + v) * BLOCK + i) - columns[home, 1 + v, place]
                moment = away * load(weights, i)
                first, second = first + moment, second + moment * away
            accumulate(sums, (2 + 2 * v) * LANES, first)
            accumulate(sums, (3 + 2 * v) * LANES, second)
    mass = _sum(sums, 0)
    size = summary[EFFECTIVE_SIZE] = mass * mass / _sum(sums, 1)
    for v in range(variables):
        centre, mean = columns[home, 1 + v, place], _sum(sums, 2 + 2 * v) / mass
        variance, spacing = max(_sum(sums, 3 + 2 * v) / mass - mean * mean, 0.0), 0.0
        # A posterior that sits on a few samples is known no better than their spacing.
        for i in heaviest[: NEIGHBOURS if size < FEW_SAMPLES else 0]:
            spacing += (columns[i // BLOCK, 1 + v, i % BLOCK] - centre - mean) ** 2 / NEIGHBOURS
        summary[HEAD + 2 * v] = centre + mean
        summary[HEAD + 2 * v + 1] = math.sqrt(max(variance, spacing / (size + 1)))


@compiled
def row_masses(
    columns: Array,
    masses: Array,
    predictions: Array,
    boxes: Floats,
    reading: Floats,
    freedoms: Floats,
    rows: int,
) -> Floats:
    """For each row of a product bank, log Σ w₀·L over its fresh samples."""
    row_blocks, result, logs = len(columns) // rows, np.empty(rows), np.empty(BLOCK, np.float32)
    bounds = np.empty(len(columns))
    for b in range(len(columns)):
        bounds[b] = masses[0, b]
    _best_case(boxes, reading, freedoms, bounds)
    for row in range(rows):
        best = first = row * row_blocks
        for b in range(first, first + row_blocks):
            best = b if bounds[b] > bounds[best] else best
        reference, mass = -math.inf, 0.0
        for turn in range(first, first + row_blocks):
            b = best if turn == first else first if turn == best else turn
            if bounds[b] < reference - 24:  # errors here add up over months of readings
                continue
            _likelihood(predictions, boxes, reading, freedoms, b, logs, 0)
            high, sums = splat(_NEVER), splat(0.0)
            for i in range(0, BLOCK, LANES):
                log = maximum(load(logs, i) + load(columns, b * columns.shape[1] * BLOCK + i), _NEVER)
                store(logs, i, log)
                high = maximum(high, log)
            peak = largest(high)
            if peak > reference:
                mass, reference = mass * 2.0 ** (reference - peak), peak
            for i in range(0, BLOCK, LANES):
                sums = sums + exp2(maximum(load(logs, i) - reference, UNDERFLOW))
            mass += total(sums)
        result[row] = reference + math.log2(mass)
    return result


@compiled
def gather(
    columns: Array, blocks: Array, offsets: Floats, logs: Array, negligible: float
) -> tuple[Array, Floats, float]:
    """The indices and weights of the samples that hold all but `negligible` of the weight, and the rest's."""
    indices, weights = np.empty(logs.size, np.int64), np.empty(logs.size)
    lanes, cut = np.empty(LANES, np.float32), negligible / logs.size
    kept, mass, dropped = 0, 0.0, 0.0
    for j in range(len(blocks)):
        for first in range(0, BLOCK, LANES):
            log = load(logs, j * BLOCK + first) + load(columns, blocks[j] * columns.shape[1] * BLOCK + first)
            store(lanes, 0, exp2(maximum(log + offsets[j], UNDERFLOW)))
            for lane in range(LANES):
                if lanes[lane] > cut:
                    indices[kept], weights[kept] = blocks[j] * BLOCK + first + lane, lanes[lane]
                    kept, mass = kept + 1, mass + lanes[lane]
                else:
                    dropped += lanes[lane]
    for i in range(kept):
        weights[i] /= mass
    return indices[:kept], weights[:kept], dropped
