"""Model checking: can the model have produced this reading, and these readings in a row?

One reading that it cannot is set aside. A run of readings that are each possible, but all off to one side,
is applied, and flagged for as long as it lasts. Either way a sensor stays flagged until it reads well.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from twin.inference.bank.band import FEW_SAMPLES
from twin.inference.bank.bank import Bank, Outlook
from twin.inference.bank.kernel import ANCHOR
from twin.inference.bank.posterior import Posterior
from twin.inference.bank.summary import BLOCK
from twin.inference.misfit import BEYOND, CONFLICT, FALSE_ALARM, misfit_limit
from twin.numeric import Array, Floats, compiled
from twin.stored import StoredState

# A cumulative sum of residuals beyond one σ. Noise alone reaches the limit once in about 10⁹ readings.
_SLACK, _DRIFT = 1.0, 9.0


@compiled
def _predicted(predictions: Array, boxes: Floats, samples: Array) -> Floats:
    """(2, sensors): the middle of these samples' predictions, and half their range."""
    result = np.empty((2, predictions.shape[1]))
    for s in range(predictions.shape[1]):
        low, high = math.inf, -math.inf
        for i in samples:
            value = boxes[ANCHOR, s, i // BLOCK] + predictions[i // BLOCK, s, i % BLOCK]
            if abs(value) < 1e13:
                low, high = min(low, value), max(high, value)
        result[0, s], result[1, s] = (low + high) / 2, max(high - low, 0.0) / 2
    return result


class Checker:
    def __init__(self, bank: Bank) -> None:
        roles, outlook = bank.algebra.roles, bank.at_defaults
        # Any one reading of a sharp sensor is unlikely, just for being one of many.
        spans = sorted(
            max(high - low, 1.0) for low, high in zip(outlook.lowest, outlook.highest, strict=True)
        )
        self._conflict = CONFLICT + 2 * sum(math.log(span) for span in spans[-len(roles.sampled) :])
        self._names, self._sensors = list(roles.sensors), list(roles.sensors.values())
        self._freedoms = tuple(sensor.student_t or 0.0 for sensor in self._sensors)
        self._limit = misfit_limit(self._freedoms)
        self._steady = roles.memory == 1 and not roles.fresh
        self._drifts = [0.0] * len(self._names)  # signed
        self.flags: dict[str, str] = {}  # why, by sensor

    def explains(self, bank: Bank, reading: Floats, posterior: Posterior) -> bool:
        """Whether `posterior`, the result of trying `reading`, fits it."""
        if posterior.misfit <= self._limit and posterior.conflict <= self._conflict:
            return True
        if posterior.effective_size >= FEW_SAMPLES:
            return False
        # A bank that is coarser than the sensor misses any reading by its own spacing. That is no fault.
        sensors = len(self._names)
        outlook = bank.outlook(reading[2 * sensors :].tolist())
        spacing = _predicted(outlook.predictions, outlook.boxes, posterior.heaviest)[1]
        values, counts = reading[:sensors], reading[sensors : 2 * sensors]
        outside = np.maximum(np.subtract(outlook.lowest, values), values - outlook.highest).clip(0)
        if np.sum(counts * outside**2, where=np.equal(self._freedoms, 0)) > self._limit:
            return False
        allowed = (math.sqrt(self._limit) + math.sqrt(counts @ spacing**2)) ** 2
        return posterior.misfit <= allowed and posterior.conflict <= self._conflict

    def blame(self, bank: Bank, reading: Floats, attempt: Callable[[Floats], Posterior]) -> None:
        """Flag the fewest sensors without which the rest of the reading is explained."""
        sensors, rest = len(self._names), reading.copy()
        while len(present := np.flatnonzero(rest[sensors : 2 * sensors])):
            trials = np.tile(rest, (len(present), 1))
            trials[np.arange(len(present)), sensors + present] = 0
            outcomes = [attempt(trial) for trial in trials]
            best = min(range(len(present)), key=lambda i: outcomes[i].misfit + outcomes[i].conflict)
            s, rest = present[best], trials[best]
            value = reading[s] * self._sensors[s].noise
            self.flags[self._names[s]] = (
                f"read {value:.6g}, which the model cannot explain; the reading was set aside"
            )
            if self.explains(bank, rest, outcomes[best]):
                return

    def watch(self, outlook: Outlook, reading: list[float], posterior: Posterior | None) -> None:
        """Follow the residuals of a reading that was applied. `posterior` is None if it is not trusted."""
        sensors, lowest, highest = len(self._names), outlook.lowest, outlook.highest
        if self._steady and posterior:
            middle, spacing = _predicted(outlook.predictions, outlook.boxes, posterior.heaviest)
            lowest, highest = (middle - spacing).tolist(), (middle + spacing).tolist()
        for s in range(sensors):
            value, drift = reading[s], self._drifts[s]
            if not reading[sensors + s] or (
                lowest[s] <= value <= highest[s] and not drift and not self.flags
            ):
                continue
            scale = math.sqrt(reading[sensors + s])
            score = scale * (value - min(max(value, lowest[s]), highest[s]))
            if self._freedoms[s]:
                tail = special.stdtr(self._freedoms[s], -abs(score))
                score = math.copysign(float(special.ndtri(max(tail, FALSE_ALARM))), score)
            drift += score
            drift = self._drifts[s] = math.copysign(min(max(abs(drift) - _SLACK, 0.0), _DRIFT + 2), drift)
            if scale * max(outlook.lowest[s] - value, value - outlook.highest[s]) > BEYOND:
                self.flags[self._names[s]] = (
                    f"read {value * self._sensors[s].noise:.6g}, beyond all that the prior allows"
                )
            elif abs(drift) > _DRIFT:
                side = "above" if drift > 0 else "below"
                self.flags[self._names[s]] = f"keeps reading {side} what the model can explain"
            else:
                self.flags.pop(self._names[s], None)

    def state(self) -> StoredState:
        return {"drifts": list(self._drifts), "flags": dict(self.flags)}

    def restore(self, state: StoredState) -> None:
        self._drifts, self.flags = list(state["drifts"]), dict(state["flags"])
