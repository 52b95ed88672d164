"""Sparkplug B: what is known of each edge node and its devices, and when that stops being true.

A birth gives each metric's name, type and alias. Data messages may give only the alias, and only what has
changed. So after a death, or any message that was missed, no last value can be relied on; and since what was
missed may have been a birth, no alias can be either.
"""

import zlib
from collections.abc import Iterable
from dataclasses import astuple, dataclass
from itertools import islice
from typing import Literal, NamedTuple

from twin.config.sources import SPARKPLUG
from twin.errors import Rejected
from twin.ingest.items import Frame
from twin.ingest.payloads.sparkplug_payload import UNREADABLE, Birth, Metric, header_of, metrics_in
from twin.ingest.shapes import MAX_FRAMES, at_most
from twin.stored import StoredState

MAX_METRICS = 200_000  # remembered, over all devices
MAX_NODES = 10_000
PREFIX = SPARKPLUG + "/"
HISTORICAL = "is_historical"  # a key in the context of a stored value's frame
OVERTAKEN = "overtaken"  # another, for one that has no time or is no newer than what its device has sent

_WITH_METRICS = ("NBIRTH", "DBIRTH", "NDATA", "DDATA")
_FROM_A_NODE = (*_WITH_METRICS, "NDEATH", "DDEATH")

# At QoS 0; at QoS 1, so that the broker would have kept it for an absent daemon; or kept from any time.
Delivery = Literal["live", "queued", "retained"]


class Loss(NamedTuple):
    """The last values of these metrics no longer hold."""

    device: str  # group/node/device, or group/node for a node's own metrics
    metrics: list[str]
    reason: str
    detail: str


@dataclass
class _Session:
    """Of one edge node, as of its last message."""

    seq: int | None = None
    bd_seq: int | None = None
    queued: bool = False
    digest: int | None = None  # tells a message that comes twice from a gap of 255

    def is_gap_before(self, seq: int | None) -> bool:
        return seq is not None and self.seq is not None and seq != (self.seq + 1) % 256


def device_of(topic: str) -> tuple[str, str]:
    """The message's type, and group/node/device. Both are empty unless an edge node sends on this topic."""
    levels = topic.split("/")
    if len(levels) < 4 or levels[2] not in _FROM_A_NODE:
        return "", ""
    return levels[2], "/".join([levels[1], *levels[3:]])


def node_of(device: str) -> str:
    return "/".join(device.split("/")[:2])


def topic_of(kind: str, device: str) -> str:
    group, _, rest = device.partition("/")
    return f"{PREFIX}{group}/{kind}/{rest}"


def context_of(device: str) -> dict[str, str]:
    return dict(zip(("group", "node", "device"), device.split("/"), strict=False))


