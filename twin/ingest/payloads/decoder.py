"""From an MQTT message to readings and events.

Each field stands alone: a bad one is refused, and the others are applied. The twin's own topics take only
numbers. A device's topic carries what it likes, and a message without any wanted field is passed over.
"""

from collections.abc import Iterator
from difflib import get_close_matches
from typing import NamedTuple

import orjson

from twin.channels.refusals import ChannelFault
from twin.config.schema import ASSET_ID
from twin.errors import Rejected, suggest
from twin.fleet import Fleet
from twin.ingest import bad_news, shapes, timing, waveforms
from twin.ingest.events import event_body, json_in
from twin.ingest.fields import FieldMap
from twin.ingest.items import BARE, REASONS, Frame, Item, Refusal, merged
from twin.ingest.misspelling import LONGEST_NAME, MOST_NAMES, Misspellings
from twin.ingest.payloads import sparkplug, topics
from twin.ingest.payloads.sparkplug import Delivery, Loss, Sparkplug
from twin.stored import StoredState

__all__ = ["REASONS", "Decoder", "Item", "Refusal"]

MAX_PAYLOAD = 2**18  # bytes, on the twin's own topics
MAX_DEVICE_PAYLOAD = 2**20

_MAX_REMEMBERED = 2**16  # topics; past it they are matched again
_OUTGOING = ("risk", "advice", "command", "rejected")


class TopicMatch(NamedTuple):
    kind: str  # readings, events or device
    asset: str | None  # None when the payload names it
    fields: FieldMap


