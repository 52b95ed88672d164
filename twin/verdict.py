"""From reports and doubts to a status and levels. This is the only place where a level is decided.

A level follows the cautious end of β's error band. Any doubt, about any part of the asset, turns `safe` into
`unknown` everywhere in it. The live record, the daemon and every what-if supply figures and doubts, and all
of them come here for the answer.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from twin.config.model import Levels, Model
from twin.record import LEVELS, STATUSES, Assessment, Doubt, Estimate, Level, Record, Report, Status
from twin.reliability import unknown

_SEVERITY = {level: rank for rank, level in enumerate(LEVELS)}


class Verdict(NamedTuple):
    status: Status
    level: Level  # the worst of the components' and the system's
    reasons: list[str]
    levels: dict[str, Level]  # by component
    system: Level | None
    periods: Mapping[str, Level] = {}  # of the limit states, over the reference period alone

    def write_into(self, reports: Mapping[str, Report], assessment: Assessment) -> None:
        """Put the levels into the reports that were judged."""
        for name, level in self.levels.items():
            reports[name]["level"] = level
        for name, level in self.periods.items():
            reports[name]["period"]["level"] = level
        if self.system:
            assessment["system"]["level"] = self.system
        if self.reasons and "risk" in assessment and assessment["risk"]["zone"] == "safe":
            assessment["risk"]["zone"] = "unknown"


class Judge:
    """Applies a model's `levels`."""

    def __init__(self, model: Model) -> None:
        self._scales = {name: each.levels or model.levels for name, each in model.components.items()}
        self._system_scale = model.period_scale(None) if model.reference_period else model.levels
        over_period = model.of_kind("limit_state") if model.reference_period else []
        self._period_scales = {name: model.period_scale(name) for name in over_period}

    def __call__(
        self, reports: Mapping[str, Report], assessment: Assessment, doubts: Iterable[Doubt]
    ) -> Verdict:
        """`doubts` are about the asset as a whole. Those that the reports carry are added to them."""
        system = assessment.get("system")
        doubts = [*doubts]
        for name, report in reports.items():
            if "status" in report:
                doubts.append(doubt_in(name, report))
        if system and "status" in system:
            doubts.append(doubt_in("the system", system))

        doubted, scales = bool(doubts), self._scales
        levels = {name: _level(report, scales[name], doubted) for name, report in reports.items()}
        periods = {}
        for name, scale in self._period_scales.items():
            if name in reports and "period" in reports[name]:
                periods[name] = _level(reports[name]["period"], scale, doubted)
                levels[name] = max(levels[name], periods[name], key=_SEVERITY.__getitem__)
        system_level = _level(system, self._system_scale, doubted) if system else None
        level = system_level or ("safe" if levels else "unknown")
        for each in set(levels.values()):
            if _SEVERITY[each] > _SEVERITY[level]:
                level = each
        if not doubted:
            return Verdict("ok", level, [], levels, system_level, periods)
        status = worst_status(doubt.status for doubt in doubts)
        return Verdict(status, level, _reasons(doubts), levels, system_level, periods)


def _reasons(doubts: Iterable[Doubt]) -> list[str]:
    """Those of the worst status first, since a view that has room for one must show the status's cause."""
    return [doubt.reason for doubt in sorted(doubts, key=lambda doubt: -STATUSES.index(doubt.status))]


def _level(estimate: Estimate, scale: Levels, doubted: bool) -> Level:
    if estimate["beta"] is None:
        return "unknown"
    if estimate["beta_low"] >= scale.safe:
        # A warning survives doubt; reassurance does not.
        return "unknown" if doubted else "safe"
    return scale.of(estimate["beta_low"])


def level_ahead(estimate: Estimate, scale: Levels) -> Level:
    """Of a forecast, which can warn but vouches for nothing."""
    return _level(estimate, scale, doubted=True)


def doubt_in(name: str, estimate: Estimate) -> Doubt:
    """The doubt of an estimate that has a `status`."""
    return Doubt(estimate["status"], f"{name}: {estimate['reason']}")


def worst_status(statuses: Iterable[Status]) -> Status:
    return max(statuses, key=STATUSES.index, default="ok")


def record_of_failure(
    model: Model, asset: str, time: str | None, readings: int, reason: str, doubts: Sequence[Doubt] = ()
) -> Record:
    """The record of an asset on which the twin itself has failed, so that it has no figures at all."""
    reports = {name: unknown("unresolved", reason) for name in model.components}
    doubts = [Doubt("unresolved", reason), *doubts]
    verdict = Judge(model)(reports, {}, doubts)
    verdict.write_into(reports, {})
    return {
        "asset": asset,
        "time": time,
        "readings": readings,
        "status": verdict.status,
        "level": verdict.level,
        "components": reports,
        "variables": {},
        "advice": [],
        "reasons": _reasons(doubts),
    }
