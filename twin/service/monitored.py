"""An asset, with what the daemon must remember about it besides."""

import struct
import zlib
from typing import Any

import numpy as np

from twin import stored
from twin.asset import Asset
from twin.times import iso

_FINGERPRINT = struct.Struct("<dI")
_FINGERPRINT_BYTES_KEPT = 256 * _FINGERPRINT.size


def fingerprint_of(time: float, body: bytes) -> bytes:
    """Tells a reading or an event that comes a second time."""
    return _FINGERPRINT.pack(time, zlib.crc32(body))


class MonitoredAsset:
    def __init__(self, asset: Asset) -> None:
        self.asset = asset
        self.heard: float | None = None  # when its last reading arrived
        # Its own time less the daemon's. Last year's timestamps, sent today, age from today.
        self.lead: float | None = None
        self.fingerprints = bytearray()  # of the latest readings and events
        self.since: float | None = None  # set if it was rebuilt from a part of its history
        self.fault: str | None = None
        self.announced: tuple[str, str] | None = None  # the level and status that were last announced
        self.recorded = 0.0  # when a record last went into the history
        self.unrecorded = False

    def apply(self, kind: str, body: Any, time: float, arrived: float, fingerprint: bytes) -> None:
        """The one way in which an asset changes, live and in recovery alike."""
        asset = self.asset
        if kind == "tick":
            asset.tick(time)
            return
        if kind == "reading":
            asset.update(body, time)
            self.heard, self.lead = arrived, (asset.time or 0.0) - arrived
        else:
            asset.handle(body, time)
            lead = (asset.time or 0.0) - arrived
            self.lead = lead if self.lead is None else max(self.lead, lead)
        self.fingerprints += fingerprint
        del self.fingerprints[:-_FINGERPRINT_BYTES_KEPT]

    def record(self, outage: str | None = None) -> dict[str, Any]:
        record = self.asset.record()
        if self.since is not None:
            record["evidence_since"] = iso(self.since)
        if self.fault:
            record = doubted(record, "unresolved", self.fault)
        outage = outage or self._unheard()
        return doubted(record, "stale", outage) if outage else record

    def _unheard(self) -> str | None:
        """Inputs' defaults, such as an age of 0, say nothing of an asset that has never been heard from."""
        asset = self.asset
        unheard = asset.time is None and asset.model.inputs and asset.status == "ok"
        return "no reading has come yet" if unheard else None

    def mood_now(self, outage: str | None = None) -> tuple[str, str]:
        """The record's level and status, without making it."""
        level, status, outage = self.asset.level, self.asset.status, outage or self._unheard()
        if outage or self.fault:
            return "unknown" if level == "safe" else level, "stale" if outage else "unresolved"
        return level, status

    def snapshot(self) -> bytes:
        fingerprints = np.frombuffer(bytes(self.fingerprints), np.uint8)
        clock = [self.heard, self.lead, self.since]
        return stored.dumps({"asset": self.asset.state(), "clock": clock, "marks": fingerprints})

    def restore(self, snapshot: stored.Tree) -> None:
        if snapshot["asset"]["model"] != self.asset.built.hash:
            raise stored.Unreadable("it is of another model")
        self.asset.restore(snapshot["asset"])
        self.heard, self.lead, self.since = snapshot["clock"]
        self.fingerprints = bytearray(snapshot["marks"].tobytes())


def doubted(record: dict[str, Any], status: str, reason: str) -> dict[str, Any]:
    """The record of an asset that the daemon cannot vouch for: warnings stand, reassurance does not."""
    reasons = [*record.get("reasons", ()), reason]
    return {**_unsure(record), "status": status, "reasons": reasons, "advice": []}


def _unsure(fields: dict[str, Any]) -> dict[str, Any]:
    copy = {key: _unsure(value) if isinstance(value, dict) else value for key, value in fields.items()}
    return copy | {key: "unknown" for key in ("level", "zone") if copy.get(key) == "safe"}
