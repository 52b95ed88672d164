"""One monitored thing: reading → channels → posterior → components → system → verdict → advice → record.

An asset has no clock, socket or file. `replay`, the API and the daemon drive the same object, and the same
calls in the same order always leave it in the same state.
"""

from collections.abc import Mapping, Sequence
from typing import Any, Self, cast

from twin.advice import what_if
from twin.assembly import Chain
from twin.built import BuiltModel
from twin.channels.health import Health
from twin.channels.refusals import ChannelFault
from twin.channels.refused_events import RefusedEvents
from twin.channels.usage import Usage
from twin.channels.values import ValueCheck, bad_values
from twin.channels.waveforms import separated
from twin.errors import Rejected, suggest
from twin.operation import Operation
from twin.parts import Event, Findings, Outbox, Part, Values, untaken
from twin.record import (
    FLAT_FIELDS,
    Advice,
    Assessment,
    DesignPoint,
    Doubt,
    Inputs,
    Level,
    Moments,
    Record,
    Report,
    SensorReport,
    Status,
    copied,
)
from twin.stored import StoredState
from twin.times import iso
from twin.verdict import Judge, Verdict


class Asset:
    def __init__(
        self, name: str, built: BuiltModel, inputs: Values | None = None, criticality: float | None = None
    ) -> None:
        self.name, self.built, self.model, self.criticality = name, built, built.model, criticality
        defaults = {key: each.default for key, each in self.model.inputs.items() if each.default is not None}
        self.operation = Operation({**defaults, **(inputs or {})}, self.model.age)
        self.health = Health(self.model)
        self._takes_waveforms = bool(self.model.waveform_inputs)
        self.outbox: Outbox = []  # for the caller to publish and clear
        self.advice: list[Advice] = []
        self._findings = Findings()
        self._check = built.shared("value check", lambda: ValueCheck(self.model))
        self._judge = built.shared("judge", lambda: Judge(self.model))
        self._doubts: list[Doubt] = []  # about the asset as a whole
        # Starting values, such as an age of 0, say nothing of an asset that has never been heard from.
        self._unconfirmed = dict(self.inputs) if self.model.inputs or self.model.sensors else None
        self.chain = Chain(name, built, self.operation, self._findings, self.outbox)
        self.refused_events = RefusedEvents(self.chain.subject_of)
        parts = self.chain.parts.values()
        self._readers = [part for part in parts if type(part).read is not Part.read]
        self._vetters = [part for part in parts if type(part).vet is not Part.vet]
        gauged = dict.fromkeys(each.component for each in self.model.sensors.values())
        self._gauged = [self.chain.components[key] for key in gauged if key]
        self.usage = Usage(self.operation, self._ageing_parts()) if self.model.age else None
        self._assess()

    @classmethod
    def supposed(cls, name: str, built: BuiltModel, inputs: Values) -> Self:
        """An asset for planning, whose inputs are given rather than awaited."""
        asset = cls(name, built, inputs)
        asset._unconfirmed = None
        asset._assess()
        return asset

    @property
    def inputs(self) -> Inputs:
        return self.operation.inputs

    @property
    def readings(self) -> int:
        return self.operation.readings

    @property
    def time(self) -> float | None:
        return self.operation.time

    @property
    def now(self) -> float | None:
        return self.operation.now

    @property
    def heard(self) -> dict[str, float]:
        """The newest time at which a reading gave each sensor and input."""
        return self.health.freshness.heard

    @property
    def reports(self) -> dict[str, Report]:
        return self._findings.reports

    @property
    def assessment(self) -> Assessment:
        return self._findings.assessment

    @property
    def status(self) -> Status:
        return self._findings.verdict.status

    @property
    def level(self) -> Level:
        return self._findings.verdict.level

    @property
    def reasons(self) -> list[str]:
        return self._findings.verdict.reasons

    @property
    def notes(self) -> list[str]:
        """What a reader of the figures should know, though it casts no doubt on them."""
        notes = self.health.notes()
        if self.usage and self.usage.counter.note:
            notes.append(self.usage.counter.note)
        if self.operation.outdated:
            notes.append("the newest reading was old when it came, so control gives no advice from it")
        return notes

    def update(self, values: Mapping[str, Any], time: float | None = None, now: float | None = None) -> None:
        """Apply one reading: sensors and inputs, by name. Raises `Rejected`, and then nothing has changed.

        `now` is the present, for a reading that is known to come from a backlog.
        """
        if self._takes_waveforms:
            values, self.operation.block = separated(self.model, values, time, self.heard)
        inputs, operation = self._check.inputs_in(values), self.operation
        for part in self._vetters:
            part.vet(values)
        if (usage := self.usage) and operation.counter in inputs:
            usage.count(inputs.pop(operation.counter), time)
        operation.inputs.update(inputs)
        operation.readings += 1
        self.health.saw(values, time)
        operation.advance(time)
        operation.now = now or operation.time
        for part in self._readers:
            part.read(values)
        if usage:
            usage.saw_reading(values)
        self._conclude()

    def bad_values(self, values: Values) -> dict[str, Rejected]:
        """The values for which `update` refuses this reading, each with its fault. It takes the others."""
        values = separated(self.model, values, None, {})[0]
        return bad_values(self.model, values, [part.vet for part in self._vetters])

    def refuse(self, faults: Sequence[ChannelFault]) -> None:
        """Hear that these sensors or inputs gave a value that could not be used, or were marked as bad.

        The asset is in doubt until each of them reads well. Call this before `update` with the rest of the
        same reading, so that the rest is never judged without the doubt.
        """
        for fault in faults:
            if fault.channel in self.model.sensors or fault.channel in self.model.read_inputs:
                self.health.refusals.refused(*fault)
        self._conclude()

    def refuse_events(self, faults: Sequence[ChannelFault]) -> None:
        """Hear that findings or faults were refused. Each fault's `channel` is the event's label.

        The asset is in doubt until it accepts an event that answers each, or `caught_up`.
        """
        for fault in faults:
            self.refused_events.refused(fault.channel, fault.reason, fault.detail)
        self._conclude()

    def handle(self, event: Event, time: float | None = None, doubts: Sequence[Doubt] = ()) -> None:
        """Apply one event. Raises `Rejected`, and then only time has passed.

        `doubts` are the caller's own about this asset. The answer to a what-if allows for them.
        """
        kind, parts = event.get("event"), self.chain.parts.values()
        kinds = {each for part in parts for each in part.events} | RefusedEvents.events
        if self.chain.supposers:
            kinds.add("what_if")
        if not isinstance(kind, str) or kind not in kinds:
            raise Rejected(
                "unknown_event", f"this model takes no event {kind!r:.80}. {suggest(str(kind), kinds)}"
            )
        if time is not None and (self.now is None or time > self.now):
            self.tick(time)  # an approval is judged at its own time, by which the advice may have expired
        if kind == "what_if":
            supposer = what_if.supposer_for(event, self.chain.supposers)
            self.operation.advance(time)
            answer = what_if.answer(event, supposer, self._judge, self.verdict_with(doubts), self.operation)
            self.outbox.append(("advice", answer))
        elif kind in RefusedEvents.events:
            self.refused_events.catch_up(event)
        else:
            self.operation.date_event(time, self.model.time.max_late)
            if kind == "repair" and self.chain.ageing and self.operation.event_predates_usage:
                raise Rejected(
                    "bad_event",
                    "the repair is older than the first reading, from which this model counts age. "
                    "For a part that was in service before, give the model an 'age' input.",
                )
            event = self.usage.dated(event, time, self.model.time.max_late) if self.usage else event
            takers = [part for part in parts if kind in part.events and part.accepts(event)]
            if not takers:
                raise untaken(kind)
            self.operation.advance(time)
            for part in takers:
                part.handle(event)
            if self.usage:
                self.usage.saw_event(event)
            self.refused_events.accepted(event)
        self._conclude()

    def tick(self, now: float) -> bool:
        """Let time pass without a reading, on the readings' own time scale. True if the record changed."""
        self.operation.now = now
        silence = self.health.freshness.silence(now)
        stamp = (iso(now) or "") if self.advice else ""  # the daemon ticks thousands of assets a second
        if silence == self.health.silence and all((each["expires"] or "~") > stamp for each in self.advice):
            return False
        self._conclude()
        return True

    def verdict_with(self, doubts: Sequence[Doubt]) -> Verdict:
        """The verdict when the caller has doubts of its own, as a daemon that cannot store readings does."""
        if not doubts:
            return self._findings.verdict
        return self._judge(self.reports, self.assessment, [*self._doubts, *doubts])

    def own_record(self) -> Record:
        """The record, for the caller to keep and to change."""
        record = self.record()
        record["components"] = {
            name: report.copy() if FLAT_FIELDS.issuperset(report) else copied(report)
            for name, report in record["components"].items()
        }
        record["advice"] = copied(self.advice) if self.advice else []
        if self.chain.ageing:
            record["variables"] = copied(record["variables"])
        if assessment := self._findings.assessment:
            cast(Assessment, record).update(copied(assessment))
        if "reasons" in record:
            record["reasons"] = record["reasons"].copy()
        return record

    def record(self, doubts: Sequence[Doubt] = ()) -> Record:
        """The record as it stands, which shares its parts with the asset: do not change them.

        Under the caller's `doubts` it is judged again, and gives no advice.
        """
        findings, operation, advice = self._findings, self.operation, self.advice
        reports, assessment, verdict = findings.reports, findings.assessment, findings.verdict
        if doubts:
            reports, assessment, advice = copied(reports), copied(assessment), []
            verdict = self.verdict_with(doubts)
            verdict.write_into(reports, assessment)
        record: Record = {
            "asset": self.name,
            "time": iso(operation.time),
            "readings": operation.readings,
            "status": verdict.status,
            "level": verdict.level,
            "components": reports,
            "variables": self._variables(),
            "advice": advice,
        }
        if assessment:
            cast(Assessment, record).update(assessment)
        if self.criticality is not None:
            record["criticality"] = self.criticality
        if sensors := self.sensors():
            record["sensors"] = sensors
        if operation.inputs:
            record["inputs"] = dict(operation.inputs)
        if verdict.reasons:
            record["reasons"] = verdict.reasons
        if notes := self.notes:
            record["notes"] = notes
        return record

    def sensors(self) -> dict[str, SensorReport]:
        sensors = self.chain.belief.sensors() if self.chain.belief else {}
        for component in self._gauged:
            sensors |= component.sensors()
        for key, status in self.health.unwell.items():
            if key in sensors:
                sensors[key]["status"] = status
        return sensors

    def design_points(self) -> dict[str, DesignPoint]:
        """What drives each limit state's risk, once all have an estimate. Far dearer than a reading."""
        belief = self.chain.belief
        if not belief or any(self.reports[name]["pf"] is None for name in belief.limit_states):
            return {}
        return belief.design_points(self.inputs)

    def refresh_request(self) -> StoredState | None:
        """What the offline refresh needs, while the asset waits for a bank. The same until answered."""
        return self.chain.belief.request if self.chain.belief else None

    def adopt(self, answer: StoredState) -> None:
        """Swap in the refreshed bank and catch up. Another request may follow at once."""
        if self.chain.belief:
            self.chain.belief.adopt(answer)
        self._conclude()

    def state(self) -> StoredState:
        operation = self.operation
        return {
            "model": self.built.hash,
            "clock": [operation.time, operation.now, operation.started],
            "readings": operation.readings,
            "inputs": dict(operation.inputs),
            "advice": self.advice,
            **self.health.state(),
            "usage": self.usage.state() if self.usage else {},
            "outdated": operation.outdated,
            "refused events": self.refused_events.state(),
            "parts": {key: part.state() for key, part in self.chain.parts.items()},
        }

    def restore(self, state: StoredState) -> None:
        """Carry on from `state()` of an asset whose model has the same hash."""
        operation = self.operation
        operation.time, operation.now, operation.started = state["clock"]
        operation.readings, operation.inputs = state["readings"], dict(state["inputs"])
        self.advice = state["advice"]
        self.health.restore(state)
        operation.outdated = state.get("outdated", False)
        self.refused_events.restore(state.get("refused events", {}))
        if self.usage:
            self.usage.restore(state.get("usage", {}))
        for key, part in self.chain.parts.items():
            if key in state["parts"]:
                part.restore(state["parts"][key])
        self._assess()

    def _ageing_parts(self) -> dict[str, Part]:
        """Those that may add up usage: all but the posterior of the limit states and the advisers."""
        chain = self.chain
        others: list[Part | None] = [chain.computed, chain.belief, *chain.advisers.values()]
        return {key: part for key, part in chain.parts.items() if part not in others}

    def inherit(self, state: StoredState) -> None:
        """Take over, from `state()` under another model, whatever does not depend on the model."""
        for key, part in self.chain.parts.items():
            if key in state["parts"]:
                part.inherit(state["parts"][key])
        self._assess()

    def _conclude(self) -> None:
        self._assess()
        if advisers := self.chain.advisers:
            self.advice = [advice for adviser in advisers.values() for advice in adviser.advise()]

    def _assess(self) -> None:
        chain, findings = self.chain, self._findings
        self._doubts = doubts = chain.belief.doubts() if chain.belief else []
        if chain.computed:
            doubts += chain.computed.doubts()
        doubts += self.health.doubts(self.operation.now)
        if self.usage and (doubt := self.usage.doubt()):
            doubts.append(doubt)
        # An inspection that gives the usage changes an input, and counts as hearing from the asset.
        if not doubts and not self.operation.readings and self.operation.inputs == self._unconfirmed:
            doubts.append(Doubt("stale", "no reading has come yet"))
        if self.refused_events.unanswered:
            doubts += self.refused_events.doubts()
        if chain.shared:
            chain.shared.update()
        findings.reports = reports = {name: part.report() for name, part in chain.components.items()}
        assessment: Assessment = {}
        findings.assessment = assessment
        for assessor in chain.assessors.values():
            assessment.update(assessor.assess(reports))
        findings.verdict = self._judge(reports, assessment, doubts)
        findings.verdict.write_into(reports, assessment)

    def _variables(self) -> dict[str, Moments]:
        sensed = self.chain.belief.variables() if self.chain.belief else {}
        learned: dict[str, Moments] = {}
        for component in self.chain.ageing.values():
            learned.update(component.variables())
        return {**sensed, **learned, **sensed} if learned else sensed
