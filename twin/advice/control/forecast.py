"""What the present posterior says of other inputs: algebra on its live samples, with no simulation."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from scipy.special import ndtri

from twin import reliability
from twin.built import BuiltModel
from twin.config import expressions
from twin.config.base import Formula, Section
from twin.config.expressions import Program
from twin.config.model import Model
from twin.numeric import Floats
from twin.operation import Operation
from twin.parts import Ageing, Findings
from twin.record import Report
from twin.reliability import MAX_BETA

if TYPE_CHECKING:
    from twin.inference.belief import Belief

Settings = Mapping[str, Any]  # inputs by name, each an array with one value a case

_DEEP = 1e-25  # what may be left out of a posterior that is to resolve β = 10
_LIGHT = 1e-3  # an expectation leaves out samples lighter than this share of the heaviest
_MOST_AT_ONCE = 2**19  # cases times samples


class InputForecast:
    """It holds only until the asset's next reading or event."""

    def __init__(
        self,
        built: BuiltModel,
        operation: Operation,
        belief: "Belief | None",
        ageing: Mapping[str, Ageing],
        findings: Findings,
        negligible: float = _DEEP,
        drift: Mapping[str, float] | None = None,
    ) -> None:
        self._built, self._model, self._operation = built, built.model, operation
        self._belief, self._ageing_parts, self._reports = belief, ageing, findings.reports
        self._cloud = belief.cloud(negligible) if belief else None
        self._weights = self._cloud.weights if self._cloud else np.ones(1)
        self._samples = dict(self._cloud.values) if self._cloud else {}
        self._drifted = {name: self._widened(name, std) for name, std in (drift or {}).items()}

    def _widened(self, name: str, drift: float) -> Floats:
        """Stretched about their mean, the samples gain the drift's variance and keep their tails."""
        values, variable = self._samples[name], self._model.variables[name]
        low, high = self._built.shared(("span of", name), lambda: variable.from_normal([-30, 30]))
        mean = self._weights @ values
        with np.errstate(all="ignore"):
            stretch = np.sqrt(1 + drift**2 / (self._weights @ (values - mean) ** 2))
            return np.asarray(np.clip(mean + (values - mean) * stretch, low, high))

    def _inputs(self, settings: Settings) -> dict[str, Any]:
        unknown = dict.fromkeys(self._model.inputs, np.nan)
        return {**unknown, **self._operation.inputs, **{key: each[:, None] for key, each in settings.items()}}

    def _limit_states(self, settings: Settings, cases: int) -> dict[str, Floats]:
        """For each, (3, cases): pf and the two ends of its band."""
        belief, cloud = self._belief, self._cloud
        if not belief or not cloud:
            return {}
        size = max(1, _MOST_AT_ONCE // len(self._weights))
        parts: dict[str, list[Floats]] = {}
        for start in range(0, cases, size):
            some = {key: each[start : start + size] for key, each in settings.items()}
            values = {**self._samples, **self._drifted, **self._inputs(some)}
            shape = (min(size, cases - start), len(self._weights))
            for name, p in belief.failure(cloud, values).items():
                band = belief.estimate(cloud, np.broadcast_to(p, shape), [name])
                parts.setdefault(name, []).append(np.array(band))
        return {name: np.concatenate(each, axis=1) for name, each in parts.items()}

    def _ageing(self, name: str, inputs: Mapping[str, Any]) -> Report:
        used = self._built.shared(("inputs of", name), lambda: _inputs_of(self._model, name))
        present = self._operation.inputs
        changed = {key: value for key, value in inputs.items() if key in used and value != present.get(key)}
        return self._ageing_parts[name].report_at(changed) if changed else self._reports[name].copy()

    def beta_low(self, settings: Settings) -> Floats:
        """(cases, components), in the model's order."""
        cases = len(next(iter(settings.values())))
        bands = self._limit_states(settings, cases)
        beta = np.empty((cases, len(self._model.components)))
        for j, name in enumerate(self._model.components):
            if "failed" in self._reports[name]:  # a reported fault, which no input mends
                beta[:, j] = -MAX_BETA
                continue
            if name in bands:
                beta[:, j] = -ndtri(bands[name][2])
                continue
            for i in range(cases):
                report = self._ageing(name, {key: float(each[i]) for key, each in settings.items()})
                beta[i, j] = -MAX_BETA if "status" in report else report["beta_low"]
        return np.minimum(np.fmax(beta, -MAX_BETA), MAX_BETA)

    def reports(self, inputs: Mapping[str, Any]) -> dict[str, Report]:
        """Each component's report at these inputs, without its level."""
        bands = self._limit_states({key: np.array([value]) for key, value in inputs.items()}, 1)
        reports = {}
        for name in self._model.components:
            if "failed" in self._reports[name]:
                reports[name] = self._reports[name].copy()
            elif name not in bands:
                reports[name] = self._ageing(name, inputs)
            elif lacking := sorted(_inputs_of(self._model, name) - {*self._operation.inputs, *inputs}):
                reports[name] = reliability.unknown("unresolved", f"{lacking[0]} has no value yet.")
            else:
                reports[name] = reliability.report(*bands[name][:, 0].tolist())
        return reports

    @cached_property
    def _likely(self) -> tuple[Floats, dict[str, Any]]:
        kept = np.flatnonzero(self._weights >= _LIGHT * self._weights.max())
        weights = self._weights[kept]
        return weights / weights.sum(), {key: values[kept] for key, values in self._samples.items()}

    def expected(self, program: Program, settings: Settings, at_mean: bool = False) -> Floats:
        """(cases, expressions): posterior means, or the values at the variables' means. NaN where unknown."""
        weights, samples = self._likely
        if at_mean:
            weights, samples = np.ones(1), {key: weights @ values for key, values in samples.items()}
        values = {**samples, **self._inputs(settings)}
        for name in program.names - values.keys():  # a variable that no sensor informs stands at its mean
            values[name] = self._model.variables[name].moments[0] if name in self._model.variables else np.nan
        results = program(values)
        means = np.empty((len(next(iter(settings.values()))), len(results)))
        for j, result in enumerate(results):
            means[:, j] = result @ weights if np.shape(result)[-1:] == weights.shape else np.ravel(result)
        return means


class Forecaster(Protocol):
    """Makes one asset's forecast from its posterior as it stands."""

    def __call__(
        self, negligible: float = ..., drift: Mapping[str, float] | None = None
    ) -> InputForecast: ...


def _inputs_of(model: Model, component: str) -> set[str]:
    def mentioned(value: Any) -> Iterator[str]:
        if isinstance(value, Formula):
            yield from expressions.names(model.expand(value))
        elif isinstance(value, str):
            yield value
        elif isinstance(value, Section):
            yield from mentioned([getattr(value, key) for key in type(value).model_fields])
        elif isinstance(value, dict | list | tuple):
            for each in value.items() if isinstance(value, dict) else value:
                yield from mentioned(each)

    section = model.components[component]
    return {*mentioned(section), *mentioned(None if section.limit_state else model.age)} & model.inputs.keys()
