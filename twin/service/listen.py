"""`twin check --listen`: what the live topics carry, and how each field would map. It publishes nothing."""

import asyncio
from collections import Counter
from contextlib import suppress

from twin.config.schema import Config
from twin.errors import InputError, Rejected
from twin.fleet import Fleet
from twin.ingest.payloads import sparkplug
from twin.ingest.payloads.decoder import Decoder, Item
from twin.ingest.payloads.explain import Explainer
from twin.service.bus.connection import Refused, visiting
from twin.service.bus.endpoint import endpoint_of
from twin.service.bus.topics import Topics
from twin.service.bus.wire import Message

MAX_TOPICS = 50  # shown, of those that the config reads and again of the others
MAX_SHAPES = 4  # shown of each topic


class _Listener:
    def __init__(self, config: Config) -> None:
        self._config, self._topics = config, Topics(config.mqtt.prefix)
        self._explainer, self.decoder = Explainer(config), Decoder(Fleet(config, {}))
        self._shapes: dict[str, set[frozenset[str]]] = {}
        self._shown: Counter[bool] = Counter()
        self._heard: dict[str, set[str]] = {name: set() for name in config.models}
        self._messages = self._hidden = 0

    def hear(self, message: Message) -> None:
        topic, payload = message.topic, message.payload
        if self._topics.output(topic):
            return
        self._messages += 1
        shape: set[str] = set()
        for item in self.decoder.decode(topic, payload, message.arrived):
            shape.update(item.body if isinstance(item, Item) else [item.reason])
            if isinstance(item, Item) and (key := self._config.entry_of(item.asset)):
                self._heard[self._config.assets[key].model].update(item.body)
        if self._is_news(topic, frozenset(shape)):
            name = topic if topic.isprintable() else repr(topic)
            print(f"\n{name[:300]}{' (retained)' if message.retained else ''}")
            print(*(f"  {line}" for line in self._explainer.explain(topic, payload)), sep="\n", flush=True)
        elif topic.startswith(sparkplug.PREFIX):  # it must follow the aliases and `seq` all the same
            self._explainer.explain(topic, payload)

    def sum_up(self) -> None:
        if not self._messages:
            print(
                "No message came. Check that a sensor is publishing, and that this user may read its topic."
            )
            return
        hidden = f", {self._hidden:,} of them on topics that are not shown" if self._hidden else ""
        print(f"\n{self._messages:,} message{'s' * (self._messages > 1)}{hidden}.")
        for name, model in self._config.models.items():
            unheard = [key for key in (*model.sensors, *model.read_inputs) if key not in self._heard[name]]
            print(
                f"model {name}: " + (f"no value for {', '.join(unheard)}." if unheard else "all were heard.")
            )

    def _is_news(self, topic: str, shape: frozenset[str]) -> bool:
        if topic not in self._shapes:
            read = bool(shape)
            with suppress(Rejected):
                read = bool(self.decoder.routes(topic))
            if self._shown[read] >= MAX_TOPICS:
                self._hidden += 1
                return False
            self._shown[read] += 1
        shapes = self._shapes.setdefault(topic, set())
        if shape in shapes or len(shapes) >= MAX_SHAPES:
            return False
        shapes.add(shape)
        return True


def listen(config: Config, broker_url: str | None, seconds: float) -> None:
    if not 0 < seconds < float("inf"):
        raise InputError("--listen: give a number of seconds above 0.")
    listener = _Listener(config)
    with suppress(KeyboardInterrupt):
        asyncio.run(
            _listen(config, broker_url or config.mqtt.broker or config.mqtt.embedded, seconds, listener)
        )
    listener.sum_up()


async def _listen(config: Config, broker: str, seconds: float, listener: _Listener) -> None:
    async with visiting(endpoint_of(config.mqtt, broker)) as connection:
        connection.on_message = listener.hear
        print(f"Listening to {connection.url} for {seconds:g} s.", flush=True)
        try:
            await connection.subscribe(["#"], qos=0)  # a topic that the config misspells shows up too
        except Refused:
            await connection.subscribe(listener.decoder.subscriptions(), qos=0)
        await asyncio.wait([connection.closed], timeout=seconds)
        if connection.closed.done():
            raise connection.closed.result()
