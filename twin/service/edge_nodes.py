"""The daemon's side of Sparkplug: it stores what is known of the edge nodes, and asks them for births."""

import time
from collections.abc import Iterator

from twin.ingest.payloads.decoder import Decoder, Item, Refusal
from twin.ingest.payloads.sparkplug import Delivery, device_of, node_of, topic_of
from twin.ingest.payloads.sparkplug_payload import rebirth_request
from twin.service.bus.wire import Message
from twin.service.engine import Engine
from twin.service.logs import log

# Seconds between requests to one node. Every host gets the births, so a node must not be pestered, and the
# wait doubles while it does not answer.
_SHORTEST_WAIT, _LONGEST_WAIT = 5.0, 600.0
_MENDED_BY_A_BIRTH = ("unknown_alias", "missed_messages")
_MOST_WANTED = 10_000  # nodes


class EdgeNodes:
    def __init__(self, engine: Engine, decoder: Decoder) -> None:
        self._engine, self._decoder, self._sparkplug = engine, decoder, decoder.sparkplug
        facts = engine.store.facts
        decoder.restore(facts.get("decoder", {}))
        for node in self._sparkplug.nodes:
            if session := facts.get(f"edge node {node}"):
                self._sparkplug.restore_session(node, session)
        self._stored_version = self._sparkplug.version
        self._waits: dict[str, float] = {}  # of the nodes whose births are wanted
        self._asked_at: dict[str, float] = {}

    def decode(self, message: Message) -> list[Item | Refusal]:
        delivery: Delivery = "retained" if message.retained else "queued" if message.mid else "live"
        found = self._decoder.decode(message.topic, message.payload, message.arrived, delivery)
        kind, device = device_of(message.topic)
        node = node_of(device)
        if kind in ("NBIRTH", "NDEATH") and not message.retained:
            self._waits.pop(node, None)
        self._note(node, found)
        self._store_births()
        return found

    def reconnected(self, resumed: bool) -> list[tuple[Refusal, str]]:
        """What is in doubt for the time that the daemon was away, each with its device's topic."""
        refusals = []
        for loss in self._sparkplug.interrupt(resumed):
            found = self._decoder.refusals_for(loss)
            self._note(node_of(loss.device), [*found])
            refusals += [(each, topic_of("+", loss.device)) for each in found]
        self._store_births()
        return refusals

    def requests(self) -> Iterator[tuple[str, bytes]]:
        """The topic and payload of each request for births that is due."""
        now = time.monotonic()
        for node, wait in self._waits.items():
            if node not in self._asked_at or now >= self._asked_at[node] + wait:
                self._asked_at[node], self._waits[node] = now, min(2 * wait, _LONGEST_WAIT)
                log.info("asking an edge node for its births", node=node[:200])
                yield topic_of("NCMD", node), rebirth_request(time.time())

    def _note(self, node: str, found: list[Item | Refusal]) -> None:
        engine = self._engine
        if node in self._sparkplug.nodes:
            engine.store.note(f"edge node {node}", self._sparkplug.session_state(node))
        refused = (
            each for each in found if isinstance(each, Refusal) and engine.shard.owns(each.asset or "")
        )
        wanted = any(each.reason in _MENDED_BY_A_BIRTH for each in refused)
        if wanted and engine.fleet.config.mqtt.sparkplug_rebirth and len(self._waits) < _MOST_WANTED:
            self._waits.setdefault(node, _SHORTEST_WAIT)

    def _store_births(self) -> None:
        if self._sparkplug.version != self._stored_version:
            self._stored_version = self._sparkplug.version
            self._engine.store.note("decoder", self._decoder.state())
