"""The store, recovery and intake, in this process and without a broker."""

import asyncio
import json
import random
import sqlite3
import time
from types import SimpleNamespace

import pytest

from tests.service.plants import BRAKE, START, STEERED, plant
from twin.asset import Asset
from twin.errors import TwinError
from twin.service.bus.wire import Message
from twin.service.engine import Engine
from twin.service.logs import start_logging
from twin.service.message_loop import MessageLoop
from twin.service.recovery import recover
from twin.service.shard import Shard, parse_shard
from twin.service.store.database import Store
from twin.service.store.export import history
from twin.service.web.metrics import Metrics
from twin.service.web.page import feeds
from twin.service.web.scrape import scrape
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
            self.message_loop.inbox.append(
                Message(f"twin/{topic}", json.dumps(payload).encode(), time.time() - ago, **flags)
            )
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


def test_a_brief_change_of_level_is_published_though_records_are_coalesced(bench):
    daemon = bench().connect()
    daemon.room = 0
    daemon.take(*({"heat": heat} for heat in (1, 2, 3, 1e6, 4, 5, 6)))
    daemon.room = 1000
    daemon.take()
    assert [(r["readings"], r["level"]) for r in daemon.on("risk")[1:]] == [
        (1, "safe"),
        (4, "high"),
        (5, "safe"),
        (7, "safe"),
    ]


def test_a_fault_in_one_asset_is_undone_and_spares_the_others(bench, monkeypatch):
    daemon, update = bench().connect(), Asset.update

    def failing(asset, values, *times):
        update(asset, values, *times)
        if values["heat"] == 13:
            raise ZeroDivisionError

    monkeypatch.setattr(Asset, "update", failing)
    daemon.take(*stops(range(3)))
    daemon.save()
    daemon.take(*stops(range(3, 6)), {"heat": 13}, {"heat": 13})
    daemon.take({"heat": 1}, topic="a-1/readings")
    hurt = daemon.on("/a/risk")[-1]
    assert (hurt["readings"], hurt["inputs"]["heat"], hurt["status"], hurt["level"]) == (
        6,
        3,
        "unresolved",
        "unknown",
    )
    assert (
        daemon.on("rejected")[0]["reason"] == "internal_error"
        and daemon.on("a-1/risk")[-1]["level"] == "safe"
    )
    daemon.take(*stops([6]))
    assert daemon.on("/a/risk")[-1]["status"] == "ok" and bench().engine.record("a") == daemon.engine.record(
        "a"
    )


@pytest.mark.parametrize(("cause", "status"), [("fault", "unresolved"), ("outage", "stale")])
def test_a_what_if_shares_the_daemons_doubt_and_does_not_end_it(bench, cause, status):
    daemon = bench(BRAKE | {"system": {"gates": {"top": {"or": ["pad"]}}}}).connect()
    question = {"event": "what_if", "renewed": ["pad"]}
    daemon.take({"heat": 1})
    daemon.take(question, topic="a/events")
    assert daemon.on("advice")[-1]["level"] == "safe"
    if cause == "fault":
        daemon.engine.monitored["a"].fault = "the twin failed"
    else:
        daemon.message_loop.set_trouble("store", "the daemon is in trouble")
    daemon.take(question, topic="a/events")
    for answer in (daemon.on("advice")[-1], daemon.engine.record("a")):
        assert (answer["status"], answer["level"], answer["system"]["level"]) == (
            status,
            "unknown",
            "unknown",
        )


def test_a_record_that_cannot_be_made_is_unknown(bench, monkeypatch):
    daemon = bench()
    daemon.take({"heat": 1})
    monkeypatch.setattr(Asset, "record", lambda *_: 1 / 0)
    record = json.loads(daemon.engine.record_json("a"))
    assert (record["status"], record["level"], record["readings"]) == ("unresolved", "unknown", 1)


