"""Turns forecasts into advice, and approvals into commands.

A strategy never presumes that a command was obeyed: an input changes only when a reading says so.
"""

import zlib
from typing import NamedTuple

import numpy as np

from twin.advice.control.forecast import Forecaster, InputForecast
from twin.advice.control.path import RESERVE, SLIP, Planner
from twin.advice.control.requests import values_in
from twin.advice.control.space import ControlSpace
from twin.advice.control.steps import ControlStep, Stepper
from twin.built import BuiltModel
from twin.config.schema import fingerprint
from twin.errors import Rejected
from twin.numeric import Floats
from twin.operation import Operation
from twin.parts import Adviser, Event, Findings, Outbox
from twin.record import Action, Advice, AdviceDetails, Command, Status
from twin.stored import StoredState
from twin.times import iso

_ARRIVED = 0.25  # of a step
_FAIL_SAFE = "fail-safe"


def _is_fail_safe(payload: Advice | Command | None) -> bool:
    return bool(payload and payload["id"].startswith(_FAIL_SAFE))


class Strategy(Adviser):
    """What is common to both ways of steering: expiry, approval, and the fail-safe."""

    events = frozenset({"approve", "move"})

    def __init__(
        self,
        asset: str,
        built: BuiltModel,
        operation: Operation,
        findings: Findings,
        outbox: Outbox,
        forecaster: Forecaster,
    ) -> None:
        self._asset, self.built, self.operation = asset, built, operation
        self._findings, self._outbox, self._forecaster = findings, outbox, forecaster
        self._space = built.shared("control space", lambda: ControlSpace(built))
        self._control = self._space.control
        self._automatic = self._control.mode == "automatic"
        self._config = built.shared("control hash", lambda: fingerprint(self._control))
        self._issued = 0
        self._seen = 0  # the reading on which the standing advice was last judged
        self._standing: Advice | None = None
        self._sent: Command | None = None  # the newest command, until it expires

    @property
    def _status(self) -> Status:
        return self._findings.verdict.status

    def _decide(self) -> None:
        """Judge the standing advice again, or give new advice. The status is ok."""
        raise NotImplementedError

    def _carry_out(self, advice: Advice) -> None:
        self._command(advice["id"], advice["set"], advice["reason"])
        if not self._automatic:
            self._standing = None

    def _lapse(self) -> None:
        self._standing = None

    def advise(self) -> list[Advice]:
        if self._expired(self._sent):
            self._sent = None
        if self._expired(self._standing):
            self._lapse()
        if self._status != "ok":
            self._seen = 0
            # What was wrong with an old reading may be long past. That current ones are lacking is not.
            concerns_now = self._status == "stale" or not self.operation.outdated
            if self._control.fail_safe and self.operation.readings and concerns_now:
                self._fail_safe()
            # Other advice is held back rather than dropped, as a doubt may last only one reading.
            return [self._standing] if self._standing and _is_fail_safe(self._standing) else []
        if _is_fail_safe(self._standing):
            self._standing = None
        if _is_fail_safe(self._sent):
            self._sent = None
        if self.operation.outdated:  # what was right then may be wrong now
            self._lapse()
            self._seen = self.operation.readings
        if self._seen != self.operation.readings:
            self._seen = self.operation.readings
            self._decide()
        return [self._standing] if self._standing else []

    def accepts(self, event: Event) -> bool:
        if event["event"] != "approve":
            return False
        standing, name = self._standing, event.get("id")
        if self._automatic:
            raise Rejected("not_approvable", "control is automatic, so its advice takes no approval.")
        if not standing or name != standing["id"]:
            raise Rejected(
                "not_approvable",
                f"no advice {name!r:.80} stands. It has expired, is no longer safe or useful, or was carried "
                "out. Approve the id that the newest record shows.",
            )
        if not _is_fail_safe(self._standing):
            self._require_ok()
        return True

    def handle(self, event: Event) -> None:
        if self._standing:
            self._carry_out(self._standing)

    def state(self) -> StoredState:
        counts = [self._issued, self._seen]
        return {"config": self._config, "counts": counts, "standing": self._standing, "sent": self._sent}

    def restore(self, state: StoredState) -> None:
        self._issued, seen = state.get("counts", (0, 0))
        # `control` may change between runs, and advice given under other floors must not be approved.
        if state.get("config") == self._config:
            self._seen, self._standing, self._sent = seen, state["standing"], state["sent"]

    def _fail_safe(self) -> None:
        if not _is_fail_safe(self._standing) and not _is_fail_safe(self._sent):
            self._lapse()
            reason = f"Fail-safe, as the status is {self._status}: {' '.join(self._findings.verdict.reasons)}"
            self._offer(_FAIL_SAFE, "set", reason, {"set": dict(self._control.fail_safe)})

    def _require_ok(self) -> None:
        if self._status != "ok" or not self.operation.readings:
            why = f"the status is {self._status}" if self.operation.readings else "no reading has come"
            raise Rejected("not_ok", f"nothing may move while {why}. Try again once readings are good.")
        if self.operation.outdated:
            raise Rejected("not_ok", "nothing may move on an old reading. Try again once they are current.")

    def _forecast(self) -> InputForecast:
        return self._forecaster(drifting=bool(self._control.drift))

    def _here(self) -> Floats:
        return self._space.point(self.operation.inputs)

    def _expiry(self) -> str | None:
        return None if self.operation.now is None else iso(self.operation.now + self._control.expires_after)

    def _expired(self, payload: Advice | Command | None) -> bool:
        if not payload or self.operation.now is None:
            return False
        return bool((payload["expires"] or "") <= (iso(self.operation.now) or ""))

    def _offer(self, kind: str, action: Action, reason: str, details: AdviceDetails) -> None:
        self._issued += 1
        # The checksum keeps an old approval from matching after the count has started again.
        checksum = zlib.crc32(repr((self._asset, self.operation.now, details["set"])).encode())
        advice: Advice = {
            "id": f"{kind}-{self._issued}-{checksum:08x}",
            "action": action,
            "reason": reason,
            **details,
            "expires": self._expiry(),
            "needs_approval": not self._automatic,
        }
        self._standing = advice
        self._outbox.append(("advice", advice))
        if self._automatic:
            self._carry_out(advice)

    def _command(self, name: str, values: dict[str, float], reason: str) -> None:
        time, expires = iso(self.operation.now), self._expiry()
        self._sent = {"id": name, "time": time, "set": values, "reason": reason, "expires": expires}
        self._outbox.append(("command", self._sent))

    def _at(self, here: Floats, there: Floats) -> bool:
        return bool((np.abs(self._space.steps(here, there)) <= _ARRIVED).all())


