"""A session that the broker has lost: a short gap gives a note, and a long or unknown one a doubt."""

import json
import sqlite3
import time
from contextlib import closing

import pytest
from paho.mqtt.publish import single

from tests.brokers import Aedes, Daemon, Listener, Mosquitto, wait_for
from tests.service.plants import BRAKE, TREE, plant
from twin.service import lost_events
from twin.service.bus.window import SendWindow
from twin.service.last_contact import LastContact
from twin.service.shard import Shard
from twin.times import iso

CAUGHT_UP = {"event": "caught_up"}
QUICK = {"twin.service.link._CONTACT_SECONDS": 0.02}


def lose(daemon, seconds):
    since = None if seconds is None else time.time() - seconds
    daemon.message_loop.intake.session_restored(since)
    daemon.take({"heat": 1})
    return since


@pytest.mark.parametrize(
    ("gap", "level"), [(55, "safe"), (61, "unknown"), (None, "unknown"), (-9, "unknown")]
)
def test_the_length_of_the_gap_decides_and_it_stands_until_someone_has_caught_up(bench, gap, level):
    daemon = bench(TREE).connect()
    daemon.take({"heat": 1})
    daemon.take(CAUGHT_UP, topic="a/events")
    assert daemon.on("rejected")[0]["reason"] == "bad_event"
    since = lose(daemon, gap)
    for each in (daemon, bench(TREE), daemon := bench(TREE)):  # live, from the log, and from a snapshot
        record = each.engine.record("a")
        [text] = record["notes" if level == "safe" else "reasons"]
        assert record["system"]["level"] == level and "caught_up" in text
        assert (iso(since) if gap and gap > 0 else "an unknown time") in text
    daemon.take(CAUGHT_UP, topic="a/events")
    for each in (daemon, bench(TREE)):
        assert each.engine.record("a")["level"] == "safe" and "notes" not in each.engine.record("a")


def test_a_note_counts_the_gaps_and_goes_after_a_day_but_a_doubt_stays(bench, monkeypatch):
    daemon = bench(TREE)
    first, _, _ = lose(daemon, 30), lose(daemon, 100), lose(daemon, 5)
    now = time.time()
    monkeypatch.setattr(lost_events.time, "time", lambda: now + 86_000)
    assert f"2 gaps since {iso(first)}" in daemon.engine.record("a")["notes"][0]
    monkeypatch.setattr(lost_events.time, "time", lambda: now + 86_401)
    assert "notes" not in daemon.engine.record("a") and daemon.engine.record("a")["status"] == "stale"


def test_a_model_that_takes_no_bad_news_has_lost_none(bench):
    daemon = bench(BRAKE)
    lose(daemon, None)
    assert daemon.engine.record("a")["level"] == "safe"


def test_one_event_answers_for_the_fleet_but_not_for_its_refused_faults(bench):
    daemon, names = bench(TREE).connect(), ("a", "a-1", "a-2")
    for name in names:
        daemon.take({"heat": 1}, topic=f"{name}/readings")
    daemon.take({"event": "fault"}, topic="a-2/events")
    lose(daemon, None)
    daemon.take(CAUGHT_UP, topic="-/events", retained=True)
    daemon.take({"event": "repair"}, b"{", topic="-/events")
    assert [each["reason"] for each in daemon.on("-/rejected")] == ["retained", "unknown_event", "malformed"]
    assert {daemon.engine.record(name)["level"] for name in names} == {"unknown"}
    daemon.take(CAUGHT_UP, CAUGHT_UP, topic="-/events")
    for each in (daemon, bench(TREE)):
        assert [len(each.engine.record(name).get("reasons", ())) for name in names] == [0, 0, 1]


@pytest.mark.parametrize(("gap", "level"), [(55, "safe"), (61, "unknown"), (None, "unknown")])
def test_an_asset_that_is_first_heard_after_a_gap_may_have_lost_its_fault_too(bench, gap, level):
    lose(bench(TREE), gap)
    daemon = bench(TREE)
    daemon.take(CAUGHT_UP, topic="a/events")
    daemon.take({"heat": 1}, topic="a-1/readings")
    for each in (daemon, daemon := bench(TREE)):
        assert each.engine.record("a-1")["level"] == level
    daemon.take(CAUGHT_UP, topic="-/events")
    daemon = bench(TREE)
    daemon.take({"heat": 1}, topic="a-2/readings")
    assert {daemon.engine.record(name)["level"] for name in ("a-1", "a-2")} == {"safe"}


def test_an_asset_that_comes_back_into_the_config_may_have_missed_a_fault_and_a_change(bench):
    bench(TREE).take({"heat": 1}, topic="a-1/readings")
    bench(TREE, assets={"a": {"model": "m"}}).take({"event": "fault", "component": "pad"}, topic="a-1/events")
    for daemon in (bench(TREE), bench(TREE)):
        assert [("heat" in each, "fault" in each) for each in daemon.engine.record("a-1")["reasons"]] == [
            (True, False),
            (False, True),
        ]
    daemon = bench(TREE)
    daemon.take({"heat": 1}, topic="a-1/readings")
    assert daemon.engine.record("a-1")["level"] == "unknown"
    daemon.take(CAUGHT_UP, topic="a-1/events")
    assert {each.engine.record("a-1")["level"] for each in (daemon, bench(TREE))} == {"safe"}