@pytest.mark.parametrize(
    ("trouble", "heat", "level", "if_cut_off"),
    [
        (None, 1, "safe", "unknown"),
        ("reload", 1, "unknown", "unknown"),
        ("lag", 1, "unknown", "unknown"),
        ("lag", 1e6, "high", "high"),
    ],
)
def test_the_pages_feeds_carry_every_level_that_it_shows(bench, trouble, heat, level, if_cut_off):
    daemon = bench()
    daemon.take({"heat": heat})
    if trouble:
        daemon.message_loop.set_trouble(trouble, "the daemon is in trouble")
    view, status = daemon.view(), "stale" if trouble else "ok"
    feed = feeds.asset(view, daemon.engine, "a")
    [line] = json.loads(asyncio.run(joined(feeds.fleet(daemon.engine))))["assets"]
    assert [feed["record"]["level"], feed["record"]["status"]] == line[2:4] == [level, status]
    assert feed["if_cut_off"]["level"] == feed["if_cut_off"]["components"]["pad"] == line[8] == if_cut_off


def test_while_readings_wait_in_the_inbox_no_published_record_is_safe(bench, monkeypatch):
    daemon = bench().connect()
    monkeypatch.setattr("twin.service.message_loop._BATCH_SECONDS", 0)  # a reading a batch
    daemon.take(*({"heat": heat} for heat in (1, 2, 1e6, 3, 4)), ago=60)
    *behind, caught_up = daemon.on("risk")[1:]
    assert [record["level"] for record in behind if record["readings"] == 3] == ["high"]
    assert {record["level"] for record in behind if record["readings"] < 5} == {"unknown", "high"}
    assert (caught_up["readings"], caught_up["level"]) == (5, "safe")


def test_a_refused_command_is_not_sent_after_a_later_one_nor_once_it_has_expired(bench, monkeypatch):
    daemon, forbidden = bench().connect(), {"twin/a/command"}
    monkeypatch.setattr("twin.service.undelivered._RETRY_SECONDS", 0)
    daemon.refusal = lambda topic: "not authorized" if topic in forbidden else None

    def command(name, expires=None):
        daemon.engine.send("a", "command", {"id": name, "expires": expires})
        daemon.take()

    command("first")
    assert daemon.message_loop.troubles.offline and len(daemon.store.unsent()) == 1
    forbidden.clear()
    daemon.published.clear()
    command("second")
    daemon.take()
    assert [each["id"] for each in daemon.on("command")] == ["second"]
    forbidden.add("twin/a/command")
    command("third", expires="2020-01-01T00:00:00.000Z")
    daemon.take()
    assert [each["id"] for each in daemon.on("command")] == ["second", "third"]
    assert not daemon.message_loop.troubles.offline and not daemon.store.unsent()


def test_whatever_the_broker_refuses_or_loses_an_online_daemon_leaves_no_false_safe(bench, monkeypatch):
    monkeypatch.setattr("twin.service.undelivered._RETRY_SECONDS", 0)
    daemon, draw, retained, seen = bench().connect(), random.Random(15), {}, set()
    loop, heats, forbidden = daemon.message_loop, {}, set()

    def broker(topic):
        if topic in forbidden:
            return "not authorized"
        retained[topic] = daemon.published[-1][1]

    daemon.refusal = broker
    for _ in range(200):
        name, fault = draw.choice(["a", "a-1", "a-2"]), draw.choice(["none", "none", "deny", "allow", "cut"])
        heats[name] = draw.choice([1, 1e6])
        if fault == "deny":
            forbidden.add(f"twin/{name}/risk")
        elif fault == "allow":
            forbidden.clear()
        elif fault == "cut":  # what is sent reaches nobody, and is never answered
            daemon.refusal, daemon.flush = lambda topic: None, daemon.unanswered.clear
        daemon.take({"heat": heats[name]}, topic=f"{name}/readings", ago=draw.choice([0, 0, 60]))
        if fault == "cut":
            del daemon.flush
            daemon.refusal = broker
            daemon.connect()
        levels = {each: retained.get(f"twin/{each}/risk", {}).get("level") for each in heats}
        if not loop.troubles.offline:
            assert all(levels[each] == "high" for each, heat in heats.items() if heat > 1)
        seen.add(loop.troubles.offline)
    forbidden.clear()
    for _ in range(3):
        daemon.take()
    assert seen == {False, True} and not loop.troubles.offline
    assert all(retained[f"twin/{each}/risk"]["status"] == "ok" for each in heats)