class Decoder:
    def __init__(self, fleet: Fleet) -> None:
        self._config = config = fleet.config
        self._own = {name: FieldMap(name, model) for name, model in config.models.items()}
        self._direct = {name: _direct(fields) for name, fields in self._own.items()}
        self._strays: dict[str, set[str]] = {name: set() for name in config.models}
        self._misspellings = {fields: Misspellings(fields) for fields in self._own.values()}
        self._router: topics.Router[tuple[FieldMap, str | None]] = topics.Router()
        self._patterns = [f"{config.mqtt.prefix}/+/{kind}" for kind in ("readings", "events")]
        for name, model in config.models.items():
            given = [each.topic for each in (*model.sensors.values(), *model.inputs.values()) if each.topic]
            sole = config.sole_asset(name) if given and not model.asset.source else None
            for pattern in dict.fromkeys(given):
                self._patterns.append(pattern)
                fields = FieldMap(name, model, pattern)
                self._router.add(pattern, (fields, sole))
                self._misspellings[fields] = Misspellings(fields)
        self._routes: dict[str, list[TopicMatch]] = {}
        self.sparkplug = Sparkplug()

    def subscriptions(self) -> list[str]:
        """Topic filters, no two of which match the same topic."""
        return topics.subscriptions(self._patterns)

    def state(self) -> StoredState:
        """What Sparkplug births have declared."""
        return {"sparkplug": self.sparkplug.state()}

    def restore(self, state: StoredState) -> None:
        self.sparkplug.restore(state.get("sparkplug", {}))

    def decode(
        self, topic: str, payload: bytes, arrived: float, delivery: Delivery = "live"
    ) -> list[Item | Refusal]:
        """Readings come oldest first. The list is empty when nothing in the message concerns the twin."""
        if not topic.startswith(sparkplug.PREFIX):
            return self._decode(topic, payload, arrived)
        losses = self.sparkplug.follow(topic, payload, delivery)
        refusals = [each for loss in losses for each in self.refusals_for(loss)]
        return [*refusals, *self._decode(topic, payload, arrived)]

    def refusals_for(self, loss: Loss) -> list[Refusal]:
        """For each asset, the channels that those metrics fed. An inspection's result holds regardless."""
        frame = Frame(dict.fromkeys(loss.metrics), None, sparkplug.context_of(loss.device))
        refusals = []
        for _, named, fields in self.routes(sparkplug.topic_of("DDATA", loss.device)):
            asset, sensors = named or fields.asset_in(frame), fields.model.sensors
            fed = dict.fromkeys(target.name for _, target in fields.matches(frame))
            channels = tuple(name for name in fed if not (name in sensors and sensors[name].component))
            entry = asset and self._config.entry_of(asset)
            if channels and entry and self._config.assets[entry].model == fields.name:
                refusals.append(Refusal(asset, loss.reason, loss.detail, channels))
        return refusals

    def _decode(self, topic: str, payload: bytes, arrived: float) -> list[Item | Refusal]:
        try:
            routes = self._routes.get(topic) or self.routes(topic)
        except Rejected as error:
            return [_refusal(self._own_topic(topic)[0], error)]
        if not routes:
            return []
        kind, asset, fields = routes[0]
        try:
            if len(payload) > (limit := MAX_DEVICE_PAYLOAD if kind == "device" else MAX_PAYLOAD):
                raise Rejected(
                    "oversized", f"the payload has {len(payload):,} bytes; the limit is {limit:,}."
                )
            if kind == "device" or asset is None:
                return self._from_device(routes, self.frames(topic, payload), arrived)
            if kind == "events":
                return [_event(asset, fields, payload, arrived)]
            if fields.waveform_keys and b"[" in payload:
                return self._readings(routes[0], waveforms.frames(payload, fields.waveform_keys), arrived)
            if item := self._plain(asset, fields, payload, arrived):
                return [item]
            return self._readings(routes[0], shapes.of_payload(payload), arrived)
        except Rejected as error:
            # A wildcard also brings the messages of devices that are no asset.
            ours = [each for each in routes if each.asset is None or self._config.entry_of(each.asset)]
            if not ours:
                return []
            lost = ours[0].fields.channels if kind == "device" else ()
            if kind == "readings" and error.reason in ("malformed", "oversized"):
                lost = fields.named_in(payload)
            return [_refusal(ours[0].asset, error)._replace(channels=lost)]

    def frames(self, topic: str, payload: bytes) -> list[Frame]:
        if topic.startswith(sparkplug.PREFIX):
            return self.sparkplug.frames(topic, payload)
        if keys := {key for route in self._routes.get(topic, ()) for key in route.fields.waveform_keys}:
            return waveforms.frames(payload, keys)
        return shapes.of_payload(payload)

    def routes(self, topic: str) -> list[TopicMatch]:
        """Raises `Rejected` for the twin's own topic of an unknown asset."""
        asset, kind = self._own_topic(topic)
        if kind in _OUTGOING or topic == f"{self._config.mqtt.prefix}/status":
            return []  # a wide filter brings back what the twin sent
        if asset is not None and kind in ("readings", "events"):
            routes = [TopicMatch(kind, asset, self._own[self._model_of(asset)])]
        else:
            routes = [
                TopicMatch(
                    "device", sole if captured is None else fields.model.asset.prefix + captured, fields
                )
                for (fields, sole), captured in self._router.match(topic)
            ]
        if len(self._routes) >= _MAX_REMEMBERED:
            self._routes.clear()
        if len(topic) < 500:
            self._routes[topic] = routes
        return routes

    def _own_topic(self, topic: str) -> tuple[str | None, str]:
        start, *rest = topic.rsplit("/", 2)
        return (rest[0], rest[1]) if start == self._config.mqtt.prefix and len(rest) == 2 else (None, "")

    def _model_of(self, asset: str) -> str:
        if (key := self._config.entry_of(asset)) is None:
            raise Rejected("unknown_asset", f"no entry under 'assets' admits {asset!r:.80}. Add one.")
        return self._config.assets[key].model

    def _plain(self, asset: str, fields: FieldMap, payload: bytes, arrived: float) -> Item | None:
        """The usual message, a flat object of numbers, without the general machinery. None for any other."""
        try:
            message = orjson.loads(payload)
            pairs = message.items()
        except (ValueError, AttributeError):
            return None
        direct, body, stamp = self._direct[fields.name], {}, None
        for key, value in pairs:
            name = direct.get(key)
            if name and (type(value) is float or type(value) is int):
                body[name] = float(value)
            elif name == "" and stamp is None:
                stamp = value
            elif key not in self._misspellings[fields].harmless or isinstance(value, dict | list):
                return None
        if not body:
            return None
        policy = fields.model.time
        if stamp is None or policy.clock == "arrival":
            return Item(asset, "reading", body, arrived, False)
        try:
            time = timing.live(timing.seconds((stamp,), policy, arrived), policy, arrived)
        except Rejected:
            return None
        return Item(asset, "reading", body, time, True)

    def _readings(self, route: TopicMatch, frames: list[Frame], arrived: float) -> list[Item | Refusal]:
        found = list(_read(route, frames, self._misspellings[route.fields], arrived, strict=True))
        if not any(any(route.fields.matches(frame)) for frame in frames) or not found:
            return [*_tidied(found), _refusal(route.asset, _nothing_in(frames, route.fields))]
        return [*_tidied(found), *_misdirected(route, frames[0]), *self._near_misses(route, frames[0], found)]

    def _near_misses(self, route: TopicMatch, frame: Frame, found: list[Item | Refusal]) -> Iterator[Refusal]:
        """Other fields are ignored; but once, say so of one that resembles a name which the message lacks."""
        fields, strays = route.fields, self._strays[route.fields.name]
        given = {target.name for _, target in fields.matches(frame)}
        given.update(name for each in found if isinstance(each, Item) for name in each.body)
        times = (*shapes.TIME_KEYS, *(fields.model.time.source or ()))
        for key in frame.fields:
            if (
                len(strays) < MOST_NAMES
                and len(key) < LONGEST_NAME
                and not (key in strays or key in fields.targets or key in times)
            ):
                strays.add(key)
                absent = {
                    name.lower(): name for name, to in fields.targets.items() if to[0].name not in given
                }
                for close in get_close_matches(key.lower(), absent, n=1, cutoff=0.8):
                    detail = f"{key!r} is ignored; the rest is applied. Did you mean {absent[close]!r}?"
                    yield Refusal(route.asset, "unknown_field", detail)

    def _from_device(
        self, routes: list[TopicMatch], frames: list[Frame], arrived: float
    ) -> list[Item | Refusal]:
        found: list[Item | Refusal] = []
        for route in routes:
            for each in _read(route, frames, self._misspellings[route.fields], arrived, strict=False):
                try:
                    if each.asset is None or self._model_of(each.asset) == route.fields.name:
                        found.append(each)
                except Rejected as error:
                    found.append(_refusal(each.asset, error))
        return _tidied(found)