def test_contact_is_proven_only_by_an_answer_and_excludes_what_still_waits(bench):
    contact, window, began = LastContact(bench().store), SendWindow(10), time.time()
    contact.begin(window, lag=3)
    window.admit(1, b"")
    published = time.time()
    contact.check(window, lag=0)
    assert contact.moment is None
    window.answer(1)  # which may have lain in a buffer for any time
    contact.check(window, lag=None)
    assert began - 3 <= (moment := contact.moment) <= published - 3
    window.admit(2, b"")
    window.answer(2)
    contact.check(window, lag=None)
    assert contact.moment == moment


def restart_empty(broker):
    broker.stop()
    if isinstance(broker, Mosquitto):
        (broker.folder / "mosquitto.db").unlink()
    broker.start()


def in_store(daemon, statement):
    with closing(sqlite3.connect(daemon.state / "twin.db")) as database, database:
        return database.execute(statement).fetchall()


@pytest.mark.parametrize("kind", [Mosquitto, Aedes])
def test_with_a_broker_that_keeps_nothing(tmp_path, state, kind):
    def publish(topic, payload):
        single(topic, json.dumps(payload), qos=1, hostname="127.0.0.1", port=broker.port)

    def send_reading():
        before = daemon.record("a")["readings"]
        publish("twin/a/readings", {"heat": 1})
        return daemon.wait("a", lambda record: record["readings"] > before)

    with (
        kind(tmp_path) as broker,
        Daemon(plant(TREE), tmp_path / "state", broker.url, built=state, constants=QUICK) as daemon,
    ):
        assert "notes" not in send_reading()
        restart_empty(broker)
        daemon.wait("a", lambda record: "notes" in record)
        daemon.wait_ready()
        assert send_reading()["level"] == "safe"

        daemon.kill()
        restart_empty(broker)
        daemon.start()
        record = send_reading()
        assert record["level"] == "safe" and "2 gaps" in record["notes"][0]

        daemon.kill()
        restart_empty(broker)
        in_store(daemon, "UPDATE facts SET value = CAST(value - 61 AS TEXT) WHERE key = 'last contact'")
        daemon.start()
        record = send_reading()
        assert record["level"] == "unknown" and "without its session" in record["reasons"][0]
        publish("twin/-/events", CAUGHT_UP)
        assert "notes" not in daemon.wait("a", lambda record: record["level"] == "safe")


def test_each_shard_doubts_its_own_assets_and_one_event_answers_for_all(tmp_path, state):
    def shard(number):
        folder, flags = tmp_path / str(number), ("--shard", f"{number}/2")
        return Daemon(plant(TREE), folder, broker.url, *flags, built=state, constants=QUICK)

    def reasons_after_a_reading():
        """Of the asset of each shard."""
        found = []
        for daemon, name in zip((first, second), names, strict=True):
            before = daemon.record(name)["readings"]
            bus.publish(f"twin/{name}/readings", {"heat": 1})
            record = daemon.wait(name, lambda record, before=before: record["readings"] > before)
            found.append(" ".join(record.get("reasons", ())))
        return found

    names = [next(name for n in range(9) if Shard(i, 2).owns(name := f"a-{n}")) for i in (0, 1)]
    with Mosquitto(tmp_path) as broker, shard(0) as first, shard(1) as second:
        with Listener(broker.url) as bus:
            bus.publish("twin/-/events", "{")
            for daemon, name in zip((first, second), names, strict=True):
                bus.publish(f"twin/{name}/readings", {"heat": 1})
                daemon.wait(name, lambda record: record["level"] == "safe")
            bus.publish(f"twin/{names[0]}/events", {"event": "fault", "component": "pda"})
            refused, untouched = reasons_after_a_reading()
            assert "was refused" in refused and not untouched and second.record(names[0]) is None
            bus.wait(f"twin/{names[0]}/rejected")
            assert len(bus.on(f"twin/{names[0]}/rejected")) == len(bus.on("twin/-/rejected")) == 1

        for daemon in (first, second):
            daemon.kill()
            in_store(daemon, "DELETE FROM facts WHERE key = 'last contact'")
        restart_empty(broker)
        first.start()
        second.start()
        with Listener(broker.url) as bus:
            assert all("without its session" in each for each in reasons_after_a_reading())
            second.kill()  # its new session keeps the answer for it
            bus.publish("twin/-/events", CAUGHT_UP)
            second.start()
            assert reasons_after_a_reading() == [refused, ""]
            bus.publish(f"twin/{names[0]}/events", CAUGHT_UP)
            assert reasons_after_a_reading() == ["", ""]

            bus.publish(f"twin/{names[1]}/events", {"event": "fault", "component": "pad"})
            second.wait(names[1], lambda record: record["level"] == "high")
            first.stop()
            with Daemon(plant(TREE), first.state, broker.url, built=state) as alone:  # it lacks that fault
                bus.publish(f"twin/{names[1]}/readings", {"heat": 1})
                assert alone.wait(names[1], lambda record: record["readings"])["level"] == "unknown"


def test_an_idle_daemon_keeps_its_last_contact_up_to_date(tmp_path, state):
    constants = QUICK | {"twin.service.link._RENEWAL_SECONDS": 0.1}
    with (
        Mosquitto(tmp_path) as broker,
        Daemon(plant(TREE), tmp_path / "state", broker.url, built=state, constants=constants) as daemon,
    ):
        query = f"SELECT 1 FROM facts WHERE key = 'last contact' AND value + 0 > {time.time() + 0.1}"
        wait_for(lambda: in_store(daemon, query), timeout=10)
