"""An asset, with what the daemon must remember about it besides."""

import struct
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np
import orjson

from twin import stored
from twin.asset import Asset
from twin.channels.freshness import live_sensors
from twin.channels.refusals import ChannelFault
from twin.channels.refused_events import RefusedEvents
from twin.errors import Rejected
from twin.ingest import bad_news
from twin.parts import Event
from twin.record import Doubt, Level, Record, Status, estimates_in
from twin.service.lost_events import LostEvents
from twin.service.old_feed import OldFeed
from twin.service.store.history import SYSTEM
from twin.service.store.trace import Trace
from twin.times import iso

_FINGERPRINT = struct.Struct("<dI")
_FINGERPRINT_BYTES_KEPT = 256 * _FINGERPRINT.size
_DIGESTS_KEPT = 32  # of findings and faults. One that is retained is as a rule the latest
_RECORDING = 365 * 86400.0  # seconds. No backlog is as old as this


def fingerprint_of(time: float, body: bytes) -> bytes:
    """Tells a reading or an event that comes a second time."""
    return _FINGERPRINT.pack(time, zlib.crc32(body))


def digest_of(event: Event) -> int:
    return zlib.crc32(orjson.dumps(event))


class MonitoredAsset:
    def __init__(self, asset: Asset) -> None:
        self.asset = asset
        self.heard: float | None = None  # when its last reading arrived
        # Its own time less the daemon's. Last year's timestamps, sent today, age from today.
        self.lead: float | None = None
        self.fingerprints = bytearray()  # of the latest readings and events
        self.told: list[int] = []  # digests of the latest findings and faults, whether taken or refused
        self.since: float | None = None  # set if it was rebuilt from a part of its history
        self.fault: str | None = None  # set from a failure of the twin itself until the next good message
        self.announced: tuple[Level, Status] | None = None  # as they were last published
        self.recorded = 0.0  # when a record last went into the history
        self.unrecorded = False
        self.trace = Trace()
        self.events = 0  # applied since the daemon started, so that a view can tell when it is outdated
        # Its sender's clock has agreed with the daemon's, so an old time is a delay and not a wrong clock.
        self._punctual = False
        self._live_sensors = asset.built.shared("live sensors", lambda: live_sensors(asset.model))
        self._old_sensors: set[str] = set()  # whose newest reading was old when it came
        self._old_feed, self._lost_events = OldFeed(asset), LostEvents()

    def apply(
        self,
        kind: str,
        body: Any,
        time: float,
        arrived: float,
        fingerprint: bytes,
        doubts: Sequence[Doubt] = (),
        waited: float = 0.0,
    ) -> None:
        """The one way in which an asset changes, live and in recovery alike.

        A what-if heeds `doubts`. `waited` is how long a reading may have lain with the broker, beyond what
        its two times show.
        """
        asset = self.asset
        if kind == "tick":
            asset.tick(time)
            return
        if kind == "refusal":
            self._hear_of_loss(body, arrived)
            return
        if kind == "reading":
            self._update(body, time, arrived, waited)
            self.heard, self.lead = arrived, (asset.now or 0.0) - arrived
        elif body.get("event") in RefusedEvents.events:
            self._catch_up(body)
        else:
            asset.handle(body, time, doubts)
            if bad_news.in_event(body):
                self._remember(digest_of(body))
            self.events += 1
            lead = (asset.time or 0.0) - arrived
            self.lead = lead if self.lead is None else max(self.lead, lead)
        self.fingerprints += fingerprint
        del self.fingerprints[:-_FINGERPRINT_BYTES_KEPT]

    def _hear_of_loss(self, loss: Any, arrived: float) -> None:
        """Of channels' values, of refused findings or faults, of the session, or of all while `absent`."""
        if faults := loss.get("faults"):
            self.asset.refuse([ChannelFault(*fault) for fault in faults])
        if refused := loss.get("refused events"):
            self.asset.refuse_events([ChannelFault(*fault) for fault in refused])
            self._remember(loss["digest"])
        if loss.get("events"):
            self._lost_events.notice(loss.get("since"), loss.get("until", arrived))
        if loss.get("absent"):
            self._lost_events.notice_absence()

    def _remember(self, digest: int) -> None:
        self.told = [*(each for each in self.told if each != digest), digest][-_DIGESTS_KEPT:]

    def _catch_up(self, event: Event) -> None:
        if self.asset.refused_events.are_answered_by(event) or not self._lost_events.unanswered:
            self.asset.handle(event)  # which refuses it if nothing awaits it
        self._lost_events.catch_up()

    @property
    def shows_gap(self) -> bool:
        """Whether its record has a doubt or a note about a lost session."""
        return bool(self._lost_events.doubt or self._lost_events.note())

    def _update(self, body: Any, time: float, arrived: float, waited: float) -> None:
        """Tells the asset whether its data is too old to act on, and how far it is behind the present."""
        operation, model = self.asset.operation, self.asset.model
        control, max_late = model.control, model.time.max_late
        sensed = not self._live_sensors.isdisjoint(body)
        delay = arrived - (time if sensed else max(time, operation.time or time))
        # Someone who plays a recording wants to see the advice, and no command goes out unless they approve.
        played = delay > _RECORDING and control is not None and control.mode != "automatic"
        is_old = max(waited, 0.0 if played else delay) > max_late
        old_sensors = self._old_sensors
        if is_old:
            old_sensors = old_sensors | self._live_sensors.intersection(body)
        elif old_sensors:
            old_sensors = old_sensors.difference(body)
        behind = self._punctual and max_late < delay <= _RECORDING
        before, operation.outdated = operation.outdated, control is not None and (is_old or bool(old_sensors))
        try:
            self.asset.update(body, time, max(arrived, operation.time or arrived) if behind else None)
        except Rejected:
            operation.outdated = before
            raise
        self._old_sensors = old_sensors
        if not self._punctual:
            self._punctual = delay <= max_late
            self._old_feed.saw(0.0 if self._punctual or delay > _RECORDING else delay, arrived)

    def doubts(self) -> list[Doubt]:
        doubts = [Doubt("unresolved", self.fault)] if self.fault else []
        if self._old_feed.doubted:
            doubts.append(self._old_feed.doubt())
        if self._lost_events.doubt:
            doubts.append(self._lost_events.doubt)
        return doubts

    def keep_in_history(self, judged: tuple[Level, Status], ticked: bool) -> None:
        """Its state belongs at its newest reading's time, unless it changed because time has passed."""
        asset, operation = self.asset, self.asset.operation
        if (time := operation.now if ticked else operation.time) is not None:
            parts = (
                estimates_in(asset.reports, asset.assessment, SYSTEM) if asset.assessment else asset.reports
            )
            self.trace.see(time, operation.usage, judged, parts, asset.sensors)

    def record(self, doubts: Sequence[Doubt]) -> Record:
        record = self.asset.record(doubts)
        if self.since is not None:
            record["evidence_since"] = iso(self.since)
        if self._old_feed.delay and not self._old_feed.doubted:
            record.setdefault("notes", []).append(self._old_feed.note())
        if self._lost_events.latest and (note := self._lost_events.note()):
            record.setdefault("notes", []).append(note)
        return record

    def snapshot(self) -> bytes:
        fingerprints = np.frombuffer(bytes(self.fingerprints), np.uint8)
        clock = [self.heard, self.lead, self.since]
        delays: stored.StoredState = {"punctual": self._punctual, "old sensors": sorted(self._old_sensors)}
        delays |= {"old feed": self._old_feed.state(), "lost events": self._lost_events.state()}
        delays["told"] = self.told
        return stored.dumps({"asset": self.asset.state(), "clock": clock, "marks": fingerprints, **delays})

    def restore(self, snapshot: stored.StoredState) -> None:
        if snapshot["asset"]["model"] != self.asset.built.hash:
            raise stored.Unreadable("it is of another model")
        self.asset.restore(snapshot["asset"])
        self.heard, self.lead, self.since = snapshot["clock"]
        self._punctual = snapshot.get("punctual", False)
        self._old_sensors = set(snapshot.get("old sensors", ()))
        self._old_feed.restore(snapshot.get("old feed", {}))
        self._lost_events.restore(snapshot.get("lost events", {}))
        self.told = list(snapshot.get("told", ()))
        self.fingerprints = bytearray(snapshot["marks"].tobytes())