def test_a_running_daemon_waits_only_a_moment_for_another_writer(bench):
    [milliseconds] = bench().store._database.execute("PRAGMA busy_timeout").fetchone()
    assert milliseconds <= 50


def test_downtime_counts_as_silence(bench):
    daemon = bench()
    daemon.take(*stops(range(3)), ago=4000)
    assert daemon.engine.record("a")["level"] == "safe"
    assert {(r["status"], r["level"]) for r in bench().connect().on("risk")} == {("stale", "unknown")}


def test_retained_messages_are_never_counted_twice_nor_taken_for_fresh(bench):
    daemon = bench().connect()
    for _ in range(2):
        daemon.take(*stops([1]), retained=True)
        daemon.take({"heat": 2}, topic="a-1/readings", retained=True)
    assert [daemon.engine.record(name)["readings"] for name in ("a", "a-1")] == [1, 1]
    assert daemon.engine.record("a")["status"] == "stale" and not daemon.on("rejected")


def test_a_retained_input_never_replaces_one_that_was_heard(bench):
    daemon = bench().connect()
    daemon.take({"heat": 9})
    daemon.take({"heat": 2}, retained=True)
    assert daemon.engine.record("a")["inputs"]["heat"] == 9


def test_a_refused_message_admits_no_asset(bench):
    daemon = bench().connect()
    daemon.take({"event": "explode"}, topic="a-1/events")
    assert daemon.on("rejected") and list(daemon.engine.fleet.assets) == ["a"]


def test_a_retained_reading_does_not_overtake_the_backlog(bench):
    daemon = bench().connect()
    daemon.message_loop.intake.expect_retained(backlog=False)
    daemon.take(*stops([9]), retained=True)
    daemon.take(*stops(range(10)))
    assert daemon.message_loop.intake.release_retained() == []
    assert daemon.engine.record("a")["readings"] == 10 and not daemon.on("rejected")


def test_unsent_advice_survives_a_crash_unless_it_has_expired(bench):
    bench(STEERED).take({"cell": 60, "speed": 1})
    assert len(bench(STEERED).connect().on("advice")) == 1
    assert not bench(STEERED).connect().on("advice")
    bench(STEERED).take({"cell": 60, "speed": 1}, topic="a-1/readings", ago=4000)
    assert not bench(STEERED).connect().on("advice")


def test_a_damaged_snapshot_falls_back_on_the_one_before(bench, tmp_path):
    daemon = bench()
    daemon.take(*stops(range(5)), ago=40 * 86400)
    daemon.save()
    daemon.prune()
    daemon.take(*stops(range(5, 9)))
    daemon.save()
    with sqlite3.connect(tmp_path / "twin.db") as database:
        database.execute("UPDATE snapshots SET state = x'00' WHERE id = (SELECT max(id) FROM snapshots)")
    assert bench().engine.record("a") == daemon.engine.record("a")


def test_retention_keeps_what_a_new_model_needs_and_the_record_says_what_is_gone(bench, tmp_path):
    model = {**BRAKE, "components": {"pad": {"hazard": "1e-9 * heat * (1 + age)"}}}
    daemon = bench(model)
    daemon.take(*stops(range(50)), ago=40 * 86400)
    daemon.take({"event": "repair", "component": "pad", "time": START + 50}, topic="a/events", ago=40 * 86400)
    daemon.prune()
    assert len(list(history(tmp_path, ["reading"])())) == 50  # no snapshot holds them yet
    daemon.take(*stops(range(60, 70)))
    daemon.save()
    daemon.prune()
    assert [each["stops"] for _, each in history(tmp_path, ["reading"])()] == [0, *range(60, 70)]
    before, after = daemon.engine.record("a"), bench({**model, "horizon": 200}).engine.record("a")
    assert after["components"]["pad"]["hazard"] == pytest.approx(before["components"]["pad"]["hazard"])
    assert after["evidence_since"] == "2023-11-14T22:14:20.000Z" and "evidence_since" not in before


