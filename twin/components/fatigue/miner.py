"""Miner's sum of a spectrum, D = Σ nᵢ / N(factor · Sᵢ), for many values of the variables at once.

    N(S) = 10^log_a / S^m                 from the knee up
    N(S) = N(knee) · (knee / S)^m2        from the cut-off to the knee; below the cut-off it is endless

Each branch is a power of the factor times a sum of nᵢ·Sᵢ^m over some of the ranges. So running sums over the
sorted spectrum give D with three look-ups, however many ranges there are.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from twin.built import BuiltModel
from twin.components.fatigue.rainflow import STEEP, Spectrum
from twin.config.expressions import Program
from twin.config.fatigue import Fatigue
from twin.numeric import Array, Floats

_SLOPE_STEP = 0.1  # between the slopes at which sums are taken, if the slope is uncertain; the error is 0.05%
_SLOPES = 0.5, 40.0  # the far tails of an uncertain slope are held within these
_HARSH = 3.0  # standard deviations
_TINY = 1e-300
# Of the damage without a cut-off, added to the median damage so that it still measures cycles that do none.
_TRACE = 1e-9


class Strength(NamedTuple):
    """What the variables make of a hot spot. Each is a number, or has one for each point."""

    log_a: Any  # natural, like the other logarithms here
    m: Any
    m2: Any
    log_knee: Any
    log_cutoff: Any
    log_factor: Any
    capacity: Any
    initial: Any  # damage


class MinersRule:
    """One component's expressions, shared by the assets of its model.

    Its points are standard normal scores: of the variables in `names`, and then of the curve's own scatter.
    """

    def __init__(self, built: BuiltModel, fatigue: Fatigue) -> None:
        self._model = model = built.model
        formulas = fatigue.formulas()
        self._keys, self._scatter = list(formulas), fatigue.curve.scatter
        self._program = Program(map(model.expand, formulas.values()), built.tables)
        self.names = [name for name in model.variables if name in self._program.names]
        self.inputs = sorted(self._program.names & model.inputs.keys())
        self.correlation = np.eye(len(self.names) + bool(self._scatter))
        self.correlation[: len(self.names), : len(self.names)] = model.correlation_matrix(self.names)
        self._median = self.strength(np.zeros(len(self.correlation)), None)
        axes = _HARSH * np.eye(len(self.correlation))
        self._harsh = self.strength(np.vstack([axes, -axes, np.zeros(len(axes))]), None)
        self.steep = bool(max(self._median.m, self._median.m2) > STEEP)
        # Under a single power of the range, all spectra of equal median damage are alike.
        self.is_power_law = fatigue.curve.formulas().keys() == {"log_a", "m"} and (
            model.expand(formulas["m"]).op == "number"
        )

    def values(self, scores: Floats) -> dict[str, Floats]:
        variables = self._model.variables
        return {name: variables[name].from_normal(scores[..., i]) for i, name in enumerate(self.names)}

    def strength(self, scores: Floats, inputs: Mapping[str, Any] | None) -> Strength:
        """Without `inputs` it is that of a new part, which has no initial damage."""
        known = dict.fromkeys(self.inputs, 0.0) if inputs is None else inputs
        found = dict(zip(self._keys, self._program({**known, **self.values(scores)}), strict=True))
        log_a, m = math.log(10) * found["log_a"], np.clip(found["m"], *_SLOPES)
        m2 = np.clip(found.get("m2", m), *_SLOPES)
        log_knee, log_cutoff = _log(found.get("knee", 0.0)), _log(found.get("cutoff", 0.0))
        if "knee_cycles" in found:
            log_knee = (log_a - _log(found["knee_cycles"])) / m
        if "cutoff_cycles" in found:
            on_first = (log_a - _log(found["cutoff_cycles"])) / m
            log_cutoff = np.where(on_first < log_knee, log_knee + (on_first - log_knee) * m / m2, on_first)
        if self._scatter:
            log_a = log_a + math.log(10) * self._scatter * scores[..., -1]
        initial = 0.0 if inputs is None else np.maximum(found.get("initial_damage", 0.0), 0.0)
        return Strength(log_a, m, m2, log_knee, log_cutoff, _log(found["factor"]), found["capacity"], initial)

    def median_damage(self, spectrum: Spectrum) -> float:
        """With every variable at its median. Loads are measured in this unit."""
        return float(self.median_damages(spectrum).sum())

    def harsh_damages(self, spectrum: Spectrum) -> Floats:
        """With each variable in turn far out. Those that are below the median count as the median."""
        found = np.nan_to_num(np.atleast_1d(damage(self._harsh, spectrum)))
        return np.asarray(np.maximum(found, found[-1]))

    def median_damages(self, spectrum: Spectrum) -> Floats:
        log_a, m, m2, log_knee, log_cutoff, log_factor, *_ = self._median
        logs = np.log(spectrum.ranges) + log_factor
        exponents = m * logs - log_a
        if m2 != m:
            exponents += (m2 - m) * np.minimum(logs - log_knee, 0)
        return np.asarray(spectrum.counts * np.exp(exponents) * np.where(logs < log_cutoff, _TRACE, 1.0))


def _log(value: Any) -> Any:
    return np.log(np.maximum(value, _TINY))


def damage(strength: Strength, spectrum: Spectrum) -> Floats:
    log_a, m, m2, log_knee, log_cutoff, log_factor, *_ = strength
    if len(spectrum.ranges) == 1 and np.all(m == m2) and np.all(log_cutoff <= _log(0.0)):  # a single power
        with np.errstate(over="ignore"):
            return np.asarray(
                spectrum.counts[0] * np.exp(m * (log_factor + np.log(spectrum.ranges[0])) - log_a)
            )
    order = np.argsort(spectrum.ranges)[::-1]
    logs, counts = np.log(spectrum.ranges[order]), spectrum.counts[order]
    above_cutoff = np.searchsorted(-logs, log_factor - log_cutoff, side="right")
    above_knee = np.minimum(np.searchsorted(-logs, log_factor - log_knee, side="right"), above_cutoff)
    largest = log_factor + logs[0]
    upper = m * largest + _log_sums(logs, counts, m, np.zeros_like(above_knee), above_knee)
    lower = m2 * largest + (m - m2) * log_knee + _log_sums(logs, counts, m2, above_knee, above_cutoff)
    with np.errstate(over="ignore"):
        total = np.exp(upper - log_a) * (above_knee > 0) + np.exp(lower - log_a) * (above_cutoff > above_knee)
    return np.asarray(total)


def _log_sums(logs: Floats, counts: Floats, m: Any, start: Array, end: Array) -> Any:
    """log Σ n·(S / the largest S)^m, over the ranges from `start` to before `end`."""
    least = float(np.nanmin(m))
    slopes = least + _SLOPE_STEP * np.arange(int((np.nanmax(m) - least) / _SLOPE_STEP) + 2)
    sums = np.zeros((len(slopes), len(logs) + 1))
    np.cumsum(counts * np.exp(slopes[:, None] * (logs - logs[0])), axis=1, out=sums[:, 1:])
    if not np.ndim(m):
        return _log(sums[0, end] - sums[0, start])
    position = np.nan_to_num((m - least) / _SLOPE_STEP)
    row = position.astype(np.intp)
    below, above = (_log(sums[each, end] - sums[each, start]) for each in (row, row + 1))
    return below + (position - row) * (above - below)
