"""A daemon's engine and message loop in this process, with a list in place of its broker."""

import asyncio
import json
import time
from types import SimpleNamespace

import pytest

from tests.service.plants import BRAKE, START, plant
from twin.service.bus.wire import Message
from twin.service.engine import Engine
from twin.service.logs import start_logging
from twin.service.message_loop import MessageLoop
from twin.service.recovery import recover
from twin.service.shard import Shard
from twin.service.store.database import Store
from twin.service.web.metrics import Metrics
from twin.service.web.views import Backlog


class Bench:
    """A message loop whose connection is a list."""

    room = 1000

    def __init__(self, fleet, folder):
        self.store, self.published, self.unanswered = Store(folder), [], []
        self.refusal = lambda topic: None
        self.engine = Engine(fleet, self.store, Shard(), Metrics())
        asyncio.run(recover(self.engine, None))
        self.message_loop = MessageLoop(self.engine, Metrics(), embedded=False)

    def connect(self):
        self.message_loop.attach(self)
        return self

    def publish(self, topic, payload, **_):
        self.published.append((topic, json.loads(payload or "null")))
        self.unanswered.append((len(self.published), self.refusal(topic)))
        return len(self.published)

    def flush(self):
        while self.unanswered:
            self.message_loop.outlet.answered(*self.unanswered.pop(0))
        self.message_loop.outlet.note_sent()

    def on(self, leaf):
        return [payload for topic, payload in self.published if topic.endswith(leaf)]

    def take(self, *payloads, topic="a/readings", ago=0, **flags):
        for payload in payloads:
            data = payload if isinstance(payload, bytes) else json.dumps(payload).encode()
            self.message_loop.inbox.append(Message(f"twin/{topic}", data, time.time() - ago, **flags))
        while self.message_loop.turn():
            pass

    def view(self):
        """What the web layer reads of a daemon."""
        return SimpleNamespace(
            config=self.engine.fleet.config,
            metrics=Metrics(),
            engine=self.engine,
            unready=None,
            connected=True,
            store_writable=True,
            backlog=Backlog(0, 0),
        )

    def save(self):
        list(self.engine.save_due(age=0))
        self.engine.note_coverage()
        self.store.commit()

    def prune(self):
        while self.store.prune(self.engine.fleet.config.store):
            self.store.commit()


@pytest.fixture
def bench(fleet_of, tmp_path):
    """Each call is a daemon that starts after a crash of the one before."""
    made = []
    start_logging()  # without it, each logged failure spends seconds on a traceback with all its locals

    def start(model=BRAKE, **keys):
        made.append(Bench(fleet_of(plant(model, **keys)), tmp_path))
        return made[-1]

    yield start
    for each in made:
        each.store.close()


async def joined(chunks):
    return b"".join([chunk async for chunk in chunks])


def stops(numbers):
    return [{"time": START + n, "stops": n, "heat": 1 + n % 3} for n in numbers]