class Optimiser(Strategy):
    """At each reading, advises the best step."""

    def _decide(self) -> None:
        space, here, kept = self._space, self._here(), None
        if np.isnan(here).any():
            return
        if self._sent and self._at(here, space.point(self._sent["set"])):
            self._sent = None
        if self._standing and not self._automatic:
            kept = space.point(self._standing["set"])
            if self._at(here, kept) or (np.abs(space.steps(space.inside(here), kept)) > 1 + _ARRIVED).any():
                kept = None  # someone else has moved the inputs
        stepper = self.built.shared("control steps", lambda: Stepper(self.built, space))
        if (step := stepper.choose(self._forecast(), here, kept)) is None:
            self._standing = None
        elif self._sent and self._at(step.point, space.point(self._sent["set"])):
            if not self._automatic:  # it is commanded, and the plant has yet to get there
                self._standing = None
        elif kept is None or (step.point != kept).any() or self._outdated(step):
            details: AdviceDetails = {
                "set": space.named(step.point),
                "before": step.before,
                "after": step.after,
            }
            self._offer("set", "set", step.reason, details)

    def _outdated(self, step: ControlStep) -> bool:
        """The standing advice is still the best step, but promises floors that it no longer meets."""
        assert self._standing
        promised, now = (list(each["components"].values()) for each in (self._standing["after"], step.after))
        return bool((promised >= self._space.floors).all() and (now < self._space.floors).any())


class _PlannedMove(NamedTuple):
    reason: str
    details: AdviceDetails
    path: list[list[float]]


