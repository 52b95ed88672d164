"""A component that fails when its limit state is at or below zero."""

from twin import reliability
from twin.built import BuiltModel
from twin.config.expressions import names
from twin.inference.belief import Belief, base_bank
from twin.operation import Operation
from twin.parts import Component
from twin.record import Report

# A band wider than this says little, unless all of it is far above `safe`.
_WIDEST_BAND = 0.6
_FAR_ABOVE = 1.0
_MOSTLY_KNOWN = 0.1  # the share of pf that may stand for 'undefined'


class LimitState(Component):
    def __init__(self, built: BuiltModel, name: str, operation: Operation, belief: Belief) -> None:
        super().__init__(built, name, operation)
        self._belief = belief
        algebra, model = base_bank(built).algebra, built.model
        self._at, self._floor = 4 * algebra.failure.names.index(name), algebra.failure.floor[name]
        used = built.shared(("names", name), lambda: names(algebra.roles.margins[name]))
        self._awaited = [
            key for key in algebra.roles.margin_inputs if key in used and key not in operation.inputs
        ]
        self._clear = (model.components[name].levels or model.levels).safe + _FAR_ABOVE
        self._widest = max(_WIDEST_BAND, 2 * model.tolerance)

    def report(self) -> Report:
        for key in self._awaited:
            if key not in self.operation.inputs:
                return reliability.unknown("stale", f"the input {key} has no value yet")
        bands, undefined = self._belief.tracker.estimates
        pf, low, high = bands[self._at : self._at + 3]
        unknown = min(undefined.get(self.name, 0.0), pf) if undefined else 0.0
        report = reliability.report(
            pf, low if unknown < _MOSTLY_KNOWN * pf else min(low, pf - unknown), high + self._floor
        )
        if report["beta_low"] < self._clear:
            if unknown > _MOSTLY_KNOWN * pf:
                report["status"] = "unresolved"
                report["reason"] = (
                    f"the limit state is undefined with probability {unknown:.2g}, which counts as failure"
                )
            elif report["beta_high"] - report["beta_low"] > self._widest and low < 0.5:
                report["status"] = "unresolved"
                report["reason"] = (
                    "no failure was found, so only a bound is known"
                    if not pf
                    else "the error band is too wide"
                )
        return report