def _direct(fields: FieldMap) -> dict[str, str]:
    """The keys whose number is a value as it stands, with its name; and those of the time, with none."""
    stated = fields.model.time.source or []
    direct = dict.fromkeys(["time", *stated] if len(stated) < 2 else ["time"], "")
    for key, [target, *others] in fields.targets.items():
        direct.pop(key, None)
        if target._replace(text=False).is_plain and not others and key not in stated:
            direct[key] = target.name
    return direct


def _read(
    route: TopicMatch, frames: list[Frame], misspellings: Misspellings, arrived: float, strict: bool
) -> Iterator[Item | Refusal]:
    fields = route.fields
    matched = [list(fields.matches(frame)) for frame in frames]
    given = {target.name for matches in matched for _, target in matches}
    for frame, matches in zip(frames, matched, strict=True):
        faults = misspellings.faults_in(frame, given)
        if not (matches or faults):
            continue
        asset = fields.asset_in(frame) if route.asset is None else route.asset
        if not matches:
            if asset is not None:
                yield Item(asset, "reading", {}, arrived, False, tuple(faults))
            continue
        if asset is None:
            source = fields.model.asset.source or "asset"
            yield Refusal(None, "unknown_asset", f"the message has no field {source!r} to name its asset.")
            continue
        if frame.context.get(sparkplug.HISTORICAL) and (
            frame.context.get(sparkplug.OVERTAKEN) or fields.model.time.clock == "arrival"
        ):
            detail = "a stored value is ignored, unless its own time shows it to be the newest."
            yield Refusal(asset, "historical", detail)
            continue
        body = {}
        for key, target in matches:
            try:
                if (value := fields.read(frame, key, target, strict)) is not None:
                    body[target.name] = value
                elif route.kind == "device":
                    fields.require_available(frame, key, target)
            except Rejected as error:
                faults.append(ChannelFault(target.name, error.reason, str(error)))
                yield Refusal(asset, error.reason, str(error))
        try:
            if body or faults:
                yield Item(asset, "reading", body, *_when(fields, frame, arrived), tuple(faults))
        except Rejected as error:
            yield Refusal(asset, error.reason, str(error), (*body, *(each.channel for each in faults)))


def _when(fields: FieldMap, frame: Frame, arrived: float) -> tuple[float, bool]:
    policy = fields.model.time
    time = None if policy.clock == "arrival" else fields.time_in(frame, arrived)
    return (arrived, False) if time is None else (timing.live(time, policy, arrived), True)


def _tidied(found: list[Item | Refusal]) -> list[Item | Refusal]:
    items = merged([each for each in found if isinstance(each, Item)])
    # One of each kind, or a bad batch would flood the topic of rejections.
    refusals: dict[tuple[str | None, str], Refusal] = {}
    for each in found:
        if isinstance(each, Refusal):
            first = refusals.setdefault((each.asset, each.reason), each)
            channels = tuple(dict.fromkeys(first.channels + each.channels))
            refusals[each.asset, each.reason] = first._replace(channels=channels)
    return [*items, *refusals.values()]


def _misdirected(route: TopicMatch, frame: Frame) -> list[Refusal]:
    """A finding or a fault that gives the usage would otherwise pass for a reading of that."""
    kind = frame.fields.get("event")
    if not isinstance(kind, str) or "event" in route.fields.targets or not bad_news.in_event({"event": kind}):
        return []
    return [Refusal(route.asset, "unknown_field", "a reading has no 'event'. Send it to the topic 'events'.")]


def _nothing_in(frames: list[Frame], fields: FieldMap) -> Rejected:
    keys = [key for frame in frames for key in frame.fields if key not in shapes.TIME_KEYS]
    if BARE in keys or "0" in keys:
        return Rejected("malformed", 'expected a JSON object, such as {"name": 1.5}.')
    if not keys or any(True for frame in frames for _ in fields.matches(frame)):
        return Rejected("empty", "the message holds no value.")
    remedy = suggest(keys[0], fields.targets)
    return Rejected("unknown_field", f"{keys[0]!r:.80} is no sensor or input of this model. {remedy}")


def _event(asset: str, fields: FieldMap, payload: bytes, arrived: float) -> Item:
    message = json_in(payload)
    body, policy = event_body(message), fields.model.time
    reported_late = policy.clock == "arrival" and body["event"] in timing.REPORTED_LATE
    if reported_late and (time := timing.backdated(message.get("time"), policy, arrived)):
        return Item(asset, "event", body, time, True)
    return Item(asset, "event", body, *_when(fields, Frame({}, message.get("time")), arrived))


def _refusal(asset: str | None, error: Rejected) -> Refusal:
    return Refusal(asset if asset and ASSET_ID.fullmatch(asset) else None, error.reason, str(error))
