"""One monitored thing: reading → components → system → advice → record.

An asset has no clock, socket or file. `replay`, the daemon and the tests drive the same object, and the
same calls in the same order always leave it in the same state.
"""

import math
from typing import Any

from twin.assembly import assemble
from twin.built import BuiltModel
from twin.channels.freshness import Freshness
from twin.errors import Rejected, suggest
from twin.parts import Advice, Event, Part, Values
from twin.reliability import LEVELS, STATUSES, Report
from twin.stored import Tree
from twin.times import iso

_SYSTEM = "the system"  # no component's name holds a space


class Asset:
    def __init__(self, name: str, built: BuiltModel, inputs: Values | None = None) -> None:
        self.name, self.built, self.model = name, built, built.model
        defaults = {key: each.default for key, each in self.model.inputs.items() if each.default is not None}
        self.inputs: dict[str, Any] = {**defaults, **(inputs or {})}
        self.readings = 0
        self.time: float | None = None  # of the newest reading or event, in epoch seconds
        self.now: float | None = None  # the same, or later while the sensors are silent
        self.started: float | None = None
        self.heard: dict[str, float] = {}  # the newest time at which a reading gave each sensor and input
        self.outbox: list[tuple[str, dict[str, Any]]] = []  # for the caller to publish and clear
        self.reports: dict[str, Report] = {}
        self.assessment: dict[str, Any] = {}
        self.advice: list[Advice] = []
        self.status, self.level = "ok", "unknown"
        self.reasons: list[str] = []
        self._levels = {key: each.levels or self.model.levels for key, each in self.model.components.items()}
        self._levels[_SYSTEM] = self.model.levels
        self._freshness = Freshness(self.model)
        self._silence: str | None = None
        self.belief, self.components, self.assessors, self.advisers = assemble(self)
        self._parts: dict[str, Part] = {
            **({"belief": self.belief} if self.belief else {}),
            **{f"component:{key}": part for key, part in self.components.items()},
            **self.assessors,
            **self.advisers,
        }
        self._readers = [part for part in self._parts.values() if type(part).read is not Part.read]
        self._vetters = [part for part in self._parts.values() if type(part).vet is not Part.vet]
        self._judge()

    @property
    def usage(self) -> float | None:
        """The `age` input, or hours since the first timestamp. None while that input is unknown."""
        if self.model.age:
            return self.inputs.get(self.model.age)
        return 0.0 if self.time is None or self.started is None else (self.time - self.started) / 3600

    def update(self, values: Values, time: float | None = None) -> None:
        """Apply one reading: sensors and inputs, by name. Raises `Rejected`, and then nothing has changed."""
        inputs = self._inputs_in(values)
        for part in self._vetters:
            part.vet(values)
        self.inputs.update(inputs)
        self.readings += 1
        self._freshness.saw(values, time)
        self._advance(time)
        self.now = self.time
        if time is not None:
            heard = self.heard
            for key in values:
                if time > heard.get(key, -math.inf):
                    heard[key] = time
        for part in self._readers:
            part.read(values)
        self._conclude()

    def handle(self, event: Event, time: float | None = None) -> None:
        """Apply one event. Raises `Rejected`, and then only time has passed."""
        kind = event.get("event")
        kinds = {each for part in self._parts.values() for each in part.events}
        if not isinstance(kind, str) or kind not in kinds:
            raise Rejected(
                "unknown_event", f"this model takes no event {kind!r:.80}. {suggest(str(kind), kinds)}"
            )
        if time is not None and (self.now is None or time > self.now):
            self.tick(time)  # an approval is judged at its own time, by which the advice may have expired
        takers = [part for part in self._parts.values() if kind in part.events and part.accepts(event)]
        if not takers:
            raise Rejected(
                "bad_event", f"no part of this model takes this {kind!r} event. Check the names in it."
            )
        self._advance(time)
        for part in takers:
            part.handle(event)
        self._conclude()

    def tick(self, now: float) -> bool:
        """Let time pass without a reading, on the readings' own time scale. True if the record changed."""
        self.now = now
        silence = self._freshness.silence(now)
        stamp = iso(now) or ""
        if silence == self._silence and all((each.get("expires") or "~") > stamp for each in self.advice):
            return False
        self._conclude()
        return True

    def send(self, topic: str, payload: dict[str, Any]) -> None:
        """Queue a payload for `<prefix>/<asset>/<topic>`."""
        self.outbox.append((topic, payload))

    def record(self) -> dict[str, Any]:
        variables = self.belief.variables() if self.belief else {}
        for component in self.components.values():
            variables.update(component.variables())
        record = {
            "asset": self.name,
            "time": iso(self.time),
            "readings": self.readings,
            "status": self.status,
            "level": self.level,
            "components": self.reports,
            "variables": variables,
            **self.assessment,
            "advice": self.advice,
        }
        if self.inputs:
            record["inputs"] = dict(self.inputs)
        if self.reasons:
            record["reasons"] = self.reasons
        return record

    def refresh_request(self) -> Tree | None:
        """What the offline refresh needs, while the asset waits for a bank. The same until answered."""
        return self.belief.request if self.belief else None

    def adopt(self, answer: Tree) -> None:
        """Swap in the refreshed bank and catch up. Another request may follow at once."""
        if self.belief:
            self.belief.adopt(answer)
        self._conclude()

    def state(self) -> Tree:
        return {
            "model": self.built.hash,
            "clock": [self.time, self.now, self.started],
            "heard": dict(self.heard),
            "readings": self.readings,
            "inputs": dict(self.inputs),
            "advice": self.advice,
            "freshness": self._freshness.state(),
            "parts": {key: part.state() for key, part in self._parts.items()},
        }

    def restore(self, state: Tree) -> None:
        """Carry on from `state()` of an asset whose model has the same hash."""
        self.time, self.now, self.started = state["clock"]
        self.readings, self.inputs, self.advice = state["readings"], dict(state["inputs"]), state["advice"]
        self.heard = dict(state["heard"])
        self._freshness.restore(state["freshness"])
        for key, part in self._parts.items():
            if key in state["parts"]:
                part.restore(state["parts"][key])
        self._judge()

    def _inputs_in(self, values: Values) -> dict[str, Any]:
        model, inputs = self.model, {}
        for key, value in values.items():
            if key in model.inputs:
                inputs[key] = value
            elif key not in model.sensors:
                remedy = suggest(key, [*model.sensors, *model.inputs])
                raise Rejected("unknown_field", f"{key!r:.80} is no sensor or input of this model. {remedy}")
            if isinstance(value, str):
                if key not in model.text_inputs:
                    raise Rejected("malformed", f"{key} must be a number, not {value!r:.80}.")
            elif not math.isfinite(value):
                raise Rejected("non_finite", f"{key} is {value}. Leave out a value that was not read.")
            elif key in inputs and (span := model.inputs[key].range) and not span[0] <= value <= span[1]:
                raise Rejected(
                    "out_of_range", f"{key} is {value:g}, outside its range {span[0]:g} to {span[1]:g}."
                )
        return inputs

    def _advance(self, time: float | None) -> None:
        if time is not None and (self.time is None or time > self.time):
            self.time = time
            if self.started is None:
                self.started = time

    def _conclude(self) -> None:
        self._judge()
        if self.advisers:
            self.advice = [advice for adviser in self.advisers.values() for advice in adviser.advise()]

    def _judge(self) -> None:
        """This runs at every reading, hence the plain loops."""
        self._silence = self._freshness.silence(self.now)
        doubts = self.belief.doubts() if self.belief else []
        if self._silence:
            doubts.append(("stale", self._silence))
        self.reports = judged = {}
        for key, component in self.components.items():
            judged[key] = component.report()
        if self.assessors:
            self.assessment = {}
            for assessor in self.assessors.values():
                self.assessment |= assessor.assess()
            if "system" in self.assessment:
                judged = judged | {_SYSTEM: self.assessment["system"]}
        for key, report in judged.items():
            if "status" in report:
                doubts.append((report["status"], f"{key}: {report['reason']}"))
        self.status, self.reasons, self.level = "ok", [], "safe" if judged else "unknown"
        if doubts:
            self.status = max((status for status, _ in doubts), key=STATUSES.index)
            self.reasons = [reason for _, reason in doubts]
            if self.assessment.get("risk", {}).get("zone") == "safe":
                self.assessment["risk"]["zone"] = "unknown"
        for key, report in judged.items():
            level = "unknown" if report["beta"] is None else self._levels[key].of(report["beta_low"])
            # A warning survives doubt; reassurance does not.
            report["level"] = level = "unknown" if doubts and level == "safe" else level
            if level != self.level and LEVELS.index(level) > LEVELS.index(self.level):
                self.level = level
