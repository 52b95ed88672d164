"""A component that fails when its limit state is at or below zero."""

from collections.abc import Mapping
from typing import Any, cast

from twin import reliability
from twin.built import BuiltModel
from twin.config.expressions import names
from twin.inference.belief import Band, Belief
from twin.operation import Operation
from twin.parts import Component
from twin.record import Estimate, Report, Status

_FAR_ABOVE = 1.0  # in β. A band that lies this far above `safe` may be as wide as it likes
_MOSTLY_KNOWN = 0.1  # the share of pf that may stand for "undefined"


class LimitState(Component):
    def __init__(self, built: BuiltModel, name: str, operation: Operation, belief: Belief) -> None:
        super().__init__(built, name, operation)
        model, section = built.model, built.model.components[name]
        assert section.limit_state
        self._belief, self.at = belief, belief.limit_states.index(name)
        used = built.shared(("names", name), lambda: names(model.expand(section.limit_state)))  # type: ignore[arg-type]
        self._awaited = [key for key in model.inputs if key in used and key not in operation.inputs]
        self._clear = (section.levels or model.levels).safe + _FAR_ABOVE
        self._period_clear = model.period_scale(name).safe + _FAR_ABOVE if model.reference_period else None

    def report(self) -> Report:
        belief = self._belief
        if not (self._awaited or self._period_clear):
            return self._estimate(belief.present("now")[self.at], self._clear)
        period = belief.present("period")[self.at] if self._period_clear else None
        return self.report_of(belief.present("now")[self.at], period, self.operation.inputs, "stale")

    def report_of(
        self, now: Band, period: Band | None, inputs: Mapping[str, Any], if_lacking: Status
    ) -> Report:
        """The live report, a what-if's and a controller's candidate's are all made here."""
        for key in self._awaited:
            if key not in inputs:
                return reliability.unknown(if_lacking, f"the input {key} has no value yet")
        report = self._estimate(now, self._clear)
        if period and self._period_clear:
            report["period"] = over = cast(Estimate, self._estimate(period, self._period_clear))
            if "status" in over and "status" not in report:
                report["status"], report["reason"] = over["status"], f"over the period, {over['reason']}"
        return report

    def _estimate(self, band: Band, clear: float) -> Report:
        pf, beta, low, high, undefined = band
        report: Report = {"pf": pf, "beta": beta, "beta_low": low, "beta_high": high}
        if undefined > _MOSTLY_KNOWN * pf:
            report["beta_high"] = max(high, reliability.beta_of(max(pf - undefined, 0.0)))
            reason = f"the limit state is undefined with probability {undefined:.2g}, which counts as failure"
        elif high - low > self._belief.widest_band and high > 0:
            reason = "the error band is too wide" if pf else "no failure was found, so only a bound is known"
        else:
            return report
        if low < clear:
            report["status"], report["reason"] = "unresolved", reason
        return report
