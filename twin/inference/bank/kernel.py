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

from twin.inference.bank.band import FEW_SAMPLES, NEIGHBOURS, band, with_surroundings
from twin.inference.bank.simd import (
    LANES,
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
from twin.inference.bank.summary import (
    BLOCK,
    EFFECTIVE_SIZE,
    EVIDENCE,
    FIT,
    HEAD,
    PEAK,
    heaviest_of,
    lane_sum,
    moments,
)
from twin.numeric import Array, Floats, compiled, inlined

PF_SCALE = 2.0**64  # stored failure probabilities are scaled by this, so that w·p stays within float32
FAR = 1e12  # in noise units; nothing is further, so that squares stay finite
RESOLVED_BITS = 78.0  # β = 10 is a pf of 2^-77

LOW, HIGH, ANCHOR = range(3)  # the rows of `boxes`

_HALF = 0.5 / math.log(2)
_NEVER = -1e30
_HOPELESS = -1e15  # the lowest log-likelihood; float64 still adds a log weight to it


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
    for i in range(0, BLOCK, LANES):
        store(out, at + i, maximum(load(out, at + i), _HOPELESS))


@inlined
def _prioritise(masses: Array, needs: Floats, inherits: float, reach: Array, priority: Array) -> float:
    """By how many bits each block's bound exceeds the least of the needs; and the most that any does."""
    count, best = len(reach), splat(-math.inf)
    for b in range(0, count, LANES):
        urgency = splat(inherits)
        for c in range(len(needs)):
            urgency = maximum(urgency, load(masses, c * count + b) - needs[c])
        store(priority, b, urgency + load(reach, b))
        best = maximum(best, load(priority, b))
    return float(largest(best))


@inlined
def _inherit(old_logs: Array, old_at: int, kept: float, renewed: float, logs: Array, at: int) -> float:
    """Add log(2^(kept + old) + 2^renewed) to a block's logs, less an offset, which is returned."""
    offset = max(kept, renewed)
    for i in range(0, BLOCK, LANES):
        old = load(old_logs, old_at + i) + (kept - offset)
        if renewed > _NEVER:
            floor = splat(renewed - offset)
            larger = maximum(old, floor)
            old = larger + log2(exp2(old - larger + (floor - larger)) + 1.0)
        store(logs, at + i, load(logs, at + i) + old)
    return offset


@inlined
def _level(logs: Array, at: int, columns: Array, start: int, weights: Array) -> tuple[float, float]:
    """Shift a block's logs to a top of 0, and put log w in `weights`. Gives the shift and the top log w."""
    high = heavy = splat(-math.inf)
    for i in range(0, BLOCK, LANES):
        high = maximum(high, load(logs, at + i))
    shift = largest(high)
    for i in range(0, BLOCK, LANES):
        store(logs, at + i, load(logs, at + i) - shift)
        store(weights, i, load(logs, at + i) + load(columns, start + i))
        heavy = maximum(heavy, load(weights, i))
    return shift, largest(heavy)


@inlined
def _add(weights: Array, lift: float, columns: Array, start: int, replicate: int, totals: Floats) -> None:
    """Add a block's weight and failing weights to the totals: to one replicate's, or else by lane."""
    sums = splat(0.0)
    for i in range(0, BLOCK, LANES):
        store(weights, i, exp2(load(weights, i) + lift))
        sums = sums + load(weights, i)
    for c in range(len(totals)):
        if c:
            sums = splat(0.0)
            for i in range(0, BLOCK, LANES):
                sums = sums + load(weights, i) * load(columns, start + c * BLOCK + i)
        if replicate < 0:
            accumulate(totals, c * LANES, sums)
        else:
            totals[c, replicate] += total(sums)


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
        reach[b] = max(bounds[b], _HOPELESS)

    visited, offsets, peaks = np.empty(count, np.int32), np.empty(count), np.empty(count)
    totals, weights = np.zeros((1 + components, LANES)), np.empty(BLOCK, np.float32)
    needs = np.full(1 + components, -_NEVER)  # a block matters when its bound exceeds one of these
    needs[0], inherits, bits = 0.0, _NEVER, 8 + math.log2(count)
    done, reference, peak, fit, step, evidence = 0, -math.inf, -math.inf, splat(_NEVER), 0.0, 0.0
    while done < count:
        top = _prioritise(masses, needs, inherits, reach, priority)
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
                for i in range(0, BLOCK, LANES):
                    fit = maximum(fit, load(logs, at + i))
                offset = rows[b // row_blocks] if len(rows) else renewed
                if slot >= 0:
                    offset = _inherit(old_logs, slot * BLOCK, kept + old_offsets[slot], renewed, logs, at)
                shift, heavy = _level(logs, at, columns, start, weights)
                visited[done], offsets[done], peaks[done] = b, offset + shift, offset + shift + heavy
                peak, reach[b] = max(peak, offsets[done]), -math.inf
                if peaks[done] > reference:
                    scale, reference = 2.0 ** (reference - peaks[done]), peaks[done]
                    for c in range(1 + components):
                        for lane in range(LANES):
                            totals[c, lane] *= scale
                replicate = b // row_blocks % LANES if len(rows) else -1
                _add(
                    weights, offsets[done] - reference, columns, start + variables * BLOCK, replicate, totals
                )
                done += 1
        if done == before:
            break
        evidence = reference + math.log2(lane_sum(totals, 0))
        needs[0] = evidence - bits - depth
        for c in range(1, 1 + components):
            failing = reference + math.log2(lane_sum(totals, c) / PF_SCALE + 1e-300)
            needs[c] = max(failing, evidence - RESOLVED_BITS) - bits
        if 0 < memory < 1:
            inherits = kept - math.log2(1 - memory) + 10 - evidence

    blocks, new_offsets = np.empty(done, np.int32), np.empty(done)
    new_logs = np.empty((done, BLOCK), np.float32)
    for j in range(done):
        blocks[j], new_offsets[j], peaks[j] = visited[j], offsets[j] - evidence, peaks[j] - evidence
        for i in range(j * BLOCK, (j + 1) * BLOCK, LANES):
            store(new_logs, i, load(logs, i))
    summary = np.empty(HEAD + 2 * variables + 4 * components)
    summary[EVIDENCE], summary[PEAK], summary[FIT] = evidence, peak, largest(fit)
    heaviest = heaviest_of(columns, blocks, new_offsets, new_logs, peaks)
    moments(columns, blocks, new_offsets, new_logs, peaks, heaviest, variables, summary)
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
                log = load(logs, i) + load(columns, b * columns.shape[1] * BLOCK + i)
                store(logs, i, log)
                high = maximum(high, log)
            peak = largest(high)
            if peak > reference:
                mass, reference = mass * 2.0 ** (reference - peak), peak
            for i in range(0, BLOCK, LANES):
                sums = sums + exp2(load(logs, i) - reference)
            mass += total(sums)
        result[row] = reference + math.log2(mass)
    return result