class Sparkplug:
    def __init__(self) -> None:
        self.version = 0  # it grows when `state` changes
        self._births: dict[str, dict[str, Birth]] = {}  # by node and then by device, the oldest first
        self._sessions: dict[str, _Session] = {}
        self._size = 0

    def follow(self, topic: str, payload: bytes, delivery: Delivery) -> list[Loss]:
        """Call it for each message of a node before `frames`, even for devices that are of no interest."""
        kind, device = device_of(topic)
        if not kind or delivery == "retained":
            return []
        node = node_of(device)
        session = self._session(node)
        try:
            seq, bd_seq = header_of(payload, of_node=kind in ("NBIRTH", "NDEATH"))
        except UNREADABLE:
            seq = bd_seq = None  # the next message will show a gap
        if kind == "NDEATH":
            if None not in (bd_seq, session.bd_seq) and bd_seq != session.bd_seq:
                return []  # the will of an earlier connection
            self._sessions[node] = _Session()
            return self._void(node, "device_offline", f"the edge node {node!r:.100} has gone offline.")
        losses, digest = [], zlib.crc32(payload)
        if kind == "NBIRTH" and digest != session.digest:
            session.bd_seq = bd_seq
            detail = f"the edge node {node!r:.100} has started anew, and this device is not yet born."
            losses = [loss for loss in self._void(node, "device_offline", detail) if loss.device != node]
        elif digest != session.digest and session.is_gap_before(seq):
            detail = f"messages of {node!r:.100} are missing: seq {seq} came after {session.seq}."
            losses = self._void(node, "missed_messages", detail)
        if kind == "DDEATH":
            losses = self._void(node, "device_offline", f"{device!r:.100} has gone offline.", device) + losses
        if kind.endswith("BIRTH"):
            self._keep(device, Birth(types=self._forget(device).types))  # even if it proves unreadable
        session.queued = delivery == "queued"
        if seq is not None or kind == "NBIRTH":
            session.seq, session.digest = seq, digest
        return losses

    def interrupt(self, resumed: bool) -> list[Loss]:
        """The daemon has been away. Only a session that was `resumed` holds what was sent, and only at QoS 1.

        `seq` cannot be left to tell, since a birth starts it again and it may well be back where it was.
        """
        losses = []
        for node in list(self._births):
            session = self._session(node)
            if not (resumed and session.queued):
                self._sessions[node] = _Session()
                detail = f"the daemon was away, and may have missed messages of the edge node {node!r:.100}."
                losses += self._void(node, "missed_messages", detail)
        return losses

    def frames(self, topic: str, payload: bytes) -> list[Frame]:
        kind, device = device_of(topic)
        if kind not in _WITH_METRICS:
            return []
        is_birth, context = kind.endswith("BIRTH"), context_of(device)
        before = self._births.get(node_of(device), {}).get(device) or Birth()
        known = Birth() if is_birth else before
        try:
            metrics = list(islice(metrics_in(payload, known, is_birth), MAX_FRAMES + 1))
        except Rejected:
            raise
        except UNREADABLE:
            raise Rejected("malformed", "the payload is not Sparkplug B.") from None
        frames = at_most(_frame(metric, context, before.newest) for metric in metrics)
        times = (each.time for each in metrics if each.time and not each.historical)
        known.newest = max(times, default=before.newest)
        if is_birth or any(metric.name not in known.types for metric in metrics):
            self._forget(device)
            known.types = dict.fromkeys((metric.name for metric in metrics), 0) | known.types
            self._keep(device, known)
        return frames

    def state(self) -> StoredState:
        return {
            device: {
                "aliases": {str(alias): name for alias, name in each.aliases.items()},
                "types": {**each.types},
            }
            for devices in self._births.values()
            for device, each in devices.items()
        }

    def restore(self, state: StoredState) -> None:
        self._births, self._size = {}, 0
        for device, each in state.items():
            aliases = {int(alias): name for alias, name in each["aliases"].items()}
            self._keep(device, Birth(aliases, dict(each["types"])))

    @property
    def nodes(self) -> Iterable[str]:
        """Those of which a metric has been read."""
        return self._births.keys()

    def session_state(self, node: str) -> list[int | None]:
        """It changes with every message of the node, so it is kept apart from `state`."""
        return list(astuple(self._session(node)))

    def restore_session(self, node: str, state: list[int | None]) -> None:
        seq, bd_seq, queued, digest = state
        self._sessions[node] = _Session(seq, bd_seq, bool(queued), digest)

    def _session(self, node: str) -> _Session:
        """The one that was heard longest ago gives way, and takes its aliases with it."""
        session = self._sessions[node] = self._sessions.pop(node, _Session())
        if len(self._sessions) > MAX_NODES:
            oldest = next(iter(self._sessions))
            del self._sessions[oldest]
            self._void(oldest, "", "")
        return session

    def _void(self, node: str, reason: str, detail: str, only: str | None = None) -> list[Loss]:
        """Names and types stay, so that a metric which is sent by name can still be read."""
        losses = []
        for device, birth in self._births.get(node, {}).items():
            if only in (None, device):
                self.version += bool(birth.aliases)
                self._size -= len(birth.aliases)
                birth.aliases = {}
                losses.append(Loss(device, list(birth.types), reason, detail))
        return losses

    def _keep(self, device: str, birth: Birth) -> None:
        if not birth.types:
            return
        self._births.setdefault(node_of(device), {})[device] = birth
        self._size += 1 + len(birth.aliases) + len(birth.types)
        self.version += 1
        while self._size > 2 * MAX_METRICS:
            self._forget(next(iter(next(iter(self._births.values())))))

    def _forget(self, device: str) -> Birth:
        devices = self._births.get(node_of(device), {})
        if (birth := devices.pop(device, None)) is None:
            return Birth()
        if not devices:
            del self._births[node_of(device)]
        self._size -= 1 + len(birth.aliases) + len(birth.types)
        return birth


def _frame(metric: Metric, context: dict[str, str], newest: int) -> Frame:
    if not metric.historical:
        return Frame({metric.name: metric.value}, metric.time, context)
    marks = {HISTORICAL: True, OVERTAKEN: metric.time is None or metric.time <= newest}
    return Frame({metric.name: metric.value}, metric.time, {**context, **marks})
