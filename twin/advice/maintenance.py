"""Applies each component's policy: says when to replace it, and why."""

from collections.abc import Mapping

from twin.advice.policies import MONITOR, Policies
from twin.built import BuiltModel
from twin.components.renewal import restarted
from twin.operation import Operation
from twin.parts import Adviser, Ageing, Findings, Outbox, Values
from twin.record import Advice
from twin.stored import StoredState
from twin.times import iso

REMINDER = (
    86_400.0  # seconds after its due time at which advice expires, and is given again if it still stands
)
_FOREVER = 100 * 365.25 * 86_400


class MaintenanceAdviser(Adviser):
    def __init__(
        self,
        built: BuiltModel,
        operation: Operation,
        ageing: Mapping[str, Ageing],
        findings: Findings,
        outbox: Outbox,
    ) -> None:
        assert built.model.maintenance
        self.model, self.operation, self._ageing = built.model, operation, ageing
        self._findings, self._outbox, self._policies = findings, outbox, Policies(built, ageing)
        self._upkeep = built.model.maintenance.components
        self._ages = dict.fromkeys(self._upkeep, 0.0)
        self._crossed: dict[
            str, list[float]
        ] = {}  # the age and the hazard with which a threshold was reached
        self._standing: dict[str, Advice] = {}
        self._count = 0
        self._since: list[float] | None = None  # a time and the usage then, from which the pace follows

    def read(self, values: Values) -> None:
        time, usage = self.operation.time, self.operation.usage
        if self.model.age not in values or time is None or usage is None:
            return
        if self._since is None or usage < self._since[1]:
            self._since = [time, usage]

    def advise(self) -> list[Advice]:
        standing = {}
        for name in self._upkeep:
            age = self._ageing[name].age
            if restarted(age, self._ages[name]):
                self._crossed.pop(name, None)
                self._standing.pop(name, None)
            self._ages[name] = age
            if self._findings.verdict.status != "stale" and (due := self._due(name, age)):
                advice = self._standing.get(name)
                if advice is None or advice["due_age"] != due[0] or self._expired(advice):
                    advice = self._issue(name, age, *due)
                standing[name] = advice
        self._standing = standing
        return list(standing.values())

    def state(self) -> StoredState:
        kept = {"ages": dict(self._ages), "crossed": dict(self._crossed), "standing": self._standing}
        return {**kept, "count": self._count, "since": self._since}

    def restore(self, state: StoredState) -> None:
        self._ages, self._crossed = dict(state["ages"]), dict(state["crossed"])
        self._standing, self._count, self._since = dict(state["standing"]), state["count"], state["since"]

    def _due(self, name: str, age: float) -> tuple[float, str] | None:
        """The age by which to replace the component, once that is near enough to say; and why."""
        report = self._findings.reports[name]
        policy, lead = self._policies.of(name, report), self._upkeep[name].lead_time
        if policy is None:
            return None
        interval, threshold, hazard = (
            policy["interval"],
            policy["threshold"],
            self._policies.hazard(name, report),
        )
        if threshold and hazard is not None:
            if hazard >= threshold:
                self._crossed.setdefault(name, [age, hazard])
            elif hazard < MONITOR * threshold:  # not at the threshold itself, or noise would make it flicker
                self._crossed.pop(name, None)
        if threshold and name in self._crossed:
            then, seen = self._crossed[name]
            if not interval or then + lead < interval:
                act = "Order the spare now, and fit it when it arrives." if lead else "Replace it now."
                return (
                    then + lead,
                    f"The hazard of {name} reached {seen:.3g} at age {then:.5g}; "
                    f"the policy's threshold is {threshold:.3g}. {act}",
                )
        if interval and interval - age <= lead + (self.model.horizon or 0):
            order = f" Order the spare by age {max(interval - lead, 0):.5g}." if lead else ""
            return (
                interval,
                f"The policy replaces {name} at age {interval:.5g}, and it is now {age:.5g}.{order}",
            )
        return None

    def _expired(self, advice: Advice) -> bool:
        now = iso(self.operation.now)
        return now is not None and (advice["expires"] or "") <= now

    def _issue(self, name: str, age: float, due_age: float, reason: str) -> Advice:
        operation, due = self.operation, None
        if operation.time is not None and (wait := self._seconds(max(due_age - age, 0.0))) is not None:
            due = operation.time + wait
        self._count += 1
        advice: Advice = {
            "id": f"replace-{self._count}",
            "action": "replace",
            "component": name,
            "due_age": due_age,
            "due": iso(due),
            "reason": reason,
            "expires": None if operation.now is None else iso(max(operation.now, due or 0.0) + REMINDER),
        }
        self._outbox.append(("advice", advice))
        return advice

    def _seconds(self, usage: float) -> float | None:
        """How long this much more usage will take, at the pace so far. None while the pace is unknown."""
        operation, seconds = self.operation, 3600 * usage
        if usage and operation.counter:
            if not self._since or (used := (operation.usage or 0.0) - self._since[1]) <= 0:
                return None
            seconds = usage * ((operation.time or 0.0) - self._since[0]) / used
        return seconds if seconds < _FOREVER else None
