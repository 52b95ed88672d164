"""From MQTT messages to readings and events, each counted once."""

import time
import zlib
from collections.abc import Callable, Sequence

from twin.asset import Asset
from twin.channels.refusals import ChannelFault
from twin.channels.refused_events import RefusedEvents
from twin.errors import Rejected
from twin.ingest import bad_news
from twin.ingest.events import event_body, json_in
from twin.ingest.payloads import sparkplug
from twin.ingest.payloads.decoder import Decoder, Item, Refusal
from twin.service.bus.topics import NO_ASSET, Topics
from twin.service.bus.wire import Message
from twin.service.edge_nodes import EdgeNodes
from twin.service.engine import Engine
from twin.service.lost_events import MISSED, close_gap, is_short, missed_inputs, open_gap, takes_bad_news
from twin.service.monitored import digest_of
from twin.service.receipts import Receipts
from twin.service.web.metrics import Metrics

_MAX_RETAINED_BYTES = 32 << 20
_BACKLOG_SECONDS = 2
_BURST_GAP = 0.05  # seconds between messages, under which a backlog is taken to go on
_LONGEST_BACKLOG = 60  # seconds. Past this the burst is the plant's ordinary traffic
_RETAINED_EVENT = "a retained event is ignored. Publish events without the retain flag."
_SESSION_LOST = "the broker lost the twin's session, and with it any change."