def test_a_backup_of_a_running_store_restores_its_assets(bench, fleet_of, tmp_path):
    daemon = bench()
    daemon.take(*stops(range(5)))
    daemon.save()
    daemon.take(*stops(range(5, 9)))
    (tmp_path / "copy").mkdir()
    with sqlite3.connect(tmp_path / "twin.db") as database:
        database.execute("VACUUM INTO ?", [str(tmp_path / "copy" / "twin.db")])
    assert Bench(fleet_of(plant(BRAKE)), tmp_path / "copy").engine.record("a") == daemon.engine.record("a")


def test_the_store_keeps_to_its_size(bench):
    daemon = bench(store={"max_megabytes": 0.1})
    for turn in range(10):
        daemon.take(*stops(range(300 * turn, 300 * turn + 300)))
        daemon.save()
        daemon.prune()
        assert daemon.store.size() <= 100_000
    assert bench().engine.record("a")["readings"] == 3000


def test_an_asset_that_comes_back_into_the_config_has_all_its_readings(bench):
    bench().take(*stops(range(5)), topic="a-1/readings")
    without = bench(assets={"a": {"model": "m"}})
    without.take(*stops(range(5)))
    without.save()
    assert bench().engine.record("a-1")["readings"] == 5


def test_the_cap_on_series_keeps_the_assets_at_risk(bench):
    daemon = bench(http={"max_series": 50})
    for n in range(20):
        daemon.take({"heat": 1e6 if n == 15 else 1}, topic=f"a-{n}/readings")
    metrics = asyncio.run(joined(scrape(daemon.view()))).decode()
    assert metrics.count("{asset=") <= 50 and 'twin_asset_level{asset="a-15",model="m"} 4' in metrics
    assert 'twin_assets{model="m",level="safe"} 19' in metrics and "twin_assets_omitted 0" not in metrics


def test_changed_since_names_only_what_changed(bench):
    daemon = bench()
    version = daemon.engine.version
    daemon.take({"heat": 1}, topic="a-1/readings")
    assert daemon.engine.changed_since(version) == ["a-1"] and daemon.engine.changed_since(0) == ["a-1", "a"]


def test_a_damaged_or_later_store_is_refused_plainly(tmp_path, cli):
    assert cli("export", "--state", tmp_path).code == 2
    with sqlite3.connect(tmp_path / "twin.db") as database:
        database.execute("PRAGMA user_version = 99")
    assert "later release" in cli("export", "--state", tmp_path).err
    (tmp_path / "twin.db").write_bytes(b"not a database" * 100)
    with pytest.raises(TwinError, match="Restore a backup"):
        Store(tmp_path)


def test_shards_may_be_numbered_from_0_or_1_and_share_evenly():
    assert {parse_shard(f"{i}/3") for i in (0, 1, 2)} == {parse_shard(f"{i}/3") for i in (1, 2, 3)}
    shares = [sum(Shard(i, 3).owns(f"pump-{n}") for n in range(900)) for i in range(3)]
    assert sum(shares) == 900 and min(shares) > 250


def test_an_asset_that_was_never_heard_is_not_safe_on_its_defaults(bench):
    daemon = bench(BRAKE | {"inputs": {"stops": 0, "heat": 1}})
    record = daemon.engine.record("a")
    assert (record["status"], record["level"], record["components"]["pad"]["level"]) == (
        "stale",
        "unknown",
        "unknown",
    )
    daemon.take({"stops": 5})
    assert daemon.engine.record("a")["level"] == "safe"