class Mover(Strategy):
    """Plans a move on request, then commands a step at a time, each checked on the newest posterior."""

    def __init__(
        self,
        asset: str,
        built: BuiltModel,
        operation: Operation,
        findings: Findings,
        outbox: Outbox,
        forecaster: Forecaster,
    ) -> None:
        super().__init__(asset, built, operation, findings, outbox, forecaster)
        self._planner = built.shared("control paths", lambda: Planner(built, self._space))
        self._path: list[list[float]] = []  # from where the inputs should be, to the target
        self._done: int | None = None  # how many steps were commanded; None before the approval
        self._planned: _PlannedMove | None = None  # from `accepts`, for `handle`

    def accepts(self, event: Event) -> bool:
        if event["event"] != "move":
            return super().accepts(event)
        space, planner, here = self._space, self._planner, self._here()
        given = values_in(event, "to", planner.coordinates)
        self._require_ok()
        forecast = self._forecast()
        start = planner.position(forecast, here[None])[0]
        if not np.isfinite([*here, *start]).all():
            raise Rejected("not_ok", f"the position is unknown. Send a reading of {', '.join(space.names)}.")
        to = dict(zip(planner.coordinates, start.tolist(), strict=True)) | given
        path = planner.plan(forecast, here, np.array(list(to.values())))
        before, after = forecast.beta_low(space.settings(np.array([here, path.points[-1]])))
        way = "" if path.straight else " by a detour"
        reason = f"Requested move{way}, in {len(path.points)} steps, leaving {space.weakest(after)}."
        details: AdviceDetails = {
            "to": to,
            "set": space.named(path.points[-1]),
            "steps": len(path.points),
            "before": space.summary(before, 0.0),
            "after": space.summary(after, path.energy),
        }
        self._planned = _PlannedMove(reason, details, [here.tolist(), *path.points.tolist()])
        return True

    def handle(self, event: Event) -> None:
        if event["event"] != "move":
            super().handle(event)
        elif self._planned:
            self._stop("a new move was requested")
            reason, details, self._path = self._planned
            self._offer("move", "move", reason, details)

    def _carry_out(self, advice: Advice) -> None:
        if _is_fail_safe(self._standing):
            super()._carry_out(advice)
        elif self._done is None:
            self._standing, self._done = {**advice, "needs_approval": False}, 0
            self._decide()

    def _decide(self) -> None:
        if not self._standing:
            return
        space, here, done = self._space, self._here(), self._done or 0
        if not self._at(here, np.array(self._path[done])):
            if not done:
                self._stop("the inputs have changed since it was planned")
        elif done == len(self._path) - 1:
            self._standing = self._done = None
        else:
            points = np.array([here, self._path[done + 1], self._path[-1]])
            forecast = self._forecast()
            now, ahead, end = forecast.beta_low(space.settings(points))
            floors = np.where(now < space.floors, now - SLIP, space.floors)
            if (ahead < floors).any():
                self._stop(f"its next step would leave {space.weakest(ahead, floors)}")
            elif (end < space.floors - (RESERVE if done else 0)).any():
                self._stop(f"its end would now leave {space.weakest(end)}")
            elif space.excess(forecast, points[1:2])[0]:
                self._stop("its next step would break a constraint")
            elif self._done is not None:
                self._done, name = done + 1, self._standing["id"]
                reason = f"Step {done + 1} of {len(self._path) - 1} of the requested move."
                self._command(f"{name}.{done + 1}", space.named(points[1]), reason)
                self._standing = {**self._standing, "expires": self._expiry()}

    def _lapse(self) -> None:
        if self._status != "ok":
            self._stop("the status is not ok")
        else:
            self._stop(
                "the readings are old" if self.operation.outdated else "it was not carried out in time"
            )

    def _stop(self, why: str) -> None:
        if self._standing and not _is_fail_safe(self._standing):
            notice: Advice = {
                "id": f"{self._standing['id']}.stopped",
                "action": "stopped",
                "reason": f"The move was stopped: {why}.",
                "expires": iso(self.operation.now),
            }
            self._outbox.append(("advice", notice))
        self._standing = self._done = None

    def state(self) -> StoredState:
        return {**super().state(), "path": self._path if self._standing else [], "done": self._done}

    def restore(self, state: StoredState) -> None:
        super().restore(state)
        if self._standing:
            self._path, self._done = state["path"], state["done"]