class Intake:
    def __init__(
        self,
        engine: Engine,
        receipts: Receipts,
        metrics: Metrics,
        refuse: Callable[[Refusal, str], None],
        erase: Callable[[str], None],
    ) -> None:
        self._engine, self._receipts, self._metrics = engine, receipts, metrics
        self._refuse, self._erase = refuse, erase
        self._topics = Topics(engine.fleet.config.mqtt.prefix)
        self._decoder = Decoder(engine.fleet)
        self.edge_nodes = EdgeNodes(engine, self._decoder)
        self.subscriptions = self._decoder.subscriptions()
        self._retained: dict[str, Message] = {}
        self._retained_bytes = 0
        self._live: set[str] | None = None  # topics heard on while retained messages are held back
        self._hold_until = 0.0
        self._heard_before: dict[str, float] = {}  # by asset, while a backlog may be arriving
        self._resumed_at = self._backlog_until = 0.0

    def expect_retained(self, backlog: bool) -> None:
        """A retained message waits for the session's backlog: it would make all of that late."""
        self._live, self._hold_until = set(), time.monotonic() + _BACKLOG_SECONDS * backlog
        if backlog:
            self._resumed_at = time.time()
            self._backlog_until = self._resumed_at + _BACKLOG_SECONDS
            self._heard_before = {name: each.heard or 0.0 for name, each in self._engine.monitored.items()}

    def release_retained(self) -> list[Message]:
        """Once the wait is over, those that nothing newer has replaced. They are acknowledged already."""
        if self._live is None or time.monotonic() < self._hold_until:
            return []
        held = [each._replace(mid=0) for topic, each in self._retained.items() if topic not in self._live]
        self._retained, self._retained_bytes, self._live = {}, 0, None
        return held

    def take(self, message: Message) -> None:
        topic, engine = message.topic, self._engine
        if output := self._topics.output(topic):
            if message.retained:
                self._sweep(*output)
            return
        if self._live is not None:
            if not message.retained:
                self._live.add(topic)
            elif self._retained_bytes < _MAX_RETAINED_BYTES:
                self._retained[topic] = message
                self._retained_bytes += len(message.payload) + 200
                return
        self._metrics.received += 1
        receipt = self._receipts.of(message) if message.mid and not message.retained else None
        if receipt is not None and self._receipts.is_repeat(message, receipt):
            self._metrics.redelivered.inc()
            return
        if topic.startswith(sparkplug.PREFIX):
            found = self.edge_nodes.decode(message)
        else:
            found = self._decoder.decode(topic, message.payload, message.arrived)
        for item in found:
            if isinstance(item, Refusal):
                self._take_refusal(item, message, receipt)
                continue
            if not engine.shard.owns(item.asset):
                continue
            try:
                if message.retained:
                    errors = self._take_retained(item, message.arrived)
                else:
                    errors = engine.submit(item, message.arrived, receipt, self._waited(item, message))
                    if receipt is not None:
                        self._receipts.add(receipt)
            except Rejected as refusal:
                errors = [refusal]
                if item.kind == "event" and refusal.reason != "duplicate":
                    faults = bad_news.as_faults(bad_news.in_event(item.body), refusal)
                    self._doubt_events(item.asset, faults, digest_of(item.body), message)
            for error in errors:
                self._refuse(Refusal(item.asset, error.reason, str(error)), topic)

    def event_in(self, asset: str, payload: bytes, arrived: float) -> Item:
        """A payload that came over HTTP, read as on the asset's `events` topic. Raises `Rejected`."""
        [item] = self._decoder.decode(self._topics.of(asset, "events"), payload, arrived)
        if isinstance(item, Refusal):
            raise Rejected(item.reason, item.detail)
        return item

    def reconnected(self, resumed: bool) -> None:
        """Call it before the connection's first message. `resumed` says if the broker kept the session."""
        for refusal, topic in self.edge_nodes.reconnected(resumed):
            if self._engine.shard.owns(refusal.asset or ""):
                self._doubt_channels(refusal, Message(topic, b"", time.time()))
                self._refuse(refusal, topic)

    def session_lost(self) -> None:
        now = time.time()
        for name, monitored in list(self._engine.monitored.items()):
            self._engine.refuse(name, missed_inputs(monitored.asset, _SESSION_LOST), now)

    def session_restored(self, since: float | None) -> None:
        """The new session has its subscriptions. Events sent `since` that time, if known, may be lost."""
        now = time.time()
        open_gap(self._engine.store, since, now)
        for name, monitored in list(self._engine.monitored.items()):
            if takes_bad_news(monitored.asset):
                loss = {"events": True, "since": since}
                self._engine.tell_of_loss(name, loss, now, lasting=not is_short(since, now))

    def catch_up_fleet(self, payload: bytes, arrived: float, receipt: int | None = None) -> None:
        """Take `caught_up` for every asset that shows a lost session. Raises `Rejected`."""
        event = event_body(json_in(payload))
        if event["event"] not in RefusedEvents.events:
            raise Rejected("unknown_event", "only 'caught_up' can be sent to the whole fleet. Name an asset.")
        close_gap(self._engine.store)
        names = [name for name, monitored in self._engine.monitored.items() if monitored.shows_gap]
        for name in names:
            self._engine.submit(
                Item(name, "event", event | {"fleet": True}, arrived, False), arrived, receipt
            )
        if names and receipt is not None:
            self._receipts.add(receipt)

    def _take_refusal(self, refusal: Refusal, message: Message, receipt: int | None) -> None:
        if message.topic == self._topics.of(NO_ASSET, "events"):  # the decoder knows only single assets
            try:
                if message.retained:
                    raise Rejected("retained", _RETAINED_EVENT)
                self.catch_up_fleet(message.payload, message.arrived, receipt)
                return
            except Rejected as error:
                refusal = Refusal(None, error.reason, str(error))
        if not self._engine.shard.owns(refusal.asset or ""):
            return
        self._doubt_channels(refusal, message)
        if refusal.asset and self._may_be_event(refusal.asset, refusal.reason, message.topic):
            text = message.payload.decode(errors="replace")
            labels = bad_news.in_text(text)
            if not labels and message.topic == self._topics.of(refusal.asset, "events"):
                labels = bad_news.implied_by(text)
            faults = bad_news.as_faults(labels, Rejected(refusal.reason, refusal.detail))
            self._doubt_events(refusal.asset, faults, zlib.crc32(message.payload), message)
        self._refuse(refusal, message.topic)

    def _may_be_event(self, name: str, reason: str, topic: str) -> bool:
        """An event that is sent as a reading is refused for its fields."""
        misdirected = reason == "unknown_field" and topic == self._topics.of(name, "readings")
        return misdirected or topic == self._topics.of(name, "events")

    def _doubt_events(self, name: str, faults: list[ChannelFault], digest: int, message: Message) -> None:
        """Unlike any other refusal, this admits its asset: no later message would bring the doubt back."""
        engine = self._engine
        if not faults:
            return
        try:
            monitored = engine.monitored.get(name) or engine.admit(name, message.arrived)
        except Rejected:
            return
        if message.retained and digest in monitored.told:  # it comes again with every subscription
            return
        is_new = any(monitored.asset.refused_events.is_new(fault.channel) for fault in faults)
        loss = {"refused events": [list(fault) for fault in faults], "digest": digest}
        engine.tell_of_loss(name, loss, message.arrived, lasting=is_new)

    def _waited(self, item: Item, message: Message) -> float:
        """A reading without a time, in a session's backlog, may date from when its asset was last heard."""
        if not self._heard_before:
            return 0.0
        if message.arrived > min(self._backlog_until, self._resumed_at + _LONGEST_BACKLOG):
            self._heard_before = {}
            return 0.0
        self._backlog_until = max(self._backlog_until, message.arrived + _BURST_GAP)
        return 0.0 if item.stamped else self._resumed_at - self._heard_before.get(item.asset, 0.0)

    def _doubt_channels(self, refusal: Refusal, message: Message) -> None:
        if refusal.asset and refusal.channels:
            faults = [ChannelFault(name, refusal.reason, refusal.detail) for name in refusal.channels]
            if message.retained:
                faults = self._never_heard(refusal.asset, faults)
            self._engine.refuse(refusal.asset, faults, message.arrived)

    def _never_heard(self, name: str, faults: Sequence[ChannelFault]) -> list[ChannelFault]:
        """A retained fault of unknown age counts only for a channel that has given nothing better."""
        asset = self._engine.fleet.assets.get(name)
        heard = asset.heard if asset else {}
        return [fault for fault in faults if fault.channel not in heard]

    def _take_retained(self, item: Item, arrived: float) -> list[Rejected]:
        """It comes again with every subscription, and may be of any age."""
        if item.kind == "event":
            raise Rejected("retained", _RETAINED_EVENT)
        engine = self._engine
        asset = engine.fleet.assets.get(item.asset)
        inputs, heard = engine.fleet.model_of(item.asset).model.inputs, asset.heard if asset else {}
        only_inputs = inputs.keys() >= item.body.keys()
        if item.stamped:
            if not all(item.time > heard.get(key, 0) for key in item.body):
                return []
            if only_inputs and item.body and asset and asset.time and asset.time > item.time:
                item = item._replace(time=asset.time)  # the newest word on these inputs, so they still hold
            errors = engine.submit(item, min(arrived, item.time), waited=arrived - item.time)
            if item.asset in engine.monitored:
                engine.tick(item.asset)
            return errors
        # An input holds until it changes, so a value of any age is better than none. A sensor's is not.
        engine.refuse(item.asset, self._never_heard(item.asset, item.faults), arrived)
        news = {
            key: value for key, value in item.body.items() if key in inputs and _is_news(asset, key, value)
        }
        errors = engine.submit(item._replace(body=news, faults=()), arrived) if news else []
        if not only_inputs:
            detail = "a retained sensor value without a time is ignored: its age is unknown."
            errors.append(Rejected("retained", detail))
        return errors

    def _sweep(self, name: str, leaf: str) -> None:
        """An earlier daemon's record must not stand for an asset of which this one knows nothing."""
        engine = self._engine
        ours = leaf == "risk" and engine.shard.owns(name) and engine.fleet.config.entry_of(name)
        if ours and name not in engine.monitored:
            self._erase(name)


def _is_news(asset: Asset | None, name: str, value: object) -> bool:
    """Whether an input's retained value, of unknown age, is better than what the asset holds."""
    if asset is None or name not in asset.heard or asset.health.refusals.reason_for(name) == MISSED:
        return True
    # On a topic of its own a device retains every change, also one that it sent at QoS 0 to no one.
    return bool(asset.model.inputs[name].topic) and value != asset.inputs.get(name)
